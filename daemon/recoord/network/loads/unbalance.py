"""Finds the load of each phase, and the earth current that unbalanced loads cause in normal service."""

import math
from typing import NamedTuple

import numpy as np

from recoord.network.faults.circuit import Complexes
from recoord.network.faults.phase_circuit import phase_flags
from recoord.network.faults.transformers import BALANCED, voltage_transfer
from recoord.network.loads.demand import demands_of
from recoord.network.model import Network
from recoord.network.plant import Line
from recoord.network.topology.tracing import Crossing, Trace
from recoord.protection.jit import Flags, Floats, Ints

_DIP = 1.8
"""An earth fault at a relay's own bus draws this many times the current of a phase from the healthy loads beyond it.

It is 3 Z0 / (2 Z1 + Z0), for the Z0 / Z1 of 3 at which a network still counts as effectively earthed.
"""
_LOAD, _MADE, _REACTORS, _CAPACITORS = range(4)
_NEGLIGIBLE = 1e-3


class Unbalance(NamedTuple):
    """Holds the load currents through a relay in each of some states, each as the power of a balanced load.

    They are the current of the most loaded phase, the earth current in normal service, and the earth current that the
    healthy loads draw during an earth fault at the relay's own bus.
    """

    phase_mva: Floats
    earth_mva: Floats
    dip_mva: Floats
    through_fault_mva: Floats
    """This is the most that any service transformer beyond the relay lets through to a fault behind it."""


class _Connection(NamedTuple):
    """Says how a demand is connected. Many demands share one connection."""

    phases: str
    to_earth: bool
    transformers: tuple[Crossing, ...]
    """These lie between the source and the demand."""


class PhaseDemands:
    """Finds the currents of the loads, generators and shunts, as they reach a relay through any transformers.

    Its rows are those of `demands_of`.
    """

    def __init__(self, network: Network, found: Trace) -> None:
        self._found, supply = found, found.supply
        nodes, _, powers = demands_of(network)
        on_buses = (part for parts in (network.loads, network.generators, network.shunts) for part in parts)
        lines = (x.part for x in network.graph.edges if isinstance(x.part, Line) and x.part.charging_mvar)
        wiring = [*((part.phases, part.to_earth) for part in on_buses), *((line.phases, True) for line in lines)]
        numbers: dict[_Connection, int] = {}
        connections = (
            _Connection(*own, supply[node].transformers if node in supply else ())
            for own, node in zip(wiring, nodes, strict=True)
        )
        self._connection_of = np.array([numbers.setdefault(own, len(numbers)) for own in connections], np.int64)
        self._connections = list(numbers)
        self._patterns: dict[tuple[int, int | str], tuple[Complexes, bool]] = {}
        mw, mvar, made, reactors, capacitors = powers.T
        self._drawn = np.stack([mw - 1j * mvar, -made, -1j * reactors, 1j * capacitors], axis=1)
        """This has the power of each row, with a column each for load, generation, reactors and capacitors."""
        self._through_mva = np.zeros(len(nodes))
        self._through_mva[: len(network.loads)] = [load.through_fault_mva for load in network.loads]

    def beyond(self, relay: str, rows: Ints, served: Flags) -> Unbalance:
        """Return the currents that these rows cause through a relay.

        `served` is indexed by [state, row], and says which of the rows each state supplies.
        """
        numbers, place = np.unique(self._connection_of[rows], return_inverse=True)
        each = [self._pattern(number, relay) for number in numbers.tolist()]
        patterns = np.array([pattern for pattern, _ in each], np.complex128).reshape(-1, 3)[place]
        to_earth = np.array([own for _, own in each], np.bool_)[place]
        currents = self._drawn[rows][:, :, np.newaxis] * patterns[:, np.newaxis]
        sums = np.tensordot(served.astype(np.float64), currents, axes=1)
        bases, shunts = (sums[:, _LOAD], sums[:, _MADE]), (0.0, sums[:, _REACTORS], sums[:, _CAPACITORS])
        cases = np.array([base + shunt for base in bases for shunt in shunts])
        earth_mva = np.abs(cases.sum(axis=2))
        # A bank's phases may be switched one by one.
        one_unit_mva = (served * np.abs(currents[:, _CAPACITORS].sum(axis=1))).max(axis=1, initial=0.0)
        earthed = np.tensordot((served & to_earth).astype(np.float64), currents, axes=1)
        dip_mva = np.maximum(np.abs(earthed[:, _LOAD]), np.abs(earthed[:, _LOAD] + earthed[:, _CAPACITORS]))
        earth_mva = np.maximum(earth_mva.max(axis=0), earth_mva[0] + one_unit_mva)
        through_mva = (served * self._through_mva[rows] * np.abs(patterns).max(axis=1)).max(axis=1, initial=0.0)
        return Unbalance(np.abs(cases).max(axis=(0, 2)), earth_mva, _DIP * dip_mva.max(axis=1), through_mva)

    def _pattern(self, number: int, relay: str) -> tuple[Complexes, bool]:
        """Return a connection's phase currents at a relay, and whether it acts to earth there."""
        found = self._found
        before = found.supply[found.seats[relay].upstream].transformers
        # Relays below the same number of transformers share their patterns, unless they are on feeds in parallel.
        if (key := (number, relay if relay in found.detours else len(before))) not in self._patterns:
            phases, to_earth, transformers = self._connections[number]
            transfer = voltage_transfer(found.transformers_beyond(relay, transformers))
            pattern = _currents(phases, to_earth, transfer @ voltage_transfer(before) @ BALANCED)
            # The demand acts to earth if it feels a voltage that all the phases at the relay have in common.
            common = transfer.sum(axis=1)[phase_flags(phases)]
            felt = np.abs(common if to_earth else common - common.mean()).max()
            self._patterns[key] = (transfer.conj().T @ pattern, bool(felt > _NEGLIGIBLE))
        return self._patterns[key]


def _currents(phases: str, to_earth: bool, voltages: Complexes) -> Complexes:
    """Return the current in each phase, on a scale where a balanced load of the same real power draws 1."""
    flags = phase_flags(phases)
    if to_earth or len(phases) != 2:
        across = voltages if to_earth else voltages - voltages.mean()
        # Beside a centre tap, a phase has less than the usual voltage to earth, and so draws more current.
        sizes = np.clip(np.abs(across), 0.5, 1.0) if to_earth else 1.0
        return np.asarray(3 / len(phases) * np.exp(1j * np.angle(across)) / sizes * flags, np.complex128)
    signs = np.zeros(3)
    signs[flags] = (1.0, -1.0)
    # Where a corner of a delta is earthed, the other two are no farther from each other than from earth.
    size = np.clip(abs(signs @ voltages), 1.0, math.sqrt(3))
    return np.asarray(3 / size * np.exp(1j * np.angle(signs @ voltages)) * signs, np.complex128)
