"""Finds what each element of a relay sees of earth faults, of faults past its zone, and on an unbalanced network."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from recoord.network.faults.circuit import Case, Level
from recoord.network.faults.earthing import Islands
from recoord.network.faults.fault_kinds import BETWEEN_PHASES, TO_EARTH, AllFaults, Carried
from recoord.network.faults.transformers import turns_into_earth_current
from recoord.network.model import Network
from recoord.network.plant import PHASES, Transformer
from recoord.network.topology.tracing import Trace
from recoord.network.zones.balanced_faults import LEAST_A, Answers, least_currents_a
from recoord.protection.jit import Flags, Floats

NodesOf: TypeAlias = Mapping[str, Sequence[int]]
Asked: TypeAlias = Sequence[tuple[str, Sequence[int]]]

_PASSING_SHARE = 0.05
"""Where less of the phase current of an earth fault is left in the sum, earth current does not pass a relay."""


class Extremes(NamedTuple):
    """Holds a relay's lowest or highest phase and earth currents, for a fault at each of some nodes."""

    phase_a: Floats
    earth_a: Floats


class ElementFaults:
    """Calculates the faults that the relays' elements need in one state, and chooses the nodes to put them at.

    Nothing is calculated phase by phase unless the network or an element calls for it.
    """

    def __init__(self, network: Network, found: Trace) -> None:
        self.network, self.found = network, found

    @cached_property
    def islands(self) -> Islands:
        return Islands(self.network, self.found)

    @cached_property
    def _all(self) -> AllFaults:
        return AllFaults(self.network, self.found)

    @cached_property
    def far_nodes(self) -> dict[str, list[int]]:
        """The nodes at which each zone's lowest faults are looked for. The first is the one just beyond its relay.

        The others are the zone's ends, and the nodes from which a line goes on with fewer phases, as some kinds of
        fault can lie no farther out than those.
        """
        found = self.found
        nodes = {name: [seat.downstream, *found.zone_ends.get(name, ())] for name, seat in found.seats.items()}
        if self.network.method.by_phase:
            circuit, edges = self._all.circuit, map(self.network.graph.edges.__getitem__, found.closed_edges)
            counts = circuit.live.sum(axis=1).tolist()
            for ends in (edge[:2] for edge in edges if edge.start in found.supply):
                (fewer, _), (more, node) = sorted((counts[circuit.point_of[node]], node) for node in ends)
                if fewer < more and node in found.inside and node not in self.network.graph.stars:
                    for name in found.supply[node].guards:
                        nodes[name].append(node)
        return nodes

    def near_nodes(self, name: str) -> list[int]:
        """The nodes at which a zone's highest faults are looked for. The first is the one just beyond its relay.

        Beyond a bank in open wye, a fault between phases draws its current like an earth fault, which may be higher.
        """
        found = self.found
        own = found.zone_nodes.get(name, ()) if any(unit.bank for unit in self.network.transformers) else ()
        beyond_banks = (node for node in own if turns_into_earth_current(found.transformers_between(name, node)))
        return [found.seats[name].downstream, *beyond_banks]

    @cached_property
    def outer_nodes(self) -> defaultdict[str, list[int]]:
        """The nodes just past each zone.

        They lie beyond the next devices, and beyond the transformers that the zone stops at.
        """
        found, nodes = self.found, defaultdict[str, list[int]](list)
        steps = [(seat.upstream, seat.downstream) for seat in found.seats.values()]
        graph = self.network.graph
        for start, end, part, _ in map(graph.edges.__getitem__, found.closed_edges):
            if isinstance(part, Transformer) and (start in found.inside) != (end in found.inside):
                inner, outer = (start, end) if start in found.inside else (end, start)
                # No fault can lie at the star that stands for three windings, so the other two terminals count.
                terminals = [x for _, x in found.adjacent[outer] if x != inner] if outer in graph.stars else [outer]
                steps += [(inner, terminal) for terminal in terminals]
        for inner, outer in steps:
            for name in found.supply[inner].guards:
                nodes[name] += [outer] if name in found.supply[outer].above else []
        return nodes

    def source_sides(self, names: Iterable[str]) -> dict[str, list[int]]:
        """Return the node just behind each relay.

        A relay in parallel with others has to clear a fault there, and is left out.
        """
        seats = self.found.seats
        return {name: [seats[name].upstream] for name in names if seats[name].edge not in self.found.on_cycles}

    def behind_a(self, names: Iterable[str]) -> dict[str, tuple[float, float]]:
        """Return the phase and earth currents that neutrals and cables beyond a relay feed to a fault behind it."""
        asked = list(self.source_sides(names).items())
        each = zip(asked, self._without_inverters("max", asked) if asked else (), strict=True)
        return {
            name: (round(most(cases[0].phase_a), 1), round(max(most(case.earth_a) for case in cases), 1))
            for (name, _), cases in each
        }

    def carried(self, level: Level, asked: Asked) -> list[list[Carried]]:
        """Return the currents for each entry of `asked`, with the generators off and, if there are any, on.

        Each fault must lie beyond its relay.
        """
        entries = self._without_inverters(level, asked)
        if self.network.method.by_phase and any(unit.kind == "inverter" for unit in self.network.generators):
            for cases, inverters_a in zip(entries, self._inverters_a(level, asked), strict=True):
                cases[1:] = [cases[-1]._replace(phase_a=cases[-1].phase_a + inverters_a[:, np.newaxis])]
        return entries

    def _inverters_a(self, level: Level, asked: Asked) -> list[Floats]:
        """Return, for each entry, what the inverters add to the relay's current in the phase where that is worst."""
        inverters = [unit for unit in self.network.generators if unit.kind == "inverter"]
        phases = PHASES if any(unit.phases != PHASES for unit in inverters) else PHASES[0]
        answers = [Answers(self.network, self.found, asked, [level], phase) for phase in phases]
        each_a = np.array([own.inverters_a[level] for own in answers])
        return np.split(each_a.min(axis=0) if level == "min" else each_a.max(axis=0), answers[0].firsts[1:])

    def _without_inverters(self, level: Level, asked: Asked) -> list[list[Carried]]:
        """Return the currents for each entry of `asked`, with the machines off and, if there are any, on.

        A fault may lie on either side of its relay.
        """
        questions = [(node, name) for name, nodes in asked for node in nodes]
        cases = [self._all.carried(Case(level, False), questions)]
        cases += [self._all.carried(Case(level, True), questions)] if self._all.circuit.has_machines else []
        ends = np.cumsum([len(nodes) for _, nodes in asked]).tolist()
        return [
            [Carried._make(values[end - len(nodes) : end] for values in case) for case in cases]
            for end, (_, nodes) in zip(ends, asked, strict=True)
        ]

    def why_idle(self, name: str, at_seat: Carried) -> str | None:
        """Return why an earth element of this relay would not apply, or None if it would.

        `at_seat` has the currents for a fault just beyond the relay.
        """
        if why := self.islands.why_unearthed(self.found.seats[name].upstream):
            return why
        earth_a, phase_a = (most(own[0, TO_EARTH]) for own in (at_seat.earth_a, at_seat.phase_a))
        return "no neutral on the source side is earthed" if earth_a <= _PASSING_SHARE * phase_a else None

    def phase_faults(self, name: str, nodes: Sequence[int], currents_a: Floats) -> Floats:
        """Return the currents of the faults that the relay's phase element has to see, with NaN for the others.

        `currents_a` is indexed by [node, kind]. The element has to see the faults between phases. Where there is only
        one phase, the fault to earth counts too, unless the relay has an earth element that sees it, and something else
        for its phase element to see.
        """
        circuit, seat = self._all.circuit, self.found.seats[name]
        single = circuit.live[[circuit.point_of[node] for node in (*nodes, seat.downstream)]].sum(axis=1) == 1
        if self.network.devices[name].earth is not None and not single[-1]:
            single[:-1] &= ~self._earth_current_reaches(name, nodes)
        return np.hstack(
            [currents_a[:, BETWEEN_PHASES], np.where(single[:-1, np.newaxis], currents_a[:, TO_EARTH], np.nan)]
        )

    def earth_faults(self, name: str, nodes: Sequence[int], currents_a: Floats) -> Floats:
        """Return these currents, indexed by [node, kind], with NaN where no earth current can come from the relay."""
        return np.where(self._earth_current_reaches(name, nodes)[:, np.newaxis], currents_a, np.nan)

    def _earth_current_reaches(self, name: str, nodes: Sequence[int]) -> Flags:
        """For each node, whether no transformer between it and the relay stops the earth current."""
        island = self.islands.of(self.found.seats[name].upstream)
        return np.array([self.islands.of(node) == island for node in nodes], np.bool_)

    def least(self, nodes_of: NodesOf) -> dict[str, Extremes]:
        """Return the least currents for a fault at each relay's nodes, whether the generators are off or on.

        A current is infinite where there is no such fault. Each relay's first node must be the one just beyond it.
        """
        network = self.network
        found = {name: Extremes(*np.full((2, len(nodes)), math.inf)) for name, nodes in nodes_of.items()}
        for name, phase_a in () if network.method.by_phase else least_currents_a(network, self.found, nodes_of).items():
            found[name].phase_a[:] = phase_a
        asked = [x for x in nodes_of.items() if network.method.by_phase or network.devices[x[0]].earth]
        for (name, nodes), cases in zip(asked, self.carried("min", asked) if asked else (), strict=True):
            if network.method.by_phase:
                found[name].phase_a[:] = _least([self.phase_faults(name, nodes, x.phase_a) for x in cases])
            if network.devices[name].earth and not self.why_idle(name, cases[0]):
                found[name].earth_a[:] = _least([self.earth_faults(name, nodes, x.earth_a)[:, TO_EARTH] for x in cases])
        return found

    def highest(self, nodes_of: NodesOf) -> dict[str, Extremes]:
        """Return the highest currents for any kind of fault at each relay's nodes, with the generators off or on."""
        method, asked = self.network.method, [entry for entry in nodes_of.items() if entry[1]]
        found = {name: Extremes(*np.zeros((2, len(nodes)))) for name, nodes in nodes_of.items()}
        if asked and not method.by_phase:
            answers = Answers(self.network, self.found, asked, ["max"])
            most_a = np.maximum(answers.off_a["max"], answers.on_a["max"] + answers.inverters_a["max"])
            for (name, _), phase_a in zip(asked, np.split(most_a, answers.firsts[1:]), strict=True):
                found[name].phase_a[:] = phase_a.round(3)
        if asked and (method.by_phase or method.earth_faults):
            for (name, _), cases in zip(asked, self.carried("max", asked), strict=True):
                for own_a, more_a in zip(found[name], zip(*cases, strict=True), strict=False):
                    own_a[:] = np.maximum(own_a, np.fmax.reduce(np.hstack(more_a), axis=1, initial=0.0).round(3))
        return found


def most(currents_a: Floats) -> float:
    """Return the highest of these currents that is not NaN, or 0 if there is none."""
    return float(np.fmax.reduce(currents_a, axis=None, initial=0.0))


def _least(cases: list[Floats]) -> Floats:
    return np.asarray(np.maximum(LEAST_A, np.fmin.reduce(np.hstack(cases), axis=1, initial=math.inf).round(3)))
