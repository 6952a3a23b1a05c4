"""Makes ids from the file's own names, which stay the same from one export to the next while its indices shift.

An element takes the first of these that no other element of its kind has: its name, its mRID, and its name together
with where it is connected. Elements that are out of service count too, so that putting one back renames no other.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

from recoord.formats.imports.findings import Findings
from recoord.formats.imports.ids import as_id, numbered
from recoord.formats.imports.pandapower.branches import SWITCHED
from recoord.formats.imports.pandapower.element import Element, Key, index_id
from recoord.formats.imports.pandapower.file import NetworkFile
from recoord.protection.names import listed

OWN_TABLES = {
    "buses": ("bus",),
    "lines": ("line", "impedance"),
    "transformers": ("trafo", "trafo3w"),
    "sources": ("ext_grid",),
    "loads": ("load", "asymmetric_load", "motor"),
    "generators": ("gen", "sgen", "asymmetric_sgen", "storage"),
    "shunts": ("shunt",),
    "switches": ("switch",),
}
"""The ids of the pandapower tables of one kind must all differ. Each kind refers only to kinds before it."""

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")


def ids_from_names(file: NetworkFile, findings: Findings) -> dict[Key, str]:
    """Return the id of each element, and note in `findings` those that did not get their own name."""
    kinds = {kind: [row for table in own for row in file.table(table)] for kind, own in OWN_TABLES.items()}
    ids: dict[Key, str] = {}
    for rows in kinds.values():
        _assign(rows, ids, _name)
        by_mrid = _assign(rows, ids, lambda row: as_id(row.values.get("origin_id")))
        _note(findings, "An element whose name is missing or repeats goes by its mRID", by_mrid, ids)
        changed = [row for row in rows if ids.get(row.key) == _name(row) and set(str(row.values["name"])) & set("/+#")]
        _note(findings, "In an id, _ stands for each / + or # of the name, which MQTT topics cannot have", changed, ids)
    by_index: set[Key] = set()
    landmarks = _landmarks([row for rows in kinds.values() for row in rows], ids)

    def by_place(row: Element) -> str:
        """Return an id from the row's connections, or an empty text if those are known only by an index."""
        if row.table == "bus":
            place = landmarks.get(row.number, "")
        else:
            keys = _connections(row)
            is_known = all(key in ids and key not in by_index for key in keys)
            place = "-".join(ids[key] for key in keys) if is_known else ""
        return as_id(f"{_name(row) or index_id(row.table)}-{place}") if place else ""

    for rows in kinds.values():
        text = "An element with no name or mRID of its own is named after where it is connected"
        _note(findings, text, _assign(rows, ids, by_place), ids)
        by_index.update(row.key for row in rows if row.key not in ids and not by_place(row))
        text = "Only their order in the file tells these apart, so name them before their ids are relied on"
        _note(findings, text, _assign_in_order(rows, ids, lambda row: by_place(row) or row.id), ids)
    return ids


def _name(row: Element) -> str:
    return as_id(row.values.get("name"))


def _assign(rows: Sequence[Element], ids: dict[Key, str], propose: Callable[[Element], str]) -> list[Element]:
    """Give each row without an id the one proposed for it, unless another has or wants it. Return those rows."""
    proposals = [(row, propose(row)) for row in rows if row.key not in ids]
    claims = Counter([*(name for _, name in proposals), *(ids[row.key] for row in rows if row.key in ids)])
    granted = [(row, name) for row, name in proposals if name and claims[name] == 1]
    ids.update((row.key, name) for row, name in granted)
    return [row for row, _ in granted]


def _assign_in_order(rows: Sequence[Element], ids: dict[Key, str], propose: Callable[[Element], str]) -> list[Element]:
    """Give each row without an id the one proposed for it, with a number if that is taken. Return those rows."""
    taken = {ids[row.key] for row in rows if row.key in ids}
    left = [row for row in rows if row.key not in ids]
    series: dict[str, Iterator[str]] = {}
    for row in left:
        names = series.setdefault(proposal := propose(row), numbered(proposal))
        ids[row.key] = next(name for name in names if name not in taken)
        taken.add(ids[row.key])
    return left


def _connections(row: Element) -> list[Key]:
    """Return the buses of an element, and for a switch also the element that it is on."""
    found = [("bus", row.ref(column)) for column in _BUS_COLUMNS if row.get(column) is not None]
    if row.table == "switch" and (switched := SWITCHED.get(str(row.values.get("et")))):
        found.append((switched[0], row.ref("element")))
    return found


def _landmarks(rows: Sequence[Element], ids: Mapping[Key, str]) -> dict[int, str]:
    """Return for each bus the named element on it that is first by the alphabet, with the end at which the bus is."""
    found: dict[int, list[str]] = {}
    for row in rows:
        is_coupler = row.table == "switch" and row.values.get("et") == "b"
        for column in (*_BUS_COLUMNS, *["element"] * is_coupler):
            if row.key in ids and row.get(column) is not None:
                end = {"bus": "", "element": "-to"}.get(column, f"-{column.removesuffix('_bus')}")
                found.setdefault(row.ref(column), []).append(ids[row.key] + end)
    return {bus: min(names) for bus, names in found.items()}


def _note(findings: Findings, text: str, rows: Sequence[Element], ids: Mapping[Key, str]) -> None:
    findings.assume(f"{text}: {listed((f'{row.table} {ids[row.key]}' for row in rows), 3)}", len(rows))
