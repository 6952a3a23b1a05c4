"""Works out trip times, and proves the lowest margin of a pair over a whole range of fault currents."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

import numpy as np

from recoord.protection.cases import Span
from recoord.protection.curves import CURVE_INDEX, FUSE, factor, fuse_time_s
from recoord.protection.devices import Element
from recoord.protection.jit import Floats, brief_kernel, leaf_kernel
from recoord.protection.parts import Grading, Member
from recoord.protection.rules import Rules
from recoord.protection.settings import Setting

PRECISION_S = 1e-6
"""The true lowest margin is at most this far below the one reported."""

_JUST_ABOVE = 1.0 + 1e-9
_SAME_START = 1.0 - 1e-8
_MAX_SPLITS = 200_000
_MAX_DEPTH = 64
_NO_POINTS = np.zeros((0, 2))

_Curve: TypeAlias = tuple[float, float, float, float, float, float, float, float, float]
"""The numbers that a kernel needs to work out a trip time.

In order they are the curve's index, the pickup, the dial, the shortest time, the multiple from which the curve is flat,
the current at which the device starts, that at which its inverse-time element starts, and the pickup and the time of
its high-set stage.
"""


class Characteristic(NamedTuple):
    """Gives the trip time at any current for one element on one setting. Only a fuse or a recloser has `points`."""

    curve: _Curve
    points: Floats

    @property
    def pickup_a(self) -> float:
        return self.curve[1]

    @property
    def start_a(self) -> float:
        """The current above which it trips at all, by its curve or by its high-set stage."""
        return self.curve[5]

    @property
    def inverse_start_a(self) -> float:
        """The current above which its inverse-time curve trips."""
        return self.curve[6]

    @property
    def stage_a(self) -> float:
        """The pickup of its high-set stage, which is infinite if it has none."""
        return self.curve[7]

    @property
    def stage_s(self) -> float:
        return self.curve[8]

    def without_stage(self) -> "Characteristic":
        return Characteristic((*self.curve[:5], self.curve[6], self.curve[6], math.inf, math.inf), self.points)

    def time_s(self, current_a: float) -> float:
        """Return the trip time at this current, which is infinite if the element does not trip."""
        return _time_s(self.curve, self.points, float(current_a))


_OFF = Characteristic((0.0, math.inf, 1.0, 0.0, math.inf, math.inf, math.inf, math.inf, math.inf), _NO_POINTS)
_NONE_KNOWN: Mapping[str, Characteristic] = MappingProxyType({})


class Margin(NamedTuple):
    """Gives a pair's lowest margin, and the currents through the primary and the backup at which it occurs."""

    margin_s: float
    current_a: float
    backup_current_a: float


def characteristic(element: Element, setting: Setting | None, *, as_backup: bool = False) -> Characteristic:
    """Return an element's curve on a setting. A fuse needs none, and any other element without one is off."""
    if element.fuse is not None:
        points = element.fuse.melt_points if as_backup else element.fuse.clear_points
        start_a = float(points[0, 0])
        return Characteristic((float(FUSE), start_a, 1.0, 0.0, math.inf, start_a, start_a, math.inf, math.inf), points)
    if setting is None:
        return _OFF
    can, pickup_a = element.capability, float(setting.pickup_a)
    flat_from = min(can.max_multiple, can.max_current_ct * element.ct_a / pickup_a)
    start_a = pickup_a * can.start_multiple if flat_from > can.start_multiple else math.inf
    first_a, stage_a, stage_s = start_a, math.inf, math.inf
    if setting.further and (stage := setting.high_set) and stage.pickup_a < can.max_current_ct * element.ct_a:
        stage_a, stage_s = float(stage.pickup_a), float(max(stage.delay_s, can.min_trip_s))
        first_a = min(start_a, stage_a)
    index, tds, min_trip_s = float(CURVE_INDEX[setting.curve]), float(setting.tds), float(can.min_trip_s)
    curve = (index, pickup_a, tds, min_trip_s, float(flat_from), first_a, start_a, stage_a, stage_s)
    return Characteristic(curve, _NO_POINTS)


def _as_backup(pair: Grading, setting: Setting | None) -> Characteristic:
    """Return the slower member's curve, scaled to the share of its time that counts."""
    whole = characteristic(pair.slower.element, setting, as_backup=True)
    return whole if pair.share == 1.0 else Characteristic(whole.curve, whole.points * (1.0, pair.share))


def mean_trip_s(rules: Rules, member: Member, setting: Setting, known: Characteristic | None = None) -> float:
    """Return one member's term of the objective: the paper's equations 6 to 8.

    `known` is its characteristic, if that is at hand.
    """
    curve, currents = (known or characteristic(member.element, setting)).curve, member.currents
    return _mean_s(curve, _NO_POINTS, float(currents.fault_min_a), float(currents.fault_max_a), rules.fault_levels)


def lowest_margin(
    rules: Rules,
    pair: Grading,
    primary: Setting | None,
    backup: Setting | None,
    known: Mapping[str, Characteristic] = _NONE_KNOWN,
) -> Margin:
    """Return the least time by which the backup is slower than the primary, under the study's kind of selectivity.

    It is infinite where the backup never trips, and minus infinite where only the backup does. `known` may have the
    characteristics of relays on these settings, but not of fuses.
    """
    first = known.get(pair.faster.id) or characteristic(pair.faster.element, primary)
    second = known.get(pair.slower.id) or _as_backup(pair, backup)
    in_zone = _in_zone(rules, pair, first, second)
    if not pair.fully:
        return in_zone
    below = _below_zone(pair, first, second)
    return below if below.margin_s < in_zone.margin_s else in_zone


def margin_below_zone(pair: Grading, primary: Setting | None, backup: Setting | None) -> Margin:
    """Return the lowest margin for the currents between the backup's start and the least fault in the zone.

    The currents through the two are taken to fall in proportion.
    """
    return _below_zone(pair, characteristic(pair.faster.element, primary), _as_backup(pair, backup))


def margin_in_zone(rules: Rules, pair: Grading, primary: Setting | None, backup: Setting | None) -> Margin:
    """Return the lowest margin for the faults in the primary's zone."""
    return _in_zone(rules, pair, characteristic(pair.faster.element, primary), _as_backup(pair, backup))


def _below_zone(pair: Grading, first: Characteristic, second: Characteristic) -> Margin:
    lowest = Margin(math.inf, pair.spans[0].min_a, pair.spans[0].backup_min_a)
    for own_a, backup_a in {(float(span.min_a), float(span.backup_min_a)) for span in pair.spans if span.min_a}:
        from_share = second.start_a * _JUST_ABOVE / backup_a
        if from_share >= 1.0:
            continue
        below = Span(from_share * own_a, own_a, from_share * backup_a, backup_a)
        if first.start_a >= below.min_a * _SAME_START:
            return Margin(-math.inf, *below.at(0.0))
        margin_s, share = _lowest_in_range(*first, *second, (below[0], below[1], below[2], below[3]))
        if margin_s < lowest.margin_s:
            lowest = Margin(margin_s, *below.at(share))
    return lowest


def _in_zone(rules: Rules, pair: Grading, first: Characteristic, second: Characteristic) -> Margin:
    lowest = None
    for span in pair.spans:
        ends = (float(span.min_a), float(span.max_a), float(span.backup_min_a), float(span.backup_max_a))
        if rules.selectivity != "levels":
            margin_s, share = _lowest_in_range(first.curve, first.points, second.curve, second.points, ends)
        else:
            margin_s, share = _lowest_at_levels(*first, *second, ends, rules.fault_levels)
        if lowest is None or margin_s < lowest.margin_s:
            lowest = Margin(margin_s, *span.at(share))
    if lowest is None:
        raise ValueError(f"pair {pair.faster.id}-{pair.slower.id} has no fault currents")
    return lowest


@brief_kernel
def _time_s(curve: _Curve, points: Floats, current_a: float) -> float:
    index, pickup_a, tds, min_trip_s, flat_from, _, start_a, stage_a, stage_s = curve
    at_most_s = stage_s if current_a > stage_a else math.inf
    if current_a <= start_a:
        return at_most_s
    if index == FUSE:
        return fuse_time_s(points, current_a)
    return min(at_most_s, max(min_trip_s, tds * factor(int(index), min(current_a / pickup_a, flat_from))))


@brief_kernel
def _mean_s(curve: _Curve, points: Floats, min_a: float, max_a: float, levels: int) -> float:
    """Return the mean trip time at evenly spaced currents from the least fault to the highest."""
    total_s, width_a = 0.0, max_a - min_a if min_a < math.inf else 0.0
    for level in range(levels):
        total_s += _time_s(curve, points, min_a + width_a * level / (levels - 1))
    return total_s / levels


@leaf_kernel
def _times_s(
    primary: _Curve, clear: Floats, backup: _Curve, melt: Floats, ends: tuple[float, float, float, float], share: float
) -> tuple[float, float]:
    """Return the trip times of the primary and the backup at this share of the way along a span."""
    return (
        _time_s(primary, clear, ends[0] + share * (ends[1] - ends[0])),
        _time_s(backup, melt, ends[2] + share * (ends[3] - ends[2])),
    )


@brief_kernel
def _lowest_at_levels(
    primary: _Curve, clear: Floats, backup: _Curve, melt: Floats, ends: tuple[float, float, float, float], levels: int
) -> tuple[float, float]:
    """Return the lowest margin at evenly spaced faults of a span, and the share of the way at which it lies."""
    lowest_s, where = math.inf, 1.0
    for level in range(levels):
        share = level / (levels - 1)
        primary_s, backup_s = _times_s(primary, clear, backup, melt, ends, share)
        if backup_s < math.inf and backup_s - primary_s < lowest_s:
            lowest_s, where = backup_s - primary_s, share
    return lowest_s, where


@brief_kernel
def _lowest_in_range(
    primary: _Curve, clear: Floats, backup: _Curve, melt: Floats, ends: tuple[float, float, float, float]
) -> tuple[float, float]:
    """Return the lowest margin over a whole span, and the share of the way at which it lies.

    This is a branch and bound, which drops an interval only when a bound shows that nothing in it is lower. Both times
    fall with current, so on [a, b] the margin is at least backup(b) - primary(a).

    A relay's times are also convex, except where a high-set stage takes over or gives way, and so are a fuse's between
    its points. There the primary lies under its chord, and on each half the backup lies above the extended chord of the
    other half. The error of that second bound falls with the square of the interval's width.
    """
    if ends[3] <= backup[5]:
        return math.inf, 1.0
    start = 0.0
    if ends[2] <= backup[5]:
        # The backup misses part of the zone. Begin where it starts.
        start = min(1.0, (backup[5] * _JUST_ABOVE - ends[2]) / (ends[3] - ends[2]))
    primary_a, backup_a = _times_s(primary, clear, backup, melt, ends, start)
    if primary_a == math.inf:
        return -math.inf, start
    primary_b, backup_b = _times_s(primary, clear, backup, melt, ends, 1.0)
    lowest_s = min(backup_a - primary_a, backup_b - primary_b)
    where = start if lowest_s == backup_a - primary_a else 1.0
    stack = np.empty((_MAX_DEPTH + 2, 6))
    _push(stack, 0, (start, 1.0, primary_a, primary_b, backup_a, backup_b))
    size, splits = 1, 0
    while size:
        size -= 1
        a, b, primary_a, primary_b = stack[size, 0], stack[size, 1], stack[size, 2], stack[size, 3]
        backup_a, backup_b = stack[size, 4], stack[size, 5]
        bound_s = backup_b - primary_a
        if bound_s >= lowest_s - PRECISION_S:
            continue
        if splits == _MAX_SPLITS or size >= _MAX_DEPTH:
            lowest_s, where = bound_s, a  # It cannot be split further, and the bound errs on the safe side.
            continue
        splits += 1
        convex = not (_has_corner(clear, ends[0], ends[1], a, b) or _has_corner(melt, ends[2], ends[3], a, b))
        convex &= not _changes_element(primary, ends[0], ends[1], a, b, primary_a, primary_b)
        convex &= not _changes_element(backup, ends[2], ends[3], a, b, backup_a, backup_b)
        middle = 0.5 * (a + b)
        primary_m, backup_m = _times_s(primary, clear, backup, melt, ends, middle)
        if backup_m - primary_m < lowest_s:
            lowest_s, where = backup_m - primary_m, middle
        if not convex or 2.0 * backup_m - backup_a - primary_b < lowest_s - PRECISION_S:
            _push(stack, size, (middle, b, primary_m, primary_b, backup_m, backup_b))
            size += 1
        if not convex or 2.0 * backup_m - backup_b - primary_a < lowest_s - PRECISION_S:
            _push(stack, size, (a, middle, primary_a, primary_m, backup_a, backup_m))
            size += 1
    return lowest_s, where


@leaf_kernel
def _has_corner(points: Floats, min_a: float, max_a: float, a: float, b: float) -> bool:
    """Whether one of a fuse's points lies between the shares `a` and `b` of a span."""
    found = False
    for k in range(len(points)):
        found |= min_a + a * (max_a - min_a) < points[k, 0] < min_a + b * (max_a - min_a)
    return found


@leaf_kernel
def _changes_element(curve: _Curve, min_a: float, max_a: float, a: float, b: float, a_s: float, b_s: float) -> bool:
    """Whether a high-set stage takes over from the curve, or gives way to it, between the shares `a` and `b`."""
    stage_a, stage_s = curve[7], curve[8]
    return min_a + a * (max_a - min_a) <= stage_a < min_a + b * (max_a - min_a) or b_s < a_s == stage_s


@leaf_kernel
def _push(stack: Floats, row: int, interval: tuple[float, float, float, float, float, float]) -> None:
    for column in range(6):
        stack[row, column] = interval[column]
