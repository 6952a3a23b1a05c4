"""This package runs the controller as a daemon, and connects it to MQTT, HTTP, the metrics, the journal and systemd."""
