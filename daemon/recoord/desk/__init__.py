"""The desk is the operator's end of the MQTT interface.

It asks the daemon, gives it orders, and watches the telemetry.
"""
