"""Takes each message from the field to the owner of the state that it is about, and wakes the feeders it concerns."""

import math

from recoord.control import events as e
from recoord.control import reasons as r
from recoord.control.actions import Decision
from recoord.control.area.area import Area
from recoord.control.feeder.roster import Roster
from recoord.control.reasons import Plain, Reason
from recoord.control.telemetry.evidence import Evidence

_NOTICE_S = 60.0


class Intake:
    """Each `accept_` method returns whether a step is needed now, or raises `BadMessageError` for a message it refuses.

    Most messages change nothing that matters, and there are thousands each second, so they must not cost a step each.
    """

    def __init__(self, area: Area, roster: Roster, evidence: Evidence) -> None:
        self._area, self._roster, self._evidence = area, roster, evidence

    def accept_topology(
        self, event: e.SwitchPosition | e.FeedPosition | e.Topology | e.Unreadable, now: float, *, retained: bool
    ) -> bool:
        """Take in a position or a topology. Even a refused one can change the layout, by making a position unknown."""
        conditions = self._area.conditions
        switch = None if isinstance(event, e.Topology) else event.switch
        before, changed = conditions.moved.get(switch or "", "normal"), False
        try:
            if isinstance(event, e.Unreadable):
                conditions.accept_unreadable(event, now, retained=retained)
            elif isinstance(event, e.SwitchPosition):
                conditions.accept_switch(event, now, retained=retained)
            elif isinstance(event, e.FeedPosition):
                conditions.accept_feed_position(event, now)
            elif changed := conditions.accept_topology(event, now, retained=retained):
                self._roster.note_change(Plain.TOPOLOGY_CHANGED, now)
        except e.BadMessageError as error:
            if error.cause == "wrong_study_kind" or (error.cause == "unknown_id" and switch is not None):
                self._evidence.note_stray(switch, now)
            raise
        finally:
            if switch is not None and (changed := conditions.moved.get(switch, "normal") != before):
                self._roster.note_change(r.SwitchMoved(switch, conditions.position_of(switch)), now)
        return changed or any(
            x in self._area.holds for x in ("feed_silent", "topology_unconfirmed", "topology_unknown")
        )

    def accept_feed_state(self, state: e.FeedState, now: float) -> bool:
        area, conditions, before = self._area, self._area.conditions, self._area.conditions.feeds
        lost = {x for x in state.unknown.keys() - before.unknown.keys() if conditions.moved.get(x, True) is not None}
        conditions.accept_feed_state(state, now)
        for name in sorted(lost & conditions.moved.keys()):
            self._roster.note_change(r.SwitchMoved(name, None), now)
        area.outbox.add(*(Decision("service", x, alarm=True) for x in state.troubles if x not in before.troubles))
        area.outbox.add(*(Decision("service", r.Over(x)) for x in before.troubles if x not in state.troubles))
        if changed := state[:3] != before[:3]:  # All but the time at which the feeds were last heard.
            self._roster.wake_all()
        return changed or "feed_silent" in area.holds

    def accept_load(self, reading: e.LoadReading | e.FeedLoad, now: float) -> bool:
        """Take in a current. One at or above the relay's pickup is refused, since it may be a fault and not a load."""
        area, name = self._area, reading.relay
        view, control = area.views.get(name), self._roster.feeder_of.get(name)
        if view is not None and view.report is not None:
            fault_from_a = view.report.setting.pickup_a
        elif control is not None:
            relay = control.planned.by_id[name]
            fault_from_a = relay.fixed.pickup_a if relay.fixed else control.planned.roles[name].phase.fault_min_a
        else:
            fault_from_a = math.inf if view is None else 0.0  # De-energised, and no pickup to tell load from fault by.
        try:
            if isinstance(reading, e.FeedLoad):
                rose = area.conditions.accept_feed_load(reading, now, fault_from_a)
            else:
                rose = area.conditions.accept_load(reading, now, fault_from_a)
        except e.BadMessageError as error:
            if error.cause == "fault_current" and control is not None:
                area.notices.post(f"reading {name}", r.HighReading(name, reading.current_a), now + _NOTICE_S)
            raise
        if rose and control is not None and control.load_changed(name, now):
            self._roster.wake([control])
            return True
        return "feed_silent" in area.holds

    def accept_report(self, report: e.RelayReport, now: float) -> bool:
        """Take in a relay's read-back, which may confirm a command, refuse one, or show a change at its panel."""
        area, roster, name = self._area, self._roster, report.relay
        if (view := area.views.get(name)) is None:
            raise e.BadMessageError("unknown_id", f"the study has no relay {name!r}")
        relay = area.conditions.study.by_id[name]
        report, elements = view.with_group(report, relay), relay.element_names
        control, last, state = roster.control_of(name), view.report, view.state(area.policy, now)
        # This comes first, because a report that is refused below can still put the relay's setting in doubt.
        if control is not None and (control.hold or not report.setting.matches(view.in_force or report.setting)):
            roster.wake([control])
        if unknown := tuple(key for key, own in report.setting.further.items() if own and key not in elements):
            area.notices.post(f"elements {name}", r.UngradedElements(name, unknown), now + _NOTICE_S)
        change = view.accept(report, area.clock, area.policy, now, elements)
        if report.not_protecting and not (last and last.not_protecting):
            self.note_relay(name, "not_protecting", r.NotProtecting(name, report.not_protecting))
        if last is None:  # Now that its pickup is known, the readings above that turn out not to have been load.
            area.conditions.peaks[name].forget_from(report.setting.pickup_a)
        if change == "none" and state == view.state(area.policy, now) and last and last.picked_up == report.picked_up:
            return roster.is_awake(control)
        if change == "panel" and "standby" in area.holds and last is not None and report.revision > last.revision:
            change, view.before_panel = "first", None  # The work of the daemon that is in charge.
        if change == "refused":
            self.note_relay(name, change, r.CommandRefused(name, report.error))
        elif change == "timeout":
            self.note_relay(name, change, r.NotTaken(name, view.failures))
        elif change == "panel" and last is not None:
            self.note_relay(name, change, r.ChangedAtPanel(name, last.setting, view.in_force))
        if control is not None:
            roster.wake([control])
            control.relay_changed(name, now, moved=last is not None and last.setting != view.in_force, change=change)
        return True

    def note_relay(self, name: str, event: str, reason: Reason) -> None:
        """Record an alarming event at a relay. `event` is its label in the journal and the metrics."""
        feeder = self._roster.feeder_of[name].planned.id if name in self._roster.feeder_of else None
        self._area.outbox.add(Decision("relay", reason, feeder, alarm=True, details={"relay": name, "event": event}))
