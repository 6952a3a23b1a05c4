"""Finds the rows that the user has given another id, such as a switch that now has its SCADA tag."""

from collections.abc import Callable, Iterable

from recoord.formats.imports.findings import Row
from recoord.formats.imports.updating.rows import (
    PLANT_TABLES,
    Data,
    Renames,
    by_id,
    kind_of,
    linked_kind,
    place_of,
    renamed,
    renamed_row,
    unambiguous,
)


def users_renames(imported: Data, study: Data, may_be_users: Callable[[str, Row], bool] = lambda *_: True) -> Renames:
    """Return the ids that the user has changed.

    A row was renamed if the study lacks its id, and has one row with an unknown id in the very same place.
    """
    renames = _renamed_buses(imported, study, may_be_users)
    for table in (table for table in PLANT_TABLES if table != "buses"):  # Branches come before their switches.
        before, after = by_id(imported, table), by_id(study, table)
        missing = (renamed_row(table, row, renames) for name, row in before.items() if name not in after)
        unknown = (row for name, row in after.items() if name not in before and may_be_users(table, row))
        renames |= in_the_same_place(table, missing, unknown)
    return renames


def with_imported_ids(imported: Data, study: Data, may_be_users: Callable[[str, Row], bool] = lambda *_: True) -> Data:
    """Return the study with the import's own ids in place of those that the user has chosen."""
    renames = users_renames(imported, study, may_be_users)
    return renamed(study, {(kind, own): name for (kind, name), own in renames.items()})


def in_the_same_place(table: str, rows: Iterable[Row], others: Iterable[Row]) -> Renames:
    """Pair each of the rows with the one of the others that is in its place, where neither has a rival there."""
    one, other = (unambiguous((place_of(row), row["id"]) for row in side) for side in (rows, others))
    return {(kind_of(table), name): other[place] for place, name in one.items() if place in other}


def _renamed_buses(imported: Data, study: Data, may_be_users: Callable[[str, Row], bool]) -> Renames:
    """Return the buses that were renamed.

    A bus has no place of its own. It is known by the rows that referred to it, and now all refer to another.
    """
    before, after = by_id(imported, "buses"), by_id(study, "buses")
    missing = before.keys() - after.keys()
    unknown = {name for name, row in after.items() if name not in before and may_be_users("buses", row)}
    moves: set[tuple[str, str]] = set()
    for table in PLANT_TABLES if missing and unknown else ():
        edited = by_id(study, table)
        for row in imported.get(table, ()):
            own = edited.get(row["id"], {})
            ends = ((row[key], own[key]) for key in row if key in own and linked_kind(key) == "bus")
            moves.update((old, other) for old, other in ends if old in missing and other in unknown)
    forward, back = unambiguous(moves), unambiguous((other, old) for old, other in moves)
    return {("bus", old): other for old, other in forward.items() if other in back}
