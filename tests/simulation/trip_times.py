"""The judge's own trip times and margins, which share no code with the product's.

The product proves a margin by bounding intervals. Here it is found by trying many currents, and then more near the
lowest, so the two are unlikely to be wrong in the same way.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np


def _power_law(scale, power, offset=0.0):
    return lambda multiple: scale / np.expm1(power * np.log(multiple)) + offset


def _iac(a, b, c, d, e):
    return lambda multiple: a + b / (multiple - c) + d / (multiple - c) ** 2 + e / (multiple - c) ** 3


SECONDS_AT_DIAL_1 = {
    "iec-si": _power_law(0.14, 0.02),
    "iec-vi": _power_law(13.5, 1),
    "iec-ei": _power_law(80, 2),
    "iec-lti": _power_law(120, 1),
    "ieee-mi": _power_law(0.0515, 0.02, 0.114),
    "ieee-vi": _power_law(19.61, 2, 0.491),
    "ieee-ei": _power_law(28.2, 2, 0.1217),
    "us-u1": _power_law(0.0104, 0.02, 0.0226),
    "us-u2": _power_law(5.95, 2, 0.18),
    "us-u3": _power_law(3.88, 2, 0.0963),
    "us-u4": _power_law(5.67, 2, 0.0352),
    "us-u5": _power_law(0.00342, 0.02, 0.00262),
    "iac-ei": _iac(0.004, 0.6379, 0.62, 1.7872, 0.2461),
    "iac-vi": _iac(0.09, 0.7955, 0.1, -1.2885, 7.9586),
    "iac-i": _iac(0.2078, 0.863, 0.8, -0.418, 0.1947),
    "iac-si": _iac(0.0428, 0.0609, 0.62, -0.001, 0.0221),
}
_HAIR = 1e-9
_EVENLY = np.linspace(0.0, 1.0, 65)
_FIRST_SHARES = np.concatenate([_EVENLY, np.geomspace(1e-7, 1.0, 64)])
"""Curves are steepest at the low end of a range, so the currents that are tried first lie closer together there."""


class RelayCurve(NamedTuple):
    """An inverse-time element and its high-set stage. A pickup that is infinite is never reached."""

    shape: str = "iec-si"
    pickup_a: float = math.inf
    dial: float = 1.0
    inverse_from_a: float = math.inf
    flat_from_a: float = math.inf
    fastest_s: float = 0.0
    stage_a: float = math.inf
    stage_s: float = math.inf

    @property
    def start_a(self):
        return min(self.inverse_from_a, self.stage_a)

    @property
    def corners_a(self):
        return self.inverse_from_a, self.flat_from_a, self.stage_a

    def seconds(self, currents_a):
        currents_a = np.atleast_1d(currents_a)
        times_s, timing = np.full(len(currents_a), math.inf), currents_a > self.inverse_from_a
        multiples = np.minimum(currents_a[timing], self.flat_from_a) / self.pickup_a
        times_s[timing] = self.dial * SECONDS_AT_DIAL_1[self.shape](multiples)
        times_s = np.where(currents_a > self.stage_a, np.minimum(times_s, self.stage_s), times_s)
        return np.maximum(times_s, self.fastest_s)


class FuseCurve(NamedTuple):
    """Points of amperes and seconds, joined by straight lines on log-log paper."""

    points: tuple
    keeps_i2t: bool
    """Past the last point, a fuse melts at a constant I²t. Every other such curve is flat there."""
    scale: float = 1.0

    @property
    def pickup_a(self):
        return self.points[0][0]

    start_a = inverse_from_a = pickup_a

    @property
    def corners_a(self):
        return [current_a for current_a, _ in self.points]

    def seconds(self, currents_a):
        currents_a = np.atleast_1d(currents_a)
        times_s = np.exp(np.interp(np.log(np.maximum(currents_a, self.start_a)), *np.log(self.points).T))
        if self.keeps_i2t:
            times_s /= np.maximum(1.0, currents_a / self.points[-1][0]) ** 2
        return np.where(currents_a > self.start_a, self.scale * times_s, math.inf)


def relay_curve(ct_a, capability, inverse, stage):
    """How a relay with this CT and capability acts on these values. Either may be None, for off."""
    if inverse is None:
        return RelayCurve()
    saturated_a, start_a = capability.max_current_ct * ct_a, capability.start_multiple * inverse.pickup_a
    flat_a = min(saturated_a, capability.max_multiple * inverse.pickup_a)
    start_a = start_a if start_a < flat_a else math.inf
    acts = stage is not None and stage.pickup_a < saturated_a
    return RelayCurve(
        inverse.curve, inverse.pickup_a, inverse.tds, start_a, flat_a, capability.min_trip_s, *(stage if acts else ())
    )


def seconds_at(curve, current_a):
    return float(curve.seconds(current_a)[0])


@lru_cache(maxsize=20_000)
def lowest_margin_s(primary, backup, faults, levels=None):
    """The least by which the backup is the slower: infinite if it never trips, and minus that if only it does.

    `faults` has the primary's least and highest current, and then the backup's. With `levels`, only so many evenly
    spaced faults count.
    """
    ranges_a = faults[:2], faults[2:4]

    def margins_s(shares):
        primary_s, backup_s = (
            curve.seconds(low_a + shares * (high_a - low_a))
            for curve, (low_a, high_a) in zip((primary, backup), ranges_a, strict=True)
        )
        return backup_s - np.where(backup_s < math.inf, primary_s, 0.0)

    if levels:
        return float(margins_s(np.linspace(0.0, 1.0, levels)).min())
    corners = [
        (corner_a * side - low_a) / (high_a - low_a)
        for curve, (low_a, high_a) in zip((primary, backup), ranges_a, strict=True)
        for corner_a in curve.corners_a
        for side in (1 - _HAIR, 1 + _HAIR)
        if high_a != low_a
    ]
    shares, lowest_s = np.unique(np.clip([*_FIRST_SHARES, *corners], 0.0, 1.0)), math.inf
    for _ in range(4):
        found_s = margins_s(shares)
        place = int(found_s.argmin())
        lowest_s = min(lowest_s, float(found_s[place]))
        left, right = shares[max(0, place - 1)], shares[min(len(shares) - 1, place + 1)]
        shares = left + _EVENLY * (right - left)
    return lowest_s


def lowest_margin_below_s(primary, backup, primary_a, backup_a):
    """The same for faults that are weaker than the one with these two currents, which then fall in proportion."""
    share = backup.start_a / backup_a
    if share * (1 + _HAIR) >= 1:
        return math.inf
    if primary.start_a >= share * primary_a * (1 - 10 * _HAIR):
        return -math.inf
    return lowest_margin_s(primary, backup, (share * primary_a, primary_a, share * backup_a, backup_a))
