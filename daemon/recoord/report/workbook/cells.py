"""Writes a workbook's tabs row by row. Text is only ever text: no name or message becomes a formula."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from openpyxl import Workbook
from openpyxl.cell.cell import Cell
from openpyxl.styles import Alignment, Border, Font, NamedStyle, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.worksheet.hyperlink import Hyperlink
from openpyxl.worksheet.page import PageMargins
from openpyxl.worksheet.properties import PageSetupProperties

from recoord.report.html import number
from recoord.report.lettering import visible

Value: TypeAlias = str | float | None

_LONGEST_TITLE = 31
_LONGEST_TEXT = 32_000
_NOT_IN_A_TITLE = re.compile(r"[\[\]:*?/\\']|[^\x00-\uffff]|_(?=x[0-9a-fA-F]{4}_)")
_LOOKS_ESCAPED = re.compile(r"_(?=x[0-9a-fA-F]{4}_)")
_LINE_PT = 14.0
_HIGHEST_ROW_PT = 409.0


def _styles() -> list[NamedStyle]:
    thin = Side("thin", color="A9B1BC")
    frame, wrapped = Border(thin, thin, thin, thin), Alignment("left", "center", wrap_text=True)

    def style(name: str, *, bold: bool = False, size: int = 10, face: str = "Calibri") -> NamedStyle:
        return NamedStyle(name, Font(name=face, size=size, bold=bold), alignment=wrapped)

    framed = [style("cell"), style("strong", bold=True), style("heading", bold=True)]
    for own in framed:
        own.border = frame
    framed[-1].fill = PatternFill("solid", fgColor="E7EAEE")
    plain = [style("text"), style("label", bold=True), style("big", bold=True, size=14)]
    return [*framed, *plain, style("code", size=8, face="Consolas")]


class Book:
    """Holds a workbook with its styles, and gives each new tab a title that Excel accepts."""

    def __init__(self) -> None:
        self.workbook = Workbook()
        self.workbook.remove(self.workbook.worksheets[0])
        for style in _styles():
            self.workbook.add_named_style(style)
        self._taken = {"history"}  # Excel keeps that title for itself.

    def tab(self, name: str, widths: Sequence[float]) -> "Tab":
        """Add a tab, whose title is as near to the name as Excel allows."""
        title = stem = _NOT_IN_A_TITLE.sub("-", visible(name))[:_LONGEST_TITLE]
        copy = 1
        while title.casefold() in self._taken:
            copy += 1
            title = f"{stem[: _LONGEST_TITLE - len(str(copy)) - 3]} ({copy})"
        self._taken.add(title.casefold())
        return Tab(self.workbook, title, widths)


class Tab:
    """Fills one tab of a workbook from top to bottom."""

    def __init__(self, workbook: Workbook, title: str, widths: Sequence[float]) -> None:
        self.title, self._widths, self._row = title, widths, 0
        self._sheet = workbook.create_sheet(title)
        self._sheet.sheet_view.showGridLines = False
        for column, width in enumerate(widths, 1):
            self._sheet.column_dimensions[get_column_letter(column)].width = width

    def skip(self) -> None:
        self._row += 1

    def row(self, values: Sequence[Value], style: str = "cell", *, link: "Tab | None" = None) -> None:
        """Write the next row. With `link`, its first cell leads to that tab."""
        self._row += 1
        cells = [self._put(column, value, style) for column, value in enumerate(values, 1)]
        texts = ((value, width) for value, width in zip(values, self._widths, strict=False) if isinstance(value, str))
        lines = max((len(textwrap.wrap(text, int(width) - 1)) for text, width in texts), default=1)
        if lines > 1:  # Not every spreadsheet program makes a row as high as its text.
            self._sheet.row_dimensions[self._row].height = min(_HIGHEST_ROW_PT, _LINE_PT * lines)
        if link is not None:
            cells[0].hyperlink = Hyperlink(cells[0].coordinate, location=f"'{link.title}'!A1")

    def paragraph(self, text: str, style: str = "text") -> None:
        self._row += 1
        self._span(1, len(self._widths), text, style)

    def fact(self, label: str, text: str) -> None:
        self.row([label], "label")
        self._span(2, len(self._widths), text, "text")

    def spanned(
        self, label: str, texts: Mapping[tuple[int, int], str], style: str, height_pt: float = _LINE_PT
    ) -> None:
        """Write a row of a label and some texts, each of which spans from its first column to its last."""
        self.row([label], style)
        for (first, last), text in texts.items():
            self._span(first, last, text, style)
            for column in range(first + 1, last + 1):
                self._put(column, None, style)  # Its frame is made of theirs.
        self._sheet.row_dimensions[self._row].height = height_pt

    def as_list(self) -> None:
        """Make the tab a list that can be filtered. Its first row is the heading, on the screen and on every page."""
        self._sheet.freeze_panes = "B2"
        self._sheet.auto_filter.ref = self._sheet.dimensions
        self._sheet.print_title_rows = "1:1"
        self._sheet.page_setup.orientation = "landscape"
        self.fit_to_page(one_page=False)

    def fit_to_page(self, *, one_page: bool) -> None:
        """Fit the tab to the width of a page, or to one whole page. The paper size is left to the printer."""
        self._sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        self._sheet.page_setup.fitToWidth, self._sheet.page_setup.fitToHeight = 1, int(one_page)
        self._sheet.page_margins = PageMargins(left=0.6, right=0.6, top=0.6, bottom=0.6)

    def _span(self, first: int, last: int, text: str, style: str) -> None:
        """Write a text across merged cells. The row's height is set here, as Excel does not fit it to such a text."""
        self._put(first, text, style)
        self._sheet.merged_cells.add(CellRange(min_col=first, max_col=last, min_row=self._row, max_row=self._row))
        size = 1.5 if style == "big" else 1.0
        lines = max(1, math.ceil(size * len(text) / sum(self._widths[first - 1 : last])))
        self._sheet.row_dimensions[self._row].height = min(_HIGHEST_ROW_PT, size * _LINE_PT * lines)

    def _put(self, column: int, value: Value, style: str) -> Cell:
        cell: Cell = self._sheet.cell(self._row, column)
        cell.style = style
        if isinstance(value, str):
            # Excel would read _x000D_ as a control character.
            cell.value = _LOOKS_ESCAPED.sub("_x005F_", visible(value))[:_LONGEST_TEXT]
            cell.data_type = "s"
            if value.startswith(("=", "+", "-", "@")):
                cell.quotePrefix = True  # It then stays text when it is edited, too.
        elif value is not None:
            cell.value = float(f"{value:.7g}") if math.isfinite(value) else number(value)
        return cell
