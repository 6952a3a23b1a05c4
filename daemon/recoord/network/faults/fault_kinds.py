"""Calculates every kind of fault between phases and to earth, and what the relays carry in each."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from recoord.network.faults.circuit import Case, Complexes
from recoord.network.faults.phase_circuit import PhaseCircuit
from recoord.network.model import Network
from recoord.network.plant import amperes
from recoord.network.topology.tracing import Trace
from recoord.protection.jit import Floats, Ints

_ONE = np.eye(3)
_TWO = list(combinations(range(3), 2))
_LOOPS = [
    *(_ONE[:, [phase]] for phase in range(3)),
    *(_ONE[:, list(pair)] for pair in _TWO),
    _ONE,
    *(_ONE[:, [one]] - _ONE[:, [other]] for one, other in _TWO),
    _ONE[:, :2] - _ONE[:, 1:],
]
"""For each kind of fault, a matrix indexed by [phase, loop] says how the fault's currents enter the phases."""
TO_EARTH, TWO_TO_EARTH, THREE_TO_EARTH, TWO_PHASES, THREE_PHASES = (
    slice(0, 3), slice(3, 6), slice(6, 7), slice(7, 10), slice(10, 11),
)  # fmt: skip
BETWEEN_PHASES = slice(7, 11)

_MOST_CELLS = 1_500_000
"""No more than this many entries of the circuit's solutions are held in memory at a time."""


class Carried(NamedTuple):
    """Holds the currents that relays carry, in amperes, indexed by [question, kind of fault].

    An entry is NaN where the node lacks a phase that this kind of fault needs.
    """

    phase_a: Floats
    """This is the current in the phase that carries the most."""
    earth_a: Floats
    loop_ohm: Complexes
    """This is the impedance that a fault to earth sees, without its own, indexed by [question, phase]."""

    def of(self, earth: bool) -> Floats:
        return self.earth_a if earth else self.phase_a


class AllFaults:
    """Calculates every kind of fault in one state of a network, on its circuit phase by phase."""

    def __init__(self, network: Network, found: Trace) -> None:
        self._network, self._found = network, found
        self.circuit = PhaseCircuit(network, found)

    def carried(self, case: Case, questions: Sequence[tuple[int, str]]) -> Carried:
        """Return the currents for these questions, each of which is the node of a fault and a relay.

        The fault resistance counts only for the lowest faults.
        """
        circuit, kv = self.circuit, self._network.graph.kv
        nodes = list({circuit.point_of[node]: node for node, _ in questions}.values())
        place_of = {circuit.point_of[node]: place for place, node in enumerate(nodes)}
        at = np.array([place_of[circuit.point_of[node]] for node, _ in questions], np.int64)
        rows = circuit.rows[list(place_of)]
        relay_rows = np.array([circuit.rows_of[name] for _, name in questions], np.int64).reshape(-1, 3)
        root_of, spurs_pu = circuit.spur_roots(case.level)
        roots, root_place = np.unique(root_of[list(place_of)], return_inverse=True)
        z_pu, shares = self._responses(case, circuit.rows[roots], root_place[at], relay_rows)
        z_pu = z_pu[root_place] + spurs_pu[list(place_of)]
        base_ohm = np.array([kv[node] ** 2 for node in nodes])
        resistance_pu = self._network.method.fault_resistance_ohm * (case.level == "min") / base_ohm
        faults_pu = _fault_currents_pu(z_pu, circuit.driving_pu(case.level, nodes), rows, resistance_pu)
        per_unit_a = np.array([amperes(1.0, kv[self._found.seats[name].upstream]) for _, name in questions])
        through_a = np.einsum("qrp,qkp,q->qkr", shares, faults_pu[at], per_unit_a)
        loop_ohm = (z_pu.diagonal(axis1=1, axis2=2) * base_ohm[:, np.newaxis])[at]
        return Carried(np.abs(through_a).max(axis=2), np.abs(through_a.sum(axis=2)), loop_ohm)

    def _responses(self, case: Case, rows: Ints, at: Ints, relay_rows: Ints) -> tuple[Complexes, Complexes]:
        """Return a point's own voltages, and the relays' currents, when a current is fed into each of its phases."""
        factors, size = self.circuit.factors(case), self.circuit.size
        z_pu, shares = np.zeros((len(rows), 3, 3), np.complex128), np.zeros((len(at), 3, 3), np.complex128)
        step = max(1, _MOST_CELLS // (3 * size))
        for first in range(0, len(rows), step):
            own = rows[first : first + step]
            live = own >= 0
            columns = np.where(live, live.cumsum().reshape(-1, 3) - 1, -1)
            units = np.zeros((size, live.sum()), np.complex128, order="F")
            units[own[live], columns[live]] = 1.0
            solved = np.pad(factors.solve(units), (0, 1))  # Row and column -1 are then 0.
            z_pu[first : first + step] = solved[own[:, :, np.newaxis], columns[:, np.newaxis]]
            asked = np.flatnonzero((first <= at) & (at < first + step))
            shares[asked] = solved[relay_rows[asked, :, np.newaxis], columns[at[asked] - first, np.newaxis]]
        return z_pu, shares


def _fault_currents_pu(z_pu: Complexes, driving_pu: Complexes, rows: Ints, resistance_pu: Floats) -> Complexes:
    """Return the currents into the faults, indexed by [point, kind, phase].

    The resistance lies between the fault and earth.
    """
    currents_pu = np.full((len(z_pu), len(_LOOPS), 3), np.nan, np.complex128)
    for kind, loops in enumerate(_LOOPS):
        possible = (rows[:, loops.any(axis=1)] >= 0).all(axis=1)
        around_pu = loops.T @ (z_pu[possible] + resistance_pu[possible, np.newaxis, np.newaxis]) @ loops
        flowing_pu = np.linalg.solve(around_pu, (driving_pu[possible] @ loops)[:, :, np.newaxis])
        currents_pu[possible, kind] = (loops @ flowing_pu)[:, :, 0]
    return currents_pu
