"""Operators' orders: which are obeyed, and what each does."""

from collections.abc import Sequence

from recoord.control import reasons as r
from recoord.control.actions import Decision, Reply
from recoord.control.area.area import Area
from recoord.control.events import BadMessageError, Order
from recoord.control.feeder.feeder_control import FeederControl
from recoord.control.operator.approval import under_id
from recoord.control.readiness.preparations import DEFAULT_FOR_S, MOST_PREPARED, Preparation
from recoord.control.reasons import Plain, Reason
from recoord.control.wording import words
from recoord.network.transfers.next_states import Switching

ORDER_LIFETIME_S = 30.0


class _RefusedError(Exception):
    """An order cannot be obeyed. The operator is told why, and the refusal is recorded."""

    def __init__(self, why: Reason) -> None:
        self.why = why


class Orders:
    """Takes operators' orders, and remembers the recent ones so that none is obeyed twice."""

    def __init__(self, area: Area) -> None:
        self._area = area
        self.recent: dict[str, tuple[float, str]] = {}
        """By id, the time and the action of each order that is recent enough to arrive again."""

    def take(self, order: Order, controls: Sequence[FeederControl], now: float) -> None:
        """Obey or refuse an order, and reply to it. Raise `BadMessageError` for one that is not even considered."""
        area, at = self._area, self._area.clock.steady(order.ts, now)
        self.recent = {name: seen for name, seen in self.recent.items() if now - seen[0] <= ORDER_LIFETIME_S}
        if order.id in self.recent:
            raise BadMessageError("duplicate", "this order has been dealt with")
        if (error := self._why_not_considered(order, at, now)) is not None:
            area.outbox.add(Reply(order.id, False, str(error)))
            raise error
        if order.action == "review":  # It changes nothing, so it is no decision.
            area.outbox.add(Reply(order.id, True, words(_obey(area, controls, order, now)), with_review=True))
            return
        self.recent[order.id] = (at, order.action)
        try:
            accepted, outcome = True, _obey(area, controls, order, now)
        except _RefusedError as refusal:
            accepted, outcome = False, refusal.why
        why = r.OrderDealtWith(order.action, order.by, accepted, outcome)
        for plan in outcome.proposals if isinstance(outcome, r.Approved | r.NowRejected) else (None,):
            area.outbox.add(Decision("operator", why, plan=plan))
        area.outbox.add(Reply(order.id, accepted, words(outcome)))

    def _why_not_considered(self, order: Order, at: float, now: float) -> BadMessageError | None:
        if order.retained:
            return BadMessageError("retained_command", "a retained order is never obeyed")
        if not now - ORDER_LIFETIME_S <= at <= now + self._area.conditions.limits.max_future_s:
            return BadMessageError("stale_command", f"ts: the order is {now - at:.0f} s old by this clock")
        if order.action == "resume" and any(ts > at and action == "pause" for ts, action in self.recent.values()):
            return BadMessageError("stale_command", "ts: a later pause has been obeyed already")
        return None


def _obey(area: Area, controls: Sequence[FeederControl], order: Order, now: float) -> Reason:
    """Carry out an order and return its outcome. There is no default case, so mypy notices an action that has none."""
    match order.action:
        case "review":
            return Plain.REVIEWED
        case "pause":
            area.holds.set("paused", r.Paused(order.by))
            return Plain.NOW_PAUSED
        case "resume":
            area.holds.set("paused", None)
            for view in area.views.values():
                if view.before_panel is not None or view.failures:
                    view.take_back()
            return Plain.NOW_RESUMED
        case "forget_peak":
            return _forget_peak(area, controls, order, now)
        case "prepare":
            return _prepare(area, order, now)
        case "cancel_prepare":
            return _cancel(area, order, now)
        case "approve" | "reject":
            return _decide_on_plan(area, controls, order, now)
        case "cancel_reject":
            return _cancel_rejections(area, controls, now)


def _forget_peak(area: Area, controls: Sequence[FeederControl], order: Order, now: float) -> Reason:
    if (peak := area.conditions.peaks.get(order.relay or "")) is None or order.relay is None:
        raise _RefusedError(r.NotInStudy("relay", (order.relay,)))
    peak_a = peak.highest_a(now)
    area.conditions.forget_peak(order.relay, now)
    for control in controls:
        if order.relay in control.planned.by_id and not control.view.deenergised:
            control.load_changed(order.relay, now)
    return r.PeakForgotten(order.relay, peak_a)


def _switching_of(order: Order) -> Switching:
    return Switching(tuple(sorted(set(order.close))), tuple(sorted(set(order.open))))


def _prepare(area: Area, order: Order, now: float) -> Reason:
    network, switching = area.conditions.study.network, _switching_of(order)
    standing = area.next_states.preparations.standing
    if network is None:
        raise _RefusedError(Plain.NO_SWITCHES_IN_A_TABLE)
    if not switching.positions:
        raise _RefusedError(Plain.NO_SWITCH_NAMED)
    if unknown := [name for name in switching.positions if name not in network.normal_positions]:
        raise _RefusedError(r.NotInStudy("switch", tuple(unknown)))
    if both := [name for name in switching.close if name in switching.open]:
        raise _RefusedError(r.BothWays(tuple(both)))
    if area.conditions.stand(switching.positions):
        raise _RefusedError(Plain.STANDS_ALREADY)
    earlier = [preparation for preparation in standing.values() if preparation.switching == switching]
    if len(standing) - len(earlier) >= MOST_PREPARED:
        raise _RefusedError(r.TooManyPrepared(MOST_PREPARED))
    for preparation in earlier:
        area.next_states.preparations.end(preparation, "cancelled", Plain.SUPERSEDED, now)
    for_s, was_ready = order.for_s or DEFAULT_FOR_S, any(preparation.was_ready for preparation in earlier)
    standing[order.id] = Preparation(order.id, switching, now + for_s, was_ready)
    return r.Preparing(switching, for_s)


def _cancel(area: Area, order: Order, now: float) -> Reason:
    """End the preparation for the switches that the order names. If it names none, end every preparation."""
    preparations, switching = area.next_states.preparations, _switching_of(order)
    chosen = [x for x in preparations.standing.values() if not switching.positions or x.switching == switching]
    if not chosen:
        raise _RefusedError(r.NothingPrepared(switching))
    for preparation in chosen:
        preparations.end(preparation, "cancelled", r.Cancelled(order.by), now)
    return r.NoLongerPrepared(tuple(x.switching for x in chosen))


def _decide_on_plan(area: Area, controls: Sequence[FeederControl], order: Order, now: float) -> Reason:
    plan = order.plan or ""
    if not isinstance(chosen := under_id(plan, area, controls, now), dict):
        raise _RefusedError(chosen)
    if order.action == "reject" and order.relay is not None:
        chosen = {control: x for control, x in chosen.items() if order.relay in control.planned.by_id}
        if not chosen:
            raise _RefusedError(r.NotInPlan(plan, order.relay))
    numbers = tuple(dict.fromkeys([str(int(plan)), *(str(x.proposal.number) for x in chosen.values())]))
    if order.action == "approve":
        for rollout in chosen.values():
            rollout.approve()
        return r.Approved(plan, numbers, next(iter(area.holds.values()), None))
    # To stop between two waves would leave the feeder with a mixture that nobody has chosen.
    if not (untouched := [control for control, x in chosen.items() if not x.has_begun]):
        raise _RefusedError(r.TooLateToReject(plan))
    for control in untouched:
        control.reject(plan, order.by, now)
    return r.NowRejected(plan, numbers, tuple(control.planned.id for control in untouched))


def _cancel_rejections(area: Area, controls: Sequence[FeederControl], now: float) -> Reason:
    rejected = [control for control in controls if control.planned.id in area.rejections]
    area.rejections.clear()
    if not rejected:
        raise _RefusedError(Plain.NOTHING_REJECTED)
    for control in rejected:
        control.replan(Plain.REJECTION_CANCELLED, now)
    return Plain.REJECTION_CANCELLED
