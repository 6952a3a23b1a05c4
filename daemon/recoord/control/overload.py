"""Relays that are picked up on what looks like load, and how long they have until they trip."""

import math
from typing import NamedTuple

from recoord.control.area import Area
from recoord.protection.problem import Feeder
from recoord.protection.timing import characteristic

_MOST_LOAD_PICKUPS = 3.0
"""A current further above the pickup is taken for load only if the topology accounts for it."""
_READING_LEAD_S = 5.0
"""A reading may be stamped this long before the relay says that it is picked up."""


class Overload(NamedTuple):
    relay: str
    current_a: float
    measured: bool
    pickup_a: float
    fault_min_a: float
    left_s: float

    def __str__(self) -> str:
        when = f"trips in about {self.left_s:.1f} s" if self.left_s > 0 else "is due to trip now"
        when = when if self.left_s < math.inf else "does not trip at that current"
        return (
            f"{self.relay} is picked up on load, and {when}: it {'reads' if self.measured else 'should carry'} "
            f"{self.current_a:.0f} A over a pickup of {self.pickup_a:g} A, and the least fault gives "
            f"{self.fault_min_a:.0f} A. Take load off it, or undo the switching"
        )


def overloads(area: Area, feeder: Feeder, now: float) -> list[Overload]:
    """By the latest reading or, if there has been none since the relay picked up, by the load of the topology."""
    found = []
    for relay in feeder.relays:
        view = area.views[relay.id]
        if (
            view.report is None
            or not view.report.picked_up
            or view.held is None
            or not view.sees_a_fault(area.policy, now)
        ):
            continue
        since = view.picked_up_since if view.picked_up_since > -math.inf else view.report.ts
        reading = area.conditions.over_pickup.get(relay.id)
        measured = reading is not None and reading.ts >= since - _READING_LEAD_S
        current_a, pickup_a = reading.current_a if reading and measured else relay.load_a, view.held.pickup_a
        fault_min_a = min(relay.fault_min_a, (feeder.lowest_backed_up_a(relay.id) or (math.inf,))[0])
        most_a = max(_MOST_LOAD_PICKUPS * pickup_a, feeder.rules.load_growth * relay.load_a)
        if pickup_a <= current_a <= most_a and current_a * feeder.rules.sensitivity < fault_min_a:
            left_s = characteristic(relay, view.held).time_s(current_a) - (now - since)
            found.append(Overload(relay.id, current_a, measured, pickup_a, fault_min_a, left_s))
    return found
