"""Reads the numbers of load shapes and growth shapes from their files."""

import math
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recoord.formats.imports.opendss.script.files import Files, UnavailableError, find
from recoord.formats.imports.opendss.script.syntax import ScriptError

_MAX_CELLS = 30_000_000
_PADDING = " \t\x1a\xa0\ufeff"
_CELL = re.compile(r'"([^"]*)"\s*,?|([^\s,]+(?: \d\d?:[\d:.+-]+)?)\s*,?|,')
"""A date and the time of day after it are one cell."""
_PERHAPS_DECIMAL_COMMA = re.compile(r"-?\d+(,\d+)?")


class _Table(NamedTuple):
    """The numbers of one text file, from which several shapes may take their columns."""

    cells: NDArray[np.float64]
    """There is a row for each line of the file. A cell that is empty or holds no number is NaN."""
    filled: NDArray[np.bool_]
    """This says which lines have anything on them."""
    perhaps_decimal_commas: bool


class ShapeFiles:
    """Reads the text files and binary files that hold the data of shapes.

    Its methods raise `UnavailableError` for a file that cannot be had, and `ScriptError` for a faulty one.
    """

    def __init__(self) -> None:
        files = Files("the data of the shapes")
        # Many shapes may share a file, which is read and counted towards the limit only once.
        self._content = cache(files.content)
        self._table = cache(lambda path: _table(path, files.lines(path)))

    def binary(self, folder: Path, name: str, dtype: str, width: int) -> NDArray[np.float64]:
        """Return the numbers of a `sngfile` or a `dblfile`, in rows of `width`."""
        path = _path(folder, name)
        content = self._content(path)
        rows = len(content) // (np.dtype(dtype).itemsize * width)
        values = np.frombuffer(content, dtype, rows * width).astype(np.float64)
        if not rows or not np.isfinite(values).all():
            raise ScriptError(f"{path}: does not hold binary numbers of {np.dtype(dtype).itemsize} bytes")
        return values.reshape(rows, width)

    def text(
        self, folder: Path, name: str, columns: list[int], *, header: bool = False, most_rows: int | None = None
    ) -> NDArray[np.float64]:
        """Return these columns of a text file, counted from 1. Empty lines and titles at the top are passed over."""
        path = _path(folder, name)
        cells, filled, perhaps_decimal_commas = self._table(path)
        if not 1 <= min(columns) <= max(columns) <= cells.shape[1]:
            raise ScriptError(f"{path}: has no column {max(columns)}")
        if perhaps_decimal_commas and columns == [1]:
            raise ScriptError(f"{path}: its commas may be decimal commas or may part two columns; write decimal points")
        wanted = cells[:, [column - 1 for column in columns]]
        is_number = np.isfinite(wanted)
        rows = np.flatnonzero(filled)[int(header) :]
        is_data = is_number.any(axis=1) | np.isfinite(cells[:, 0])
        rows = rows[np.logical_or.accumulate(is_data[rows])][:most_rows]
        if not len(rows):
            raise ScriptError(f"{path}: column {columns[0]} has no numbers")
        for row, place in np.argwhere(~is_number[rows])[:1]:
            raise ScriptError(f"{path}: line {rows[row] + 1}: column {columns[place]} should be a number")
        return wanted[rows]


def _path(folder: Path, name: str) -> Path:
    found = find(folder, name)
    if len(found) != 1:
        what = f"fits both {found[0].name} and {found[1].name}" if found else "is missing"
        raise UnavailableError(f"the file {name[:200]!r} {what}")
    return found[0].resolve()


def _table(path: Path, lines: list[str]) -> _Table:
    filled = np.array([bool(line.strip(_PADDING + ",;")) for line in lines])
    lines = [line.strip(_PADDING) for line, is_filled in zip(lines, filled, strict=True) if is_filled]
    try:
        numbers = np.array(lines, np.float64).reshape(-1, 1)
    except ValueError:
        rows = [np.array([_number(cell) for cell in _cells(line)]) for line in lines]
        width = max(map(len, rows))
        if width * len(filled) > _MAX_CELLS:
            raise UnavailableError(f"{path}: is over the limit of {_MAX_CELLS} cells") from None
        numbers = np.full((len(rows), width), np.nan)
        for target, row in zip(numbers, rows, strict=True):
            target[: len(row)] = row
    cells = np.full((len(filled), numbers.shape[1]), np.nan)
    cells[filled] = numbers
    # Two columns of whole numbers look the same, but those are all of one length and seldom begin with one digit.
    numeric = np.isfinite(numbers[:, 0])
    doubtful = (
        any("," in line for line, own in zip(lines, numeric, strict=True) if own)
        and all(_PERHAPS_DECIMAL_COMMA.fullmatch(line) for line, own in zip(lines, numeric, strict=True) if own)
        and (np.isnan(numbers[numeric, 1]).any() or (np.abs(numbers[numeric, 0]) < 10).all())
    )
    return _Table(cells, filled, bool(doubtful))


def _cells(line: str) -> list[str]:
    """Split a line at commas or blanks, as OpenDSS does.

    A line that has semicolons between cells has decimal commas.
    """
    if ";" in line:
        return [cell.strip('" ').replace(",", ".") for cell in line.split(";")]
    return [quoted or plain for quoted, plain in _CELL.findall(line)]


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
