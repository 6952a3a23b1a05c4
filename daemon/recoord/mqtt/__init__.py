"""This package makes the connection to a broker, for the daemon, the gateway, the simulator and the operator's desk."""
