"""Calculates load currents with the losses and the drop in voltage, by a load flow on power-grid-model.

Loads take constant power, and sources hold their nominal voltage. Taps stand where they give each medium-voltage
busbar its nominal voltage in the normal state. They do not follow a switching, as a relay would trip first.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from power_grid_model import ComponentType, DatasetType, PowerGridModel, initialize_array

from recoord.network.loads.arrays import Ids, branch_array, component_array, transformer_array
from recoord.network.model import Network
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.protection.jit import Flags, Floats

LOW_VOLTAGE_KV = 1.0
"""Up to this, a transformer does not regulate its voltage."""

_KINDS = (ComponentType.line, ComponentType.transformer, ComponentType.link)
_STIFF_VA = 1e14
_TAP_RANGE = 0.1
_TAP_ROUNDS = 3


class Flows(NamedTuple):
    """Holds the results of load flows. Each array has a row for each state that was calculated."""

    relay_a: Floats
    """This has the current through each device, with a column for each of the network's placements."""
    loading: Floats
    """This has the power that each line and then each transformer delivers, as a share of its rating."""
    stable: Flags
    """This is False where the network cannot carry the load at any voltage. The other values then mean nothing."""


class LoadFlow:
    """Calculates the load flows of one network, for many states at a time."""

    def __init__(self, network: Network, *, regulated: bool = True) -> None:
        self._network, node_of, kv = network, network.graph.node_of, network.bus_kv
        couplers = [switch for switch in network.switches if switch.kind == "bus"]
        branches = [
            *((x.branch, x.from_bus, x.to_bus) for x in network.lines),
            *((x.branch, x.hv_bus, x.lv_bus) for x in network.transformers),
            *((x.branch, x.bus, x.element) for x in couplers),
        ]
        # A switch is the status of one end of a branch. The two ends of branch N are 2N and 2N + 1.
        end_of = {
            (*key, bus): 2 * n + side for n, (key, *buses) in enumerate(branches) for side, bus in enumerate(buses)
        }
        self._end_of = {x.id: end_of[*x.branch, x.bus] for x in network.switches}
        self._relay_ends = [self._end_of[placement.switch] for placement in network.placements]
        ratings_mva = [math.sqrt(3) * kv[x.from_bus] * x.rating_a * len(x.phases) / 3e3 for x in network.lines]
        self._ratings_va = 1e6 * np.array([*ratings_mva, *(x.rating_mva or x.mva for x in network.transformers)])
        self.load_mva = np.array([complex(load.mw, load.mvar) for load in network.loads], np.complex128)
        self.generator_mva = np.array([generator.mva for generator in network.generators], np.float64)
        ids, lines = Ids(len(kv)), network.lines
        units = [(node_of[x.hv_bus], node_of[x.lv_bus], x) for x in network.transformers]
        takers = [node_of[part.bus] for parts in (network.loads, network.generators) for part in parts]
        sources = network.graph.roots
        self._data = {
            ComponentType.node: component_array("node", np.arange(len(kv)), u_rated=np.array([*kv.values()]) * 1e3),
            ComponentType.line: branch_array(
                "line", ids, [(node_of[x.from_bus], node_of[x.to_bus]) for x in lines], r1=[x.r_ohm for x in lines],
                x1=[max(x.x_ohm, 1e-4) for x in lines], c1=0.0, tan1=0.0,
            ),
            ComponentType.transformer: transformer_array(ids, units),
            ComponentType.link: branch_array("link", ids, [(node_of[x.bus], node_of[x.element]) for x in couplers]),
            ComponentType.source: component_array(
                "source", ids.take(len(sources)), node=sources, status=1, u_ref=1.0, sk=_STIFF_VA
            ),
            ComponentType.sym_load: component_array(
                "sym_load", ids.take(len(takers)), node=takers, status=1, type=0, p_specified=0.0, q_specified=0.0
            ),
        }  # fmt: skip
        self._kinds = [kind for kind in _KINDS if len(self._data[kind])]
        self._model = PowerGridModel(self._data)
        if units and regulated:
            self._set_taps()

    def run(self, states: Sequence[NetworkState], load_mva: Any = None, generated_mw: Any = 0.0) -> Flows:
        """Calculate each of these states. By default the loads are the study's, and the generators are off."""
        count, wanted = len(states), ("i_from", "i_to", "s_from", "s_to")
        result, stable = self._calculate(states, load_mva, generated_mw, {kind: list(wanted) for kind in self._kinds})
        i_from, i_to, s_from, s_to = (
            np.where(stable[:, np.newaxis], np.hstack([result[kind][key] for kind in self._kinds]), 0.0)
            for key in wanted
        )
        ends_a = np.stack([i_from, i_to], axis=2).reshape(count, -1)
        delivered_va = np.minimum(s_from, s_to)[:, : len(self._ratings_va)]
        return Flows(ends_a[:, self._relay_ends], delivered_va / self._ratings_va, stable)

    def voltages_pu(self, state: NetworkState) -> Floats | None:
        """Return the voltages of the buses with the generators off, or None if the network cannot carry its load."""
        result, stable = self._calculate([state], None, 0.0, {ComponentType.node: ["u_pu"]})
        return result[ComponentType.node]["u_pu"][0] if stable[0] else None

    def _set_taps(self) -> None:
        units = self._data[ComponentType.transformer]
        rated_v = units["u2"].copy()
        for _ in range(_TAP_ROUNDS):
            if (voltages_pu := self.voltages_pu(NORMAL_STATE)) is None:
                return
            busbar_pu = voltages_pu[units["to_node"]]
            regulated = (rated_v > 1e3 * LOW_VOLTAGE_KV) & (busbar_pu > 0)
            wanted_v = units["u2"] / np.where(regulated, busbar_pu, 1.0)
            units["u2"] = np.clip(wanted_v, (1 - _TAP_RANGE) * rated_v, (1 + _TAP_RANGE) * rated_v)
            self._model = PowerGridModel(self._data)

    def _calculate(
        self, states: Sequence[NetworkState], load_mva: Any, generated_mw: Any, wanted: Any
    ) -> tuple[Any, Flags]:
        count = len(states)
        closed = np.ones((count, 2 * sum(len(self._data[kind]) for kind in _KINDS)), np.int8)
        for row, state in zip(closed, states, strict=True):
            row[[self._end_of[name] for name in state.open_switches(self._network)]] = 0
        update, first = {}, 0
        for kind in self._kinds:
            last = first + 2 * len(self._data[kind])
            update[kind] = self._update(kind, count)
            update[kind]["from_status"] = closed[:, first:last:2]
            update[kind]["to_status"] = closed[:, first + 1 : last : 2]
            first = last
        given_mva = np.broadcast_to(generated_mw, self.generator_mva.shape)
        taken_va = 1e6 * np.concatenate([self.load_mva if load_mva is None else load_mva, -given_mva])
        if len(taken_va):
            loads = update[ComponentType.sym_load] = self._update(ComponentType.sym_load, count)
            loads["p_specified"], loads["q_specified"] = taken_va.real, taken_va.imag
        result: Any = self._model.calculate_power_flow(
            update_data=update, output_component_types=wanted, continue_on_batch_error=True, error_tolerance=1e-6
        )
        stable = np.ones(count, np.bool_)
        if (error := self._model.batch_error) is not None:
            stable[error.failed_scenarios] = False
        return result, stable

    def _update(self, kind: ComponentType, count: int) -> Any:
        update = initialize_array(DatasetType.update, kind, (count, len(self._data[kind])))
        update["id"] = self._data[kind]["id"]
        return update
