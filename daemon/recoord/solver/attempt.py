"""Lets the engines take turns at one part of a feeder, and keeps the best answer that the checker has passed."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from recoord.protection.checker import check_part, required_margin_s
from recoord.protection.jit import Floats
from recoord.protection.parts import Part
from recoord.protection.settings import Setting
from recoord.protection.timing import lowest_margin
from recoord.solver.deadline import Deadline
from recoord.solver.decompose.parallel import cover_others, cover_parallel_backups, of_first_copies, turns
from recoord.solver.exact.search import MOST_SHAPES, Cut, Search, SubtreeCache, run_exact
from recoord.solver.explain import Explanation, explain, pickup_conflicts
from recoord.solver.hpha.run import Effort, GenePool, remember_best, run_hpha
from recoord.solver.hpha.tables import Shelf, tabulate
from recoord.solver.packing.outline import has_parallel_backups, under_every_backup
from recoord.solver.packing.shapes import is_thinned
from recoord.solver.packing.tree import Changes, Packed, Rows, is_discrete, pack
from recoord.solver.result import PartResult, Result

_TIE_S = 1e-7
_RETRIES = 4


@dataclass(frozen=True, eq=False)
class Memory:
    """Keeps what earlier solves have left behind, for one measured current and one family of curves."""

    genes: GenePool = field(default_factory=dict)
    subtrees: SubtreeCache | None = field(default_factory=dict)
    rows: Rows | None = field(default_factory=dict)
    proven: dict[str, tuple[object, PartResult]] = field(default_factory=dict)
    """By the id of a part, its last proven result, with the changes and the part that it was proven for."""


class Attempt:
    """Keeps the best checked answer for one part, while the engines take their turns at it."""

    def __init__(self, part: Part, memory: Memory, changes: Changes, started_s: float) -> None:
        """`changes` may have the whole settings of any devices. Only what bears on this part is kept."""
        self.part, self.size, self.memory = part, len(part.members), memory
        whole, active = changes.active, {}
        for member in part.members if whole else ():
            if member.settable and member.id in whole and (own := whole[member.id].part(part.measures)) is not None:
                active[member.id] = own
        self.changes = Changes(active, changes.cost_s)
        self.result = Result(part, "unknown")
        self.finished = False
        """Whether no engine could do better."""
        self.beyond_proof = False
        """Whether the grids are continuous, or too fine for the exact search."""
        self.failed_at: str | None = None
        """The member at the top of a subtree that has been shown to have no valid settings."""
        self._started_s, self._has_parallel_backups = started_s, has_parallel_backups(part)

    @cached_property
    def _packed(self) -> Packed:
        return pack(self.part, None, self.changes, self.memory.rows)

    @cached_property
    def _is_discrete(self) -> bool:
        return is_discrete(self.part)

    def _can_prove(self, packed: Packed) -> bool:
        """Whether a search covers every setting that the members offer, so that its answer is a proof."""
        return self._is_discrete and not is_thinned(packed.tree, MOST_SHAPES)

    def recall(self) -> bool:
        """Take the proven result of an earlier solve of the very same part, and return whether the work is finished."""
        key, result = self.memory.proven.get(self.part.id, (None, self.result))
        if key == (self.changes, self.part):
            self.result, self.finished = replace(result, fronts_built=0), True
        return self.finished

    def remember(self) -> None:
        """Keep the result for later solves, if no more work could add to it."""
        why = self.result.explanation
        if self.finished and (self.result.solved or (why is not None and why.complete)):
            self.memory.proven[self.part.id] = ((self.changes, self.part), self.result)

    def search_genetically(self, shelf: Shelf | None, effort: Effort, seed: int, deadline: Deadline) -> None:
        """Run the HPHA, and take its answer if that is valid and the best so far."""
        packed, name = self._packed, (self.memory, self.part.id, effort.shapes)
        keys, old = ((), None) if shelf is None else (packed.keys(), shelf.take(name))
        if (tabled := tabulate(packed.tree, keys, effort.shapes, old, deadline)) is None:
            return
        run = run_hpha(packed, tabled, self.memory.genes, effort, seed, deadline)
        if shelf is not None:
            shelf.put(name, tabled)
        trace = tuple((born, cost_s, at_s - self._started_s) for born, cost_s, at_s in run.trace.tolist())
        self.result = replace(self.result, convergence=trace)
        settings = None if run.answer is None else packed.settings(run.answer)
        if settings is not None and self._has_parallel_backups:
            settings = cover_parallel_backups(self.part, settings, self.changes, deadline)
        if settings is not None:
            self._offer(settings, "hpha")
        self._raise_bound(run.lower_bound_s if self._can_prove(packed) else 0.0)

    def search_exactly(self, deadline: Deadline, *, to_refute: bool = False) -> None:
        """Prove or improve the answer so far, or only look for a proof that there is none."""
        has_copies = self._has_parallel_backups
        packed = pack(self.part, under_every_backup(self.part), self.changes) if has_copies else self._packed
        if not self._can_prove(packed):
            self.beyond_proof = True
            return
        cuts: list[Cut] = []
        upper_s = math.inf if self.result.cost_s is None else self.result.cost_s - _TIE_S
        for _ in range(_RETRIES):
            found = run_exact(packed, deadline, upper_s=upper_s, cache=self.memory.subtrees, cuts=cuts)
            self.result = replace(self.result, fronts_built=self.result.fronts_built + found.fronts_built)
            self.beyond_proof = found.outcome == "too_large"
            if found.outcome == "empty" and self.result.cost_s is None:
                self.finished, self.failed_at = True, found.ended_at
                self.result = replace(self.result, status="infeasible")
                return
            if found.outcome != "solved" or to_refute:
                self._raise_bound(upper_s if found.outcome == "empty" else found.lower_bound_s)
                self.finished = found.outcome == "empty"
                break
            if not has_copies:
                holds = self._offer(packed.settings(found.answer), "exact")
            elif holds := not _missed_cuts(packed, found.answer):
                self._offer_copies(packed, found, deadline)
            self._raise_bound(found.lower_bound_s)
            if holds:
                self.finished = self.result.solved
                remember_best(packed.nodes, found.answer, self.memory.genes)
                break
            cuts += _missed_cuts(packed, found.answer)
        cost_s = self.result.cost_s
        if self.finished and cost_s is not None and cost_s - self.result.lower_bound_s <= 2 * _TIE_S:
            self.result = replace(self.result, status="optimal", lower_bound_s=cost_s)

    def explain(self, deadline: Deadline) -> None:
        """Say why there are no settings."""
        if self.failed_at is not None or pickup_conflicts(self.part):
            explanation = explain(self.part, self.failed_at or self.part.id, deadline)
            self.result = replace(self.result, status="infeasible", explanation=explanation)

    def explain_without_search(self) -> None:
        """Say what is known of a part without settings, when `explain` found nothing or had no time."""
        if self.failed_at is not None:
            text = f"{self.failed_at} and the relays below it have no valid settings. A larger budget would say why."
        else:
            text = f"No valid settings were found in time for the feeder of {self.part.id}, though some may exist."
            text += " Its grids are continuous or too fine for a proof." if self.beyond_proof else ""
        explanation = Explanation((self.failed_at or self.part.id,), (text,), complete=False)
        self.result = replace(self.result, explanation=explanation)

    def _offer_copies(self, packed: Packed, found: Search, deadline: Deadline) -> None:
        """Make settings from an answer in which some members have a copy under each backup, and offer those."""
        of_copies = packed.by_node(found.answer)
        for turn in turns(self.part):
            settings = of_first_copies(turn, packed.nodes, of_copies)
            if not self._offer(settings, "exact") and (covered := cover_others(turn, settings, self.changes, deadline)):
                self._offer(covered, "exact")
            if self.result.cost_s is not None and self.result.cost_s - found.lower_bound_s <= 2 * _TIE_S:
                return

    def _offer(self, settings: dict[str, Setting], engine: Literal["hpha", "exact"]) -> bool:
        """Return whether the checker passes these settings. This is the only way by which any enter a result."""
        verdict, changes = check_part(self.part, settings), self.changes
        moved = (name for name, active in changes.active.items() if settings[name] != active)
        cost_s = verdict.objective_s + sum(changes.cost_of(self.part.by_id[name], settings[name]) for name in moved)
        if not verdict.violations and (self.result.cost_s is None or cost_s < self.result.cost_s - _TIE_S):
            self.result = replace(
                self.result, status="feasible", settings=settings, objective_s=verdict.objective_s, cost_s=cost_s,
                worst_margin_s=verdict.worst_margin_s if self.part.gradings else None, engine=engine,
            )  # fmt: skip
        return not verdict.violations

    def _raise_bound(self, bound_s: float) -> None:
        """Record that no valid settings cost less than this."""
        if bound_s < math.inf:
            bound_s = min(max(bound_s, self.result.lower_bound_s), self.result.cost_s or math.inf)
            self.result = replace(self.result, lower_bound_s=bound_s)


def _missed_cuts(packed: Packed, answer: Floats) -> list[Cut]:
    """Return the dips in an answer that the checker's proof finds, and that the search for cuts has missed."""
    rules, cuts = packed.part.rules, []
    settings = [own or node.member.fixed for node, own in zip(packed.nodes, packed.by_node(answer), strict=True)]
    for v, (_, parent, pair, _, _) in enumerate(packed.nodes):
        if pair is not None:
            margin_s, own_a, backup_a = lowest_margin(rules, pair, settings[v], settings[parent])
            cuts += [Cut(v, own_a, backup_a)] if margin_s < required_margin_s(rules, pair) else []
    return cuts
