"""Reads one cell of a schedule as a value. A cell that will not do raises ValueError with the cause."""

import re
from contextlib import suppress
from typing import NamedTuple

from recoord.formats.tables.numbers import parse_number
from recoord.formats.tables.sheets import Cell, text_of
from recoord.formats.tables.units import SECONDARY_RATINGS_A, Kind, marks_of, unit_for, units_of

NOTHING = {"", "-", "--", "\u2013", "\u2014", "none", "null", "n/a", "na", "nan"}
OFF = {"off", "no", "disabled", "not used", "nil", "blocked", "out", "inf", "\u221e"}

_MOST_CHARACTERS = 100
_SIMPLE = re.compile(r"\d+(\.\d{1,2})?", re.ASCII)
_WITH_UNIT = re.compile(r"(.*?\d[.,]?)\s*([a-zA-Z%\u00d7*(\[][^\d]*(?:2s)?)")
_THREE_PLACES = re.compile(r"[+-]?\d{1,3}([.,])\d{3}", re.ASCII)
_RATIO = re.compile(
    r"(?P<primary>[^/:]+?)\s*[/:-]\s*(?P<secondary>[125])(?:[.,]0)?\s*A?(?:\s*[/:-]\s*(?P=secondary)\s*A?)*"
    r"(?:[\s,]+\d+P\d+)?",
    re.IGNORECASE,
)
_NEVER_THOUSANDS = ("kA", "xIn", "secondary A", "s")
_ANSI_NUMBERS = {"51": "phase", "51n": "earth", "50": "high_set", "50n": "earth_high_set"}


class Ct(NamedTuple):
    """What a table says of a current transformer. A rating that it does not state is None."""

    primary_a: float | None
    secondary_a: float | None = None
    bare_ratio: float | None = None
    """This is a number that stands alone in a column of ratios. It may be the primary rating or the quotient."""


def typed_text(cell: Cell) -> str:
    """Return the text of a cell, and refuse a date or a truth value that a spreadsheet made of what was typed."""
    if isinstance(cell, bool) or not isinstance(cell, str | int | float):
        raise ValueError(f"holds {cell}, which a spreadsheet made of what was typed; format the cell as text")
    return text_of(cell)


def _short_text(cell: Cell) -> str:
    if len(text := typed_text(cell)) > _MOST_CHARACTERS:
        raise ValueError(f"{text[:40]!r} is not a number")
    return text


def quantity(cell: Cell, kind: Kind, unit: str, decimal_mark: str | None) -> tuple[float, str]:
    """Return the number in a cell and its unit, which is that of the column unless the cell has its own."""
    if isinstance(cell, str) and _SIMPLE.fullmatch(cell):
        return float(cell), unit
    text = _short_text(cell)
    if isinstance(cell, int | float):
        return float(cell), unit
    if (split := _WITH_UNIT.fullmatch(text)) and (marks := marks_of(split[2])):
        if (own := unit_for(kind, marks)) is None:
            raise ValueError(f"{text[:40]!r} has no unit that this column takes: {units_of(kind)}")
        if own == "A" and unit in ("xIn", "% of In"):
            raise ValueError(f"{text[:40]!r} is in amperes, in a column of {unit}; add `primary` or `secondary` to it")
        text, unit = split[1], unit if own == "A" and unit.endswith(" A") else own
    # No fault is 1510 kA, and no dial is 1250, so in such a column the mark can only be a decimal one.
    if (unit in _NEVER_THOUSANDS or kind == "dial") and (either := _THREE_PLACES.fullmatch(text)):
        decimal_mark = either[1]
    return parse_number(text, decimal_mark), unit


def figure(cell: Cell, kind: Kind) -> float | None:
    """Return the number in a cell whatever its unit, or None. It is good for comparing cells, and not as a value."""
    for decimal_mark in (".", ","):
        with suppress(ValueError):
            return quantity(cell, kind, "", decimal_mark)[0]
    return None


def rounding(cell: Cell, unit: str) -> float:
    """Return how far the value that was meant may lie from the rounded number in the cell."""
    places = re.search(r"\d[.,](\d+)", text_of(cell))
    return 0.5 * 10.0 ** -(len(places[1]) if places else 1 if unit in _NEVER_THOUSANDS else 0)


def ct(cell: Cell, unit: str, decimal_mark: str | None, *, of_ratios: bool) -> Ct:
    """Read a CT, such as `600/5` or `600 A`. With `of_ratios`, a number without a unit is kept as a bare ratio."""
    text = _short_text(cell)
    if not text.isdigit() and (ratio := _RATIO.fullmatch(text)) and not re.search(r"\d\s*-\s*\d", ratio["primary"]):
        primary = ratio["primary"]
        if _THREE_PLACES.fullmatch(primary) and primary[1] in ".," and primary.endswith("0"):
            primary = re.sub("[.,]", "", primary)  # No CT is rated 1.2 A.
        return Ct(quantity(primary, "ct", "", decimal_mark)[0], float(ratio["secondary"]))
    if re.search(r"\d\s*A?\s*[/:-]\s*\d", text):
        raise ValueError(f"{text[:40]!r} is not one ratio such as 600/5 or 600:1; give only the tap that is in use")
    number, own = quantity(cell, "ct", "", decimal_mark)
    if unit.startswith("/"):
        return Ct(number, float(unit[1:]))
    if unit.startswith("x") and not own:
        return Ct(number * float(unit[1:]), float(unit[1:]))
    return Ct(None, None, number) if of_ratios and not (unit or own) else Ct(number)


def amperes_in(unit: str, ct: Ct | None) -> float:
    """Return the primary amperes that 1 stands for in a unit that depends on the CT."""
    if ct is None or ct.primary_a is None:
        raise ValueError(f"is in {unit}, but the relay's CT is not known")
    if unit != "secondary A":
        return ct.primary_a / (1 if unit == "xIn" else 100)
    if ct.secondary_a is None:
        raise ValueError(
            f"is in secondary amperes, but the CT's secondary rating is not known; give the CT as {ct.primary_a:g}/5 "
            f"or {ct.primary_a:g}/1, or the study a ct_secondary_a"
        )
    return ct.primary_a / ct.secondary_a


def secondary_rating(cell: Cell) -> float:
    rating_a, _ = quantity(cell, "ct_secondary", "", None)
    if rating_a not in SECONDARY_RATINGS_A:
        raise ValueError(f"a CT's secondary is rated 1, 2 or 5 A, not {rating_a:g} A")
    return rating_a


def elements(cell: Cell) -> list[str]:
    words = re.findall(r"[^\s,;|+/]+", re.sub(r"high[ -]set", "high_set", text_of(cell).lower().replace("-", "_")))
    return [_ANSI_NUMBERS.get(word, word) for word in words]
