"""Tells which lines are in parallel: those that run between the same two busbars.

The graph of a network asks this of every coupler that could be closed, so as to cut such lines at their weakest points.
A trace asks it of the couplers that are closed in one state, so as not to take such lines for a loop.
"""

from collections.abc import Iterable
from typing import TypeVar

from recoord.protection.joining import Groups

_Line = TypeVar("_Line")


def in_parallel(busbars: Groups, lines: Iterable[tuple[_Line, int, int]]) -> dict[frozenset[int], list[_Line]]:
    """Return each set of two or more lines in parallel, in the given order, under the busbars at their ends.

    Each line is given with the nodes at its two ends. `busbars` tells which nodes count as one.
    """
    between: dict[frozenset[int], list[_Line]] = {}
    for line, start, end in lines:
        between.setdefault(frozenset((busbars.find(start), busbars.find(end))), []).append(line)
    return {ends: own for ends, own in between.items() if len(own) > 1}
