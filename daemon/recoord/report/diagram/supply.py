"""What is live, from which feeder, and what is dead or may be either."""

from collections.abc import Mapping
from typing import NamedTuple

from recoord.network.model import Network
from recoord.network.plant import Switch


class Supply(NamedTuple):
    live: dict[int, str | None]
    """The nodes that a source reaches, each with the first relay on the way, if there is one."""
    perhaps: frozenset[int]
    """Those that it reaches only if a switch of unknown position is closed."""


class Wiring:
    def __init__(self, network: Network) -> None:
        self._network, graph = network, network.graph
        self._adjacent: list[list[int]] = [[] for _ in graph.kv]
        for index, edge in enumerate(graph.edges):
            self._adjacent[edge.start].append(index)
            self._adjacent[edge.end].append(index)

    def supply(self, moved: Mapping[str, bool | None]) -> Supply:
        live = self._reached(moved, if_unknown=False)
        at_most = self._reached(moved, if_unknown=True) if None in moved.values() else live
        return Supply(live, frozenset(at_most.keys() - live.keys()))

    def _reached(self, moved: Mapping[str, bool | None], *, if_unknown: bool) -> dict[int, str | None]:
        graph = self._network.graph
        heads: dict[int, str | None] = {graph.node_of[source.bus]: None for source in self._network.sources}
        queue = list(heads)
        for node in queue:
            for index in self._adjacent[node]:
                edge = graph.edges[index]
                closed = moved.get(edge.part.id, edge.part.closed) if isinstance(edge.part, Switch) else True
                if (if_unknown if closed is None else closed) and (other := edge.other(node)) not in heads:
                    heads[other] = heads[node] or edge.relay
                    queue.append(other)
        return heads
