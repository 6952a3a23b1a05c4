"""A table with a row for each relay, as the rows that a TOML file would give."""

import math
import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from recoord.formats.errors import InputError
from recoord.formats.fields import MAX_RELAYS
from recoord.formats.reading import check_guess
from recoord.formats.tables.numbers import decimal_marks, parse_number
from recoord.formats.tables.sheets import Cell, Sheet, cell_name, read_sheet, text_of


class Columns:
    """A header matches whatever its case, spacing and punctuation, with or without its unit. Only an alias with `>`
    needs those marks, which are all that tells `I>>` from `I>`."""

    def __init__(
        self,
        required: tuple[str, ...],
        optional: tuple[str, ...],
        aliases: dict[str, str],
        exact: tuple[str, ...] = (),
        *,
        exact_aliases: Mapping[str, str] | None = None,
        in_other_units: Mapping[str, str] | None = None,
    ) -> None:
        """A header that is close to a column is a fault, unless that is one of the `exact` or `exact_aliases`: the
        first release passed over such headers. One of `in_other_units` is a fault too."""
        self.required, keys = required, (*required, *optional, *exact)
        spellings = {spelling: key for key in keys for spelling in (key, re.sub("_(a|s|a2s)$", "", key))}
        self.by_folded = {spelling.replace("_", ""): key for spelling, key in spellings.items()} | aliases
        self.guarded = [spelling for spelling, key in self.by_folded.items() if key not in exact]
        self.by_folded |= exact_aliases or {}
        self.in_other_units = in_other_units or {}

    def key(self, cell: Cell) -> str | None:
        return self.by_folded.get(_with_marks(cell)) or self.by_folded.get(folded(cell))

    def fault_in(self, cell: Cell) -> str | None:
        """Why a header that is no column cannot be passed over."""
        if key := self.in_other_units.get(_with_marks(cell)):
            unit = "seconds" if key.endswith("_s") else "primary amperes"
            return f"the column {text_of(cell)!r} is in another unit; give it in {unit}, as {key!r}"
        if not get_close_matches(folded(cell), self.guarded, n=1, cutoff=0.8):
            return None
        (closest,) = get_close_matches(folded(cell), self.by_folded, n=1, cutoff=0.8)
        return f"unknown column {text_of(cell)!r}; did you mean {self.by_folded[closest]!r}?"


_RELAYS = Columns(
    ("id", "backup", "ct_a", "load_a", "fault_min_a", "fault_max_a"),
    ("model", "curves", "cti_s", "rating_a", "i2t_a2s", "min_trip_s", "max_multiple", "transfer_load_a"),
    {"relay": "id", "relayid": "id", "upstream": "backup", "ctratio": "ct_a", "curve": "curves"},
    ("elements", "earth_min_a", "earth_max_a", "unbalance_a", "neutral"),
)
_TEXT = ("id", "backup", "model", "curves", "curve", "earth_curve", "elements", "neutral")
_ANSI_NUMBERS = {"51": "phase", "51n": "earth", "50": "high_set", "50n": "earth_high_set"}
_UNITS = {"", "a", "amps", "amperes", "s", "a2s", "a\u00b2s"}
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_NOTHING = {"", "-", "--", "\u2013", "\u2014", "none", "null", "n/a", "na", "nan"}
_OFF = {"off", "no", "disabled", "not used"}


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")


def read_relay_table(path: Path, encoding: str | None = None) -> tuple[list[dict[str, Any]], list[str]]:
    return read_table(path, _RELAYS, encoding)


def read_table(path: Path, wanted: Columns, encoding: str | None = None) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows, and notes on what was assumed or passed over."""
    sheet = read_sheet(path, lambda row: len(set(map(wanted.key, row)) & set(wanted.required)), encoding)
    header = sheet.rows[sheet.header] if sheet.rows else []
    columns, notes = _columns(path, wanted, header, sheet.header)
    body = data_rows(sheet)
    if len(body) > MAX_RELAYS:
        raise InputError(path, f"has {len(body)} rows below its header, which is more than the limit of {MAX_RELAYS}")
    cells = {key: [row[column] if column < len(row) else None for _, row in body] for key, column in columns.items()}
    marks = column_decimal_marks(sheet, {key: values for key, values in cells.items() if key not in _TEXT})
    names = {text_of(cell) for cell in cells["id"]}
    rows, problems = [], []
    empty = "is empty" if sheet.delimiter else "is empty, or a formula that was saved without its value"
    for index, (number, row) in enumerate(body):
        if sheet.delimiter and any(map(text_of, row[len(header) :])):
            problems.append(
                f"row {number + 1}: has more cells than the header; is there a {sheet.delimiter!r} in a number?"
            )
            continue
        parsed = {}
        for key, column in columns.items():
            cell = cells[key][index]
            try:
                if text_of(cell).lower() not in _NOTHING or (
                    key in ("id", "backup") and text_of(cell) and text_of(cell) in names
                ):
                    parsed[key] = _value(key, cell, marks.get(key))
                elif key.endswith("high_set_a"):
                    parsed[key] = None  # The stage is off.
                elif key in wanted.required and key != "backup":
                    raise ValueError(f"{text_of(cell)!r} is no value" if text_of(cell) else empty)
            except ValueError as error:
                problems.append(f"cell {cell_name(number, column)} (row {number + 1}, {key}): {error}")
        rows.append(parsed)
    if not problems:
        problems = [
            f"row {number + 1}: {parsed['id']!r} looks like a total and not a relay; remove the row, or rename it"
            for (number, _), parsed in zip(body, rows, strict=True)
            if _TOTAL.fullmatch(str(parsed["id"])) or (parsed is rows[-1] and _sums_the_others(rows))
        ]
    if problems or not rows:
        raise InputError(path, problems or "has no relays below its header")
    return rows, notes + (check_guess(path, sorted(names)) if sheet.guessed_encoding else [])


def data_rows(sheet: Sheet) -> list[tuple[int, list[Cell]]]:
    """With their numbers: those below the header that are not empty, not a row of units, and not the header again."""
    header = list(map(folded, sheet.rows[sheet.header])) if sheet.rows else []

    def is_data(row: Sequence[Cell]) -> bool:
        again = len(row) == len(header) and all(folded(cell) == title for cell, title in zip(row, header, strict=True))
        return not again and any(folded(cell) not in _UNITS for cell in row)

    return [(number, row) for number, row in enumerate(sheet.rows) if number > sheet.header and is_data(row)]


def _sums_the_others(rows: list[dict[str, Any]]) -> bool:
    keys = ("fault_min_a", "fault_max_a")
    return (
        len(rows) > 2
        and keys[0] in rows[0]
        and all(math.isclose(rows[-1][k], sum(row[k] for row in rows[:-1]), rel_tol=1e-3) for k in keys)
    )


def folded(cell: Cell) -> str:
    return re.sub(r"[\W_]", "", text_of(cell)[:80].lower())


def _with_marks(cell: Cell) -> str:
    """Folded but for its `>` marks. A word processor may have made one character of two."""
    return re.sub(r"[^\w>]|_", "", re.sub("[\u00bb\u226b]", ">>", text_of(cell)[:80].lower()))


def _columns(path: Path, wanted: Columns, header: Sequence[Cell], number: int) -> tuple[dict[str, int], list[str]]:
    columns: dict[str, int] = {}
    others, problems = [], []
    for column, cell in enumerate(header):
        key, place = wanted.key(cell), f"cell {cell_name(number, column)}"
        if key in columns:
            problems.append(f"{place}: the column {key} appears twice")
        elif key is not None:
            columns[key] = column
        elif fault := wanted.fault_in(cell):
            problems.append(f"{place}: {fault}")
        elif text_of(cell):
            others.append(text_of(cell)[:40])
    if not columns:
        raise InputError(path, f"has no header row with the columns {', '.join(wanted.required)}")
    problems += [
        f"row {number + 1}: the column {key} is missing; the others are {', '.join(others) or 'all known'}"
        for key in wanted.required
        if key not in columns
    ]
    if problems:
        raise InputError(path, problems)
    return columns, [f"These columns of {path.name} were not used: {', '.join(others)}."] if others else []


def column_decimal_marks(sheet: Sheet, cells: dict[str, list[Cell]]) -> dict[str, str]:
    """For each column, the mark that makes 1.510 or 1,510 a decimal, where the file leaves no doubt."""
    texts = {key: [cell for cell in values if isinstance(cell, str) and cell] for key, values in cells.items()}
    in_file = decimal_marks(text for values in texts.values() for text in values)
    marks = {}
    for key, values in texts.items():
        three_places = all(re.search(r",\d{3}$", text) for text in values) and decimal_marks(values) == {","}
        if in_file == {"."} or (not in_file and sheet.delimiter == "," and key not in ("fault_min_a", "fault_max_a")):
            marks[key] = "."
        elif in_file == {","} and three_places:
            marks[key] = ","
    return marks


def _value(key: str, cell: Cell, decimal_mark: str | None) -> object:
    if isinstance(cell, bool) or not isinstance(cell, str | int | float):
        raise ValueError(f"holds {cell}, which a spreadsheet made of what was typed; format the cell as text")
    if key == "curves":
        return re.split(
            r"[\s,;|]+", re.sub(r"(?i)\b(iec|ieee|iac|us)[ _]+(?!iec|ieee|iac|us)(?=\w)", r"\1-", text_of(cell))
        )
    if key == "elements":
        words = re.findall(r"[^\s,;|+/]+", re.sub(r"high[ -]set", "high_set", text_of(cell).lower().replace("-", "_")))
        return [_ANSI_NUMBERS.get(word, word) for word in words]
    if key in _TEXT:
        return text_of(cell).lower() if key == "neutral" else text_of(cell)
    if "high_set" in key and text_of(cell).lower() in _OFF:
        return None
    if not isinstance(cell, str):
        return float(cell)
    ratio = re.fullmatch(r"(.+?)\s*[/:]\s*[15](?:[.,]0)?\s*A?", text_of(cell)) if key == "ct_a" else None
    return parse_number(ratio[1] if ratio else text_of(cell), decimal_mark)
