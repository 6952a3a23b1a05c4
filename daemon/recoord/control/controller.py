"""The control logic of an area, as the service and the simulation see it.

The caller tells the `Controller` what has happened: a message (`accept`), the passing of time (`tick`), or the answer
to work that it asked for (`solved`, `derived`, `looked`). It then calls `step`, and carries out the actions that come
back. The controller does no I/O and reads no clock, so a simulation can drive the very code that runs in service.
"""

import math
from collections.abc import Sequence

from recoord.control import events as e
from recoord.control import reasons as r
from recoord.control.actions import Action, Command, Decision, Derive, DeriveAhead, Reply, SolveAhead
from recoord.control.area.area import Area
from recoord.control.area.holds import HoldCause
from recoord.control.clock import Clock
from recoord.control.feeder.feeder_control import FeederControl
from recoord.control.feeder.roster import Roster
from recoord.control.intake import Intake
from recoord.control.operator.approval import waiting
from recoord.control.operator.orders import Orders
from recoord.control.operator.preparation_progress import follow_preparations
from recoord.control.policy import Policy, Telemetry
from recoord.control.readiness.check import ReadinessCheck
from recoord.control.reasons import Plain, Reason
from recoord.control.relays.overload import overloads
from recoord.control.solving.idle_plans import IdlePlans
from recoord.control.solving.jobs import Answer
from recoord.control.solving.scheduler import Scheduler
from recoord.control.telemetry.conditions import Conditions
from recoord.control.telemetry.evidence import Evidence
from recoord.protection.settings import Setting
from recoord.study.layout import Layout
from recoord.study.outlook import Look, Outlook
from recoord.study.study import Study

_DERIVE_AGAIN_S = 30.0


class Controller:
    """Decides everything for one area. Its caller may read its attributes, but changes it only through its methods."""

    def __init__(
        self,
        study: Study,
        policy: Policy,
        limits: Telemetry,
        *,
        automatic: bool,
        now: float,
        wall: float | None = None,
        job_relays: int = 100,
        foreseen_states: int = 0,
    ) -> None:
        """`now` is the steady clock, and `wall` the wall clock if that differs.

        One job for the solver takes about `job_relays` relays. Up to `foreseen_states` states are solved in idle time.
        """
        conditions = Conditions(study, limits, Clock(limits.max_future_s, 0.0 if wall is None else wall - now), now)
        self.area = area = Area(conditions, policy, automatic=automatic)
        self.orders = Orders(area)
        self.readiness = ReadinessCheck(conditions, area.next_states, area.views)
        self.evidence = Evidence(conditions)
        self.idle_plans = IdlePlans(area, foreseen_states)
        self._roster = Roster(area)
        self._intake = Intake(area, self._roster, self.evidence)
        self._scheduler = Scheduler(area, self._roster.is_current, job_relays)
        self._next_states_version, self._derive_again_at = -1, -math.inf
        self._told_overloads: set[str] = set()

    def step(self, now: float) -> list[Action]:
        """Act on all that has happened since the last step, and return what the caller is to do.

        The order of the stages matters, because each relies on those before it:

        1. Holds come first, so that no later stage sends a command on a picture of the network that is in doubt.
        2. The feeders are then matched to the switch positions, so that no work is done for one that is gone.
        3. Next states belong to those feeders, and may forbid a lower pickup. So they precede any command.
        4. Only now do the feeders advance. This is the one stage in which commands are made.
        5. Work is asked for last, because the stages above decide which feeders need the solver, and how urgently.
        """
        self._hold_while_in_doubt(now)
        self._follow_the_switches(now)
        self._follow_the_next_states(now)
        self._advance_the_feeders(now)
        self._ask_for_work(now)
        return self._hand_out_actions(now)

    def _hold_while_in_doubt(self, now: float) -> None:
        conditions = self.area.conditions
        silent, doubt = now - conditions.heard_at > conditions.limits.silence_s, conditions.topology_doubt
        self.set_hold("feed_silent", r.FeedSilent(conditions.limits.silence_s) if silent else None, now)
        self.set_hold("topology_unconfirmed", conditions.unconfirmed(), now)
        self.set_hold("topology_unknown", None if doubt is None else r.TopologyUnknown(doubt), now)

    def _follow_the_switches(self, now: float) -> None:
        """Take up the newest layout. If switches have moved since, use one from idle time, or ask for a new one."""
        self._roster.follow_layout(now)
        if (request := self.area.conditions.derivation.next_request()) is None:
            return
        if (layout := self.idle_plans.layout_of(request.state)) is None:
            self.area.outbox.add(request)
        else:
            self.derived(request, layout)
            self._roster.follow_layout(now)

    def _follow_the_next_states(self, now: float) -> None:
        """De-energised relays come first, because a preparation is hopeless if one that it needs has no control."""
        roster, next_states = self._roster, self.area.next_states
        roster.wake(roster.deenergised.follow(now))
        follow_preparations(self.area, self.readiness, roster.control_of, now)
        if self._next_states_version != next_states.version:
            self._next_states_version = next_states.version
            # While the next states are unknown, each feeder hears of that at its next step, or at the next tick.
            if next_states.guards_pickups and not next_states.is_behind:
                roster.wake_all()

    def _advance_the_feeders(self, now: float) -> None:
        """A feeder that is given a plan from idle time advances again, so that its first wave leaves in this step."""
        awake = self._roster.take_awake()
        for control in awake:
            control.advance(now)
        for control in self._scheduler.look_up(awake, self.idle_plans, now):
            control.advance(now)

    def _ask_for_work(self, now: float) -> None:
        """The most urgent comes first: a solve, then a look ahead, and only then work for idle time."""
        self._scheduler.schedule(self.controls, now)
        # A look ahead would take the processor from a repair, so it begins after that has been solved.
        if not self._scheduler.is_repairing and (look := self.area.next_states.next_look()) is not None:
            self.area.outbox.add(look)
        rollouts = (control.under_way for control in self.feeders.values())
        is_idle = self._scheduler.is_idle and not any(rollout and rollout.awaits_an_answer for rollout in rollouts)
        if is_idle and (errand := self.idle_plans.next_errand(self._pins, now)) is not None:
            self.area.outbox.add(errand)

    def _hand_out_actions(self, now: float) -> list[Action]:
        """To approve a plan is to approve the earlier proposals that still wait, so each new plan lists those."""
        actions = self.area.outbox.take()
        if plans := [x for x in actions if isinstance(x, Decision) and x.kind == "plan"]:
            numbers = [rollout.proposal.number for rollout in waiting(self.controls, now).values()]
            for plan in plans:
                plan.details["includes"] = [str(number) for number in numbers if number < int(plan.plan or 0)]
        return actions

    def _pins(self) -> dict[str, Setting]:
        return {name: setting for control in self.feeders.values() for name, setting in control.view.pins.items()}

    # Messages and the time.

    def accept(self, event: e.Event | e.FeedEvent, now: float, *, retained: bool = False) -> bool:
        """Take in a message, or raise `BadMessageError`. Return whether `step` has anything to do about it."""
        match event:
            case e.LoadReading() | e.FeedLoad():
                return self._intake.accept_load(event, now)
            case e.FeedState():
                return self._intake.accept_feed_state(event, now)
            case e.RelayReport():
                return self._intake.accept_report(event, now)
            case e.Order():
                self._roster.follow_layout(now)
                self._roster.wake_all()
                self.orders.take(event, self.controls, now)
                self.area.next_states.follow(now)
                return True
            case _:
                return self._intake.accept_topology(event, now, retained=retained)

    def read_clock(self, now: float, wall: float) -> bool:
        """Compare the wall clock with the steady one, and return whether it has stepped."""
        if step_s := self.area.clock.read(now, wall):
            self.area.outbox.add(Decision("service", r.ClockStepped(step_s), alarm=True))
        return bool(step_s)

    def tick(self, now: float) -> None:
        """Let time pass: commands time out, relays fall silent and peaks expire. Call it a few times each second."""
        area, conditions = self.area, self.area.conditions
        for name, view in area.views.items():
            if view.awaited and view.timed_out(area.policy, now):
                self._intake.note_relay(name, "timeout", r.Unconfirmed(name, view.failures))
        for name, control in self.feeder_of.items():
            if conditions.load_a(control.planned, name, now) < control.problem.roles[name].phase.load_a:
                control.load_changed(name, now)
        conditions.past.expire(now)
        if conditions.layout().failed and now >= self._derive_again_at:
            self._derive_again_at = now + _DERIVE_AGAIN_S
            conditions.derivation.ask_again()
        self._roster.follow_layout(now)
        area.next_states.follow(now)
        self._tell_of_load_on_dead_relays(now)
        self._tell_of_overloads(now)
        self.idle_plans.follow()
        self._roster.wake_all()

    def _tell_of_load_on_dead_relays(self, now: float) -> None:
        told = {evidence.relay for evidence in self.evidence.loaded_though_dead}
        self.evidence.follow(now)
        for x in (x for x in self.evidence.loaded_though_dead if x.relay not in told):
            self.area.outbox.add(Decision("relay", x, alarm=True, details={"relay": x.relay, "event": "dead_load"}))
        self.area.next_states.set_contradicted(bool(self.evidence.loaded_though_dead))

    def _tell_of_overloads(self, now: float) -> None:
        area, found = self.area, self.overloads(now)
        for overload in (overload for overload in found if overload.relay not in self._told_overloads):
            self._intake.note_relay(overload.relay, "overload", overload)
        # While positions come in one by one, a feeder may pass through a loop. That does not end its overload.
        lasting = {name for name in self._told_overloads if area.views[name].sees_a_fault(area.policy, now)}
        self._told_overloads = lasting | {overload.relay for overload in found}

    # The answers to the work that `step` has asked for.

    def solved(self, answer: Answer, now: float) -> None:
        """Take the answer to the last `Job`."""
        self._roster.follow_layout(now)
        self._roster.wake(self._scheduler.solved(answer, now))

    def derived(self, request: Derive, layout: Layout) -> None:
        self._roster.wake(control for control in self.controls if control.view.is_outdated)
        self.area.conditions.derived(request, layout)

    def looked(self, look: Look, outlook: Outlook) -> None:
        self.area.next_states.looked(look, outlook)
        self.idle_plans.follow()

    def derived_ahead(self, request: DeriveAhead, layout: Layout) -> None:
        self.idle_plans.derived(request, layout)

    def solved_ahead(self, request: SolveAhead, answer: Answer) -> None:
        self.idle_plans.solved(request, answer)

    # What only the service knows: its connection, its journal, its reloads and other daemons.

    def set_hold(self, cause: HoldCause, reason: Reason | None, now: float) -> None:
        """Stop all commands for a reason, or with None allow them again."""
        if self.area.holds.set(cause, reason):
            self._roster.wake_all()

    def reload_refused(self, why: r.ReloadRefused) -> None:
        """Raise an alarm that stands until a reload succeeds, which brings a new controller."""
        self.area.notices.post("reload", why, math.inf)
        self.area.outbox.add(Decision("service", why, alarm=True))

    def listening(self, now: float) -> None:
        """Note that the subscriptions begin, or with infinity that they have ended.

        No feeder is commanded until its relays have been heard since, or have had time to be.
        """
        self.area.listening.since = now

    def distrust(self, now: float) -> None:
        """Note that commands may be in flight that are not in this journal, such as those of another daemon.

        No relay's setting is then known until it has reported after those have expired.
        """
        for name, view in self.area.views.items():
            if self.area.conditions.study.by_id[name].settable:
                view.doubt_until = now + self.area.policy.command_ttl_s + 1.0
        self.area.outbox.add(Decision("service", Plain.DISTRUSTED))
        self._roster.wake_all()

    def take_over_from(self, old: "Controller", now: float, *, reread_relays: bool) -> None:
        """Keep what the controller that this one replaces knew of the connection, which is not in the saved state."""
        area, since = self.area, old.area.listening.since
        untold = [action for action in old.area.outbox.take() if isinstance(action, Decision | Reply)]
        area.outbox.add(*untold, *area.outbox.take())
        self._roster.first_cause = Plain.START_UP if reread_relays else Plain.RELOAD
        area.holds.take_over_from(old.area.holds)
        area.conditions.accept_feed_state(old.area.conditions.feeds, now)
        self.listening(max(since, now) if reread_relays else since)
        for name in area.views.keys() & old.area.views.keys():
            area.views[name].spoke_at = old.area.views[name].spoke_at

    def may_send(self, commands: Sequence[Command], now: float) -> bool:
        """Whether commands may still go out, now that they are in the journal. News may have come during the write."""
        self._roster.follow_layout(now)
        if self.area.holds or self.area.conditions.topology_doubt is not None:
            return False
        controls = {self._roster.control_of(command.relay) for command in commands}
        rollouts = (None if control is None else control.under_way for control in controls)
        return all(rollout is not None and rollout.stands_by_its_wave(now) for rollout in rollouts)

    def withdraw(self, commands: Sequence[Command]) -> None:
        """Note that these commands were never sent, so that none of them can be in force."""
        for command in commands:
            if command.relay in self.area.views:
                self.area.views[command.relay].withdraw(command)
        self._roster.wake_all()

    # What the status, the page and the metrics read. `Roster` describes the first four.

    @property
    def feeders(self) -> dict[str, FeederControl]:
        return self._roster.feeders

    @property
    def feeder_of(self) -> dict[str, FeederControl]:
        return self._roster.feeder_of

    @property
    def controls(self) -> list[FeederControl]:
        return self._roster.controls

    @property
    def has_plan(self) -> bool:
        return self._roster.has_plan

    def overloads(self, now: float) -> list[r.Overload]:
        """Return the relays that are picked up on what looks like load."""
        area = self.area
        picked_up = (name for name, view in area.views.items() if view.report is not None and view.report.picked_up)
        controls = dict.fromkeys(self.feeder_of[name] for name in picked_up if name in self.feeder_of)
        feeders = (control.planned for control in controls if not control.not_radial)
        return [x for feeder in feeders for x in overloads(feeder, area.views, area.conditions, area.policy, now)]
