"""Simulates a network and its relays, for the demo, for replay and for trials. None of this runs in service."""
