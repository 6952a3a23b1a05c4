"""This package calculates the currents that the loads and the generators cause in normal service."""
