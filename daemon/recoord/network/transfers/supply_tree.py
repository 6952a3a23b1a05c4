"""Tells which switch feeds which nodes, in one state of a network."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from recoord.network.model import Network
from recoord.network.plant import Switch
from recoord.network.state import NetworkState
from recoord.network.topology.tracing import Trace, trace
from recoord.network.zones.derivation import zones_of
from recoord.protection.jit import Flags, Ints
from recoord.protection.problem import Problem, problems_of
from recoord.protection.readiness import Duty, duties_of
from recoord.protection.rules import Rules


class SupplyTree:
    """Numbers the energised nodes of one state, so that all that lies beyond a switch has consecutive numbers."""

    def __init__(self, network: Network, state: NetworkState) -> None:
        self._network, graph = network, network.graph
        self.found: Trace = trace(network, state)
        reached_by = dict.fromkeys(graph.roots, -1)
        stack, order = list(reached_by), []
        while stack:
            order.append(node := stack.pop())
            for index, other in self.found.adjacent[node]:
                if other not in reached_by:
                    reached_by[other] = index
                    stack.append(other)
        self.number = np.full(len(graph.kv), -1)
        self.number[order] = np.arange(len(order))
        size = dict.fromkeys(order, 1)
        self.cuts: dict[str, tuple[int, int, int]] = {}
        """This has an entry for each switch that alone feeds a branch.

        The entry is the node before the switch, the first number of the branch, and the number after its last.
        """
        for place, node in reversed(list(enumerate(order))):
            if (index := reached_by[node]) >= 0:
                edge = graph.edges[index]
                size[edge.other(node)] += size[node]
                if isinstance(edge.part, Switch) and index not in self.found.on_cycles:
                    self.cuts[edge.part.id] = (edge.other(node), place, place + size[node])

    @cached_property
    def feeders(self) -> tuple[Problem, ...]:
        """The feeders of the whole tree, which are derived only if the network has further elements.

        Only their currents are of use, and those do not depend on the rules.
        """
        if not self._network.has_further_elements or self.found.held:
            return ()
        return problems_of(Rules(), self._network.devices.values(), zones_of(self._network, self.found).case)

    @cached_property
    def duties(self) -> dict[str, Duty]:
        return {name: duty for feeder in self.feeders for name, duty in duties_of(feeder).items()}

    def beyond(self, switch: str, nodes: Sequence[int] | Ints) -> Flags:
        """Return whether each of these nodes lies beyond the switch, which must be one of `cuts`."""
        _, first, last = self.cuts[switch]
        numbers = self.number[np.asarray(nodes, np.int64)]
        return np.asarray((first <= numbers) & (numbers < last))

    def feeding(self, node: int) -> list[str]:
        """Return the switches that the node lies beyond, the nearest first."""
        number = int(self.number[node])
        return [name for name, (_, first, last) in self.cuts.items() if first <= number < last]
