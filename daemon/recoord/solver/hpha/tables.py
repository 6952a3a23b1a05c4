"""Keeps the HPHA's tables from one solve to the next, so that only those around a change are filled again."""

import threading
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from recoord.protection.jit import Flags, Floats, Ints
from recoord.solver.deadline import Deadline
from recoord.solver.hpha.eha import Tables, fill_tables
from recoord.solver.packing.levels import Levels, base_levels
from recoord.solver.packing.shapes import SHAPE_ROWS, count_shapes
from recoord.solver.packing.tree import ANSWER_COLUMNS, NodeKey, Tree

_SPARE_LEVELS = 8
_SPARE_ROOM = 1.125
"""Tables are made larger by this factor, to leave room for further relays and further pickups."""
_MOST_TABLE_CELLS = 24_000_000
_MOST_KEPT_BYTES = 32 * 2**20


class Tabled(NamedTuple):
    """Keeps one part's tables. Each relay has a slot of `width` columns, and keeps it wherever the tree puts it."""

    keys: Sequence[NodeKey]
    limit: int
    width: int
    levels: Levels
    """The levels, with the cuts that the HPHA has added. `base` has them without those."""
    tables: Tables
    answer: Floats
    """The HPHA's last answer, with zeros for each relay that has changed since."""
    changed: Flags
    base: Levels
    thinned: bool

    @property
    def size_bytes(self) -> int:
        return sum(table.nbytes for table in self.tables)


class Shelf:
    """Keeps the tables that were used last, up to a size. Taking one removes it, so that only one thread has it."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Tabled] = {}
        self._bytes, self._lock = 0, threading.Lock()

    def take(self, name: Hashable) -> Tabled | None:
        with self._lock:
            return self._remove(name)

    def put(self, name: Hashable, tabled: Tabled) -> None:
        with self._lock:
            self._remove(name)
            self._kept[name] = tabled
            self._bytes += tabled.size_bytes
            while self._bytes > _MOST_KEPT_BYTES and len(self._kept) > 1:
                self._remove(next(iter(self._kept)))

    def _remove(self, name: Hashable) -> Tabled | None:
        if (tabled := self._kept.pop(name, None)) is not None:
            self._bytes -= tabled.size_bytes
        return tabled


def tabulate(
    tree: Tree, keys: Sequence[NodeKey], most_shapes: int, old: Tabled | None, deadline: Deadline
) -> Tabled | None:
    """Return the tables for a tree, or None if time ran out or some relay has no legal pickup.

    The arrays of `old` are written over, so it cannot be used again.
    """
    count, parent = len(tree.parent), tree.parent
    base = base_levels(tree, _SPARE_LEVELS * tree.whole_range)
    room, sizes = base.currents_a.shape[1], np.empty(count, np.int64)
    limit = max(32, min(most_shapes, _MOST_TABLE_CELLS // (count * (2 * room + SHAPE_ROWS))))
    thinned = count_shapes(tree, limit, sizes)
    if not sizes.all():
        return None
    levels, answer = Levels(base.currents_a.copy(), base.used.copy()), np.zeros((count, ANSWER_COLUMNS))
    if old is None or not _fits(old, limit, room, count, int(sizes.max())):
        width, changed = int(_SPARE_ROOM * sizes.max()), np.ones(count, np.bool_)
        shape_from, columns = np.arange(count) * width, int(_SPARE_ROOM * count + 1) * width
        shapes, own_k, inverse_k = (np.empty((rows, columns)) for rows in (SHAPE_ROWS, room, room))
    else:
        width, (shapes, old_from, _, own_k, _, inverse_k) = old.width, old.tables
        was = _places_in(old.keys, keys)
        changed, shape_from = was < 0, old_from[was]
        free = np.ones(shapes.shape[1] // width, np.bool_)
        free[shape_from[~changed] // width] = False
        shape_from[changed] = np.flatnonzero(free)[: changed.sum()] * width
        same_pair = ~changed & ~changed[parent]
        levels.currents_a[same_pair], levels.used[same_pair] = (own[was[same_pair]] for own in old.levels)
        answer[~changed] = old.answer[was[~changed]]
    tables = Tables(shapes, shape_from, shape_from + sizes, own_k, shape_from - shape_from[parent], inverse_k)
    if not fill_tables(tree, levels, tables, limit, changed, deadline.packed):
        return None
    return Tabled(keys, limit, width, levels, tables, answer, changed, base, thinned)


def _fits(old: Tabled, limit: int, room: int, count: int, widest: int) -> bool:
    """Whether the old arrays have the right layout, and enough room, for the new tables."""
    old_room, columns = old.tables.own_k.shape
    return (limit, room) == (old.limit, old_room) and widest <= old.width and count * old.width <= columns


def _places_in(old: Sequence[NodeKey], keys: Sequence[NodeKey]) -> Ints:
    """Return the place that each node had among the old keys, or -1 if it is new or has changed."""
    place_of = {key[0]: place for place, key in enumerate(old)}
    return np.array([place if old[place := place_of.get(key[0], -1)] == key else -1 for key in keys])
