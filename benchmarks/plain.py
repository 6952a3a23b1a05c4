"""The tree search as one would first write it in numba, as a yardstick: no bounds, no reuse, one core.

It has the solver's curve formulas and cuts. Every shape is tried at every dial that some primary's entry needs,
and the candidates are then filtered in order of cost. It knows no approved groups.
"""

import numba
import numpy as np

from recoord.solver.packing import shapes as sh
from recoord.solver.packing.levels import backup_needs_s, base_levels, find_cut
from recoord.solver.packing.tree import ANSWER_COLUMNS, pack


@numba.njit
def _needed_dials(tree, levels, child, front, curve, pickup_a):
    dials = np.zeros(len(front))
    for level in range(levels.used[child]):
        k = sh.k_at(tree, tree.parent[child], curve, pickup_a, levels.currents_a[child, level, 1], True)
        for e in range(len(front)):
            dials[e] = max(dials[e], front[e, 4 + level] / k)
    return dials


@numba.njit
def _front(tree, levels, fronts, v, shapes):
    children, used = tree.children[tree.child_from[v] : tree.child_from[v + 1]], levels.used[v]
    candidates = []
    for s in range(sh.fill_shapes(tree, v, shapes.shape[1] - 1, shapes, 0)):
        curve, pickup_a, low, step = (
            shapes[sh.CURVE, s],
            shapes[sh.PICKUP, s],
            shapes[sh.DIAL_LOW, s],
            shapes[sh.DIAL_STEP, s],
        )
        steps = int((shapes[sh.DIAL_HIGH, s] - low) / step) + 1 if shapes[sh.DIAL_HIGH, s] >= low else 0
        below_s = np.zeros(steps)
        for child in children:
            cheapest_s = np.full(steps, np.inf)
            for e, dial in enumerate(_needed_dials(tree, levels, child, fronts[child], curve, pickup_a)):
                index = round((sh.snap_dial(low, step, dial) - low) / step)
                if index < steps:
                    cheapest_s[index] = min(cheapest_s[index], fronts[child][e, 3])
            for index in range(steps):
                cheapest_s[index] = min(cheapest_s[index], cheapest_s[max(0, index - 1)])
            below_s += cheapest_s
        for index in range(steps):
            if below_s[index] < (below_s[index - 1] if index else np.inf):
                dial, entry = low + index * step, np.empty(4 + used)
                entry[0], entry[1], entry[2] = curve, pickup_a, dial
                entry[3] = sh.own_cost_s(tree, v, shapes, s, dial) + below_s[index]
                for level in range(used):
                    k = sh.k_at(tree, v, curve, pickup_a, levels.currents_a[v, level, 0], False)
                    entry[4 + level] = backup_needs_s(tree, levels, v, level, 0.0, dial * k)
                candidates.append(entry)
    kept, size = np.empty((len(candidates), 4 + used)), 0
    for index in np.argsort(np.array([entry[3] for entry in candidates])):
        entry, beaten = candidates[index], False
        for other in range(size):
            beaten = True
            for level in range(used):
                if kept[other, 4 + level] > entry[4 + level]:
                    beaten = False
                    break
            if beaten:
                break
        if not beaten:
            kept[size] = entry
            size += 1
    return kept[:size].copy()


@numba.njit
def _search(tree, levels):
    count, shapes = len(tree.parent), np.empty((sh.SHAPE_ROWS, 4096))
    fronts, answer = [np.empty((0, 4)) for _ in range(count)], np.zeros((count, ANSWER_COLUMNS))
    while True:
        for v in range(count - 1, -1, -1):
            fronts[v] = _front(tree, levels, fronts, v, shapes)
        answer[0, :3], cuts = fronts[0][0, :3], 0
        for v in range(1, count):
            backup = answer[tree.parent[v]]
            covered = _needed_dials(tree, levels, v, fronts[v], backup[0], backup[1]) <= backup[2] + 1e-9
            answer[v, :3] = fronts[v][np.argmax(covered), :3]
            cut = find_cut(tree, v, answer) if tree.whole_range else (0.0, 0.0)
            if cut[0]:
                levels.currents_a[v, levels.used[v], 0], levels.currents_a[v, levels.used[v], 1] = cut
                levels.used[v] += 1
                cuts += 1
        if not cuts:
            return fronts[0][0, 3]


def plain_optimum(feeders):
    trees = (pack(feeder.parts[0]).tree for feeder in feeders)
    return sum(_search(tree, base_levels(tree, 24)) for tree in trees)
