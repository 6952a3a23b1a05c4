"""The current that a fault at a given node draws, on a balanced circuit and phase by phase."""
