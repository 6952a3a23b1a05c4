"""Operators' orders: which are obeyed, and what each does."""

from collections.abc import Sequence

from recoord.control.area import Area
from recoord.control.events import Decision, Order, RejectedError, Reply
from recoord.control.feeder_control import FeederControl
from recoord.control.preparations import DEFAULT_FOR_S, MOST_PREPARED, Preparation
from recoord.network.next_states import Switching
from recoord.protection.names import listed

ORDER_LIFETIME_S = 30.0


class _RefusedError(Exception):
    pass


def take_order(area: Area, controls: Sequence[FeederControl], order: Order, now: float) -> None:
    """Every order but a duplicate gets a reply. Raises `RejectedError` for one that is not even considered."""
    recent = area.orders = {name: seen for name, seen in area.orders.items() if now - seen[0] <= ORDER_LIFETIME_S}
    if order.id in recent:
        raise RejectedError("duplicate", "this order has been dealt with")
    if order.retained:
        rejection = RejectedError("retained_command", "a retained order is never obeyed")
    elif not now - ORDER_LIFETIME_S <= order.ts <= now + area.conditions.limits.max_future_s:
        rejection = RejectedError("stale_command", f"ts: the order is {now - order.ts:.0f} s old by this clock")
    elif order.action == "resume" and any(ts > order.ts and action == "pause" for ts, action in recent.values()):
        rejection = RejectedError("stale_command", "ts: a later pause has been obeyed already")
    else:
        recent[order.id] = (order.ts, order.action)
        area.unsaved.add(("orders", ""))
        try:
            accepted, outcome = True, _obey(area, controls, order, now)
        except _RefusedError as refusal:
            accepted, outcome = False, str(refusal)
        text = f"{order.action} from {order.by or 'an operator'}: {'' if accepted else 'refused: '}{outcome}"
        area.actions += [Decision("operator", text), Reply(order.id, accepted, outcome)]
        return
    area.actions.append(Reply(order.id, False, str(rejection)))
    raise rejection


def _obey(area: Area, controls: Sequence[FeederControl], order: Order, now: float) -> str:
    if order.action == "pause":
        area.set_hold("paused", f"paused by {order.by or 'an operator'}")
        return "paused; no further command is sent"
    if order.action == "resume":
        area.set_hold("paused", None)
        for name, view in area.views.items():
            if view.before_panel is not None or view.failures:
                view.take_back()
                area.unsaved.add(("relay", name))
        return "resumed"
    if order.action == "forget_peak":
        if (peak := area.conditions.peaks.get(order.relay or "")) is None or order.relay is None:
            raise _RefusedError(f"the study has no relay {order.relay!r}")
        peak_a = peak.highest_a(now)
        area.conditions.forget_peak(order.relay, now)
        area.unsaved.add(("peak", order.relay))
        for control in controls:
            if order.relay in control.planned.by_id and not control.view.standby:
                control.load_changed(order.relay, now)
        return f"the peak of {peak_a:g} A at {order.relay} is forgotten"
    if order.action in ("prepare", "cancel_prepare"):
        area.unsaved.add(("prepared", ""))
        return (_prepare if order.action == "prepare" else _cancel)(area, order, now)
    _approve(order.plan or "", controls, area.plan_number, area.outdated_through)
    return f"plan {order.plan} is approved" + (f", but held: {next(iter(area.holds.values()))}" if area.holds else "")


def _switching_of(order: Order) -> Switching:
    return Switching(tuple(sorted(set(order.close))), tuple(sorted(set(order.open))))


def _prepare(area: Area, order: Order, now: float) -> str:
    network, switching, standing = (
        area.conditions.study.network,
        _switching_of(order),
        area.foresight.preparations.standing,
    )
    if network is None:
        raise _RefusedError("a table study has no switches; give its relays a transfer_load_a")
    if not switching.positions:
        raise _RefusedError("it names no switch")
    if unknown := [name for name in switching.positions if name not in network.normal_positions]:
        raise _RefusedError(f"the study has no switch {listed(map(repr, unknown))}")
    if both := [name for name in switching.close if name in switching.open]:
        raise _RefusedError(f"{listed(both)} is to be both closed and opened")
    if area.conditions.stand(switching.positions):
        raise _RefusedError("the switches stand that way already")
    earlier = [preparation for preparation in standing.values() if preparation.switching == switching]
    if len(standing) - len(earlier) >= MOST_PREPARED:
        raise _RefusedError(f"{MOST_PREPARED} switchings are prepared already; cancel one")
    for preparation in earlier:
        area.foresight.preparations.end(preparation, "cancelled", "a later order has taken its place", now)
    for_s, was_ready = order.for_s or DEFAULT_FOR_S, any(preparation.was_ready for preparation in earlier)
    standing[order.id] = Preparation(order.id, switching, now + for_s, was_ready)
    return f"preparing for {switching}, for up to {for_s / 60:g} minutes"


def _cancel(area: Area, order: Order, now: float) -> str:
    """Without switches, every preparation."""
    preparations, switching = area.foresight.preparations, _switching_of(order)
    chosen = [x for x in preparations.standing.values() if not switching.positions or x.switching == switching]
    if not chosen:
        raise _RefusedError(f"nothing is prepared{f' for {switching}' if switching.positions else ''}")
    for preparation in chosen:
        preparations.end(preparation, "cancelled", f"cancelled by {order.by or 'an operator'}", now)
    return f"no longer prepared for {listed((str(x.switching) for x in chosen), between='; ')}"


def _approve(plan: str, controls: Sequence[FeederControl], latest: int, outdated_through: int) -> None:
    """A plan holds the proposals made up to its number. News on another feeder does not outdate them."""
    number = int(plan) if plan.isascii() and plan.isdigit() else -1
    waiting = [rollout for control in controls if (rollout := control.under_way) is not None]
    if number != latest and all(rollout.proposal.number != number for rollout in waiting):
        raise _RefusedError(f"plan {plan} is unknown or outdated; the latest is {latest}")
    if number <= outdated_through:
        raise _RefusedError(f"plan {plan} is outdated: conditions have changed since")
    chosen = [rollout for rollout in waiting if rollout.proposal.number <= number]
    if not chosen:
        raise _RefusedError(f"plan {plan} has nothing left to apply")
    for rollout in chosen:
        rollout.approve()
