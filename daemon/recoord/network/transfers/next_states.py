"""Finds the states that one switching leads to, and what each of them asks of the relays.

A tie has a transfer for every switch on its loop, but needs only two fault calculations. Opening the farthest
switch on one side moves the most. Opening a nearer one gives the same state with a branch cut off, in which each
relay keeps some of its load and some of its zone. A generator on that branch is still counted for the faults, which
can only blind a relay more.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from recoord.network.loads.demand import demands_of, highest_mva, rows_beyond
from recoord.network.loads.loadflow import Flows, LoadFlow
from recoord.network.model import Network
from recoord.network.plant import Line, Switch
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.network.transfers.duties import Duties
from recoord.network.transfers.supply_tree import SupplyTree
from recoord.network.zones.element_faults import ElementFaults
from recoord.protection.jit import Flags, Floats, Ints
from recoord.protection.readiness import Duty

_BATCH = 64
_NO_WORSE = 1.01
"""An element that is overloaded already counts against a state only if that loads it this much more."""


class Switching(NamedTuple):
    """Names the switches that one operation closes, and those that it opens."""

    close: tuple[str, ...] = ()
    open: tuple[str, ...] = ()

    def __str__(self) -> str:
        verbs = (("closing", self.close), ("opening", self.open))
        return " and ".join(f"{verb} {', '.join(names)}" for verb, names in verbs if names)

    @property
    def positions(self) -> dict[str, bool]:
        return dict.fromkeys(self.close, True) | dict.fromkeys(self.open, False)


class Prospect(NamedTuple):
    """Holds what the state after a switching asks of the relays."""

    switching: Switching
    duties: tuple[Duty, ...]
    serves: tuple[int, ...]
    """For each duty, this has a bit for every node beyond the relay that has a load, a generator or a shunt."""


class Loading(NamedTuple):
    """Holds what the load flow says of one state, with the current through each of the network's placements.

    A state is stable if the network can carry its load at all, and credible if that also overloads nothing.
    """

    credible: bool
    stable: bool
    relay_a: Floats


class Surveyor:
    """Finds the states that can follow one state of a network.

    `pause` is called between steps, and may wait or raise.
    """

    def __init__(
        self, network: Network, state: NetworkState = NORMAL_STATE, pause: Callable[[], None] = lambda: None
    ) -> None:
        self._network, self._state, self._pause = network, state, pause
        self._flow = LoadFlow(network)
        self._present = SupplyTree(network, state)
        self._limits = [
            np.where(flows.loading[0] > 1, flows.loading[0] * _NO_WORSE, 1.0) for flows in self._run([Switching()])
        ]
        self._demands = demands_of(network)
        self._served_nodes = np.array(self._demands.nodes[: self._demands.on_buses], np.int64)
        self._column = {placement.device.id: column for column, placement in enumerate(network.placements)}

    @property
    def held(self) -> bool:
        """Whether some feeder is not radial now."""
        return bool(self._present.found.held)

    def openings(self) -> list[Switching]:
        """Return the openings of single switches that may end a loop which is closed now."""
        found, edges = self._present.found, self._network.graph.edges
        return [Switching((), (x.id,)) for mesh in found.meshes for x in mesh.switches(edges) if found.held]

    def serves_now(self) -> dict[str, int]:
        """Return the nodes that each relay serves in the present state, as bits like those of `Prospect.serves`."""
        rows = rows_beyond(self._present.found, self._served_nodes.tolist())
        return {name: self._bits(np.array(own, np.int64)) for name, own in rows.items()}

    def prospects(self, ties: Set[str], kept_closed: Set[str] = frozenset()) -> Iterator[Prospect]:
        """Yield every credible state after closing one of these open switches, with or without opening another."""
        for edge in self._network.graph.edges:
            if isinstance(edge.part, Switch) and (tie := edge.part.id) in ties:
                live = [node for node in (edge.start, edge.end) if node in self._present.found.supply]
                if len(live) == 2:
                    yield from self._transfers(tie, live[0], live[1], kept_closed)
                elif live:
                    yield from self._restorations(tie)

    def cable_outages(self) -> Iterator[Prospect]:
        """Yield every credible state after opening one of a zone's cables in parallel, which lowers its faults."""
        found, edges = self._present.found, self._network.graph.edges
        cycles = (cycle for cycle in found.side_by_side if cycle.nodes <= found.inside)
        cables = (cycle for cycle in cycles if any(isinstance(edges[index].part, Line) for index in cycle.edges))
        openings = [Switching((), (switch.id,)) for cycle in cables for switch in cycle.switches(edges)]
        return self._each_whole(self._credible(openings))

    def after(self, switching: Switching) -> Prospect | str:
        """Return the state after any one switching, credible or not, with the duties of all its relays.

        If that state has a loop or cannot carry its load, return the reason instead.
        """
        tree, (loading,) = self._tree(switching), self.loadings([switching])
        if why := next(iter(tree.found.held.values()), None):
            return why
        if not loading.stable:
            return "the network cannot carry its load in that state"
        return next(self._cut_from(tree, list(tree.found.seats), {switching: loading}))

    def loadings(self, switchings: Sequence[Switching]) -> list[Loading]:
        """Return the loading after each switching.

        A state is credible if it overloads nothing, with the generators off and with them on.
        """
        found: list[Loading] = []
        for first in range(0, len(switchings), _BATCH):
            self._pause()
            runs = self._run(switchings[first : first + _BATCH])
            within = [(flows.loading <= limit).all(axis=1) for flows, limit in zip(runs, self._limits, strict=True)]
            credible = np.logical_and.reduce([runs[0].stable, *within])
            found += map(Loading, credible.tolist(), runs[0].stable.tolist(), runs[0].relay_a)
        return found

    def _state_after(self, switching: Switching) -> NetworkState:
        return self._state.switched(self._network, switching.positions)

    def _run(self, switchings: Sequence[Switching]) -> list[Flows]:
        states, ratings = [self._state_after(switching) for switching in switchings], self._flow.generator_mva
        return [self._flow.run(states), *([self._flow.run(states, generated_mw=ratings)] if len(ratings) else [])]

    def _tree(self, switching: Switching) -> SupplyTree:
        self._pause()
        return SupplyTree(self._network, self._state_after(switching))

    def _credible(self, switchings: Sequence[Switching]) -> dict[Switching, Loading]:
        return {key: value for key, value in zip(switchings, self.loadings(switchings), strict=True) if value.credible}

    def _transfers(self, tie: str, one: int, other: int, kept_closed: Set[str]) -> Iterator[Prospect]:
        """Yield the credible states after closing a tie that is live at both its nodes, `one` and `other`."""
        alone = Switching((tie,))
        if not (closed := self._tree(alone)).found.held:  # It only puts supplies in parallel.
            yield from self._cut_from(closed, list(closed.found.seats), self._credible([alone]))
        either_way = self._present.found.supply[one].above & self._present.found.supply[other].above
        for near, far in ((one, other), (other, one)):
            common = {*self._present.feeding(far), *kept_closed}
            states = self._credible([Switching((tie,), (x,)) for x in self._present.feeding(near) if x not in common])
            if not states or (tree := self._tree(next(reversed(states)))).found.held:
                continue
            if far in self._present.found.inside and far not in tree.found.inside:
                # The farthest switch had the last relay beyond a transformer, so the other states have a larger zone.
                yield from self._each_whole(states)
            else:
                yield from self._cut_from(tree, self._relays_along(tree, tie), states, either_way)

    def _each_whole(self, states: Mapping[Switching, Loading]) -> Iterator[Prospect]:
        """Calculate each state by itself, and yield it with the duties of all its relays."""
        for switching, loading in states.items():
            if not (tree := self._tree(switching)).found.held:
                yield from self._cut_from(tree, list(tree.found.seats), {switching: loading})

    def _restorations(self, tie: str) -> Iterator[Prospect]:
        """Yield the credible states after closing a tie onto a dead section.

        The section may be restored whole or in part. If the whole is too much, other load of the same feeder may be
        shed.
        """
        alone = Switching((tie,))
        tree = self._tree(alone)
        if tree.found.held or tie not in tree.cuts:
            return
        states, supply, before = self._credible([alone]), tree.found.supply, tree.cuts[tie][0]
        above, feeding = supply[before].above, {tie, *tree.feeding(before)}
        parts = [
            Switching((tie,), (name,))
            for name, (node, _, _) in tree.cuts.items()
            if name not in feeding and (tree.beyond(tie, [node])[0] or (not states and above & supply[node].above))
        ]
        yield from self._cut_from(tree, self._relays_along(tree, tie), states | self._credible(parts))

    def _relays_along(self, tree: SupplyTree, tie: str) -> list[str]:
        """Return the relays that feed the tie, and those that it feeds. No other relay carries more load.

        But a generator or a neutral that moves changes the faults on side branches, which further elements feel. So any
        relay whose duty grows in that way is returned too.
        """
        seats = tree.found.seats
        if tie not in tree.cuts:
            return list(seats)
        above = tree.found.supply[tree.cuts[tie][0]].above
        fed = tree.beyond(tie, [x.downstream for x in seats.values()])
        harder = {name for name, duty in tree.duties.items() if duty.exceeds(self._present.duties.get(name))}
        return [name for name, is_fed in zip(seats, fed, strict=True) if is_fed or name in above or name in harder]

    def _cut_from(
        self,
        tree: SupplyTree,
        relays: list[str],
        states: Mapping[Switching, Loading],
        either_way: Set[str] = frozenset(),
    ) -> Iterator[Prospect]:
        """Yield the duties of these relays in states that are the tree's own, with at most one more switch open.

        The relays of `either_way` feed what that switch cuts off by another path.
        """
        if not states or not relays:
            yield from (Prospect(state, (), ()) for state in states)
            return
        found, faults = tree.found, ElementFaults(self._network, tree.found)
        cut_of = {state: next((name for name in state.open if name in tree.cuts), None) for state in states}
        new_ends = {tree.cuts[name][0] for name in cut_of.values() if name is not None} & found.inside
        ends = {x: [*faults.far_nodes[x], *(n for n in new_ends if x in found.supply[n].guards)] for x in relays}

        def kept(nodes: list[int]) -> Flags:
            """Return which of these nodes each state still supplies, indexed by [state, node]."""
            whole = np.ones(len(nodes), np.bool_)
            return np.array([whole if cut is None else ~tree.beyond(cut, nodes) for cut in cut_of.values()])

        self._pause()
        asked = Duties(faults, ends, kept, tree.feeders)
        rows: dict[Switching, list[tuple[Duty, int]]] = {state: [] for state in states}
        takers, on_buses, powers = self._demands
        takers_kept, beyond = kept(takers), rows_beyond(found, takers)
        for name in relays:
            own = np.array(beyond[name], np.int64)
            served = takers_kept[:, own] | (name in either_way)
            duties = asked.of(name, own, served, highest_mva(served @ powers[own]))
            for row, (duty, (state, loading)) in enumerate(zip(duties, states.items(), strict=True)):
                if duty is not None:
                    flow_a = round(float(loading.relay_a[self._column[name]]), 2)
                    rows[state].append((duty._replace(flow_a=flow_a), self._bits(own[served[row] & (own < on_buses)])))
        for state, entries in rows.items():
            yield Prospect(state, tuple(duty for duty, _ in entries), tuple(bits for _, bits in entries))

    def _bits(self, takers: Ints) -> int:
        nodes = np.zeros(len(self._network.bus_kv), np.bool_)
        nodes[self._served_nodes[takers]] = True
        return int.from_bytes(np.packbits(nodes, bitorder="little").tobytes(), "little")
