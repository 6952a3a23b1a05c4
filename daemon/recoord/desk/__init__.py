"""The operator's end of the MQTT interface."""
