"""This is the HPHA's genetic algorithm, which follows Chu and Beasley.

Parents are chosen by tournaments, each generation has one offspring, and an offspring that is a duplicate is dropped. A
"member" in this file is a chromosome of the population, and not a member of a part.
"""

import math
from typing import NamedTuple

import numpy as np

from recoord.protection.jit import Flags, Floats, Ints, kernel, leaf_kernel
from recoord.solver.deadline import expired, monotonic_s
from recoord.solver.hpha.eha import Dials, Tables, evaluate, fill_level, new_dials, set_gene
from recoord.solver.hpha.local_search import (
    GAIN_S,
    build_greedily,
    descend,
    step_neighbours,
    take_best_shape,
    unsettle_around,
)
from recoord.solver.packing import tree as t
from recoord.solver.packing.levels import Levels, base_count, find_cut
from recoord.solver.packing.shapes import CURVE, GROUP, PICKUP, grid_size
from recoord.solver.packing.tree import Tree

TRACE_ROWS = 1024
_CUT_ROUNDS = 12


class Population(NamedTuple):
    """Keeps the chromosomes, with a row of genes for each, and how good each one is."""

    genes: Ints
    fitness_s: Floats
    unfitness: Floats
    settled: Flags
    """Whether the local search has been over all of a member's genes."""


@kernel
def evolve(
    tree: Tree,
    levels: Levels,
    tables: Tables,
    limit: int,
    memory: Floats,
    changed: Flags,
    size: int,
    seed: int,
    stall: int,
    most_generations: int,
    deadline: tuple[float, Floats],
    answer: Floats,
    trace: Floats,
) -> tuple[Ints, int, int]:
    """Run the algorithm of the paper's Fig. 2.

    `memory[relay, member]` is a (curve, pickup, group) to start from, unless it has NO_CURVE. The first member's local
    search begins at the relays that have `changed`.

    If the rows of a relay and its backup in `answer` are not zero, the two are known to keep their margin between the
    levels. The best answer is left there, and each improvement is left in `trace` as (generation, cost, clock).

    Return the population from best to worst, the number of generations, and the number of rows of `trace` in use.
    """
    count = len(tree.parent)
    random = np.full(1, seed, np.int64)
    dials, work, unsettled = new_dials(levels), np.empty(limit + 1), np.zeros(count, np.bool_)
    members = Population(np.zeros((size, count), np.int64), np.zeros(size), np.zeros(size), np.zeros(size, np.bool_))
    trial = np.zeros((count, t.ANSWER_COLUMNS))
    best_s, traced, born, improved = math.inf, 0, 0, size
    while born < size + most_generations and born - improved < stall and not expired(deadline):
        if born < size:
            settled = _found(tree, levels, tables, limit, memory, born, random, dials, work)
            if not born and memory.shape[1]:
                settled = _unsettle_changes(tree, changed, unsettled)
            else:
                for v in range(count):
                    unsettled[v] = settled
        else:
            settled = True
            _cross(tree, members, random, dials, unsettled)
        fitness_s, unfitness = evaluate(tree, levels, tables, dials)
        if born >= size:
            _mutate(tree, levels, tables, limit, random, dials, unsettled, work)
            step_neighbours(tree, levels, tables, dials, limit, unsettled)
        for _ in range(_CUT_ROUNDS):
            descend(tree, levels, tables, dials, unsettled, work, deadline)
            fitness_s, unfitness = evaluate(tree, levels, tables, dials)
            if unfitness or fitness_s >= best_s - GAIN_S:
                break
            if not _cut(tree, levels, tables, dials, trial, answer, random, unsettled):
                best_s, improved = fitness_s, max(size, born)
                traced = min(traced + 1, len(trace))
                trace[traced - 1, 0], trace[traced - 1, 1] = max(0, born - size + 1), best_s
                trace[traced - 1, 2] = monotonic_s()
                break
            _reevaluate(tree, levels, tables, members, min(born, size), dials)
            fitness_s, unfitness = evaluate(tree, levels, tables, dials)
        slot = born if born < size else _replaceable(members, dials.genes, fitness_s, unfitness)
        if slot >= 0:
            for v in range(count):
                members.genes[slot, v] = dials.genes[v]
            members.fitness_s[slot], members.unfitness[slot], members.settled[slot] = fitness_s, unfitness, settled
        born += 1
    ranked = np.empty((min(born, size), count), np.int64)
    for member in range(len(ranked)):
        rank = 0
        for other in range(len(ranked)):
            ahead = _is_better(members, other, member) or (other < member and not _is_better(members, member, other))
            rank += ahead
        for v in range(count):
            ranked[rank, v] = members.genes[member, v]
    return ranked, max(0, born - size), traced


@leaf_kernel
def _unsettle_changes(tree: Tree, changed: Flags, unsettled: Flags) -> bool:
    """Mark the relays at and around each change for the local search, and return whether all have changed."""
    every = True
    for v in range(len(changed)):
        if changed[v]:
            unsettle_around(tree, v, unsettled)
            unsettled[v] = True
        every &= changed[v]
    return every


@leaf_kernel
def _draw(random: Ints, below: int) -> int:
    """Draw a random whole number from 0 up to, but not including, `below`.

    This is a 64-bit linear congruential generator with Knuth's constants, of which only the high bits are used.
    """
    random[0] = random[0] * 6364136223846793005 + 1442695040888963407
    return int((random[0] >> 33) & 0x7FFFFFFF) % below


@leaf_kernel
def _found(
    tree: Tree,
    levels: Levels,
    tables: Tables,
    limit: int,
    memory: Floats,
    member: int,
    random: Ints,
    dials: Dials,
    work: Floats,
) -> bool:
    """Make a member of the first population, and return whether it is one of the few to get a local search at once.

    Remembered members come first, then a greedy one. The rest follow HCA-PI (Pseudocode 1): the tables have only
    pickups between the load and the lowest fault, so a random gene is a legal one.
    """
    greedy = min(2, memory.shape[1])
    remembered = member if member < greedy else member - 1
    if member == greedy:
        build_greedily(tree, levels, tables, dials, work)
        return True
    for v in range(len(tree.parent)):
        first, last = tables.shape_from[v], tables.shape_to[v]
        dials.genes[v] = first + _draw(random, last - first)
        if remembered < memory.shape[1] and memory[v, remembered, 0] >= 0:
            dials.genes[v] = _nearest(tree, tables, limit, v, memory[v, remembered], dials.genes[v])
    return member < greedy


@leaf_kernel
def _nearest(tree: Tree, tables: Tables, limit: int, v: int, shape: Floats, otherwise: int) -> int:
    """Return the gene that is nearest to a remembered shape: the same curve, at the nearest legal pickup."""
    curves, pickups = grid_size(tree, v, limit)
    if tree.relays[v, t.KEEP_CURVE] == shape[0] and tree.relays[v, t.KEEP_PICKUP] == shape[1]:
        return int(tables.shape_to[v] - 1)
    for gene in range(tables.shape_from[v], tables.shape_from[v] + int(tree.relays[v, t.GROUP_COUNT])):
        if tables.shapes[GROUP, gene] == shape[2]:
            return gene
    for slot in range(curves if pickups else 0):
        first = tables.shape_from[v] + slot * pickups
        if tables.shapes[CURVE, first] == shape[0]:
            low_a, high_a = tables.shapes[PICKUP, first], tables.shapes[PICKUP, first + pickups - 1]
            share = (min(max(shape[1], low_a), high_a) - low_a) / max(high_a - low_a, 1e-9)
            return int(first) + int(share * (pickups - 1) + 0.5)
    return otherwise


@leaf_kernel
def _is_better(members: Population, one: int, other: int) -> bool:
    if members.unfitness[one] != members.unfitness[other]:
        return bool(members.unfitness[one] < members.unfitness[other])
    return bool(members.fitness_s[one] < members.fitness_s[other])


@leaf_kernel
def _tournament(members: Population, random: Ints) -> int:
    one, other = _draw(random, len(members.genes)), _draw(random, len(members.genes))
    return one if _is_better(members, one, other) else other


@leaf_kernel
def _cross(tree: Tree, members: Population, random: Ints, dials: Dials, unsettled: Flags) -> None:
    """Make an offspring by one-point crossover. The subtree below the point comes from the second parent."""
    mother, father = _tournament(members, random), _tournament(members, random)
    count = len(tree.parent)
    point = _draw_backup(tree, random)
    for v in range(count):
        unsettled[v] = v == point or (tree.parent[v] >= 0 and unsettled[tree.parent[v]])
    for v in range(count):
        parent = father if unsettled[v] else mother
        dials.genes[v], unsettled[v] = members.genes[parent, v], not members.settled[parent]
    unsettle_around(tree, point, unsettled)


@leaf_kernel
def _draw_backup(tree: Tree, random: Ints) -> int:
    """Draw a relay, mostly one that has primaries. A leaf has one best shape, which the local search finds anyway."""
    v = _draw(random, len(tree.parent))
    return int(tree.parent[v]) if tree.parent[v] >= 0 and _draw(random, 4) else v


@leaf_kernel
def _mutate(
    tree: Tree, levels: Levels, tables: Tables, limit: int, random: Ints, dials: Dials, unsettled: Flags, work: Floats
) -> None:
    """Give a relay a random gene, and let its neighbours adapt before the local search may undo it."""
    v = _draw_backup(tree, random)
    curves, pickups = grid_size(tree, v, limit)
    first = tables.shape_from[v]
    gene = first + _draw(random, tables.shape_to[v] - first)
    set_gene(tree, levels, tables, dials, v, gene)
    if gene < first + curves * pickups and _draw(random, 2):
        take_best_shape(tree, levels, tables, dials, v, gene - (gene - first) % pickups, pickups, work)
    for index in range(tree.child_from[v], tree.child_from[v + 1] + 1):
        other = tree.children[index] if index < tree.child_from[v + 1] else tree.parent[v]
        if other >= 0:
            take_best_shape(tree, levels, tables, dials, other, tables.shape_from[other], len(work), work)
    unsettle_around(tree, v, unsettled)
    unsettled[v] = True


@leaf_kernel
def _replaceable(members: Population, genes: Ints, fitness_s: float, unfitness: float) -> int:
    """Return the member that an offspring replaces, which is the most unfit, or else the one that costs the most.

    Return -1 if the offspring is no better than that one, or is a copy of a member.
    """
    worst = 0
    for member in range(len(members.genes)):
        if _is_better(members, worst, member):
            worst = member
        if members.fitness_s[member] == fitness_s:
            differences = 0
            for v in range(len(genes)):
                differences += members.genes[member, v] != genes[v]
            if not differences:
                return -1
    if unfitness != members.unfitness[worst]:
        return worst if unfitness < members.unfitness[worst] else -1
    return worst if fitness_s < members.fitness_s[worst] else -1


@leaf_kernel
def _cut(
    tree: Tree, levels: Levels, tables: Tables, dials: Dials, trial: Floats, answer: Floats, random: Ints, marks: Flags
) -> bool:
    """Add a level wherever the chromosome fails between levels, and return whether there was any such place.

    If it fails nowhere, it becomes the answer.
    """
    count, room, any_cut = len(tree.parent), levels.currents_a.shape[1], False
    for v in range(count):
        gene = dials.genes[v]
        trial[v, t.CURVE], trial[v, t.PICKUP] = tables.shapes[CURVE, gene], tables.shapes[PICKUP, gene]
        trial[v, t.DIAL], trial[v, t.GROUP] = dials.dial[v], tables.shapes[GROUP, gene]
    for v in range(count if tree.whole_range else 0):
        up, changed = tree.parent[v], False
        for column in range(t.ANSWER_COLUMNS if up >= 0 else 0):
            changed |= trial[v, column] != answer[v, column] or trial[up, column] != answer[up, column]
        own_a, backup_a = find_cut(tree, v, trial) if changed else (0.0, 0.0)
        if own_a:
            base = base_count(tree, v)
            level = levels.used[v] if levels.used[v] < room else base + _draw(random, room - base)
            levels.currents_a[v, level, 0], levels.currents_a[v, level, 1] = own_a, backup_a
            levels.used[v] = max(levels.used[v], level + 1)
            fill_level(tree, levels, tables, v, level)
            unsettle_around(tree, v, marks)
            any_cut = True
    for v in range(0 if any_cut else count):
        for column in range(t.ANSWER_COLUMNS):
            answer[v, column] = trial[v, column]
    return any_cut


@leaf_kernel
def _reevaluate(tree: Tree, levels: Levels, tables: Tables, members: Population, size: int, dials: Dials) -> None:
    """Evaluate the members again, as new levels change their fitness.

    `dials` is used as room to work in. It keeps its genes, but has to be evaluated again afterwards.
    """
    for member in range(size):
        own = Dials(members.genes[member], dials.dial, dials.needs_s, dials.needs_a, dials.cost_s, dials.unfitness)
        members.fitness_s[member], members.unfitness[member] = evaluate(tree, levels, tables, own)
