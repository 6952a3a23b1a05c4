"""Turns a pandapower network into a network study. `conversion.py` leads."""
