"""`recoord demo` runs a broker, the daemon, simulated relays and a scripted feed, all on loopback."""
