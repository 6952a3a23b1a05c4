"""Lists the alarms that stand in an area.

They are worked out from the controller's state each time, and are not stored.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from recoord.control import reasons as r
from recoord.control.alarms.advice import Danger, advise, advise_on_harm, advise_on_hold
from recoord.control.area.holds import Hold
from recoord.control.controller import Controller
from recoord.control.reasons import Reason
from recoord.control.relays.relay_view import RelayState
from recoord.control.wording import words
from recoord.protection.harm import worst_first

_IN_TROUBLE: tuple[RelayState, ...] = ("silent", "refusing", "uncertain", "panel")
_MOST_SINGLY = 3
"""If more relays than this are in the same trouble, they share one alarm, since they are likely to share a cause."""


class Alarm(NamedTuple):
    """One thing that needs an operator's attention, and what to do about it."""

    danger: Danger
    advice: str
    why: Reason
    feeder: str | None = None

    @property
    def message(self) -> str:
        return words(self.why) if self.feeder is None else f"feeder {self.feeder}: {words(self.why)}"


def alarms_of(controller: Controller, now: float) -> list[Alarm]:
    """Return all the alarms that stand, the most dangerous first."""
    area = controller.area
    impossible = (x for x in area.next_states.preparations.standing.values() if x.state == "impossible")
    reasons: list[Reason] = [
        *sorted(controller.overloads(now), key=lambda overload: overload.left_s),
        *not_protecting(controller),
        *area.conditions.feeds.troubles,
        *controller.evidence.against_the_model,
        *_relays_in_trouble(controller, now),
        *(r.NoLongerReady(x.switching, x.why) for x in impossible),
        *area.notices.standing(now),
    ]
    alarms = [Alarm(*advise(why), why) for why in reasons]
    alarms += [Alarm(*advise_on_hold(hold), hold.why, name) for name, hold in holds_of(controller) if hold.alarm]
    return sorted([*alarms, *_broken_rules(controller)], key=lambda alarm: alarm.danger)


def relay_states(controller: Controller, now: float) -> dict[str, RelayState]:
    """Return the state of each energised relay that can be set."""
    area = controller.area
    relays = (relay for control in controller.feeders.values() for relay in control.planned.devices if relay.settable)
    return {relay.id: area.views[relay.id].state(area.policy, now) for relay in relays}


def not_protecting(controller: Controller) -> list[r.NotProtecting]:
    """Return the energised relays that say they may not trip. That includes fixed relays."""
    area = controller.area
    reports = (view.report for view in area.views.values() if view.report is not None and view.report.not_protecting)
    in_service = area.conditions.layout().in_service
    return [r.NotProtecting(x.relay, x.not_protecting or "") for x in reports if x.relay in in_service]


def holds_of(controller: Controller) -> list[tuple[str | None, Hold]]:
    """Return the holds on the whole area, and then those on single feeders, each with its feeder's id."""
    area_wide = controller.area.holds
    holds: list[tuple[str | None, Hold]] = [(None, Hold(cause, reason)) for cause, reason in area_wide.items()]
    own = ((control.planned.id, control.hold) for control in controller.controls)
    return holds + [(name, hold) for name, hold in own if hold is not None and hold.cause not in area_wide]


def _relays_in_trouble(controller: Controller, now: float) -> Iterator[r.RelaysAre]:
    states = relay_states(controller, now)
    for state in _IN_TROUBLE:
        names = tuple(name for name, own in states.items() if own == state)
        for together in [names] if len(names) > _MOST_SINGLY else [(name,) for name in names]:
            yield r.RelaysAre(state, together)


def _broken_rules(controller: Controller) -> Iterator[Alarm]:
    """Yield one alarm for each kind of harm on each feeder, so that no kind hides behind another."""
    for name, control in controller.feeders.items():
        if (verdict := control.verdict) is not None and verdict.violations:
            ranked = worst_first(control.problem, verdict.violations, control.view.in_force)
            for harm, same in groupby(ranked, key=lambda entry: entry[0]):
                why = r.Broken(tuple(violation for _, violation in same))
                yield Alarm(*advise_on_harm(harm, why.violations[0], control.hold), why, name)
