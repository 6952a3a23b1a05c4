"""What several states that are cut from one tree ask of each element of a relay."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from recoord.network.demand import carried_mva
from recoord.network.element_faults import ElementFaults
from recoord.network.model import amperes
from recoord.network.unbalance import PhaseDemands
from recoord.protection.elements import FAR_A
from recoord.protection.jit import Flags, Floats, Ints
from recoord.protection.readiness import Duty


class Duties:
    def __init__(
        self, faults: ElementFaults, ends: Mapping[str, list[int]], kept: Callable[[list[int]], Flags]
    ) -> None:
        """`ends` has where each relay's lowest faults can be. `kept` says which of some nodes each state supplies."""
        self._faults, self._ends, self._kept, self._least = faults, ends, kept, faults.least(ends)
        devices = faults.network.devices
        staged = [x for x in ends if any(own and own.has_stage for own in (devices[x], devices[x].own_earth))]
        self._outer = {name: faults.outer_nodes[name] for name in staged}
        self._highest = faults.highest(self._outer)
        self._behind_a = faults.earth_behind_a(name for name in staged if devices[name].own_earth)

    def of(self, name: str, rows: Ints, served: Flags, balanced_mva: Floats) -> list[Duty | None]:
        """For each state, or None where it leaves the relay dead. `served` is [state, row] of the demands beyond it."""
        network, found = self._faults.network, self._faults.found
        device, node = network.devices[name], found.seats[name].upstream
        earth, per_mva_a, live = device.own_earth, amperes(1.0, network.graph.kv[node]), self._kept(self._ends[name])
        least_a = [np.where(live, own_a, math.inf).min(axis=1).tolist() for own_a in self._least[name]]
        beyond_a = np.zeros((2, len(live)))
        if self._outer.get(name):
            beyond_a[:] = [(self._kept(self._outer[name]) * own_a).max(axis=1) for own_a in self._highest[name]]
        beyond_a[1] = np.maximum(beyond_a[1], self._behind_a.get(name, 0.0))
        phase_mva, earth_mva = balanced_mva, np.zeros(len(live))
        if network.method.by_phase or len(device.elements) > 1:
            most_mva, earth_mva, _, through_mva = self._demands.beyond(node, rows, served)
            beyond_a = np.maximum(beyond_a, (through_mva * per_mva_a).round(3))
            phase_mva = np.maximum(balanced_mva, most_mva) if network.method.by_phase else balanced_mva
        loads_a = carried_mva(found, name, phase_mva) * per_mva_a
        unbalances_a = np.maximum(earth_mva * per_mva_a, network.method.unbalance_share * loads_a)

        def duty(state: int) -> Duty:
            on_earth = None
            if earth is not None and least_a[1][state] < math.inf:
                unbalance_a = round(max(earth.load_a, float(unbalances_a[state])), 2)
                on_earth = Duty(name, unbalance_a, least_a[1][state], 0.0, float(beyond_a[1, state]) * earth.has_stage)
            load_a, past_a = round(float(loads_a[state]), 2), float(beyond_a[0, state]) * device.has_stage
            return Duty(name, load_a, min(least_a[0][state], FAR_A), 0.0, past_a, on_earth)

        return [duty(state) if is_live else None for state, is_live in enumerate(live[:, 0].tolist())]

    @cached_property
    def _demands(self) -> PhaseDemands:
        return PhaseDemands(self._faults.network, self._faults.islands)
