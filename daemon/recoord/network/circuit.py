"""The energised network, reduced to what a fault calculation needs.

Its cost grows with faults times nodes, so nodes that closed switches tie together become one point, and lines in
series become one line, wherever nothing between them is of interest.
"""

from collections.abc import Iterable
from typing import NamedTuple

from recoord.network.joining import Groups
from recoord.network.model import Edge, Line, Network, Transformer

_HEATING_PER_K = 0.004


class Series(NamedTuple):
    start: int
    end: int
    cold_r_ohm: float
    hot_r_ohm: float
    """At the end of a fault."""
    x_ohm: float


class Circuit(NamedTuple):
    point_of: dict[int, int]
    """For the nodes that were to be kept, and the ends of relays' switches and of transformers."""
    kv: list[float]
    lines: list[Series]
    transformers: list[tuple[int, int, Transformer]]


def reduce_network(network: Network, edges: list[Edge], keep: Iterable[int]) -> Circuit:
    groups = Groups(len(network.graph.kv))
    find = groups.find
    lines, ties = [], []
    for edge in edges:
        if isinstance(edge.part, Line):
            lines.append((edge, edge.part))
        elif edge.relay is not None or isinstance(edge.part, Transformer):
            ties.append(edge)
        else:
            groups.join(edge.start, edge.end)
    points: dict[int, int] = {}
    wanted = (*keep, *(node for edge in ties for node in edge[:2]))
    point_of = {node: points.setdefault(find(node), len(points)) for node in wanted}
    series = _in_series([(find(edge.start), find(edge.end), line) for edge, line in lines], points)
    transformers = [(point_of[a], point_of[b], part) for a, b, part, _ in ties if isinstance(part, Transformer)]
    return Circuit(point_of, [network.graph.kv[node] for node in points], series, transformers)


def _in_series(lines: list[tuple[int, int, Line]], points: dict[int, int]) -> list[Series]:
    """Junctions are added to `points`. Dead ends, and rings that return to where they began, carry nothing."""
    at: dict[int, list[int]] = {}
    for index, (start, end, _) in enumerate(lines):
        at.setdefault(start, []).append(index)
        at.setdefault(end, []).append(index)
    for node, indices in at.items():
        if len(indices) > 2:
            points.setdefault(node, len(points))
    series, used = [], set()
    for first in points:
        for index in at.get(first, ()):
            node, cold, hot, reactance = first, 0.0, 0.0, 0.0
            while index not in used:
                used.add(index)
                start, end, line = lines[index]
                node, cold, reactance = start + end - node, cold + line.r_ohm, reactance + line.x_ohm
                hot += line.r_ohm * (1.0 + _HEATING_PER_K * (line.end_temp_c - 20.0))
                if node not in points and len(at[node]) == 2:
                    index = sum(at[node]) - index
            if node != first and node in points:
                series.append(Series(points[first], points[node], cold, hot, max(reactance, 1e-6)))
    return series
