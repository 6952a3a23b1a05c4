"""`recoord demo`: a broker, the daemon, simulated relays and a scripted feed, on loopback."""
