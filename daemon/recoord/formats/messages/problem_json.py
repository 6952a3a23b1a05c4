"""A feeder's problem as JSON, complete enough to check a plan again years later. Part of the journal's format."""

import math
from dataclasses import asdict
from typing import Any

from recoord.protection.problem import Band, Feeder, Relay, Rules, Span
from recoord.protection.settings import Capability, Fuse, Grid, Setting

_ALWAYS = ("id", "backup", "ct_a", "load_a", "fault_min_a", "fault_max_a")
_IF_SET = (
    "fixed",
    "cti_s",
    "rating_a",
    "i2t_a2s",
    "reverse_a",
    "spans",
    "parallel_backups",
    "kv",
    "transfer_load_a",
    "pinned",
)
_BLANK = Relay("", None, 0.0, 0.0, 0.0, 0.0)
_LIMITS = ("min_trip_s", "max_multiple", "max_current_ct", "start_multiple")


def feeder_to_json(feeder: Feeder) -> dict[str, Any]:
    capabilities = {id(relay.capability): relay.capability for relay in feeder.relays}
    number = {key: index for index, key in enumerate(capabilities)}
    relays = []
    for relay in feeder.relays:
        entry = {key: getattr(relay, key) for key in _ALWAYS} | {"capability": number[id(relay.capability)]}
        entry |= {key: value for key in _IF_SET if (value := getattr(relay, key)) != getattr(_BLANK, key)}
        if relay.fuse is not None:
            entry["fuse"] = (relay.fuse.melt, relay.fuse.clear)
        if relay.ready != _BLANK.ready:
            entry["ready"] = [None if limit_a == math.inf else limit_a for limit_a in relay.ready]
        relays.append(entry)
    return {
        "rules": asdict(feeder.rules),
        "capabilities": list(map(_can_to_json, capabilities.values())),
        "relays": relays,
    }


def feeder_from_json(data: dict[str, Any]) -> Feeder:
    capabilities = [_can_from_json(entry) for entry in data["capabilities"]]
    relays = []
    for entry in data["relays"]:
        keys = entry | {"capability": capabilities[entry["capability"]], "spans": _spans(entry.get("spans", ()))}
        keys["parallel_backups"] = tuple((name, _spans(spans)) for name, spans in entry.get("parallel_backups", ()))
        if "fixed" in entry:
            keys["fixed"] = Setting(*entry["fixed"])
        if "fuse" in entry:
            keys["fuse"] = Fuse(*(tuple((a, s) for a, s in points) for points in entry["fuse"]))
        if "ready" in entry:
            keys["ready"] = Band(*(math.inf if limit_a is None else limit_a for limit_a in entry["ready"]))
        relays.append(Relay(**keys))
    rules = data["rules"] | {"ride_through": tuple(map(tuple, data["rules"].get("ride_through", ())))}
    return Feeder(Rules(**rules), tuple(relays))


def _spans(rows: list[list[float]]) -> tuple[Span, ...]:
    return tuple(Span(*row) for row in rows)


def _can_to_json(can: Capability) -> dict[str, Any]:
    limits = {key: None if getattr(can, key) == math.inf else getattr(can, key) for key in _LIMITS}
    return {"dials": dict(can.dials), "pickup_ct": can.pickup_ct, **limits}


def _can_from_json(entry: dict[str, Any]) -> Capability:
    limits = {key: math.inf if entry[key] is None else entry[key] for key in _LIMITS}
    dials = tuple((curve, Grid(*grid)) for curve, grid in entry["dials"].items())
    return Capability(dials, Grid(*entry["pickup_ct"]), **limits)
