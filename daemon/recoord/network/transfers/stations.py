"""Makes each substation on a shared grid a region of its own for looking ahead, with its own copy of that grid.

Otherwise every tie would cost a calculation of them all. Leaving the others out errs on the safe side: their generators
could only add to a fault current, and the taps hold each busbar's voltage whatever they draw.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from recoord.network.loads.loadflow import LOW_VOLTAGE_KV
from recoord.network.model import Network
from recoord.network.plant import Switch
from recoord.network.topology.regions import Region, Regions, joined
from recoord.protection.joining import Groups

_FEWEST_STATIONS = 4
"""A grid with fewer substations than this is cheap enough to calculate whole."""


class Surroundings(NamedTuple):
    """Holds all that has to be calculated together with a region."""

    region: Region
    kept_closed: frozenset[str]
    """The switches of a grid whose other substations are left out. What opening them would move is not known."""


class Stations(Regions):
    """Divides a network into regions like `Regions`, but also parts the substations from the grid that feeds them.

    A grid has a source and no relay, and reaches up to its transformers. A grid in which a switch has moved stays
    whole.
    """

    def __init__(self, network: Network) -> None:
        cuts = _station_edges(network)
        super().__init__(network, cuts)
        self._grids_of: defaultdict[int, set[int]] = defaultdict(set)
        self._stations_of: dict[int, set[int]] = {}
        for edge in map(network.graph.edges.__getitem__, cuts):
            grid, station = self._cell_of[edge.start], self._cell_of[edge.end]
            self._grids_of[station].add(grid)
            self._stations_of.setdefault(grid, set()).add(station)
        parts = {grid: [network.graph.edges[n].part for n in self._edges[grid]] for grid in self._stations_of}
        self._switches_of = {grid: {x.id for x in own if isinstance(x, Switch)} for grid, own in parts.items()}

    def surroundings(self, region: Region, region_of: Mapping[int, Region]) -> Surroundings:
        """Return what has to be calculated together with a region. `region_of` has the region of each cell."""

        def with_cells(cells: Iterable[int]) -> Region:
            return joined({region, *(region_of[cell] for cell in cells)})

        region = with_cells(station for cell in region.cells for station in self._stations_of.get(cell, ()))
        grids = {grid for cell in region.cells for grid in self._grids_of[cell]} - region.cells
        return Surroundings(with_cells(grids), frozenset(name for grid in grids for name in self._switches_of[grid]))

    def _grouped(self, moved: list[str]) -> Groups:
        groups = super()._grouped(moved)
        for grid in {cell for name in moved for cell in self._sides[name]} & self._stations_of.keys():
            for station in self._stations_of[grid]:
                groups.join(grid, station)
        return groups


def _station_edges(network: Network) -> set[int]:
    """Return the first edge of each transformer that leads from a grid down to medium voltage."""
    graph = network.graph
    levels, units = Groups(len(graph.kv)), {unit.branch: unit for unit in network.transformers}
    for edge in graph.edges:
        if edge.is_normally_closed and edge.part.branch not in units:
            levels.join(edge.start, edge.end)
    grids = set(map(levels.find, graph.roots))
    leaving: defaultdict[int, list[int]] = defaultdict(list)
    for index, edge in enumerate(graph.edges):
        if (unit := units.get(edge.part.branch)) is None:
            grids -= {levels.find(node) for node in edge[:2] if edge.relay}
        elif edge.is_normally_closed and edge.start == graph.node_of[unit.hv_bus] and unit.lv_kv > LOW_VOLTAGE_KV:
            leaving[levels.find(edge.start)].append(index)
        elif edge.is_normally_closed:  # Some other transformer may have relays beyond it, which are then on the grid.
            grids -= {levels.find(node) for node in edge[:2]}
    return {index for grid in grids if len(leaving[grid]) >= _FEWEST_STATIONS for index in leaving[grid]}
