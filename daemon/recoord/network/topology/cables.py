"""Keeps cables in parallel from counting as a loop.

They close a cycle in the graph, but to protection they are one line.
"""

from collections import defaultdict
from collections.abc import Set

from recoord.network.model import Graph
from recoord.network.parallel_lines import in_parallel
from recoord.network.plant import Line, Transformer
from recoord.protection.joining import Groups


def redundant_edges(graph: Graph, on_cycles: Set[int]) -> set[int]:
    """Return the closed edges that only double another way between the same two points.

    They are the switches that close a ring of switches, as on a double busbar, and one edge of each further cable.
    Without them, those ways form no loop. A way with a relay on it doubles no other, since that relay cannot clear a
    fault by itself.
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
    cables = in_parallel(points, ((x[-1], graph.edges[x[0]].start, graph.edges[x[-1]].end) for x in sections.values()))
    return redundant.union(*(last_edges[1:] for ends, last_edges in cables.items() if len(ends) == 2))
