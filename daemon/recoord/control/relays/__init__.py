"""What the daemon knows of each relay from its reports: what is or may be in force, and whether it is timing."""
