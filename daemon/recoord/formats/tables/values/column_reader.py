"""Reads the columns of a schedule, and compares those that state one thing twice."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import cache, partial
from typing import NamedTuple, TypeVar

from recoord.formats.curve_names import SeveralFamiliesError, family_named
from recoord.formats.reading import check_guess
from recoord.formats.tables import cells
from recoord.formats.tables.cells import NOTHING, OFF, Ct
from recoord.formats.tables.columns import column_decimal_marks, folded
from recoord.formats.tables.headers.column_map import flag_for, refusal
from recoord.formats.tables.headers.header_words import KINDS, Rank
from recoord.formats.tables.schedules.schedule import Column, Schedule
from recoord.formats.tables.sheets import Cell, cell_name, text_of
from recoord.formats.tables.units import OF_THE_CT, SCALES
from recoord.protection.curves import CURVES, FAMILIES

_Value = TypeVar("_Value")
_NO_BACKUP = {"source", "grid", "utility", "supply"}
_MAY_BE_OFF = re.compile("high_set|earth_(pickup|tds|curve)")
_MOST = {"kA": 500.0, "xIn": 100.0, "secondary A": 500.0}
"""Above these a number is surely in another unit than its column says."""
_MOST_CURVES_SHOWN = 20
_UNITS_THAT_MAY_BE_MEANT = {"": ("xIn", "secondary A", "% of In", "primary A"), "A": ("secondary A", "primary A")}
"""For each unclear unit in the header of a column of pickups, these are the units that it may stand for."""


class Number(NamedTuple):
    """A number from a cell, with its column and the `scale` by which the typed figure was multiplied."""

    value: float
    """The value is in primary amperes or in seconds, whatever unit was typed."""
    unit: str
    """This is the unit in which the number was typed."""
    column: Column
    scale: float = 1.0


class ColumnReader:
    """Reads a schedule column by column, with a value or None for every row, and gathers faults for `finish`."""

    def __init__(self, schedule: Schedule, keys: Collection[str]) -> None:
        self.schedule = schedule
        self.size = len(schedule.body)
        faults = (schedule.sheet.ragged_fault(*row, schedule.width) for row in schedule.body)
        self._problems = [(index, 0, fault) for index, fault in enumerate(faults) if fault]
        self._ragged = {index for index, _, _ in self._problems}
        """The cells of these rows have slipped, so nothing else is said of them."""
        self._faulty: set[tuple[int, str]] = set()
        self._marks = _decimal_marks(schedule, [key for key in keys if KINDS[key] not in ("text", "curve")])
        self._names = {text_of(cell) for cell in schedule.cells(schedule.columns["id"][0])} - {""}
        self._curves_read: dict[str, str] = {}
        self.ids = [name or "" for name in self.required("id", self.texts("id"))]

    def fault(self, column: Column, index: int, cause: object) -> None:
        if index not in self._ragged:
            self._faulty.add((index, column.key))
            self._problems.append((index, column.place, f"{self.schedule.place(column, index)}: {cause}"))

    def is_faulty(self, index: int, key: str) -> bool:
        return (index, key) in self._faulty

    def finish(self) -> list[str]:
        """Raise `InputError` with every fault, or return the notes on how the table was read."""
        schedule = self.schedule
        if problems := [text for *_, text in sorted(self._problems)]:
            raise refusal(schedule.path, problems)
        guess = check_guess(schedule.path, sorted(self._names)) if schedule.sheet.guessed_encoding else []
        return [*schedule.readings(), *self._curve_notes(), *guess, *schedule.notes]

    def _curve_notes(self) -> list[str]:
        read = [f"{text[:40]!r} as {name}" for text, name in self._curves_read.items()][:_MOST_CURVES_SHOWN]
        notes = [f"In {self.schedule.path.name}, read the curves {'; '.join(read)}."] if read else []
        if any("ansi" in text.lower() and "ieee" in name for text, name in self._curves_read.items()):
            notes.append(
                "ANSI curves were read as those of IEEE C37.112. Some makers give that name to other formulas, so "
                "compare one trip time with the relay's manual."
            )
        return notes

    def decimal_mark(self, column: Column) -> str | None:
        return self._marks.get(_mark_key(column))

    def each(
        self, column: Column, parse: Callable[[int, Cell], _Value | None], *, quietly: bool = False
    ) -> list[_Value | None]:
        """Parse each cell of a column. With `quietly`, a cell that cannot be read counts as empty and is no fault."""
        values: list[_Value | None] = []
        for index, cell in enumerate(self.schedule.cells(column)):
            try:
                values.append(None if text_of(cell).lower() in NOTHING else parse(index, cell))
            except ValueError as error:
                values.append(None)
                if not quietly:
                    self.fault(column, index, error)
        return values

    def required(self, key: str, values: list[_Value | None]) -> list[_Value | None]:
        """Record a fault for each None among the values, and return them as they are."""
        column = self.schedule.columns[key][0]
        empty = "is empty" + (
            "" if self.schedule.sheet.delimiter else ", or a formula that was saved without its value"
        )
        for index in (index for index, value in enumerate(values) if value is None and not self.is_faulty(index, key)):
            text = text_of(self.schedule.cell(column, index))
            self.fault(column, index, f"{text!r} is no value" if text else empty)
        return values

    def texts(self, key: str) -> list[str | None]:
        """Return the texts of a column. A relay may really be called `NA`, and the backup `Source` means none."""
        if key not in self.schedule.columns:
            return [None] * self.size
        column = self.schedule.columns[key][0]
        texts = self.each(column, lambda _, cell: cells.typed_text(cell), quietly=key in ("relay_type", "curve_family"))
        if key not in ("id", "backup"):
            return texts
        typed = map(text_of, self.schedule.cells(column))
        texts = [own if own in self._names else text for text, own in zip(texts, typed, strict=True)]
        # `Grid` beside a relay `Grid 1` may be a slip, and to drop that link would leave the pair unchecked.
        supplies = {word for word in _NO_BACKUP if not any(word in name.lower() for name in self._names)}
        return [None if text is not None and text.lower() in supplies else text for text in texts]

    def is_newcomer(self, column: Column) -> bool:
        """Say whether the first release read this key without this column. Then a bad cell is no reason to stop."""
        return self.schedule.columns[column.key][0].released and not column.released

    def _merged(
        self, key: str, read: Callable[[Column], list[_Value | None]], agree: Callable[[int, _Value, _Value], bool]
    ) -> list[_Value | None]:
        """Merge the columns that hold one key. A row may have its value in any of them, and all must agree."""
        if key not in self.schedule.columns:
            return [None] * self.size
        first, *rivals = self.schedule.columns[key]
        values, sources = read(first), [first] * self.size
        for rival in rivals:
            for index, (value, other) in enumerate(zip(values, read(rival), strict=True)):
                if value is None and not self.is_newcomer(rival):
                    values[index], sources[index] = other, rival
                if value is None or other is None or agree(index, value, other):
                    continue
                if not self.contradict(sources[index], rival, index, _worth(other)):
                    break
        return values

    def contradict(self, first: Column, rival: Column, index: int, worth: str = "") -> bool:
        """Record that two columns differ in a row, and return True.

        A rival that is a newcomer and may well hold something else is set aside instead, and False is returned.
        """
        schedule = self.schedule
        one, two = (
            f"{x.label!r} is {text_of(schedule.cell(x, index))[:40]} in "
            + cell_name(schedule.row_of(x, index).number, x.place)
            for x in (first, rival)
        )
        without_unit = not rival.unit and KINDS[rival.key] not in ("dial", "curve")
        if self.is_newcomer(rival) and (rival.rank == Rank.LOOSE or without_unit):
            schedule.pass_over(rival)
            schedule.notes.append(
                f"Two columns of {schedule.path.name} differ: {one}, but {two}{worth}. {first.label!r} was used; "
                f"to use the other, give {flag_for(rival.label, rival.key)}."
            )
            return False
        cure = f"Mend one, or set one aside as in {schedule.flag_for(rival, 'ignore')}"
        name = self.ids[index][:64]
        self.fault(first, index, f"two columns contradict each other for {name}: {one}, but {two}{worth}. {cure}")
        return True

    def numbers(self, key: str, cts: Sequence[Ct | None] = ()) -> list[Number | None]:
        """Return the numbers under a key. Pickups need the `cts`, and one that is allowed to be off is then 0."""
        if KINDS[key] == "pickup" and len(self.schedule.columns.get(key, ())) > 1:
            self._infer_units(key, cts)
        return self._merged(key, lambda x: self._numbers_in(x, cts, quietly=self.is_newcomer(x)), self._agree)

    def _numbers_in(self, column: Column, cts: Sequence[Ct | None], *, quietly: bool = True) -> list[Number | None]:
        return self.each(column, partial(self._number, column, cts), quietly=quietly)

    def _agree(self, index: int, one: Number, other: Number) -> bool:
        """Say whether two numbers agree. Currents do so if the coarser may have been rounded from the finer."""
        slack = max(cells.rounding(self.schedule.cell(x.column, index), x.unit) * x.scale for x in (one, other))
        slack = slack if KINDS[one.column.key] in ("current", "pickup") else 0.0
        return one.value == other.value or abs(one.value - other.value) <= slack * 1.000001

    def _infer_units(self, key: str, cts: Sequence[Ct | None]) -> None:
        """Give a column such as `Plug setting` the unit in which it agrees with the column of pickups beside it.

        One unit holds for the whole column, so a row that agrees only in another is still a contradiction.
        """
        columns = self.schedule.columns[key]

        def is_open(column: Column) -> bool:
            return column.unit in _UNITS_THAT_MAY_BE_MEANT and not column.vouched

        known = min(columns, key=lambda column: (is_open(column) and column.needs_unit, is_open(column)))
        if is_open(known) and known.needs_unit:
            return
        values = self._numbers_in(known, cts)
        for position, column in enumerate(columns):
            if column == known or not is_open(column) or column.released:
                continue
            units = [*([] if column.needs_unit else [column.unit]), *_UNITS_THAT_MAY_BE_MEANT[column.unit]]
            readings = {unit: self._numbers_in(column._replace(unit=unit), cts) for unit in units}
            agreeing = {
                unit: sum(
                    bool(x and y and x.value and self._agree(n, x, y))
                    for n, (x, y) in enumerate(zip(values, own, strict=True))
                )
                for unit, own in readings.items()
            }
            best, *as_good = [unit for unit in units if agreeing[unit] == max(agreeing.values())]
            # A row that has only this column takes its value from the unit, which must then be beyond doubt.
            alone = [n for n, own in enumerate(readings[best]) if own and values[n] is None]
            differs = any(_value(readings[unit][n]) != _value(readings[best][n]) for unit in as_good for n in alone)
            if agreeing[best] and not differs:
                columns[position] = column._replace(unit=best)
            elif column.needs_unit and not agreeing[best]:
                # They agree in no unit. With any in which they can be compared, each row is refused for that.
                comparable = (unit for unit in units if any(map(all, zip(values, readings[unit], strict=True))))
                columns[position] = column._replace(unit=next(comparable, column.unit))

    def _number(self, column: Column, cts: Sequence[Ct | None], index: int, cell: Cell) -> Number | None:
        kind = KINDS[column.key]
        if kind != "current" and _MAY_BE_OFF.search(column.key):
            if text_of(cell).lower() in OFF:
                return Number(0.0, "off", column) if kind == "pickup" else None
            if kind == "time" and folded(cell) in ("inst", "instant", "instantaneous"):
                return Number(0.0, "s", column)
        value, unit = cells.quantity(cell, kind, column.unit, self.decimal_mark(column))
        if column.needs_unit and unit in ("", "A") and value:
            flags = " or ".join(self.schedule.flag_for(column, f"{column.key} ({x})") for x in ("secondary A", "xIn"))
            raise ValueError(f"a plug setting of {value:g} has several meanings; state its unit, as in {flags}")
        if value > _MOST.get(unit, value):
            raise ValueError(f"{value:g} {unit} is beyond belief; is the number in another unit?")
        if unit not in SCALES and not (unit in OF_THE_CT and value):
            return Number(value, unit, column)
        scale = SCALES.get(unit) or cells.amperes_in(unit, cts[index])
        return Number(float(f"{value * scale:.12g}"), unit, column, scale)  # So that 0.95 kA is exactly 950 A.

    def curves(self, key: str, named: Callable[[str, str | None], tuple[str, ...]]) -> list[tuple[str, ...] | None]:
        """Return each row's curves. `named` finds them from a text and the family that its header or row gives."""
        families = self.texts("curve_family")

        @cache
        def curves_in(column: Column, text: str, stated: str | None) -> tuple[str, ...]:
            family = family_named(stated) if stated else column.unit or None
            if stated and family is None and not text.lower().startswith(tuple(FAMILIES)):
                raise ValueError(f"there is no family of curves {stated[:40]!r}; there are IEC, IEEE, IAC and US")
            try:
                found = named(text, family)
            except SeveralFamiliesError as error:
                flag = self.schedule.flag_for(column, f"{column.key} (IEC)")
                raise ValueError(f"{error}, or for the whole column as in {flag}") from None
            if not _is_own_name(text):
                self._curves_read[f"{stated} {text}" if stated else text] = " ".join(found)
            return found

        def read(column: Column) -> list[tuple[str, ...] | None]:
            def parse(index: int, cell: Cell) -> tuple[str, ...] | None:
                text = cells.typed_text(cell)
                is_off = key == "earth_curve" and text.lower() in OFF
                return None if is_off else curves_in(column, text, families[index])

            return self.each(column, parse, quietly=self.is_newcomer(column))

        return self._merged(key, read, lambda _, one, other: one == other)


def _value(number: Number | None) -> float | None:
    return None if number is None else number.value


def _worth(value: object) -> str:
    return f", which makes {value.value:g} A" if isinstance(value, Number) and value.unit in OF_THE_CT else ""


def _is_own_name(text: str) -> bool:
    """Say whether a cell has only recoord's own names of curves and families."""
    return all(name in CURVES or name in FAMILIES for name in re.split(r"[\s,;|]+", text.lower()))


def _mark_key(column: Column) -> str:
    """Return a column's name for `column_decimal_marks`, which knows fault currents by the start of their keys."""
    return f"{column.key} {column.place}"


def _decimal_marks(schedule: Schedule, keys: Sequence[str]) -> dict[str, str]:
    """Return each column's decimal mark. Those that the first release read go by what they show among themselves."""
    columns = schedule.columns_of(*keys)
    texts = {x: list({cell for cell in schedule.cells(x) if isinstance(cell, str)}) for x in columns}

    def marks_among(own: Sequence[Column]) -> dict[str, str]:
        return column_decimal_marks(schedule.sheet, {_mark_key(x): [*texts[x]] for x in own})

    released = [column for column in columns if column.released]
    return (marks_among(columns) if len(released) < len(columns) else {}) | marks_among(released)
