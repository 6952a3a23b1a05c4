"""Turns OpenDSS's single-phase transformers between two buses into the units of a bank."""

import math
from collections.abc import Sequence

from recoord.formats.imports.findings import Row
from recoord.formats.imports.opendss.circuit import Transformer, Winding

_LEAST_PERCENT = 1e-5
_SAME_KV = 1.2
"""Windings whose voltages are within this factor can be on one bus."""


def percents(x_percent: float, r_percent: float) -> tuple[float, float]:
    """Return a study's `uk_percent` and `ur_percent` for this reactance and resistance."""
    return math.hypot(max(x_percent, _LEAST_PERCENT, 1e-3 * r_percent), r_percent), r_percent


def line_kv(unit: Transformer, bus: str) -> float:
    """Return the voltage between phases for which a transformer is rated at one of its buses."""
    own = _windings_at(unit, bus)
    if unit.phases != 1:
        return own[0].kv
    conductors = _conductors(own)
    return sum(winding.kv for winding in own) * (math.sqrt(3) if "n" in (conductors[0], conductors[-1]) else 1.0)


def why_no_bank(units: Sequence[Transformer]) -> str | None:
    """Say why a study cannot hold these units between the same buses as one bank, or return None if it can."""
    buses = {winding.bus for unit in units for winding in unit.windings}
    for unit in units:
        if (why := _why_no_unit(unit, buses)) is not None:
            return f"transformer.{unit.name}: {why}"
    for bus in sorted(buses):
        rated_kv = [line_kv(unit, bus) for unit in units]
        nodes = {node for unit in units for winding in _windings_at(unit, bus) for node in winding.nodes} - {1, 2, 3}
        if max(rated_kv) > _SAME_KV * min(rated_kv):
            text = f"it and the units beside it give different voltages between the phases of {bus}"
            return f"transformer.{units[0].name}: {text}, as a wrong kV does, or a closed delta with an earthed corner"
        if len(nodes) > 1:
            text = f"it and the units beside it have more than one star point at {bus}"
            return f"transformer.{units[0].name}: {text}; put them all on node 0, or all on one node above 3"
    return None


def bank_row(units: Sequence[Transformer], hv_bus: str, lv_bus: str) -> Row:
    row: Row = {"id": units[0].name, "hv_bus": hv_bus, "lv_bus": lv_bus}
    for side, bus in (("hv", hv_bus), ("lv", lv_bus)):
        windings = (winding for unit in units for winding in _windings_at(unit, bus))
        if (star := next((winding for winding in windings if max(winding.nodes) > 3), None)) is None:
            continue
        if star.neutral_ohm is None:
            row[f"{side}_neutral"] = "isolated"
        elif any(star.neutral_ohm):
            row[f"{side}_neutral"] = dict(zip(("r_ohm", "x_ohm"), star.neutral_ohm, strict=True))
    return row | {"units": [_unit_row(unit, hv_bus, lv_bus) for unit in units]}


def _why_no_unit(unit: Transformer, buses: set[str]) -> str | None:
    first, *others = unit.windings
    if unit.phases != 1:
        return f"has {unit.phases} phases; give it as single-phase units"
    if len(buses) != 2:
        return "a single-phase unit should join exactly two buses"
    if any(len(set(_conductors([winding]))) != 2 for winding in unit.windings):
        return "each of its windings should lie between two phases, or between a phase and the star point"
    if len(others) == 1:
        return None
    halves = len(others) == 2 and others[0].bus == others[1].bus and others[0].kv == others[1].kv
    if not (halves and others[0].nodes[1] == others[1].nodes[0] and len(set(_conductors(others))) == 3):
        return "with more than two windings, the second and third should be equal halves, such as on x.1.0 and x.0.2"
    if 2 * others[0].kv >= line_kv(unit, first.bus):
        return "a centre tap on the side of the higher voltage, as for a duplex earth return, cannot be imported"
    return None


def _unit_row(unit: Transformer, hv_bus: str, lv_bus: str) -> Row:
    row: Row = {}
    for side, bus in (("hv", hv_bus), ("lv", lv_bus)):
        own = _windings_at(unit, bus)
        row |= {side: _conductors(own), f"{side}_kv": sum(winding.kv * winding.tap for winding in own)}
    whole, *halves = impedances_percent(unit)
    row["mva"] = unit.windings[0].kva / 1e3
    row["uk_percent"], row["ur_percent"] = percents(whole.imag, whole.real)
    if halves:
        each = [percents(half.imag, half.real) for half in halves]
        row["halves_uk_percent"], row["halves_ur_percent"] = map(list, zip(*each, strict=True))
    return row


def impedances_percent(unit: Transformer) -> list[complex]:
    """Return the impedance from the primary to the whole secondary and, if that has a centre tap, to each half."""
    (hl, ht, lt), (primary, *halves) = unit.x_percent, (winding.r_percent for winding in unit.windings)
    if len(halves) != 2:
        return [complex(primary + halves[0], hl)]
    whole = complex(primary + sum(halves) / 4, (hl + ht) / 2 - lt / 4)
    return [whole, complex(primary + halves[0], hl), complex(primary + halves[1], ht)]


def _windings_at(unit: Transformer, bus: str) -> list[Winding]:
    return [winding for winding in unit.windings if winding.bus == bus]


def _conductors(windings: Sequence[Winding]) -> str:
    """Return the letters of the conductors that one winding, or two in series, are connected to.

    Earth and a neutral conductor both stand for the star point, which is `n`.
    """
    nodes = [windings[0].nodes[0], *(winding.nodes[1] for winding in windings)]
    return "".join("abc"[node - 1] if 1 <= node <= 3 else "n" for node in nodes)
