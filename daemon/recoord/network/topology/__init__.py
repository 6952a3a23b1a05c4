"""This package finds what a state connects: what is energised and from which side, the loops, and the regions."""
