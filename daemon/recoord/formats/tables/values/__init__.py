"""Reads the values in a relay schedule whose columns and rows are understood."""
