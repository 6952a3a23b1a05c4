"""How far taps and sources move each bus from its nominal voltage, and what that does to currents.

A study refers a current through a transformer by the nominal voltages. A regulator that boosts by 10% draws 10% more
than that from the line before it, so what lies beyond it must be counted that much higher.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

from recoord.formats.imports.opendss.circuit import Circuit, Terminal

_CREDIBLE_PU = (0.7, 1.4)
"""Outside this range, a bus floats or lacks a phase, and its voltage says nothing about taps."""


class Level(NamedTuple):
    least_idle_pu: float
    """The least voltage with no load, at the bus or anywhere on the way to it. There its load's current is highest."""
    shunt_current_pu: float
    """The highest current on that way for a fixed impedance at the bus, over its current at nominal voltage."""


def levels_of(circuit: Circuit, nominal_kv: Mapping[str, float]) -> dict[str, Level]:
    """`nominal_kv` has the buses in order from the sources."""
    neighbours: defaultdict[str, list[str]] = defaultdict(list)
    parts: list[Sequence[Terminal]] = [x.ends for x in circuit.branches]
    parts += [x.windings for x in circuit.transformers]
    for ends in parts:
        if not any(end.open for end in ends):
            for one, other in permutations(ends, 2):
                neighbours[one.bus].append(other.bus)
    levels: dict[str, Level] = {}
    for bus, kv in nominal_kv.items():
        on_the_way = [levels[other].least_idle_pu for other in neighbours[bus] if other in levels]
        own = circuit.voltages.get(bus)
        if own is None or not _CREDIBLE_PU[0] < own.least_idle_kv / kv < _CREDIBLE_PU[1]:
            levels[bus] = Level(min(on_the_way, default=1.0), 1.0)
        else:
            least_pu = min([own.least_idle_kv / kv, *on_the_way])
            levels[bus] = Level(least_pu, own.highest_kv * own.most_idle_kv / kv**2 / least_pu)
    return levels
