"""Turns OpenDSS's relays, reclosers and fuses into the devices of a study, which has one for all phases of a branch."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from recoord.formats.errors import suggestion
from recoord.formats.imports.findings import Findings, Row
from recoord.formats.imports.opendss.circuit import Circuit, Device
from recoord.formats.imports.opendss.rows.branches import BranchRows
from recoord.protection.names import listed

_Curve: TypeAlias = list[tuple[float, float]]
_JOINED = {
    "relay": "Relays on the same line are one",
    "recloser": "Reclosers on the same line are one, which trips as the slowest",
    "fuse": "Fuses on the same line are one, which melts as the fastest and clears as the slowest",
}


def device_rows(
    circuit: Circuit, branches: BranchRows, relays: Sequence[str] | None, findings: Findings
) -> dict[str, Row]:
    """Return the keys of each device by the name of its switch. A relay's CT is 1 A until it is chosen later."""
    rows: dict[str, Row] = {}
    lines = [name.removeprefix("line.") for name in branches.places if name.startswith("line.")]
    for name in relays or ():
        if (place := branches.places.get(f"line.{name}")) is None:
            findings.faults.append(f"--relays: the study has no line {name!r}{suggestion(name, lines)}")
        else:
            rows[place["id"]] = {"ct_a": 1.0}
    kept: dict[str, list[Device]] = {}
    named: defaultdict[str, list[str]] = defaultdict(list)
    for device in circuit.devices:
        place, kind = branches.places.get(device.on), device.kind
        if kind == "relay" and relays is not None:
            named["Left out: the file's relays, for those of --relays"].append(device.name)
        elif place is None or (kind != "relay" and len(device.phase) < 2):
            text = f"Left out: each {kind} without a curve, or on no line or transformer of the study"
            named[text].append(device.name)
        elif place["id"] in rows or kept.get(place["id"], [device])[0].kind != kind:
            named[f"Left out: each {kind} on a line that has another device"].append(f"{device.name} on {place['id']}")
        else:
            findings.assume("A device at the far end of its line is taken to be at the near one", device.terminal != 1)
            kept.setdefault(place["id"], []).append(device)
    for name, group in kept.items():
        rows[name] = _keys(group, findings)
        if len(group) > 1:
            named[_JOINED[group[0].kind]].append(f"{listed((x.name for x in group), between='/')} on {name}")
    for element, place in branches.places.items():
        if place["id"] in kept and all(device.on != element for device in kept[place["id"]]):
            named["A phase without a device is taken to have that of the phases beside it"].append(element)
    for text, names in named.items():
        findings.assume(f"{text}: {listed(names)}", len(names))
    return rows


def _keys(group: list[Device], findings: Findings) -> Row:
    """Return the keys of the one device that stands for this group, whose members are all of one kind."""
    phases, earths = [device.phase for device in group], [device.earth for device in group]
    if group[0].kind == "relay":
        text = "Each of the file's relays is one that recoord sets; its present settings are not read"
        findings.assume(text, len(group))
        return {"ct_a": 1.0}
    if group[0].kind == "fuse":
        findings.assume("A fuse melts and clears by the one curve that OpenDSS has for it", len(group))
        melt, clear = _points(_fastest(phases)), _points(_slowest(phases))
        return {"fuse": {"melt": melt} | ({"clear": clear} if clear != melt else {})}
    text = "A recloser counts by its slow curves. Its fast and instantaneous trips are not graded"
    findings.assume(text, len(group))
    return {"recloser": {key: _points(_slowest(x)) for key, x in (("phase", phases), ("earth", earths)) if all(x)}}


def _fastest(curves: list[_Curve]) -> _Curve:
    """Return the curve of the shortest time at each current, as curves may cross. It ends where the first one ends."""
    end_a = _rounded(min(curve[-1][0] for curve in curves))
    return _envelope(curves, [(a, min(_time_s(x, a) for x in curves)) for a in _currents_a(curves) if a <= end_a])


def _slowest(curves: list[_Curve]) -> _Curve:
    """Return the curve of the longest time at each current. It starts where the last of the curves starts."""
    start_a = _rounded(max(curve[0][0] for curve in curves))
    return _envelope(curves, [(a, max(_time_s(x, a) for x in curves)) for a in _currents_a(curves) if a >= start_a])


def _envelope(curves: list[_Curve], points: _Curve) -> _Curve:
    """Return the first of the curves that passes through all the points, or else the points themselves."""
    times_s = [time_s for _, time_s in points]
    return next((x for x in curves if [_time_s(x, a) for a, _ in points] == times_s), points)


def _currents_a(curves: list[_Curve]) -> list[float]:
    return sorted({_rounded(current_a) for curve in curves for current_a, _ in curve})


def _time_s(curve: _Curve, current_a: float) -> float:
    """Return a curve's time. As in OpenDSS, it is straight between points on log axes, and level after the last."""
    if current_a < _rounded(curve[0][0]):
        return np.inf
    currents, times = np.log(np.maximum(curve, 1e-12)).T
    return float(np.exp(np.interp(np.log(max(current_a, 1e-12)), currents, times)))


def _points(curve: _Curve) -> list[list[float]]:
    return [list(map(_rounded, point)) for point in curve]


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
