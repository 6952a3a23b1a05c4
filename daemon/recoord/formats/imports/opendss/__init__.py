"""Turns an OpenDSS script into a network study. `conversion.py` leads, and the folders hold its stages."""
