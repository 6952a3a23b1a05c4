"""This package writes the journal, and reads it back."""
