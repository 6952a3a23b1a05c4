"""The control logic of an area. Events and the time go in; actions, each with its reason, come out of `step`."""

import math
from collections.abc import Sequence

from recoord.control import reasons as r
from recoord.control.approval import waiting
from recoord.control.area import Area
from recoord.control.clock import Clock
from recoord.control.conditions import Conditions
from recoord.control.derivation import Derive
from recoord.control.events import (
    Action,
    Command,
    Decision,
    DeriveAhead,
    Event,
    FeedEvent,
    FeedLoad,
    FeedPosition,
    FeedState,
    LoadReading,
    Order,
    RejectedError,
    RelayReport,
    Reply,
    SolveAhead,
    SwitchPosition,
    Topology,
    Unreadable,
)
from recoord.control.evidence import Evidence
from recoord.control.feeder_control import FeederControl
from recoord.control.holds import HoldCause
from recoord.control.jobs import Answer
from recoord.control.layout import Layout
from recoord.control.lookout import Look, Outlook
from recoord.control.orders import Orders
from recoord.control.overload import overloads
from recoord.control.phases import Queued
from recoord.control.policy import Policy, Telemetry
from recoord.control.preparing import follow_preparations
from recoord.control.readiness_watch import ReadinessWatch
from recoord.control.reasons import Plain, Reason
from recoord.control.rehearsals import Rehearsals
from recoord.control.scheduler import Scheduler
from recoord.control.standbys import Standbys
from recoord.control.study import Study
from recoord.protection.settings import Setting

_NOTICE_S = 60.0
_DERIVE_AGAIN_S = 30.0


class Controller:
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
        """`wall` is the wall clock, if it is not at `now`. One budget is asked to cover about `job_relays` relays."""
        conditions = Conditions(study, limits, Clock(limits.max_future_s, 0.0 if wall is None else wall - now), now)
        self.area = Area(conditions, policy, automatic=automatic)
        self.orders = Orders(self.area)
        self.feeders: dict[str, FeederControl] = {}
        self.feeder_of: dict[str, FeederControl] = {}
        self.watch = ReadinessWatch(self.area)
        self.evidence = Evidence(conditions)
        self.rehearsals = Rehearsals(self.area, foreseen_states)
        self._standbys = Standbys(self.area)
        self._foresight_version, self._derive_again_at = -1, -math.inf
        self._told_overloads: set[str] = set()
        self._scheduler = Scheduler(self.area, self._is_current, job_relays)
        self._first_cause = Plain.START_UP
        self._layout: Layout | None = None
        self._changes: list[Reason] = []
        self._changed_at: float | None = None
        self._touched: dict[FeederControl, None] = {}

    @property
    def has_plan(self) -> bool:
        """Whether every radial feeder has a proposal for its present topology."""
        return self._layout is not None and all(c.proposal or c.not_radial for c in self.feeders.values())

    @property
    def controls(self) -> list[FeederControl]:
        """Those of the feeders, and then those of the de-energised relays that are being made ready."""
        return [*self.feeders.values(), *self._standbys.controls.values()]

    def control_of(self, relay: str) -> FeederControl | None:
        return self.feeder_of.get(relay) or self._standbys.controls.get(relay)

    def overloads(self, now: float) -> list[r.Overload]:
        views = self.area.views
        picked_up = (name for name, view in views.items() if view.report is not None and view.report.picked_up)
        controls = dict.fromkeys(self.feeder_of[name] for name in picked_up if name in self.feeder_of)
        return [found for c in controls if not c.not_radial for found in overloads(self.area, c.planned, now)]

    def accept(self, event: Event | FeedEvent, now: float, *, retained: bool = False) -> bool:
        """Take in a message, or raise `RejectedError`. Returns whether `step` has anything to do about it."""
        area = self.area
        match event:
            case LoadReading() | FeedLoad():
                return self._accept_load(event, now)
            case FeedState():
                return self._accept_feed_state(event, now)
            case RelayReport():
                return self._accept_report(event, now)
            case Order():
                self._follow_layout(now)
                self._touch_all()
                self.orders.take(event, self.controls, now)
                area.foresight.follow(now)
                return True
            case _:
                return self._accept_topology(event, now, retained=retained)

    def read_clock(self, now: float, wall: float) -> bool:
        """Returns whether the wall clock has stepped."""
        if step_s := self.area.clock.read(now, wall):
            self.area.outbox.add(Decision("service", r.ClockStepped(step_s), alarm=True))
        return bool(step_s)

    def set_hold(self, cause: HoldCause, reason: Reason | None, now: float) -> None:
        """Stop all commands for a reason, or with None allow them again."""
        if self.area.holds.set(cause, reason):
            self._touch_all()

    def reload_refused(self, why: r.ReloadRefused) -> None:
        """It is an alarm until a reload succeeds, which brings a new controller."""
        self.area.notices.post("reload", why, math.inf)
        self.area.outbox.add(Decision("service", why, alarm=True))

    def listening(self, now: float) -> None:
        """The subscriptions begin, or with infinity they have ended. No feeder is commanded until it has been read."""
        self.area.listening.since = now

    def distrust(self, now: float) -> None:
        """Commands that are not in this journal may be in force. Each relay has to report after they expire."""
        until = now + self.area.policy.command_ttl_s + 1.0
        for name, view in self.area.views.items():
            if self.area.conditions.study.by_id[name].settable:
                view.doubt_until = until
        self.area.outbox.add(Decision("service", Plain.DISTRUSTED))
        self._touch_all()

    def take_over_from(self, old: "Controller", now: float, *, reread_relays: bool) -> None:
        """Keep what the one before knew of the connection, which is no part of the saved state."""
        area = self.area
        untold = [action for action in old.area.outbox.take() if isinstance(action, Decision | Reply)]
        area.outbox.add(*untold, *area.outbox.take())
        self._first_cause = Plain.START_UP if reread_relays else Plain.RELOAD
        area.holds.take_over_from(old.area.holds)
        area.conditions.accept_feed_state(old.area.conditions.feeds, now)
        area.listening.since = max(old.area.listening.since, now) if reread_relays else old.area.listening.since
        for name in area.views.keys() & old.area.views.keys():
            area.views[name].spoke_at = old.area.views[name].spoke_at

    def may_send(self, commands: Sequence[Command], now: float) -> bool:
        """A last look, after the journal has been written: has anything come in that the wave did not know of?"""
        self._follow_layout(now)
        if self.area.holds or self.area.conditions.topology_doubt is not None:
            return False
        controls = {self.control_of(command.relay) for command in commands}
        rollouts = (None if control is None else control.under_way for control in controls)
        return all(rollout is not None and rollout.stands_by_its_wave(now) for rollout in rollouts)

    def withdraw(self, commands: Sequence[Command]) -> None:
        """These were never sent."""
        for command in commands:
            if command.relay in self.area.views:
                self.area.views[command.relay].withdraw(command)
        self._touch_all()

    def tick(self, now: float) -> None:
        """Let time pass: timeouts, silences, and peaks that fall out of their window. About twice a second."""
        area = self.area
        for name, view in area.views.items():
            if view.awaited and view.timed_out(area.policy, now):
                self._note_relay(name, "timeout", r.Unconfirmed(name, view.failures))
        for name, control in self.feeder_of.items():
            if area.conditions.load_a(control.planned.by_id[name], now) < control.problem.by_id[name].load_a:
                control.load_changed(name, now)
        area.conditions.past.expire(now)
        if area.conditions.layout().failed and now >= self._derive_again_at:
            self._derive_again_at = now + _DERIVE_AGAIN_S
            area.conditions.derivation.ask_again()
        self._follow_layout(now)
        area.foresight.follow(now)
        told = {evidence.relay for evidence in self.evidence.loaded_though_dead}
        self.evidence.follow(now)
        for x in (x for x in self.evidence.loaded_though_dead if x.relay not in told):
            area.outbox.add(Decision("relay", x, alarm=True, details={"relay": x.relay, "event": "dead_load"}))
        area.foresight.set_contradicted(bool(self.evidence.loaded_though_dead))
        found = self.overloads(now)
        for overload in (overload for overload in found if overload.relay not in self._told_overloads):
            self._note_relay(overload.relay, "overload", overload)
        # While positions come in one by one, a feeder may pass through a loop. That does not end its overload.
        lasting = {name for name in self._told_overloads if area.views[name].sees_a_fault(area.policy, now)}
        self._told_overloads = lasting | {overload.relay for overload in found}
        self.rehearsals.follow()
        self._touch_all()

    def derived(self, request: Derive, layout: Layout) -> None:
        """The answer to a `Derive`."""
        self._touched |= dict.fromkeys(control for control in self.controls if control.view.is_outdated)
        self.area.conditions.derived(request, layout)

    def looked(self, look: Look, outlook: Outlook) -> None:
        """The answer to a `Look`."""
        self.area.foresight.looked(look, outlook)
        self.rehearsals.follow()

    def derived_ahead(self, request: DeriveAhead, layout: Layout) -> None:
        self.rehearsals.derived(request, layout)

    def solved_ahead(self, request: SolveAhead, answer: Answer) -> None:
        self.rehearsals.solved(request, answer)

    def solved(self, answer: Answer, now: float) -> None:
        """The answer to the last job."""
        self._follow_layout(now)
        self._touched |= dict.fromkeys(self._scheduler.solved(answer, now))

    def step(self, now: float) -> list[Action]:
        area, conditions = self.area, self.area.conditions
        silent = now - conditions.heard_at > conditions.limits.silence_s
        self.set_hold("feed_silent", r.FeedSilent(conditions.limits.silence_s) if silent else None, now)
        self.set_hold("topology_unconfirmed", conditions.unconfirmed(), now)
        doubt = conditions.topology_doubt
        self.set_hold("topology_unknown", None if doubt is None else r.TopologyUnknown(doubt), now)
        self._follow_layout(now)
        self._derive(now)
        self._touched |= dict.fromkeys(self._standbys.follow(now))
        follow_preparations(area, self.watch, self.control_of, now)
        if self._foresight_version != area.foresight.version:
            self._foresight_version = area.foresight.version
            # While the next states are unknown, each feeder hears of that at its next step, or at the next tick.
            if area.foresight.guards_pickups and not area.foresight.is_behind:
                self._touch_all()
        touched, self._touched = self._touched, {}
        for control in filter(self._is_current, touched):
            control.advance(now)
        for control in self._scheduler.look_up(filter(self._is_current, touched), self.rehearsals, now):
            control.advance(now)
        self._scheduler.schedule(self.controls, now)
        # A look ahead would take the processor from a repair, so it begins after that has been solved.
        if not self._scheduler.is_repairing and (look := area.foresight.next_look()) is not None:
            area.outbox.add(look)
        if self._is_idle and (errand := self.rehearsals.next_errand(self._pins, now)) is not None:
            area.outbox.add(errand)
        actions = area.outbox.take()
        self._note_what_plans_include(actions, now)
        return actions

    @property
    def _is_idle(self) -> bool:
        rollouts = (control.under_way for control in self.feeders.values())
        return self._scheduler.is_idle and not any(rollout and rollout.awaits_an_answer for rollout in rollouts)

    def _pins(self) -> dict[str, Setting]:
        return {name: setting for control in self.feeders.values() for name, setting in control.view.pins.items()}

    def _derive(self, now: float) -> None:
        if (request := self.area.conditions.derivation.next_request()) is None:
            return
        if (layout := self.rehearsals.layout_of(request.positions)) is None:
            self.area.outbox.add(request)
        else:
            self.derived(request, layout)
            self._follow_layout(now)

    def _note_what_plans_include(self, actions: list[Action], now: float) -> None:
        """To approve a plan is to approve the earlier proposals that still wait, so its history has to show them."""
        if plans := [x for x in actions if isinstance(x, Decision) and x.kind == "plan"]:
            numbers = [rollout.proposal.number for rollout in waiting(self.controls, now).values()]
            for plan in plans:
                plan.details["includes"] = [str(number) for number in numbers if number < int(plan.plan or 0)]

    def _touch_all(self) -> None:
        self._touched = dict.fromkeys(self.controls)

    def _is_current(self, control: FeederControl) -> bool:
        return self.control_of(control.planned.id) is control

    def _follow_layout(self, now: float) -> None:
        area, layout = self.area, self.area.conditions.layout()
        if layout is self._layout:
            return
        area.foresight.follow(now, new_layout=True)
        first = self._layout is None
        cause = self._first_cause if first else r.Several(tuple(self._changes))
        old, self.feeders = self.feeders, {}
        for feeder in layout.feeders:
            control, not_radial = old.get(feeder.id), layout.hold_on(feeder)
            same = control is not None and (control.planned is feeder or control.planned == feeder)
            if control is not None and same and control.not_radial == not_radial:
                self.feeders[feeder.id] = old.pop(feeder.id)
                continue
            if not not_radial:
                area.flaps.note(feeder, now)
            self.feeders[feeder.id] = FeederControl(area, feeder, not_radial, cause, self._changed_at or now)
        for control in old.values():
            control.replan(cause, now)
            for name in control.planned.by_id:
                del self.feeder_of[name]
        for control in self.feeders.values():
            if control.planned.id not in self.feeder_of:
                self.feeder_of |= dict.fromkeys(control.planned.by_id, control)
                self._touched[control] = None
        self._standbys.choose((name for name in area.views if name not in layout.in_service), now)
        if not any(isinstance(control.phase, Queued) for control in self.feeders.values()) and (old or first):
            area.outbox.add(Decision("plan", r.FeederLeft(), plan=str(area.plans.next(now))))
        self._layout = layout
        if not area.conditions.derivation.pending:
            self._changes, self._changed_at = [], None

    def _accept_topology(
        self, event: SwitchPosition | FeedPosition | Topology | Unreadable, now: float, *, retained: bool
    ) -> bool:
        """Even one that is refused can change the layout, by making a position unknown."""
        conditions = self.area.conditions
        switch = None if isinstance(event, Topology) else event.switch
        before, change = conditions.moved.get(switch or "", "normal"), None
        try:
            if isinstance(event, Unreadable):
                conditions.accept_unreadable(event, now, retained=retained)
            elif isinstance(event, SwitchPosition):
                conditions.accept_switch(event, now, retained=retained)
            elif isinstance(event, FeedPosition):
                conditions.accept_feed_position(event, now)
            elif conditions.accept_topology(event, now, retained=retained):
                change = self._note_change(Plain.TOPOLOGY_CHANGED, now)
        except RejectedError as error:
            if error.cause == "wrong_study_kind" or (error.cause == "unknown_id" and switch is not None):
                self.evidence.note_stray(switch, now)
            raise
        finally:
            if switch is not None and conditions.moved.get(switch, "normal") != before:
                change = self._note_change(r.SwitchMoved(switch, conditions.position_of(switch)), now)
        return bool(change or self.area.holds.keys() & {"feed_silent", "topology_unconfirmed", "topology_unknown"})

    def _accept_feed_state(self, state: FeedState, now: float) -> bool:
        area, conditions = self.area, self.area.conditions
        before = conditions.feeds
        known = {
            name
            for name in state.unknown.keys() - before.unknown.keys()
            if conditions.moved.get(name, True) is not None
        }
        conditions.accept_feed_state(state, now)
        for name in sorted(known & conditions.moved.keys()):
            self._note_change(r.SwitchMoved(name, None), now)
        area.outbox.add(*(Decision("service", x, alarm=True) for x in state.troubles if x not in before.troubles))
        area.outbox.add(*(Decision("service", r.Over(x)) for x in before.troubles if x not in state.troubles))
        if changed := state[:3] != before[:3]:
            self._touch_all()
        return changed or "feed_silent" in area.holds

    def _note_change(self, change: Reason, now: float) -> Reason:
        self._changes = [*(seen for seen in self._changes[-5:] if seen != change), change]
        self._changed_at = self._changed_at or now
        return change

    def _accept_load(self, reading: LoadReading | FeedLoad, now: float) -> bool:
        area, name = self.area, reading.relay
        view, control = area.views.get(name), self.feeder_of.get(name)
        if view is not None and view.report is not None:
            fault_from_a = view.report.setting.pickup_a
        elif control is not None:
            relay = control.planned.by_id[name]
            fault_from_a = relay.fixed.pickup_a if relay.fixed else relay.fault_min_a
        else:
            fault_from_a = math.inf if view is None else 0.0  # De-energised, and no pickup to tell load from fault by.
        try:
            if isinstance(reading, FeedLoad):
                rose = area.conditions.accept_feed_load(reading, now, fault_from_a)
            else:
                rose = area.conditions.accept_load(reading, now, fault_from_a)
        except RejectedError as error:
            if error.cause == "fault_current" and control is not None:
                area.notices.post(f"reading {name}", r.HighReading(name, reading.current_a), now + _NOTICE_S)
            raise
        if rose and control is not None and control.load_changed(name, now):
            self._touched[control] = None
            return True
        return "feed_silent" in area.holds

    def _accept_report(self, report: RelayReport, now: float) -> bool:
        area, name = self.area, report.relay
        if (view := area.views.get(name)) is None:
            raise RejectedError("unknown_id", f"the study has no relay {name!r}")
        report = view.with_group(report, area.conditions.study.by_id[name])
        control, last, state = self.control_of(name), view.report, view.state(area.policy, now)
        if control is not None and (
            control.hold is not None or not report.setting.matches(view.held or report.setting)
        ):
            self._touched[control] = None
        elements = area.conditions.study.by_id[name].elements
        if unknown := tuple(key for key, own in report.setting.further.items() if own and key not in elements):
            area.notices.post(f"elements {name}", r.UngradedElements(name, unknown), now + _NOTICE_S)
        change = view.accept(report, area.clock, area.policy, now, elements)
        if report.not_protecting and not (last and last.not_protecting):
            self._note_relay(name, "not_protecting", r.NotProtecting(name, report.not_protecting))
        if last is None:
            area.conditions.peaks[name].forget_from(report.setting.pickup_a)
        if change == "none" and state == view.state(area.policy, now) and last and last.picked_up == report.picked_up:
            return control in self._touched
        if change == "panel" and "standby" in area.holds and last is not None and report.revision > last.revision:
            change, view.before_panel = "first", None  # The work of the daemon that is in charge.
        if change == "refused":
            self._note_relay(name, change, r.CommandRefused(name, report.error))
        elif change == "timeout":
            self._note_relay(name, change, r.NotTaken(name, view.failures))
        elif change == "panel" and last is not None:
            self._note_relay(name, change, r.ChangedAtPanel(name, last.setting, view.held))
        if control is not None:
            self._touched[control] = None
            moved = last is not None and last.setting != view.held
            control.relay_changed(name, now, moved=moved, change=change)
        return True

    def _note_relay(self, name: str, event: str, reason: Reason) -> None:
        feeder = self.feeder_of[name].planned.id if name in self.feeder_of else None
        self.area.outbox.add(Decision("relay", reason, feeder, alarm=True, details={"relay": name, "event": event}))
