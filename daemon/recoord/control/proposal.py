"""Whether a solver's answer is worth acting on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from recoord.control.area import Area
from recoord.control.feeder_readiness import Expectation
from recoord.control.feeder_view import FeederView
from recoord.protection.cautions import Caution, feeder_cautions
from recoord.protection.checker import Verdict, Violation
from recoord.protection.names import listed
from recoord.protection.problem import Feeder
from recoord.protection.settings import Setting
from recoord.solver.result import FeederResult


@dataclass(frozen=True)
class Proposal:
    """One feeder's part of the area's plan."""

    number: int
    reason: str
    problem: Feeder
    result: FeederResult
    """Its settings are what the relays should hold, those that are planned around included."""
    active: dict[str, Setting]
    """The settings in force when it was made, as far as they were known."""
    violations: tuple[Violation, ...]
    """The rules that those broke."""
    has_work: bool
    """Relays are to be changed."""
    made_for: Expectation | None = None
    """The next states that the solver was given. None if the settings did not come from it."""
    not_before: float = -math.inf

    @property
    def changes(self) -> list[str]:
        return [name for name, new in self.result.settings.items() if new != self.active.get(name)]

    @cached_property
    def cautions(self) -> list[Caution]:
        return feeder_cautions(self.problem, self.result.settings)


def new_proposal(area: Area, view: FeederView, result: FeederResult, reason: str, now: float) -> Proposal:
    """To take the relays to these settings."""
    violations = () if (verdict := view.verdict) is None else verdict.violations
    return Proposal(area.next_plan(now), reason, view.problem, result, view.held, violations, has_work=True)


def propose(
    area: Area, view: FeederView, result: FeederResult, expectation: Expectation, cause: str, now: float
) -> Proposal:
    """The solver's answer, or the settings in force if those are valid and it is not worth a change."""
    proposal = replace(new_proposal(area, view, result, cause, now), made_for=expectation)

    def because(why: str, *, has_work: bool, not_before: float = -math.inf) -> Proposal:
        return replace(proposal, reason=f"{cause}; {why}", has_work=has_work, not_before=not_before)

    if not result.solved:
        return because(f"no valid settings. {result.explanation}", has_work=False)
    views, verdict = {name: area.views[name] for name in result.settings}, view.verdict
    changes = [name for name, relay in views.items() if relay.expected != result.settings[name]]
    what = f"{len(changes)} of {len(views)} relays change"
    if verdict is None:
        return because("the settings in force are not all known", has_work=True)
    if violations := verdict.violations:
        more = f" (and {len(violations) - 1} more)" if len(violations) > 1 else ""
        return because(f"{violations[0].message}{more}; {what}", has_work=True)
    if not changes:
        unsettled = any(relay.possible != (result.settings[name],) for name, relay in views.items())
        return because("no relay needs to change", has_work=unsettled)
    held = {name: setting for name, setting in proposal.active.items() if name in views}
    if state := expectation.readier_for(result.settings, held):
        return because(f"the settings in force are not ready for {state}; {what}", has_work=True)
    gain = 1.0 - (result.objective_s or 0.0) / verdict.objective_s if verdict.objective_s else 0.0
    if area.flaps.calm_at(view.problem, now) > now:
        why = "conditions are flapping"
    elif expectation.unsure and area.foresight.is_behind:
        why = "the look ahead has not finished"
    elif state := expectation.readier_for(held, result.settings):
        why = f"faster ones would not be ready for {state}"
    elif gain < area.policy.min_gain:
        why = f"the gain of {gain:.1%} is under min_gain"
    elif edited := [name for name in changes if views[name].before_panel is not None]:
        why = f"{listed(edited, 5)} was set at the panel"
    else:
        not_before = max(views[name].written_at for name in changes) + area.policy.min_interval_s
        why = f"the settings in force are valid, but {gain:.1%} can be gained; {what}"
        return because(why, has_work=True, not_before=not_before)
    kept = restated(result, held, verdict, lower_bound_s=result.lower_bound_s)
    return replace(because(f"the settings in force are valid and stay, as {why}", has_work=False), result=kept)


def restated(
    result: FeederResult, settings: Mapping[str, Setting], verdict: Verdict, lower_bound_s: float = 0.0
) -> FeederResult:
    """A result for settings that the checker has passed, but that are not the proven best for its problem."""
    return replace(
        result, status="feasible", settings=dict(settings), objective_s=verdict.objective_s,
        cost_s=verdict.objective_s, lower_bound_s=min(lower_bound_s, verdict.objective_s),
        worst_margin_s=verdict.worst_margin_s if verdict.worst_margin_s < math.inf else None,
    )  # fmt: skip
