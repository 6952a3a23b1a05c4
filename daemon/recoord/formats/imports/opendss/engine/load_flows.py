"""Solves load flows in OpenDSS's engine, and keeps the highest current of each load, generator and line."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recoord.formats.imports.opendss.circuit import Terminal, Voltages
from recoord.formats.imports.opendss.engine.elements import Elements, terminals_of
from recoord.formats.imports.opendss.engine.moments import Moment
from recoord.formats.imports.opendss.script.shapes import put_points

WHOLE_MATRIX = 2
_TOO_MANY_CONTROL_STEPS = 485
_MOST_NEUTRAL_SHIFT = 1.1
"""A phase that is higher than this against earth is in a network with no earth, where no shunt is earthed either."""


@dataclass
class Flow:
    """The highest power and the highest current that an element has carried in one direction."""

    kva: float = 0.0
    current_kva: float = 0.0
    """The current is expressed as a power, in the way that `Power.current_kva` describes."""


class Unit:
    """A load, a motor, a generator, a PV system or a store, with the most that it has taken and given so far."""

    def __init__(self, kind: str, name: str, at: Terminal, phases: int, *, delta: bool) -> None:
        self.kind, self.name, self.at, self.phases, self.delta = kind, name, at, phases, delta
        self.taken, self.given = Flow(), Flow()

    def kva_per_ampere(self, volts: list[complex]) -> float:
        """Return the power that one ampere in each phase stands for, at these voltages of its conductors."""
        if self.delta:
            across = max(abs(volts[place] - volts[(place + 1) % len(volts)]) for place in range(self.phases))
            return across * (1.0 if self.phases == 1 else math.sqrt(3)) / 1e3
        neutral = volts[self.phases] if len(volts) > self.phases else 0.0
        return self.phases * max(abs(own - neutral) for own in volts[: self.phases]) / 1e3


class LoadFlows:
    """Solves series of load flows, and keeps the extremes of the lines' currents and of the buses' voltages."""

    def __init__(self, elements: Elements) -> None:
        self._elements, self._engine, self._circuit = elements, elements.engine, elements.circuit
        self.solved = self.failed = 0
        self.peaks_a: dict[str, tuple[float, float]] = {}
        """Each line has its highest phase current and its highest earth current so far."""
        self.voltages: dict[str, Voltages] = {}
        """Each live bus has the extremes of its voltage so far."""

    def run(self, units: Sequence[Unit], series: Mapping[str, list[Moment]], *, controlled: bool) -> None:
        """Solve the moments of each of OpenDSS's modes, and note on the units what they carry."""
        self._solve_without_load()  # Without base voltages, the engine waits in vain for a node near 0 V to settle.
        buses, nodes = self._phase_nodes()
        highest_kv, least_idle_kv, most_idle_kv = np.full((3, len(buses)), np.nan)
        lines, conductors = self._phase_conductors()
        peaks_a = np.array([self.peaks_a.get(name, (0.0, 0.0)) for name in lines])
        first_taps, idle = self._taps(), dict[tuple[float, ...], list[float]]()
        control = "static" if controlled else "off"
        for mode, moments in series.items():
            self._engine.Text.Command = f"set mode={mode} controlmode={control} maxiterations=200 maxcontroliter=30"
            for moment in moments:
                put_points(self._engine, moment)
                if not self._solve():
                    continue
                highest_kv = np.fmax(highest_kv, self._highest_kv(nodes))
                if lines:
                    currents_a = np.append(self._circuit.PDElements.AllCurrents.view(complex), 0.0)[conductors]
                    now_a = np.stack([np.abs(currents_a).max(axis=1), np.abs(currents_a.sum(axis=1))], axis=1)
                    peaks_a = np.fmax(peaks_a, now_a)
                carried = [(x.Currents.view(complex).tolist(), x.Powers.view(complex).sum()) for x in self._each(units)]
                if (taps := tuple(self._taps().values()) if controlled else ()) not in idle:
                    self._solve_without_load()
                    volts = (element.Voltages.view(complex).tolist() for element in self._each(units))
                    idle[taps] = [unit.kva_per_ampere(own) for unit, own in zip(units, volts, strict=True)]
                    idle_kv = self._between_phases_kv(nodes)
                    least_idle_kv = np.fmin(least_idle_kv, np.fmin.reduce(idle_kv, axis=1))
                    most_idle_kv = np.fmax(most_idle_kv, np.fmax.reduce(idle_kv, axis=1))
                for unit, (amperes, kva), kva_per_ampere in zip(units, carried, idle[taps], strict=True):
                    # What exchanges only reactive power is counted as what its class is.
                    takes = kva.real > (-1e-3 if unit.kind == "load" else 1e-3) * abs(kva)
                    flow = unit.taken if takes else unit.given
                    phase_a = max(map(abs, amperes if unit.delta else amperes[: unit.phases]))
                    flow.kva = max(flow.kva, float(abs(kva)))
                    flow.current_kva = max(flow.current_kva, phase_a * kva_per_ampere)
        self._restore(first_taps)
        self.peaks_a = {name: (phase, earth) for name, (phase, earth) in zip(lines, peaks_a.tolist(), strict=True)}
        for bus, high, least, most in zip(buses, highest_kv, least_idle_kv, most_idle_kv, strict=True):
            if least > 0:
                if before := self.voltages.get(bus):
                    high, least = max(high, before.highest_kv), min(least, before.least_idle_kv)
                    most = max(most, before.most_idle_kv)
                self.voltages[bus] = Voltages(highest_kv=high, least_idle_kv=least, most_idle_kv=most)

    def _solve(self) -> bool:
        """Solve one load flow and say whether it converged. Controls that hunt still leave a solution on their taps."""
        try:
            self._circuit.Solution.SolveSnap()
        except Exception as error:
            if error.args[0] != _TOO_MANY_CONTROL_STEPS:
                raise
            self._engine.Text.Command = "get mode"  # Any command lifts the engine's order to abort.
        converged = bool(self._circuit.Solution.Converged and np.isfinite(self._circuit.AllBusVmag).all())
        self.solved, self.failed = self.solved + converged, self.failed + (not converged)
        if not converged:
            self._engine.Text.Command = "init"  # The next load flow must not start from these voltages.
        return converged

    def _solve_without_load(self) -> None:
        """Solve with no load, which also sets the base voltages.

        The engine might then take its outdated matrix for the whole circuit's, so the matrix is built anew.
        """
        self._engine.Text.Command = "calcvoltagebases"
        self._circuit.Solution.BuildYMatrix(WHOLE_MATRIX, False)

    def _each(self, units: Sequence[Unit]) -> Any:
        return (self._elements.activate(unit.kind, unit.name) for unit in units)

    def _phase_nodes(self) -> tuple[list[str], NDArray[np.int64]]:
        """Return the buses, and for each the places of its three phases among the engine's nodes, or -1."""
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self._circuit.AllNodeNames):
            bus, _, node = name.rpartition(".")
            if node in ("1", "2", "3"):
                places.setdefault(bus, [-1, -1, -1])[int(node) - 1] = place
        return list(places), np.array(list(places.values()), np.int64).reshape(-1, 3)

    def _phase_conductors(self) -> tuple[list[str], NDArray[np.int64]]:
        """Return the lines, and for each the places of its three phases among the currents of all branches, or -1."""
        branches, places = self._circuit.PDElements, dict[str, list[int]]()
        if branches.Count:
            firsts = np.cumsum([0, *(branches.AllNumConductors * branches.AllNumTerminals)]).tolist()
            for name, first in zip(branches.AllNames, firsts, strict=False):
                kind, _, own = name.lower().partition(".")
                if kind == "line" and (element := self._elements.activate(kind, own)).Enabled:
                    nodes = terminals_of(element)[0].nodes
                    places[own] = [first + nodes.index(phase) if phase in nodes else -1 for phase in (1, 2, 3)]
        return list(places), np.array(list(places.values()), np.int64).reshape(-1, 3)

    def _between_phases_kv(self, nodes: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return the voltage of each bus between each pair of phases, with NaN for a pair that it lacks.

        A lone phase counts as one of three.
        """
        volts = np.append(self._circuit.AllBusVolts.view(complex), np.nan)[nodes]
        is_lone = (nodes >= 0).sum(axis=1, keepdims=True) == 1
        return np.asarray(np.abs(np.where(is_lone, math.sqrt(3) * volts, volts - np.roll(volts, 1, axis=1))) / 1e3)

    def _highest_kv(self, nodes: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return the highest voltage of each bus, as a voltage between phases.

        A lightly loaded phase rises against earth by more than against the other phases, so both are looked at.
        """
        between_kv = np.fmax.reduce(self._between_phases_kv(nodes), axis=1)
        to_earth_kv = np.fmax.reduce(np.append(self._circuit.AllBusVmag, np.nan)[nodes], axis=1) / 1e3
        return np.asarray(np.clip(math.sqrt(3) * to_earth_kv, between_kv, _MOST_NEUTRAL_SHIFT * between_kv))

    def _taps(self) -> dict[tuple[str, int], float]:
        """Return the present tap of each winding that a regulator's control moves."""
        taps, unit = {}, self._circuit.Transformers
        for name, winding in [(x.Transformer, x.TapWinding) for x in self._circuit.RegControls]:
            unit.Name, unit.Wdg = name, winding
            taps[name, winding] = unit.Tap
        return taps

    def _restore(self, taps: Mapping[tuple[str, int], float]) -> None:
        unit = self._circuit.Transformers
        for (name, winding), tap in taps.items():
            unit.Name, unit.Wdg = name, winding
            unit.Tap = tap
