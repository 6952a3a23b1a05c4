"""Finds the spurs of a circuit, which are trees of lines that lead to nothing that could feed or measure a fault.

Only the fault's own current flows in a spur. So a fault on one is a fault at the spur's root, behind the impedance of
the lines between. Most of a large feeder is spurs, and its matrix then has to be solved for their few roots alone.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from recoord.network.faults.circuit import Complexes
from recoord.protection.jit import Ints


class Spurs:
    """Knows, for each point on a spur, the lines that lead from it to the spur's root."""

    def __init__(self, points: int, lines: Sequence[tuple[int, int]], occupied: Iterable[int]) -> None:
        """`lines` has the points at the ends of each line, and `occupied` those that have anything else on them."""
        lines_at: list[set[int]] = [set() for _ in range(points)]
        for number, ends in enumerate(lines):
            for point in ends:
                lines_at[point].add(number)
        kept = {*occupied, *(start for start, end in lines if start == end)}
        self._nearer = np.arange(points)
        """For each point of a spur, the next one toward its root. Any other point has itself."""
        self._line = np.full(points, -1)
        """For each point of a spur, this is the line that leads toward its root. Any other point has -1."""
        tips = [point for point, own in enumerate(lines_at) if len(own) == 1 and point not in kept]
        for tip in tips:
            (number,) = lines_at[tip]
            self._line[tip], self._nearer[tip] = number, (nearer := sum(lines[number]) - tip)
            lines_at[nearer].remove(number)
            if len(lines_at[nearer]) == 1 and nearer not in kept:
                tips.append(nearer)

    def to_roots(self, lines_pu: Complexes) -> tuple[Ints, Complexes]:
        """Return each point's root, and the matrix of the impedances up to there.

        A point that is on no spur is its own root.
        """
        between_pu = np.concatenate([lines_pu, np.zeros((1, 3, 3))])[self._line]
        roots = self._nearer
        while (roots != roots[roots]).any():  # Each round doubles the number of lines that have been summed.
            between_pu, roots = between_pu + between_pu[roots], roots[roots]
        return roots, between_pu
