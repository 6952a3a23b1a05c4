"""Finds the parts of an energised network that are not radial, and tells parallel supplies from closed loops."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from recoord.network.model import Edge, Line, Switch, Transformer

Adjacency: TypeAlias = list[list[tuple[int, int]]]
"""For each node, its (edge, neighbour) over closed edges."""


@dataclass(frozen=True)
class Mesh:
    """Edges that lie on cycles and hang together. All sources count as joined, so two of them close a cycle."""

    edges: frozenset[int]
    nodes: frozenset[int]

    def switches(self, edges: list[Edge]) -> list[Switch]:
        return [part for index in sorted(self.edges) if isinstance(part := edges[index].part, Switch)]


def find_meshes(adjacent: Adjacency, roots: Iterable[int]) -> list[Mesh]:
    """Each edge outside a spanning tree closes one cycle. Cycles that share an edge make one mesh."""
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
    meshes: list[Mesh] = []
    for chord, (one, other) in chords.items():
        edges, nodes = {chord}, {one, other}
        while one != other:
            one, other = (one, other) if depth[one] >= depth[other] else (other, one)
            edge, one = reached_by[one]
            edges.add(edge)
            nodes.add(one)
        edges.discard(-1)
        nodes.discard(-1)
        for mesh in [mesh for mesh in meshes if not mesh.edges.isdisjoint(edges)]:
            meshes.remove(mesh)
            edges |= mesh.edges
            nodes |= mesh.nodes
        meshes.append(Mesh(frozenset(edges), frozenset(nodes)))
    return meshes


def common_busbar(mesh: Mesh, edges: list[Edge], adjacent: Adjacency, occupied: set[int]) -> frozenset[int] | None:
    """If the mesh is transformers that feed one busbar in parallel, that busbar's nodes.

    `occupied` are the nodes with a load, a generator or a source.
    """
    transformers = [edges[index] for index in mesh.edges if isinstance(edges[index].part, Transformer)]
    if len(transformers) < 2:
        return None
    lower, seen = [transformers[0].end], {transformers[0].end}
    for node in lower:
        for index, neighbour in adjacent[node]:
            if index in mesh.edges and not isinstance(edges[index].part, Transformer):
                if isinstance(edges[index].part, Line):
                    return None
                if neighbour not in seen:
                    seen.add(neighbour)
                    lower.append(neighbour)
    if any(edge.end not in seen or edge.start in seen for edge in transformers):
        return None
    # What lies between a transformer and the first junction is its own incomer, and not the busbar.
    for edge in transformers:
        node = edge.end
        while len(seen) > 1 and node in seen and len(adjacent[node]) == 2 and node not in occupied:
            onward = [neighbour for _, neighbour in adjacent[node] if neighbour in seen]
            if len(onward) != 1:
                break
            seen.remove(node)
            node = onward[0]
    return frozenset(seen)
