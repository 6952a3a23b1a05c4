"""Writes a random network as OpenDSS's commands."""

import math
from typing import NamedTuple

from tests.random_networks.plant import ALL, across_kv

OHM_PER_KM = {"r1": 0.25, "x1": 0.35, "r0": 0.7, "x0": 1.3}
SOURCE_RX, SOURCE_X0X = 0.15, 1.2
MACHINE_XD, MACHINE_RX = 0.2, 0.1
NEUTRAL_PU = 0.5
"""A neutral resistor, in per unit of its transformer."""
TWIN_SECTIONS = 12
_X_SHARES = (1.0, 1.5, 0.35)
"""Between each two of three windings. The leg of the second winding is then negative, as it often is."""


class Corrections(NamedTuple):
    """What IEC 60909 does to the impedances, for the highest currents or for the lowest."""

    source: float = 1.0
    line_resistance: float = 1.0
    has_k_t: bool = False
    machine: float = 1.0


NONE = Corrections()


def master(plant):
    """The whole network in its normal state, as a user would hand it to the import."""
    commands = [*sources(plant, NONE), *(text for x in plant.branches for text in branch(plant, x, NONE))]
    commands += [switch(x) + ("" if x.is_closed else " enabled=no") for x in plant.switches]
    commands += [load(plant, number) for number in range(len(plant.loads))]
    for number, (bus, nodes, kva) in enumerate(plant.inverters):
        commands.append(f"new pvsystem.pv{number} {_wiring(plant, bus, nodes)} kva={kva} pmpp={kva}")
    for bus, kva in plant.machines.items():
        keys = f"kv={plant.buses[bus].kv} kw={kva / 4} pf=1 kva={kva} xdpp={MACHINE_XD} conn=delta"
        commands.append(f"new generator.g{bus} bus1={bus} {keys}")
    return "\n".join(commands) + "\n"


def sources(plant, corrections):
    yield "clear"
    for number, (bus, mva) in enumerate(plant.sources.items()):
        kv = plant.buses[bus].kv
        x_ohm = corrections.source * kv**2 / mva / math.hypot(1, SOURCE_RX)
        z1, z0 = (f"[{SOURCE_RX * x} {x}]" for x in (x_ohm, SOURCE_X0X * x_ohm))
        yield f"new {f'vsource.{bus}' if number else 'circuit.random'} bus1={bus} basekv={kv} z1={z1} z0={z0}"


def switch(own):
    return _line(own.name, own.bus, own.terminal, own.phases, "switch=yes r1=1e-4 r0=1e-4 x1=0 x0=0 c1=0 c0=0")


def load(plant, number):
    bus, nodes, kw = plant.loads[number]
    return f"new load.l{number} {_wiring(plant, bus, nodes)} kw={kw} pf=0.92 vminpu=0.5 vmaxpu=1.5"


def twin_points(own):
    """The terminals of a cable, with the points between at which the oracle also puts faults."""
    inner = [f"{own.name}-{number}" for number in range(1, TWIN_SECTIONS)] if own.is_twin else []
    return [own.terminals[0], *inner, own.terminals[1]]


def branch(plant, own, corrections, *, in_sections=False):
    if own.kind == "line":
        points = twin_points(own) if in_sections else own.terminals
        for number in range(len(points) - 1):
            keys = f"{_line_impedances(own, corrections)} length={own.km / (len(points) - 1)}"
            yield _line(own.name + "-" * number, *points[number : number + 2], own.phases, keys)
    elif own.kind == "transformer":
        yield _transformer(plant, own, corrections)
    else:
        yield from _bank(plant, own, corrections)


def _at(bus, nodes):
    return ".".join(map(str, (bus, *nodes)))


def _wiring(plant, bus, nodes):
    phases, connection = 3 if nodes == ALL else 1, "wye" if 0 in nodes else "delta"
    return f"phases={phases} bus1={_at(bus, nodes)} conn={connection} kv={across_kv(plant.buses[bus].kv, nodes)}"


def _line(name, one, other, phases, keys):
    return f"new line.{name} phases={len(phases)} bus1={_at(one, phases)} bus2={_at(other, phases)} {keys}"


def _line_impedances(line, corrections):
    def matrix(positive, zero):
        own, mutual = (2 * positive + zero) / 3, (zero - positive) / 3
        return "[" + " | ".join(" ".join(map(str, [mutual] * row + [own])) for row in range(len(line.phases))) + "]"

    r1, x1, r0, x0 = OHM_PER_KM.values()
    r0, x0 = line.zero_sequence * r0, line.zero_sequence * x0
    hot = corrections.line_resistance
    return f"rmatrix={matrix(hot * r1, hot * r0)} xmatrix={matrix(x1, x0)} cmatrix={matrix(0, 0)}"


def _k_t(x_percent, corrections):
    return 0.95 * 1.1 / (1 + 0.6 * x_percent / 100) if corrections.has_k_t else 1.0


def _transformer(plant, own, corrections):
    x_percents = [share * own.x_percent for share in _X_SHARES]
    reactances = " ".join(
        f"{key}={x * _k_t(x, corrections)}" for key, x in zip(("xhl", "xht", "xlt"), x_percents, strict=True)
    )
    text = f"new transformer.{own.name} windings={len(own.windings)} {reactances} ppm=0.01"
    for number, (bus, winding) in enumerate(zip(own.terminals, own.windings, strict=True), 1):
        kv = plant.buses[bus].kv
        nodes = (*ALL, 100 + int(own.name.removeprefix("transformer"))) if winding in ("y", "yr") else ALL
        text += f" wdg={number} bus={_at(bus, nodes)} conn={'delta' if winding == 'd' else 'wye'} kv={kv} kva={own.kva}"
        text += f" %r={0.3 * _k_t(own.x_percent, corrections)}"
        text += f" rneut={NEUTRAL_PU * kv**2 / own.kva * 1e3}" if winding == "yr" else ""
    return text + " leadlag=lead" * own.leads


def _bank(plant, own, corrections):
    k_t = _k_t(own.x_percent, corrections)
    for place, (windings, kva) in enumerate(own.units):
        x_percent = k_t * own.x_percent
        text = f"new transformer.{own.name}{'-' * place} phases=1 windings={len(windings)} ppm=0.01"
        text += f" xhl={x_percent} xht={x_percent} xlt={x_percent / 1.5}"
        for number, nodes in enumerate(windings, 1):
            kv = plant.buses[bus := own.terminals[number > 1]].kv
            kv = kv / 2 if number > 1 and len(windings) == 3 else across_kv(kv, nodes)
            nodes = [100 + int(own.name.removeprefix("bank")) if node == 4 else node for node in nodes]
            text += f" wdg={number} bus={_at(bus, nodes)} kv={kv} kva={kva} %r={0.5 * k_t}"
            text += f" tap={own.tap}" if number > 1 else ""
        yield text
