"""Works out how far taps and sources move each bus from its nominal voltage, and what that does to currents.

A study refers a current through a transformer by the nominal voltages. A regulator that boosts by 10% draws 10% more
than that from the line before it, so what lies beyond it must be counted that much higher.
"""

from typing import NamedTuple

from recoord.formats.imports.opendss.circuit import Circuit
from recoord.formats.imports.opendss.rows.supply import Supply, is_open

_CREDIBLE_PU = (0.7, 1.4)
"""Outside this range, a bus floats or lacks a phase, and its voltage says nothing about taps."""


class Level(NamedTuple):
    """The factors that correct the currents of the loads and shunts at one bus for the voltages that really occur."""

    least_idle_pu: float
    """This is the least voltage with no load, at the bus or on the way to it. There a load's current is highest."""
    shunt_current_pu: float
    """A fixed impedance at the bus draws at most this times its nominal current, anywhere on that way."""


def levels_of(circuit: Circuit, supply: Supply) -> dict[str, Level]:
    """Return the level of each bus, working outwards from the sources."""
    levels: dict[str, Level] = {}
    for bus, kv in supply.kv.items():
        neighbours = (end.bus for part in supply.parts_at[bus] if not is_open(part) for end in part.ends)
        on_the_way = [levels[other].least_idle_pu for other in neighbours if other in levels]
        own = circuit.voltages.get(bus)
        if own is None or not _CREDIBLE_PU[0] < own.least_idle_kv / kv < _CREDIBLE_PU[1]:
            levels[bus] = Level(min(on_the_way, default=1.0), 1.0)
        else:
            least_pu = min([own.least_idle_kv / kv, *on_the_way])
            levels[bus] = Level(least_pu, own.highest_kv * own.most_idle_kv / kv**2 / least_pu)
    return levels
