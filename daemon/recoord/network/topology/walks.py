"""Walks a graph outward from some of its nodes, breadth first. Nodes and edges go by their numbers."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any


def adjacency(nodes: int, edges: Sequence[Sequence[Any]], used: Iterable[int]) -> list[list[tuple[int, int]]]:
    """Return the `used` edges at each node, each as its number and the node at its other end.

    Each of `edges` is a tuple that begins with its two nodes.
    """
    adjacent: list[list[tuple[int, int]]] = [[] for _ in range(nodes)]
    for index in used:
        start, end = edges[index][:2]
        adjacent[start].append((index, end))
        adjacent[end].append((index, start))
    return adjacent


def steps_outward(
    adjacent: list[list[tuple[int, int]]], roots: Iterable[int], may_take: Callable[[int, int], bool] | None = None
) -> list[tuple[int, int, int]]:
    """Return the step that first reaches each further node, as its edge, the node before it and the node after it.

    The nearest nodes come first. `may_take` is asked about an edge and the node that it leads to, and can bar the way.
    """
    queue = list(dict.fromkeys(roots))
    seen, steps = set(queue), []
    for node in queue:
        for edge, other in adjacent[node]:
            if other not in seen and (may_take is None or may_take(edge, other)):
                seen.add(other)
                queue.append(other)
                steps.append((edge, node, other))
    return steps
