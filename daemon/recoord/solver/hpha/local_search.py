"""This is the HPHA's local search: the paper's Pseudocode 2, and a wider search for the relays around a change."""

import math

from recoord.protection.jit import Flags, Floats, leaf_kernel
from recoord.solver.deadline import expired
from recoord.solver.hpha.eha import PENALTY_S, Dials, Tables, judge, needed_dials, set_gene, settle
from recoord.solver.packing import tree as t
from recoord.solver.packing.levels import Levels, backup_needs_s
from recoord.solver.packing.shapes import GROUP, PICKUP, grid_size
from recoord.solver.packing.tree import Tree

GAIN_S = 1e-9


@leaf_kernel
def step_neighbours(tree: Tree, levels: Levels, tables: Tables, dials: Dials, limit: int, unsettled: Flags) -> None:
    """Try each relay's pickup, and then its curve, one step up and one down (the paper's Pseudocode 2)."""
    for v in range(len(tree.parent)):
        curves, pickups = grid_size(tree, v, limit)
        for move in range(4):
            gene = dials.genes[v]
            index = gene - tables.shape_from[v]
            if index >= curves * pickups:
                break
            slot, pickup = index // pickups, index % pickups
            unit = 1 - 2 * (move % 2)
            slot, pickup = (slot, pickup + unit) if move < 2 else (slot + unit, pickup)
            if 0 <= slot < curves and 0 <= pickup < pickups:
                if set_gene(tree, levels, tables, dials, v, tables.shape_from[v] + slot * pickups + pickup) < -GAIN_S:
                    unsettle_around(tree, v, unsettled)
                else:
                    set_gene(tree, levels, tables, dials, v, gene)


@leaf_kernel
def unsettle_around(tree: Tree, v: int, unsettled: Flags) -> None:
    """Mark the relays whose best shape may have changed because that of `v` did."""
    up = tree.parent[v]
    for centre in (v, up):
        if centre >= 0:
            for index in range(tree.child_from[centre], tree.child_from[centre + 1]):
                unsettled[tree.children[index]] = True
    while up >= 0:
        unsettled[up] = True
        up = tree.parent[up]


@leaf_kernel
def descend(
    tree: Tree,
    levels: Levels,
    tables: Tables,
    dials: Dials,
    unsettled: Flags,
    work: Floats,
    deadline: tuple[float, Floats],
) -> None:
    """Give each unsettled relay its best shape, from the leaves up, until none is left."""
    again = True
    while again:
        again = False
        for v in range(len(tree.parent) - 1, -1, -1):
            if unsettled[v]:
                if expired(deadline):
                    return
                gene = dials.genes[v]
                if take_best_shape(tree, levels, tables, dials, v, tables.shape_from[v], len(work), work) != gene:
                    unsettle_around(tree, v, unsettled)
                    again = True
                unsettled[v] = False


@leaf_kernel
def take_best_shape(
    tree: Tree, levels: Levels, tables: Tables, dials: Dials, v: int, first: int, count: int, work: Floats
) -> int:
    """Move `v` to the best of `count` genes from `first`, if that beats its present one, and return its gene."""
    needed = work[: needed_dials(tree, levels, tables, dials, v, work)]
    best = dials.genes[v]
    own_s = dials.cost_s[v] + PENALTY_S * dials.unfitness[v]
    # However fast `v` becomes, its backups can save no more than this.
    bar_s = own_s + _most_saved_above_s(tree, levels, tables, dials, v) - GAIN_S
    total_s = best_total_s = 0.0
    best_dial = dials.dial[v]
    for gene in range(first, min(first + count, tables.shape_to[v])):
        dial, cost_s, unfitness = judge(tree, tables, v, gene, needed[gene - tables.shape_from[v]])
        cost_s += PENALTY_S * unfitness
        if cost_s >= bar_s + best_total_s:
            continue
        promising = cost_s < own_s - GAIN_S or tree.relays[v, t.GROUP_COUNT] > 0  # A group may gain by its stage.
        if tree.relays[v, t.GRADING]:
            promising |= tables.shapes[PICKUP, gene] < tables.shapes[PICKUP, best]
        for level in range(levels.used[v]):
            promising |= dial * tables.own_k[level, gene] < best_dial * tables.own_k[level, best]
        if promising:
            total_s += set_gene(tree, levels, tables, dials, v, gene)
            if total_s < best_total_s - GAIN_S:
                best, best_total_s, best_dial, own_s = gene, total_s, dial, cost_s
    set_gene(tree, levels, tables, dials, v, best)
    return int(best)


@leaf_kernel
def _most_saved_above_s(tree: Tree, levels: Levels, tables: Tables, dials: Dials, v: int) -> float:
    """Return what the backups of `v` would save if it were as fast as can be. The caller has to settle `v` again."""
    up = tree.parent[v]
    if up < 0:
        return 0.0
    for level in range(levels.used[v]):
        dials.needs_s[v, level] = backup_needs_s(tree, levels, v, level, tables.shapes[GROUP, dials.genes[v]], 0.0)
    dials.needs_a[v] = 0.0
    return -set_gene(tree, levels, tables, dials, up, dials.genes[up])


@leaf_kernel
def build_greedily(tree: Tree, levels: Levels, tables: Tables, dials: Dials, work: Floats) -> None:
    """From the leaves up, give each relay the shape that is cheapest for itself."""
    for v in range(len(tree.parent) - 1, -1, -1):
        needed, least_s = work[: needed_dials(tree, levels, tables, dials, v, work)], math.inf
        for s in range(len(needed)):
            _, cost_s, unfitness = judge(tree, tables, v, tables.shape_from[v] + s, needed[s])
            if cost_s + PENALTY_S * unfitness < least_s:
                least_s, dials.genes[v] = cost_s + PENALTY_S * unfitness, tables.shape_from[v] + s
        settle(tree, levels, tables, dials, v)
