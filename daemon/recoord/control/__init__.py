"""Decides when to solve, what to send to the relays and in what order, and keeps track of the settings in force.

Nothing here does I/O or reads a clock. Begin with controller.py. docs/architecture.md has a map of the folders.
"""
