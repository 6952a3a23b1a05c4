"""Operators' orders: which are obeyed, and what each does."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from recoord.control.events import Decision, Order, RejectedError, Reply
from recoord.control.proposal import Proposal

if TYPE_CHECKING:
    from recoord.control.controller import Controller

ORDER_LIFETIME_S = 30.0


class _RefusedError(Exception):
    pass


def take_order(controller: "Controller", order: Order, now: float) -> None:
    """Every order but a duplicate gets a reply. Raises `RejectedError` for one that is not even considered."""
    area = controller.area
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
            accepted, outcome = True, _obey(controller, order, now)
        except _RefusedError as refusal:
            accepted, outcome = False, str(refusal)
        text = f"{order.action} from {order.by or 'an operator'}: {'' if accepted else 'refused: '}{outcome}"
        area.actions += [Decision("operator", text), Reply(order.id, accepted, outcome)]
        return
    area.actions.append(Reply(order.id, False, str(rejection)))
    raise rejection


def _obey(controller: "Controller", order: Order, now: float) -> str:
    area = controller.area
    if order.action == "pause":
        controller.set_hold("paused", f"paused by {order.by or 'an operator'}", now)
        return "paused; no further command is sent"
    if order.action == "resume":
        controller.set_hold("paused", None, now)
        for name, view in area.views.items():
            if view.before_panel is not None or view.failures:
                view.before_panel, view.failures, view.given_up_until = None, 0, -math.inf
                area.unsaved.add(("relay", name))
        return "resumed"
    if order.action == "forget_peak":
        if (peak := area.conditions.peaks.get(order.relay or "")) is None or order.relay is None:
            raise _RefusedError(f"the study has no relay {order.relay!r}")
        peak_a = peak.highest_a(now)
        peak.restart(now)
        area.unsaved.add(("peak", order.relay))
        if (control := controller.feeder_of.get(order.relay)) is not None:
            control.load_changed(order.relay, now)
        return f"the peak of {peak_a:g} A at {order.relay} is forgotten"
    _approve(
        order.plan or "", (c.proposal for c in controller.feeders.values()), area.plan_number, area.outdated_through
    )
    return f"plan {order.plan} is approved" + (f", but held: {next(iter(area.holds.values()))}" if area.holds else "")


def _approve(plan: str, proposals: Iterable[Proposal | None], latest: int, outdated_through: int) -> None:
    """A plan holds the proposals made up to its number. News on another feeder does not outdate them."""
    number = int(plan) if plan.isascii() and plan.isdigit() else -1
    waiting = [proposal for proposal in proposals if proposal is not None and proposal.open]
    if number != latest and all(proposal.number != number for proposal in waiting):
        raise _RefusedError(f"plan {plan} is unknown or outdated; the latest is {latest}")
    if number <= outdated_through:
        raise _RefusedError(f"plan {plan} is outdated: conditions have changed since")
    chosen = [proposal for proposal in waiting if proposal.number <= number]
    if not chosen:
        raise _RefusedError(f"plan {plan} has nothing left to apply")
    for proposal in chosen:
        proposal.approved = True
