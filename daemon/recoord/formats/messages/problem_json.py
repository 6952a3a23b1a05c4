"""Writes a problem as JSON and reads it back, so that a plan can be checked years later. This is a journal format."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from recoord.control.flat_records import BLANK, Record, problem_from, records_of
from recoord.control.stored_settings import setting_from_row, setting_row
from recoord.protection.bands import Band
from recoord.protection.cases import EarthLoop, Span
from recoord.protection.problem import Problem
from recoord.protection.rules import Rules
from recoord.protection.settings import Capability, Fuse, Grid, StageRange

_UNLIMITED = ("fault_min_a", "fault_max_a")
"""These are infinite for a relay that has no fault to see. JSON has null for that."""
_LIMITS = ("min_trip_s", "max_multiple", "max_current_ct", "start_multiple")


def feeder_to_json(feeder: Problem) -> dict[str, Any]:
    records = records_of(feeder)
    capabilities = {id(x["capability"]): x["capability"] for record in records for x in (record, record["earth"]) if x}
    number = {key: index for index, key in enumerate(capabilities)}
    return {
        "rules": asdict(feeder.rules),
        "capabilities": list(map(_can_to_json, capabilities.values())),
        "relays": [_record_to_json(record, number) for record in records],
    }


def feeder_from_json(data: dict[str, Any]) -> Problem:
    capabilities = [_can_from_json(entry) for entry in data["capabilities"]]
    rules = data["rules"] | {"ride_through": tuple(map(tuple, data["rules"].get("ride_through", ())))}
    return problem_from(Rules(**rules), [_record_from_json(entry, capabilities) for entry in data["relays"]])


def _record_to_json(record: Record, number: dict[int, int]) -> dict[str, Any]:
    writers: dict[str, Callable[[Any], object]] = {
        "capability": lambda can: number[id(can)],
        "fixed": setting_row,
        "fuse": lambda fuse: (fuse.melt, fuse.clear, fuse.recloser),
        "ready": _band_to_json,
        "earth": lambda earth: _record_to_json(earth, number),
        **dict.fromkeys(_UNLIMITED, _or_null),
    }
    entry = {key: x for key, x in record.items() if key == "capability" or key not in BLANK or x != BLANK[key]}
    return entry | {key: write(entry[key]) for key, write in writers.items() if key in entry}


def _record_from_json(entry: dict[str, Any], capabilities: list[Capability]) -> Record:
    readers: dict[str, Callable[[Any], object]] = {
        "capability": capabilities.__getitem__,
        "spans": _spans,
        "parallel_backups": lambda backups: tuple((name, _spans(spans)) for name, spans in backups),
        "fixed": setting_from_row,
        "fuse": lambda fuse: Fuse(tuple(map(tuple, fuse[0])), tuple(map(tuple, fuse[1])), *fuse[2:]),
        "ready": lambda band: _band_from_json(*band),
        "earth": lambda earth: _record_from_json(earth, capabilities),
        "loop": EarthLoop._make,
        **dict.fromkeys(_UNLIMITED, _or_infinite),
    }
    return BLANK | entry | {key: read(entry[key]) for key, read in readers.items() if key in entry}


def _or_null(value: float) -> float | None:
    return None if value == math.inf else value


def _or_infinite(value: float | None) -> float:
    return math.inf if value is None else value


def _spans(rows: list[list[Any]]) -> tuple[Span, ...]:
    return tuple(Span(*row) for row in rows)


def _band_to_json(band: Band) -> list[Any]:
    earth = band.earth and _band_to_json(band.earth)
    return [band.above_a, _or_null(band.below_a), _or_null(band.stage_above_a), earth]


def _band_from_json(above_a: float, below_a: float | None, stage_a: float | None = 0.0, earth: Any = None) -> Band:
    return Band(above_a, _or_infinite(below_a), _or_infinite(stage_a), earth and _band_from_json(*earth))


def _can_to_json(can: Capability) -> dict[str, Any]:
    limits = {key: _or_null(getattr(can, key)) for key in _LIMITS}
    stage = {} if can.high_set is None else {"high_set": can.high_set}
    groups = {"groups": list(map(setting_row, can.groups))} if can.groups else {}
    return {"dials": dict(can.dials), "pickup_ct": can.pickup_ct, **limits, **stage, **groups}


def _can_from_json(entry: dict[str, Any]) -> Capability:
    limits: dict[str, Any] = {key: _or_infinite(entry[key]) for key in _LIMITS}
    dials = tuple((curve, Grid(*grid)) for curve, grid in entry["dials"].items())
    stage = StageRange(Grid(*entry["high_set"][0]), entry["high_set"][1]) if "high_set" in entry else None
    groups = tuple(map(setting_from_row, entry.get("groups", ())))
    return Capability(dials, Grid(*entry["pickup_ct"]), **limits, high_set=stage, groups=groups)
