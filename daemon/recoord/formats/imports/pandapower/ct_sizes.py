"""Guesses each relay's CT from the plant that its switch is in series with, and from the load beyond it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from typing import NamedTuple

from recoord.formats.imports.findings import Findings, Row
from recoord.formats.imports.pandapower.branches import UNRATED_MVA
from recoord.formats.imports.pandapower.siting import busbars_of
from recoord.formats.imports.placing import CT_SIZES_A, ct_for
from recoord.network.loads.demand import beyond_each, highest_mva, powers_at_nodes, supplied_mva
from recoord.network.model import Edge, Network
from recoord.network.plant import Line, Switch, Transformer, amperes
from recoord.network.state import NORMAL_STATE
from recoord.network.topology.tracing import trace
from recoord.network.topology.walks import adjacency, steps_outward

_ROOM_FOR_A_NEIGHBOUR = 2.0
"""A feeder of unknown rating may have to take over another of its own size."""


def relay_rows(network: Network, ratings_a: Mapping[str, float], breakers: Set[str], findings: Findings) -> list[Row]:
    """A row for each of the network's relays. `ratings_a` are those of the switches that have one."""
    names = [placement.switch for placement in network.placements]
    if findings.supplied.ct_a is not None:
        return [{"id": name, "switch": name, "ct_a": findings.supplied.ct_a} for name in names]
    text = "Each CT is the next standard size above its branch's rating and its load; set them with --ct-a"
    findings.assume(text, len(names))
    sizing = _Sizing(network, ratings_a, breakers, findings)
    needed_a = {edge.part.id: sizing.needed_a(edge) for edge in network.graph.edges if edge.relay}
    return [{"id": name, "switch": name, "ct_a": ct_for(needed_a[name])} for name in names]


class _Side(NamedTuple):
    """What one terminal of a switch leads to through other switches alone. An unknown rating is infinite."""

    nodes: set[int]
    switches: set[str]
    circuits_a: list[float]
    """The ratings of its lines and transformers. Those in parallel are one circuit."""
    demand_a: float
    """This is the current of the loads, generators and shunts that are connected directly."""
    has_source: bool
    has_open_coupler: bool
    """Closing it would put more on this side than is there now."""

    @property
    def capacity_a(self) -> float:
        return math.inf if self.has_source else sum(self.circuits_a) + self.demand_a

    @property
    def is_bay(self) -> bool:
        return len(self.circuits_a) <= 1 and not self.has_source and self.capacity_a > 0


class _Sizing:
    """Works out the current that each relay's CT must be rated for."""

    def __init__(
        self, network: Network, ratings_a: Mapping[str, float], breakers: Set[str], findings: Findings
    ) -> None:
        self._graph, self._breakers, self._findings = network.graph, breakers, findings
        self._ratings_a = {name: rating_a for name, rating_a in ratings_a.items() if rating_a <= CT_SIZES_A[-1]}
        self._found = trace(network)
        self._load_mva, _ = beyond_each(network, self._found)
        all_closed = trace(network, NORMAL_STATE.switched(network, dict.fromkeys(network.normally_open, True)))
        self._on_rings = {self._graph.edges[index].relay for index in all_closed.on_cycles}
        self._busbars = busbars_of(network)
        edges = self._graph.edges
        self._adjacent = adjacency(len(self._graph.kv), edges, range(len(edges)))
        self._branches = {part.branch: part for parts in (network.lines, network.transformers) for part in parts}
        self._powers = powers_at_nodes(network)
        self._supplied_mva = supplied_mva(self._powers, steps_outward(self._found.adjacent, sorted(self._graph.roots)))

    def needed_a(self, edge: Edge) -> float:
        """The current that the CT of the relay on this switch must be rated for."""
        name, kv = edge.part.id, self._graph.kv[edge.start]
        load_a = amperes(self._load_mva.get(name, 0.0), kv)
        rated_a = self._ratings_a.get(name, math.inf)
        if branch := self._branches.get(edge.part.branch):
            rated_a = min(rated_a, _rating_a(branch, kv))
        if rated_a < math.inf:
            return max(rated_a, load_a)
        sides = [self._side(node, edge) for node in (edge.start, edge.end)]
        if branch:
            return max(self._unrated_feeder_a(edge, sides, load_a), load_a)
        if (bay_a := self._bay_a(sides)) is None:
            self._findings.assume("An unrated bus coupler or incomer is rated like the largest circuit on its busbars")
            return max(self._coupler_a(edge, sides), load_a)
        if bay_a == math.inf:
            return max(self._unrated_feeder_a(edge, sides, load_a), load_a)
        self._findings.assume("An unrated breaker between two buses is rated like the plant in its bay")
        return max(bay_a, load_a)

    def _bay_a(self, sides: list[_Side]) -> float | None:
        """The rating of the one circuit, or the load, that the breaker is in series with. None if it has no bay."""
        bays = [side for side in sides if side.is_bay]
        if not bays or not sides[0].nodes.isdisjoint(sides[1].nodes):
            return None
        # A busbar with a single feeder looks like a bay too, but that feeder has a breaker of its own.
        bay = min(bays, key=lambda side: (len(side.switches & self._breakers), side.capacity_a))
        in_series = () if bay.demand_a else bay.switches
        return min([bay.capacity_a, *(self._ratings_a.get(name, math.inf) for name in in_series)])

    def _coupler_a(self, edge: Edge, sides: list[_Side]) -> float:
        """A coupler stands in for an incomer. One that is open must be able to take over either section's load."""
        ratings_a = [rating_a for side in sides for rating_a in (*side.circuits_a, side.demand_a)]
        needed_a = max(rating_a for rating_a in ratings_a if rating_a < math.inf)
        if not edge.is_normally_closed:
            needed_a = max(needed_a, self._busbar_load_a(edge, sides))
        return min([needed_a, *(side.capacity_a for side in sides if side.capacity_a and not side.has_open_coupler)])

    def _unrated_feeder_a(self, edge: Edge, sides: list[_Side], load_a: float) -> float:
        """A tie has no load of its own, so it goes by the lighter of the feeders that it joins.

        Where a tie can close a loop through the line, a transfer may put the load of its whole feeder on it.
        """
        text = "A relay on a line without a rating has a CT for up to twice its load, or for that of its whole feeder"
        self._findings.assume(text)
        supply, kv = self._found.supply, self._graph.kv[edge.start]
        if load_a:
            names = supply[edge.start].above if edge.relay in self._on_rings else ()
            above = (self._graph.edges[self._found.seats[name].edge] for name in names)
            on_lines = (x.relay for x in above if x.part.branch[0] == "line" and self._graph.kv[x.start] == kv)
            feeder_a = amperes(max((self._load_mva[name] for name in on_lines if name), default=0.0), kv)
            return max(feeder_a, min(_ROOM_FOR_A_NEIGHBOUR * load_a, self._busbar_load_a(edge, sides)))
        guards = [guard for node in (edge.start, edge.end) if node in supply for guard in supply[node].guards]
        loads_mva = [mva for guard in guards if (mva := self._load_mva.get(guard))]
        if loads_mva and not edge.is_normally_closed:
            return _ROOM_FOR_A_NEIGHBOUR * amperes(min(loads_mva), kv)
        return self._coupler_a(edge, sides)

    def _busbar_load_a(self, edge: Edge, sides: list[_Side]) -> float:
        mva = max(self._supplied_mva[node] for side in sides for node in side.nodes)
        return amperes(mva, self._graph.kv[edge.start])

    def _side(self, terminal: int, own: Edge) -> _Side:
        """Follow closed switches. Open ones are passed only until some plant is found, as in a bay that is isolated."""
        nodes: set[int] = set()
        switches: set[str] = set()
        queue = [terminal]
        while True:
            behind_open: list[int] = []
            for node in queue:
                if node not in nodes:
                    nodes.add(node)
                    for edge in self._edges_at(node):
                        if isinstance(edge.part, Switch) and edge is not own and edge.is_normally_closed:
                            switches.add(edge.part.id)
                            queue.append(edge.other(node))
                        elif isinstance(edge.part, Switch) and edge is not own:
                            behind_open.append(edge.other(node))
            demand_a = amperes(float(highest_mva(self._powers[list(nodes)].sum(axis=0))), self._graph.kv[terminal])
            buses = {self._graph.bus_of[node] for node in nodes}
            has_source = not nodes.isdisjoint(self._graph.roots)
            has_open_coupler = any(self._graph.bus_of[node] not in buses for node in behind_open)
            side = _Side(nodes, switches, self._circuits_a(nodes), demand_a, has_source, has_open_coupler)
            if side.capacity_a or not behind_open:
                return side
            queue = behind_open

    def _circuits_a(self, nodes: Iterable[int]) -> list[float]:
        graph = self._graph
        by_far_busbar: defaultdict[int, float] = defaultdict(float)
        for node in nodes:
            for edge in self._edges_at(node):
                if not isinstance(part := edge.part, Switch):
                    ends = (part.from_bus, part.to_bus) if isinstance(part, Line) else (part.hv_bus, part.lv_bus)
                    far_bus = ends[1] if ends[0] == graph.bus_of[node] else ends[0]
                    by_far_busbar[self._busbars.find(graph.node_of[far_bus])] += _rating_a(part, graph.kv[node])
        return list(by_far_busbar.values())

    def _edges_at(self, node: int) -> list[Edge]:
        return [self._graph.edges[index] for index, _ in self._adjacent[node]]


def _rating_a(branch: Line | Transformer, kv: float) -> float:
    if isinstance(branch, Line):
        return branch.rating_a if branch.rating_a <= CT_SIZES_A[-1] else math.inf
    return math.inf if branch.rating_mva == UNRATED_MVA else amperes(branch.mva, kv)
