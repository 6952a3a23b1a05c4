"""The exact search, with the memory that makes re-solving incremental."""

import math
from collections.abc import MutableMapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from recoord.protection.jit import Floats
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.exact.fronts import EMPTY, OUT_OF_TIME, POOL_COLUMNS, SOLVED, Fronts, search
from recoord.solver.packing.levels import base_levels
from recoord.solver.packing.shapes import is_thinned
from recoord.solver.packing.tree import ANSWER_COLUMNS, Packed, is_discrete

MOST_SHAPES = 32_768
"""A relay with more curves x pickups than this is left to the HPHA."""

_QUICK_SHAPES = 1200
_SPARE_LEVELS = 24


class _Subtree(NamedTuple):
    """A node's front from an earlier search, with the levels that it was built on and all else that it depends on."""

    key: tuple[object, ...]
    currents_a: Floats
    front: Floats


SubtreeCache: TypeAlias = MutableMapping[tuple[str, int], _Subtree]


class Cut(NamedTuple):
    """A fault at which a relay and its backup are to be held to their CTI from the start."""

    relay: int
    current_a: float
    backup_current_a: float


class Search(NamedTuple):
    """How a search ended, and the member at which it did."""

    outcome: Literal["solved", "empty", "out_of_time", "too_large"]
    """`empty`: nothing exists, or nothing below the upper bound."""
    answer: Floats
    lower_bound_s: float
    ended_at: str
    fronts_built: int


def can_prove(packed: Packed) -> bool:
    return is_discrete(packed.part) and not is_thinned(packed.tree, MOST_SHAPES)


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
    spoiled = {-1}
    for v, up in reversed(list(enumerate(tree.parent.tolist())) if cache else []):
        old = cache.get(nodes[v].key) if cache else None
        if v in spoiled or old is None or old.key != keys[v] or len(old.currents_a) > levels.currents_a.shape[1]:
            spoiled.add(up)
            continue
        levels.used[v] = len(old.currents_a)
        levels.currents_a[v, : len(old.currents_a)] = old.currents_a
        fronts.first[v], fronts.size[v], fronts.stale[v] = filled, len(old.front), False
        kept.append(old.front)
        filled += len(old.front)
    answer = np.zeros((count, ANSWER_COLUMNS))
    code, last, lower_s, built, pool = search(
        tree, levels, fronts, np.concatenate(kept), limit, float(upper_s), deadline.packed, answer
    )
    if cache is not None:
        rows = zip(nodes, keys, fronts.first.tolist(), fronts.size.tolist(), levels.used.tolist(), strict=True)
        for v, (node, key, first, size, used) in enumerate(rows):
            if fronts.stale[v] or node.grading is None:  # A head's front is cut off at the upper bound.
                cache.pop(node.key, None)
            else:
                cache[node.key] = _Subtree(key, levels.currents_a[v, :used], pool[first : first + size])
    ended = (answer, lower_s, nodes[last].member.id, built)
    if code in (SOLVED, EMPTY):
        return Search("solved" if code == SOLVED else "empty", *ended)
    return Search("out_of_time" if code == OUT_OF_TIME else "too_large", *ended)


def quick_settings(packed: Packed, deadline: Deadline) -> dict[str, Setting] | None:
    """Return the best settings on a grid that is thinned if it is fine. They are not yet checked."""
    found = run_exact(packed, deadline, limit=_QUICK_SHAPES)
    return packed.settings(found.answer) if found.outcome == "solved" else None


def _keys(packed: Packed) -> list[tuple[object, ...]]:
    """Return all that each front depends on, but for the fronts below it."""
    keys, tree = packed.keys(), packed.tree
    children, starts = [keys[v][0] for v in tree.children.tolist()], tree.child_from.tolist()
    return [(key, children[starts[v] : starts[v + 1]]) for v, key in enumerate(keys)]
