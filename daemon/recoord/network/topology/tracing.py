"""Traces supply from the sources outward: what is energised, from which side, and in whose zone it lies."""

from dataclasses import dataclass, field
from typing import NamedTuple

from recoord.network.model import Network
from recoord.network.plant import Line, Transformer
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.network.topology.cables import redundant_edges
from recoord.network.topology.meshes import Adjacency, Mesh, find_meshes, is_closed_within, long_lines, parallel_busbars
from recoord.network.topology.walks import adjacency
from recoord.protection.names import listed


class Crossing(NamedTuple):
    """Names a transformer on the way from a source, and the direction in which the supply passes it."""

    transformer: Transformer
    downward: bool
    """Whether the supply comes from its high-voltage side."""

    def __hash__(self) -> int:
        """Each load and each fault looks up its way from the source, and a whole transformer is slow to hash."""
        return hash((self.transformer.id, self.downward))


class Supply(NamedTuple):
    """Says how one node is fed, and what lies between it and the source."""

    guards: tuple[str, ...] = ()
    """These are the nearest relays toward the source. There are several below transformers in parallel."""
    above: frozenset[str] = frozenset()
    """These are all the relays between the node and the source."""
    barriers: tuple[int, ...] = ()
    """These edges are the transformers since the guards at which a zone stops, unless a relay lies beyond them."""
    delta_wye: bool = False
    """Whether a delta-wye transformer lies between the guards and the node."""
    loop: str | None = None
    """This says why the supply is not radial. It is None if the supply is radial."""
    rating_mva: float | None = None
    """This is the rating of the nearest transformer toward the source, if that states one."""
    regulators: int = 0
    """This counts the transformers toward the source that have the same nominal voltage on both sides."""
    transformers: tuple[Crossing, ...] = ()
    """These are all the transformers from the source on. Of several in parallel, only the first is listed."""


class RatedShare(NamedTuple):
    """Holds the rating of the transformers in series with a relay, and their share of all those in parallel."""

    mva: float
    share: float


class Seat(NamedTuple):
    """Says where an energised relay is: the edge of its switch, and the nodes toward and away from the source."""

    edge: int
    upstream: int
    downstream: int


@dataclass
class Trace:
    """Holds what tracing finds in one state: how each node is fed, where the loops are, and each relay's zone."""

    closed_edges: list[int]
    adjacent: Adjacency
    """This has the closed edges at each node. Of cables in parallel, only the first is whole in it."""
    meshes: list[Mesh]
    """These are the meshes of `adjacent`, so cables in parallel do not count as one."""
    side_by_side: list[Mesh]
    """The cycles that are no more than cables in parallel, or rings of switches."""
    on_cycles: set[int]
    """The edges that are not the only way to what lies beyond them: those of meshes, and of cables in parallel."""
    supply: dict[int, Supply] = field(default_factory=dict)
    seats: dict[str, Seat] = field(default_factory=dict)
    zone_ends: dict[str, list[int]] = field(default_factory=dict)
    """The nodes of each zone from which no line leads farther into it, and those of its cables in parallel.

    A fault current falls along a line, so the lowest is at one of these. It need not fall across a transformer, which
    may stop earth current altogether. So the node before one is an end too, even if the zone goes on beyond it.
    """
    zone_nodes: dict[str, list[int]] = field(default_factory=dict)
    """All the nodes of each zone at which a fault can lie."""
    inside: set[int] = field(default_factory=set)
    """The nodes that lie in some relay's zone."""
    rated_shares: dict[str, RatedShare] = field(default_factory=dict)
    detours: dict[str, tuple[tuple[Crossing, ...], tuple[Crossing, ...]]] = field(default_factory=dict)
    """For each relay on a further feed of a busbar: the transformers of the first feed, and those of its own."""
    held: dict[str, str] = field(default_factory=dict)
    """These relays have no radial feeder, and must be left alone. Each has the reason."""
    notes: list[str] = field(default_factory=list)

    def transformers_between(self, relay: str, node: int) -> tuple[Crossing, ...]:
        """Return the transformers on the way from a relay to a node beyond it."""
        return self.transformers_beyond(relay, self.supply[node].transformers)

    def transformers_beyond(self, relay: str, from_source: tuple[Crossing, ...]) -> tuple[Crossing, ...]:
        """Given the transformers from the source to a node, return those between this relay and the node."""
        first, own = self.detours.get(relay, ((), ()))
        if from_source[: len(first)] == first:
            from_source = own + from_source[len(first) :]
        return from_source[len(self.supply[self.seats[relay].upstream].transformers) :]


def trace(network: Network, state: NetworkState = NORMAL_STATE) -> Trace:
    """Trace the supply in one state of a network. A switch whose position is unknown counts as open."""
    graph, closed = network.graph, state.closed_edges(network)
    adjacent = adjacency(len(graph.kv), graph.edges, closed)
    meshes = cycles = find_meshes(adjacent, graph.roots)
    on_cycles = {index for mesh in meshes for index in mesh.edges}
    if on_cycles and (redundant := redundant_edges(graph, on_cycles)):
        adjacent = adjacency(len(graph.kv), graph.edges, (x for x in closed if x not in redundant))
        meshes = find_meshes(adjacent, graph.roots)
    meshed = {index for mesh in meshes for index in mesh.edges}
    found = Trace(closed, adjacent, meshes, [cycle for cycle in cycles if meshed.isdisjoint(cycle.edges)], on_cycles)
    walk = _Walk(network, found)
    walk.run(graph.roots)
    walk.find_zones()
    walk.hold_loops()
    return found


class _Walk:
    """Walks a network outward from its sources, and fills in a `Trace`."""

    def __init__(self, network: Network, found: Trace) -> None:
        self.edges, self.adjacent, self.found = network.graph.edges, found.adjacent, found
        self.ties, self.graph, self.kv = network.normally_open, network.graph, network.graph.kv
        self.mesh_of = {index: mesh for mesh in found.meshes for index in mesh.edges}
        self.busbar_of: dict[int, frozenset[int]] = {}
        self.long_lines = {index for mesh in found.meshes for index in long_lines(mesh, network.graph)}
        self.parallel: set[Mesh] = set()
        self.relays_of = {
            mesh: [relay for index in mesh.edges if (relay := self.edges[index].relay)] for mesh in found.meshes
        }
        self.reason_for = {mesh: self._reason(mesh) for mesh in found.meshes}
        self.steps: list[tuple[int, int]] = []
        """These are the steps taken over lines and over switches without a relay, each as the nodes before and after.
        """
        if found.meshes:
            attached = (network.loads, network.generators, network.sources)
            occupied = {network.graph.node_of[part.bus] for parts in attached for part in parts}
            for mesh in found.meshes:
                for busbar in parallel_busbars(mesh, network.graph, found.adjacent, occupied):
                    self.parallel.add(mesh)
                    self.busbar_of |= dict.fromkeys(busbar, busbar)
        self.crossed_last = {
            index
            for mesh in found.meshes
            if mesh not in self.parallel and not self.relays_of[mesh]
            for index in mesh.edges
            if isinstance(self.edges[index].part, Transformer)
        }
        """The transformers on loops without a relay. No part of a zone must seem to be fed back through one of them."""

    def run(self, roots: list[int]) -> None:
        """Find the supply of every energised node. A busbar with feeds in parallel waits until all have arrived."""
        supply, used = self.found.supply, set()
        supply.update(dict.fromkeys(roots, Supply()))
        queue = list(supply)
        arrivals: dict[frozenset[int], list[Supply]] = {}
        waiting: dict[int, int] = {}
        while queue:
            for node in queue:
                for index, neighbour in self.adjacent[node]:
                    if index in used:
                        continue
                    if index in self.crossed_last and index not in waiting:
                        waiting[index] = node
                        continue
                    used.add(index)
                    busbar = self.busbar_of.get(neighbour)
                    if busbar is not None and node in busbar:
                        if relay := self.edges[index].relay:
                            self.found.notes.append(f"{relay} couples transformers in parallel, and is left alone.")
                    elif busbar is not None and neighbour not in supply:
                        arrivals.setdefault(busbar, []).append(self._across(index, node, neighbour))
                    elif neighbour not in supply:
                        supply[neighbour] = self._across(index, node, neighbour)
                        queue.append(neighbour)
                    elif self.edges[index].relay or supply[node].above or supply[neighbour].above:
                        self.parallel.discard(self.mesh_of[index])  # A further loop, among the transformers' feeds.
            queue = [node for index, node in waiting.items() if index not in used]
            for busbar, feeds in arrivals.items():
                supply.update(dict.fromkeys(busbar, _merged(feeds)))
                self.found.rated_shares |= _rated_shares(feeds)
                for feed in feeds[1:]:
                    detour = (feeds[0].transformers, feed.transformers)
                    self.found.detours |= dict.fromkeys(feed.above - feeds[0].above, detour)
                queue += sorted(busbar)
            arrivals.clear()

    def _across(self, index: int, node: int, neighbour: int) -> Supply:
        """Return the supply on the far side of an edge, and note the seat of any relay on it."""
        here, (start, _, part, relay) = self.found.supply[node], self.edges[index]
        if relay is not None:
            self.found.seats[relay] = Seat(index, node, neighbour)
            return here._replace(guards=(relay,), above=here.above | {relay}, barriers=(), delta_wye=False)
        if isinstance(part, Transformer):
            barriers = here.barriers if part.zone_reaches_through else (*here.barriers, index)
            return here._replace(
                barriers=barriers, delta_wye=here.delta_wye or part.delta_wye, rating_mva=part.rating_mva,
                regulators=here.regulators + (self.kv[node] == self.kv[neighbour] and not part.to_star),
                transformers=(*here.transformers, Crossing(part, node == start)),
            )  # fmt: skip
        self.steps.append((node, neighbour))
        mesh = self.mesh_of.get(index)
        if mesh is None or index not in self.long_lines:
            return here
        if here.above:
            self.parallel.discard(mesh)  # Feeders that are tied together beyond transformers of their own.
        if mesh not in self.parallel and self.relays_of[mesh]:
            return here._replace(loop=self.reason_for[mesh])
        return here

    def _reason(self, mesh: Mesh) -> str:
        switches = mesh.switches(self.edges)
        ties = [switch.id for switch in switches if switch.id in self.ties] or [switch.id for switch in switches]
        names = ties or [self.edges[index].part.id for index in sorted(mesh.edges)]
        return f"a loop is closed through {listed(dict.fromkeys(names))}"

    def hold_loops(self) -> None:
        """Hold the relays that a loop passes through, or whose zone it is in, since they have no clear backup.

        Any other loop holds nothing. Above every relay it is only a stiffer supply, and past the end of a zone it is
        only a load.
        """
        found = self.found
        for mesh in found.meshes:
            if mesh in self.parallel:
                continue
            if self.relays_of[mesh] or is_closed_within(mesh, self.graph, found.inside):
                guards = [guard for node in mesh.nodes for guard in found.supply[node].guards]
                found.held |= dict.fromkeys([*self.relays_of[mesh], *guards], self.reason_for[mesh])
        for name, seat in found.seats.items():
            if loop := found.supply[seat.upstream].loop:
                found.held.setdefault(name, loop)

    def find_zones(self) -> None:
        """Find the nodes and the ends of each relay's zone, and note lines beyond a transformer that are in none."""
        supply = self.found.supply
        crossed = {index for seat in self.found.seats.values() for index in supply[seat.upstream].barriers}
        inside = {node for node, fed in supply.items() if fed.guards and crossed.issuperset(fed.barriers)}
        self.found.inside = inside
        stopped = {
            fed.barriers[0]
            for index in self.found.closed_edges
            if isinstance(self.edges[index].part, Line) and (fed := supply.get(self.edges[index].start))
            if fed.guards and not crossed.issuperset(fed.barriers)
        }
        if names := [self.edges[index].part.id for index in sorted(stopped)]:
            self.found.notes.append(
                f"The lines beyond {listed(names)} are in no relay's zone, and "
                "nothing there is graded. Place relays there, or set zone_reaches_through on the transformer."
            )
        ends = inside - {node for node, onward in self.steps if onward in inside}
        ends |= {node for index in self.found.on_cycles - self.mesh_of.keys() for node in self.edges[index][:2]}
        for node in sorted(inside - self.graph.stars):
            for guard in supply[node].guards:
                self.found.zone_nodes.setdefault(guard, []).append(node)
        self.found.zone_ends = {name: [x for x in own if x in ends] for name, own in self.found.zone_nodes.items()}


def _rated_shares(feeds: list[Supply]) -> dict[str, RatedShare]:
    """Return the rated share of each relay that some of a busbar's feeds pass, and others do not."""
    if not all(ratings_mva := [feed.rating_mva or 0.0 for feed in feeds]):
        return {}
    own_mva = {
        relay: sum(mva for other, mva in zip(feeds, ratings_mva, strict=True) if relay in other.above)
        for feed in feeds
        for relay in feed.above
        if not all(relay in other.above for other in feeds)
    }
    return {relay: RatedShare(mva, mva / sum(ratings_mva)) for relay, mva in own_mva.items()}


def _merged(feeds: list[Supply]) -> Supply:
    """Return the supply of a busbar that has these feeds in parallel."""
    return Supply(
        tuple(dict.fromkeys(guard for feed in feeds for guard in feed.guards)),
        frozenset().union(*(feed.above for feed in feeds)),
        tuple(barrier for feed in feeds for barrier in feed.barriers),
        any(feed.delta_wye for feed in feeds),
        next((feed.loop for feed in feeds if feed.loop), None),
        regulators=max(feed.regulators for feed in feeds),
        transformers=feeds[0].transformers,
    )
