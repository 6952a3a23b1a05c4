"""Finds the parts of an energised network that are not radial, and tells parallel supplies from closed loops."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import TypeAlias

from recoord.network.model import Edge, Graph
from recoord.network.plant import Line, Switch, Transformer
from recoord.network.topology.walks import steps_outward
from recoord.protection.joining import Groups

_SHORT = 0.05
"""A line with less than this share of a transformer's impedance is part of its connection, and not a feeder."""

Adjacency: TypeAlias = list[list[tuple[int, int]]]
"""For each node, this lists its closed edges, each as the edge's index and the node at its other end."""


@dataclass(frozen=True)
class Mesh:
    """Holds edges that lie on cycles and hang together.

    All sources count as joined, so a way between two of them is a cycle too.
    """

    edges: frozenset[int]
    nodes: frozenset[int]
    entries: frozenset[int]
    """These are the nodes at which the supply comes in."""

    def switches(self, edges: list[Edge]) -> list[Switch]:
        return [part for index in sorted(self.edges) if isinstance(part := edges[index].part, Switch)]


def find_meshes(adjacent: Adjacency, roots: Iterable[int]) -> list[Mesh]:
    """Return the meshes that the sources at `roots` supply.

    Each edge outside a spanning tree closes one cycle. Cycles that share an edge make one mesh.
    """
    order = list(dict.fromkeys(roots))
    reached_by = dict.fromkeys(order, (-1, -1))
    depth = {-1: -1} | dict.fromkeys(order, 0)
    chords = {}
    for node in order:
        for edge, neighbour in adjacent[node]:
            if neighbour not in reached_by:
                reached_by[neighbour], depth[neighbour] = (edge, node), depth[node] + 1
                order.append(neighbour)
            elif edge != reached_by[node][0]:
                chords[edge] = (node, neighbour)
    # A walk up the tree leaps over what earlier cycles have covered, to the node where their mesh is entered.
    cycles, first_cycle = Groups(len(chords)), dict[int, int]()
    apex: dict[int, int] = {}
    own_edges: list[list[int]] = []
    for number, (chord, (one, other)) in enumerate(chords.items()):
        own_edges.append([chord])
        met, top = [], -1
        while one != other:
            one, other = (one, other) if depth[one] >= depth[other] else (other, one)
            edge, above = reached_by[one]
            if edge in first_cycle:
                met.append(mesh := cycles.find(first_cycle[edge]))
                above = apex[mesh]
            elif edge >= 0:
                first_cycle[edge] = number
                own_edges[number].append(edge)
            one = top = above
        for mesh in met:
            cycles.join(number, mesh)
        apex[number] = top
    edges_of: dict[int, set[int]] = {}
    for number, edges in enumerate(own_edges):
        edges_of.setdefault(cycles.find(number), set()).update(edges)
    ends = chords | {edge: (node, above) for node, (edge, above) in reached_by.items()}
    meshes = []
    for _, own in sorted(edges_of.items()):
        nodes = frozenset(node for edge in own for node in ends[edge])
        nearest = min(depth[node] for node in nodes)
        meshes.append(Mesh(frozenset(own), nodes, frozenset(node for node in nodes if depth[node] == nearest)))
    return meshes


def long_lines(mesh: Mesh, graph: Graph) -> set[int]:
    """Return the edges of a mesh that are part of a feeder, and not merely the connections of its transformers."""
    parts = {index: graph.edges[index].part for index in mesh.edges}
    units = [part for part in parts.values() if isinstance(part, Transformer)]
    per_kv2 = sum(min((abs(x.z_pu) / x.mva for x in units if x.to_star == leg), default=0.0) for leg in (False, True))
    levels: defaultdict[float, dict[int, float]] = defaultdict(dict)
    for index, part in parts.items():
        if isinstance(part, Line):
            kv = graph.kv[graph.edges[index].start]
            levels[kv][index] = math.hypot(part.r_ohm, part.x_ohm) / kv**2
    long = set()
    for own in levels.values():
        # Each transformer may have a cable, and the coupler one more. Beyond that, short sections add up to a feeder.
        are_cables = sum(z for z in own.values() if z < _SHORT * per_kv2) < _SHORT * per_kv2 * (len(units) + 1)
        long |= {index for index, z in own.items() if z >= _SHORT * per_kv2 or not are_cables}
    return long


def is_closed_within(mesh: Mesh, graph: Graph, inside: set[int]) -> bool:
    """Whether a mesh without relays is a loop for the zone that has the nodes `inside`.

    It is none if it is closed only beyond transformers at which the zone ends, and the way round through those has more
    impedance than the zone's own lines on it. A fault current then still falls along each line of the zone.
    """
    edges = [graph.edges[index] for index in mesh.edges]
    within = [edge for edge in edges if edge.start in inside and edge.end in inside]
    if not within:
        return False
    if any(isinstance(edge.part, Transformer) for edge in within) or len(within) >= len(mesh.nodes & inside):
        return True
    at_the_end = (x.part for x in edges if (x.start in inside) != (x.end in inside))
    transformers_pu = sum(unit.mva / abs(unit.z_pu) for unit in at_the_end if isinstance(unit, Transformer))
    lines = ((x.part, graph.kv[x.start]) for x in within if isinstance(x.part, Line))
    return sum(math.hypot(line.r_ohm, line.x_ohm) / kv**2 for line, kv in lines) * transformers_pu > 2


def parallel_busbars(mesh: Mesh, graph: Graph, adjacent: Adjacency, occupied: set[int]) -> list[frozenset[int]]:
    """Return the nodes of each busbar that the transformers of this mesh feed in parallel.

    The list is empty if the mesh is anything else. `occupied` has the nodes with a load, a generator or a source.
    """
    transformers = {n for n in mesh.edges if isinstance(part := graph.edges[n].part, Transformer) and not part.to_star}

    same_level = mesh.edges - transformers

    def level_of(starts: Collection[int]) -> set[int]:
        steps = steps_outward(adjacent, starts, lambda edge, _: edge in same_level)
        return {*starts, *(node for _, _, node in steps)}

    supplying = level_of(mesh.entries)
    ends = [set(graph.edges[index][:2]) - supplying for index in transformers]
    line_starts = (graph.edges[index].start for index in long_lines(mesh, graph))
    if any(len(end) != 1 for end in ends) or not supplying.issuperset(line_starts):
        return []
    fed = sorted(node for end in ends for node in end)
    busbars = []
    for level in dict.fromkeys(frozenset(level_of([node])) for node in fed):
        # What lies between a transformer and the first junction is its own incomer, and not the busbar.
        rest, junctions = set(level), {node for node in level if len(adjacent[node]) != 2 or node in occupied}
        if not junctions:  # All the feeders are switched off, so only their open switches show where the busbar is.
            degrees = Counter(node for edge in graph.edges for node in edge[:2] if node in level)
            junctions = {node for node, degree in degrees.items() if degree > 2}
        for node in fed:
            while node in rest and node not in junctions:
                onward = [other for _, other in adjacent[node] if other in rest]
                if len(onward) != 1:
                    break
                rest.remove(node)
                node = onward[0]
        busbars.append(frozenset(rest))
    return busbars
