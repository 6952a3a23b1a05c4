"""Finds index ids that stand for other plant than in the last export.

pandapower's indices are only places in its tables. If they shift, `sw12` is another switch, which would inherit the CT
and the groups of the old one. Real work moves plant too, so each sign here is one that such work seldom gives.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import NamedTuple

from recoord.formats.imports.findings import Row
from recoord.formats.imports.updating.exports import Export
from recoord.formats.imports.updating.renames import with_imported_ids
from recoord.formats.imports.updating.rows import PLANT_TABLES, Data, by_id, data_of, links_of, place_of, unambiguous

_NEVER_NAMED_OUTSIDE = ("loads", "shunts")
"""No telemetry and no other row refers to these, so their ids matter only where the user has edited them."""
_BRANCHES = ("lines", "transformers", "three_winding_transformers")


class _Versions(NamedTuple):
    """The rows of one table by their ids, in the last import, in the user's study and in the new import."""

    last: dict[str, Row]
    study: dict[str, Row]
    new: dict[str, Row]


def shifted_ids(last: Data, last_names: Mapping[str, str], study: Data, export: Export) -> list[str]:
    """Return a line for each row whose id now seems to belong to other plant."""
    study = with_imported_ids(last, study)
    # A switch that the import makes up follows its line, which is checked by itself.
    made_up = {row["id"] for row in export.data.get("switches", ()) if export.is_named_for_its_branch(row)}
    guarded = {relay["switch"] for relay in study.get("relays", ())} - made_up
    found: dict[str, str] = {}
    for table in PLANT_TABLES:
        rows = _Versions(by_id(last, table), by_id(study, table), by_id(export.data, table))
        edited = {name for name, row in rows.last.items() if rows.study.get(name) != row}
        signs = [*_moved_names(rows, last_names, export.names)]
        signs += _moved_places(rows, edited | guarded if table == "switches" else edited, table in _BRANCHES)
        if table in (*_BRANCHES, "switches"):
            signs += _taken_over(rows, place_of, "place")
        if table in _BRANCHES and len(same_data := [*_taken_over(rows, data_of, "data")]) > 1:
            signs += same_data
        for name, sign in signs:
            if export.is_index_id(name) and (table not in _NEVER_NAMED_OUTSIDE or name in edited):
                found.setdefault(f"{table}[{name}]", sign)
    return [f"{row}: {sign}" for row, sign in found.items()]


def _moved_names(
    rows: _Versions, last_names: Mapping[str, str], new_names: Mapping[str, str]
) -> Iterator[tuple[str, str]]:
    # Rows from several of pandapower's tables share a table of the study, and may share a name.
    def label(name: str, names: Mapping[str, str]) -> tuple[str, str]:
        return name.rstrip("0123456789"), names[name]

    now = {label(name, new_names): name for name in rows.new if name in new_names}
    for name in (name for name in rows.last if name in last_names):
        if (other := now.get(label(name, last_names), name)) != name:
            yield name, f"was {last_names[name]!r}, which is now {other}"


def _moved_places(rows: _Versions, precious: set[str], is_branch: bool) -> Iterator[tuple[str, str]]:
    """Yield the rows that have moved suspiciously, each with the sign of it.

    A row with the user's work on it may not move at all, and a branch may not move with both of its ends.
    """
    for name, old in rows.last.items():
        if name not in rows.new or (place := place_of(rows.new[name])) == place_of(old):
            continue
        if name in rows.study and place == place_of(rows.study[name]):
            continue  # The user has moved it in the study, and so confirmed the move.
        if name in precious or (is_branch and place.isdisjoint(place_of(old))):
            yield name, f"was at {_where(old)}, and is now at {_where(rows.new[name])}"


def _taken_over(rows: _Versions, mark_of: Callable[[Row], Hashable], what: str) -> Iterator[tuple[str, str]]:
    """Yield the rows whose mark, such as their place or their data, is now on another id.

    If the one id is gone and the other is new, the row has only been replaced.
    """
    before, after = (unambiguous((mark_of(row), name) for name, row in side.items()) for side in (rows.last, rows.new))
    for mark, name in before.items():
        other = after.get(mark, name)
        confirmed = other in rows.study and mark_of(rows.study[other]) == mark
        if other != name and (name in rows.new or other in rows.last) and not confirmed:
            yield name, f"{other} now has its {what}"


def _where(row: Row) -> str:
    return " and ".join(name for _, name in links_of(row))
