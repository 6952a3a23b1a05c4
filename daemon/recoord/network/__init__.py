"""From switch positions to zones, pairs, loads and fault currents."""
