"""Defines what a solve returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Generic, Literal, TypeAlias, TypeVar

from recoord.protection.parts import Part
from recoord.protection.problem import Problem
from recoord.protection.settings import Setting
from recoord.solver.explain import Explanation

Status: TypeAlias = Literal["optimal", "feasible", "infeasible", "unknown"]
Engine: TypeAlias = Literal["auto", "hpha", "exact"]

_Subject = TypeVar("_Subject", Problem, Part)
_WORST_FIRST: tuple[Status, ...] = ("infeasible", "unknown", "feasible", "optimal")


@dataclass(frozen=True)
class Result(Generic[_Subject]):
    """A result is the answer for a whole problem, or for one part of it.

    `settings` are those of the relays that can be set. If there are any, the checker has passed them.
    """

    problem: _Subject
    status: Status
    settings: dict[str, Setting] = field(default_factory=dict)
    objective_s: float | None = None
    cost_s: float | None = None
    """The objective plus the cost of changes. This is what is minimised, and what `lower_bound_s` bounds."""
    lower_bound_s: float = 0.0
    worst_margin_s: float | None = None
    engine: Literal["hpha", "exact"] | None = None
    """The engine that found these settings."""
    explanation: Explanation | None = None
    convergence: tuple[tuple[float, float, float], ...] = ()
    """The HPHA's improvements, as (generation, cost, seconds since the solve began)."""
    fronts_built: int = 0
    """How many fronts the exact search had to build, which is a measure of its work."""
    hurried: bool = False
    """Whether a next state may have been left uncovered only for lack of time."""

    @property
    def solved(self) -> bool:
        return self.status in ("optimal", "feasible")


FeederResult: TypeAlias = Result[Problem]
PartResult: TypeAlias = Result[Part]


def worst_status(statuses: Iterable[Status]) -> Status:
    return min(statuses, key=_WORST_FIRST.index, default="optimal")


@dataclass(frozen=True)
class Solution:
    """A solution has a result for each feeder. One without valid settings does not keep the others from theirs."""

    feeders: tuple[FeederResult, ...]
    solve_s: float
    deenergised: dict[str, Setting] = field(default_factory=dict)
    """Settings for the relays that are de-energised now, and that a next state brings into service."""

    @property
    def status(self) -> Status:
        """The worst status of any feeder."""
        return worst_status(result.status for result in self.feeders)

    @property
    def solved(self) -> bool:
        return all(result.solved for result in self.feeders)

    @property
    def settings(self) -> dict[str, Setting]:
        energised = {name: setting for result in self.feeders for name, setting in result.settings.items()}
        return energised | self.deenergised

    @property
    def objective_s(self) -> float | None:
        """The sum of the feeders' objectives, or None unless every feeder has settings."""
        return sum(result.objective_s or 0.0 for result in self.feeders) if self.solved else None

    @property
    def gap(self) -> float | None:
        """How far the cost may be above the optimum, as a share of it, over the feeders that have settings."""
        solved = [result for result in self.feeders if result.solved]
        cost_s = sum(result.cost_s or 0.0 for result in solved)
        if not solved:
            return None
        return max(0.0, 1.0 - sum(result.lower_bound_s for result in solved) / cost_s) if cost_s else 0.0

    @property
    def engine(self) -> str | None:
        """The engine that found the settings: `hpha`, `exact`, or `mixed` where feeders differ."""
        used = {result.engine for result in self.feeders if result.engine}
        return "mixed" if len(used) > 1 else next(iter(used), None)
