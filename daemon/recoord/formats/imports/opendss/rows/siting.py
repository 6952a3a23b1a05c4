"""Finds where a circuit that names no relays needs them. `lines` are those that may take one, each with its bus."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from recoord.network.loads.demand import powers_at_nodes, supplied_mva
from recoord.network.model import Edge, Network
from recoord.network.plant import PHASES, Line, amperes
from recoord.network.topology.tracing import Trace, trace
from recoord.network.topology.walks import steps_outward
from recoord.network.zones.element_faults import ElementFaults

_FAULT_OVER_LOAD = 3.5
"""Under the default rules, a relay has some room between its load and its least fault from about this ratio."""


class _Tree:
    """Holds the network as its sources normally supply it: the edges that lead on from each node, and their load."""

    def __init__(self, network: Network) -> None:
        self.found: Trace = trace(network)
        self.roots = list(dict.fromkeys(network.graph.roots))
        steps = steps_outward(self.found.adjacent, self.roots)
        self.order = [*self.roots, *(other for _, _, other in steps)]
        self.onward: defaultdict[int, list[tuple[Edge, int]]] = defaultdict(list)
        for index, node, other in steps:
            self.onward[node].append((network.graph.edges[index], other))
        self.load_mva = supplied_mva(powers_at_nodes(network), steps)
        """The highest load of all that lies at each node and beyond it."""


def unguarded_heads(network: Network, lines: Mapping[str, str]) -> list[str]:
    """The first lines at the voltage of the feeders.

    That is a medium voltage if there is one, and the one with the most three-phase lines, or else the most lines.
    """
    tree, own = _Tree(network), [line for line in network.lines if line.id in lines]
    levels = Counter(network.bus_kv[line.from_bus] for line in own)
    three_phase = Counter(network.bus_kv[line.from_bus] for line in own if line.phases == PHASES)
    feeder_kv = max(levels, key=lambda kv: (kv > 1.0, three_phase[kv], levels[kv]), default=0.0)
    queue, heads = list(tree.roots), []
    for node in queue:
        for edge, other in tree.onward[node]:
            kind, name = edge.part.branch
            if edge.relay or (any(tree.load_mva) and not tree.load_mva[other]):
                continue
            if kind == "line" and name in lines and network.graph.kv[node] == feeder_kv:
                heads.append(name)
            else:
                queue.append(other)
    return heads


def cables_in_parallel(network: Network) -> dict[str, tuple[str, tuple[str, ...]]]:
    """For each line that is one of several cables in parallel: the bus that supplies them, and their first lines."""
    graph, spans = network.graph, dict[str, tuple[str, tuple[str, ...]]]()
    for cycle in trace(network).side_by_side:
        edges = [graph.edges[index] for index in sorted(cycle.edges)]
        bus = graph.bus_of[min(cycle.entries)]
        first = dict.fromkeys(x.part.branch[1] for x in edges if not cycle.entries.isdisjoint(x[:2]))
        spans |= dict.fromkeys((x.part.branch[1] for x in edges), (bus, tuple(first)))
    return spans


def beyond_reach(network: Network, lines: Mapping[str, str]) -> list[str]:
    """Return the lines that need a further relay, because the one above cannot see the faults beyond them.

    Each relay goes as near to the source as lets it see all beyond it, and at the latest where the reach of the one
    above ends.
    """
    tree, kv = _Tree(network), network.graph.kv
    found, settable = tree.found, {name for name, device in network.devices.items() if device.settable}
    nodes_of = {name: [seat.downstream] for name, seat in found.seats.items() if name in settable}
    for node in found.inside:
        nodes_of.get(found.supply[node].guards[0], []).append(node)
    fault_a = dict.fromkeys(tree.order, math.inf)
    for name, least in ElementFaults(network, found).least(nodes_of).items() if nodes_of else ():
        fault_a.update(zip(nodes_of[name], np.minimum(*least).tolist(), strict=True))
    least_a = dict(fault_a)
    for node in reversed(tree.order):
        least_a[node] = min([least_a[node], *(least_a[other] for edge, other in tree.onward[node] if not edge.relay)])

    def needed_a(node: int, phases: int) -> float:
        return _FAULT_OVER_LOAD * amperes(tree.load_mva[node], kv[node]) * 3 / phases

    chosen, stack = [], [(own[0], needed_a(own[0], 3)) for own in nodes_of.values()]
    while stack:
        node, reach_a = stack.pop()
        for edge, other in tree.onward[node]:
            if edge.relay or least_a[other] >= reach_a:
                continue
            own_a = needed_a(other, len(edge.part.phases)) if isinstance(edge.part, Line) else math.inf
            has_relay = edge.part.id in network.devices
            if own_a < 0.9 * reach_a and edge.part.id in lines and not has_relay and (
                own_a <= least_a[other] or fault_a[other] < reach_a
            ):  # fmt: skip
                chosen.append(edge.part.id)
                stack.append((other, own_a))
            else:
                stack.append((other, reach_a))
    return list(dict.fromkeys(chosen))
