"""Writes lists of names for use in a sentence."""

from collections.abc import Iterable


def listed(names: Iterable[str], most: int = 6, between: str = ", ") -> str:
    """Join the first few names, and say how many more there are."""
    every = list(names)
    return between.join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")
