"""Writes the settings and the setting sheets as an xlsx workbook."""
