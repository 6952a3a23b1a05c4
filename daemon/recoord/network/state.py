"""This module holds the state of a network as one value, which can be compared and used as the key of a cache.

A `Network` describes the plant and how it normally stands. A `NetworkState` holds only what differs from that, so it
stays small however large the network is, and the same value applies to any part of the network that has those parts.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from recoord.network.model import Network
from recoord.network.plant import Switch


@dataclass(frozen=True)
class NetworkState:
    """Says how a network differs from its normal state.

    Make one with `switched`, starting from `NORMAL_STATE`. Two values are then equal if they describe the same state,
    whichever switchings led to each.
    """

    switches: tuple[tuple[str, bool | None], ...] = ()
    """The switches that are not known to stand as they normally do, sorted by id, each with its position.

    True is closed, False is open, and None is unknown.
    """

    @classmethod
    def of(cls, moved: Mapping[str, bool | None]) -> "NetworkState":
        """Return the state with these positions. None of them may be the normal position of its switch."""
        return cls(tuple(sorted(moved.items())))

    @classmethod
    def combined(cls, states: Iterable["NetworkState"]) -> "NetworkState":
        """Return the state that has the changes of all these. Where two name the same switch, the later one counts."""
        return cls.of({name: closed for state in states for name, closed in state.switches})

    @cached_property
    def moved(self) -> Mapping[str, bool | None]:
        """The entries of `switches`, to be looked up by id."""
        return dict(self.switches)

    @property
    def unknown(self) -> list[str]:
        """The ids of the switches whose positions are unknown, in order."""
        return [name for name, closed in self.switches if closed is None]

    def switched(self, network: Network, positions: Mapping[str, bool | None]) -> "NetworkState":
        """Return this state with some switches put in these positions, which may be their normal ones."""
        if not positions:
            return self
        normal, wanted = network.normal_positions, {**self.moved, **positions}
        return self.of({name: closed for name, closed in wanted.items() if closed != normal[name]})

    def with_unknown_closed(self, network: Network) -> "NetworkState":
        """Return the state as it would be if every switch whose position is unknown were closed."""
        return self.switched(network, dict.fromkeys(self.unknown, True))

    def position_of(self, network: Network, switch: str) -> bool | None:
        """Return True if the switch is closed, False if it is open, and None if that is unknown."""
        return self.moved.get(switch, network.normal_positions[switch])

    def open_switches(self, network: Network) -> frozenset[str]:
        """Return the ids of the switches that are not known to be closed."""
        opened = (name for name, closed in self.switches if not closed)
        return network.normally_open.difference(self.moved).union(opened)

    def closed_edges(self, network: Network) -> list[int]:
        """Return the numbers of the graph's edges, without those of the switches that are not known to be closed."""
        edges, opened = network.graph.edges, self.open_switches(network)
        return [n for n, edge in enumerate(edges) if not (isinstance(edge.part, Switch) and edge.part.id in opened)]

    def divided(self, group_of: Callable[[str], int]) -> dict[int, "NetworkState"]:
        """Return the state of each group of switches that is not normal. `group_of` gives the group of a switch."""
        groups: dict[int, dict[str, bool | None]] = {}
        for name, closed in self.switches:
            groups.setdefault(group_of(name), {})[name] = closed
        return {group: self.of(moved) for group, moved in groups.items()}

    def differences(self, other: "NetworkState") -> set[str]:
        """Return the ids of the switches that stand otherwise in the other state."""
        return {name for name, _ in set(self.switches).symmetric_difference(other.switches)}


NORMAL_STATE = NetworkState()
"""The state in which every part of a network stands as its study says."""
