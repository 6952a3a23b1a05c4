"""Merges a new export into a study that its user has edited. docs/updating.md describes it, and update.py leads.

Three versions of a study are compared, each as the plain data of its TOML file, and they have these names throughout:

- `last` is what the last import made of its export.
- `study` is that with the user's edits, so whatever differs from `last` is the user's.
- `new` is what the import makes of the new export.
"""
