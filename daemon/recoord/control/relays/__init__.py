"""What the daemon knows of each relay from its reports: what it holds, what it may hold, and whether it is timing."""
