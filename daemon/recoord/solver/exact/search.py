"""Runs the exact search, and keeps its fronts so that a later solve builds only those that a change has spoiled."""

import math
from collections.abc import MutableMapping, Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from recoord.protection.jit import Floats
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.exact.fronts import POOL_COLUMNS, Fronts, search
from recoord.solver.packing.levels import base_levels
from recoord.solver.packing.tree import ANSWER_COLUMNS, Packed

MOST_SHAPES = 32_768
"""A relay with more curves x pickups than this is left to the HPHA."""

Outcome: TypeAlias = Literal["solved", "empty", "out_of_time", "too_large"]
_OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
"""These are in the order of the codes that the kernel in `fronts.py` returns."""

_QUICK_SHAPES = 1200
_SPARE_LEVELS = 24


class _Subtree(NamedTuple):
    """Keeps a node's front from an earlier search, with its levels and all else that it depends on."""

    key: tuple[object, ...]
    currents_a: Floats
    front: Floats


SubtreeCache: TypeAlias = MutableMapping[tuple[str, int], _Subtree]


class Cut(NamedTuple):
    """A cut is a further fault at which a node and its backup have to keep their CTI, from the start of a search."""

    node: int
    current_a: float
    backup_current_a: float


class Search(NamedTuple):
    """Says how a search ended, and at which member."""

    outcome: Outcome
    """It is `empty` if there are no valid settings, or none that cost less than the upper bound."""
    answer: Floats
    lower_bound_s: float
    ended_at: str
    fronts_built: int


def run_exact(
    packed: Packed,
    deadline: Deadline,
    *,
    upper_s: float = math.inf,
    cache: SubtreeCache | None = None,
    limit: int = MOST_SHAPES,
    cuts: Sequence[Cut] = (),
) -> Search:
    """Search for the best answer that costs less than `upper_s`. Fronts in `cache` that still hold are not built."""
    tree, nodes, count = packed.tree, packed.nodes, len(packed.nodes)
    levels = base_levels(tree, _SPARE_LEVELS * tree.whole_range + len(cuts))
    for v, *currents_a in cuts:
        levels.currents_a[v, levels.used[v]] = currents_a
        levels.used[v] += 1
    cache = None if cuts else cache
    fronts = Fronts(np.zeros(count, np.int64), np.zeros(count, np.int64), np.ones(count, np.bool_))
    kept, filled = [np.empty((0, POOL_COLUMNS))], 0
    keys = [] if cache is None else _keys(packed)
    names, spoiled, room = [node.key for node in nodes] if keys else [], {-1}, levels.currents_a.shape[1]
    for v in reversed(range(count if cache else 0)):
        old = cache.get(names[v]) if cache else None
        if v in spoiled or old is None or old.key != keys[v] or (used := len(old.currents_a)) > room:
            spoiled.add(nodes[v].parent)
            continue
        levels.used[v], levels.currents_a[v, :used] = used, old.currents_a
        fronts.first[v], fronts.size[v], fronts.stale[v] = filled, len(old.front), False
        kept.append(old.front)
        filled += len(old.front)
    answer = np.zeros((count, ANSWER_COLUMNS))
    code, last, lower_s, built, pool = search(
        tree, levels, fronts, np.concatenate(kept), limit, float(upper_s), deadline.packed, answer
    )
    if cache is not None:
        rows = zip(names, keys, *(column.tolist() for column in (*fronts, levels.used)), strict=True)
        for v, (name, key, first, size, stale, used) in enumerate(rows):
            if stale or nodes[v].grading is None:  # A head's front is cut off at the upper bound.
                cache.pop(name, None)
            else:
                cache[name] = _Subtree(key, levels.currents_a[v, :used], pool[first : first + size])
    return Search(_OUTCOMES[code], answer, lower_s, nodes[last].member.id, built)


def quick_settings(packed: Packed, deadline: Deadline) -> dict[str, Setting] | None:
    """Return the best settings on a grid that is thinned if it is fine. They are not yet checked."""
    found = run_exact(packed, deadline, limit=_QUICK_SHAPES)
    return packed.settings(found.answer) if found.outcome == "solved" else None


def _keys(packed: Packed) -> list[tuple[object, ...]]:
    """Return all that each front depends on, but for the fronts below it."""
    keys, tree = packed.keys(), packed.tree
    children, starts = [keys[v][0] for v in tree.children.tolist()], tree.child_from.tolist()
    return [(key, children[starts[v] : starts[v + 1]]) for v, key in enumerate(keys)]
