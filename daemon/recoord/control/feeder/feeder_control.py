"""Takes one feeder through its phases: it asks for a solve, weighs the answer, and rolls it out."""

import math
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias, get_args

from recoord.control import reasons as r
from recoord.control.actions import Decision, Timing
from recoord.control.area.area import Area
from recoord.control.area.holds import Hold
from recoord.control.area.rejections.standing import Rejection
from recoord.control.feeder.feeder_view import FeederView
from recoord.control.feeder.phases import Need, NotRadial, Phase, Queued, RollingOut, Settled, Solving, Trigger, after
from recoord.control.feeder.proposal import Proposal, new_proposal, propose, restated, withheld
from recoord.control.feeder.rollout import Rollout
from recoord.control.feeder.searches import Finding, Search, SearchState
from recoord.control.readiness.expectation import DRIFT, Expectation
from recoord.control.reasons import Plain, Reason
from recoord.control.relays.relay_view import ReportEffect
from recoord.control.waves.next_waves import WaveSearch
from recoord.control.waves.repair_path import RepairPath
from recoord.protection.checker import Verdict, bears_load, check_feeder
from recoord.protection.problem import Problem
from recoord.protection.readiness import Wish
from recoord.protection.settings import Setting
from recoord.solver.result import FeederResult, Result
from recoord.study.deenergised_problem import ProblemSearch

FeederState: TypeAlias = Literal["coordinated", "planning", "rolling_out", "held"]
FEEDER_STATES: tuple[FeederState, ...] = get_args(FeederState)

_RETRY_S = 60.0
_SEARCH_AGAIN_S = 10.0
_HEARTBEAT_S = 11.0
_ZONES_LATE_S = 5.0


class FeederControl:
    """Owns one feeder's phase, its proposal and its hold.

    `advance` moves it on, and the other methods bring it news.
    """

    def __init__(
        self,
        area: Area,
        planned: Problem,
        not_radial: str | None,
        cause: Reason,
        now: float,
        *,
        problems: ProblemSearch | None = None,
    ) -> None:
        """A de-energised relay has `problems`. It is not solved or commanded until a search has chosen one of them."""
        self._area, self.problems = area, problems
        self.view = FeederView(area, planned, now, deenergised=problems is not None)
        self._undecided, self._problem_search = problems, SearchState()
        self.phase: Phase = NotRadial(not_radial) if not_radial else Queued(Need(cause))
        self.proposal: Proposal | None = None
        self.rollout: Rollout | None = None
        """The rollout of `proposal`, whether or not it is still under way."""
        self.hold: Hold | None = None
        self.since: float | None = now
        """When the telemetry arrived that has not yet been dealt with. The latency in the metrics counts from here."""
        self._solved_for = planned
        """The problem with the loads that the feeder was last solved for."""
        self._reviewed_for: Expectation | None = None
        self._look_again_at = math.inf
        self._retry_at = math.inf
        """When to solve again for the next states that there was no time for.

        That waits until the rollout has ended.
        """
        self._told: Hold | None = None

    @property
    def planned(self) -> Problem:
        return self.view.planned

    @property
    def problem(self) -> Problem:
        return self.view.problem

    @property
    def not_radial(self) -> str | None:
        return self.phase.why if isinstance(self.phase, NotRadial) else None

    @property
    def verdict(self) -> Verdict | None:
        return None if self.not_radial else self.view.verdict

    @property
    def is_broken(self) -> bool:
        return not self.not_radial and self.view.is_broken

    @property
    def state(self) -> FeederState:
        """The phase and the hold in one word, as the status and the metrics show them."""
        if self.hold is not None:
            return "held"
        if self.view.is_outdated:
            return "planning"
        if isinstance(self.phase, RollingOut):
            return "rolling_out"
        return "coordinated" if isinstance(self.phase, Settled) and not self._area.next_states.is_due else "planning"

    @property
    def under_way(self) -> Rollout | None:
        return self.phase.rollout if isinstance(self.phase, RollingOut) else None

    @property
    def need(self) -> Need | None:
        """The solve that the feeder is waiting for, if it is ready for one."""
        return self.phase.need if isinstance(self.phase, Queued) and self._undecided is None else None

    @property
    def wanted_search(self) -> Search | None:
        """The search that the feeder is waiting for. Its answer goes to `searched`."""
        return self._search.wanted

    @property
    def has_planned_for_all(self) -> bool:
        """Whether the proposal has reckoned with all the present next states, so that no further solve is to come."""
        expectation, rollout = self.view.expectation, self.under_way
        if self._is_planning or self._reviewed_for is not expectation or self._retry_at < math.inf:
            return False
        return rollout is None or rollout.proposal.made_for is expectation

    def replan(self, cause: Reason, now: float) -> None:
        """Withdraw the proposal and any answer on its way, and ask for a new one from where the relays are."""
        phase = self.phase
        if isinstance(phase, NotRadial):
            return
        if isinstance(phase, RollingOut):
            self._area.plans.outdate_all()
            self._area.goals.drop(self.planned.by_id)
        elif isinstance(phase, Queued | Solving) and not phase.need.patient:
            cause = phase.need.cause
        self._go(Trigger.OUTDATED, Queued(Need(cause)))
        self.since = self.since or now

    def reject(self, plan: str, by: str, now: float) -> None:
        """Withdraw the proposal, and propose no other change until the situation is different."""
        self.view.refresh(now)
        self._area.rejections[self.planned.id] = Rejection.made_in(self.view.situation, plan, by)
        self.replan(Plain.AN_ORDER, now)

    def load_changed(self, name: str, now: float) -> bool:
        """Deal with a new peak at a relay, and return whether it matters.

        This runs for every reading that raises a peak, so it has to be quick.
        """
        load_a, solved_a = self.view.load_a(name, now), self._solved_for.roles[name].phase.load_a
        relay, rules, proposal, rollout = self.problem.by_id[name], self.planned.rules, self.proposal, self.under_way
        target = None if rollout is None else rollout.proposal.result.settings.get(name)
        role = self.problem.roles[name]
        bears = partial(bears_load, rules, relay, role)
        crossed = any(
            bears(setting, role.phase.load_a) != bears(setting, load_a)
            for setting in (*self._area.views[name].possible, target or relay.fixed)
            if setting is not None
        )
        busy = self._is_planning
        drifted = abs(load_a - solved_a) > DRIFT * solved_a and target is None and not busy
        blocked = (proposal is not None and not proposal.result.solved) or bool(rollout and rollout.search.failure)
        if not (crossed or drifted or (blocked and not busy and load_a < solved_a)):
            return False
        self.view.refresh(now)
        # An answer on its way is checked against the new load when it comes, and a repair goes on if it still does.
        repairing = proposal is not None and bool(proposal.violations) and not blocked
        if not busy and not (repairing and target is not None and all(bears(target, load_a))):
            self.replan(r.LoadChanged(name, load_a), now)
        return True

    def relay_changed(self, name: str, now: float, *, moved: bool, change: ReportEffect) -> None:
        """Deal with a report that has shown something new.

        `moved` says that the setting in force is not the same as before.
        """
        area, before_panel = self._area, self._area.views[name].before_panel
        if self.rollout is not None:
            self.rollout.search.try_again()  # A path that was blocked may be open now.
        if change in ("first", "panel") or (moved and isinstance(self.phase, Settled)):
            if self.proposal is not None or isinstance(self.phase, Solving):
                self.replan(r.RelayReported(name, at_panel=change == "panel"), now)
            if change == "panel" and area.policy.panel_change == "restore" and before_panel is not None:
                self._put_back(name, before_panel, now)

    def take_turn(self, now: float) -> Solving:
        """Go from `Queued` to `Solving`. The caller has to follow this with an answer, through `solved`."""
        if not isinstance(self.phase, Queued):
            raise RuntimeError(f"the feeder of {self.planned.id} has not asked for a solve")
        self.view.refresh(now)
        self._solved_for = self.problem
        self._go(Trigger.TURN, solving := Solving(self.phase.need, self.view.expectation))
        return solving

    def begin_solve(self, now: float) -> tuple[Problem, tuple[Wish, ...]]:
        """Take the turn, and return the problem and the wishes for the solver."""
        view, solving = self.view, self.take_turn(now)
        need, expectation = solving.need, solving.expectation
        problem = view.problem if need.unwidened or view.deenergised else self._area.flaps.envelope(view.problem, now)
        return problem, expectation.with_floors(problem, view.possible if expectation.unsure else {})

    def solved(self, result: FeederResult, path: RepairPath | None, now: float, *, cut_short: bool) -> None:
        """Check an answer against the conditions as they are by now.

        Make a proposal of it if it still fits, and otherwise queue again.
        """
        if not isinstance(solving := self.phase, Solving):
            return
        area, view, need = self._area, self.view, solving.need
        if view.is_outdated:
            self._go(Trigger.UNUSABLE, Queued(need))
            return
        calm_at = area.flaps.calm_at(self.planned, now)
        widened = not need.unwidened and calm_at > now
        view.refresh(now)
        verdict = check_feeder(view.problem, result.settings) if result.solved else None
        if (again := self._why_again(need, result, verdict, widened=widened, cut_short=cut_short)) is not None:
            self._go(Trigger.UNUSABLE, Queued(again))
            return
        if verdict is not None:
            around = {name: setting for name, setting in view.pins.items() if self.planned.by_id[name].settable}
            settings = result.settings | around
            exact = math.isclose(verdict.objective_s, result.objective_s or 0.0) and not widened
            result = replace(result, settings=settings) if exact else restated(result, settings, verdict)
        unexplained = result.explanation is not None and not result.explanation.complete
        self._look_again_at = calm_at if calm_at > now else math.inf
        if unexplained and result.status == "unknown":
            self._look_again_at = now + _RETRY_S
        self._retry_at = now + need.patient * _RETRY_S if result.hurried else math.inf
        proposal = propose(area, view, result, solving.expectation, need.cause, now)
        if (rejection := self._standing_rejection()) is not None and proposal.has_work:
            proposal = withheld(proposal, view, need.cause, r.Rejected(rejection.plan, rejection.by))
        self._adopt(Trigger.CHANGE if proposal.has_work else Trigger.NO_CHANGE, proposal, path)
        if unexplained and not need.patient:
            self._go(Trigger.OUTDATED, Queued(need._replace(patient=True)))

    def searched(self, search: Search, finding: Finding, now: float) -> None:
        """Take the answer to a search, unless the feeder has moved on and no longer waits for it."""
        if search is not self.wanted_search:
            return
        if isinstance(finding, Plain):
            self._search.ended(finding, not_before=now + _SEARCH_AGAIN_S)
        elif isinstance(finding, Problem):
            self._problem_search.ended()
            self._undecided = None
            self.view.plan_for(finding, now)
        elif isinstance(search, WaveSearch) and (rollout := self.under_way) is not None:
            rollout.searched(search, finding)

    def advance(self, now: float) -> None:
        """Plan again if there is cause, work out the hold, and send the next wave if nothing holds it."""
        if self.view.is_outdated:
            if now > self._area.conditions.derivation.behind_since + _ZONES_LATE_S:
                self.hold = Hold("topology_unknown", Plain.ZONES_LATE)
                self._tell_hold(now)
            return
        if moved := self.view.follow_pins(now):
            self.replan(r.AvailabilityChanged(tuple(sorted(moved)), can_be_set=moved[0] not in self.view.pins), now)
        if now >= self._look_again_at:
            self._look_again_at = math.inf
            self.replan(Plain.LOOK_AGAIN, now)
        if now >= self._retry_at and isinstance(self.phase, Settled):
            self._retry_at = math.inf
            self._go(Trigger.OUTDATED, Queued(Need(Plain.NO_TIME_FOR_NEXT_STATES, patient=True)))
        if self._undecided is not None and self._problem_search.is_due(now):
            self._problem_search.ask(self._undecided)
        if self.need is not None and self.proposal is None:
            self._resume(now)
        self._review(now)
        self.hold = self._standing_hold() or self._roll_out(now)
        self._review(now)
        self._tell_hold(now)

    @property
    def _is_planning(self) -> bool:
        return not isinstance(self.phase, RollingOut | Settled)

    @property
    def _search(self) -> SearchState:
        return self._problem_search if (rollout := self.under_way) is None else rollout.search

    def _go(self, trigger: Trigger, following: Phase) -> None:
        self.phase = after(self.phase, trigger, following)

    def _standing_rejection(self) -> Rejection | None:
        rejections, name = self._area.rejections, self.planned.id
        if name in rejections:
            rejections.end_if_outdated(name, self.view.situation)
        return rejections.get(name)

    def _why_again(
        self, need: Need, result: FeederResult, verdict: Verdict | None, *, widened: bool, cut_short: bool
    ) -> Need | None:
        """Return the solve to ask for instead, if this answer is not to be acted on."""
        if (cut_short and result.status != "optimal") or (verdict is not None and verdict.violations):
            return need._replace(unwidened=widened and not cut_short)
        if verdict is None and widened:
            return need._replace(unwidened=True)
        view = self.view
        if result.hurried and not need.patient and (view.is_lowered_by(result.settings) or not view.is_broken):
            return need._replace(patient=True)
        return None

    def _adopt(
        self, trigger: Trigger, proposal: Proposal, path: RepairPath | None = None, *, approved: bool = False
    ) -> None:
        self.proposal, self._reviewed_for = proposal, None
        self.rollout = Rollout(self._area, self.view, proposal, path, approved=approved) if proposal.has_work else None
        self._go(trigger, Settled() if self.rollout is None else RollingOut(self.rollout))
        self._area.outbox.add(
            Decision(
                "plan", proposal.why, self.planned.id, str(proposal.number), alarm=not proposal.result.solved,
                inputs=proposal.problem, result=proposal.result,
                details={"active": proposal.active, "violations": proposal.violations},
            )
        )  # fmt: skip
        if self.rollout is None:
            self._area.goals.drop(self.planned.by_id)
            self.since = None

    def _take_up(self, settings: dict[str, Setting], reason: Reason, now: float, *, approved: bool = False) -> bool:
        """Roll out settings that did not come from the solver.

        Return False, and do nothing, if the checker does not pass them.
        """
        verdict = check_feeder(self.problem, settings)
        if not verdict.violations:
            result = restated(Result(self.problem, "feasible"), settings, verdict)
            self._adopt(Trigger.TAKEN_UP, new_proposal(self._area, self.view, result, reason, now), approved=approved)
        return not verdict.violations

    def _resume(self, now: float) -> None:
        """Go on toward targets that were set before a restart."""
        goals = {name: self._area.goals[name] for name in self.planned.by_id if name in self._area.goals}
        if goals and self.verdict is not None:
            settings = {name: goal.setting for name, goal in goals.items()}
            approved = all(goal.approved for goal in goals.values())
            if not self._take_up(settings, Plain.RESUMING, now, approved=approved):
                self._area.goals.drop(self.planned.by_id)

    def _put_back(self, name: str, setting: Setting, now: float) -> None:
        """Undo a change at a relay's panel, if the old setting is still valid."""
        if self._undecided is None and self.verdict is not None and self.problem.by_id[name].settable:
            settable = {x: own for x, own in self.view.in_force.items() if self.planned.by_id[x].settable}
            self._take_up(settable | {name: setting}, r.PuttingBack(name), now)

    def _review(self, now: float) -> None:
        """Plan again if the next states have changed in a way that matters. A repair that is under way ends first."""
        view, proposal, rollout, expectation = self.view, self.proposal, self.under_way, self.view.expectation
        if proposal is None or self._reviewed_for is expectation or self._is_planning:
            return
        target, earlier = proposal.result.settings, proposal.made_for
        if proposal.rejected is not None and self._standing_rejection() is None:
            self.replan(Plain.NEXT_STATES_CHANGED, now)
        elif expectation is not earlier and proposal.result.solved:
            repairing = bool(rollout and rollout.waves_sent) and view.is_broken and not view.is_lowered_by(target)
            if rollout is not None and rollout.lowers_blindly:
                if self._area.next_states.is_behind and not view.is_broken:
                    return  # It can wait to see whether it still serves.
                self.replan(Plain.NEXT_STATES_UNKNOWN, now)
            elif not repairing and (
                expectation.has_new_needs(earlier, target)
                or (rollout is None and expectation.differs_much(earlier, target))
            ):
                self.replan(Plain.NEXT_STATES_CHANGED, now)
        self._reviewed_for = expectation

    def _standing_hold(self) -> Hold | None:
        if self.not_radial:
            return Hold("not_radial", r.Said(self.not_radial))
        if self._problem_search.failure is not None:
            return Hold("no_settings", self._problem_search.failure)
        if self.proposal is not None and not self.proposal.result.solved:
            if self.proposal.rejected is not None:
                return Hold("rejected", self.proposal.rejected)
            why, planned, loaded = self.proposal.result.explanation, self.planned.roles, self.problem.roles
            blamed = (name for name in (why.relays if why else ()) if name in planned)
            peaks = [name for name in blamed if loaded[name].phase.load_a > planned[name].phase.load_a]
            return Hold("no_settings", r.Infeasible(why, tuple(peaks), self.view.stuck_among(why)))
        views = self._area.views
        # A fixed relay need not report at all, but one that has said something unreadable is not as the study has it.
        doubted = (x.id for x in self.problem.devices if x.settable or views[x.id].doubt_until > -math.inf)
        if unknown := [name for name in doubted if views[name].in_force is None]:
            return Hold("relay_unknown", r.SettingsUnknown(tuple(unknown)))
        return None

    def _roll_out(self, now: float) -> Hold | None:
        if (rollout := self.under_way) is None or rollout.awaits_an_answer:
            return None
        if rollout.is_confirmed:
            self._finish(rollout, now)
        elif hold := rollout.hold(now):
            if hold.cause in ("approval", "rate_limit", "paused"):
                self.since = None  # The time that people or policy take is not the daemon's latency.
            return hold
        elif rollout.lowers_blindly:
            self._reviewed_for = None
        elif rollout.waits_for_a_look:
            return None
        elif rollout.is_outgrown(now):
            self.replan(Plain.OUTGROWN, now)
        elif not rollout.send_next_wave(now):
            return None if rollout.search.failure is None else Hold("no_safe_path", rollout.search.failure)
        elif rollout.waves_sent == 1:
            self.since = self.since or now
        return None

    def _finish(self, rollout: Rollout, now: float) -> None:
        self._go(Trigger.CONFIRMED, Settled())
        self._reviewed_for = None
        self._area.goals.drop(self.planned.by_id)
        if rollout.waves_sent:
            whole_s = now - (self.since or now)
            self._area.outbox.add(Timing("rollout", now - rollout.started), Timing("whole", whole_s))
            reason = r.Confirmed(rollout.waves_sent, whole_s)
            self._decide("done", reason, seconds=whole_s, worst_margin_s=rollout.proposal.result.worst_margin_s)
        self.since = None

    def _tell_hold(self, now: float) -> None:
        """Record a change in the feeder's hold as a decision.

        A hold on the whole area has been recorded already, and after a start the relays get one heartbeat's time to be
        heard.
        """
        hold, told, area = self.hold, self._told, self._area
        starting = (
            hold is not None and hold.cause == "relay_unknown" and area.listening.is_shorter_than(_HEARTBEAT_S, now)
        )
        if hold == told or starting or (hold is not None and hold.cause in area.holds):
            return
        if hold is not None:
            self._decide("hold", hold.why, alarm=hold.alarm)
        elif told is not None and told.alarm:
            self._decide("release", r.Released(told.why))
        self._told = hold

    def _decide(
        self, kind: Literal["hold", "release", "done"], reason: Reason, alarm: bool = False, **details: object
    ) -> None:
        plan = None if self.proposal is None else str(self.proposal.number)
        self._area.outbox.add(Decision(kind, reason, self.planned.id, plan, alarm=alarm, details=details))
