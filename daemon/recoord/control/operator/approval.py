"""Which proposals wait for an operator, and which of them a plan's id stands for."""

from collections.abc import Sequence

from recoord.control import reasons as r
from recoord.control.area.area import Area
from recoord.control.feeder.feeder_control import FeederControl
from recoord.control.feeder.rollout import Rollout
from recoord.control.reasons import Reason


def waiting(controls: Sequence[FeederControl], now: float) -> dict[FeederControl, Rollout]:
    """Return the rollouts that wait for an operator, the oldest first."""
    under_way = sorted(_under_way(controls).items(), key=lambda entry: entry[1].proposal.number)
    return {control: rollout for control, rollout in under_way if rollout.waits_for_an_operator(now)}


def id_for_all(area: Area, controls: Sequence[FeederControl], now: float) -> int | None:
    """Return the plan id that approves all that waits.

    Return None if nothing waits, or while a withdrawn proposal is being replaced.
    """
    numbers = [rollout.proposal.number for rollout in waiting(controls, now).values()]
    if not numbers:
        return None
    return next((x for x in (max(numbers), area.plans.latest) if not area.plans.is_outdated(x)), None)


def under_id(
    plan: str, area: Area, controls: Sequence[FeederControl], now: float
) -> dict[FeederControl, Rollout] | Reason:
    """Return the rollouts that a plan's id stands for, or the reason why it stands for none.

    A plan includes its own proposal, and the earlier ones that still waited when it was made.
    """
    number = int(plan) if plan.isascii() and plan.isdigit() else -1
    under_way = _under_way(controls)
    if number != area.plans.latest and all(x.proposal.number != number for x in under_way.values()):
        return r.PlanUnknown(plan, area.plans.latest)
    if area.plans.is_outdated(number):
        return r.PlanOutdated(plan)
    if not any(x.proposal.number <= number for x in under_way.values()):
        return r.NothingToApply(plan)
    return {
        control: x
        for control, x in under_way.items()
        if x.proposal.number == number or (x.proposal.number < number and x.waits_for_an_operator(now))
    }


def _under_way(controls: Sequence[FeederControl]) -> dict[FeederControl, Rollout]:
    return {control: rollout for control in controls if (rollout := control.under_way) is not None}
