"""The IEC 61850 gateway: the relay's end of the MQTT interface, and MMS to the devices."""
