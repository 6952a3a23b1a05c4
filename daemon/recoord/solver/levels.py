"""The currents at which the solvers hold each pair to its CTI.

They start as the study's fault levels. Under `selectivity = "range"`, the current at which an answer fails
between them is added as a cut, and the search goes on.
"""

import math
from typing import NamedTuple

import numpy as np

from recoord.protection.curves import FUSE
from recoord.protection.jit import Floats, Ints, inline_kernel, kernel, leaf_kernel
from recoord.solver import tree as t
from recoord.solver.shapes import k_at
from recoord.solver.tree import Tree

CUT_BELOW_S = 6e-5
"""A dip this far under the CTI is cut off. The checker allows 0.1 ms."""

_SAMPLES = 12
_FUSE_SAMPLES = 400
_REFINEMENTS = 18
_GOLDEN = 0.3819660112501051


class Levels(NamedTuple):
    currents_a: Floats
    """[relay, level] is the current through the relay and through its backup."""
    used: Ints


@kernel
def base_levels(tree: Tree, spare: int) -> Levels:
    count, most = len(tree.parent), 0
    used = np.zeros(count, np.int64)
    for v in range(count):
        used[v] = base_count(tree, v)
        most = max(most, used[v])
    currents_a = np.zeros((count, most + (spare if tree.whole_range else 0), 2))
    for v in range(count):
        for level in range(used[v]):
            span = tree.spans[tree.span_from[v] + level // tree.fault_levels]
            share = (level % tree.fault_levels) / (tree.fault_levels - 1)
            currents_a[v, level, 0], currents_a[v, level, 1] = _along(span, share)
    return Levels(currents_a, used)


@leaf_kernel
def base_count(tree: Tree, v: int) -> int:
    return int(tree.span_from[v + 1] - tree.span_from[v]) * tree.fault_levels


@inline_kernel
def backup_needs_s(tree: Tree, v: int, trip_s: float) -> float:
    """How slow the backup's dial must make it, when its primary `v` would trip after `trip_s` (equation 9)."""
    needed_s = max(trip_s, tree.relays[v, t.MIN_TRIP]) + tree.relays[v, t.CTI]
    return float(needed_s) if needed_s > tree.relays[tree.parent[v], t.MIN_TRIP] + 1e-12 else 0.0


@leaf_kernel
def find_cut(tree: Tree, v: int, answer: Floats) -> tuple[float, float]:
    """The currents at which `v` and its backup are furthest under their CTI; zeros if they never are.

    This samples and refines each dip. It is a search, and the checker's proof comes after it.
    """
    worst_s, cut = tree.relays[v, t.CTI] - CUT_BELOW_S, (0.0, 0.0)
    samples = _FUSE_SAMPLES if answer[v, 0] == FUSE or answer[tree.parent[v], 0] == FUSE else _SAMPLES
    for index in range(tree.span_from[v], tree.span_from[v + 1]):
        span = tree.spans[index]
        before_s, here_s = math.inf, _margin_s(tree, v, answer, span, 0.0)
        for k in range(samples + 1):
            after_s = _margin_s(tree, v, answer, span, (k + 1) / samples) if k < samples else math.inf
            if here_s < before_s and here_s <= after_s:
                low, high = max(0, k - 1) / samples, min(samples, k + 1) / samples
                margin_s, position = _refine(tree, v, answer, span, low, high)
                if margin_s < worst_s:
                    worst_s, cut = margin_s, _along(span, position * position)
            before_s, here_s = here_s, after_s
    return cut


@leaf_kernel
def _along(span: Floats, share: float) -> tuple[float, float]:
    return span[0] + share * (span[1] - span[0]), span[2] + share * (span[3] - span[2])


@leaf_kernel
def _margin_s(tree: Tree, v: int, answer: Floats, span: Floats, position: float) -> float:
    up = tree.parent[v]
    own_a, backup_a = _along(span, position * position)  # Squared, as curves bend most at low currents.
    own_s = answer[v, 2] * k_at(tree, v, answer[v, 0], answer[v, 1], own_a, False)
    backup_s = answer[up, 2] * k_at(tree, up, answer[up, 0], answer[up, 1], backup_a, True)
    return float(max(backup_s, tree.relays[up, t.MIN_TRIP]) - max(own_s, tree.relays[v, t.MIN_TRIP]))


@leaf_kernel
def _refine(tree: Tree, v: int, answer: Floats, span: Floats, low: float, high: float) -> tuple[float, float]:
    """Golden-section search."""
    best = low + _GOLDEN * (high - low)
    best_s = _margin_s(tree, v, answer, span, best)
    for _ in range(_REFINEMENTS):
        probe = low + high - best
        probe_s = _margin_s(tree, v, answer, span, probe)
        if probe_s < best_s:
            best, best_s, probe = probe, probe_s, best
        low, high = (probe, high) if probe < best else (low, probe)
    return best_s, best
