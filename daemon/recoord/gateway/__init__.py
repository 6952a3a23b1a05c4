"""The IEC 61850 gateway takes the daemon's commands from MQTT, and carries them out on real relays over MMS."""
