"""Calculates three-phase faults by IEC 60909, where c Un drives at the fault and all sources are short-circuited.

Currents are in per unit of 1 MVA. The cost for each fault is that of the pieces between it and the relay.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from recoord.network.faults.circuit import Circuit, Complexes
from recoord.network.faults.pieces import Piece, children_of, solve_pieces
from recoord.network.plant import C_MAX
from recoord.protection.jit import Flags, Floats, Ints


class Currents(NamedTuple):
    """Holds the currents through relays for three-phase faults. Each array is indexed by [case, question]."""

    driven_pu: Floats
    """This is what the sources and machines drive, for a voltage factor of 1."""
    inverters_pu: Floats
    """What inverters on the source side of the relay add, less what those beyond it take away."""


class _Faults:
    """Follows faults from piece to piece toward the source, and holds how each acts on the piece that it has reached.

    The arrays are indexed by [case, fault].
    """

    def __init__(self, cases: int, count: int) -> None:
        self.place = np.zeros(count, np.int64)
        """This is where the fault lies in that piece, or else where the child that leads to the fault is attached."""
        self.driving_pu = np.zeros((cases, count), np.complex128)
        """The impedance of the whole circuit at the fault."""
        self.dip = np.ones((cases, count), np.complex128)
        """The share of the fault's drop in voltage that reaches that place."""
        self.child_infeed_pu = np.zeros((cases, count))
        """That child's part of the piece's infeed. The fault takes some of it, and so `raised_pu` stands for it."""
        self.raised_pu = np.zeros((cases, count))
        """The voltage that the inverters in that child give the place while the fault lasts."""

    def effect(self, piece: Piece, faults: Ints, rows: Ints, signs: Floats) -> tuple[Complexes, Floats]:
        """Return what each fault does to one row of the piece's response, and what the inverters add to that.

        `signs` says for each place whether an inverter there adds to the result or takes from it.
        """
        response, at, each = piece.response, self.place[faults], np.arange(len(faults))
        here_pu = response[:, at, at]
        gain, dip = response[:, rows, at] / here_pu, self.dip[:, faults]
        inverters = signs[each, at] * np.abs(gain) * self.raised_pu[:, faults]
        if len(fed := np.flatnonzero(piece.infeed_pu.any(axis=0))):
            # Shorting the fault's point changes the response by a matrix of rank one.
            lost = gain * dip**2 * self.driving_pu[:, faults] / here_pu
            columns = response[:, :, fed]
            shorted = np.abs(columns[:, rows] - lost[:, :, np.newaxis] * columns[:, at])
            counted = (at[:, np.newaxis] == fed) * self.child_infeed_pu[:, faults, np.newaxis]
            inverters += (shorted * signs[:, fed] * (piece.infeed_pu[:, np.newaxis, fed] - counted)).sum(axis=2)
        return gain * dip, inverters

    def move_up(self, piece: Piece, faults: Ints) -> None:
        """Carry these faults over from a piece to its parent."""
        signs = np.ones((len(faults), len(piece.points)))
        signs[:, 0] = 0.0
        self.dip[:, faults], self.raised_pu[:, faults] = self.effect(piece, faults, np.zeros_like(faults), signs)
        self.place[faults], self.child_infeed_pu[:, faults] = piece.place, piece.own_infeed_pu[:, np.newaxis]


class FaultStudy:
    """Solves a balanced circuit once, and then answers questions about three-phase faults on it."""

    def __init__(self, circuit: Circuit, points: Iterable[int]) -> None:
        """Faults can be asked for at these points."""
        self._circuit, self._pieces = circuit, solve_pieces(circuit, points)
        self._home = {
            point: (number, place)
            for number, piece in enumerate(self._pieces)
            for place, point in enumerate(piece.points)
            if place or piece.parent is None
        }
        self._number_of = {name: number for number, piece in enumerate(self._pieces) for name in piece.row_of}

    def currents(self, questions: Sequence[tuple[int, str]]) -> Currents:
        """Return the currents for these questions.

        Each question is the point of a fault, and a relay that lies between it and a source.
        """
        fault_at = {point: fault for fault, point in enumerate(dict.fromkeys(point for point, _ in questions))}
        cases, count = len(self._circuit.cases), len(fault_at)
        faults, last = _Faults(cases, count), np.full(count, len(self._pieces))
        asked: defaultdict[int, list[tuple[int, int, int]]] = defaultdict(list)
        for question, (point, name) in enumerate(questions):
            number = self._number_of[name]
            asked[number].append((question, fault_at[point], self._pieces[number].row_of[name]))
            last[fault_at[point]] = min(number, last[fault_at[point]])
        within: defaultdict[int, list[int]] = defaultdict(list)
        for point, fault in fault_at.items():
            number, faults.place[fault] = self._home[point]
            within[number].append(fault)
        found = Currents(np.zeros((cases, len(questions))), np.zeros((cases, len(questions))))
        arrived: defaultdict[Piece | None, list[Ints]] = defaultdict(list)
        for number, piece in reversed(list(enumerate(self._pieces))):
            own = np.array(within[number], np.int64)
            faults.driving_pu[:, own] = piece.response[:, faults.place[own], faults.place[own]]
            if number in asked:
                answers, about, rows = np.array(asked[number]).T
                signs = np.where(self._beyond(piece), -1.0, 1.0)[rows - len(piece.points)]
                driven, found.inverters_pu[:, answers] = faults.effect(piece, about, rows, signs)
                found.driven_pu[:, answers] = np.abs(driven)
            present = np.concatenate([own, *arrived.pop(piece, ())])
            if len(onward := present[last[present] < number]):
                faults.move_up(piece, onward)
                arrived[piece.parent].append(onward)
        return found

    def reverse_pu(self, point_of: Mapping[str, int], excused: Mapping[str, frozenset[str]]) -> dict[str, float]:
        """Return the most that generators drive back through each relay, to a fault just beyond one not below it.

        `point_of` has the point just beyond each relay. `excused` has for each the relays whose faults do not count. An
        inverter gives its fault current in proportion to the dip in its voltage.
        """
        cases, above = self._circuit.cases, self._circuit.above
        off, on = (pick(n for n, case in enumerate(cases) if case.level == "max") for pick in (min, max))
        seats: defaultdict[Piece, list[tuple[str, int]]] = defaultdict(list)
        for name, point in point_of.items():
            number, place = self._home[point]
            seats[self._pieces[number]].append((name, place))

        def spread(piece: Piece, row: int) -> Floats:
            """Return the size of this row's response to a voltage dip of 1 at each place."""
            return np.asarray(np.abs(piece.response[on, row] / piece.response[on].diagonal()))

        def deepest(piece: Piece, dips: Floats, but: frozenset[str]) -> Floats:
            """Return the dips that other pieces cause at each place, together with those of this one's own faults."""
            dips = dips.copy()
            dips[[place for name, place in seats[piece] if name not in but]] = 1.0
            return dips

        children = children_of(self._pieces)
        sent_up: dict[Piece, float] = {}
        from_below: dict[Piece, Floats] = {}
        for piece in reversed(self._pieces):
            two = from_below[piece] = np.zeros((2, len(piece.points)))  # The two deepest at each place.
            for child in children[piece]:
                two[:, child.place] = sorted([*two[:, child.place], sent_up[child]])[1:]
            sent_up[piece] = float((spread(piece, 0) * deepest(piece, two[1], frozenset())).max())
        sent_down: dict[Piece, float] = {}
        worst_pu = {}
        for piece in self._pieces:
            second, first = from_below[piece]
            first[0] = max(first[0], sent_down.get(piece, 0.0))
            for child in children[piece]:
                dips = first.copy()
                if first[child.place] == sent_up[child]:
                    dips[child.place] = second[child.place]
                dips = deepest(piece, dips, above[child.points[0]])
                sent_down[child] = float((spread(piece, child.place) * dips).max())
            for (name, row), beyond in zip(piece.row_of.items(), self._beyond(piece), strict=True):
                place, shares = self._home[point_of[name]][1], np.abs(piece.response[:, row])
                # A relay in parallel with others carries only its part of what is made beyond them.
                part = shares[off, place] / max(shares[on, place], 1e-9)
                infeed_pu = part * (shares[on] * piece.infeed_pu[on])[beyond].sum()
                each_pu = C_MAX * spread(piece, row) + infeed_pu * spread(piece, place)
                worst_pu[name] = float((each_pu * deepest(piece, first, excused[name]))[~beyond].max(initial=0.0))
        return worst_pu

    def _beyond(self, piece: Piece) -> Flags:
        """Return whether each point of a piece lies beyond each of its relays, indexed by [relay, place]."""
        above = [self._circuit.above[point] for point in piece.points]
        return np.array([[name in relays for relays in above] for name in piece.row_of], np.bool_)
