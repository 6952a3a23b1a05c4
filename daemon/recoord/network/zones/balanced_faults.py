"""Finds the currents that the relays of a balanced network see, for faults in and around their zones."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from recoord.network.faults.circuit import Level, build_circuit, voltage_factor
from recoord.network.faults.three_phase import FaultStudy
from recoord.network.model import Network
from recoord.network.plant import amperes
from recoord.network.topology.tracing import Trace
from recoord.protection.cases import Span
from recoord.protection.jit import Floats

TWO_PHASE = math.sqrt(3) / 2
"""This is a two-phase fault over a three-phase one, where the negative-sequence impedance equals the positive."""

LEAST_A = 0.001


class Answers:
    """Holds the currents through some relays, each for faults at some nodes beyond it, with generators off and on."""

    def __init__(
        self,
        network: Network,
        found: Trace,
        asked: Sequence[tuple[str, Sequence[int]]],
        levels: Sequence[Level],
        phase: str | None = None,
    ) -> None:
        """With a `phase`, the inverters give the currents that they have in that one."""
        self.circuit = circuit = build_circuit(network, found, levels, phase)
        questions = [(circuit.point_of[node], name) for name, nodes in asked for node in nodes]
        self.study = FaultStudy(circuit, (point for point, _ in questions))
        driven_pu, inverters_pu = self.study.currents(questions)
        kv, counts = network.graph.kv, [len(nodes) for _, nodes in asked]
        per_unit_a = np.repeat([amperes(1.0, kv[found.seats[name].upstream]) for name, _ in asked], counts)
        self.firsts = np.cumsum([0, *counts[:-1]])
        """Where the answers to each entry of `asked` begin."""
        self.off_a: dict[Level, Floats] = {}
        self.on_a: dict[Level, Floats] = {}
        self.inverters_a: dict[Level, Floats] = {}
        for off, level in enumerate(levels):
            on = off + len(circuit.cases) - len(levels)
            factors = np.array([voltage_factor(level, kv[node]) for _, nodes in asked for node in nodes])
            self.off_a[level], self.on_a[level] = driven_pu[[off, on]] * factors * per_unit_a
            self.inverters_a[level] = inverters_pu[on] * per_unit_a


def least_currents_a(network: Network, found: Trace, nodes_of: Mapping[str, Sequence[int]]) -> dict[str, Floats]:
    """Return the least current through each relay for a two-phase fault at each of its nodes.

    It is the lower of the currents with the generators off and with them on.
    """
    answers = Answers(network, found, list(nodes_of.items()), ["min"])
    on_a = TWO_PHASE * answers.on_a["min"] + answers.inverters_a["min"]
    least_a = np.maximum(LEAST_A, np.minimum(TWO_PHASE * answers.off_a["min"], on_a).round(3))
    return dict(zip(nodes_of, np.split(least_a, answers.firsts[1:]), strict=True))


class ZoneFaults:
    """Finds the range of the faults in each zone, as the zone's relay and that relay's backups see it."""

    def __init__(self, network: Network, found: Trace) -> None:
        self._found, self._kv = found, network.graph.kv
        views, asked = [], []
        for name, seat in found.seats.items():
            for relay in (name, *found.supply[seat.upstream].guards):
                views.append((name, relay))
                asked += [(relay, [seat.downstream]), (relay, found.zone_ends.get(name) or [seat.downstream])]
        self._answers = answers = Answers(network, found, asked, ["min", "max"])
        self._generating = len(answers.circuit.cases) > 2 or bool(answers.circuit.inverters_pu.any())
        limits = [(TWO_PHASE * answers.off_a["min"], answers.off_a["max"])]
        for level, on_a in answers.on_a.items() if self._generating else ():
            limits.append((TWO_PHASE * on_a + answers.inverters_a[level], on_a + answers.inverters_a[level]))
        firsts, self._views = answers.firsts, views
        ends_a = np.array([(np.minimum.reduceat(low_a, firsts)[1::2], high_a[firsts[::2]]) for low_a, high_a in limits])
        ranges_a = np.sort(np.maximum(LEAST_A, ends_a.round(3)), axis=1).transpose(2, 0, 1).tolist()
        self._ranges_a: dict[tuple[str, str], list[list[float]]] = dict(zip(views, ranges_a, strict=True))

    def spans(self, primary: str, backup: str, delta_wye: bool) -> tuple[Span, ...]:
        """Return the ranges of the primary's faults, each with the backup's currents for the same faults.

        The first span is with the generators off.
        """
        cases = zip(self._ranges_a[primary, primary], self._ranges_a[primary, backup], strict=True)
        spans = [Span(a, b, c, d) for (a, b), (c, d) in cases]
        if delta_wye:
            # Above a delta-wye transformer, one phase carries the full three-phase current of a two-phase fault below.
            spans += [Span(a, max(a, TWO_PHASE * b), c / TWO_PHASE, max(c / TWO_PHASE, d)) for a, b, c, d, _ in spans]
        return tuple(dict.fromkeys(spans))

    def at_zone_ends_a(self) -> dict[str, Floats]:
        """Return each relay's least current for a fault at each end of its zone, with the generators off."""
        least_a = np.maximum(LEAST_A, (TWO_PHASE * self._answers.off_a["min"]).round(3))
        each_a = np.split(least_a, self._answers.firsts[1:])[1::2]
        return {name: own_a for (name, relay), own_a in zip(self._views, each_a, strict=True) if name == relay}

    def reverse_a(self, name: str) -> float:
        """Return the most that generators feed back through a relay, or 0 if that is under an ampere.

        The worst case is a fault just beyond another relay that is neither above this one nor below it.
        """
        worst_a = amperes(self._reverse_pu.get(name, 0.0), self._kv[self._found.seats[name].upstream])
        return round(worst_a, 1) if worst_a >= 1.0 else 0.0

    @cached_property
    def _reverse_pu(self) -> dict[str, float]:
        if not self._generating:
            return {}
        supply, seats = self._found.supply, self._found.seats
        # Its own backups, and the relays in parallel with it, clear faults that it is not expected to ride through.
        excused = {name: supply[seat.downstream].above for name, seat in seats.items()}
        for fed in {fed for fed in supply.values() if len(fed.guards) > 1}:
            for name in fed.guards:
                excused[name] |= fed.above
        point_of = self._answers.circuit.point_of
        return self._answers.study.reverse_pu(
            {name: point_of[seat.downstream] for name, seat in seats.items()}, excused
        )
