"""Works out each relay's shapes. A shape is a curve with a pickup.

Once a shape is chosen, every rule that concerns the relay alone is a bound on its dial. In the kernels, `v` is the
number of a node and `s` the column of a shape.
"""

import math

import numpy as np

from recoord.protection.curves import FUSE, factor, fuse_time_s
from recoord.protection.jit import Floats, Ints, brief_kernel, inline_kernel, leaf_kernel
from recoord.solver.packing import tree as t
from recoord.solver.packing.tree import Tree

# These are the rows of a table of shapes, which has one column for each shape. The three K are trip times at a dial
# of 1: the mean over the zone's faults, that at the least fault, and that at the highest.
CURVE, PICKUP, DIAL_LOW, DIAL_HIGH, DIAL_STEP, MEAN_K, SLOWEST_K, FASTEST_K, EXTRA_COST, GROUP = range(10)
SHAPE_ROWS = 10

DIAL_SLACK = 1e-11


@inline_kernel
def stage_on(tree: Tree, v: int, group: float) -> tuple[float, float]:
    """Return the pickup and the time of the high-set stage that relay `v` has in this group, or outside any."""
    if not group:
        return tree.relays[v, t.STAGE_A], tree.relays[v, t.STAGE_S]
    row = int(tree.relays[v, t.GROUP_FROM] + group) - 1
    return tree.groups[row, t.GROUP_STAGE_A], tree.groups[row, t.GROUP_STAGE_S]


@inline_kernel
def k_at(tree: Tree, v: int, curve: float, pickup_a: float, current_a: float, as_backup: bool) -> float:
    """Return the trip time of relay `v` at a dial of 1, which the paper calls K."""
    row = tree.relays[v]
    if curve == FUSE:
        first, last = (row[t.MELT_FROM], row[t.CLEAR_FROM]) if as_backup else (row[t.CLEAR_FROM], row[t.CLEAR_TO])
        return fuse_time_s(tree.fuse_points[int(first) : int(last)], current_a)
    multiple = min(min(current_a, row[t.MAX_CURRENT]) / pickup_a, row[t.MAX_MULTIPLE])
    return factor(int(curve), multiple) if multiple > row[t.START_MULTIPLE] else math.inf


@inline_kernel
def own_k(tree: Tree, v: int, shapes: Floats, s: int, current_a: float) -> float:
    """Return `k_at` for a shape as a primary. Most levels are the ends of its zone, for which the table has it."""
    if current_a == tree.relays[v, t.FAULT_MIN]:
        return float(shapes[SLOWEST_K, s])
    if current_a == tree.relays[v, t.FAULT_MAX]:
        return float(shapes[FASTEST_K, s])
    return k_at(tree, v, shapes[CURVE, s], shapes[PICKUP, s], current_a, False)


@inline_kernel
def trip_s(tree: Tree, v: int, group: float, current_a: float, inverse_s: float) -> float:
    """Return the trip time of the relay with its stage and its shortest time, when its curve gives `inverse_s`."""
    stage_a, stage_s = stage_on(tree, v, group)
    at_most_s = stage_s if current_a > stage_a else math.inf
    return float(min(at_most_s, max(tree.relays[v, t.MIN_TRIP], inverse_s)))


@leaf_kernel
def snap_dial(low: float, step: float, needed: float) -> float:
    """Return the first dial on the grid from `low` upward that is enough (step 10 of the paper's Pseudocode 3)."""
    if needed <= low + DIAL_SLACK:
        return low
    return low + step * float(np.ceil((needed - low - DIAL_SLACK) / step)) if step > 0.0 else needed


@inline_kernel
def own_cost_s(tree: Tree, v: int, shapes: Floats, s: int, dial: float) -> float:
    """Return the relay's term of the objective (the paper's equation 8), plus the cost of changing its setting."""
    row = tree.relays[v]
    if dial * shapes[FASTEST_K, s] >= row[t.MIN_TRIP] and row[t.STAGE_A] >= row[t.FAULT_MAX] and not row[t.GROUP_COUNT]:
        return float(row[t.WEIGHT] * (dial * shapes[MEAN_K, s] + shapes[EXTRA_COST, s]))
    curve, group = shapes[CURVE, s], shapes[GROUP, s]
    total_s = trip_s(tree, v, group, row[t.FAULT_MAX], dial * shapes[FASTEST_K, s])
    total_s += trip_s(tree, v, group, row[t.FAULT_MIN], dial * shapes[SLOWEST_K, s])
    for level in range(1, tree.fault_levels - 1):
        level_a = _level_a(tree, v, level)
        total_s += trip_s(tree, v, group, level_a, dial * k_at(tree, v, curve, shapes[PICKUP, s], level_a, False))
    return float(row[t.WEIGHT] * (total_s / tree.fault_levels + shapes[EXTRA_COST, s]))


@leaf_kernel
def grid_size(tree: Tree, v: int, limit: int) -> tuple[int, int]:
    """Return how many curves and pickups relay `v` is given, with the pickups thinned to at most `limit` shapes."""
    menu = tree.menus[int(tree.relays[v, t.MENU])]
    curves = 0
    while curves < len(menu) and menu[curves, 0] != t.NO_CURVE:
        curves += 1
    return curves, min(int(tree.relays[v, t.PICKUP_COUNT]), max(2, limit // curves))


@leaf_kernel
def shape_count(tree: Tree, v: int, limit: int) -> int:
    curves, pickups = grid_size(tree, v, limit)
    return curves * pickups + int(tree.relays[v, t.KEEP_CURVE] != t.NO_CURVE) + int(tree.relays[v, t.GROUP_COUNT])


@brief_kernel
def count_shapes(tree: Tree, limit: int, counts: Ints) -> bool:
    """Write each relay's number of shapes to `counts`, and return whether any pickups are left out."""
    thinned = False
    for v in range(len(tree.parent)):
        counts[v] = shape_count(tree, v, limit)
        thinned |= grid_size(tree, v, limit)[1] < tree.relays[v, t.PICKUP_COUNT]
    return thinned


def is_thinned(tree: Tree, limit: int) -> bool:
    """Whether any relay has to do without some pickups to stay within `limit` shapes."""
    return count_shapes(tree, limit, np.empty_like(tree.parent))


@leaf_kernel
def fill_shapes(tree: Tree, v: int, limit: int, shapes: Floats, first: int) -> int:
    """Write the shapes of `v` from column `first` on, and return their number.

    They come curve by curve, and the setting that the relay can keep comes last.
    """
    row = tree.relays[v]
    menu = tree.menus[int(row[t.MENU])]
    curves, pickups = grid_size(tree, v, limit)
    stride = (row[t.PICKUP_COUNT] - 1) / max(1, pickups - 1)
    count = shape_count(tree, v, limit)
    slot = p = group = 0  # A relay with groups has no other shapes, so for any other `group` stays 0.
    for s in range(first, first + count):
        if slot < curves and pickups:
            curve, low, high, step = menu[slot, 0], menu[slot, 1], menu[slot, 2], menu[slot, 3]
            pickup_a = row[t.PICKUP_FIRST] + row[t.PICKUP_STEP] * int(p * stride + 0.5)
            shapes[EXTRA_COST, s] = row[t.CHANGE_COST]
            slot, p = (slot + 1, 0) if p + 1 == pickups else (slot, p + 1)
        elif row[t.GROUP_COUNT]:
            while not tree.groups[int(row[t.GROUP_FROM]) + group, t.GROUP_IS_LEGAL]:
                group += 1
            values = tree.groups[int(row[t.GROUP_FROM]) + group]
            curve, pickup_a = values[t.GROUP_CURVE], values[t.GROUP_PICKUP]
            low, high, step = values[t.GROUP_DIAL], values[t.GROUP_DIAL], 0.0
            shapes[EXTRA_COST, s] = values[t.GROUP_CHANGE_COST]
            group += 1
        else:
            curve, low, high, step = row[t.KEEP_CURVE], row[t.KEEP_DIAL], row[t.KEEP_DIAL], 0.0
            pickup_a = row[t.KEEP_PICKUP]
            shapes[EXTRA_COST, s] = 0.0
        slowest = k_at(tree, v, curve, pickup_a, row[t.FAULT_MIN], False)
        fastest = k_at(tree, v, curve, pickup_a, row[t.FAULT_MAX], False)
        total = slowest + fastest
        for level in range(1, tree.fault_levels - 1):
            total += k_at(tree, v, curve, pickup_a, _level_a(tree, v, level), False)
        stage_a, stage_s = stage_on(tree, v, float(group))
        if row[t.FAULT_MIN] <= stage_a or stage_s > tree.max_trip_s:
            high = min(high, _dial_within(tree.max_trip_s, slowest, row[t.MIN_TRIP]))
        if row[t.BACKED_UP_MIN] or row[t.I2T] or row[t.REVERSE] or row[t.DIP] or len(tree.ride_through):
            low, high = _narrow(tree, v, curve, pickup_a, float(group), low, high, step)
        shapes[CURVE, s], shapes[PICKUP, s], shapes[GROUP, s] = curve, pickup_a, group
        shapes[DIAL_LOW, s], shapes[DIAL_HIGH, s], shapes[DIAL_STEP, s] = low, high + DIAL_SLACK, step
        shapes[SLOWEST_K, s], shapes[FASTEST_K, s] = slowest, fastest
        shapes[MEAN_K, s] = 0.0 if curve == FUSE else total / tree.fault_levels
    return count


@inline_kernel
def _level_a(tree: Tree, v: int, level: int) -> float:
    """Return the fault current at one of the levels of the objective (the paper's equations 6 and 7)."""
    row = tree.relays[v]
    width_a = row[t.FAULT_MAX] - row[t.FAULT_MIN] if row[t.FAULT_MIN] < math.inf else 0.0
    return float(row[t.FAULT_MIN] + width_a * level / (tree.fault_levels - 1))


@leaf_kernel
def _dial_within(limit_s: float, k: float, floor_s: float) -> float:
    """Return the highest dial that trips within `limit_s`, or -1 if none does."""
    if floor_s > limit_s or k == math.inf:
        return -1.0
    return limit_s / k if k else math.inf


@leaf_kernel
def _narrow(
    tree: Tree, v: int, curve: float, pickup_a: float, group: float, low: float, high: float, step: float
) -> tuple[float, float]:
    """Narrow a range of dials by the optional rules: the time as a backup, I²t, reverse infeed and surges."""
    row = tree.relays[v]
    floor_s = row[t.MIN_TRIP]
    if row[t.BACKED_UP_MIN]:
        k = k_at(tree, v, curve, pickup_a, row[t.BACKED_UP_MIN], False)
        high = min(high, _dial_within(tree.max_backup_trip_s, k, floor_s))
    top_a = row[t.FAULT_MAX]
    stage_a, stage_s = stage_on(tree, v, group)
    if stage_s * top_a**2 <= row[t.I2T]:
        top_a = min(top_a, stage_a)
    if row[t.I2T] and top_a >= row[t.FAULT_MIN]:
        first, last = int(row[t.CLEAR_FROM]), int(row[t.CLEAR_TO])
        for corner in range(first, last + 2):
            current_a = tree.fuse_points[corner, 0] if corner < last else (0.0 if corner == last else math.inf)
            current_a = min(max(current_a, row[t.FAULT_MIN]), top_a)
            k = k_at(tree, v, curve, pickup_a, current_a, False)
            high = min(high, _dial_within(row[t.I2T] / current_a**2, k, floor_s))
    if row[t.REVERSE] and floor_s < tree.reverse_wait_s:
        low = snap_dial(low, step, tree.reverse_wait_s / k_at(tree, v, curve, pickup_a, row[t.REVERSE], True))
    if row[t.DIP] and floor_s < tree.dip_wait_s:
        low = snap_dial(low, step, tree.dip_wait_s / k_at(tree, v, curve, pickup_a, row[t.DIP], True))
    for point in range(len(tree.ride_through)):
        surge_a, wait_s = tree.ride_through[point, 0] * row[t.LOAD], tree.ride_through[point, 1]
        if floor_s < wait_s:
            low = snap_dial(low, step, wait_s / k_at(tree, v, curve, pickup_a, surge_a, True))
    return low, high
