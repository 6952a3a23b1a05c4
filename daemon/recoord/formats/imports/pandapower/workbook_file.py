"""Reads a network that `pandapower.to_excel` has saved: a sheet for each table, with the index in its first column."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from recoord.formats.errors import InputError, shown
from recoord.formats.imports.pandapower.element import Element
from recoord.formats.reading import read_bytes
from recoord.formats.tables.workbooks import OLD_EXCEL_START, XLSX_START, reading_workbook, worksheets

MAX_SHEET_ROWS = 200_000
MAX_SHEET_COLUMNS = 256

_OTHER_SHEETS = ("parameters", "dtypes", "user_pf_options")
_OTHER_SHEET_ENDINGS = ("_std_types", "_profiles")
_NAME_COLUMNS = ("name", "origin_id")


def is_workbook(path: Path) -> bool:
    """Tell a workbook by its first bytes, or else by its name. A pipe is not looked into, as it is read only once."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                if file.read(4) in (XLSX_START, OLD_EXCEL_START):
                    return True
    return path.suffix.lower() == ".xlsx"


class WorkbookFile:
    """The tables of a network in an xlsx file. Each sheet is parsed only when its rows are asked for."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        self._path, content = path, read_bytes(path, most_bytes)
        if content.startswith(OLD_EXCEL_START):
            raise InputError(path, "is an old or encrypted Excel file; save it as xlsx")

        @cache
        def sheets(results: bool) -> dict[str, Any]:
            return {x.title.strip().lower(): x for x in worksheets(path, content, most_bytes, results=results)}

        self._sheets, self._titles = sheets, list(sheets(results=False))
        if "bus" not in self._titles:
            raise InputError(path, "is not a network saved by pandapower.to_excel: it has no bus sheet")
        self.table_names = [x for x in self._titles if x not in _OTHER_SHEETS and not x.endswith(_OTHER_SHEET_ENDINGS)]
        self.parameters = self._parameters()

    def _parameters(self) -> dict[str, Any]:
        """Return the network's parameters, which stand in one row. Older versions gave each a row of its own."""
        rows = list(self._records("parameters"))
        if rows and "parameter" in rows[0][2]:
            return {str(index): values["parameter"] for _, index, values in rows}
        return rows[0][2] if rows else {}

    def rows(self, name: str) -> list[Element]:
        elements: dict[int, Element] = {}
        for row, index, values in self._records(name):
            place = f"{name}: cell A{row}"
            if isinstance(index, bool) or not isinstance(index, int | float) or index % 1:
                found = "is empty" if index is None else f"has {shown(index)}"
                raise InputError(self._path, f"{place}: should have the row's index, a whole number, but {found}")
            if int(index) in elements:
                raise InputError(self._path, f"{place}: the index {int(index)} appears more than once")
            elements[int(index)] = Element(name, int(index), values)
        return list(elements.values())

    def _records(self, name: str) -> Iterator[tuple[int, object, dict[str, Any]]]:
        """Yield for each row below the header its number on the sheet, its index, and its values by column."""
        if name not in self._titles or not (rows := self._cells(name, results=False)):
            return
        header = rows.pop(min(rows))
        columns = {at: str(title).strip() for at, title in header.items() if at}
        if repeated := [title for title, count in Counter(columns.values()).items() if count > 1]:
            raise InputError(self._path, f"{name}: the column {shown(repeated[0])} appears more than once")
        has_formulas = any(_is_formula(cell) for cells in rows.values() for cell in cells.values())
        results = self._cells(name, results=True) if has_formulas else {}
        for row, cells in rows.items():
            own_results = results.get(row, {})
            values = {title: _value(title, cells.get(at), own_results.get(at)) for at, title in columns.items()}
            yield row, _value("", cells.get(0), own_results.get(0)), values

    def _cells(self, name: str, *, results: bool) -> dict[int, dict[int, object]]:
        """Return the cells that are not empty, by row from 1 and by column from 0.

        A formula gives its saved result with `results`, and otherwise its text.
        """
        rows: dict[int, dict[int, object]] = {}
        with reading_workbook(self._path):
            sheet = self._sheets(results=results)[name]
            sheet.reset_dimensions()  # Some writers declare too few rows.
            for number, row in enumerate(sheet.iter_rows(max_col=MAX_SHEET_COLUMNS + 1, values_only=True), 1):
                if number > MAX_SHEET_ROWS or row[-1] is not None:
                    limits = f"{MAX_SHEET_ROWS} rows or {MAX_SHEET_COLUMNS} columns"
                    raise InputError(self._path, f"{name}: has more than the limit of {limits}")
                if cells := {at: cell for at, cell in enumerate(row) if cell is not None and cell != ""}:
                    rows[number] = cells
        return rows


def _is_formula(cell: object) -> bool:
    """Say whether a cell is a formula. openpyxl gives that as text, or for an array as an object with a range."""
    return cell.startswith("=") if isinstance(cell, str) else hasattr(cell, "ref")


def _value(column: str, cell: object, result: object) -> object:
    """Return the value that the JSON file of the same network has for this cell."""
    if column in _NAME_COLUMNS:
        # pandas saves a name such as =E01-Q0 as a formula, which has no text for its result.
        is_made_by_formula = _is_formula(cell) and isinstance(result, str) and not result.startswith("#")
        return result if is_made_by_formula else cell
    if _is_formula(cell) and result is not None:
        return result
    return None if cell in ("inf", "-inf") else cell
