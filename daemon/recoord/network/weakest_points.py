"""Finds where the fault with the least current lies on cables in parallel.

A fault on such a cable is fed along it, and also round through the others. If the others are much stronger, the
current is least part of the way along the cable, and not at its end.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

_NEARLY_AT_THE_END = 0.95
_SHIFTS = (0.0, 0.06, 0.13)
"""A machine or an earthed neutral beyond the cables moves the point a little toward their far end."""
_LEAST_OHM = 1e-9


class Cable(NamedTuple):
    """Holds the phases of one cable, and the sizes of its impedances in the positive and the zero sequence."""

    phases: str
    positive_ohm: float
    zero_ohm: float
    """The size of its impedance in the zero sequence."""


def weakest_points(cable: Cable, beside: Sequence[Cable]) -> list[float]:
    """Return the shares of the cable's length at which its least fault may lie, in order and without its ends.

    There is a point for each direction of supply, for faults between phases and to earth, and for each likely choice of
    the other cables that are in service: all of them, all but one, or one alone.
    """
    others = [other for other in beside if set(other.phases) & set(cable.phases)]
    choices = [others, *([other] for other in others), *(others[:n] + others[n + 1 :] for n in range(len(others)))]
    shares = (share for choice in choices if choice for share in _worst_shares(cable, choice))
    inner = {round(share + shift, 2) for share in shares for shift in _SHIFTS if share + shift < _NEARLY_AT_THE_END}
    return sorted(inner | {round(1 - share, 2) for share in inner})


def _worst_shares(cable: Cable, others: Sequence[Cable]) -> Iterator[float]:
    """Yield the share of the length with the most impedance, for a fault between phases and then for one to earth.

    A fault to earth meets the positive sequence twice and the zero sequence once. At a share x of a cable of impedance
    Z, with R for the others together, the fault meets x Z - x² Z² / (Z + R).
    """
    linear, quadratic = 0.0, 0.0
    for weight, own_ohm, others_ohm in (
        (2, cable.positive_ohm, [other.positive_ohm for other in others]),
        (1, cable.zero_ohm, [other.zero_ohm for other in others]),
    ):
        own_ohm, round_ohm = max(own_ohm, _LEAST_OHM), 1 / sum(1 / max(ohm, _LEAST_OHM) for ohm in others_ohm)
        linear, quadratic = linear + weight * own_ohm, quadratic + weight * own_ohm**2 / (own_ohm + round_ohm)
        yield linear / quadratic / 2
