"""Reduces a problem to trees that an engine can solve, and joins the answers. Each file deals with one obstacle."""
