"""The exact search finds the best settings on the relays' grids, and proves that they are the best."""
