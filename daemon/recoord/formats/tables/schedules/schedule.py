"""Describes a relay schedule once its columns and rows have been understood. docs/schedules.md explains schedules."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from recoord.formats.tables.cells import NOTHING
from recoord.formats.tables.headers.column_map import flag_for, plain
from recoord.formats.tables.headers.header_words import KINDS, Rank
from recoord.formats.tables.sheets import Cell, Sheet, cell_name, text_of

PLAIN_UNITS = ("", "A", "primary A", "s", "A2s")


class Row(NamedTuple):
    """One row of a sheet, with its cells."""

    number: int
    """The rows of the sheet are counted from 0."""
    cells: list[Cell]

    def cell(self, place: int) -> Cell:
        return self.cells[place] if place < len(self.cells) else None


class Column(NamedTuple):
    """A column whose header has been understood: where it is, which key it holds, and in which unit."""

    place: int
    label: str
    key: str
    unit: str
    rank: Rank
    needs_unit: bool
    released: bool
    """This is set if the first release read the table, and this column of it."""
    vouched: bool
    """This is set if the user has stated its unit, which is then not doubted."""
    headed_as: str = ""
    """This is the key that its header has, where the element of a row turns that into another."""

    @property
    def reading(self) -> str:
        if KINDS[self.key] == "pickup" and self.unit in PLAIN_UNITS:
            return f"{self.key} (primary A)"
        return self.key if self.unit in PLAIN_UNITS else f"{self.key} ({self.unit})"

    @property
    def is_plain(self) -> bool:
        """Say whether its header is one of recoord's keys, so that there is nothing to explain."""
        return (self.label.lower() == self.key and self.unit in PLAIN_UNITS) or self.label == "pickup_ct"


@dataclass
class Schedule:
    """A table with a row for each relay and a key for each column, whose values are yet to be read."""

    path: Path
    sheet: Sheet
    columns: dict[str, list[Column]] = field(default_factory=dict)
    """Each key has the column that counts, and after it any others that state the same thing."""
    unused: dict[int, str] = field(default_factory=dict)
    body: list[Row] = field(default_factory=list)
    """There is one row for each relay."""
    sources: dict[tuple[int, str], dict[int, Row]] = field(default_factory=dict)
    """Where relays have several rows, this gives for a column's place and key the row with each relay's cell."""
    width: int = 0
    released: bool = False
    """This is set if the first release read this table."""
    notes: list[str] = field(default_factory=list)

    def cells(self, column: Column) -> list[Cell]:
        if not self.sources:
            return [row.cell(column.place) for row in self.body]
        return [self.cell(column, index) for index in range(len(self.body))]

    def cell(self, column: Column, index: int) -> Cell:
        return self.row_of(column, index).cell(column.place)

    def row_of(self, column: Column, index: int) -> Row:
        """Return the row that has a relay's cell of this column."""
        if not self.sources:
            return self.body[index]
        return self.sources[column.place, column.key].get(index) or Row(self.body[index].number, [])

    def columns_of(self, *keys: str) -> list[Column]:
        """Return the columns that hold these keys, in a list of their own."""
        return [column for key in keys for column in self.columns.get(key, ())]

    def filled(self, row: Row, *keys: str) -> list[str]:
        """Return the texts that a row has in the columns of these keys, without those that stand for nothing."""
        return [text for x in self.columns_of(*keys) if (text := text_of(row.cell(x.place))).lower() not in NOTHING]

    def flag_for(self, column: Column, key: str) -> str:
        """Return the flag that gives this column, and no other, a key."""
        if column.headed_as:
            key = key.replace(column.key, column.headed_as)
        alike = {x.place for x in self.columns_of(*self.columns) if plain(x.label) == plain(column.label)}
        return flag_for(f"column {cell_name(0, column.place)[:-1]}" if len(alike) > 1 else column.label, key)

    def place(self, column: Column, index: int) -> str:
        """Describe where a relay's cell of this column is, for a message."""
        number = self.row_of(column, index).number
        return f"cell {cell_name(number, column.place)} (row {number + 1}, {column.key})"

    def pass_over(self, *columns: Column) -> None:
        """Stop using these columns. Each is then listed as unused, unless it also holds another key."""
        for column in columns:
            self.columns[column.key].remove(column)
            if not self.columns[column.key]:
                del self.columns[column.key]
            if all(other.place != column.place for other in self.columns_of(*self.columns)):
                self.unused[column.place] = column.label

    def readings(self) -> list[str]:
        """Return notes on how the columns were understood, and on those that were not used."""
        columns = sorted(self.columns_of(*self.columns))
        read = "; ".join(f"{column.label!r} as {column.reading}" for column in columns)
        unused = ", ".join(label[:40] for _, label in sorted(self.unused.items()))
        notes = [f"In {self.path.name}, read {read}."] if not all(x.is_plain for x in columns) else []
        return notes + ([f"These columns of {self.path.name} were not used: {unused}."] if unused else [])
