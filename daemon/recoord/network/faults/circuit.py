"""Builds the linear circuit of IEC 60909 for the energised network, in per unit of 1 MVA and of nominal voltages.

- A source's impedance is c Un² / Sk, with the c and the fault level of the case.
- Transformers get K_T for the maximum only. Taps are nominal, and there is no magnetising branch.
- Lines have their resistance at end temperature for the minimum, and no capacitance.
- Machines are shunts of their corrected subtransient impedance, and inverters are sources of current.

Nodes that closed switches tie together become one point, unless the switch has a relay.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from recoord.network.model import Edge, Network
from recoord.network.plant import C_MAX, Generator, Line, Transformer
from recoord.network.topology.tracing import Trace
from recoord.protection.jit import Floats
from recoord.protection.joining import Groups

Complexes: TypeAlias = NDArray[np.complex128]
Level: TypeAlias = Literal["min", "max"]

_HEATING_PER_K = 0.004
_LEAST_OHM = 1e-6


class Case(NamedTuple):
    """Says whether the lowest or the highest faults are calculated, and whether the machines are running."""

    level: Level
    machines_on: bool


class Branch(NamedTuple):
    """Joins two points by an ideal transformer at its start, and then an impedance.

    A relay's switch has no impedance.
    """

    start: int
    end: int
    relay: str | None = None
    min_pu: complex = 0j
    max_pu: complex = 0j
    ratio: float = 1.0


class Circuit(NamedTuple):
    """Holds the balanced circuit of one state of a network, with the shunts of each case that is to be calculated."""

    cases: tuple[Case, ...]
    point_of: dict[int, int]
    above: list[frozenset[str]]
    """For each point, every relay toward the source."""
    branches: list[Branch]
    roots: list[int]
    """The points of the sources."""
    shunts_pu: Complexes
    """This is the admittance of the sources and machines, indexed by [case, point]."""
    inverters_pu: Floats
    """The fault current of the inverters at each point."""


def voltage_factor(level: Level, kv: float) -> float:
    """Return the factor c of IEC 60909-0, table 1. Low voltage is taken to have the wider tolerance, of 10%."""
    return C_MAX if level == "max" else (1.0 if kv > 1.0 else 0.9)


def points_of(network: Network, found: Trace) -> tuple[dict[int, int], list[Edge]]:
    """Return the point of each energised node, and the edges between points."""
    graph = network.graph
    edges = [edge for index in found.closed_edges if (edge := graph.edges[index]).start in found.supply]
    groups, between = Groups(len(graph.kv)), []
    for edge in edges:
        if isinstance(edge.part, Line | Transformer) or edge.relay in found.seats:
            between.append(edge)
        else:
            groups.join(edge.start, edge.end)
    points: dict[int, int] = {}
    return {node: points.setdefault(groups.find(node), len(points)) for node in found.supply}, between


def build_circuit(network: Network, found: Trace, levels: Sequence[Level], phase: str | None = None) -> Circuit:
    """Return the circuit, with a case for each level with the machines off, and then with any machines on.

    With a `phase`, each inverter gives the current that it has in that phase. Otherwise it is spread over all three.
    """
    graph, (point_of, between) = network.graph, points_of(network, found)
    count = max(point_of.values(), default=-1) + 1
    above = [frozenset[str]()] * count
    for node, fed in found.supply.items():
        if len(fed.above) > len(above[point_of[node]]):
            above[point_of[node]] = fed.above
    branches = [
        Branch(point_of[start], point_of[end], relay, *_impedances(part, graph.kv[start], graph.kv[end]))
        for start, end, part, relay in between
    ]
    live = [(unit, point_of[node]) for unit in network.generators if (node := graph.node_of[unit.bus]) in point_of]
    running = (False, True) if any(unit.kind != "inverter" for unit, _ in live) else (False,)
    cases = tuple(Case(level, machines_on) for machines_on in running for level in levels)
    shunts_pu, inverters_pu = np.zeros((len(cases), count), np.complex128), np.zeros(count)
    roots = [point_of[node] for node in graph.roots]
    for row, (level, _) in enumerate(cases):
        for source, point in zip(network.sources, roots, strict=True):
            mva, rx = (source.fault_max_mva, source.rx_max) if level == "max" else (source.fault_min_mva, source.rx_min)
            shunts_pu[row, point] += 1 / at_angle(voltage_factor(level, network.bus_kv[source.bus]) / mva, rx)
    for unit, point in live:
        if unit.kind == "inverter":
            inverters_pu[point] += unit.mva * unit.fault_pu * (1.0 if phase is None else _current_in(phase, unit))
        else:
            shunts_pu[len(levels) :, point] += 1 / machine_pu(unit, network.bus_kv[unit.bus])
    return Circuit(cases, point_of, above, branches, roots, shunts_pu, inverters_pu)


def _current_in(phase: str, unit: Generator) -> float:
    """Return the generator's current in one phase, over that of a three-phase generator of the same rating."""
    if phase not in unit.phases:
        return 0.0
    return math.sqrt(3) if len(unit.phases) == 2 and not unit.to_earth else 3 / len(unit.phases)


def machine_pu(machine: Generator, bus_kv: float, *, corrected: bool = True) -> complex:
    """Return a machine's subtransient impedance. If it is `corrected`, a synchronous one has K_G of IEC 60909."""
    z_pu = complex(machine.rx, 1.0) * machine.xd_pu / machine.mva * (machine.kv / bus_kv) ** 2
    if machine.kind == "induction" or not corrected:
        return z_pu
    kept_kv = machine.kv * (1.0 + machine.pg_percent / 100)
    return z_pu * bus_kv / kept_kv * C_MAX / (1.0 + machine.xd_pu * math.sqrt(1.0 - machine.cos_phi**2))  # K_G


def heating(line: Line) -> float:
    """Return a line's resistance at the end of a fault, over its resistance at 20 °C."""
    return 1.0 + _HEATING_PER_K * (line.end_temp_c - 20.0)


def _impedances(part: object, start_kv: float, end_kv: float) -> tuple[complex, complex, float]:
    """Return a part's impedance for the lowest faults, its impedance for the highest, and its off-nominal ratio."""
    if isinstance(part, Line):
        hot_ohm, x_ohm = part.r_ohm * heating(part), max(part.x_ohm, _LEAST_OHM)
        return complex(hot_ohm, x_ohm) / end_kv**2, complex(part.r_ohm, x_ohm) / end_kv**2, 1.0
    if isinstance(part, Transformer):
        to_pu = (part.lv_kv / end_kv) ** 2 / part.mva
        return part.z_pu * to_pu, part.corrected_z_pu * to_pu, part.hv_kv / start_kv * end_kv / part.lv_kv
    return 0j, 0j, 1.0


def at_angle(size: float, rx: float) -> complex:
    """Return the impedance of this size whose resistance is `rx` times its reactance."""
    return size * complex(rx, 1.0) / math.hypot(rx, 1.0)
