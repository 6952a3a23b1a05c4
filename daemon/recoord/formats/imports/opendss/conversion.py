"""Turns an OpenDSS circuit into a network study with its devices, and says what it assumed on the way."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from recoord.formats.errors import InputError
from recoord.formats.imports.findings import Findings, Imported, Row, Supplied
from recoord.formats.imports.opendss.engine.worker import read_circuit
from recoord.formats.imports.opendss.rows.branches import BranchRows
from recoord.formats.imports.opendss.rows.devices import device_rows
from recoord.formats.imports.opendss.rows.powers import power_rows, source_row
from recoord.formats.imports.opendss.rows.siting import beyond_reach, cables_in_parallel, unguarded_heads
from recoord.formats.imports.opendss.rows.supply import Supply
from recoord.formats.imports.placing import DEFAULTS, DEFAULTS_NOTE, ct_for, hold_notes
from recoord.formats.imports.study_toml import as_toml
from recoord.formats.studies.study import study_from_data
from recoord.protection.names import listed
from recoord.protection.settings import ELEMENTS
from recoord.study.study import Study

_CT_OVER_LOAD = 1.25
_MOST_CT_OVER_LOAD = 10.0
_CT_ACCURACY_LIMIT = 20.0
_NOTICEABLE = 1.02


def import_opendss(path: Path, relays: Sequence[str] | None, supplied: Supplied) -> Imported:
    """Convert the script at `path` into a study, or raise `InputError`.

    `relays` names the lines that get a relay. With None, the file's relays are kept, and one is added at each feeder
    head without a device and wherever the relay above cannot reach.
    """
    circuit, findings = read_circuit(path), Findings(supplied)
    for text, count in circuit.notes.items():
        findings.assume(text, count)
    in_file = [device.on.removeprefix("line.") for device in circuit.devices if device.kind == "relay"]
    supply = Supply(circuit, set(in_file if relays is None else relays))
    branches = BranchRows(circuit, supply, findings)
    data: dict[str, Any] = {
        "format": 2, "name": circuit.name, "fault_method": "no_load", "assumptions": [],
        "buses": branches.tables["buses"],
        "sources": list(map(source_row, supply.sources)), **branches.tables, **power_rows(circuit, supply, findings),
    }  # fmt: skip
    devices = device_rows(circuit, branches, relays, findings)
    if findings.problems:
        raise InputError(path, findings.problems)

    def study() -> Study:
        places = {place["id"]: place for place in branches.places.values()}
        data["switches"] = list((branches.switches | {name: places[name] for name in devices}).values())
        data["relays"] = [{"id": name, "switch": name} | keys for name, keys in devices.items()]
        return study_from_data(f"{path} (as a study)", data)

    data["relay_defaults"] = DEFAULTS | {"elements": list(ELEMENTS)}
    cables_of = _add_relays(study, branches, devices, findings) if relays is None else {}
    if not devices:
        raise InputError(path, "has no line for a relay")
    peaks_a = {name: own_a for name, own_a in circuit.peaks_a.items() if name not in branches.joined}
    for breaker, cables in cables_of.items():
        each_a = [peaks_a.get(name, (0.0, 0.0)) for name in cables]
        peaks_a[breaker] = (sum(phase_a for phase_a, _ in each_a), sum(earth_a for _, earth_a in each_a))
    placed = study()
    if _raise_to_peaks(placed, devices, peaks_a, findings):
        placed = study()
    _fit_relays(placed, devices, findings)
    data["assumptions"] = notes = [*findings.assumptions, *hold_notes(placed), DEFAULTS_NOTE]
    study()
    return Imported(as_toml(data), notes)


def _add_relays(
    study: Callable[[], Study], branches: BranchRows, devices: dict[str, Row], findings: Findings
) -> dict[str, tuple[str, ...]]:
    """Add to `devices` the relays that the circuit lacks. Return the cables in parallel behind each new breaker."""
    lines = {place["line"]: place["bus"] for place in branches.feeder_lines if place.get("closed", True)}
    cables_of: dict[str, tuple[str, ...]] = {}
    for choose, where in (
        (unguarded_heads, "at the head of each feeder that has load and no device"),
        (beyond_reach, "wherever the one above could not tell the farthest faults from its load"),
    ):
        network, known = study().need_network(), len(devices)
        chosen, spans = choose(network, lines), cables_in_parallel(network)
        devices |= {name: {"ct_a": 1.0} for name in chosen if name not in spans}
        for bus, cables in dict.fromkeys(spans[name] for name in chosen if name in spans):
            if cables not in cables_of.values():
                cables_of[breaker := branches.add_common_breaker(bus, list(cables))] = cables
                devices[breaker] = {"ct_a": 1.0}
        findings.assume(f"Added: a relay {where}; choose others with --relays", len(devices) - known)
    return cables_of


def _fit_relays(study: Study, devices: dict[str, Row], findings: Findings) -> None:
    """Choose the CT of each relay, and note the relays to which earth-fault protection does not apply."""
    energised, idle = study.layout().zones.case.roles, dict[str, list[str]]()
    heaviest = max((role.phase for role in energised.values()), key=lambda phase: phase.load_a, default=None)
    for name, keys in ((name, keys) for name, keys in devices.items() if "ct_a" in keys):
        relay = energised[name].phase if name in energised else heaviest
        needed_a = 0.0 if relay is None else max(_CT_OVER_LOAD * relay.load_a, relay.fault_max_a / _CT_ACCURACY_LIMIT)
        keys["ct_a"] = findings.supplied.ct_a or ct_for(
            min(needed_a, _MOST_CT_OVER_LOAD * (relay.load_a if relay else 0.0))
        )
        text = "Each CT is a standard size above its load, and if it can be a twentieth of its fault current"
        findings.assume(f"{text}; set them with --ct-a", not findings.supplied.ct_a)
        if name in energised and (earth := energised[name].earth) and earth.idle:
            idle.setdefault(earth.idle, []).append(name)
    for why, names in idle.items():
        findings.assume(f"Earth overcurrent protection does not apply to {listed(names)}, as {why}", len(names))


def _raise_to_peaks(
    study: Study, devices: dict[str, Row], peaks_a: Mapping[str, tuple[float, float]], findings: Findings
) -> bool:
    """Give each device the currents of OpenDSS's load flows where the study's are lower. Say if a load has changed.

    A study sums the peaks of the loads beyond a relay. That misses a moment at which only one phase is heavy, and what
    an earthed neutral beyond the relay takes of the other loads' unbalance.
    """
    zones, has_changed = study.layout().zones, False
    for name, (phase, earth, _) in (entry for entry in zones.case.roles.items() if entry[0] not in zones.held):
        phase_a, earth_a = (round(most_a, 1) for most_a in peaks_a.get(name, (0.0, 0.0)))
        if phase_a > _NOTICEABLE * phase.load_a:
            findings.assume("A relay's extra_load_a is what its line carries in the load flows beyond its loads' sum")
            devices[name]["extra_load_a"], has_changed = round(phase_a - phase.load_a, 2), True
        if earth is not None and study.by_id[name].earth and earth_a > _NOTICEABLE * earth.load_a:
            findings.assume("A relay's unbalance_a is the highest earth current of its line in the load flows")
            devices[name]["unbalance_a"] = earth_a
    return has_changed
