"""Finds which nodes of a diagram are live and from which feeder, and which are dead or may be either."""

from typing import NamedTuple

from recoord.network.model import Network
from recoord.network.state import NetworkState
from recoord.network.topology.walks import adjacency, steps_outward


class Supply(NamedTuple):
    """Says which nodes are supplied in one state of a network. Any other node is dead."""

    live: dict[int, str | None]
    """A source reaches these nodes. Each has the first relay on the way, if there is one."""
    perhaps: frozenset[int]
    """A source reaches these nodes only if a switch of unknown position is closed."""


def supply_in(network: Network, state: NetworkState) -> Supply:
    live = _reached(network, state)
    at_most = _reached(network, state.with_unknown_closed(network)) if state.unknown else live
    return Supply(live, frozenset(at_most.keys() - live.keys()))


def _reached(network: Network, state: NetworkState) -> dict[int, str | None]:
    graph = network.graph
    adjacent = adjacency(len(graph.kv), graph.edges, state.closed_edges(network))
    heads: dict[int, str | None] = dict.fromkeys(graph.roots)
    for index, node, other in steps_outward(adjacent, graph.roots):
        heads[other] = heads[node] or graph.edges[index].relay
    return heads
