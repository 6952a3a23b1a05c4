"""A distribution network, and the graph in which switches are edges like any other."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

from recoord.network.weakest_points import Cable, weakest_points
from recoord.protection.joining import Groups
from recoord.protection.problem import Relay

C_MAX = 1.1
"""The voltage factor of IEC 60909 for the highest fault currents."""
_JUMPER_OHM = 0.002


def amperes(mva: float, kv: float) -> float:
    return mva * 1e3 / (math.sqrt(3) * kv)


def with_k_t(z_pu: complex) -> complex:
    """A transformer's impedance as IEC 60909 corrects it for the highest fault currents."""
    return z_pu * 0.95 * C_MAX / (1.0 + 0.6 * z_pu.imag)


Neutral: TypeAlias = complex | Literal["isolated", "compensated"]
"""How a star point is earthed: through this many ohms, or not so that an overcurrent element could tell."""
PHASES = "abc"


class Winding(NamedTuple):
    connection: Literal["d", "y", "z"]
    neutral: Neutral = "isolated"


class Windings(NamedTuple):
    """What a transformer does to unbalanced currents. Impedances are of the zero sequence, and of its own rating."""

    hv: Winding
    lv: Winding
    clock: int
    z0_pu: complex
    corrected_z0_pu: complex
    magnetising_pu: complex | None = None
    hv_share: float = 0.5
    """Of `z0_pu`, the part on the high-voltage side of the magnetising branch."""


class Unit(NamedTuple):
    """A single-phase transformer. A winding is named by its conductors, such as "ab", or "an" with the star point."""

    hv: str
    lv: str
    """A winding with a centre tap has three conductors, such as "anb"."""
    mva: float
    hv_kv: float
    lv_kv: float
    """Across the whole winding, as is `hv_kv`."""
    z_pu: complex
    halves_z_pu: tuple[complex, ...] = ()
    """With a centre tap: the impedance to each half of the winding, of the whole rating."""


class Bank(NamedTuple):
    """Single-phase transformers between the same two buses, and how the star point of each side is earthed."""

    units: tuple[Unit, ...]
    hv_neutral: Neutral = 0j
    lv_neutral: Neutral = 0j


@dataclass(frozen=True)
class Line:
    id: str
    from_bus: str
    to_bus: str
    r_ohm: float
    """At 20 °C."""
    x_ohm: float
    end_temp_c: float
    """The conductor's temperature at the end of a fault, for the minimum current."""
    rating_a: float = math.inf
    charging_mvar: float = 0.0
    z0_ohm: complex | None = None
    b0_us: float = 0.0
    phases: str = PHASES
    matrix_ohm: tuple[tuple[complex, ...], ...] | None = None
    """Between its phases. With it, `r_ohm` and `x_ohm` are those of a balanced line with the same drop in voltage."""

    @property
    def branch(self) -> tuple[str, str]:
        return "line", self.id

    @property
    def cable(self) -> Cable:
        """The line as one of several in parallel."""
        zero_ohm = 3 * complex(self.r_ohm, self.x_ohm) if self.z0_ohm is None else self.z0_ohm
        if self.matrix_ohm is not None:
            zero_ohm = 3 * sum(map(sum, self.matrix_ohm)) / len(self.phases) ** 2
        return Cable(self.phases, math.hypot(self.r_ohm, self.x_ohm), abs(zero_ohm))

    def section(self, share: float) -> "Line":
        """A part of the line that has this share of its length."""
        if share == 1.0:
            return self
        matrix_ohm = self.matrix_ohm and tuple(tuple(share * z for z in row) for row in self.matrix_ohm)
        return replace(
            self, r_ohm=share * self.r_ohm, x_ohm=share * self.x_ohm, charging_mvar=share * self.charging_mvar,
            z0_ohm=self.z0_ohm and share * self.z0_ohm, b0_us=share * self.b0_us, matrix_ohm=matrix_ohm,
        )  # fmt: skip


@dataclass(frozen=True)
class Transformer:
    """With two windings, one leg of the star that stands for three, or a bank of single-phase units.

    The rating, voltages and impedance of a bank are those of a three-phase transformer with the same drop in voltage.
    """

    id: str
    hv_bus: str
    lv_bus: str
    mva: float
    hv_kv: float
    lv_kv: float
    z_pu: complex
    """Of its own rating. That of a leg may be negative."""
    corrected_z_pu: complex
    """For the highest fault currents."""
    rating_mva: float | None = None
    """The most that it is ever made to carry, if that is stated."""
    delta_wye: bool = True
    zone_reaches_through: bool = False
    to_star: bool = False
    """It is the leg of the highest voltage, which changes no voltage."""
    windings: Windings | None = None
    bank: Bank | None = None
    """It takes the place of `windings`."""

    @property
    def branch(self) -> tuple[str, str]:
        return "transformer", self.id

    def phases_at(self, bus: str) -> str:
        if self.bank is None:
            return PHASES
        conductors = "".join(unit.hv if bus == self.hv_bus else unit.lv for unit in self.bank.units)
        return "".join(phase for phase in PHASES if phase in conductors)


@dataclass(frozen=True)
class Source:
    id: str
    bus: str
    fault_max_mva: float
    fault_min_mva: float
    rx_max: float
    rx_min: float
    x0x_max: float = 1.0
    x0x_min: float = 1.0
    r0x0_max: float = 0.1
    r0x0_min: float = 0.1
    neutral: Literal["earthed", "isolated", "compensated"] = "earthed"
    voltage_pu: float = 1.0


@dataclass(frozen=True)
class Earthing:
    """An earthing transformer, with its neutral's impedance three times over."""

    id: str
    bus: str
    z0_ohm: complex


@dataclass(frozen=True)
class Load:
    id: str
    bus: str
    mw: float
    mvar: float
    voltage_pu: float = 1.0
    """At which its current is counted. A load flow finds its own."""
    phases: str = PHASES
    to_earth: bool = False
    """It lies between each of its phases and the neutral, and not between phases."""
    through_fault_mva: float = 0.0
    """Where it stands for a service transformer: the most that this lets through to a fault behind it."""


@dataclass(frozen=True)
class Shunt:
    """Reactive power that may be in or out. A capacitor's is negative."""

    id: str
    bus: str
    mvar: float
    phases: str = PHASES
    to_earth: bool = False


@dataclass(frozen=True)
class Generator:
    id: str
    bus: str
    kind: Literal["synchronous", "induction", "inverter"]
    mva: float
    kv: float
    xd_pu: float = 0.0
    """Subtransient reactance, of a machine."""
    rx: float = 0.1
    cos_phi: float = 0.85
    pg_percent: float = 0.0
    """How far a synchronous machine's voltage is kept above its rated one."""
    fault_pu: float = 1.2
    """Fault current over rated current, of an inverter."""
    phases: str = PHASES
    to_earth: bool = False


@dataclass(frozen=True)
class Switch:
    """Sits between a bus and one end of a line or a transformer, or between two buses."""

    id: str
    bus: str
    kind: Literal["line", "transformer", "bus"]
    element: str
    closed: bool

    @property
    def branch(self) -> tuple[str, str]:
        """The line or transformer that it is on. Between two buses, it is a branch by itself."""
        return self.kind, self.id if self.kind == "bus" else self.element


@dataclass(frozen=True)
class Placement:
    """A relay or fuse on a switch. The backup and the currents of `device` are yet to be derived."""

    device: Relay
    switch: str
    directional: bool = False
    least_load_a: float = 0.0
    """Its load counts as no less than this, in any state."""


class Edge(NamedTuple):
    """A transformer runs from its high-voltage side."""

    start: int
    end: int
    part: Line | Transformer | Switch
    relay: str | None = None

    @property
    def is_normally_closed(self) -> bool:
        return not isinstance(self.part, Switch) or self.part.closed

    def other(self, node: int) -> int:
        return self.start + self.end - node


@dataclass(frozen=True)
class Graph:
    """Nodes are the buses, in order, then the branch ends that lie behind switches, and then points along cables.

    A line is one edge, unless it lies beside another and is cut into sections. See `weakest_points.py`.
    """

    node_of: dict[str, int]
    bus_of: list[str]
    kv: list[float]
    edges: list[Edge]
    stars: frozenset[int]
    """The nodes in the middle of transformers with three windings. They stand for nothing that a fault can reach."""
    jumpers: frozenset[str]
    """See `Network.jumpers`."""


class Method(NamedTuple):
    """How a network's fault currents are calculated."""

    by_phase: bool = False
    """It is not balanced, or `no_load` is set, so that all faults are calculated phase by phase."""
    no_load: bool = False
    """The voltages of the unloaded network drive the faults, in place of the factors of IEC 60909."""
    earth_faults: bool = False
    """It has the data for them."""
    fault_resistance_ohm: float = 0.0
    unbalance_share: float = 0.0
    below_zones: bool = False
    """Relays are also graded below their fault ranges."""


@dataclass(frozen=True)
class Network:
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
    def devices(self) -> dict[str, Relay]:
        return {placement.device.id: placement.device for placement in self.placements}

    @cached_property
    def least_loads_a(self) -> dict[str, float]:
        return {placement.device.id: placement.least_load_a for placement in self.placements}

    @cached_property
    def has_further_elements(self) -> bool:
        return any(len(device.elements) > 1 for device in self.devices.values())

    @cached_property
    def normal_positions(self) -> dict[str, bool]:
        return {switch.id: switch.closed for switch in self.switches}

    @cached_property
    def jumpers(self) -> frozenset[str]:
        """The lines that only stand for a switch, as they do in OpenDSS: they have one, and next to no impedance."""
        switched = {switch.element for switch in self.switches if switch.kind == "line"}
        return frozenset(x.id for x in self.lines if x.id in switched and math.hypot(x.r_ohm, x.x_ohm) <= _JUMPER_OHM)

    def _weakest_points(self) -> dict[str, list[float]]:
        """For each line that may be in parallel with others, the shares of its length at which it is cut."""
        number = {bus: number for number, bus in enumerate(self.bus_kv)}
        busbars = Groups(len(number))
        couplers = [(x.bus, x.element) for x in self.switches if x.kind == "bus"]
        for one, other in couplers + [(x.from_bus, x.to_bus) for x in self.lines if x.id in self.jumpers]:
            busbars.join(number[one], number[other])
        spans: defaultdict[frozenset[int], list[Line]] = defaultdict(list)
        with_relays = {placement.switch for placement in self.placements}
        left_out = self.jumpers | {x.element for x in self.switches if x.kind == "line" and x.id in with_relays}
        for line in (line for line in self.lines if line.id not in left_out):
            spans[frozenset((busbars.find(number[line.from_bus]), busbars.find(number[line.to_bus])))].append(line)
        return {
            line.id: weakest_points(line.cable, [other.cable for other in cables if other is not line])
            for cables in spans.values()
            if len(cables) > 1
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
        return Graph(node_of, bus_of, [self.bus_kv[bus] for bus in bus_of], edges, stars, self.jumpers)
