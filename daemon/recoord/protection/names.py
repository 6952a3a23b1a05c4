"""Lists of names, as a sentence has them."""

from collections.abc import Iterable


def listed(names: Iterable[str], most: int = 6, between: str = ", ") -> str:
    every = list(names)
    return between.join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")
