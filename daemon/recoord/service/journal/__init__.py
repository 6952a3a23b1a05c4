"""Writes the journal, and reads it back."""
