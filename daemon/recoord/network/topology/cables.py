"""Cables in parallel between two buses. They close a cycle in the graph, but to protection they are one line."""

from collections import defaultdict
from collections.abc import Set

from recoord.network.model import Graph
from recoord.network.plant import Line, Transformer
from recoord.protection.joining import Groups


def redundant_edges(graph: Graph, on_cycles: Set[int]) -> set[int]:
    """The closed edges that only double another way between the same two points. Without them, that way is no loop.

    They are the switches that close a ring of switches, as on a double busbar, and one edge of each further cable.
    A way with a relay on it doubles no other, since that relay cannot clear a fault by itself.
    """
    points, redundant = Groups(len(graph.kv)), set()
    sections: defaultdict[str, list[int]] = defaultdict(list)
    for index in sorted(on_cycles):
        start, end, part, relay = graph.edges[index]
        if isinstance(part, Line) and part.id not in graph.jumpers:
            sections[part.id].append(index)
        elif not isinstance(part, Transformer) and relay is None:
            if points.find(start) == points.find(end):
                redundant.add(index)
            points.join(start, end)
    spans = set()
    for own in sections.values():
        ends = frozenset((points.find(graph.edges[own[0]].start), points.find(graph.edges[own[-1]].end)))
        if len(ends) == 2 and ends in spans:
            redundant.add(own[-1])
        spans.add(ends)
    return redundant
