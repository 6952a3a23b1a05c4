"""Splits what someone typed into the phrases of a vocabulary."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TypeVar

_Sense = TypeVar("_Sense")
_MOST_PIECES = 80


def vocabulary(phrases: Mapping[_Sense, str]) -> dict[str, _Sense]:
    """Map each phrase to its sense.

    Each sense is given with one text, in which spaces separate its phrases. A phrase itself is written without spaces.
    """
    return {phrase: sense for sense, own in phrases.items() for phrase in own.split()}


def senses_of(pieces: Sequence[str], known: Mapping[str, _Sense]) -> tuple[_Sense, ...] | None:
    """Return the sense of each phrase in `pieces`, which are words or single characters.

    A phrase is a run of pieces, and longer phrases are tried first.

    One piece that belongs to no phrase gives None, since it may change the meaning of all the others.
    """

    @cache
    def starting_at(start: int) -> tuple[_Sense, ...] | None:
        if start == len(pieces):
            return ()
        for end in range(len(pieces), start, -1):
            phrase = "".join(pieces[start:end])
            if phrase in known and (rest := starting_at(end)) is not None:
                return known[phrase], *rest
        return None

    return starting_at(0) if len(pieces) <= _MOST_PIECES else None
