"""Finds the levels, which are the currents at which the engines make each pair keep its CTI.

They start as the study's fault levels. Under `selectivity = "range"`, a current between them at which an answer fails
is added as a further level, called a cut, and the search goes on. Under `"full"`, so is a current below them, at which
either relay may not trip at all.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from recoord.protection.curves import FUSE
from recoord.protection.jit import Floats, Ints, brief_kernel, inline_kernel, leaf_kernel
from recoord.solver.packing import tree as t
from recoord.solver.packing.shapes import k_at, stage_on, trip_s
from recoord.solver.packing.tree import Tree

CUT_BELOW_S = 6e-5
"""A dip this far under the CTI is cut off. The checker allows 0.1 ms."""

_NEVER_S = 1e30
"""Stands for infinity in what a backup needs, so that one that does not trip either needs no dial and not NaN."""
_JUST_ABOVE = 1.0 + 1e-9
_SAMPLES = 12
_FUSE_SAMPLES = 400
_REFINEMENTS = 18
_GOLDEN = 0.3819660112501051

_Ends: TypeAlias = tuple[float, float, float, float]


class Levels(NamedTuple):
    """Lists the faults at which each node is graded with its parent, and how many of them are in use."""

    currents_a: Floats
    """Entry [node, level] has the current through the node and that through its backup."""
    used: Ints


@brief_kernel
def base_levels(tree: Tree, spare: int) -> Levels:
    """Return the levels that a search starts with, and leave room for `spare` cuts at each node."""
    count, most = len(tree.parent), 0
    used = np.zeros(count, np.int64)
    for v in range(count):
        used[v] = base_count(tree, v)
        most = max(most, used[v])
    currents_a = np.zeros((count, most + spare, 2))
    for v in range(count):
        level = 0
        for span in tree.spans[tree.span_from[v] : tree.span_from[v + 1]]:
            ends = (span[0], span[1], span[2], span[3])
            for step in range(tree.fault_levels):
                currents_a[v, level, 0], currents_a[v, level, 1] = _along(ends, step / (tree.fault_levels - 1))
                level += 1
            stage_a = tree.relays[v, t.STAGE_A]
            if _has_step(tree, stage_a, ends):
                currents_a[v, level, 0], currents_a[v, level, 1] = _at_stage(stage_a, ends)
                level += 1
    return Levels(currents_a, used)


@leaf_kernel
def base_count(tree: Tree, v: int) -> int:
    """Return how many levels node `v` has before any cut."""
    count = 0
    for index in range(tree.span_from[v], tree.span_from[v + 1]):
        span = tree.spans[index]
        ends = (span[0], span[1], span[2], span[3])
        count += tree.fault_levels + int(_has_step(tree, tree.relays[v, t.STAGE_A], ends))
    return count


@leaf_kernel
def _has_step(tree: Tree, stage_a: float, ends: _Ends) -> bool:
    """Whether a high-set stage takes over between two ends. The margin is mostly least just before that."""
    return bool(tree.whole_range and ends[0] < stage_a < ends[1])


@leaf_kernel
def _at_stage(stage_a: float, ends: _Ends) -> tuple[float, float]:
    """Return the two currents of a span at which the primary's high-set stage takes over."""
    return stage_a, _along(ends, (stage_a - ends[0]) / (ends[1] - ends[0]))[1]


@inline_kernel
def backup_needs_s(tree: Tree, levels: Levels, v: int, level: int, group: float, inverse_s: float) -> float:
    """Return how slow the backup of `v` must be, when the curve of `v` gives `inverse_s` (the paper's equation 9).

    That is 0 if the backup's shortest time is slow enough.
    """
    own_s = min(trip_s(tree, v, group, levels.currents_a[v, level, 0], inverse_s), _NEVER_S)
    needed_s = (own_s + tree.relays[v, t.CTI]) / tree.relays[v, t.SHARE]
    return float(needed_s) if needed_s > tree.relays[tree.parent[v], t.MIN_TRIP] + 1e-12 else 0.0


@leaf_kernel
def find_cut(tree: Tree, v: int, answer: Floats) -> tuple[float, float]:
    """Return the currents at which `v` and its backup are furthest under their CTI, or zeros if they never are.

    This samples the margin and refines each dip. It is only a search, and the checker's proof comes after it.
    """
    up = tree.parent[v]
    worst = (tree.relays[v, t.CTI] - CUT_BELOW_S, 0.0, 0.0)
    start_a = answer[up, t.PICKUP] * tree.relays[up, t.START_MULTIPLE] * _JUST_ABOVE
    for index in range(tree.span_from[v], tree.span_from[v + 1]):
        span = tree.spans[index]
        seen = (span[0], span[1], span[2], span[3])
        if span[2] < start_a < span[3]:  # The backup does not see to the end of the zone.
            seen = (_along(seen, (start_a - span[2]) / (span[3] - span[2]))[0], span[1], start_a, span[3])
        worst = _deepest_around_stage(tree, v, answer, seen, False, worst)
        if tree.relays[v, t.GRADING] and span[0] and start_a < span[2]:
            below = (span[0] * start_a / span[2], span[0], start_a, span[2])
            worst = _deepest_around_stage(tree, v, answer, below, True, worst)
    return worst[1], worst[2]


@leaf_kernel
def _deepest_around_stage(
    tree: Tree, v: int, answer: Floats, ends: _Ends, geometric: bool, worst: tuple[float, float, float]
) -> tuple[float, float, float]:
    """Do what `_deepest_dip` does on each side of a high-set stage, since the margin jumps where that takes over."""
    stage_a = stage_on(tree, v, answer[v, t.GROUP])[0]
    if not _has_step(tree, stage_a, ends):
        return _deepest_dip(tree, v, answer, ends, geometric, worst)
    own_a, backup_a = _at_stage(stage_a, ends)
    margin_s = _margin_s(tree, v, answer, (own_a, backup_a))
    at_step = (margin_s, own_a, backup_a) if margin_s < worst[0] else worst
    before = _deepest_dip(tree, v, answer, (ends[0], own_a / _JUST_ABOVE, ends[2], backup_a), geometric, at_step)
    return _deepest_dip(tree, v, answer, (own_a * _JUST_ABOVE, ends[1], backup_a, ends[3]), geometric, before)


@leaf_kernel
def _deepest_dip(
    tree: Tree, v: int, answer: Floats, ends: _Ends, geometric: bool, worst: tuple[float, float, float]
) -> tuple[float, float, float]:
    """Return the lowest margin between two ends with its two currents, or `worst` if that is lower."""
    has_fuse = answer[v, t.CURVE] == FUSE or answer[tree.parent[v], t.CURVE] == FUSE
    samples = _FUSE_SAMPLES if has_fuse else _SAMPLES
    before_s, here_s = math.inf, _margin_s(tree, v, answer, _at(ends, geometric, 0.0))
    for k in range(samples + 1):
        after_s = _margin_s(tree, v, answer, _at(ends, geometric, (k + 1) / samples)) if k < samples else math.inf
        if here_s < before_s and here_s <= after_s:
            low, high = max(0, k - 1) / samples, min(samples, k + 1) / samples
            margin_s, position = _refine(tree, v, answer, ends, geometric, low, high)
            if margin_s < worst[0]:
                own_a, backup_a = _at(ends, geometric, position)
                worst = (margin_s, own_a, backup_a)
        before_s, here_s = here_s, after_s
    return worst


@leaf_kernel
def _along(ends: _Ends, share: float) -> tuple[float, float]:
    return ends[0] + share * (ends[1] - ends[0]), ends[2] + share * (ends[3] - ends[2])


@leaf_kernel
def _at(ends: _Ends, geometric: bool, position: float) -> tuple[float, float]:
    """Return the two currents to sample at a position from 0 to 1 between two ends."""
    share = position * position  # Squared, as curves bend most at low currents.
    if not geometric:
        return _along(ends, share)
    growth = math.exp(share * math.log(ends[1] / ends[0]))
    return ends[0] * growth, ends[2] * growth


@leaf_kernel
def _margin_s(tree: Tree, v: int, answer: Floats, currents_a: tuple[float, float]) -> float:
    up = tree.parent[v]
    own_s = answer[v, t.DIAL] * k_at(tree, v, answer[v, t.CURVE], answer[v, t.PICKUP], currents_a[0], False)
    backup_s = answer[up, t.DIAL] * k_at(tree, up, answer[up, t.CURVE], answer[up, t.PICKUP], currents_a[1], True)
    backup_s = tree.relays[v, t.SHARE] * max(backup_s, tree.relays[up, t.MIN_TRIP])
    return float(backup_s - trip_s(tree, v, answer[v, t.GROUP], currents_a[0], own_s))


@leaf_kernel
def _refine(
    tree: Tree, v: int, answer: Floats, ends: _Ends, geometric: bool, low: float, high: float
) -> tuple[float, float]:
    """Return the lowest margin between two positions, and where it lies, by a golden-section search."""
    best = low + _GOLDEN * (high - low)
    best_s = _margin_s(tree, v, answer, _at(ends, geometric, best))
    for _ in range(_REFINEMENTS):
        probe = low + high - best
        probe_s = _margin_s(tree, v, answer, _at(ends, geometric, probe))
        if probe_s < best_s:
            best, best_s, probe = probe, probe_s, best
        low, high = (probe, high) if probe < best else (low, probe)
    return best_s, best
