"""The search for a safe order in which to change a feeder's relays. It keeps no state, and sends nothing."""
