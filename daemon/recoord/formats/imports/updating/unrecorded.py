"""Guesses what the last import wrote and which flags it had, for a study that has no record of it.

Where there is no telling the user's edit from a change of the plant, the plant's data are taken for the import's, so
that the new export replaces them. The merge reports each such value. Relays are always taken for the user's.
"""

import re
from collections.abc import Callable
from contextlib import suppress

from recoord.formats.imports.findings import Row, Supplied
from recoord.formats.imports.updating.exports import Export, Flags, looks_like_index_id
from recoord.formats.imports.updating.renames import with_imported_ids
from recoord.formats.imports.updating.rows import PLANT_TABLES, Data, by_id, data_of, ids_in, linked_kind, links_of

_LEFT_OUT_AT_DEFAULT = {"closed", "parallel", "phases", "to_earth", "taps", "voltage_pu", "through_fault_mva"}
"""Where a new row lacks one of these keys, the export says that it has its default, and not that it is unknown."""
_KEYS_OF_COLUMNS = {
    "s_sc_max_mva": "fault_max_mva",
    "s_sc_min_mva": "fault_min_mva",
    "rx_max": "rx_max",
    "rx_min": "rx_min",
    "endtemp_degree": "end_temp_c",
    "xdss_pu": "xd_pu",
    "k": "fault_pu",
}
_IMPORTERS_NOTE = re.compile(
    r".*\(\d+ in all\)\.|(The rules are the defaults|No relay is placed|Some feeders will get no settings"
    r"|The file has the data for earth faults)\b.*"
)


def guessed_flags(study: Data) -> Flags:
    """Guess the last import's flags from the study's ids and assumptions, which note each value from a flag."""
    values: dict[str, float] = {}
    for value, flag in re.findall(r" (\S+); from --([a-z-]+)", "\n".join(study.get("assumptions", ()))):
        with suppress(ValueError):
            values[flag.replace("-", "_")] = float(value)
    supplied = Supplied(**{key: value for key, value in values.items() if key in vars(Supplied())})
    buses = study.get("buses", ())
    by_index = 2 * sum(looks_like_index_id(bus["id"]) for bus in buses) > len(buses)
    return Flags("index" if by_index else "name", None, supplied)


def guessed_last(study: Data, export: Export) -> Data:
    """Guess the study that the last import wrote, from the user's study and the new export."""
    new = export.data
    study = with_imported_ids(new, study, _may_be_renamed(export))
    notes = [note for note in study.get("assumptions", ()) if _IMPORTERS_NOTE.fullmatch(note)]
    last = new | {"assumptions": notes}
    filled_in = _filled_in(notes)
    for table in PLANT_TABLES:
        rows = by_id(new, table)
        last[table] = [
            _imported_part(row, rows[row["id"]], filled_in) if row["id"] in rows else row
            for row in study.get(table, ())
            if row["id"] in rows or not _is_users(table, row, export)
        ]
    # Plant that the study had without a relay gets none now, and no switch that is only there to carry one.
    known, switches = ids_in(study), by_id(new, "switches")
    last["relays"], own_relays = [], {row["switch"]: row for row in study.get("relays", ())}
    for arrived in new.get("relays", ()):
        switch, relay = switches[arrived["switch"]], _with_lower_loads(arrived, own_relays.get(arrived["switch"], {}))
        if ("switch", switch["id"]) in known:
            last["relays"].append(relay)
        elif export.is_named_for_its_branch(switch) and known.issuperset(links_of(switch)):
            last["relays"].append(relay)
            last["switches"] += [switch] if switch.get("closed", True) else []
    return last


def _with_lower_loads(new: Row, own: Row) -> Row:
    """Return the export's relay with those of the study's loads that are lower, so that the update raises them."""
    lower = {key: own.get(key) for key in ("extra_load_a", "unbalance_a") if own.get(key, 0.0) < new.get(key, 0.0)}
    return {key: value for key, value in (new | lower).items() if value is not None}


def _may_be_renamed(export: Export) -> Callable[[str, Row], bool]:
    """Return a test of whether a row of the study may be one of the export's that the user has renamed.

    A load of the user's and a new one of the export may well share a bus. They are one only if their data agree.
    """
    exported = {table: set(map(data_of, export.data.get(table, ()))) for table in ("loads", "shunts", "generators")}
    return lambda table, row: (
        _is_users(table, row, export) and (table not in exported or data_of(row) in exported[table])
    )


def _is_users(table: str, row: Row, export: Export) -> bool:
    """Say whether no import can have written this row."""
    if export.flags.ids == "index":
        return not looks_like_index_id(row["id"])
    if export.tool == "opendss" and table == "switches":
        return not export.is_named_for_its_branch(row)
    return table == "earthing_transformers"


def _filled_in(notes: list[str]) -> dict[str, float]:
    """Return the values that the last import gave to keys that its file lacked."""
    values = {}
    for column, value in re.findall(r" without (\w+) is given (\S+);", "\n".join(notes)):
        with suppress(KeyError, ValueError):
            values[_KEYS_OF_COLUMNS[column]] = float(value)
    return values


def _imported_part(own: Row, new: Row, filled_in: dict[str, float]) -> Row:
    """Return what the last import is taken to have written in a row that the new export has too."""
    last = {key: value for key, value in own.items() if key in new or key in _LEFT_OUT_AT_DEFAULT or linked_kind(key)}
    # An import has these from a rule of its own and not from the file, so another value in the study is the user's.
    assumed = {key for key, value in filled_in.items() if new.get(key) == value} | {"zone_reaches_through"}
    if own.get("mva") == new.get("mva"):
        assumed |= {"rating_mva"} if "vector_group" in new else {"rating_mva", "delta_wye"}
    return last | {key: new[key] for key in assumed if key in new and key in own}
