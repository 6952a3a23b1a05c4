"""Finds what each element of a relay must carry and see, in several states that are cut from one supply tree."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np

from recoord.network.loads.demand import carried_mva, demands_of
from recoord.network.loads.unbalance import PhaseDemands
from recoord.network.plant import C_MAX, Generator, amperes
from recoord.network.zones.element_faults import ElementFaults
from recoord.protection.jit import Flags, Floats, Ints
from recoord.protection.problem import Problem
from recoord.protection.readiness import Duty
from recoord.protection.settings import STAGE_OF


class Duties:
    """Works out the duties of relays in states that differ from one traced state only by a branch that is cut off."""

    def __init__(
        self,
        faults: ElementFaults,
        ends: Mapping[str, list[int]],
        kept: Callable[[list[int]], Flags],
        uncut: Iterable[Problem],
    ) -> None:
        """`ends` has where each relay's lowest faults can be. `kept` says which of some nodes each state supplies.

        `uncut` has the feeders of the whole tree, where they have further elements.
        """
        parts = (part for feeder in uncut for part in feeder.parts)
        self._uncut = {(x.id, part.measures): x.currents for part in parts for x in part.members if not x.guest}
        self._faults, self._ends, self._kept, self._least = faults, ends, kept, faults.least(ends)
        devices = faults.network.devices
        staged = [x for x in ends if any(element.has_stage for element in devices[x].elements)]
        self._outer = {name: faults.outer_nodes[name] for name in staged}
        self._highest = faults.highest(self._outer)

    def of(self, name: str, rows: Ints, served: Flags, balanced_mva: Floats) -> list[Duty | None]:
        """Return a relay's duty in each state, or None where the state leaves it dead.

        `rows` are the demands beyond the relay. `served` is indexed by [state, row], and says which of them each state
        supplies.
        """
        network, found = self._faults.network, self._faults.found
        device, node = network.devices[name], found.seats[name].upstream
        earth, per_mva_a, live = device.earth, amperes(1.0, network.graph.kv[node]), self._kept(self._ends[name])
        least_a = [np.where(live, own_a, math.inf).min(axis=1).tolist() for own_a in self._least[name]]
        beyond_a, phase_mva = np.zeros((2, len(live))), balanced_mva
        earth_mva = dip_mva = np.zeros(len(live))
        if network.method.by_phase or len(device.element_names) > 1:
            most_mva, earth_mva, dip_mva, through_mva = self._demands.beyond(name, rows, served)
            beyond_a = np.maximum(self._outside_a(name, len(live)), (through_mva * per_mva_a).round(3))
            beyond_a[0] = np.maximum(beyond_a[0], (self._infeed_mva(name, rows, served) * per_mva_a).round(1))
            phase_mva = np.maximum(balanced_mva, most_mva) if network.method.by_phase else balanced_mva
        loads_a = carried_mva(found, name, phase_mva) * per_mva_a + network.extra_loads_a[name]
        unbalances_a = np.maximum(earth_mva * per_mva_a, network.method.unbalance_share * loads_a)

        def duty(state: int) -> Duty:
            on_earth = None
            if earth is not None and least_a[1][state] < math.inf:
                unbalance_a = round(max(network.unbalances_a[name], float(unbalances_a[state])), 2)
                on_earth = Duty(name, unbalance_a, least_a[1][state])
                if earth.has_stage:
                    dip_a = round(float(dip_mva[state]) * per_mva_a, 1)
                    on_earth = on_earth._replace(beyond_a=float(beyond_a[1, state]), dip_a=dip_a)
            load_a, past_a = round(float(loads_a[state]), 2), float(beyond_a[0, state]) * device.phase.has_stage
            return Duty(name, load_a, least_a[0][state], 0.0, past_a, on_earth)

        return [duty(state) if is_live else None for state, is_live in enumerate(live[:, 0].tolist())]

    def _outside_a(self, name: str, states: int) -> Floats:
        """Return the most that passes the relay for a fault outside its zone, indexed by [phase or earth, state].

        What load and regulators add to a fault is taken from the whole tree, as is the reverse infeed.
        """
        found = np.zeros((2, states))
        for place, measured in enumerate(STAGE_OF if name in self._outer else ()):
            if (own := self._uncut.get((name, measured))) is None:
                continue
            if self._outer[name]:
                faults_a = self._highest[name][place]
                kept_a = (self._kept(self._outer[name]) * faults_a).max(axis=1)
                found[place] = np.where(kept_a > 0, kept_a + max(0.0, own.beyond_a - faults_a.max()), 0.0).round(3)
            found[place] = np.maximum(found[place], own.reverse_a)
        return found

    def _infeed_mva(self, name: str, rows: Ints, served: Flags) -> Floats:
        """Return the most that the generators beyond a relay can feed back, in each state that cuts a branch off.

        That branch is fed another way, and a fault on it may lie just behind the relay.
        """
        return np.asarray(self._is_cut * (served @ self._infeeds_mva[rows]) * (name not in self._directional))

    @cached_property
    def _is_cut(self) -> Flags:
        """For each state, whether it lacks some node that the whole tree supplies."""
        return np.asarray(~self._kept(list(self._faults.found.supply)).all(axis=1))

    @cached_property
    def _directional(self) -> set[str]:
        """The relays that need not ride through reverse infeed.

        They are the directional ones, and those in parallel with others, which have to clear a fault just behind them.
        """
        network = self._faults.network
        alone = self._faults.source_sides(self._faults.found.seats)
        return {x.device.id for x in network.placements if x.directional or x.device.id not in alone}

    @cached_property
    def _infeeds_mva(self) -> Floats:
        """The most that each row of the demands can feed into a fault. It is 0 for all but the generators."""
        network = self._faults.network
        found, first = np.zeros(len(demands_of(network).nodes)), len(network.loads)
        found[first : first + len(network.generators)] = [_most_infeed_mva(unit) for unit in network.generators]
        return found

    @cached_property
    def _demands(self) -> PhaseDemands:
        return PhaseDemands(self._faults.network, self._faults.found)


def _most_infeed_mva(unit: Generator) -> float:
    """Return the most that a generator feeds into a fault at its own terminals, whatever its correction factor.

    It is given as the power of three phases with that current.
    """
    multiple = unit.fault_pu if unit.kind == "inverter" else C_MAX * (1 + 1 / unit.xd_pu) * (1 + unit.pg_percent / 100)
    return multiple * unit.mva * 3 / len(unit.phases)
