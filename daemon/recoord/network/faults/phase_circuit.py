"""Builds the energised network phase by phase, as one sparse matrix in per unit of 1 MVA and of nominal voltages.

It is the circuit of `circuit.py`, with these additions. Lines have their mutual impedances and their capacitance in the
zero sequence. Transformers shift the phases and earth their neutrals. Machines are not earthed, and have the same
impedance in the negative sequence as in the positive. Only the conductors that are energised are in it.
"""

from collections import defaultdict
from functools import cached_property, lru_cache
from itertools import compress
from typing import Any

import numpy as np

from recoord.network.faults.circuit import (
    Case,
    Complexes,
    Level,
    at_angle,
    heating,
    machine_pu,
    points_of,
    voltage_factor,
)
from recoord.network.faults.spurs import Spurs
from recoord.network.faults.transformers import BALANCED, LEAK_PU, SEQUENCES, admittances_pu, passages, voltage_transfer
from recoord.network.model import Edge, Network
from recoord.network.plant import PHASES, Line, Source, Transformer
from recoord.network.topology.tracing import Trace
from recoord.protection.jit import Flags, Ints

_LEAST_PU = 1e-8
_JUMPER_PU, _JUMPER_OHM = 1e-6, 1e-4
"""A line with less than both gets the smaller, as rounding would otherwise spoil an unearthed network's currents."""
_SWITCH_PU = 1e-12


@lru_cache
def phase_flags(phases: str) -> Flags:
    return np.array([phase in phases for phase in PHASES])


class PhaseCircuit:
    """Holds the circuit of one state phase by phase, and factorises its matrix for each case that is asked for."""

    def __init__(self, network: Network, found: Trace) -> None:
        self._network, self._supply = network, found.supply
        self.point_of, between = points_of(network, found)
        self._branches = {part.branch: part for parts in (network.lines, network.transformers) for part in parts}
        self.live = self._energised(between)
        """This says which conductors are energised, indexed by [point, phase]."""
        self.rows = np.where(self.live, self.live.cumsum().reshape(-1, 3) - 1, -1)
        """This has the matrix's row for each conductor in `live`, or -1 for one that is not energised."""
        self._lines = [(edge, edge.part) for edge in between if isinstance(edge.part, Line)]
        self._units = [(edge, edge.part) for edge in between if isinstance(edge.part, Transformer)]
        self._switches = [edge for edge in between if edge.relay]
        carried = self._ends(self._switches)[:, :3] >= 0
        self._relay_rows = np.where(carried, self.live.sum() + carried.cumsum().reshape(-1, 3) - 1, -1)
        self.rows_of = {edge.relay: own for edge, own in zip(self._switches, self._relay_rows, strict=True)}
        """The rows of each relay's currents, which are unknowns too."""
        self.size = int(self.live.sum() + carried.sum())
        running = (x for x in network.generators if x.kind != "inverter")
        self._machines = [x for x in running if network.graph.node_of[x.bus] in self.point_of]
        self._base_ohm = np.array([network.graph.kv[edge.start] ** 2 for edge, _ in self._lines]).reshape(-1, 1, 1)
        self._cold_lines_pu = _line_matrices_ohm([line for _, line in self._lines]) / self._base_ohm
        self._factors: dict[Case, Any] = {}
        self._spur_roots: dict[Level, tuple[Ints, Complexes]] = {}

    @property
    def has_machines(self) -> bool:
        return bool(self._machines)

    def factors(self, case: Case) -> Any:
        """Return the LU factors of the matrix in this case. Raise `LinAlgError` if it is singular."""
        from scipy.sparse import coo_array, linalg  # Most studies never come here, and need not wait for it.

        if case not in self._factors:
            stamps = [self._line_stamps(case.level), self._unit_stamps(case.level), *self._switch_stamps()]
            entries = [_entries(*stamp) for stamp in (*stamps, self._shunt_stamps(case))]
            values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
            try:
                self._factors[case] = linalg.splu(coo_array((values, (rows, columns)), (self.size, self.size)).tocsc())
            except RuntimeError as error:
                raise np.linalg.LinAlgError(str(error)) from None
        return self._factors[case]

    def spur_roots(self, level: Level) -> tuple[Ints, Complexes]:
        """Return, for each point, the root of its spur and the impedances up to there. See `spurs.py`."""
        if level not in self._spur_roots:
            self._spur_roots[level] = self._spurs.to_roots(self._lines_pu(level))
        return self._spur_roots[level]

    @cached_property
    def _spurs(self) -> Spurs:
        network = self._network
        others = [*self._switches, *(edge for edge, _ in self._units), *(x for x, line in self._lines if line.b0_us)]
        attached = (network.sources, network.earthings, self._machines)
        nodes = [network.graph.node_of[part.bus] for parts in attached for part in parts]
        nodes += [node for edge in others for node in edge[:2]]
        lines = [(self.point_of[edge.start], self.point_of[edge.end]) for edge, _ in self._lines]
        return Spurs(len(self.live), lines, (self.point_of[node] for node in nodes if node in self.point_of))

    def driving_pu(self, level: Level, nodes: list[int]) -> Complexes:
        """Return the voltages before a fault, indexed by [node, phase]."""
        network = self._network
        if not network.method.no_load:
            factors = np.array([voltage_factor(level, network.graph.kv[node]) for node in nodes])
            transfers = np.array([voltage_transfer(self._supply[node].transformers) for node in nodes])
            return np.asarray(factors[:, np.newaxis] * (transfers @ BALANCED), np.complex128)
        fed_pu = np.zeros(self.size + 1, np.complex128)
        for source in network.sources:
            fed_pu[self._rows_at(source.bus)] += self._source_pu(source, level) @ BALANCED * source.voltage_pu
        voltages_pu = np.append(self.factors(Case(level, False)).solve(fed_pu[:-1]), 0.0)
        return np.asarray(voltages_pu[self.rows[[self.point_of[node] for node in nodes]]], np.complex128)

    def _rows_at(self, bus: str) -> Ints:
        return np.asarray(self.rows[self.point_of[self._network.graph.node_of[bus]]])

    def _phases(self, point: int) -> str:
        return "".join(compress(PHASES, self.live[point]))

    def _conductors(self, edge: Edge) -> Flags:
        """Return the phases that an edge has. A relay's switch has those of the line or transformer that it is on."""
        branch = self._branches.get(edge.part.branch)
        if isinstance(branch, Transformer):
            return phase_flags(branch.phases_at(self._network.graph.bus_of[edge.start]))
        return phase_flags(PHASES if branch is None else branch.phases)

    def _energised(self, between: list[Edge]) -> Flags:
        """Follow each phase from the sources, and return which conductors are live. Sets of phases are bits here.

        Each way out of a point has the phases that it needs there, and those that it then energises. A line needs
        none, as it passes on whichever of its own are live.
        """
        onward: defaultdict[int, list[tuple[int, int, int]]] = defaultdict(list)
        for edge in between:
            start, end = self.point_of[edge.start], self.point_of[edge.end]
            if isinstance(edge.part, Transformer):
                for hv, lv in ((_bits(phase_flags(x)) for x in sides) for sides in passages(edge.part)):
                    onward[start].append((end, hv, lv))
                    onward[end].append((start, lv, hv))
            else:
                onward[start].append((end, 0, own := _bits(self._conductors(edge))))
                onward[end].append((start, 0, own))
        live = [0] * (max(self.point_of.values()) + 1)
        queue = [self.point_of[node] for node in self._network.graph.roots]
        for point in queue:
            live[point] = 0b111
        for point in queue:
            for other, needed, given in onward[point]:
                reached = given * (live[point] & needed == needed) if needed else live[point] & given
                if new := reached & ~live[other]:
                    live[other] |= new
                    queue.append(other)
        return np.asarray(np.array(live)[:, np.newaxis] >> np.arange(3) & 1, np.bool_)

    def _ends(self, edges: list[Edge]) -> Ints:
        """Return six rows of the matrix for each edge: those of its three phases at its start, and then at its end.

        A conductor that the edge does not carry has -1.
        """
        points = np.array([(self.point_of[x.start], self.point_of[x.end]) for x in edges], np.int64).reshape(-1, 2)
        conductors = np.array([self._conductors(x) for x in edges], np.bool_).reshape(-1, 3)
        carried = conductors & self.live[points].all(axis=1)
        return np.where(np.tile(carried, 2), self.rows[points].reshape(-1, 6), -1)

    def _lines_pu(self, level: Level) -> Complexes:
        """Return the impedance matrix of each line, indexed by [line, phase, phase]."""
        z_pu = self._cold_lines_pu.copy()
        z_pu.real *= np.array([heating(line) if level == "min" else 1.0 for _, line in self._lines]).reshape(-1, 1, 1)
        lacking_pu = np.minimum(_JUMPER_PU, _JUMPER_OHM / self._base_ohm) - np.abs(z_pu)
        return np.asarray(z_pu + 1j * np.maximum(_LEAST_PU, lacking_pu) * np.eye(3), np.complex128)

    def _line_stamps(self, level: Level) -> tuple[Complexes, Ints, Ints]:
        rows, lines = self._ends([edge for edge, _ in self._lines]), [line for _, line in self._lines]
        z_pu, base_ohm = self._lines_pu(level), self._base_ohm
        carried = rows[:, :3] >= 0
        y_pu = np.linalg.inv(np.where(carried[:, :, np.newaxis] & carried[:, np.newaxis], z_pu, np.eye(3)))
        half_pu = 0.5e-6j * np.array([line.b0_us for line in lines]).reshape(-1, 1, 1) * base_ohm * SEQUENCES[0]
        return np.block([[y_pu + half_pu, -y_pu], [-y_pu, y_pu + half_pu]]), rows, rows

    def _unit_stamps(self, level: Level) -> tuple[Complexes, Ints, Ints]:
        kv, corrected = self._network.graph.kv, level == "max" and not self._network.method.no_load
        points = [(self.point_of[edge.start], self.point_of[edge.end]) for edge, _ in self._units]
        rows = self.rows[np.array(points, np.int64)].reshape(-1, 6)
        blocks = [
            admittances_pu(
                unit, (kv[edge.start], kv[edge.end]), (self._phases(hv), self._phases(lv)), corrected=corrected
            )
            for (edge, unit), (hv, lv) in zip(self._units, points, strict=True)
        ]
        return np.array(blocks, np.complex128).reshape(-1, 6, 6), rows, rows

    def _switch_stamps(self) -> list[tuple[Complexes, Ints, Ints]]:
        ends, own, one = self._ends(self._switches), self._relay_rows, np.eye(3, dtype=np.complex128)
        across = np.tile(np.hstack([one, -one]), (len(own), 1, 1))
        small = np.tile(-_SWITCH_PU * one, (len(own), 1, 1))
        return [(across, own, ends), (across.transpose(0, 2, 1), ends, own), (small, own, own)]

    def _shunt_stamps(self, case: Case) -> tuple[Complexes, Ints, Ints]:
        network, kv = self._network, self._network.bus_kv
        shunts = [(x.bus, self._source_pu(x, case.level)) for x in network.sources]
        earthings = (x for x in network.earthings if network.graph.node_of[x.bus] in self.point_of)
        shunts += [(x.bus, np.asarray(SEQUENCES[0] * kv[x.bus] ** 2 / x.z0_ohm, np.complex128)) for x in earthings]
        for unit in self._machines if case.machines_on else ():
            z_pu = machine_pu(unit, kv[unit.bus], corrected=not network.method.no_load)
            shunts.append((unit.bus, (SEQUENCES[1] + SEQUENCES[2]) / z_pu))
        rows = np.array([self._rows_at(bus) for bus, _ in shunts])
        return np.array([y_pu for _, y_pu in shunts]), rows, rows

    def _source_pu(self, source: Source, level: Level) -> Complexes:
        most = level == "max"
        mva, rx = (source.fault_max_mva, source.rx_max) if most else (source.fault_min_mva, source.rx_min)
        x0x, r0x0 = (source.x0x_max, source.r0x0_max) if most else (source.x0x_min, source.r0x0_min)
        factor = 1.0 if self._network.method.no_load else voltage_factor(level, self._network.bus_kv[source.bus])
        z_pu = at_angle(factor / mva, rx)
        y0_pu = 1 / (x0x * z_pu.imag * complex(r0x0, 1.0)) if source.neutral == "earthed" else LEAK_PU
        return np.asarray((SEQUENCES[1] + SEQUENCES[2]) / z_pu + SEQUENCES[0] * y0_pu, np.complex128)


def _bits(phases: Flags) -> int:
    return sum(compress((1, 2, 4), phases.tolist()))


def _entries(blocks: Complexes, rows: Ints, columns: Ints) -> tuple[Complexes, Ints, Ints]:
    """Return the values, rows and columns with which these blocks enter the sparse matrix."""
    rows, columns = np.broadcast_arrays(rows[:, :, np.newaxis], columns[:, np.newaxis])
    kept = (rows >= 0) & (columns >= 0) & (blocks != 0)
    return blocks[kept], rows[kept], columns[kept]


def _line_matrices_ohm(lines: list[Line]) -> Complexes:
    """Return the impedance matrix of each line at 20 °C.

    A line that states no zero sequence is given three times the positive. No earth element depends on that assumption.
    """
    z1_ohm = np.array([complex(line.r_ohm, line.x_ohm) for line in lines])
    z0_ohm = np.array([3 * z if line.z0_ohm is None else line.z0_ohm for z, line in zip(z1_ohm, lines, strict=True)])
    matrices = np.multiply.outer(z1_ohm, np.eye(3)) + np.multiply.outer(z0_ohm - z1_ohm, SEQUENCES[0])
    for matrix, line in zip(matrices, lines, strict=True):
        if line.matrix_ohm is not None:
            matrix[_cells(line.phases)] = line.matrix_ohm
    return np.asarray(matrices, np.complex128)


@lru_cache
def _cells(phases: str) -> tuple[Ints, ...]:
    places = [PHASES.index(phase) for phase in phases]
    return np.ix_(places, places)
