"""Whether a solver's answer is worth acting on, and the rollout that follows if it is."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from recoord.control.area import Area
from recoord.control.feeder_readiness import Expectation
from recoord.control.rollout import NoSafePathError, Wave, plan_waves
from recoord.protection.cautions import Caution
from recoord.protection.checker import Verdict, Violation
from recoord.protection.problem import Feeder
from recoord.protection.settings import Setting
from recoord.protection.steps import Possible, StepChecker
from recoord.solver.result import FeederResult


@dataclass
class Proposal:
    """One feeder's part of the area's plan."""

    number: int
    reason: str
    result: FeederResult
    """Its settings are what the relays should hold, those that are planned around included."""
    violations: tuple[Violation, ...]
    """Those of the settings in force when it was made."""
    open: bool = False
    """Relays are yet to be changed."""
    changes: tuple[str, ...] = ()
    checked: Feeder | None = None
    """The last problem against which the settings passed."""
    approved: bool = False
    not_before: float = -math.inf
    waves: list[Wave] | None = None
    """Those still to send, once an order has been found."""
    last_wave: Wave = field(default_factory=dict)
    waves_sent: int = 0
    started: float = 0.0
    no_path: str | None = None
    made_for: Expectation | None = None
    """The next states that the solver was given. None if the settings did not come from it."""
    reviewed_for: Expectation | None = None
    cautions: list[Caution] | None = None
    """Of its settings, once someone has asked."""

    def take_wave(self, checker: StepChecker, state: Mapping[str, Possible], target: Mapping[str, Setting]) -> Wave:
        """Whatever the path says, the wave is checked as things stand now. Raises `NoSafePathError`."""
        waves, on_course = self.waves, all(state[name] == (setting,) for name, setting in self.last_wave.items())
        if not (on_course and waves and not checker.check_wave(state, waves[0])):
            waves = plan_waves(checker, state, target)
            if faults := checker.check_wave(state, waves[0]):
                raise NoSafePathError(f"the checker refused the next wave: {faults[0].message}")
        self.waves = waves[1:]
        return waves[0]


def propose(
    area: Area,
    problem: Feeder,
    result: FeederResult,
    verdict: Verdict | None,
    expectation: Expectation,
    cause: str,
    now: float,
) -> Proposal:
    """`verdict` is that on the settings in force, or None if some are unknown."""
    number, violations = area.next_plan(now), () if verdict is None else verdict.violations
    if not result.solved:
        return Proposal(number, f"{cause}; no valid settings. {result.explanation}", result, violations)
    views = {name: area.views[name] for name in result.settings}
    changes = [name for name, view in views.items() if view.expected != result.settings[name]]
    what = f"{len(changes)} of {len(views)} relays change"
    if verdict is None:
        return Proposal(number, f"{cause}; the settings in force are not all known", result, (), open=True)
    if violations:
        more = f" (and {len(violations) - 1} more)" if len(violations) > 1 else ""
        return Proposal(number, f"{cause}; {violations[0].message}{more}; {what}", result, violations, open=True)
    if not changes:
        unsettled = any(view.possible != (result.settings[name],) for name, view in views.items())
        return Proposal(number, f"{cause}; no relay needs to change", result, (), open=unsettled)
    held = {name: view.held for name, view in views.items() if view.held is not None}
    if state := expectation.readier_for(result.settings, held):
        reason = f"{cause}; the settings in force are not ready for {state}; {what}"
        return Proposal(number, reason, result, (), open=True)
    gain = 1.0 - (result.objective_s or 0.0) / verdict.objective_s if verdict.objective_s else 0.0
    if area.flaps.calm_at(problem, now) > now:
        why = "conditions are flapping"
    elif expectation.unsure and area.foresight.is_behind:
        why = "the look ahead has not finished"
    elif state := expectation.readier_for(held, result.settings):
        why = f"faster ones would not be ready for {state}"
    elif gain < area.policy.min_gain:
        why = f"the gain of {gain:.1%} is under min_gain"
    elif edited := [name for name in changes if views[name].before_panel is not None]:
        why = f"{', '.join(edited[:5])} was set at the panel"
    else:
        not_before = max(views[name].written_at for name in changes) + area.policy.min_interval_s
        reason = f"{cause}; the settings in force are valid, but {gain:.1%} can be gained; {what}"
        return Proposal(number, reason, result, (), open=True, not_before=not_before)
    kept = restated(result, held, verdict, lower_bound_s=result.lower_bound_s)
    return Proposal(number, f"{cause}; the settings in force are valid and stay, as {why}", kept, ())


def restated(
    result: FeederResult, settings: Mapping[str, Setting], verdict: Verdict, lower_bound_s: float = 0.0
) -> FeederResult:
    """A result for settings that the checker has passed, but that are not the proven best for its problem."""
    return replace(
        result, status="feasible", settings=dict(settings), objective_s=verdict.objective_s,
        cost_s=verdict.objective_s, lower_bound_s=min(lower_bound_s, verdict.objective_s),
        worst_margin_s=verdict.worst_margin_s if verdict.worst_margin_s < math.inf else None,
    )  # fmt: skip
