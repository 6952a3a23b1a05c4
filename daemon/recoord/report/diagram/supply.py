"""What is live, from which feeder, and what is dead or may be either."""

from typing import NamedTuple

from recoord.network.model import Network
from recoord.network.plant import Switch
from recoord.network.state import NetworkState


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

    def supply(self, state: NetworkState) -> Supply:
        live = self._reached(state)
        at_most = self._reached(state.with_unknown_closed(self._network)) if state.unknown else live
        return Supply(live, frozenset(at_most.keys() - live.keys()))

    def _reached(self, state: NetworkState) -> dict[int, str | None]:
        graph, opened = self._network.graph, state.open_switches(self._network)
        heads: dict[int, str | None] = {graph.node_of[source.bus]: None for source in self._network.sources}
        queue = list(heads)
        for node in queue:
            for index in self._adjacent[node]:
                edge = graph.edges[index]
                is_open = isinstance(edge.part, Switch) and edge.part.id in opened
                if not is_open and (other := edge.other(node)) not in heads:
                    heads[other] = heads[node] or edge.relay
                    queue.append(other)
        return heads
