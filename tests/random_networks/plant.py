"""A random network in a random radial state, described without anything of recoord's or OpenDSS's."""

import math
import random
from dataclasses import dataclass, field
from typing import NamedTuple

import networkx as nx

STYLES = ("imported", "unbalanced", "balanced")
"""The first is the study as the OpenDSS import writes it. The other two are calculated by IEC 60909."""
ALL = (1, 2, 3)


class Bus(NamedTuple):
    kv: float
    phases: tuple
    is_earthed: bool
    level: str
    """The buses of one level are joined by lines alone, so that a tie may lie between any two of them."""
    has_centre_tap: bool = False


@dataclass
class Branch:
    """Its first terminal is on the side that normally supplies it. A terminal is a bus, or lies behind a switch."""

    name: str
    kind: str
    terminals: list
    phases: tuple = ALL
    km: float = 0.0
    is_twin: bool = False
    """It is the weaker of two cables in parallel."""
    zero_sequence: float = 1.0
    """Its impedance in the zero sequence, over that of other lines."""
    windings: tuple = ()
    """Of a three-phase transformer, the connection of each winding: d, y, yn, or yr with a neutral resistor."""
    units: tuple = ()
    """Of a bank, each unit's nodes on its windings, and its kVA."""
    kva: float = 0.0
    x_percent: float = 0.0
    leads: bool = False
    tap: float = 1.0

    @property
    def passes_earth_current(self):
        """For each terminal after the first."""
        if self.kind == "transformer":
            return [{self.windings[0], other} <= {"yn", "yr"} for other in self.windings[1:]]
        return [self.kind == "line" or all(len(x) == 2 and x[0] == x[1] and x[0][1] == 0 for x, _ in self.units)]


@dataclass
class Switch:
    """It joins a bus to one terminal of a branch."""

    name: str
    bus: str
    terminal: str
    branch: Branch
    phases: tuple
    has_relay: bool
    is_closed: bool = True


@dataclass
class Plant:
    style: str
    elements: list
    buses: dict = field(default_factory=dict)
    sources: dict = field(default_factory=dict)
    """The fault level at each bus that has a source, in MVA."""
    branches: list = field(default_factory=list)
    switches: list = field(default_factory=list)
    loads: list = field(default_factory=list)
    """Each is a bus, the nodes that it lies between, and its kW."""
    machines: dict = field(default_factory=dict)
    inverters: list = field(default_factory=list)
    """As the loads."""
    moved: dict = field(default_factory=dict)
    """The switches that do not stand as they normally do."""

    def is_closed(self, switch):
        return self.moved.get(switch.name, switch.is_closed)


_TWO_WINDINGS = [("d", "yn"), ("d", "yn"), ("d", "yr"), ("d", "d"), ("d", "y"), ("y", "y"), ("y", "d")]
_WITH_EARTHED_PRIMARY = [("yn", "yn"), ("yn", "yn"), ("yn", "d"), ("yr", "d"), ("yn", "yn", "d"), ("d", "yn", "yn")]
_BANKS = {
    "delta-wye": [((1, 2), (1, 0)), ((2, 3), (2, 0)), ((3, 1), (3, 0))],
    "delta-delta": [((1, 2), (1, 2)), ((2, 3), (2, 3)), ((3, 1), (3, 1))],
    "open delta": [((1, 2), (1, 2)), ((3, 2), (3, 2))],
    "floating wye-delta": [((1, 4), (1, 2)), ((2, 4), (2, 3)), ((3, 4), (3, 1))],
    "earth return from a and b": [((1, 2), (1, 0))],
    "earth return from b and c": [((2, 3), (1, 0))],
}
_EARTHED_BANKS = {
    "star": [((1, 0), (1, 0)), ((2, 0), (2, 0)), ((3, 0), (3, 0))],
    "two of a star": [((1, 0), (1, 0)), ((3, 0), (3, 0))],
    "open wye-open delta": [((1, 0), (1, 2)), ((2, 0), (2, 3))],
    "open delta with a centre tap": [((2, 0), (1, 0), (0, 2)), ((3, 0), (2, 3))],
    "earthed wye-delta": [((1, 0), (1, 2)), ((2, 0), (2, 3)), ((3, 0), (3, 1))],
}


def random_plant(seed):
    return _Maker(seed).make()


class _Maker:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        elements = rng.choice([["phase"], ["phase", "earth"], *[["phase", "earth", "high_set", "earth_high_set"]] * 2])
        self.plant = Plant(STYLES[seed % len(STYLES)], elements)
        self.is_balanced = self.plant.style == "balanced"

    def make(self):
        rng, plant = self.rng, self.plant
        busbars = [self.add_station()]
        if rng.random() < 0.3 and plant.buses[busbars[0]].is_earthed:
            plant.sources[second := self.add_bus(*plant.buses[busbars[0]])] = rng.uniform(60, 200)
            busbars.append(second)
        grown = [self.add_line(busbar, ALL, relay_share=1.0) for busbar in busbars for _ in range(rng.randint(1, 2))]
        for _ in range(rng.randint(5, 11)):
            grown += self.grow(rng.choice(grown[-4:] if rng.random() < 0.6 else grown))
        for bus in grown:
            self.add_powers(bus)
        self.add_ties(grown)
        for switch in rng.sample(plant.switches, rng.choice([0, 0, 1, 2])):
            plant.moved[switch.name] = False
        return plant

    def add_bus(self, *fields):
        self.plant.buses[name := f"b{len(self.plant.buses)}"] = Bus(*fields)
        return name

    def add_branch(self, kind, buses, switches, **keys):
        """`switches` has for each terminal None, or whether the switch there has a relay."""
        plant = self.plant
        plant.branches.append(branch := Branch(f"{kind}{len(plant.branches)}", kind, list(buses), **keys))
        for place, (bus, has_relay) in enumerate(zip(buses, switches, strict=True)):
            if has_relay is not None:
                phases = branch.phases if kind == "line" else plant.buses[bus].phases
                if branch.units and not place:
                    phases = tuple(node for node in ALL if any(node in own[0] for own, _ in branch.units))
                branch.terminals[place] = self.add_bus(*plant.buses[bus]._replace(phases=phases))
                name = f"s{len(plant.switches)}"
                plant.switches.append(Switch(name, bus, branch.terminals[place], branch, phases, has_relay))
        return branch

    def some_switch(self, relay_share):
        return True if self.rng.random() < relay_share else self.rng.choice([None, None, False])

    def add_station(self):
        """A source at medium voltage, or a grid with one transformer or two in parallel."""
        rng = self.rng
        if rng.random() < 0.3:
            self.plant.sources[busbar := self.add_bus(12.47, ALL, True, "main")] = rng.uniform(80, 300)
            return busbar
        self.plant.sources[grid := self.add_bus(69.0, ALL, True, "grid")] = rng.uniform(500, 3000)
        windings = rng.choice([("d", "yn"), ("d", "yn"), ("d", "yr"), ("yn", "yn"), ("yn", "d")])
        busbar = self.add_bus(12.47, ALL, windings[1] != "d", "main")
        switches = [self.some_switch(0.3), self.some_switch(0.5)]
        for _ in range(rng.randint(1, 2)):
            rated = {"kva": rng.choice([10_000, 20_000]), "x_percent": rng.uniform(7, 11)}
            self.add_branch("transformer", [grid, busbar], switches, windings=windings, **rated)
        return busbar

    def grow(self, near):
        """Adds something beyond a bus, and returns the new buses."""
        rng, bus, choice = self.rng, self.plant.buses[near], self.rng.random()
        if choice < 0.55 or bus.kv < 1:
            fewer = bus.is_earthed and not (self.is_balanced or bus.has_centre_tap) and rng.random() < 0.4
            phases = tuple(sorted(rng.sample(bus.phases, rng.randint(1, len(bus.phases))))) if fewer else bus.phases
            return [self.add_line(near, phases, relay_share=0.4)]
        if choice < 0.62:
            return [self.add_twin_cables(near)]
        if bus.phases == ALL and (self.is_balanced or choice < 0.78):
            return self.add_transformer(near)
        return [self.add_bank(near)]

    def length_km(self, bus):
        return self.rng.uniform(0.1, 1) * self.plant.buses[bus].kv ** 2 / (40 if self.plant.buses[bus].kv > 1 else 2)

    def add_line(self, near, phases, relay_share):
        far = self.add_bus(*self.plant.buses[near]._replace(phases=phases))
        switches = [self.some_switch(relay_share), self.some_switch(0.1)]
        self.add_branch("line", [near, far], switches, phases=phases, km=self.length_km(near))
        return far

    def add_twin_cables(self, near):
        bus, km = self.plant.buses[near], self.length_km(near)
        far = self.add_bus(*bus)
        for longer, zero in ((1.0, 1.0), self.rng.choice([(1.0, 1.0), (1.0, 4.0), (4.0, 1.0)])):
            switches = [self.rng.choice([None, False]) for _ in range(2)]
            self.add_branch(
                "line",
                [near, far],
                switches,
                phases=bus.phases,
                km=km * longer,
                zero_sequence=zero,
                is_twin=longer * zero > 1,
            )
        return far

    def other_kv(self, bus):
        return self.rng.choice([kv for kv in (24.9, 4.16, 4.16, 0.48) if kv != bus.kv])

    def add_transformer(self, near):
        rng, bus = self.rng, self.plant.buses[near]
        windings = rng.choice(_TWO_WINDINGS + _WITH_EARTHED_PRIMARY * bus.is_earthed)
        voltages_kv = [self.other_kv(bus)] if len(windings) == 2 else [2.4, 0.48]
        level = f"level{len(self.plant.branches)}"
        far = [
            self.add_bus(kv, ALL, winding in ("yn", "yr"), f"{level}-{kv}")
            for kv, winding in zip(voltages_kv, windings[1:], strict=True)
        ]
        switches = [self.some_switch(0.25), *(self.some_switch(0.45) for _ in far)]
        rated = {"kva": rng.choice([500, 1500, 4000]), "x_percent": rng.uniform(4, 8), "leads": rng.random() < 0.5}
        self.add_branch("transformer", [near, *far], switches, windings=windings, **rated)
        return far

    def add_bank(self, near):
        rng, bus = self.rng, self.plant.buses[near]
        kinds = (_BANKS | _EARTHED_BANKS if bus.is_earthed else _BANKS).values()
        choices = [own for own in kinds if all(set(x[0]) - {0, 4} <= set(bus.phases) for x in own)]
        one = ((phase := rng.choice(bus.phases), 0), (phase, 0))
        regulator = [((phase, 0), (phase, 0)) for phase in bus.phases]
        nodes = rng.choice(choices + [[one], [one, one], regulator] * bus.is_earthed)
        has_tap = any(len(unit) == 3 for unit in nodes)
        kv = bus.kv if nodes is regulator else 0.24 if has_tap else self.other_kv(bus)
        if kv < 1 and len({unit[0] for unit in nodes}) == 1:
            kv = 2.4  # The import would fold a single unit to low voltage into a load.
        far_nodes = {node for unit in nodes for winding in unit[1:] for node in winding}
        level = f"level{len(self.plant.branches)}"
        far = self.add_bus(kv, tuple(sorted(far_nodes - {0})), 0 in far_nodes, level, has_tap)
        sizes = [5000] if nodes is regulator else rng.choice([[167], [500], [250, 333, 500]])
        tap = rng.choice([0.95, 1.0, 1.075]) if self.plant.style == "imported" else 1.0
        self.add_branch(
            "bank", [near, far], [self.some_switch(0.25), self.some_switch(0.45)], x_percent=rng.uniform(2, 5),
            units=tuple((unit, rng.choice(sizes)) for unit in nodes), tap=tap,
        )  # fmt: skip
        return far

    def add_powers(self, name):
        rng, plant, bus = self.rng, self.plant, self.plant.buses[name]
        kw = rng.uniform(5, 60) if bus.kv > 1 else rng.uniform(3, 15)
        wirings = [ALL] * (bus.phases == ALL)
        if not self.is_balanced:
            wirings += [tuple(rng.sample(bus.phases, 2))] if len(bus.phases) > 1 else []
            wirings += [(rng.choice(bus.phases), 0)] if bus.is_earthed and not bus.has_centre_tap else []
        plant.loads.append((name, rng.choice(wirings), kw))
        if rng.random() < 0.07:
            plant.inverters.append((name, rng.choice(wirings), 4 * kw))
        if bus.phases == ALL and not bus.has_centre_tap and rng.random() < 0.07:
            plant.machines[name] = rng.uniform(200, 1500) if bus.kv > 1 else rng.uniform(30, 150)

    def add_ties(self, grown):
        """Each may be closed, and another switch on the loop is then opened."""
        rng, plant = self.rng, self.plant
        ends = [name for name in grown if plant.buses[name].phases == ALL and plant.buses[name].level == "main"]
        for _ in range(rng.randint(0, 2) if len(ends) > 2 else 0):
            one, other = rng.sample(ends, 2)
            graph = self.closed_graph()
            if graph.has_edge(one, other) or not nx.has_path(graph, one, other):
                continue
            bridges = {frozenset(edge) for edge in nx.bridges(graph)}
            path = {frozenset(edge) for edge in nx.utils.pairwise(nx.shortest_path(graph, one, other))} & bridges
            on_loop = [x for x in plant.switches if frozenset((x.bus, x.terminal)) in path and x.branch.kind == "line"]
            self.add_branch("line", [one, other], [None, rng.random() < 0.3], km=self.length_km(one))
            (tie := plant.switches[-1]).is_closed = False
            if on_loop and rng.random() < 0.7:
                plant.moved |= {tie.name: True, rng.choice(on_loop).name: False}

    def closed_graph(self):
        plant = self.plant
        graph = nx.Graph(("earth", bus) for bus in plant.sources)
        graph.add_edges_from((x.bus, x.terminal) for x in plant.switches if plant.is_closed(x))
        graph.add_edges_from((x.terminals[0], end) for x in plant.branches for end in x.terminals[1:])
        return graph


def across_kv(bus_kv, nodes):
    """The voltage between these nodes of a bus. Nodes 0 and 4 are a star point."""
    return bus_kv / math.sqrt(3) if len(nodes) == 2 and not set(nodes) <= set(ALL) else bus_kv
