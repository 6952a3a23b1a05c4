"""This package calculates the current that a fault at a given node draws, on a balanced circuit or phase by phase."""
