"""Reads a table of switchings and loads over time, for `replay` and the demo. docs/replay.md describes it."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime, time, timedelta
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cache, lru_cache
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias, get_args

from recoord.formats.errors import InputError, suggestion
from recoord.formats.fields import as_name
from recoord.formats.tables.columns import Columns, column_decimal_marks, data_rows, folded
from recoord.formats.tables.numbers import parse_number
from recoord.formats.tables.sheets import Cell, cell_name, read_sheet, text_of
from recoord.network.transfers.next_states import Switching
from recoord.study.study import Study

Kind: TypeAlias = Literal[
    "close", "open", "prepare_close", "prepare_open", "load", "scale", "scale_mvar", "generate", "faults", "backup"
]
KINDS: tuple[Kind, ...] = get_args(Kind)
_MOST_PROBLEMS = 100
MAX_SPAN_S = 10 * 366 * 86_400

_SWITCHING = ("close", "open", "prepare_close", "prepare_open")
_NETWORK_ONLY, _TABLE_ONLY = ("prepare_close", "prepare_open", "scale_mvar", "generate"), ("faults", "backup")
_RANGES = {"load": (0, 1e7), "scale": (0, 100), "scale_mvar": (-100, 100), "generate": (0, 2), "faults": (0.01, 100)}
_ALIASES = {"ts": "time", "times": "time", "timestamp": "time", "seconds": "time", "action": "event", "kind": "event"}
_COLUMNS = Columns(("time",), ("event", "id", "value"), _ALIASES | {"name": "id", "element": "id"})
_HEADER_WORDS = ("time", "event", "id", "value", *_RANGES)
_CLOCK = re.compile(r"(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?", re.ASCII)
_DOTTED_DATE = re.compile(r"^(\d\d?)\.(\d\d?)\.(\d{4})", re.ASCII)


class Change(NamedTuple):
    """One event of a timeline, such as a switch that opens or a load that takes a new value."""

    kind: Kind
    names: tuple[str, ...]
    """These are the switches, loads, generators or relays that the row's id stands for."""
    value: float = 0.0
    backup: str | None = None


class Moment(NamedTuple):
    """All the changes that happen at one time."""

    at_s: float
    """The time is counted from the first row."""
    changes: list[Change]


def announced(changes: Sequence[Change]) -> Switching:
    """Return the one switching order that the `prepare_` rows of a moment make together."""
    return Switching(
        *(tuple(x.names[0] for x in changes if x.kind == kind) for kind in ("prepare_close", "prepare_open"))
    )


def read_timeline(
    path: Path, study: Study, note: Callable[[str], None], encoding: str | None = None, title: str | None = None
) -> list[Moment]:
    """Return the moments of a timeline, or raise `InputError` with its bad rows.

    `note` is told what was passed over, and `title` names a sheet.
    """
    sheet = read_sheet(
        path, lambda row: len({_COLUMNS.key(cell) for cell in row} - {None}), encoding, title, "--events-sheet"
    )
    header = sheet.rows[sheet.header] if sheet.rows else []
    reader = _Reader(study)
    columns, series = reader.columns(path, header, sheet.header)
    body = data_rows(sheet)
    numeric = [columns["time"], *series, *([columns["value"]] if "value" in columns else [])]
    distinct = {str(c): list({row[c] for _, row in body if c < len(row) and isinstance(row[c], str)}) for c in numeric}
    marks = column_decimal_marks(sheet, distinct)
    moments: list[Moment] = []
    problems: list[str] = []
    dated: bool | None = None
    for number, row in body:
        if len(problems) > _MOST_PROBLEMS:
            break
        if ragged := sheet.ragged_fault(number, row, len(header)):
            problems.append(ragged)
            continue
        cells, column = [*row, *[None] * (len(header) - len(row))], columns["time"]
        try:
            at_s, has_date = _time_s(cells[column], marks.get(str(column)))
            dated = has_date if dated is None else dated
            _check_time(at_s, moments, mixed=has_date != dated)
            changes = []
            for column, (kind, names) in series.items():
                if cells[column] is not None and cells[column] != "":
                    changes.append(Change(kind, names, _value(kind, cells[column], marks.get(str(column)))))
            own = {key: cells[columns[key]] if key in columns else None for key in ("event", "id", "value")}
            if any(map(text_of, own.values())) or not series:
                column = columns["event"]
                kind = reader.kind(text_of(own["event"]))
                column = columns.get("id", column)
                names = reader.names(kind, text_of(own["id"]))
                column = columns.get("value", column)
                changes.append(reader.change(kind, names, own["value"], marks.get(str(column))))
        except ValueError as error:
            problems.append(
                f"cell {cell_name(number, column)} (row {number + 1}, {text_of(header[column])[:40]}): {error}"
            )
            continue
        if moments and moments[-1].at_s == at_s:
            moments[-1].changes.extend(changes)
        else:
            moments.append(Moment(at_s, changes))
    if problems or not moments:
        raise InputError(path, problems or "has no rows below its header")
    for text in sheet.notes:
        note(f"note: {text}")
    if reader.unused:
        note(f"note: These columns of {path.name} were not used: {', '.join(reader.unused)}.")
    return [Moment(moment.at_s - moments[0].at_s, moment.changes) for moment in moments]


class _Reader:
    """Turns the words of a table into the study's names. Its methods raise ValueError."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self.unused: list[str] = []
        self._backups = {name: row.backup for name, row in study.table.items()}
        self.names: Callable[[Kind, str], tuple[str, ...]] = cache(self._names)
        self._ids = cache(self._ids_for)

    def columns(
        self, path: Path, header: Sequence[Cell], number: int
    ) -> tuple[dict[str, int], dict[int, tuple[Kind, tuple[str, ...]]]]:
        """Return the columns by name, and those that hold a series of values for one event and id."""
        columns: dict[str, int] = {}
        series: dict[int, tuple[Kind, tuple[str, ...]]] = {}
        problems = []
        for column, cell in enumerate(header):
            word, _, pattern = " ".join(text_of(cell).split()).partition(" ")
            try:
                if (key := _COLUMNS.key(cell)) is not None:
                    if columns.setdefault(key, column) != column:
                        raise ValueError(f"the column {key} appears twice")
                elif word.lower() in _RANGES:
                    series[column] = (kind := self.kind(word), self.names(kind, pattern))
                elif close := get_close_matches(folded(word), _HEADER_WORDS, n=1, cutoff=0.75):
                    raise ValueError(f"unknown column {text_of(cell)[:40]!r}; did you mean {close[0]!r}?")
                elif word:
                    self.unused.append(text_of(cell)[:40])
            except ValueError as error:
                problems.append(f"cell {cell_name(number, column)}: {error}")
        needs_event = not series or "id" in columns or "value" in columns
        if "time" not in columns or (needs_event and "event" not in columns):
            problems.append("needs a header row with the columns time, event, id and value; see docs/replay.md")
        if problems:
            raise InputError(path, problems)
        return columns, series

    def kind(self, word: str) -> Kind:
        kind = next((kind for kind in KINDS if folded(kind) == folded(word)), None)
        if kind is None:
            raise ValueError(
                f"{word[:40]!r} is not among {', '.join(KINDS)}{suggestion(word, KINDS)}" if word else "is empty"
            )
        if kind in (_NETWORK_ONLY if self._study.network is None else _TABLE_ONLY):
            raise ValueError(f"{kind} needs a {'network' if self._study.network is None else 'table'} study")
        return kind

    def change(self, kind: Kind, names: tuple[str, ...], value: Cell, decimal_mark: str | None) -> Change:
        if kind == "backup":
            backup = above = self.names(kind, text_of(value))[0] if text_of(value) else None
            while above is not None:
                if above == names[0]:
                    raise ValueError(f"{backup} lies below {names[0]}, so the backups would form a loop")
                above = self._backups[above]
            self._backups[names[0]] = backup
            return Change(kind, names, backup=backup)
        if kind not in _SWITCHING:
            return Change(kind, names, _value(kind, value, decimal_mark))
        if text_of(value):
            raise ValueError(f"{kind} takes no value")
        return Change(kind, names)

    def _ids_for(self, kind: Kind) -> tuple[str, Mapping[str, object]]:
        """Return the word for what an event of this kind acts on, and the study's elements of that sort by id."""
        if (network := self._study.network) is None:
            return "relay", self._study.by_id
        if kind in _SWITCHING:
            return "switch", network.normal_positions
        if kind == "generate":
            return "generator", {part.id: part for part in network.generators}
        return "load", {part.id: part for part in network.loads}

    def _names(self, kind: Kind, pattern: str) -> tuple[str, ...]:
        (what, known), single = self._ids(kind), kind in (*_SWITCHING, "backup")
        if not pattern and (single or kind == "load"):
            raise ValueError(f"{kind} needs the id of a {what}")
        pattern = str(as_name(pattern or "*"))
        if pattern in known:
            return (pattern,)
        if not single and pattern.count("*") <= 8 and (names := tuple(x for x in known if fnmatchcase(x, pattern))):
            return names
        raise ValueError(f"the study has no {what} {pattern!r}{suggestion(pattern, known)}")


def _number(cell: Cell, decimal_mark: str | None) -> float:
    if isinstance(cell, str) and cell.strip():
        return _parsed(text_of(cell), decimal_mark)
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        raise ValueError(f"holds {cell}, which is no number" if text_of(cell) else "is empty")
    return float(cell)


_parsed = lru_cache(maxsize=65_536)(parse_number)


def _value(kind: Kind, cell: Cell, decimal_mark: str | None) -> float:
    value, (lowest, highest) = _number(cell, decimal_mark), _RANGES[kind]
    if not lowest <= value <= highest:
        raise ValueError(f"{value:g} is outside {lowest:g} to {highest:g}, the range of {kind}")
    return value


def _time_s(cell: Cell, decimal_mark: str | None) -> tuple[float, bool]:
    """Return a time in seconds, and whether it comes from a date. A date without a zone is taken as UTC."""
    if isinstance(cell, timedelta):
        return cell.total_seconds(), False
    text = cell.isoformat() if isinstance(cell, datetime | time) else text_of(cell)
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", ".")), False
    if re.match(r"\d\d?[/-]\d\d?[/-]\d", text):
        raise ValueError(f"{text[:40]!r} may have its day or its month first; write it as 2026-12-21 08:00")
    iso = _DOTTED_DATE.sub(lambda date: f"{date[3]}-{int(date[2]):02}-{int(date[1]):02}", text)
    if not re.match(r"\d{4}[/-]\d\d[/-]", iso):
        return _number(cell, decimal_mark), False
    try:
        moment = datetime.fromisoformat(re.sub(r"\s+(?=\d:)", " 0", iso.replace("/", "-")).upper())
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a date and time such as 2026-12-21 08:00") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), True


def _check_time(at_s: float, earlier: Sequence[Moment], *, mixed: bool) -> None:
    if mixed:
        raise ValueError("some rows have a date and some have none")
    if not math.isfinite(at_s) or (earlier and at_s - earlier[0].at_s > MAX_SPAN_S):
        raise ValueError("is more than the limit of ten years after the first row")
    if earlier and at_s < earlier[-1].at_s:
        raise ValueError("is before the row above. Sort the rows, and give dates, with a zone where clocks change")
