"""This package reads and writes what comes from outside or goes there: studies, configs, messages and imports."""
