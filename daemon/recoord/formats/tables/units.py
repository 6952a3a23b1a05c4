"""Recognises units as a header, a row of units or a cell states them."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, TypeAlias

from recoord.formats.phrases import senses_of, vocabulary

Marks: TypeAlias = frozenset[str]
"""Marks are the parts of a unit. They may come from several places, as `A` from a header and `secondary` from below."""
Kind: TypeAlias = Literal["text", "curve", "ct", "ct_secondary", "current", "pickup", "dial", "time", "i2t", "multiple"]

NO_MARKS: Marks = frozenset()
FOREIGN = "foreign"
"""This marks a unit that recoord cannot convert."""
SECONDARY_RATINGS_A = (1, 2, 5)
MARK_WORDS = {
    "primary": "pri prim primary",
    "secondary": "secondary sek",
    "sec": "sec",  # It is short for both secondary and seconds.
    "iec": "iec",
    "ieee": "ieee ansi",
    "iac": "iac",
    "us": "us",
}
_MARKS = vocabulary(
    MARK_WORDS
    | {
        "A": "a amp amps ampere amperes arms a/a",
        "A primary": "apri aprim",
        "A secondary": "asec",
        "kA": "ka kamp kamps kiloamps kiloamperes karms",
        "xIn": "in xin xinom inom xct xctprimary pu perunit i/in ofin ofct multiplesofin multipleofin "
        "multiplesofct multipleofct",
        "%": "% percent %ct",
        "s": "s secs second seconds",
        "ms": "ms msec millisecond milliseconds",
        "A2s": "a2s a2sec",
        "kA2s": "ka2s",
        **{f"/{rating}": f"/{rating} x/{rating}" for rating in SECONDARY_RATINGS_A},
        **{f"x{rating}": f"x{rating}" for rating in SECONDARY_RATINGS_A},
        "": "rms sym symm /",
        FOREIGN: "w kw mw va kva mva kvar mvar v kv ma ohm ohms cyc cycle cycles x xis xi> xib xir xpickup peak",
    }
)


def by_word_set(spellings: dict[str, str]) -> dict[frozenset[str], str]:
    """Map each set of words to its name. In `spellings`, commas part the sets of a name and spaces part the words."""
    return {frozenset(marks.split()): unit for unit, own in spellings.items() for marks in own.split(",")}


_RATED = {f"{sign}{x}": f"{sign}{x},{sign}{x} A" for sign in "/x" for x in SECONDARY_RATINGS_A}
_UNITS: dict[Kind, dict[Marks, str]] = {
    "curve": by_word_set({family: family for family in ("iec", "ieee", "iac", "us")}),
    "ct": by_word_set({"A": "A,primary,primary A,primary sec,primary secondary,primary sec A"} | _RATED),
    "ct_secondary": by_word_set({"A": "A"}),
    "current": by_word_set({"A": "A,primary,primary A", "kA": "kA,primary kA"}),
    "pickup": by_word_set(
        {
            "A": "A",
            "primary A": "primary,primary A",
            "secondary A": "sec,sec A,secondary,secondary A,secondary sec,secondary sec A",
            "kA": "kA,primary kA",
            "xIn": "xIn,xIn sec,xIn secondary,xIn primary",
            "% of In": "%,% xIn",
        }
    ),
    "dial": by_word_set({"": "s,sec,iec,ieee"}),
    "time": by_word_set({"s": "s,sec,s sec", "ms": "ms"}),
    "i2t": by_word_set({"A2s": "A2s", "kA2s": "kA2s"}),
    "multiple": {},
}
SCALES = {"kA": 1e3, "ms": 1e-3, "kA2s": 1e6}
OF_THE_CT = ("secondary A", "xIn", "% of In")


def words_of(text: str) -> list[str]:
    """Split a text into words in lower case, and the signs that carry meaning.

    A word processor may have made one character of `>>`, which is undone here.
    """
    text = re.sub("[\u00bb\u226b]", ">>", unicodedata.normalize("NFKC", text[:120]).lower())
    return re.findall(r"\d+|[^\W\d_]+|[>%/]", re.sub("\u00d7|\\*(?= ?(in|ct))", " x ", text))


@lru_cache(maxsize=4096)
def marks_of(text: str) -> Marks | None:
    """Return the marks of the unit that a text states, or None if the text holds anything but a unit."""
    words = words_of(text)
    senses = senses_of(words[1:] if words[:1] == ["in"] and len(words) > 1 else words, _MARKS)
    return None if senses is None else frozenset(mark for sense in senses for mark in sense.split())


def unit_for(kind: Kind, marks: Marks) -> str | None:
    """Return the unit that the marks make. It is empty if none is stated, and None if this kind cannot have it."""
    return "" if not marks or kind == "text" else _UNITS[kind].get(marks)


def units_of(kind: Kind) -> str:
    """List the units that a value of this kind may have, for a message."""
    return ", ".join(filter(None, dict.fromkeys(_UNITS.get(kind, {}).values()))) or "a bare number"
