"""Reads the cells of a CSV or xlsx file, however a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from recoord.formats.errors import InputError, shown
from recoord.formats.fields import MAX_RELAYS
from recoord.formats.reading import decode, read_bytes
from recoord.formats.tables.workbooks import OLD_EXCEL_START, XLSX_START, reading_workbook, worksheets
from recoord.protection.names import listed

MAX_ROWS = 2 * MAX_RELAYS
MAX_COLUMNS = 256
MAX_UNPACKED_BYTES = 64 * 2**20
HEADER_WITHIN_ROWS = 50
_MOST_TITLES_SHOWN = 20

Cell: TypeAlias = object
HeaderScore: TypeAlias = Callable[[Sequence[Cell]], int]
"""Such a function says how much a row is like the header, by the wanted columns that it names."""


class Sheet(NamedTuple):
    """The rows of one table, with the index of its header. Only a text file has a `delimiter`."""

    rows: list[list[Cell]]
    header: int
    delimiter: str | None = None
    guessed_encoding: bool = False
    notes: tuple[str, ...] = ()
    """These say which sheet was read, where a workbook has another that comes close."""

    def ragged_fault(self, number: int, cells: Sequence[Cell], width: int) -> str | None:
        """Return the fault of a row in a text file that has cells beyond the header's `width`, as they have slipped."""
        if self.delimiter and any(map(text_of, cells[width:])):
            return f"row {number + 1}: has more cells than the header; is there a {self.delimiter!r} in a number?"
        return None


def read_sheet(
    path: Path, score: HeaderScore, encoding: str | None, title: str | None = None, option: str = "--sheet"
) -> Sheet:
    """Read the file with the delimiter, or from the sheet, that makes some row most like the header.

    `title` names the sheet of a workbook, and `option` is the flag or key with which the user would name one.
    """
    content = read_bytes(path)
    if content.startswith(XLSX_START):
        return _read_workbook(path, content, score, title, option)
    if content.startswith(OLD_EXCEL_START):
        raise InputError(path, "is an old or encrypted Excel file; save it as xlsx or CSV")
    if title is not None:
        raise InputError(path, f"is not a workbook, so it has no sheet {shown(title)}")
    text, guessed = decode(path, content, encoding)
    head = "\n".join(text.split("\n", HEADER_WITHIN_ROWS)[:HEADER_WITHIN_ROWS])
    delimiter = max(",;\t|", key=lambda mark: _find_header(_split(path, head, mark), score)[0])
    rows = _split(path, text, delimiter)
    return Sheet(rows, _find_header(rows, score)[1], delimiter, guessed)


def has_sheet(path: Path, title: str) -> bool:
    """Say whether the file is a workbook with a sheet of this name. Raise `InputError` if it cannot be read."""
    content = read_bytes(path)
    return content.startswith(XLSX_START) and bool(_titled(worksheets(path, content, MAX_UNPACKED_BYTES), title))


def cell_name(row: int, column: int) -> str:
    """Return a cell's name as a spreadsheet shows it, such as B3, from indices that start at 0."""
    letters = ("" if column < 26 else chr(64 + column // 26)) + chr(65 + column % 26)
    return f"{letters}{row + 1}"


def text_of(cell: Cell) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else re.sub("[\u200b\ufeff]", "", str(cell)).strip()


def _find_header(rows: list[list[Cell]], score: HeaderScore) -> tuple[int, int]:
    scores = [score(row) for row in rows[:HEADER_WITHIN_ROWS]] or [0]
    return max(scores), scores.index(max(scores))


def _split(path: Path, text: str, delimiter: str) -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    try:
        for row in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True):
            rows.append(list(row[:MAX_COLUMNS]))
            _check_length(path, rows)
    except csv.Error as error:
        raise InputError(path, f"row {len(rows) + 1}: {error}") from None
    return rows


def _check_length(path: Path, rows: list[list[Cell]]) -> None:
    if len(rows) > MAX_ROWS:
        raise InputError(path, f"has more than the limit of {MAX_ROWS} rows")


def _titled(sheets: list[Any], title: str) -> list[Any]:
    """Return the sheets with this title. As in Excel, its case does not matter, and nor do spaces at its ends."""
    exact = [sheet for sheet in sheets if sheet.title == title]
    return exact or [sheet for sheet in sheets if sheet.title.strip().casefold() == title.strip().casefold()]


def _rows_of(path: Path, sheet: Any) -> list[list[Cell]]:
    sheet.reset_dimensions()  # Some writers declare too few rows.
    rows: list[list[Cell]] = []
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        if any(cell is not None for cell in row):
            rows += [[]] * (number - len(rows)) + [list(row[:MAX_COLUMNS])]
            _check_length(path, rows)
    return rows


def _read_workbook(path: Path, content: bytes, score: HeaderScore, title: str | None, option: str) -> Sheet:
    every = worksheets(path, content, MAX_UNPACKED_BYTES)
    wanted = [x for x in every if x.sheet_state == "visible"] if title is None else _titled(every, title)
    if title is not None and not wanted:
        titles = listed((repr(sheet.title) for sheet in every), _MOST_TITLES_SHOWN)
        raise InputError(path, f"has no sheet {shown(title)}; its sheets are {titles}")
    with reading_workbook(path):
        sheets = {sheet.title: _rows_of(path, sheet) for sheet in wanted}
    if not sheets:
        return Sheet([], 0)
    found = {name: _find_header(rows, score) for name, rows in sheets.items()}
    chosen = max(found, key=lambda name: found[name][0])
    best, header = found[chosen]
    if best and len(tied := [repr(name) for name, (points, _) in found.items() if points == best]) > 1:
        titles = listed(tied, _MOST_TITLES_SHOWN)
        raise InputError(path, f"the sheets {titles} each hold such a table; name one with {option}")
    close = [repr(name) for name, (points, _) in found.items() if name != chosen and 4 * points >= 3 * best > 0]
    note = f"In {path.name}, read the sheet {chosen!r} and not {listed(close)}; to read another, give {option}."
    return Sheet(sheets[chosen], header, notes=(note,) if close else ())
