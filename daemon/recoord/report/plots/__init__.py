"""Draws the plots as SVG: the time-current curves of a path, and the convergence of the HPHA."""
