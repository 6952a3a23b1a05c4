"""The connection to a broker that the daemon, the gateway, the simulator and the operator's desk share."""
