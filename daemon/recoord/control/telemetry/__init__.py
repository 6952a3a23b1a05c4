"""What the daemon knows of the network from its telemetry: positions, topology and loads, and its doubts about them."""
