"""Puts a relay's CT together from all the columns that say something of it."""

from collections.abc import Sequence
from functools import partial

from recoord.formats.tables import cells
from recoord.formats.tables.cells import Ct
from recoord.formats.tables.schedules.schedule import Column
from recoord.formats.tables.sheets import Cell
from recoord.formats.tables.values.column_reader import ColumnReader


def stated_cts(reader: ColumnReader, key: str, *, quietly: bool = False) -> list[Ct | None]:
    """Return what each row states of its CT. With `quietly`, what is unreadable or contradicted is just left out."""
    columns = reader.schedule.columns_of(key, *(["ct_secondary_a"] if key == "ct_a" else []))
    found: list[Ct | None] = [None] * reader.size
    for column in columns:
        newcomer = columns[0].released and not column.released
        for index, ct in enumerate(reader.each(column, partial(_ct, reader, column), quietly=quietly or newcomer)):
            if ct is None or (so_far := found[index]) is None:
                found[index] = found[index] or ct
            elif (both := combined(so_far, ct)) is not None:
                found[index] = both
            elif quietly or (newcomer and column.key == "ct_secondary_a" and so_far.primary_a):
                found[index] = so_far._replace(secondary_a=None)
            elif not reader.contradict(columns[0], column, index):
                break
    return found


def _ct(reader: ColumnReader, column: Column, _index: int, cell: Cell) -> Ct:
    if column.key == "ct_secondary_a":
        return Ct(None, cells.secondary_rating(cell))
    return cells.ct(cell, column.unit, reader.decimal_mark(column), of_ratios=column.needs_unit)


def settled_cts(reader: ColumnReader, key: str, known: Sequence[Ct | None] = ()) -> list[Ct | None]:
    """Return each row's CT with its primary rating, or None.

    A bare ratio is a fault, unless a secondary of 1 A or the `known` CT settles it.
    """
    found = stated_cts(reader, key)
    for index, ct in enumerate(found):
        other = known[index] if known else None
        if ct is None or ct.primary_a is not None:
            continue
        if ct.bare_ratio is not None and ct.secondary_a == 1:
            found[index] = Ct(ct.bare_ratio, 1.0)
            continue
        found[index] = other and combined(ct, other._replace(secondary_a=ct.secondary_a or other.secondary_a))
        if found[index] is None and (ratio := ct.bare_ratio) is not None:
            column = next(x for x in reader.schedule.columns[key] if x.needs_unit)
            quotient, rating = (reader.schedule.flag_for(column, f"{key} ({unit})") for unit in ("x5", "A"))
            reader.fault(
                column,
                index,
                f"a bare CT ratio of {ratio:g} is ambiguous: it may be {5 * ratio:g}/5, or a CT of {ratio:g} A. "
                f"Write both ratings, or give {quotient} for the first meaning or {rating} for the second",
            )
    return found


def combined(one: Ct, other: Ct) -> Ct | None:
    """Return all that two statements say of one CT, or None if they contradict each other."""
    if any(x is not None and y is not None and x != y for x, y in zip(one, other, strict=True)):
        return None
    both = Ct(*(y if x is None else x for x, y in zip(one, other, strict=True)))
    if both.primary_a is None or not both.bare_ratio or both.primary_a == both.bare_ratio:
        return both
    implied_a = both.primary_a / both.bare_ratio
    return Ct(both.primary_a, implied_a) if implied_a in (2, 5) and both.secondary_a in (None, implied_a) else None
