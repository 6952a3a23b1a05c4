"""Describes a distribution network, and builds the graph in which its switches are edges like any other."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from recoord.network.parallel_lines import in_parallel
from recoord.network.plant import Earthing, Generator, Line, Load, Shunt, Source, Switch, Transformer
from recoord.network.weakest_points import weakest_points
from recoord.protection.devices import Device
from recoord.protection.joining import Groups

_JUMPER_OHM = 0.002


@dataclass(frozen=True)
class Placement:
    """Puts a relay or a fuse on a switch. Its backups and its currents are derived for each state."""

    device: Device
    switch: str
    directional: bool = False
    unbalance_a: float = 0.0
    """The standing earth current that the study states for it."""
    extra_load_a: float = 0.0
    """The device carries this much in any state, on top of the loads that it serves."""


class Edge(NamedTuple):
    """Joins two nodes of the graph by a line, a transformer or a switch, which may have a relay on it.

    The edge of a transformer starts on its high-voltage side.
    """

    start: int
    end: int
    part: Line | Transformer | Switch
    relay: str | None = None

    @property
    def is_normally_closed(self) -> bool:
        return not isinstance(self.part, Switch) or self.part.closed

    def other(self, node: int) -> int:
        """Return the node at the opposite end from this one."""
        return self.start + self.end - node


@dataclass(frozen=True)
class Graph:
    """Holds a network as numbered nodes and the edges between them, whatever the positions of its switches.

    The nodes are the buses, in order, then the branch ends that lie behind switches, and then points along cables. A
    line is one edge, unless it is in parallel with another and so is cut into sections. See `weakest_points.py`.
    """

    node_of: dict[str, int]
    bus_of: list[str]
    kv: list[float]
    edges: list[Edge]
    stars: frozenset[int]
    """The nodes in the middle of transformers with three windings. They stand for nothing that a fault can reach."""
    jumpers: frozenset[str]
    """See `Network.jumpers`."""
    roots: list[int]
    """The node of each source."""


class Method(NamedTuple):
    """Says how a network's fault currents are calculated."""

    by_phase: bool = False
    """Whether all faults are calculated phase by phase, because the network is unbalanced or `no_load` is set."""
    no_load: bool = False
    """Whether the voltages of the unloaded network drive the faults, in place of the factors of IEC 60909."""
    earth_faults: bool = False
    """Whether the network has the data that earth faults are calculated from."""
    fault_resistance_ohm: float = 0.0
    unbalance_share: float = 0.0
    below_zones: bool = False
    """Whether relays are also graded at currents below their fault ranges."""


@dataclass(frozen=True)
class Network:
    """Holds the plant of a network, the normal positions of its switches, and where its relays and fuses are.

    It never changes. What changes in service is held by a `NetworkState`.
    """

    bus_kv: dict[str, float]
    lines: tuple[Line, ...]
    transformers: tuple[Transformer, ...]
    sources: tuple[Source, ...]
    loads: tuple[Load, ...]
    generators: tuple[Generator, ...]
    switches: tuple[Switch, ...]
    placements: tuple[Placement, ...]
    shunts: tuple[Shunt, ...] = ()
    earthings: tuple[Earthing, ...] = ()
    method: Method = Method()  # noqa: RUF009

    @cached_property
    def devices(self) -> dict[str, Device]:
        return {placement.device.id: placement.device for placement in self.placements}

    @cached_property
    def extra_loads_a(self) -> dict[str, float]:
        return {placement.device.id: placement.extra_load_a for placement in self.placements}

    @cached_property
    def unbalances_a(self) -> dict[str, float]:
        return {x.device.id: x.unbalance_a if x.device.earth else 0.0 for x in self.placements}

    @cached_property
    def has_further_elements(self) -> bool:
        """Whether any device has more than one element, such as an earth element or an instantaneous stage."""
        return any(len(device.element_names) > 1 for device in self.devices.values())

    @cached_property
    def normal_positions(self) -> dict[str, bool]:
        """For each switch, whether it is closed in the normal state."""
        return {switch.id: switch.closed for switch in self.switches}

    @cached_property
    def normally_open(self) -> frozenset[str]:
        """The ids of the switches that are open in the normal state."""
        return frozenset(switch.id for switch in self.switches if not switch.closed)

    @cached_property
    def jumpers(self) -> frozenset[str]:
        """The lines that only stand for a switch, as in OpenDSS. Each has a switch, and almost no impedance."""
        switched = {switch.element for switch in self.switches if switch.kind == "line"}
        return frozenset(x.id for x in self.lines if x.id in switched and math.hypot(x.r_ohm, x.x_ohm) <= _JUMPER_OHM)

    def _weakest_points(self) -> dict[str, list[float]]:
        """Return, for each line that may be in parallel with others, the shares of its length at which to cut it."""
        number = {bus: number for number, bus in enumerate(self.bus_kv)}
        busbars = Groups(len(number))
        couplers = [(x.bus, x.element) for x in self.switches if x.kind == "bus"]
        for one, other in couplers + [(x.from_bus, x.to_bus) for x in self.lines if x.id in self.jumpers]:
            busbars.join(number[one], number[other])
        with_relays = {placement.switch for placement in self.placements}
        left_out = self.jumpers | {x.element for x in self.switches if x.kind == "line" and x.id in with_relays}
        lines = ((x, number[x.from_bus], number[x.to_bus]) for x in self.lines if x.id not in left_out)
        return {
            line.id: weakest_points(line.cable, [other.cable for other in cables if other is not line])
            for cables in in_parallel(busbars, lines).values()
            for line in cables
        }

    @cached_property
    def graph(self) -> Graph:
        bus_of = list(self.bus_kv)
        node_of = {bus: node for node, bus in enumerate(bus_of)}
        relay_on = {placement.switch: placement.device.id for placement in self.placements}
        edges = []
        ends: dict[tuple[str, str, str], int] = {}
        for switch in self.switches:
            if switch.kind == "bus":
                edges.append(Edge(node_of[switch.bus], node_of[switch.element], switch, relay_on.get(switch.id)))
                continue
            key = (switch.kind, switch.element, switch.bus)
            edges.append(Edge(ends.get(key, node_of[switch.bus]), len(bus_of), switch, relay_on.get(switch.id)))
            ends[key] = len(bus_of)
            bus_of.append(switch.bus)

        def end(kind: str, element: str, bus: str) -> int:
            return ends.get((kind, element, bus), node_of[bus])

        cuts_of = self._weakest_points()
        for line in self.lines:
            cuts = cuts_of.get(line.id, [])
            inner = range(len(bus_of), len(bus_of) + len(cuts))
            bus_of += [line.from_bus] * len(cuts)
            nodes = (end("line", line.id, line.from_bus), *inner, end("line", line.id, line.to_bus))
            for (start, stop), (near, far) in zip(pairwise(nodes), pairwise((0.0, *cuts, 1.0)), strict=True):
                edges.append(Edge(start, stop, line.section(far - near)))
        edges += [
            Edge(end("transformer", x.id, x.hv_bus), end("transformer", x.id, x.lv_bus), x) for x in self.transformers
        ]
        stars = frozenset(node_of[x.lv_bus] for x in self.transformers if x.to_star)
        roots = [node_of[source.bus] for source in self.sources]
        return Graph(node_of, bus_of, [self.bus_kv[bus] for bus in bus_of], edges, stars, self.jumpers, roots)
