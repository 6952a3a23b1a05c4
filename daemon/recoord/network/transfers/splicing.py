"""Finds the case after a transfer by splicing it together from two states, where that gives the exact result.

Without generators, the fault current at a node depends only on its path to the source. After a transfer each node has
one of two paths: that of the normal state or, if it has been moved, that of the state in which the same tie takes
over the most. So a tie needs one calculation for each side, and not one for each switch on its loop.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

from recoord.network.loads.demand import demands_of, highest_mva, rows_beyond
from recoord.network.model import Network
from recoord.network.plant import Switch, Transformer, amperes
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.network.transfers.supply_tree import SupplyTree
from recoord.network.zones.currents import ZoneCurrents
from recoord.protection.cases import Case, Pair, Role
from recoord.protection.jit import Flags, Floats


class _CalculatedState:
    """Holds one state that is calculated in full, in the form in which other states are spliced from it."""

    def __init__(self, network: Network, state: NetworkState, takers: Sequence[int]) -> None:
        """`takers` has the node of each demand."""
        self._network, self.tree, self._takers = network, SupplyTree(network, state), takers
        self._row_of = {placement.device.id: row for row, placement in enumerate(network.placements)}

    @cached_property
    def is_simple(self) -> bool:
        """Whether each zone lies at one voltage under one relay, and one current passes all the relays above it."""
        found, edges = self.tree.found, self._network.graph.edges
        units = (edge for edge in map(edges.__getitem__, found.closed_edges) if isinstance(edge.part, Transformer))
        meshed = (node for index in found.on_cycles for node in edges[index][:2])
        if not found.seats or found.held or any(found.supply[node].above for node in meshed):
            return False
        return not any(edge.start in found.inside and edge.end in found.inside for edge in units)

    @cached_property
    def roles(self) -> dict[str, Role]:
        currents, seats = self._currents, self.tree.found.seats
        placed = (placement for placement in self._network.placements if placement.device.id in seats)
        return {placement.device.id: currents.role(placement) for placement in placed}

    @cached_property
    def feeds(self) -> Flags:
        """Whether each demand lies beyond each device, indexed by [placement, demand]."""
        feeds = np.zeros((len(self._row_of), len(self._takers)), np.bool_)
        for name, demands in rows_beyond(self.tree.found, self._takers).items():
            feeds[self._row_of[name], demands] = True
        return feeds

    @cached_property
    def least_a(self) -> Floats:
        """The least fault currents, indexed by [placement, node]. They are infinite outside the relay's zone."""
        least_a = np.full((len(self._row_of), len(self._network.graph.kv)), math.inf)
        for name, own_a in self._currents.balanced.at_zone_ends_a().items():
            if nodes := self.tree.found.zone_nodes.get(name):
                least_a[self._row_of[name], nodes] = own_a
        return least_a

    @cached_property
    def _currents(self) -> ZoneCurrents:
        """The currents with every node of a zone taken as an end of it, as any may be after a transfer."""
        return ZoneCurrents(self._network, replace(self.tree.found, zone_ends=self.tree.found.zone_nodes))


class Splicer:
    """Splices the case for each transfer from a network's normal state. It is quickest when asked tie by tie."""

    def __init__(self, network: Network) -> None:
        self._network, (takers, _, self._powers) = network, demands_of(network)
        self._nodes, self._takers = np.arange(len(network.graph.kv)), np.array(takers, np.int64)
        self._calculated = partial(_CalculatedState, network, takers=takers)
        self._normal = self._calculated(NORMAL_STATE)
        self._farthest = lru_cache(1)(self._farthest_by_opened)

    def case_after(self, tie: str, opened: str) -> Case | None:
        """Return the case after a transfer, or None if that state has to be derived whole."""
        normal, farthest = self._normal, self._farthest(tie).get(opened)
        if farthest is None or not farthest.is_simple:
            return None
        moved = normal.tree.beyond(opened, self._nodes)
        least_a = np.where(moved, farthest.least_a, normal.least_a).min(axis=1).tolist()
        load_mva = highest_mva(np.where(moved[self._takers], farthest.feeds, normal.feeds) @ self._powers).tolist()
        roles = {}
        for placement, fault_min_a, mva in zip(self._network.placements, least_a, load_mva, strict=True):
            for state, is_moved in ((normal, False), (farthest, True)):
                seat = state.tree.found.seats.get(placement.device.id)
                if seat is not None and moved[seat.downstream] == is_moved:
                    phase, _, pairs = state.roles[placement.device.id]
                    load_a = round(amperes(mva, phase.kv) + placement.extra_load_a, 2)
                    phase = phase._replace(load_a=load_a, fault_min_a=fault_min_a)
                    shared = tuple(Pair(pair.faster, pair.slower, (phase.shared(),)) for pair in pairs)
                    roles[placement.device.id] = Role(phase, None, shared)
        return Case(roles)

    def _farthest_by_opened(self, tie: str) -> dict[str, _CalculatedState]:
        """Return, for each switch on a tie's loop, the state in which the tie takes over the most on that side."""
        network, states = self._network, dict[str, _CalculatedState]()
        if network.generators or network.method.by_phase or network.has_further_elements or not self._normal.is_simple:
            return states
        ends = next(x[:2] for x in network.graph.edges if isinstance(x.part, Switch) and x.part.id == tie)
        one, other = map(self._normal.tree.feeding, ends)
        for near, far in ((one, other), (other, one)) if self._normal.tree.found.supply.keys() >= set(ends) else ():
            if own := [name for name in near if name not in far]:
                farthest = NORMAL_STATE.switched(network, {tie: True, own[-1]: False})
                states |= dict.fromkeys(own, self._calculated(farthest))
        return states
