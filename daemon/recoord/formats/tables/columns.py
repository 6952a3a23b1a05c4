"""Holds what all tables share: headers that match loosely, the rows that hold data, and the file's decimal mark."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from recoord.formats.tables.numbers import decimal_marks
from recoord.formats.tables.sheets import Cell, Sheet, text_of

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")
PLAIN_UNITS = {"", "a", "amps", "amperes", "s", "a2s", "a\u00b2s"}
"""These units are written as `folded` gives them. A row of nothing else says no more than the headers do."""


class Columns:
    """The columns that a table may have. A header matches in any case, spacing and punctuation, unit or no unit."""

    def __init__(self, required: tuple[str, ...], optional: tuple[str, ...], aliases: dict[str, str]) -> None:
        self.required = required
        self.by_folded = {
            folded(spelling): key for key in (*required, *optional) for spelling in (key, without_unit(key))
        } | aliases

    def key(self, cell: Cell) -> str | None:
        return self.by_folded.get(folded(cell))


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)


def folded(cell: Cell) -> str:
    """Return the text of a cell in lower case and with only its letters and digits, for comparing loosely."""
    return re.sub(r"[\W_]", "", text_of(cell)[:80].lower())


def without_unit(key: str) -> str:
    return re.sub("_(a|s|a2s)$", "", key)


def alike(row: Sequence[Cell], other: Sequence[Cell]) -> bool:
    return len(row) == len(other) and all(folded(x) == folded(y) for x, y in zip(row, other, strict=True))


def data_rows(sheet: Sheet) -> list[tuple[int, list[Cell]]]:
    """Return the rows below the header with their numbers, but not empty rows, rows of units or repeated headers."""

    def is_data(row: Sequence[Cell]) -> bool:
        return not alike(row, sheet.rows[sheet.header]) and any(folded(cell) not in PLAIN_UNITS for cell in row)

    return [(number, row) for number, row in enumerate(sheet.rows) if number > sheet.header and is_data(row)]


def column_decimal_marks(sheet: Sheet, cells: Mapping[str, list[Cell]]) -> dict[str, str]:
    """Return for each column the mark that makes 1.510 or 1,510 a decimal, where the file leaves no doubt."""
    texts = {key: [cell for cell in values if isinstance(cell, str) and cell] for key, values in cells.items()}
    in_file = decimal_marks(text for values in texts.values() for text in values)
    marks = {}
    for key, values in texts.items():
        three_places = all(re.search(r",\d{3}$", text) for text in values) and decimal_marks(values) == {","}
        if in_file == {"."} or (not in_file and sheet.delimiter == "," and not key.startswith("fault_")):
            marks[key] = "."
        elif in_file == {","} and three_places:
            marks[key] = ","
    return marks
