"""The load of each phase, and the earth current that the loads leave in normal service."""

import math
from typing import NamedTuple

import numpy as np

from recoord.network.demand import demands_of
from recoord.network.earthing import Islands
from recoord.network.model import Line, Network
from recoord.network.phase_circuit import BALANCED, phase_flags
from recoord.protection.jit import Flags, Floats, Ints

_DIP = 1.8
"""An earth fault at a relay's own bus draws this many times the current of a phase from the healthy loads beyond it.

It is 3 Z0 / (2 Z1 + Z0), for the Z0 / Z1 of 3 at which a network still counts as effectively earthed.
"""
_THROUGH_DELTA = (np.eye(3) - np.roll(np.eye(3), 1, axis=0)) / (1 - BALANCED[1])
_LOAD, _MADE, _REACTORS, _CAPACITORS = range(4)


class Unbalance(NamedTuple):
    """For each state, as the power of a balanced load that has the same current."""

    phase_mva: Floats
    earth_mva: Floats
    dip_mva: Floats
    through_fault_mva: Floats
    """Of the service transformer that lets most through."""


class PhaseDemands:
    """Its rows are those of `demands_of`."""

    def __init__(self, network: Network, islands: Islands) -> None:
        nodes, _, powers = demands_of(network)
        on_buses = (part for parts in (network.loads, network.generators, network.shunts) for part in parts)
        lines = (x.part for x in network.graph.edges if isinstance(x.part, Line) and x.part.charging_mvar)
        wiring = [*((part.phases, part.to_earth) for part in on_buses), *((line.phases, True) for line in lines)]
        patterns = {own: _pattern(*own) for own in set(wiring)}
        mw, mvar, made, reactors, capacitors = powers.T
        drawn = np.stack([mw - 1j * mvar, -made, -1j * reactors, 1j * capacitors], axis=1)
        self._currents = drawn[:, :, np.newaxis] * np.array([patterns[own] for own in wiring]).reshape(-1, 1, 3)
        """[row, kind, phase]"""
        self._through_mva = np.zeros(len(nodes))
        self._through_mva[: len(network.loads)] = [
            load.through_fault_mva * max(map(abs, patterns[load.phases, load.to_earth])) for load in network.loads
        ]
        self._to_earth = np.array([to_earth for _, to_earth in wiring], np.bool_)
        self._islands, self._island = islands, np.array([islands.of(node) for node in nodes], np.int64)

    def beyond(self, node: int, rows: Ints, served: Flags) -> Unbalance:
        """Through a relay at this node. `served` is [state, row]: which of the rows beyond it are supplied."""
        direct = self._island[rows] == self._islands.of(node)
        currents = np.where(direct[:, np.newaxis, np.newaxis], own := self._currents[rows], own @ _THROUGH_DELTA)
        sums = np.tensordot(served.astype(np.float64), currents, axes=1)
        bases, shunts = (sums[:, _LOAD], sums[:, _MADE]), (0.0, sums[:, _REACTORS], sums[:, _CAPACITORS])
        cases = np.array([base + shunt for base in bases for shunt in shunts])
        earth_mva = np.abs(cases.sum(axis=2))
        # A bank's phases may be switched one by one.
        one_unit_mva = (served * np.abs(currents[:, _CAPACITORS].sum(axis=1))).max(axis=1, initial=0.0)
        earthed = np.tensordot((served & direct & self._to_earth[rows]).astype(np.float64), currents, axes=1)
        dip_mva = np.maximum(np.abs(earthed[:, _LOAD]), np.abs(earthed[:, _LOAD] + earthed[:, _CAPACITORS]))
        earth_mva = np.maximum(earth_mva.max(axis=0), earth_mva[0] + one_unit_mva)
        through_mva = (served * self._through_mva[rows]).max(axis=1, initial=0.0)
        return Unbalance(np.abs(cases).max(axis=(0, 2)), earth_mva, _DIP * dip_mva.max(axis=1), through_mva)


def _pattern(phases: str, to_earth: bool) -> list[complex]:
    """The current of each phase, where a balanced load of the same power at unity power factor draws 1."""
    flags = phase_flags(phases)
    if to_earth or len(phases) != 2:
        return list(3 / len(phases) * BALANCED * flags)
    signs = np.zeros(3)
    signs[flags] = (1.0, -1.0)
    across = signs @ BALANCED
    return list(math.sqrt(3) * across / abs(across) * signs)
