"""Studies, configs, messages and imports: everything that is read from or written to the outside."""
