"""What OpenDSS says that each relay of a random network carries. It uses nothing of recoord's."""

import cmath
import math
from itertools import pairwise

import networkx as nx
import numpy as np
from dss import DSS

from tests.random_networks import script
from tests.support.opendss import KINDS

_ENGINE = DSS.NewContext()
_SWITCH_WEIGHT = 1e-3


class Zones:
    """The zones of the present state, found with networkx. `flow` leads away from the sources."""

    def __init__(self, plant):
        graph = nx.Graph()
        graph.add_nodes_from(plant.sources)
        for switch in filter(plant.is_closed, plant.switches):
            relay = switch.name if switch.has_relay else None
            graph.add_edge(switch.bus, switch.terminal, weight=_SWITCH_WEIGHT, relay=relay)
        self.buses = dict(plant.buses)
        for branch in plant.branches:
            near, *others = branch.terminals
            if branch.kind == "line":
                points = script.twin_points(branch)
                self.buses |= dict.fromkeys(points[1:-1], plant.buses[points[-1]])
                graph.add_edges_from(pairwise(points), weight=1 / (len(points) - 1))
                continue
            for far, passes in zip(others, branch.passes_earth_current, strict=True):
                ends_zone = plant.buses[near].kv != plant.buses[far].kv
                graph.add_edge(near, far, weight=1, ends_zone=ends_zone, stops_earth=not passes)
        distance = nx.multi_source_dijkstra_path_length(graph, set(plant.sources))
        self.flow = graph.subgraph(distance).to_directed()
        self.flow.remove_edges_from([edge for edge in self.flow.edges if distance[edge[0]] > distance[edge[1]]])
        self.seats = {relay: edge for *edge, relay in self.flow.edges(data="relay") if relay}
        """The buses before and beyond each energised relay."""

    def beyond(self, bus):
        return {bus, *nx.descendants(self.flow, bus)}

    def zone(self, relay, *, on_earth=False):
        """It passes a transformer only if a relay lies beyond. With `on_earth`, only as far as earth current does."""

        def is_passed(near, far):
            edge = self.flow.edges[near, far]
            if edge.get("relay") or (on_earth and edge.get("stops_earth")):
                return False
            return not edge.get("ends_zone") or any(before in self.beyond(far) for before, _ in self.seats.values())

        first = self.seats[relay][1]
        return {first, *nx.descendants(nx.subgraph_view(self.flow, filter_edge=is_passed), first)}

    def backups(self, relay):
        return {other for other in self.seats if self.seats[relay][0] in self.zone(other)}


class Circuit:
    """The energised part of a network in OpenDSS, without load. Only one exists at a time."""

    def __init__(self, plant, zones, corrections=script.NONE):
        self._plant, self._zones, self._corrections = plant, zones, corrections
        self._run(*script.sources(plant, corrections))
        for branch in (x for x in plant.branches if x.terminals[0] in zones.flow):
            self._run(*script.branch(plant, branch, corrections, in_sections=True))
        self._run(*(script.switch(x) for x in plant.switches if plant.is_closed(x) and x.bus in zones.flow))
        self._circuit, first = _ENGINE.ActiveCircuit, next(iter(plant.sources))
        self._run(*(f"new fault.k{n} phases={len(x)} bus1={first} r=1e-6 enabled=no" for n, (x, _) in enumerate(KINDS)))
        self._run("set maxiterations=100", "solve")

    def start_machines(self):
        """Each is a source behind its impedance, at the voltage that its bus has without it."""
        self._circuit.Solution.SolveDirect()
        voltages = {bus: self._phase_a_volts(bus) for bus in self._plant.machines if bus in self._zones.flow}
        for bus, volts in voltages.items():
            kv = self._plant.buses[bus].kv
            x_ohm = self._corrections.machine * script.MACHINE_XD * kv**2 / self._plant.machines[bus] * 1e3
            driving = f"basekv={abs(volts) * math.sqrt(3) / 1e3} angle={math.degrees(cmath.phase(volts))}"
            self._run(f"new vsource.g{bus} bus1={bus} {driving} z1=[{script.MACHINE_RX * x_ohm} {x_ohm}] z0=[1e7 1e7]")

    def load_currents_a(self):
        """For each relay, the highest phase current that the loads beyond it cause.

        An earthed neutral beyond it also takes a share of the other loads' unbalance, which recoord does not model.
        """
        live = {number: bus for number, (bus, _, _) in enumerate(self._plant.loads) if bus in self._zones.flow}
        self._run(*(script.load(self._plant, number) for number in live), "solve")
        found_a = {relay: self._currents_a(relay)[0] for relay in self._zones.seats}
        for relay, (_, first) in self._zones.seats.items():
            beyond = self._zones.beyond(first)
            self._run(*(f"edit load.l{number} enabled={bus not in beyond}" for number, bus in live.items()), "solve")
            found_a[relay] -= self._currents_a(relay)[0]
        return found_a

    def fault_currents_a(self):
        """By relay and bus, an array of [kind, phase or earth]. It is NaN for a kind that the bus lacks a phase of."""
        found = {}
        for bus, relays in self._relays_above().items():
            found |= {(relay, bus): np.full((len(KINDS), 2), np.nan) for relay in relays}
            for kind, (one, other) in enumerate(KINDS):
                if {*one, *other} - {0} <= set(self._zones.buses[bus].phases):
                    for relay, currents_a in self._during(bus, kind, relays).items():
                        found[relay, bus][kind] = currents_a
        return found

    def inverter_currents_a(self):
        """By relay and bus: what the inverters before the relay add to a three-phase fault, less what the others take.

        The voltage sources are turned down for this, so it is the last thing that a circuit can be asked.
        """
        found = {(relay, bus): 0.0 for bus, relays in self._relays_above().items() for relay in relays}
        self._run("batchedit vsource..* pu=1e-9")
        for number, (at, _, kva) in enumerate(self._plant.inverters):
            if at not in self._zones.flow:
                continue
            self._run(f"new isource.i{number} bus1={at} amps={1.2 * kva / math.sqrt(3) / self._plant.buses[at].kv}")
            for bus, relays in self._relays_above().items():
                for relay, (phase_a, _) in self._during(bus, len(KINDS) - 1, relays).items():
                    is_beyond = at in self._zones.beyond(self._zones.seats[relay][1])
                    found[relay, bus] += -phase_a if is_beyond else phase_a
            self._run(f"disable isource.i{number}")
        return found

    def _relays_above(self):
        above = {}
        for relay, (_, first) in self._zones.seats.items():
            for bus in self._zones.beyond(first):
                above.setdefault(bus, []).append(relay)
        return above

    def _during(self, bus, kind, relays):
        one, other = (".".join(map(str, (bus, *nodes))) for nodes in KINDS[kind])
        self._run(f"edit fault.k{kind} bus1={one} bus2={other} enabled=yes")
        self._circuit.Solution.SolveDirect()
        currents_a = {relay: self._currents_a(relay) for relay in relays}
        self._run(f"disable fault.k{kind}")
        return currents_a

    def _currents_a(self, switch):
        self._circuit.SetActiveElement(f"line.{switch}")
        element = self._circuit.ActiveCktElement
        currents = np.asarray(element.Currents).view(complex)[: element.NumPhases]
        return float(np.abs(currents).max()), float(abs(currents.sum()))

    def _phase_a_volts(self, bus):
        """In the positive sequence."""
        self._circuit.SetActiveBus(bus)
        return complex(np.asarray(self._circuit.ActiveBus.CplxSeqVoltages).view(complex)[1])

    def _run(self, *commands):
        for command in commands:
            _ENGINE.Text.Command = command
