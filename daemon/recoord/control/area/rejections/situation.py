"""The situation in which an operator rejects a feeder's plan, written out as plain values.

Journals keep a digest of these values, so every key and every value here is part of the journal's format. Only this
module and flat_records.py know how they follow from the classes. When one of those is reshaped, change how a value is
found, and keep the value itself. Give a new fact a key only where a study makes use of it, so that the rejections in
other studies keep their digests.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from recoord.control.flat_records import Record, records_of
from recoord.control.stored_settings import setting_json
from recoord.protection.bands import ANY_PICKUP, Band
from recoord.protection.cases import Span
from recoord.protection.checker import Violation
from recoord.protection.harm import harm_of
from recoord.protection.problem import Problem
from recoord.protection.readiness import Wish
from recoord.protection.rules import Rules
from recoord.protection.settings import Capability, Grid, Setting
from recoord.study.study import Study

Values: TypeAlias = dict[str, Any]
"""Plain values by name: numbers, text, booleans and None, and tuples and dictionaries of those."""

_PLAIN_KEYS = (
    "id", "backup", "ct_a", "load_a", "cti_s", "rating_a", "i2t_a2s", "reverse_a", "kv", "pinned", "beyond_a",
    "measures", "borrowed", "traced", "dip_a", "idle", "transfer_load_a",
)  # fmt: skip
_UNLIMITED_A = 1e12
"""Digests have this for an infinite current, as the released journals do."""


class Situation(NamedTuple):
    """All that decides whether a rejection still stands for a feeder."""

    exact: Values
    """The rules, the relays and the settings in force. Any change in these ends a rejection."""
    loads_a: dict[str, float]
    """Each relay's load, raised to its measured peak. These may drift a little."""
    lacks: set[tuple[Any, ...]]
    """The rules that the settings in force break, and the next states that they are not ready for."""


def situation_of(
    study: Study,
    planned: Problem,
    loaded: Problem,
    in_force: Mapping[str, Setting],
    broken: Iterable[Violation],
    unmet: Iterable[Wish],
) -> Situation:
    """Describe a feeder. `planned` has the loads of the study or the topology, and `loaded` the measured ones."""
    settings = {name: setting_json(setting) for name, setting in in_force.items()}
    relays = tuple(_relay(_as_given(study, record), planned) for record in records_of(planned))
    exact = {"rules": _rules(planned.rules), "relays": relays, "held": settings}
    lacks: set[tuple[Any, ...]] = {(x.rule, x.element, tuple(x.relays), harm_of(loaded, x, in_force)) for x in broken}
    # A position that was unknown for a moment leaves a way back, though nothing has changed.
    lacks |= {(x.state, x.bare, x.element, *(name for name, _ in x.bands)) for x in unmet if x.rank != "way_back"}
    return Situation(exact, {name: role.phase.load_a for name, role in loaded.roles.items()}, lacks)


def _rules(x: Rules) -> Values:
    return {
        "cti_s": x.cti_s, "selectivity": x.selectivity, "fault_levels": x.fault_levels, "max_trip_s": x.max_trip_s,
        "max_backup_trip_s": x.max_backup_trip_s, "load_growth": x.load_growth, "sensitivity": x.sensitivity,
        "pickup_grading": x.pickup_grading, "ride_through": x.ride_through, "transfer_margin": x.transfer_margin,
        "one_curve_family": x.one_curve_family, "backup_reach": x.backup_reach, "fuse_ratio": x.fuse_ratio,
        "high_set_factor": x.high_set_factor, "inrush_multiple": x.inrush_multiple, "dip_wait_s": x.dip_wait_s,
        "unbalance_share": x.unbalance_share, "fault_resistance_ohm": x.fault_resistance_ohm,
    }  # fmt: skip


def _as_given(study: Study, record: Record) -> Record:
    """Leave out the pairs and the estimates that follow from the rows of a table, and add its transfer load."""
    if (row := study.table.get(record["id"])) is None:
        return record
    earth, derived = record["earth"], {"spans": (), "parallel_backups": ()}
    if earth is not None and record["ready"] == ANY_PICKUP:  # Only a de-energised relay has a band.
        earth = None if earth["estimated"] else earth | derived | {"backup": None, "traced": False}
    return record | derived | {"earth": earth, "transfer_load_a": row.phase.transfer_load_a}


def _relay(x: Record, feeder: Problem) -> Values:
    fuse, loop = x["fuse"], x["loop"]
    excused = tuple(sorted(pair[2] for pair in feeder.excused if pair[:2] == (x["measures"], x["id"])))
    return {
        **{key: x[key] for key in _PLAIN_KEYS}, **({"estimated": True} if x["estimated"] else {}),
        "out_of_reach_of": excused,
        "fault_min_a": min(x["fault_min_a"], _UNLIMITED_A), "fault_max_a": min(x["fault_max_a"], _UNLIMITED_A),
        "capability": _capability(x["capability"]), "fixed": x["fixed"] and setting_json(x["fixed"]),
        "fuse": fuse and {"melt": fuse.melt, "clear": fuse.clear, "recloser": fuse.recloser},
        "spans": tuple(map(_span, x["spans"])),
        "parallel_backups": tuple((name, tuple(map(_span, spans))) for name, spans in x["parallel_backups"]),
        "ready": _band(x["ready"]), "earth": x["earth"] and _relay(x["earth"], feeder),
        "loop": loop and {"volts": loop.volts, "r_ohm": loop.r_ohm, "x_ohm": loop.x_ohm},
    }  # fmt: skip


def _capability(x: Capability) -> Values:
    return {
        "dials": tuple((curve, _grid(dial)) for curve, dial in x.dials), "pickup_ct": _grid(x.pickup_ct),
        "min_trip_s": x.min_trip_s, "max_multiple": x.max_multiple, "max_current_ct": x.max_current_ct,
        "start_multiple": x.start_multiple, "groups": tuple(map(setting_json, x.groups)),
        "high_set": x.high_set and {"pickup_ct": _grid(x.high_set.pickup_ct), "delay_s": x.high_set.delay_s},
    }  # fmt: skip


def _grid(x: Grid) -> Values:
    return {"min": x.min, "max": x.max, "step": x.step}


def _span(x: Span) -> Values:
    backup = {"backup_min_a": x.backup_min_a, "backup_max_a": x.backup_max_a}
    return {"min_a": x.min_a, "max_a": x.max_a, **backup, "to_reach": x.to_reach}


def _band(x: Band) -> Values:
    stage_a = min(x.stage_above_a, _UNLIMITED_A)
    return {"above_a": x.above_a, "below_a": x.below_a, "stage_above_a": stage_a, "earth": None}
