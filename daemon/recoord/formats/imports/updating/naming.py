"""Moves a study from index ids to the file's own names."""

from dataclasses import replace
from pathlib import Path

from recoord.formats.errors import InputError
from recoord.formats.imports.updating.exports import Export, Flags, read_export
from recoord.formats.imports.updating.rows import PLANT_TABLES, Data, Renames, kind_of, renamed


def names_of_index_ids(path: Path, by_index: Export) -> Renames:
    """Return the name for each index id of an export.

    An import writes the same rows in the same order with either kind of id, which is checked here.
    """
    by_name = read_export("pandapower", path, replace(by_index.flags, ids="name")).data
    renames = {
        (kind_of(table), row["id"]): other["id"]
        for table in PLANT_TABLES
        for row, other in zip(by_index.data.get(table, ()), by_name.get(table, ()), strict=False)
    }
    result = renamed(by_index.data, renames)
    if unequal := [table for table in PLANT_TABLES if result.get(table) != by_name.get(table)]:
        raise InputError(
            path, f"{unequal[0]}: its names cannot be paired with its indices; import it into a new folder"
        )
    return renames


def with_names(data: Data, renames: Renames) -> Data:
    """Return the study with these names. A relay with its switch's id follows it, and any other keeps its id."""
    alike = (relay["id"] for relay in data.get("relays", ()) if relay["id"] == relay["switch"])
    return renamed(data, renames | {("relays", name): renames.get(("switch", name), name) for name in alike})


def flags_with_names(flags: Flags, renames: Renames) -> Flags:
    if flags.relays is None:
        return flags
    switches = ((word, f"sw{word.removeprefix('sw')}") for word in flags.relays)
    return replace(flags, relays=tuple(renames.get(("switch", switch), word) for word, switch in switches))
