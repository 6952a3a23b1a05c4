"""This package reads and checks the configuration files of the daemon and the gateway."""
