"""The relays' end of the wire: simulated relays, the demo, and the IEC 61850 gateway."""
