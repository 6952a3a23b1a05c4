"""Divides a network into regions that no current passes between, so that a switching affects only those it touches."""

from collections import defaultdict
from collections.abc import Iterable, Sequence, Set
from functools import lru_cache
from typing import NamedTuple, TypeVar

from recoord.network.model import Network
from recoord.network.plant import Line, Switch, Transformer
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.protection.joining import Groups

_Part = TypeVar("_Part")


class Region(NamedTuple):
    """Holds cells that are tied together, or may be.

    A cell is a part of the network that hangs together in the normal state.
    """

    cells: frozenset[int]
    state: NetworkState = NORMAL_STATE
    """The part of the network's state that concerns these cells."""


def joined(regions: Iterable[Region]) -> Region:
    """Return one region with the cells and the states of all these."""
    both = list(regions)
    return Region(frozenset().union(*(x.cells for x in both)), NetworkState.combined(x.state for x in both))


class Regions:
    """Finds the regions of a network in any state, and makes a smaller network of each."""

    def __init__(self, network: Network, cuts: Set[int] = frozenset()) -> None:
        """`cuts` are edges that are taken to join nothing. Each belongs to the cell at its end."""
        self._network, graph = network, network.graph
        groups = Groups(len(graph.kv))
        for index, edge in enumerate(graph.edges):
            if edge.is_normally_closed and index not in cuts:
                groups.join(edge.start, edge.end)
        numbers: dict[int, int] = {}
        self._cell_of = cell_of = [numbers.setdefault(groups.find(node), len(numbers)) for node in range(len(graph.kv))]
        self.count = len(numbers)
        self._cell_of_bus = {bus: cell_of[node] for bus, node in graph.node_of.items()}
        self._edges: list[list[int]] = [[] for _ in numbers]
        self._sides: dict[str, tuple[int, int]] = {}
        self._on_branch: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        for index, (start, end, part, _) in enumerate(graph.edges):
            self._on_branch[part.branch].append(index)
            sides = (cell_of[end if index in cuts else start], cell_of[end])
            for cell in set(sides):
                self._edges[cell].append(index)
            if isinstance(part, Switch):
                self._sides[part.id] = sides
        self._lines = {line.id: line for line in network.lines}
        self._ties = [switch.id for switch in network.switches if not switch.closed]
        self._placement_on = {placement.switch: number for number, placement in enumerate(network.placements)}
        self._buses = self._by_cell(network.bus_kv)
        self._sources, self._loads, self._shunts, self._generators, self._earthings = (
            self._by_cell(part.bus for part in parts)
            for parts in (network.sources, network.loads, network.shunts, network.generators, network.earthings)
        )
        self.network_of = lru_cache(2 * (self.count + len(self._ties)))(self._network_of)

    def split(self, state: NetworkState = NORMAL_STATE) -> list[Region]:
        """Return the regions of the network in this state. Every cell is in exactly one of them."""
        groups = self._grouped(list(state.moved))
        cells: defaultdict[int, list[int]] = defaultdict(list)
        for cell in range(self.count):
            cells[groups.find(cell)].append(cell)
        states = state.divided(lambda switch: groups.find(self._sides[switch][0]))
        return [Region(frozenset(own), states.get(group, NORMAL_STATE)) for group, own in cells.items()]

    def touched(self, regions: Sequence[Region], switches: Iterable[str]) -> list[Region]:
        """Return those of the regions that lie on either side of any of these switches."""
        cells = {cell for name in switches for cell in self._sides[name]}
        return [region for region in regions if not cells.isdisjoint(region.cells)]

    def relays_around(
        self, switches: Iterable[str], states: Iterable[NetworkState], *, neighbours: bool = False
    ) -> frozenset[str]:
        """Return the relays of the regions that these switches touch, taking as joined what any of the states joins.

        With `neighbours`, the relays of the regions that are one tie away are included too.
        """
        regions = self.split(NetworkState.combined(states))
        touched = self.touched(regions, switches)
        if neighbours:
            cells = joined(touched).cells
            touched += self.touched(regions, (tie for tie in self._ties if not cells.isdisjoint(self._sides[tie])))
        return frozenset(x.device.id for region in touched for x in self.network_of(region.cells).placements)

    def ties(self, regions: Sequence[Region]) -> dict[Region, set[str]]:
        """Return the open switches within each region of one state, and those between each two regions.

        A switch between two regions is listed under the region that joins them.
        """
        region_of = {cell: region for region in regions for cell in region.cells}
        positions = dict.fromkeys(self._ties, False) | dict(x for region in regions for x in region.state.switches)
        found: dict[Region, set[str]] = {region: set() for region in regions}
        for name in (name for name, closed in positions.items() if closed is False):
            found.setdefault(joined({region_of[cell] for cell in self._sides[name]}), set()).add(name)
        return found

    def cells_of(self, buses: Iterable[str]) -> set[int]:
        return {self._cell_of_bus[bus] for bus in buses if bus in self._cell_of_bus}

    def _grouped(self, moved: list[str]) -> Groups:
        groups = Groups(self.count)
        for name in moved:
            groups.join(*self._sides[name])
        return groups

    def _by_cell(self, buses: Iterable[str]) -> list[list[int]]:
        """Return, for each cell, the places in `buses` of those that lie in it."""
        rows: list[list[int]] = [[] for _ in range(self.count)]
        for row, bus in enumerate(buses):
            rows[self._cell_of_bus[bus]].append(row)
        return rows

    def _network_of(self, cells: frozenset[int]) -> Network:
        """Return a network of these cells alone.

        A branch that leads out of them is kept whole, and ends on a bus with nothing on it.
        """
        network, graph = self._network, self._network.graph
        if len(cells) == self.count:
            return network

        def own(parts: Sequence[_Part], rows: list[list[int]]) -> tuple[_Part, ...]:
            return tuple(parts[row] for row in sorted({row for cell in cells for row in rows[cell]}))

        touching = [edge.part for edge in own(graph.edges, self._edges)]
        edges = [graph.edges[n] for n in sorted({n for part in touching for n in self._on_branch[part.branch]})]
        buses = {*own(graph.bus_of, self._buses), *(graph.bus_of[node] for edge in edges for node in edge[:2])}
        placed = (self._placement_on.get(part.id) for part in touching if isinstance(part, Switch))
        return Network(
            bus_kv={bus: network.bus_kv[bus] for bus in sorted(buses, key=graph.node_of.__getitem__)},
            lines=tuple(self._lines[x] for x in dict.fromkeys(e.part.id for e in edges if isinstance(e.part, Line))),
            transformers=tuple(edge.part for edge in edges if isinstance(edge.part, Transformer)),
            switches=tuple(edge.part for edge in edges if isinstance(edge.part, Switch)),
            sources=own(network.sources, self._sources),
            loads=own(network.loads, self._loads),
            shunts=own(network.shunts, self._shunts),
            generators=own(network.generators, self._generators),
            earthings=own(network.earthings, self._earthings),
            method=network.method,
            placements=tuple(network.placements[row] for row in sorted(row for row in placed if row is not None)),
        )
