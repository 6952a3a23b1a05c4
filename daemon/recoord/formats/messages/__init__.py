"""The MQTT contract, and results as JSON."""
