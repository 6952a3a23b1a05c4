"""What can be worked out from a study without a daemon: its feeders, next states, settings and contingencies."""
