"""Curves, settings, the coordination problem and the checker."""
