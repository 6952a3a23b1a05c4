"""One feeder's control cycle: look at the conditions and the relays, ask for a solve, send the next wave."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias, get_args

from recoord.control.area import Area, Goal, Hold
from recoord.control.events import Decision, Timing
from recoord.control.feeder_readiness import DRIFT, FeederReadiness
from recoord.control.proposal import Proposal, propose, restated
from recoord.control.rollout import NoSafePathError, Wave
from recoord.protection.checker import Verdict, bears_load, check_feeder
from recoord.protection.problem import Feeder
from recoord.protection.readiness import Wish, narrowed
from recoord.protection.settings import Setting
from recoord.protection.steps import Possible, StepChecker
from recoord.solver.result import FeederResult

FeederState: TypeAlias = Literal["coordinated", "planning", "rolling_out", "held"]
FEEDER_STATES: tuple[FeederState, ...] = get_args(FeederState)

_RETRY_UNKNOWN_S = 60.0
_HEARTBEAT_S = 11.0


class Need(NamedTuple):
    """A solve that is wanted."""

    cause: str
    patient: bool = False
    plain: bool = False
    """Without the envelope of flapping conditions."""


class FeederControl:
    def __init__(
        self, area: Area, planned: Feeder, not_radial: str | None, cause: str, now: float, *, standby: bool = False
    ) -> None:
        self._area = area
        self.planned, self.not_radial = planned, not_radial
        self.problem = planned
        """With measured loads, and the relays that are planned around fixed."""
        self.proposal: Proposal | None = None
        self.need: Need | None = Need(cause)
        self.solving: Need | None = None
        self.hold: Hold | None = None
        self.since: float | None = now
        """When the telemetry arrived that is not yet dealt with."""
        self._pins: dict[str, Setting] = {}
        self._loads_a = {relay.id: relay.load_a for relay in planned.relays}
        """As last solved for."""
        self.standby = standby
        self._readiness = FeederReadiness(area, planned, standby=standby)
        self._solving_for = self._readiness.expectation
        self._checker = StepChecker(planned)
        self._verdict: tuple[Feeder, dict[str, Setting], Verdict] | None = None
        self._review_at = math.inf
        self._retry_at = math.inf
        """When to look again for the next states that there was no time for, once the rollout has ended."""
        self._told: Hold | None = None
        self._refresh(now)

    @property
    def state(self) -> FeederState:
        if self.hold is not None:
            return "held"
        if self.need or self.solving:
            return "planning"
        if self.proposal is not None and self.proposal.open:
            return "rolling_out"
        return "planning" if self._area.foresight.is_due else "coordinated"

    @property
    def verdict(self) -> Verdict | None:
        """On the settings last reported. None while some are unknown, or the feeder is not radial."""
        views = self._area.views
        held = {relay.id: views[relay.id].held for relay in self.problem.relays if relay.settable}
        known = {name: setting for name, setting in held.items() if setting is not None}
        if self.not_radial or len(known) < len(held):
            return None
        if self._verdict is None or self._verdict[0] is not self.problem or self._verdict[1] != known:
            self._verdict = (self.problem, known, check_feeder(self.problem, known))
        return self._verdict[2]

    @property
    def has_planned_for_all(self) -> bool:
        """No solve for the next states is still to come."""
        proposal, expectation = self.proposal, self._readiness.expectation
        if proposal is None or proposal.reviewed_for is not expectation or self.need or self.solving:
            return False
        return self._retry_at == math.inf and (proposal.made_for is expectation or not proposal.open)

    def stands_by_its_wave(self, now: float) -> bool:
        proposal = self.proposal
        if proposal is None or not proposal.open or not proposal.last_wave:
            return False
        return not self._picked_up(now) and not self._lowers_blindly(proposal)

    def replan(self, cause: str, now: float) -> None:
        """Withdraw the proposal and any answer on its way, and ask for a new one from where the relays are."""
        if self.proposal is not None and self.proposal.open:
            self._area.outdated_through = self._area.plan_number
            self._close(self.proposal)
        earlier = self.need or self.solving
        self.need, self.solving = Need(cause if earlier is None or earlier.patient else earlier.cause), None
        self.since = self.since or now

    def load_a(self, name: str, now: float) -> float:
        """`problem` may lag behind this by a change that does not matter."""
        return self._area.conditions.load_a(self.planned.by_id[name], now)

    def load_changed(self, name: str, now: float) -> bool:
        """Returns whether the change matters. This is on the path of every load message that raises a peak."""
        load_a, solved_a = self.load_a(name, now), self._loads_a[name]
        relay, rules, proposal = self.problem.by_id[name], self.planned.rules, self.proposal
        target = proposal.result.settings.get(name) if proposal is not None and proposal.open else None
        crossed = any(
            bears_load(rules, relay, setting, relay.load_a) != bears_load(rules, relay, setting, load_a)
            for setting in (*self._area.views[name].possible, target or relay.fixed)
            if setting is not None
        )
        busy = self.need is not None or self.solving is not None
        drifted = abs(load_a - solved_a) > DRIFT * solved_a and target is None and not busy
        blocked = proposal is not None and (not proposal.result.solved or proposal.no_path is not None)
        if not (crossed or drifted or (blocked and not busy and load_a < solved_a)):
            return False
        self._refresh(now)
        # An answer on its way is checked against the new load when it comes, and a repair goes on if it still does.
        repairing = proposal is not None and bool(proposal.violations) and not blocked
        if not busy and not (repairing and target is not None and all(bears_load(rules, relay, target, load_a))):
            self.replan(f"the load at {name} is now {load_a:.1f} A", now)
        return True

    def begin_solve(self, now: float) -> tuple[Feeder, tuple[Wish, ...]]:
        self._refresh(now)
        self._loads_a = {relay.id: relay.load_a for relay in self.problem.relays}
        self.solving, self.need = self.need, None
        plain = self.solving is None or self.solving.plain or self.standby
        problem = self.problem if plain else self._area.flaps.envelope(self.problem, now)
        self._solving_for = self._readiness.expectation
        return problem, self._solving_for.with_floors(problem, self._pickups_a() if self._solving_for.unsure else {})

    def solved(self, result: FeederResult, now: float, *, cut_short: bool) -> None:
        need, self.solving = self.solving, None
        if need is None:
            return
        area = self._area
        widened = not need.plain and area.flaps.calm_at(self.planned, now) > now
        self._refresh(now)
        verdict = check_feeder(self.problem, result.settings) if result.solved else None
        if (cut_short and result.status != "optimal") or (verdict is not None and verdict.violations):
            self.need = need._replace(plain=widened and not cut_short)
            return
        if verdict is None and widened:
            self.need = need._replace(plain=True)
            return
        if result.hurried and not need.patient and (self._lowers(result.settings) or not self._is_broken):
            self.need = need._replace(patient=True)
            return
        if verdict is not None:
            around = {name: setting for name, setting in self._pins.items() if self.planned.by_id[name].settable}
            settings = result.settings | around
            exact = math.isclose(verdict.objective_s, result.objective_s or 0.0) and not widened
            result = replace(result, settings=settings) if exact else restated(result, settings, verdict)
        calm_at = area.flaps.calm_at(self.planned, now)
        self._review_at = calm_at if calm_at > now else math.inf
        if result.explanation is not None and not result.explanation.complete:
            self.need = None if need.patient else need._replace(patient=True)
            if result.status == "unknown":
                self._review_at = now + _RETRY_UNKNOWN_S
        cause = need.cause + (f"; planned around {', '.join(list(self._pins)[:5])}" if self._pins else "")
        proposal = propose(area, self.problem, result, self.verdict, self._solving_for, cause, now)
        proposal.made_for = self._solving_for
        self._retry_at = now + need.patient * _RETRY_UNKNOWN_S if result.hurried else math.inf
        self._adopt(proposal)

    def advance(self, now: float) -> None:
        pins = self._wanted_pins(now)
        if pins != self._pins:
            moved = [name for name in {*pins, *self._pins} if pins.get(name) != self._pins.get(name)]
            self._pins = pins
            self._refresh(now)
            self.replan(
                f"{', '.join(sorted(moved)[:5])} can {'no longer' if moved[0] in pins else 'again'} be set", now
            )
        if now >= self._review_at:
            self._review_at = math.inf
            self.replan("time to look again", now)
        if now >= self._retry_at and not (self.need or self.solving or (self.proposal and self.proposal.open)):
            self._retry_at, self.need = math.inf, Need("there was no time for all the next states", patient=True)
        if self.need is not None and self.proposal is None:
            self._resume(now)
        self._review(now)
        self.hold = self._standing_hold() or self._roll_out(now)
        self._review(now)
        self._tell_hold(now)

    def relays_changed(self) -> None:
        """What a relay may hold has changed, so a path that was blocked may be open."""
        if self.proposal is not None:
            self.proposal.no_path = None

    @property
    def _is_broken(self) -> bool:
        return self.verdict is not None and bool(self.verdict.violations)

    def _is_needed(self, proposal: Proposal) -> bool:
        """It is more than a gain. A command that was in flight when it was made can have made it so."""
        return self._is_broken or bool(self._readiness.expectation.readier_for(proposal.result.settings, self._held()))

    def _held(self) -> dict[str, Setting]:
        views = self._area.views
        return {name: setting for name in self.planned.by_id if (setting := views[name].held) is not None}

    def _pickups_a(self) -> dict[str, float]:
        possible = ((name, self._area.views[name].possible) for name in self.planned.by_id)
        return {name: max(setting.pickup_a for setting in settings) for name, settings in possible if settings}

    def _lowers(self, target: dict[str, Setting]) -> bool:
        views = self._area.views
        return any(
            (held := views[name].held) is not None and new.pickup_a < held.pickup_a for name, new in target.items()
        )

    def _lowers_blindly(self, proposal: Proposal) -> bool:
        """It was made for next states that are no longer known to be all."""
        made_unsure = proposal.made_for is not None and proposal.made_for.unsure
        return self._readiness.expectation.unsure and not made_unsure and self._lowers(proposal.result.settings)

    def _review(self, now: float) -> None:
        """Plan again if the next states have changed in a way that matters. A repair that is under way ends first."""
        proposal, expectation = self.proposal, self._readiness.expectation
        if proposal is None or proposal.reviewed_for is expectation or self.need or self.solving:
            return
        target, earlier = proposal.result.settings, proposal.made_for
        if expectation is not earlier and proposal.result.solved:
            repairing = proposal.open and proposal.waves_sent > 0 and self._is_broken and not self._lowers(target)
            if proposal.open and self._lowers_blindly(proposal):
                if self._area.foresight.is_behind and not self._is_broken:
                    return  # It can wait to see whether it still serves.
                self.replan("what comes next is no longer known", now)
            elif not repairing and (
                expectation.has_new_needs(earlier, target)
                or (not proposal.open and expectation.differs_much(earlier, target))
            ):
                self.replan("the next states have changed", now)
        proposal.reviewed_for = expectation

    def _tell_hold(self, now: float) -> None:
        """Holds on the whole area are told once for all, and relays get a heartbeat's time to be heard."""
        hold, told, area = self.hold, self._told, self._area
        starting = hold is not None and hold.cause == "relay_unknown" and now < area.listening_since + _HEARTBEAT_S
        if hold == told or starting or (hold is not None and hold.cause in area.holds):
            return
        if hold is not None:
            self._decide("hold", hold.reason, alarm=hold.alarm)
        elif told is not None and told.alarm:
            self._decide("release", f"no longer held: {told.reason}")
        self._told = hold

    def _refresh(self, now: float) -> None:
        loaded = self.planned if self.standby else self._area.conditions.loaded(self.planned, now)
        problem = loaded.pinned(self._pins)
        if problem != self.problem:
            self.problem = problem

    def _wanted_pins(self, now: float) -> dict[str, Setting]:
        area, pins = self._area, {}
        policy = area.policy
        reading = now < area.listening_since + policy.relay_silence_s
        for relay in self.planned.relays:
            view = area.views[relay.id]
            if (held := view.held) is None or relay.fuse is not None:
                continue
            state = view.state(policy, now)
            if relay.fixed is not None:
                stuck = not held.matches(relay.fixed)
            elif state == "silent" and reading and view.spoke_at < area.listening_since:
                stuck = relay.id in self._pins  # Its silence may have been ours.
            else:
                kept = view.before_panel is not None and policy.panel_change == "keep"
                stuck = kept or state in ("silent", "refusing")
            if stuck:
                pins[relay.id] = held
        return pins

    def _resume(self, now: float) -> None:
        """Go on toward targets that were set before a restart, or put back what was changed at a panel."""
        area = self._area
        goals = {name: area.goals[name].setting for name in self.problem.by_id if name in area.goals}
        if not goals or self.verdict is None:
            return
        verdict = check_feeder(self.problem, goals)
        if verdict.violations:
            for name in goals:
                area.set_goal(name, None)
            return
        result = restated(FeederResult(self.problem, "feasible"), goals, verdict)
        approved = all(area.goals[name].approved for name in goals)
        reason = "finishing the rollout that was under way before the restart"
        self.need = self.solving = None
        self._adopt(
            Proposal(area.next_plan(now), reason, result, self.verdict.violations, open=True, approved=approved)
        )

    def restore(self, name: str, setting: Setting, now: float) -> bool:
        """Propose to put one relay back, if the feeder is then valid."""
        views, verdict = self._area.views, self.verdict
        if verdict is None or not self.problem.by_id[name].settable:
            return False
        held = {relay.id: views[relay.id].held for relay in self.planned.relays if relay.settable}
        settings = {other: value for other, value in held.items() if value is not None} | {name: setting}
        after = check_feeder(self.problem, settings)
        if after.violations:
            return False
        self.need = self.solving = None
        result = restated(FeederResult(self.problem, "feasible"), settings, after)
        reason = f"putting back what was changed at the panel of {name}"
        self._adopt(Proposal(self._area.next_plan(now), reason, result, verdict.violations, open=True))
        return True

    def _adopt(self, proposal: Proposal) -> None:
        self.proposal, proposal.checked = proposal, self.problem
        views = self._area.views
        active = {name: views[name].held for name in self.problem.by_id if views[name].held is not None}
        proposal.changes = tuple(name for name, new in proposal.result.settings.items() if new != active.get(name))
        self._area.actions.append(
            Decision(
                "plan", proposal.reason, self.planned.id, str(proposal.number), alarm=not proposal.result.solved,
                inputs=self.problem, result=proposal.result,
                details={"active": active, "violations": proposal.violations},
            )
        )  # fmt: skip
        if not proposal.open:
            self._close(proposal)
            self.since = None

    def _close(self, proposal: Proposal) -> None:
        proposal.open, proposal.reviewed_for = False, None
        for name in self.planned.by_id:
            self._area.set_goal(name, None)

    def _standing_hold(self) -> Hold | None:
        if self.not_radial:
            return Hold("not_radial", self.not_radial)
        if self.proposal is not None and not self.proposal.result.solved:
            why, planned, loaded = self.proposal.result.explanation, self.planned.by_id, self.problem.by_id
            peaks = [n for n in (why.relays if why else ()) if n in planned and loaded[n].load_a > planned[n].load_a]
            hint = f" The load at {', '.join(peaks[:5])} is a measured peak; `recoord forget-peak` drops a false one."
            return Hold("no_settings", f"{why}{hint * bool(peaks)}")
        return None

    def _roll_out(self, now: float) -> Hold | None:
        area, proposal = self._area, self.proposal
        views = {name: area.views[name] for name in self.problem.by_id}
        settable = [relay.id for relay in self.problem.relays if relay.settable]
        # A fixed relay need not report at all, but one that has said something unreadable is not as the study has it.
        doubted = [name for name, view in views.items() if name in settable or view.doubt_until > -math.inf]
        if unknown := [name for name in doubted if views[name].held is None]:
            return Hold("relay_unknown", f"it is not known what these hold: {', '.join(unknown[:8])}")
        if proposal is None or not proposal.open or any(view.awaited for view in views.values()):
            return None
        target = {name: proposal.result.settings[name] for name in settable}
        if all(views[name].possible == (setting,) for name, setting in target.items()):
            self._finish(proposal, now)
            return None
        if hold := self._hold_commands(proposal, settable, now):
            if hold.cause in ("approval", "rate_limit", "paused"):
                self.since = None  # The time that people or policy take is not the daemon's latency.
            return hold
        if self._lowers_blindly(proposal):
            proposal.reviewed_for = None
            return None
        if area.foresight.is_due and self._lowers(target) and not self._is_needed(proposal):
            return None
        self._refresh(now)
        if self.problem is not proposal.checked and check_feeder(self.problem, target).violations:
            self.replan("the load has outgrown the plan", now)
            return None
        proposal.checked = self.problem
        state: dict[str, Possible] = {
            relay.id: views[relay.id].possible or (relay.fixed,) for relay in self.problem.relays
        }
        state |= {relay.id: (None,) for relay in self.problem.relays if relay.fuse}
        wave = self._next_wave(proposal, state, target)
        if wave is None:
            return Hold("no_safe_path", proposal.no_path or "")
        self._send(proposal, wave, state, now)
        return None

    def _picked_up(self, now: float) -> str | None:
        area = self._area
        return next((name for name in self.planned.by_id if area.views[name].sees_a_fault(area.policy, now)), None)

    def _hold_commands(self, proposal: Proposal, settable: list[str], now: float) -> Hold | None:
        area, policy = self._area, self._area.policy
        for cause, reason in area.holds.items():
            return Hold(cause, reason)
        if not (area.automatic or proposal.approved):
            return Hold("approval", f"plan {proposal.number} waits for approval")
        if now < proposal.not_before and not proposal.approved and not self._is_needed(proposal):
            return Hold("rate_limit", f"a relay was written less than {policy.min_interval_s:g} s ago")
        if name := self._picked_up(now):
            return Hold("picked_up", f"{name} is picked up, or was in the last {policy.pickup_hold_s:g} s")
        reading = now < area.listening_since + policy.relay_silence_s
        if reading and (mute := [name for name in settable if area.views[name].spoke_at < area.listening_since]):
            return Hold("relay_unknown", f"not heard since connecting: {', '.join(mute[:8])}")
        return None

    def _next_wave(self, proposal: Proposal, state: dict[str, Possible], target: dict[str, Setting]) -> Wave | None:
        """The only source of commands. Bridges are ready for all that the target is, if there is a path that way."""
        if proposal.no_path:
            return None
        ready = narrowed(self.problem, self._readiness.expectation.bands_between(self._held(), target))
        must = ready is not self.problem and self._is_needed(proposal)
        for problem in (ready, self.problem) if must else (ready,):
            if problem != self._checker.feeder:
                self._checker = StepChecker(problem)
            try:
                return proposal.take_wave(self._checker, state, target)
            except NoSafePathError as error:
                why = str(error)
        proposal.waves, proposal.no_path = None, why
        return None

    def _send(self, proposal: Proposal, wave: Wave, state: dict[str, Possible], now: float) -> None:
        area, targets = self._area, proposal.result.settings
        if not proposal.waves_sent:
            proposal.started, proposal.not_before = now, -math.inf
            self.since = self.since or now
        for name, setting in targets.items():
            area.set_goal(name, Goal(setting, proposal.approved))
        proposal.last_wave = wave
        proposal.waves_sent += 1
        commands = tuple(area.views[name].command(name, setting, area.policy, now) for name, setting in wave.items())
        area.unsaved.update(("relay", name) for name in wave)
        moves = [f"{name} to {'a bridge, ' * (setting != targets[name])}{setting}" for name, setting in wave.items()]
        count = f"{proposal.waves_sent} of {proposal.waves_sent + len(proposal.waves or ())}"
        reason = f"wave {count}: {'; '.join(moves[:8])}{f' and {len(moves) - 8} more' if len(moves) > 8 else ''}"
        area.actions.append(
            Decision("wave", reason, self.planned.id, str(proposal.number), commands, details={"before": state})
        )

    def _finish(self, proposal: Proposal, now: float) -> None:
        self._close(proposal)
        if proposal.waves_sent:
            whole_s = now - (self.since or now)
            self._area.actions += [Timing("rollout", now - proposal.started), Timing("whole", whole_s)]
            reason = f"every relay has confirmed, after {proposal.waves_sent} waves and {whole_s * 1e3:.0f} ms"
            self._decide("done", reason, seconds=whole_s, worst_margin_s=proposal.result.worst_margin_s)
        self.since = None

    def _decide(
        self, kind: Literal["hold", "release", "done"], reason: str, alarm: bool = False, **details: object
    ) -> None:
        plan = None if self.proposal is None else str(self.proposal.number)
        self._area.actions.append(Decision(kind, reason, self.planned.id, plan, alarm=alarm, details=details))
