"""Reads the text of an OpenDSS script, and the files that it names."""
