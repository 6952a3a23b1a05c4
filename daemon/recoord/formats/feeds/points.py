"""Reads a point list, which says for each of a control centre's tags which switch or which relay's current it is."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from recoord.formats.errors import InputError, shown
from recoord.formats.feeds.values import token
from recoord.formats.fields import as_name
from recoord.formats.reading import check_guess
from recoord.formats.tables.columns import Columns, column_decimal_marks, data_rows, folded
from recoord.formats.tables.numbers import parse_number
from recoord.formats.tables.sheets import Cell, cell_name, read_sheet, text_of

_MOST_PROBLEMS = 100
_ALIASES = {
    "tag": ("tagname", "point", "pointname", "metric", "topic", "signal"),
    "switch": ("switchid", "breaker"),
    "closed": ("closedvalue", "valueclosed", "closedwhen"),
    "open": ("openvalue", "valueopen", "openwhen"),
    "relay": ("relayid",),
    "scale": ("factor", "scalefactor", "scaling", "multiplier"),
}
_COLUMNS = Columns(("tag",), tuple(_ALIASES)[1:], {alias: key for key, names in _ALIASES.items() for alias in names})
_EMPTY = {"", "-", "--", "\u2013", "\u2014"}
_NOT_AVAILABLE = "n/a"
_AS_SPREADSHEETS_TRANSLATE = {
    **dict.fromkeys(("wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro", "sant", "prawda"), "true"),
    **dict.fromkeys(("falsch", "faux", "falso", "onwaar", "falskt", "fa\u0142sz"), "false"),
}


class Point(NamedTuple):
    """Says what one tag stands for: a switch's position, or a relay's current."""

    switch: str | None
    positions: Mapping[str | float | None, bool]
    """This says for each value, in the form that `token` gives it, whether it means closed."""
    relay: str | None
    scale: float = 1.0

    def position(self, value: object) -> bool | None:
        """Return whether the value means closed, or None if it means neither closed nor open."""
        return self.positions.get(token(value))


class PointList(NamedTuple):
    """Holds the points of one file by their tags, and notes on what was assumed or left out in reading it."""

    path: Path
    by_tag: dict[str, Point]
    notes: list[str]


def read_points(path: Path, title: str | None = None) -> PointList:
    """Read a point list, or raise `InputError` with every bad row. `title` names the sheet of a workbook."""
    sheet = read_sheet(
        path, lambda row: len({_COLUMNS.key(cell) for cell in row} - {None}), None, title, "points_sheet"
    )
    header = sheet.rows[sheet.header] if sheet.rows else []
    columns, notes = _columns(path, header, sheet.header)
    rows = data_rows(sheet)
    body = [{key: row[column] for key, column in columns.items() if column < len(row)} for _, row in rows]
    marks = column_decimal_marks(sheet, {"scale": [cells.get("scale") for cells in body]})
    by_tag: dict[str, Point] = {}
    problems, spare = [], 0
    scaled: dict[str, int] = {}  # For each relay, a row that gives it a scale.
    unscaled: list[tuple[int, str]] = []
    for (number, row), cells in zip(rows, body, strict=True):
        if ragged := sheet.ragged_fault(number, row, len(header)):
            problems.append(ragged)
            continue
        try:
            filled = _filled(cells)
            point = _point(filled, marks.get("scale"))
            if point is not None and point.relay is not None:
                if "scale" in filled:
                    scaled.setdefault(point.relay, number)
                else:
                    unscaled.append((number, point.relay))
            tag = unicodedata.normalize("NFC", text_of(cells.get("tag")).replace("\u00a0", " "))
            if point is not None and by_tag.setdefault(tag, point) != point:
                raise _CellError("tag", f"{shown(tag)} stands above too, with another meaning")
            spare += point is None
        except _CellError as error:
            key, cause = error.args
            problems.append(f"{_place(columns, number, key)}: {cause}")
        if len(problems) > _MOST_PROBLEMS:
            break
    problems += [
        f"{_place(columns, number, 'scale')}: is empty, but row {scaled[relay] + 1} has a scale for {relay}; "
        "give one here too, which is 1 for primary amperes"
        for number, relay in unscaled
        if relay in scaled
    ]
    if problems or not by_tag:
        raise InputError(path, problems or "has no points below its header")
    if spare:
        notes.append(f"{spare} rows of {path.name} name neither a switch nor a relay, and were not used.")
    names = [*by_tag, *(point.switch or point.relay or "" for point in by_tag.values())]
    notes += check_guess(path, names) if sheet.guessed_encoding else []
    return PointList(path, by_tag, [*sheet.notes, *notes])


class _CellError(Exception):
    """A cell of the point list cannot be used. The arguments are its column and the cause."""


def _place(columns: Mapping[str, int], number: int, key: str) -> str:
    place = f"row {number + 1}, {key}"
    return f"cell {cell_name(number, columns[key])} ({place})" if key in columns else place


def _filled(cells: Mapping[str, Cell]) -> dict[str, Cell]:
    """Return the cells that are not empty.

    A current's scale of `n/a` is kept, as it may mean that nobody knows the scale, and must then be refused.
    """
    filled = {key: cell for key, cell in cells.items() if text_of(cell).lower() not in (*_EMPTY, _NOT_AVAILABLE)}
    if "relay" in filled and text_of(cells.get("scale")) not in _EMPTY:
        filled["scale"] = cells["scale"]
    return filled


def _columns(path: Path, header: Sequence[Cell], number: int) -> tuple[dict[str, int], list[str]]:
    columns: dict[str, int] = {}
    unused, problems = [], []
    for column, cell in enumerate(header):
        place = f"cell {cell_name(number, column)}"
        if (key := _COLUMNS.key(cell)) is not None:
            if columns.setdefault(key, column) != column:
                problems.append(f"{place}: the column {key} appears twice")
        # To pass over a scale would make every current wrong.
        elif folded(cell).startswith("scal") or get_close_matches(folded(cell), ["scale"], cutoff=0.8):
            problems.append(f"{place}: unknown column {shown(text_of(cell))}; did you mean 'scale'?")
        elif text_of(cell):
            unused.append(text_of(cell)[:40])
    if "tag" not in columns or not columns.keys() & {"switch", "relay"}:
        problems.append("needs a header row with tag, and with switch, closed and open, or relay; see docs/feeds.md")
    if problems:
        raise InputError(path, problems)
    return columns, [f"These columns of {path.name} were not used: {', '.join(unused)}."] if unused else []


def _point(cells: Mapping[str, Cell], decimal_mark: str | None) -> Point | None:
    """Make a point from the filled cells of a row. Return None if the row names neither a switch nor a relay."""
    kind = "switch" if "switch" in cells else "relay"
    if kind not in cells:
        return None
    if "tag" not in cells:
        raise _CellError("tag", "is empty")
    for key in ("relay",) if kind == "switch" else ("closed", "open"):
        if key in cells:
            raise _CellError(key, f"should be empty, as the row names a {kind}")
    for key in ("tag", kind):
        if isinstance(cells[key], bool) or not isinstance(cells[key], str | int | float):
            raise _CellError(key, f"holds {cells[key]}, which a spreadsheet made of what was typed; format it as text")
    try:
        name = str(as_name(text_of(cells[kind])))
    except ValueError as error:
        raise _CellError(kind, str(error)) from None
    scale = _scale(cells.get("scale", 1), decimal_mark)
    if kind == "relay":
        return Point(None, {}, name, scale)
    if scale != 1:
        raise _CellError("scale", "should be empty, as the row names a switch")
    closed, opened = _codes(cells, "closed"), _codes(cells, "open")
    if closed & opened:
        raise _CellError("open", "has a value that also means closed")
    return Point(name, dict.fromkeys(closed, True) | dict.fromkeys(opened, False), None)


def _codes(cells: Mapping[str, Cell], key: str) -> set[str | float | None]:
    if key not in cells:
        raise _CellError(key, f"is empty; give the value that means {key}")
    words = [word.strip("'\"= ") for word in text_of(cells[key]).split("|")]
    if not all(words):
        raise _CellError(key, f"{shown(text_of(cells[key]))} has an empty value")
    codes = {token(re.sub(r"^(\d+),0+$", r"\1", word)) for word in words}
    return codes | {_AS_SPREADSHEETS_TRANSLATE.get(str(code), code) for code in codes}


def _scale(cell: Cell, decimal_mark: str | None) -> float:
    try:
        is_number = isinstance(cell, int | float) and not isinstance(cell, bool)
        scale = parse_number(text_of(cell), "." if is_number else decimal_mark)
    except ValueError as error:
        raise _CellError("scale", str(error)) from None
    if not 0 < abs(scale) < math.inf:
        raise _CellError("scale", f"should be a number other than 0, not {scale:g}")
    return scale
