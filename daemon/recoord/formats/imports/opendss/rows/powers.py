"""Turns OpenDSS's sources, loads, capacitors and generators into rows of a study."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from recoord.formats.imports.findings import Findings, Row
from recoord.formats.imports.opendss.circuit import Circuit, Power, Source, Terminal, Transformer
from recoord.formats.imports.opendss.rows.branches import letters
from recoord.formats.imports.opendss.rows.levels import Level, levels_of
from recoord.formats.imports.opendss.rows.single_units import impedances_percent
from recoord.formats.imports.opendss.rows.supply import Supply, phase_nodes
from recoord.protection.names import listed

_MACHINE_Z_PU = 0.2
_SERVICE_LOSSES = 1.03
_NEAR_ENOUGH = 1.02
"""A shunt or a generator keeps its rating unless its current is more than this times the rated one."""
_STIFFEST_MVA = 1e7


class _Share(NamedTuple):
    """The part of a load or a generator that is put on one bus of the study.

    That is all of it, unless it lies behind several service transformers, which share it by their ratings.
    """

    bus: str
    nodes: tuple[int, ...]
    to_earth: bool
    share: float
    through_fault_mva: float


def source_row(source: Source) -> Row:
    (r1, x1), (r0, x0) = source.z1_ohm, source.z0_ohm
    mva = min(_STIFFEST_MVA, source.kv**2 / max(1e-12, math.hypot(r1, x1)))
    rx = min(1e6, r1 / max(x1, 1e-12))
    x1, x0 = source.kv**2 / mva / math.hypot(rx, 1.0), max(x0, 1e-6 * r0, 1e-9)
    row: Row = {"id": source.name, "bus": source.bus, "fault_max_mva": mva, "fault_min_mva": mva}
    row |= {"rx_max": rx, "rx_min": rx, "voltage_pu": source.pu}
    return row | ({"x0x_max": x0 / x1, "r0x0_max": r0 / x0} if x0 / x1 < 1e9 else {"neutral": "isolated"})


def power_rows(circuit: Circuit, supply: Supply, findings: Findings) -> dict[str, list[Row]]:
    tables: dict[str, list[Row]] = {"loads": [], "shunts": [], "generators": list(map(_machine, supply.machines))}
    findings.assume("A further Vsource without an earthed neutral is a synchronous generator", len(supply.machines))
    levels = levels_of(circuit, supply)
    unreached: list[Power] = []
    for power in circuit.powers:
        shares = list(_shares(power, supply))
        unreached += [] if shares else [power]
        for number, share in enumerate(shares):
            row: Row = {"id": power.name + f"-{number + 1}" * bool(number), "bus": share.bus}
            row |= {"phases": letters(list(share.nodes))} if len(share.nodes) < 3 else {}
            row |= {"to_earth": True} if share.to_earth and len(share.nodes) > 1 else {}
            table, keys = _keys(power, share, levels[share.bus], supply, findings)
            tables[table].append(row | keys)
    unreached.sort(key=lambda power: -abs(power.kw))
    kw = sum(power.kw for power in unreached if power.kind == "load")
    names = listed(f"{power.name} at {power.at.bus}" for power in unreached)
    text = f"Left out: each load, capacitor or generator that no source can reach, with {kw:.6g} kW of load: {names}"
    findings.assume(text, len(unreached))
    return tables


def _keys(power: Power, share: _Share, level: Level, supply: Supply, findings: Findings) -> tuple[str, Row]:
    """Return the study's table for this share of a load, a shunt or a generator, and the keys of its row."""
    mw, mvar, folded = share.share * power.kw / 1e3, share.share * power.kvar / 1e3, share.bus != power.at.bus
    across_kv = supply.kv[share.bus] / (math.sqrt(3) if len(share.nodes) == 1 else 1.0)
    if power.kind == "load" and power.kv and not (power.current_kva or folded) and across_kv > _NEAR_ENOUGH * power.kv:
        findings.assume("A load that no load flow reached, and that is rated below its bus's voltage, is an impedance")
        mw, mvar = (own * (across_kv / power.kv) ** 2 for own in (mw, mvar))
    if power.kind == "shunt":
        findings.assume("Each capacitor and reactor may be in or out, with all its steps")
        raised = level.shunt_current_pu > _NEAR_ENOUGH
        findings.assume("A capacitor or reactor is given the current that it has at its highest voltage", raised)
        mvar *= round(level.shunt_current_pu, 3) if raised else 1.0
        return "shunts", {"mvar": mvar * (1.0 if folded or not power.kv else (across_kv / power.kv) ** 2)}
    current_mva = share.share * power.current_kva / 1e3 / level.least_idle_pu
    mva = max(1e-6, math.hypot(mw, mvar))
    if power.kind == "load":
        findings.assume(
            "A load behind a single-phase service transformer is on its primary, with 3% for losses", folded
        )
        losses = _SERVICE_LOSSES if folded else 1.0
        voltage_pu = max(0.1, round(losses * mva / max(current_mva, 1e-9), 3))
        low = {"voltage_pu": voltage_pu} if voltage_pu < 1.0 else {}
        text = "A load's voltage_pu gives the highest current that it causes, with the regulators acting or not"
        findings.assume(text, len(low))
        through = {"through_fault_mva": share.through_fault_mva} if folded else {}
        return "loads", {"mw": losses * mw, "mvar": losses * mvar} | low | through
    raised = current_mva > _NEAR_ENOUGH * mva
    findings.assume("A generator whose current in a load flow is above its rating is rated at that current", raised)
    overload = round(current_mva / mva, 3) if raised else 1.0
    mva *= overload
    if power.kind == "machine" and len(share.nodes) == 3:
        findings.assume("A generator is a synchronous machine with its Xdpp, and its neutral is not earthed")
        return "generators", {"kind": "synchronous", "mva": mva, "xd_pu": power.xd_pu * overload}
    findings.assume(
        "PV, storage, a negative load and a generator of model 7 or on fewer phases give 1.2 x their rating"
    )
    return "generators", {"kind": "inverter", "mva": mva}


def _shares(power: Power, supply: Supply) -> Iterator[_Share]:
    def share_at(end: Terminal, delta: bool, share: float, through_fault_mva: float = 0.0) -> _Share:
        # The last conductor of a star is its neutral. It may be on a phase, on earth or on nothing.
        nodes = tuple(phase_nodes(end.nodes))
        to_earth = not delta and (end.nodes[-1] not in nodes or (power.kind == "shunt" and end is power.at))
        return _Share(end.bus, nodes, to_earth, share, through_fault_mva)

    if power.at.bus in supply.kv and phase_nodes(power.at.nodes):
        yield share_at(power.at, power.delta, 1.0)
    elif (service := supply.service_of.get(power.at.bus)) is not None:
        total_kva = sum(primary.kva for _, primary in service.values())
        for unit, primary in service.values():
            yield share_at(primary, primary.delta, primary.kva / total_kva, _through_mva(unit))


def _through_mva(unit: Transformer) -> float:
    """Return the fault level of the heaviest fault on a transformer's secondary, when its supply is stiff."""
    z_percent = min(map(abs, impedances_percent(unit)))
    return float(f"{unit.windings[0].kva / 10 / max(z_percent, 0.1):.4g}")


def _machine(source: Source) -> Row:
    """Return a further voltage source as a generator.

    Only its impedance is known, so its rating is guessed from that.
    """
    r1, x1 = source.z1_ohm
    mva = _MACHINE_Z_PU * source.kv**2 / math.hypot(r1, x1)
    keys = {"kv": source.kv, "xd_pu": x1 * mva / source.kv**2, "rx": r1 / x1}
    return {"id": f"vsource-{source.name}", "bus": source.bus, "kind": "synchronous", "mva": mva} | keys
