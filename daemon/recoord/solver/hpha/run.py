"""Runs the HPHA, starting from the active settings and from the population of the last run."""

from collections.abc import MutableMapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from recoord.protection.curves import CURVE_INDEX
from recoord.protection.jit import Floats
from recoord.protection.parts import Member
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.hpha.eha import lower_bound_s
from recoord.solver.hpha.genetic import TRACE_ROWS, evolve
from recoord.solver.hpha.tables import Tabled
from recoord.solver.packing import tree as t
from recoord.solver.packing.outline import Node
from recoord.solver.packing.shapes import CURVE, GROUP, PICKUP
from recoord.solver.packing.tree import Packed

GenePool: TypeAlias = MutableMapping[str, Floats]
"""For each relay, its (curve, pickup, group) in each member of the last population, best first."""

_BOUNDING_S_PER_RELAY = 2e-5
_NO_GENES = np.empty((0, 3))


@dataclass(frozen=True)
class Effort:
    """Says how long a run goes on. The defaults of `population` and `stall` are the paper's k_ps and MaxIter."""

    population: int = 100
    stall: int = 1500
    """A run ends after this many generations without an improvement."""
    generations: int = 1 << 60
    shapes: int = 1200
    """A relay's pickups are thinned to at most so many curves x pickups."""


SLICE = Effort(population=2, generations=0, shapes=160)
"""The effort of the short run before an exact search. It is counted in work and not in time, so that results repeat."""


class Run(NamedTuple):
    """Reports what one run found. It has no answer if none of its chromosomes was valid."""

    answer: Floats | None
    lower_bound_s: float
    trace: Floats
    """A row of (generation, cost, clock) for each improvement."""


def run_hpha(packed: Packed, tabled: Tabled, genes: GenePool, effort: Effort, seed: int, deadline: Deadline) -> Run:
    """Start from `genes` and the active settings, and leave the last population in `genes`."""
    tree, tables, limit, trace = packed.tree, tabled.tables, tabled.limit, np.empty((TRACE_ROWS, 3))
    until = deadline if tabled.thinned else deadline.before(reserve_s=_BOUNDING_S_PER_RELAY * len(packed.nodes))
    members, _, traced = evolve(
        tree, tabled.levels, tables, limit, _remembered(packed, genes, effort.population), tabled.changed,
        effort.population, seed % (1 << 63), effort.stall, effort.generations, until.packed, tabled.answer, trace,
    )  # fmt: skip
    if len(members):
        shapes = np.stack([tables.shapes[row, members.T] for row in (CURVE, PICKUP, GROUP)], axis=2)
        genes.update(zip(packed.part.by_id, shapes, strict=True))
    bound_s = 0.0 if tabled.thinned else lower_bound_s(tree, tabled.base, tables, limit)
    return Run(tabled.answer if traced else None, bound_s, trace[:traced])


def remember_best(nodes: Sequence[Node], answer: Floats, genes: GenePool) -> None:
    """Put an answer that was found some other way at the head of the population."""
    for node, gene in zip(nodes, answer[:, np.newaxis, [t.CURVE, t.PICKUP, t.GROUP]], strict=True):
        if not node.copy:
            genes.setdefault(node.member.id, gene)[:1] = gene


def _remembered(packed: Packed, genes: GenePool, size: int) -> Floats:
    """Return the genes to start from, as [relay, member]: the active settings, and then the last population.

    They are kept by the relay's id, so the tree may have changed since.
    """
    part, active = packed.part, packed.active
    first = int(not active.keys().isdisjoint(part.by_id))  # The last population begins after the active settings.
    lasts = [genes.get(name, _NO_GENES) for name in part.by_id]
    members = max(first, min(size - 1, first + max(map(len, lasts))))
    memory, room = np.empty((len(lasts), members, 3)), members - first
    for v, last in enumerate(lasts if room else ()):
        if len(last) < room:
            memory[v, first + len(last) :] = t.NO_CURVE
        memory[v, first : first + len(last)] = last[:room]
    if first:
        memory[:, 0].T[:] = list(zip(*(_gene_of(x, active.get(x.id)) for x in part.members), strict=True))
    return memory


def _gene_of(member: Member, setting: Setting | None) -> tuple[float, float, float]:
    if setting is None or setting.curve not in CURVE_INDEX:
        return t.NO_CURVE, 0.0, 0.0
    groups = member.element.capability.group_parts
    return CURVE_INDEX[setting.curve], setting.pickup_a, groups.index(setting) + 1 if setting in groups else 0
