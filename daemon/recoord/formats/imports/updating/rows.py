"""Works on the rows of a network study as plain data, to tell where they are in the network and to change their ids."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any, TypeAlias, TypeVar

from recoord.formats.fields import as_name
from recoord.formats.imports.findings import Row
from recoord.formats.studies.network import NetworkTables

Data: TypeAlias = dict[str, Any]
"""This is the content of a study's file."""
Place: TypeAlias = frozenset[tuple[str, str]]
Renames: TypeAlias = dict[tuple[str, str], str]
"""This maps the kind and the id of a row to its other id."""

TABLES = tuple(NetworkTables.model_fields)
PLANT_TABLES = tuple(table for table in TABLES if table != "relays")

_Key = TypeVar("_Key", bound=Hashable)
_KINDS = {
    "buses": "bus",
    "lines": "line",
    "transformers": "transformer",
    "three_winding_transformers": "transformer",
    "switches": "switch",
}


def kind_of(table: str) -> str:
    """Return the word by which a key refers to a row of this table, such as `bus`. Ids are unique within a kind."""
    return _KINDS.get(table, table)


@cache
def linked_kind(key: str) -> str | None:
    """Return the kind of row that this key refers to, or None if it refers to none."""
    kind = "bus" if key in ("from", "to") else key.rpartition("_")[2]
    return kind if kind in _KINDS.values() else None


def links_of(row: Row) -> Iterator[tuple[str, str]]:
    """Yield the kind and the id of each row that this one refers to."""
    return ((kind, value) for key, value in row.items() if (kind := linked_kind(key)))


def place_of(row: Row) -> Place:
    """Return where a row is in the network. A line that is drawn the other way round is in the same place."""
    return frozenset(links_of(row))


def data_of(row: Row) -> str:
    """Return all of a row but its id and its place, in a form that can be looked up."""
    return repr(sorted((key, value) for key, value in row.items() if key != "id" and not linked_kind(key)))


def by_id(data: Data, table: str) -> dict[str, Row]:
    return {row["id"]: row for row in data.get(table, ())}


def ids_in(data: Data) -> set[tuple[str, str]]:
    return {(kind_of(table), row["id"]) for table in TABLES for row in data.get(table, ())}


def unambiguous(pairs: Iterable[tuple[_Key, str]]) -> dict[_Key, str]:
    """Return the pairs whose key appears only once."""
    every = list(pairs)
    counts = Counter(key for key, _ in every)
    return {key: name for key, name in every if counts[key] == 1}


def renamed_row(table: str, row: Row, renames: Mapping[tuple[str, str], str]) -> Row:
    kinds = ((key, kind_of(table) if key == "id" else linked_kind(key)) for key in row)
    return {key: renames.get((kind, row[key]), row[key]) if kind else row[key] for key, kind in kinds}


def renamed(data: Data, renames: Renames) -> Data:
    """Return the study with these ids changed, in their own rows and wherever another row refers to them."""
    if not renames:
        return data
    return data | {
        table: [renamed_row(table, row, renames) for row in data[table]] for table in TABLES if table in data
    }


def with_plain_ids(data: Data, problems: list[str]) -> Data:
    """Return the study with each id as the study's reader takes it, so that 7 and "7" are the same.

    Only what a merge relies on is checked here. The user may be halfway through mending what an update has named.
    """
    plain = dict(data)
    for table in (table for table in TABLES if table in data):
        if not isinstance(data[table], list) or not all(isinstance(row, dict) for row in data[table]):
            problems.append(f"{table}: should be a list of tables")
            continue
        plain[table] = [_plain_row(f"{table}[#{n + 1}]", row, problems) for n, row in enumerate(data[table])]
        if table == "relays":
            problems += [f"relays[{row['id']}].switch: is missing" for row in plain[table] if "switch" not in row]
    notes = data.get("assumptions", [])
    if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
        problems.append("assumptions: should be a list of texts")
    return plain


def _plain_row(place: str, row: Row, problems: list[str]) -> Row:
    plain = dict(row)
    for key in {"id", *filter(linked_kind, row)}:
        try:
            plain[key] = as_name(row.get(key))
        except ValueError as error:
            problems.append(f"{place}.{key}: {error}")
            plain[key] = ""
        if not isinstance(plain[key], str):
            problems.append(f"{place}.{key}: {'should be a name in quotes' if key in row else 'is missing'}")
    return plain


def repeated_ids(data: Data) -> list[str]:
    counts = Counter((table, row["id"]) for table in TABLES for row in data.get(table, ()))
    return [f"{table}[{name}]" for (table, name), count in counts.items() if count > 1]
