"""Turns the networks of other tools into studies, and updates such a study from a new export."""
