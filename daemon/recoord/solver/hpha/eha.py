"""The efficient heuristic algorithm, or EHA, finds the best dials for given curves and pickups (the paper's 5.5).

A gene is the curve and the pickup of one relay, given as a column of `Tables.shapes`, and a chromosome has a gene for
each relay. Its fitness is its cost, and its unfitness says how far its dials are beyond their ranges.
"""

import math
from typing import NamedTuple

import numpy as np

from recoord.protection.jit import Flags, Floats, Ints, inline_kernel, inner_kernel, kernel, leaf_kernel
from recoord.solver.deadline import expired
from recoord.solver.packing import shapes as sh
from recoord.solver.packing import tree as t
from recoord.solver.packing.levels import Levels, backup_needs_s
from recoord.solver.packing.shapes import fill_shapes, k_at, own_cost_s, own_k, snap_dial
from recoord.solver.packing.tree import Tree

PENALTY_S = 1000.0
"""The weight of unfitness against cost, where the local search needs one number (the paper's section 5.3)."""

_UNUSABLE_K = 1e6


class Tables(NamedTuple):
    """Lists every shape of every relay, with its curve's factor at each level, so that the search only multiplies."""

    shapes: Floats
    shape_from: Ints
    shape_to: Ints
    own_k: Floats
    """Entry [level, gene] is the relay's factor at that level of its own pair."""
    backup_from: Ints
    backup_inverse_k: Floats
    """Entry [level, backup_from[v] + the backup's gene] is one over the backup's factor at that level of `v`."""


class Dials(NamedTuple):
    """Keeps one chromosome, with the dial, the cost and the unfitness that the EHA has found for each relay."""

    genes: Ints
    dial: Floats
    needs_s: Floats
    """Entry [relay, level] says how slow the relay's backup must be."""
    needs_a: Floats
    """The least pickup that each relay's backup may have."""
    cost_s: Floats
    unfitness: Floats


@kernel
def fill_tables(
    tree: Tree, levels: Levels, tables: Tables, limit: int, changed: Flags, deadline: tuple[float, Floats]
) -> bool:
    """Fill the tables of the relays that have changed and of their pairs. Return whether that was done in time."""
    for v in range(len(tree.parent)):
        if changed[v] or (tree.parent[v] >= 0 and changed[tree.parent[v]]):
            if expired(deadline):
                return False
            if changed[v]:
                fill_shapes(tree, v, limit, tables.shapes, tables.shape_from[v])
            for level in range(levels.used[v]):
                fill_level(tree, levels, tables, v, level)
    return True


@leaf_kernel
def fill_level(tree: Tree, levels: Levels, tables: Tables, v: int, level: int) -> None:
    """Fill in the factors of every shape of `v`, and of its backup, at one level of their pair."""
    shapes, up = tables.shapes, tree.parent[v]
    own_a, backup_a = levels.currents_a[v, level, 0], levels.currents_a[v, level, 1]
    for s in range(tables.shape_from[v], tables.shape_to[v]):
        tables.own_k[level, s] = min(_UNUSABLE_K, own_k(tree, v, shapes, s, own_a))
    for s in range(tables.shape_from[up], tables.shape_to[up]):
        k = k_at(tree, up, shapes[sh.CURVE, s], shapes[sh.PICKUP, s], backup_a, True)
        tables.backup_inverse_k[level, tables.backup_from[v] + s] = 1.0 / k


@inner_kernel
def new_dials(levels: Levels) -> Dials:
    count, room = levels.currents_a.shape[0], levels.currents_a.shape[1]
    genes, needs_s = np.zeros(count, np.int64), np.zeros((count, room))
    return Dials(genes, np.zeros(count), needs_s, np.zeros(count), np.zeros(count), np.zeros(count))


@inline_kernel
def _dial_for_grading(tables: Tables, gene: int, needs_a: float) -> float:
    """Return the dial that a gene needs for the sake of its pickup, which is 0 if the pickup is high enough.

    No dial makes up for too low a pickup. It then gets one beyond its range by the share that is missing, which makes
    the gene unfit.
    """
    pickup_a = tables.shapes[sh.PICKUP, gene]
    return 0.0 if needs_a <= pickup_a else float((abs(tables.shapes[sh.DIAL_HIGH, gene]) + 0.01) * needs_a / pickup_a)


@inline_kernel
def judge(tree: Tree, tables: Tables, v: int, gene: int, needed: float) -> tuple[float, float, float]:
    """Return the dial, the cost and the unfitness of a gene that needs at least this dial."""
    shapes = tables.shapes
    dial = snap_dial(shapes[sh.DIAL_LOW, gene], shapes[sh.DIAL_STEP, gene], needed)
    high = shapes[sh.DIAL_HIGH, gene]
    cost_s = min(_UNUSABLE_K, own_cost_s(tree, v, shapes, gene, dial))
    return dial, cost_s, (1.01 - high / dial if dial > high else 0.0)


@inline_kernel
def settle(tree: Tree, levels: Levels, tables: Tables, dials: Dials, v: int) -> float:
    """Give `v` the least dial that covers its primaries, and return the change in its cost with the penalty.

    These are steps 5 to 15 of the paper's Pseudocode 3, seen from the backup.
    """
    gene, needed = dials.genes[v], 0.0
    for index in range(tree.child_from[v], tree.child_from[v + 1]):
        child = tree.children[index]
        column = tables.backup_from[child] + gene
        needed = max(needed, _dial_for_grading(tables, gene, dials.needs_a[child]))
        for level in range(levels.used[child]):
            needed = max(needed, dials.needs_s[child, level] * tables.backup_inverse_k[level, column])
    dial, cost_s, unfitness = judge(tree, tables, v, gene, needed)
    change_s = cost_s - dials.cost_s[v] + PENALTY_S * (unfitness - dials.unfitness[v])
    dials.dial[v], dials.cost_s[v], dials.unfitness[v] = dial, cost_s, unfitness
    group = tables.shapes[sh.GROUP, gene]
    for level in range(levels.used[v]):
        dials.needs_s[v, level] = backup_needs_s(tree, levels, v, level, group, dial * tables.own_k[level, gene])
    dials.needs_a[v] = tables.shapes[sh.PICKUP, gene] * tree.relays[v, t.GRADING]
    return float(change_s)


@leaf_kernel
def evaluate(tree: Tree, levels: Levels, tables: Tables, dials: Dials) -> tuple[float, float]:
    """Run the whole EHA, from the last layer to the first, and return the fitness and the unfitness."""
    fitness_s = unfitness = 0.0
    for v in range(len(tree.parent) - 1, -1, -1):
        settle(tree, levels, tables, dials, v)
        fitness_s += dials.cost_s[v]
        unfitness += dials.unfitness[v]
    return fitness_s, unfitness


@leaf_kernel
def set_gene(tree: Tree, levels: Levels, tables: Tables, dials: Dials, v: int, gene: int) -> float:
    """Change one gene, settle the relays toward the head as far as dials change, and return the change in cost."""
    dials.genes[v] = gene
    change_s, first = 0.0, v
    while v >= 0:
        before = dials.dial[v]
        change_s += settle(tree, levels, tables, dials, v)
        if v != first and dials.dial[v] == before:
            break
        v = tree.parent[v]
    return change_s


@leaf_kernel
def needed_dials(tree: Tree, levels: Levels, tables: Tables, dials: Dials, v: int, out: Floats) -> int:
    """Write the dial that each shape of `v` would need over its primaries as they are, and return their number."""
    first, last = tables.shape_from[v], tables.shape_to[v]
    needed = out[: last - first]
    needs_s, needs_a = dials.needs_s, 0.0
    for index in range(tree.child_from[v], tree.child_from[v + 1]):
        needs_a = max(needs_a, dials.needs_a[tree.children[index]])
    for s in range(len(needed)):
        needed[s] = _dial_for_grading(tables, first + s, needs_a)
    for index in range(tree.child_from[v], tree.child_from[v + 1]):
        child = tree.children[index]
        column = tables.backup_from[child]
        for level in range(levels.used[child]):
            inverse_k, need_s = tables.backup_inverse_k[level, column + first : column + last], needs_s[child, level]
            for s in range(len(needed)):
                needed[s] = max(needed[s], need_s * inverse_k[s])
    return len(needed)


@kernel
def lower_bound_s(tree: Tree, levels: Levels, tables: Tables, limit: int) -> float:
    """Return a cost that no valid settings can beat.

    This runs the EHA on ideal relays. Each is as fast at every level, and as cheap, as the best of its shapes is there.
    """
    ideal, work = new_dials(levels), np.empty(limit + 1)
    needs_s, total_s = ideal.needs_s, 0.0
    for v in range(len(tree.parent) - 1, -1, -1):
        needed, least_s = work[: needed_dials(tree, levels, tables, ideal, v, work)], math.inf
        for level in range(levels.used[v]):
            needs_s[v, level] = math.inf
        for s in range(len(needed)):
            gene = tables.shape_from[v] + s
            dial, cost_s, unfitness = judge(tree, tables, v, gene, needed[s])
            if not unfitness:
                least_s, group = min(least_s, cost_s), tables.shapes[sh.GROUP, gene]
                for level in range(levels.used[v]):
                    need_s = backup_needs_s(tree, levels, v, level, group, dial * tables.own_k[level, gene])
                    needs_s[v, level] = min(needs_s[v, level], need_s)
        if least_s == math.inf:
            return math.inf
        total_s += least_s
    return total_s
