"""This is the compiled core of the exact search.

A relay's front lists those of its settings that no other beats in every respect. The respects are its trip time at each
level of its pair, the cost of its whole subtree, and under full selectivity its pickup. Its backup need not consider
any other setting. Fronts are built from the leaves up, and their entries are kept in one array, the pool.
"""

import math
from typing import NamedTuple

import numpy as np

from recoord.protection.jit import Flags, Floats, Ints, inline_kernel, inner_kernel, kernel, leaf_kernel
from recoord.solver.deadline import expired
from recoord.solver.exact.sorting import count_below, ranked
from recoord.solver.packing import shapes as sh
from recoord.solver.packing import tree as t
from recoord.solver.packing.levels import Levels, backup_needs_s, find_cut
from recoord.solver.packing.shapes import fill_shapes, k_at, own_cost_s, own_k, shape_count, snap_dial, trip_s
from recoord.solver.packing.tree import Tree

SOLVED, EMPTY, OUT_OF_TIME, TOO_LARGE = range(4)
COST = t.ANSWER_COLUMNS
POOL_COLUMNS = COST + 1
"""A row of the pool is one of an answer, followed by the cost of the subtree. A front is sorted by that cost."""

MAX_FRONT = 16_384
MAX_POOL = 4_000_000
MAX_NEEDS = 16_000_000
_WORK, _TIMES = COST + 1, COST + 2
_FEW_ENTRIES = 6
_NEVER = math.inf
_NEVER_BITS = 0x7FF0000000000000


class Fronts(NamedTuple):
    """Says where each relay's front lies in the pool, and whether it is stale and has to be built again."""

    first: Ints
    size: Ints
    stale: Flags


class _Below(NamedTuple):
    """Gathers the fronts of one relay's primaries, and has room to work on one of its shapes."""

    entry_from: Ints
    level_from: Ints
    costs_s: Floats
    needs_s: Floats
    """Entry [level, entry] says how slow the backup must be over that entry at that level."""
    pickups_a: Floats
    """For each entry, the least pickup that the backup may have."""
    least_s: Floats
    """For each level of each primary, how slow the backup must be over even the fastest entry."""
    currents_a: Floats
    dials: Floats
    stairs: Ints
    top: Ints
    """For each primary, the place in `stairs` of the entry that it takes under the dial being tried."""


@kernel
def search(
    tree: Tree,
    levels: Levels,
    fronts: Fronts,
    pool: Floats,
    limit: int,
    upper_s: float,
    deadline: tuple[float, Floats],
    answer: Floats,
) -> tuple[int, int, float, int, Floats]:
    """Solve, add cuts, and build the stale fronts again until the answer keeps its margins at every current.

    Return the outcome, the node at which it ended, a lower bound, the number of fronts built, and the pool. The answer
    is written to `answer`. Only answers that cost less than `upper_s` are looked for.
    """
    count, filled, built, lower_s = len(tree.parent), len(pool), 0, 0.0
    widest = 0
    for v in range(count):
        widest = max(widest, shape_count(tree, v, limit))
    shapes = np.empty((sh.SHAPE_ROWS, widest))
    entries = np.empty((_TIMES + 1 + levels.currents_a.shape[1], MAX_FRONT + 8))
    answered = False
    while True:
        v = count
        while (v := v - 1) >= 0:
            if not fronts.stale[v]:
                continue
            cap_s = upper_s if v == 0 else math.inf
            outcome, size = _build(tree, levels, fronts, pool, v, limit, cap_s, deadline, shapes, entries)
            built += 1
            if outcome == SOLVED and filled + size > len(pool):
                pool, filled = _regrown(fronts, pool, size)
                outcome = TOO_LARGE if len(pool) > MAX_POOL else SOLVED
            if outcome != SOLVED:
                return outcome, v, max(lower_s, _lower_bound_s(tree, fronts, pool)), built, pool
            for rank, entry in enumerate(ranked(entries[COST, :size])):
                for column in range(POOL_COLUMNS):
                    pool[filled + rank, column] = entries[column, entry]
            fronts.first[v], fronts.size[v], fronts.stale[v] = filled, size, False
            filled += size
            if answered and _cut_early(tree, levels, fronts, pool, v, answer):
                v = count
        lower_s, answered = _lower_bound_s(tree, fronts, pool), True
        for v in range(count):
            _choose(tree, levels, fronts, pool, v, answer)
        for v in range(count if tree.whole_range else 0):
            if tree.parent[v] >= 0 and not _add_cut(tree, levels, fronts, v, answer):
                return TOO_LARGE, 0, lower_s, built, pool
        if not fronts.stale.any():
            return SOLVED, 0, lower_s, built, pool


@inner_kernel
def _regrown(fronts: Fronts, pool: Floats, room: int) -> tuple[Floats, int]:
    """Return a new pool with the fronts that are not stale and with room for more, and how many rows it has filled."""
    live = 0
    for v in range(len(fronts.size)):
        live += 0 if fronts.stale[v] else fronts.size[v]
    grown, filled = np.empty((2 * (live + room) + 256, POOL_COLUMNS)), 0
    for v in range(len(fronts.size)):
        if not fronts.stale[v]:
            for entry in range(fronts.size[v]):
                for column in range(POOL_COLUMNS):
                    grown[filled + entry, column] = pool[fronts.first[v] + entry, column]
            fronts.first[v] = filled
            filled += fronts.size[v]
    return grown, filled


@leaf_kernel
def _lower_bound_s(tree: Tree, fronts: Fronts, pool: Floats) -> float:
    """Add up the least costs of the largest subtrees whose fronts are built."""
    total_s = 0.0
    for v in range(len(tree.parent)):
        if not fronts.stale[v] and (tree.parent[v] < 0 or fronts.stale[tree.parent[v]]):
            total_s += pool[fronts.first[v], COST]
    return total_s


@inline_kernel
def _needs_s(tree: Tree, levels: Levels, v: int, entry: Floats, level: int) -> float:
    k = k_at(tree, v, entry[t.CURVE], entry[t.PICKUP], levels.currents_a[v, level, 0], False)
    return backup_needs_s(tree, levels, v, level, entry[t.GROUP], entry[t.DIAL] * k)


@leaf_kernel
def _choose(tree: Tree, levels: Levels, fronts: Fronts, pool: Floats, v: int, answer: Floats) -> None:
    """Give a relay the cheapest entry that its backup's choice covers, if there is one."""
    up = tree.parent[v]
    for row in range(fronts.first[v], fronts.first[v] + fronts.size[v]):
        covered = pool[row, t.PICKUP] * tree.relays[v, t.GRADING] <= answer[up, t.PICKUP]
        for level in range(levels.used[v] if covered else 0):
            k = k_at(tree, up, answer[up, t.CURVE], answer[up, t.PICKUP], levels.currents_a[v, level, 1], True)
            if _needs_s(tree, levels, v, pool[row], level) > (answer[up, t.DIAL] + 2 * sh.DIAL_SLACK) * k:
                covered = False
                break
        if covered:
            for column in range(t.ANSWER_COLUMNS):
                answer[v, column] = pool[row, column]
            break


@leaf_kernel
def _add_cut(tree: Tree, levels: Levels, fronts: Fronts, v: int, answer: Floats) -> bool:
    """Add a level where the answer fails between `v` and its backup, if it does, and mark the fronts above as stale.

    Return False if the pair has no room for another level.
    """
    own_a, backup_a = find_cut(tree, v, answer)
    if own_a:
        level = levels.used[v]
        if level == levels.currents_a.shape[1]:
            return False
        levels.currents_a[v, level, 0], levels.currents_a[v, level, 1] = own_a, backup_a
        levels.used[v] += 1
        while v >= 0 and not fronts.stale[v]:
            fronts.stale[v] = True
            v = tree.parent[v]
    return True


@leaf_kernel
def _cut_early(tree: Tree, levels: Levels, fronts: Fronts, pool: Floats, v: int, answer: Floats) -> bool:
    """Try a rebuilt front under its backup's last answer, and return whether that has made it stale again.

    One cut mostly calls for another beside it. Finding that now saves building the fronts above, which cost the most.
    """
    _choose(tree, levels, fronts, pool, v, answer)
    for index in range(tree.child_from[v], tree.child_from[v + 1]):
        child = tree.children[index]
        if 2 * levels.used[child] < levels.currents_a.shape[1]:
            _choose(tree, levels, fronts, pool, child, answer)
            _add_cut(tree, levels, fronts, child, answer)
    return bool(fronts.stale[v])


@inner_kernel
def _build(
    tree: Tree,
    levels: Levels,
    fronts: Fronts,
    pool: Floats,
    v: int,
    limit: int,
    cap_s: float,
    deadline: tuple[float, Floats],
    shapes: Floats,
    entries: Floats,
) -> tuple[int, int]:
    """Write the front of `v` to `entries`, unsorted, and return the outcome and the size of the front."""
    children = tree.children[tree.child_from[v] : tree.child_from[v + 1]]
    entry_from, level_from = np.zeros(len(children) + 1, np.int64), np.zeros(len(children) + 1, np.int64)
    widest, below_s = 0, 0.0
    for c, child in enumerate(children):
        entry_from[c + 1] = entry_from[c] + fronts.size[child]
        level_from[c + 1] = level_from[c] + levels.used[child]
        widest = max(widest, levels.used[child])
        below_s += pool[fronts.first[child], COST]
    offers, pair_levels = entry_from[-1], level_from[-1]
    if offers * widest > MAX_NEEDS:
        return TOO_LARGE, 0
    if expired(deadline):
        return OUT_OF_TIME, 0
    below = _Below(
        entry_from, level_from, np.empty(offers), np.empty((widest, offers)), np.empty(offers), np.empty(pair_levels),
        np.empty(pair_levels), np.empty(offers), np.empty(offers, np.int64), np.empty(len(children), np.int64),
    )  # fmt: skip
    _gather(tree, levels, fronts, pool, children, below)

    # No entry of a shape can beat its ideal: the fastest that any primaries allow, at the cheapest that they cost.
    count = fill_shapes(tree, v, limit, shapes, 0)
    ideal_s, floors = np.empty(count), np.empty(count)
    for s in range(count):
        if s % 256 == 255 and expired(deadline):
            return OUT_OF_TIME, 0
        floors[s] = _floor_dial(tree, v, shapes, s, below)
        legal = floors[s] <= shapes[sh.DIAL_HIGH, s]
        ideal_s[s] = own_cost_s(tree, v, shapes, s, floors[s]) + below_s if legal else math.inf

    used = levels.used[v]
    columns = used + (tree.relays[v, t.GRADING] > 0.0)
    ks, trial_s = np.empty(used), np.empty(columns)
    size = 0
    for s in ranked(ideal_s):
        if ideal_s[s] >= cap_s:
            break
        for level in range(used):
            ks[level] = own_k(tree, v, shapes, s, levels.currents_a[v, level, 0])
            trial_s[level] = trip_s(tree, v, shapes[sh.GROUP, s], levels.currents_a[v, level, 0], floors[s] * ks[level])
        if columns > used:
            trial_s[used] = shapes[sh.PICKUP, s]  # To a backup, a lower pickup is better just as a shorter time is.
        # Whatever is as fast as one dial of this shape is faster than all higher ones, so the bar only falls.
        bar_s = min(cap_s, _cheapest_as_fast(entries, size, trial_s))
        if ideal_s[s] >= bar_s:
            continue
        if expired(deadline):
            return OUT_OF_TIME, 0
        needed = _build_stairs(tree, v, shapes, s, floors[s], bar_s - ideal_s[s], below)
        while needed <= shapes[sh.DIAL_HIGH, s]:
            dial = snap_dial(shapes[sh.DIAL_LOW, s], shapes[sh.DIAL_STEP, s], needed)
            own_s = own_cost_s(tree, v, shapes, s, dial)
            if dial > shapes[sh.DIAL_HIGH, s] or own_s + below_s >= bar_s:
                break
            children_s, needed = _climb(below, dial)
            cost_s = own_s + children_s
            if cost_s >= bar_s:
                continue
            for level in range(used):
                trial_s[level] = trip_s(tree, v, shapes[sh.GROUP, s], levels.currents_a[v, level, 0], dial * ks[level])
            bar_s = min(bar_s, _cheapest_as_fast(entries, size, trial_s))
            if cost_s >= bar_s:
                continue
            # Earlier entries that this one beats may stay: they are few, and finding them costs more than they do.
            bar_s = cost_s
            if size == MAX_FRONT:
                return TOO_LARGE, 0
            if size > 1024 and expired(deadline):
                return OUT_OF_TIME, 0
            entries[t.CURVE, size], entries[t.PICKUP, size] = shapes[sh.CURVE, s], shapes[sh.PICKUP, s]
            entries[t.DIAL, size], entries[t.GROUP, size], entries[COST, size] = dial, shapes[sh.GROUP, s], cost_s
            for column in range(columns):
                entries[_TIMES + column, size] = trial_s[column]
            size += 1
    return (SOLVED if size else EMPTY), size


@leaf_kernel
def _gather(tree: Tree, levels: Levels, fronts: Fronts, pool: Floats, children: Ints, below: _Below) -> None:
    """Fill `below` with what each entry in the fronts of these primaries costs, and what it needs of their backup."""
    for c in range(len(children)):
        child, first = children[c], below.entry_from[c]
        for e in range(fronts.size[child]):
            entry = pool[fronts.first[child] + e]
            below.costs_s[first + e] = entry[COST]
            below.pickups_a[first + e] = entry[t.PICKUP] * tree.relays[child, t.GRADING]
        for level in range(levels.used[child]):
            least_s = math.inf
            for e in range(fronts.size[child]):
                entry = pool[fronts.first[child] + e]
                below.needs_s[level, first + e] = _needs_s(tree, levels, child, entry, level)
                least_s = min(least_s, below.needs_s[level, first + e])
            below.least_s[below.level_from[c] + level] = least_s
            below.currents_a[below.level_from[c] + level] = levels.currents_a[child, level, 1]
    # Curves fall with current, so a level asks nothing of the floor if another asks as much at a higher current.
    for level in range(len(below.least_s)):
        for other in range(len(below.least_s)):
            higher = below.currents_a[other] > below.currents_a[level]
            if higher and below.least_s[other] >= below.least_s[level]:
                below.least_s[level] = 0.0
                break


@inline_kernel
def _floor_dial(tree: Tree, v: int, shapes: Floats, s: int, below: _Below) -> float:
    """Return a dial below which shape `s` cannot be slow enough, whichever entries its primaries take."""
    needed = 0.0
    for level in range(len(below.least_s)):
        if below.least_s[level]:
            k = k_at(tree, v, shapes[sh.CURVE, s], shapes[sh.PICKUP, s], below.currents_a[level], True)
            needed = max(needed, below.least_s[level] / k)
    return snap_dial(shapes[sh.DIAL_LOW, s], shapes[sh.DIAL_STEP, s], needed)


@leaf_kernel
def _build_stairs(tree: Tree, v: int, shapes: Floats, s: int, floor: float, slack_s: float, below: _Below) -> float:
    """For each primary, list its entries that need a lower dial of shape `s` than every cheaper entry does.

    Such a list is its stairs. Return the least dial at which every primary has an entry that it can take.
    """
    start = floor
    for c in range(len(below.top)):
        first, last = below.entry_from[c], below.entry_from[c + 1]
        last = first + 1 + count_below(below.costs_s[first + 1 : last], below.costs_s[first] + slack_s)
        dials, pickups_a, pickup_a = below.dials[first:last], below.pickups_a[first:last], shapes[sh.PICKUP, s]
        for e in range(len(dials)):
            dials[e] = 0.0 if pickups_a[e] <= pickup_a else _NEVER
        for level in range(below.level_from[c + 1] - below.level_from[c]):
            current_a = below.currents_a[below.level_from[c] + level]
            inverse_k = 1.0 / k_at(tree, v, shapes[sh.CURVE, s], shapes[sh.PICKUP, s], current_a, True)
            needs_s = below.needs_s[level, first:last]
            for e in range(len(dials)):
                dials[e] = max(dials[e], needs_s[e] * inverse_k)
        lowest, top = math.inf, first - 1
        for e in range(len(dials)):
            if dials[e] < lowest:
                lowest, top = dials[e], top + 1
                below.stairs[top] = first + e
                if lowest <= start:
                    break
        below.top[c] = top
        start = max(start, lowest)
    return start


@inline_kernel
def _climb(below: _Below, dial: float) -> tuple[float, float]:
    """Return what the primaries cost under this dial, and the next dial at which one of them gets cheaper."""
    cost_s, following = 0.0, math.inf
    for c in range(len(below.top)):
        top = below.top[c]
        while top > below.entry_from[c] and below.dials[below.stairs[top - 1]] <= dial + 1.5 * sh.DIAL_SLACK:
            top -= 1
        below.top[c] = top
        cost_s += below.costs_s[below.stairs[top]]
        if top > below.entry_from[c]:
            following = min(following, below.dials[below.stairs[top - 1]])
    return cost_s, following


@inline_kernel
def _cheapest_as_fast(entries: Floats, size: int, trial_s: Floats) -> float:
    """Return the least cost of an entry that is no slower than `trial_s` at any level.

    This is the hottest loop of the search, and is written so that it vectorises. It has no early exit, it takes three
    levels in one pass, and it compares costs by their bits, which sort as the floats do.
    """
    if size and len(trial_s) == 0:
        return float(entries[COST, size - 1])  # At a head, each entry is cheaper than the one before.
    if size <= _FEW_ENTRIES:
        least_s = math.inf
        for e in range(size):
            slower = False
            for level in range(len(trial_s)):
                slower |= entries[_TIMES + level, e] > trial_s[level]
            least_s = min(least_s, _NEVER if slower else entries[COST, e])
        return least_s
    costs_s = entries[COST, :size]
    for level in range(3, len(trial_s)):
        times_s, limit_s, masked_s = entries[_TIMES + level, :size], trial_s[level], entries[_WORK, :size]
        for e in range(len(masked_s)):
            masked_s[e] = max(masked_s[e] if level > 3 else costs_s[e], 0.0 if times_s[e] <= limit_s else _NEVER)
    bits = (entries[_WORK, :size] if len(trial_s) > 3 else costs_s).view(np.int64)
    third = min(2, len(trial_s) - 1)
    times_0, times_1, times_2 = entries[_TIMES, :size], entries[_TIMES + 1, :size], entries[_TIMES + third, :size]
    limit_0, limit_1, limit_2 = trial_s[0], trial_s[1], trial_s[third]
    least = _NEVER_BITS
    for e in range(len(bits)):
        slower = (times_0[e] > limit_0) | (times_1[e] > limit_1) | (times_2[e] > limit_2)
        least = min(least, bits[e] | (_NEVER_BITS if slower else 0))
    return math.inf if least >= _NEVER_BITS else float(np.int64(least).view(np.float64))
