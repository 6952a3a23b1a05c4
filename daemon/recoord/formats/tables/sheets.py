"""The cells of a CSV or xlsx file, however a spreadsheet saved it."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from recoord.formats.errors import InputError
from recoord.formats.fields import MAX_RELAYS
from recoord.formats.reading import decode, read_bytes

MAX_ROWS = 2 * MAX_RELAYS
MAX_COLUMNS = 256
MAX_UNPACKED_BYTES = 64 * 2**20
HEADER_WITHIN_ROWS = 50

Cell: TypeAlias = object
HeaderScore: TypeAlias = Callable[[Sequence[Cell]], int]
"""How many of the wanted columns a row names."""


class Sheet(NamedTuple):
    rows: list[list[Cell]]
    header: int
    delimiter: str | None = None
    guessed_encoding: bool = False


def read_sheet(path: Path, score: HeaderScore, encoding: str | None) -> Sheet:
    """Of the ways to read the file, the one in which some row is most like the header."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(path, content, score)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(path, "is an old or encrypted Excel file; save it as xlsx or CSV")
    text, guessed = decode(path, content, encoding)
    head = "\n".join(text.split("\n", HEADER_WITHIN_ROWS)[:HEADER_WITHIN_ROWS])
    delimiter = max(",;\t|", key=lambda mark: _find_header(_split(path, head, mark), score)[0])
    rows = _split(path, text, delimiter)
    return Sheet(rows, _find_header(rows, score)[1], delimiter, guessed)


def cell_name(row: int, column: int) -> str:
    """As a spreadsheet shows it, from indices that start at 0."""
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


def _read_workbook(path: Path, content: bytes, score: HeaderScore) -> Sheet:
    import openpyxl

    sheets: dict[str, list[list[Cell]]] = {}
    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(path, f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # Some writers declare too few rows.
                rows = sheets[sheet.title] = []
                for number, row in enumerate(sheet.iter_rows(values_only=True)):
                    if any(cell is not None for cell in row):
                        rows += [[]] * (number - len(rows)) + [list(row[:MAX_COLUMNS])]
                        _check_length(path, rows)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers happen to.
        raise InputError(path, f"is not a readable xlsx workbook: {error}") from None
    found = {title: _find_header(rows, score) for title, rows in sheets.items()}
    best = max((points for points, _ in found.values()), default=0)
    titles = [title for title, (points, _) in found.items() if points == best]
    if best and len(titles) > 1:
        raise InputError(path, f"the sheets {', '.join(map(repr, titles))} each hold a relay table; keep one")
    return Sheet(sheets[titles[0]], found[titles[0]][1]) if titles else Sheet([], 0)
