"""Defines the errors for bad input, which report all faults at once, each by its file, field and cause."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_SHOWN = 200


class InputError(ValueError):
    """The user's input cannot be used. `problems` has one line for each fault."""

    def __init__(self, source: object, problems: str | Iterable[str]) -> None:
        lines = [problems] if isinstance(problems, str) else list(problems)
        if len(lines) > _MOST_SHOWN:
            lines[_MOST_SHOWN:] = [f"and {len(lines) - _MOST_SHOWN} more faults"]
        self.problems = [printable(line if source is None else f"{source}: {line}") for line in lines]
        super().__init__("\n".join(self.problems))


class BusyError(InputError):
    """Something that the input names cannot be had just now, such as a port. Trying again later may do."""


def printable(text: str) -> str:
    """Spell out control characters, so that users' text cannot forge a line or steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a hint at the known name that `word` was probably meant to be, or an empty text if none is close."""
    by_folded = {name.lower(): name for name in known}
    close = get_close_matches(word[:80].lower(), by_folded, n=1, cutoff=0.6) if len(by_folded) < 5000 else []
    close = close or [name for name in by_folded if name.startswith(word.lower() + "_")][:1]
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""


def shown(value: object) -> str:
    """Return a value as an error message quotes it, cut short if it is long."""
    text = repr(value)
    return text if len(text) <= 48 else f"{text[:45]}..."
