"""This package defines the MQTT messages, and writes results and the daemon's state as JSON."""
