"""Finds the rows that head a schedule, which are its header, a row that groups its columns and a row of units."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from recoord.formats.tables.columns import PLAIN_UNITS, alike, folded
from recoord.formats.tables.headers.header_words import KINDS, SOME_FAULT, Meaning, Rank, bracketed_marks, meaning_of
from recoord.formats.tables.sheets import Cell, Sheet, text_of
from recoord.formats.tables.units import FOREIGN, NO_MARKS, Marks, marks_of, unit_for

_NUMBER = re.compile(r"[+-]?\d[\d.,/: ]*(k?A|s)?")
_MOST_ROWS_BELOW = 2


class Heading(NamedTuple):
    """All the text that stands at the top of one column."""

    column: int
    name: str
    group: str = ""
    """This stands above the name, as `Earth fault` does above `Pickup`."""
    unit: str = ""
    """This stands below the name, in a row of units."""

    @property
    def whole(self) -> str:
        return " ".join(filter(None, (self.group, self.name)))

    @property
    def marks_below(self) -> Marks:
        return marks_of(self.unit) or NO_MARKS

    def meaning(self) -> tuple[str, Meaning | None]:
        """Return the text that decides, and its meaning.

        A group may be a mere title, so the name is tried alone too.
        """
        below = self.marks_below
        if not self.group:
            return self.name, meaning_of(self.name, below)
        own, (group, shared) = meaning_of(self.name, below), bracketed_marks(self.group)
        joined = meaning_of(f"{group} {self.name}", below) or meaning_of(f"{self.name} {group}", below)
        found = own if joined is None or (own is not None and joined[:2] == own[:2]) else joined
        if found is None:
            above = meaning_of(self.group)
            unknown_unit = above and above._replace(marks=above.marks | {FOREIGN}, rank=Rank.LOOSE)
            return self.whole, unknown_unit
        kind = "current" if found.key == SOME_FAULT else KINDS[found.key]
        if shared and kind != "text" and unit_for(kind, found.marks | shared) is not None:
            return self.whole, found._replace(marks=found.marks | shared)
        return self.name if joined is None else self.whole, found


def _has_numbers(row: Sequence[Cell]) -> bool:
    return any(_NUMBER.fullmatch(text) and text not in ("50", "51") for text in map(text_of, row))


def _continues(header: Sequence[Cell], row: Sequence[Cell]) -> bool:
    """Say whether a row holds units, or the second half of headers. The row of a relay has a number, or a name."""
    for title, text in zip(map(text_of, header), map(text_of, row), strict=False):
        is_id = (meaning := meaning_of(title)) is not None and meaning.key == "id"
        if is_id and text and marks_of(text) is None and meaning_of(f"{title} {text}") is None:
            return False
    above = ""
    for column, text in enumerate(map(text_of, row)):
        above = (text_of(header[column]) if column < len(header) else "") or above
        if text and (marks_of(text) or (column > 0 and (meaning_of(f"{above} {text}") or meaning_of(text)))):
            return not _has_numbers(row) and not any(text_of(cell) in ("50", "51") for cell in row)
    return False


def _groups(row: Sequence[Cell]) -> bool:
    """Say whether a row groups the columns below it. A mere title stands alone in the first cell, or beside figures."""
    return any(map(text_of, row[1:])) and not _has_numbers(row)


def headings_of(sheet: Sheet, standing_alone: Sequence[int] = ()) -> tuple[list[Heading], list[int], int]:
    """Return the headings, the numbers of the header row and of the rows below that go with it, and their width.

    The headers of the columns in `standing_alone` take nothing from the row above, or from a plain unit below.
    """
    header = sheet.rows[sheet.header]
    numbers = [sheet.header]
    for number in range(sheet.header + 1, min(sheet.header + 2 * _MOST_ROWS_BELOW, len(sheet.rows))):
        row = sheet.rows[number]
        if any(map(folded, row)) or "%" in map(text_of, row):
            if len(numbers) > _MOST_ROWS_BELOW or alike(row, header) or not _continues(header, row):
                break
            numbers.append(number)
    band = [sheet.rows[number] for number in numbers]
    width = max(map(len, band))
    grouped = sheet.header > 0 and _groups(sheet.rows[sheet.header - 1])
    band = [sheet.rows[sheet.header - 1], *band] if grouped else band
    texts = [[text_of(row[column]) if column < len(row) else "" for column in range(width)] for row in band]
    headings, spanning = [], [""] * len(band)
    for column in range(width):
        parts = [row[column] for row in texts]
        # A merged cell holds its text in its first column only, and spans those that have text below it.
        for level in range(len(parts)):
            starts_anew = level > 0 and any(row[column] for row in texts[:level])
            if not parts[level] and any(parts[level + 1 :]) and not starts_anew:
                parts[level] = spanning[level]
            spanning[level] = parts[level] if any(parts[level + 1 :]) else ""
        if grouped and standing_alone and (column in standing_alone or not texts[1][column]):
            parts = parts[1:]
        if heading := _heading(column, [part for part in parts if folded(part) or part == "%"]):
            says_no_more = column in standing_alone and folded(heading.unit) in PLAIN_UNITS and "%" not in heading.unit
            headings.append(heading._replace(unit="") if says_no_more else heading)
    return headings, numbers, width


def _heading(column: int, parts: list[str]) -> Heading | None:
    units: list[str] = []
    while len(parts) > 1 and marks_of(parts[-1]) is not None:
        units.insert(0, parts.pop())
    return Heading(column, parts[-1], " ".join(parts[:-1]), " ".join(units)) if parts else None


def body_of(sheet: Sheet, heading_rows: Sequence[int], *, in_plain_units: bool) -> list[tuple[int, list[Cell]]]:
    """Return the rows of relays with their numbers, without empty rows and the headings that a new page repeats.

    A further row of amperes is passed over only in a table of amperes, since it would otherwise change the unit.
    """
    repeated = [sheet.rows[number] for number in heading_rows]
    if sheet.header > 0 and _groups(sheet.rows[sheet.header - 1]):
        repeated.append(sheet.rows[sheet.header - 1])
    starts = {next(filter(None, map(folded, row)), "") for row in repeated}
    nothing = PLAIN_UNITS if in_plain_units else {""}

    def is_data(row: Sequence[Cell]) -> bool:
        start = next(filter(None, map(folded, row)), "")
        if start in starts and any(alike(row, other) for other in repeated):
            return False
        return start not in nothing or any(folded(cell) not in nothing for cell in row)

    return [(number, row) for number, row in enumerate(sheet.rows) if number > heading_rows[-1] and is_data(row)]
