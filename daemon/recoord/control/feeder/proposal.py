"""Decides whether a solver's answer is worth acting on, and makes a proposal of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from recoord.control import reasons as r
from recoord.control.area.area import Area
from recoord.control.feeder.feeder_view import FeederView
from recoord.control.readiness.expectation import Expectation
from recoord.control.reasons import Plain, Reason
from recoord.control.wording import words
from recoord.protection.cautions import Caution, feeder_cautions
from recoord.protection.checker import Verdict, Violation
from recoord.protection.harm import worst_first
from recoord.protection.problem import Problem
from recoord.protection.settings import Setting
from recoord.solver.explain import Explanation
from recoord.solver.result import FeederResult, Result


@dataclass(frozen=True)
class Proposal:
    """One feeder's part of the area's plan."""

    number: int
    why: Reason
    problem: Problem
    result: FeederResult
    """The settings that should be in force, including those of the relays that are planned around."""
    active: dict[str, Setting]
    """The settings in force when it was made, as far as they were known."""
    violations: tuple[Violation, ...]
    """The rules that the settings in force broke when it was made."""
    has_work: bool
    """Whether any relay is to be changed."""
    made_for: Expectation | None = None
    """The next states that the solver was given. None if the settings did not come from it."""
    not_before: float = -math.inf
    """A change for gain waits until this time, so that no relay is written more often than `min_interval_s` allows."""
    rejected: r.Rejected | None = None
    """The rejection for which the solver's change was left out, if there is one."""

    @property
    def reason(self) -> str:
        return words(self.why)

    @property
    def changes(self) -> list[str]:
        return [name for name, new in self.result.settings.items() if new != self.active.get(name)]

    @cached_property
    def cautions(self) -> list[Caution]:
        return feeder_cautions(self.problem, self.result.settings)


def new_proposal(area: Area, view: FeederView, result: FeederResult, reason: Reason, now: float) -> Proposal:
    """Return a proposal to take the relays to these settings, under a new plan number."""
    violations = () if (verdict := view.verdict) is None else verdict.violations
    return Proposal(area.plans.next(now), reason, view.problem, result, view.in_force, violations, has_work=True)


def propose(
    area: Area, view: FeederView, result: FeederResult, expectation: Expectation, cause: Reason, now: float
) -> Proposal:
    """Return a proposal for the solver's answer.

    If the settings in force are valid and a change is not worth making, it keeps those.
    """
    proposal = replace(new_proposal(area, view, result, cause, now), made_for=expectation)

    def because(finding: Reason, *, has_work: bool) -> Proposal:
        return replace(proposal, why=r.Planned(cause, tuple(view.pins), finding), has_work=has_work)

    if not result.solved:
        return because(r.NoSettings(result.explanation, view.stuck_among(result.explanation)), has_work=False)
    views, verdict = {name: area.views[name] for name in result.settings}, view.verdict
    changes = [name for name, relay in views.items() if relay.expected != result.settings[name]]

    def to_change(why: Reason) -> Proposal:
        return because(r.Change(why, len(changes), len(views)), has_work=True)

    if verdict is None:
        return because(Plain.NOT_ALL_KNOWN, has_work=True)
    if verdict.violations:
        ranked = worst_first(view.problem, verdict.violations, proposal.active)
        return to_change(r.Broken(tuple(violation for _, violation in ranked)))
    if not changes:
        unsettled = any(relay.possible != (result.settings[name],) for name, relay in views.items())
        return because(Plain.NO_CHANGE, has_work=unsettled)
    in_force = {name: setting for name, setting in proposal.active.items() if name in views}
    if state := expectation.readier_for(result.settings, in_force):
        return to_change(r.NotReady(state))
    gain = 1.0 - (result.objective_s or 0.0) / verdict.objective_s if verdict.objective_s else 0.0
    why: Reason
    if area.flaps.calm_at(view.problem, now) > now:
        why = Plain.FLAPPING
    elif expectation.unsure and area.next_states.is_behind:
        why = Plain.LOOK_UNFINISHED
    elif state := expectation.readier_for(in_force, result.settings):
        why = r.WouldNotBeReady(state)
    elif gain < area.policy.min_gain:
        why = r.SmallGain(gain)
    elif edited := [name for name in changes if views[name].before_panel is not None]:
        why = r.SetAtPanel(tuple(edited))
    else:
        not_before = max(views[name].written_at for name in changes) + area.policy.min_interval_s
        return replace(to_change(r.Gain(gain)), not_before=not_before)
    kept = restated(result, in_force, verdict, lower_bound_s=result.lower_bound_s)
    return replace(because(r.Stay(why), has_work=False), result=kept)


def withheld(proposal: Proposal, view: FeederView, cause: Reason, rejected: r.Rejected) -> Proposal:
    """Return the proposal without its changes, because they were rejected.

    It keeps the settings in force if they are valid, and otherwise has none.
    """
    result, verdict = proposal.result, view.verdict
    finding: Reason = rejected
    if verdict is not None and not verdict.violations:
        in_force = {name: proposal.active[name] for name in result.settings}
        result, finding = restated(result, in_force, verdict, lower_bound_s=result.lower_bound_s), r.Stay(rejected)
    else:
        why = Explanation((view.planned.id,), (words(rejected),), complete=False)
        result = Result(result.problem, "unknown", explanation=why)
    return replace(proposal, why=r.Planned(cause, (), finding), result=result, has_work=False, rejected=rejected)


def restated(
    result: FeederResult, settings: Mapping[str, Setting], verdict: Verdict, lower_bound_s: float = 0.0
) -> FeederResult:
    """Return a result for settings that the checker has passed, but that are not proven to be the best."""
    return replace(
        result, status="feasible", settings=dict(settings), objective_s=verdict.objective_s,
        cost_s=verdict.objective_s, lower_bound_s=min(lower_bound_s, verdict.objective_s),
        worst_margin_s=verdict.worst_margin_s if verdict.worst_margin_s < math.inf else None,
    )  # fmt: skip
