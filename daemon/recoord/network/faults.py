"""Three-phase fault currents by IEC 60909, on power-grid-model.

The library solves a linear network; the standard's corrections are made here, in its input and output. Without
them its minimum currents come out 10% or more too high, which is the unsafe direction.

- A source's impedance is c Un² / Sk, with the c and the fault level of the case. Some versions of the library put a
  c of their own into it, which is measured and taken out again.
- Transformers get K_T for the maximum only. Taps are nominal, and there is no magnetising branch.
- Lines have their resistance at end temperature for the minimum, and no capacitance.
- A relay's switch is a very short line. From 1.13 on, the current in a link is wrong if a fault at its end is fed
  from both sides.
- Machines are sources behind their corrected subtransient impedance.
- The driving voltage is c Un at the fault. The library drives from the sources instead, which sends current round
  transformers of unequal ratio before any fault. So its state without a fault is subtracted, and the rest scaled.
"""

import math
from functools import cache
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from power_grid_model import ComponentType, DatasetType, PowerGridModel, initialize_array

from recoord.network.arrays import Ids, branch_array, component_array, transformer_array
from recoord.network.circuit import reduce_network
from recoord.network.model import Generator, Network
from recoord.network.tracing import Trace
from recoord.protection.jit import Floats

Case: TypeAlias = Literal["min", "max"]

_C_MAX = 1.1
_NO_FAULT_OHM = 1e12
_SWITCH_OHM_PER_KV2 = 5e-9


class Currents(NamedTuple):
    """Rows are faults."""

    relay_a: Floats
    """Columns are the relays, in the order of `Trace.seats`."""
    inverter_share: Floats
    """Columns are the inverters: the share of each one's current that reaches the fault."""
    inverter_back_share: Floats
    """The share that flows toward the sources instead."""


def voltage_factor(case: Case, kv: float) -> float:
    """c of IEC 60909-0, table 1. Low voltage is taken to have the wider tolerance, of 10%."""
    return _C_MAX if case == "max" else (1.0 if kv > 1.0 else 0.9)


class FaultStudy:
    """The energised network, with faults at the given nodes."""

    def __init__(self, network: Network, found: Trace, fault_nodes: list[int]) -> None:
        self._network, self._graph = network, network.graph
        graph = self._graph
        edges = [edge for index in found.closed_edges if (edge := graph.edges[index]).start in found.supply]
        live = [generator for generator in network.generators if graph.node_of[generator.bus] in found.supply]
        self.inverters = [generator for generator in live if generator.kind == "inverter"]
        self.machines = [generator for generator in live if generator.kind != "inverter"]
        infeeds = [graph.node_of[part.bus] for parts in (network.sources, live) for part in parts]
        self._circuit = reduce_network(network, edges, [*fault_nodes, *infeeds])
        self._point_of, self._kv = self._circuit.point_of, self._circuit.kv
        switches = [graph.edges[seat.edge] for seat in found.seats.values()]
        switches += [edge for edge in edges if edge.relay and edge.relay not in found.seats]
        links = [(self._point_of[edge.start], self._point_of[edge.end]) for edge in switches]
        self._seats, self._fault_nodes = len(found.seats), fault_nodes
        self._links = [(start, end) for start, end in links if start != end]
        # A relay whose switch is bypassed carries nothing. It is in a loop, and so is held.
        self._carrying = [column for column, (start, end) in enumerate(links[: self._seats]) if start != end]

    def currents(self, case: Case, *, machines_on: bool) -> Currents:
        ids = Ids(len(self._kv))
        data = {
            ComponentType.node: component_array("node", np.arange(len(self._kv)), u_rated=np.array(self._kv) * 1e3),
            ComponentType.line: self._line_array(ids, case),
            ComponentType.transformer: self._transformer_array(ids, case),
            ComponentType.source: self._source_array(ids, case, machines_on),
            ComponentType.fault: component_array(
                "fault", ids.take(1), status=1, fault_type=0, fault_object=0, r_f=0.0, x_f=0.0
            ),
        }
        points = [self._point_of[node] for node in self._fault_nodes]
        update = initialize_array(DatasetType.update, ComponentType.fault, (len(points) + 1, 1))
        update["id"], update["fault_object"] = ids.next - 1, np.array([0, *points])[:, np.newaxis]
        update["r_f"][0] = _NO_FAULT_OHM
        wanted: Any = {ComponentType.line: ["i_from", "i_from_angle"], ComponentType.node: ["u_pu", "u_angle"]}
        result: Any = PowerGridModel(data).calculate_short_circuit(
            update_data={ComponentType.fault: update},
            output_component_types=wanted,
            short_circuit_voltage_scaling="maximum",
        )
        nodes = result[ComponentType.node]
        before_pu = _phasors(nodes, "u_pu", "u_angle", points, rows=slice(1))[0, :, np.newaxis]
        factors = np.array([voltage_factor(case, self._kv[point]) for point in points])[:, np.newaxis]
        relay_a = np.zeros((len(points), self._seats))
        if self._carrying:
            through_a = _phasors(result[ComponentType.line], "i_from", "i_from_angle", list(range(len(self._carrying))))
            relay_a[:, self._carrying] = np.abs((through_a[1:] - through_a[0]) / before_pu) * factors
        # By reciprocity, the voltage drop at a node is the share of a current injected there that the fault takes.
        at = [self._point_of[self._graph.node_of[inverter.bus]] for inverter in self.inverters]
        voltages_pu = _phasors(nodes, "u_pu", "u_angle", at)
        share = (voltages_pu[0] - voltages_pu[1:]) / before_pu
        return Currents(relay_a, np.abs(share), np.abs(1.0 - share))

    def _line_array(self, ids: Ids, case: Case) -> Any:
        """The relays' switches come first."""
        lines, switch_ohm = self._circuit.lines, [_SWITCH_OHM_PER_KV2 * self._kv[end] ** 2 for _, end in self._links]
        r_ohm = switch_ohm + [line.hot_r_ohm if case == "min" else line.cold_r_ohm for line in lines]
        x_ohm = switch_ohm + [line.x_ohm for line in lines]
        ends = self._links + [(line.start, line.end) for line in lines]
        return branch_array("line", ids, ends, r1=r_ohm, x1=x_ohm, c1=0.0, tan1=0.0)

    def _transformer_array(self, ids: Ids, case: Case) -> Any:
        units = [(start, end, unit) for start, end, unit in self._circuit.transformers if start != end]
        x_pu = np.array([math.sqrt(x.uk_percent**2 - x.ur_percent**2) / 100 for _, _, x in units])
        return transformer_array(ids, units, 0.95 * _C_MAX / (1.0 + 0.6 * x_pu) if case == "max" else 1.0)  # K_T

    def _source_array(self, ids: Ids, case: Case, machines_on: bool) -> Any:
        infeeds = []
        for source in self._network.sources:
            kv = self._network.bus_kv[source.bus]
            mva, rx = (source.fault_max_mva, source.rx_max) if case == "max" else (source.fault_min_mva, source.rx_min)
            infeeds.append((source.bus, voltage_factor(case, kv) * kv**2 / mva, rx))
        for machine in self.machines if machines_on else []:
            infeeds.append((machine.bus, _machine_ohm(machine, self._network.bus_kv[machine.bus]), machine.rx))
        points = [self._point_of[self._graph.node_of[bus]] for bus, _, _ in infeeds]
        to_va = 1e6 * _own_source_factor()
        sk = [self._kv[point] ** 2 / z_ohm * to_va for point, (_, z_ohm, _) in zip(points, infeeds, strict=True)]
        rx_ratio = [rx for _, _, rx in infeeds]
        return component_array(
            "source", ids.take(len(points)), node=points, status=1, u_ref=1.0, sk=sk, rx_ratio=rx_ratio
        )


@cache
def _own_source_factor() -> float:
    """What the library multiplies Un² / Sk by, found from a fault at the terminals of a source of 1 ohm."""
    data = {
        ComponentType.node: component_array("node", np.array([0]), u_rated=1e4),
        ComponentType.source: component_array("source", np.array([1]), node=0, status=1, u_ref=1.0, sk=1e8),
        ComponentType.fault: component_array(
            "fault", np.array([2]), status=1, fault_type=0, fault_object=0, r_f=0.0, x_f=0.0
        ),
    }
    result: Any = PowerGridModel(data).calculate_short_circuit(short_circuit_voltage_scaling="maximum")
    return round(_C_MAX * 1e4 / math.sqrt(3) / float(result[ComponentType.fault]["i_f"][0, 0]), 9)


def _phasors(output: Any, size: str, angle: str, columns: list[int], rows: slice = slice(None)) -> Any:
    return output[size][rows, columns, 0] * np.exp(1j * output[angle][rows, columns, 0])


def _machine_ohm(machine: Generator, bus_kv: float) -> float:
    z_ohm = machine.xd_pu * machine.kv**2 / machine.mva * math.hypot(1.0, machine.rx)
    if machine.kind == "induction":
        return z_ohm
    return z_ohm * bus_kv / machine.kv * _C_MAX / (1.0 + machine.xd_pu * math.sqrt(1.0 - machine.cos_phi**2))  # K_G
