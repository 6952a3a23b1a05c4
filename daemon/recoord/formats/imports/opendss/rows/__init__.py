"""Turns the parts of a circuit into the rows of a study."""
