"""The exact search, which finds the best settings on the relays' grids and proves them the best."""
