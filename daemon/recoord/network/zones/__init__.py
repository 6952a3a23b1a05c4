"""This package derives each relay's zone, backups, load and range of faults in one state of the network."""
