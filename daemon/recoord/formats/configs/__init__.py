"""The configurations of the daemon and the gateway."""
