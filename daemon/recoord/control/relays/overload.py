"""Finds the relays that are picked up on what looks like load, and how long they have until they trip."""

import math
from collections.abc import Mapping

from recoord.control import reasons as r
from recoord.control.policy import Policy
from recoord.control.relays.relay_view import RelayView
from recoord.control.telemetry.conditions import Conditions
from recoord.protection.problem import Problem
from recoord.protection.timing import characteristic

_MOST_LOAD_PICKUPS = 3.0
"""A current further above the pickup is taken for load only if the topology accounts for it."""
_READING_LEAD_S = 5.0
"""A reading may be stamped this long before the relay says that it is picked up."""


def overloads(
    feeder: Problem, views: Mapping[str, RelayView], conditions: Conditions, policy: Policy, now: float
) -> list[r.Overload]:
    """Return a feeder's overloads.

    The current is the latest reading or, if there has been none since the relay picked up, the load of the topology.
    """
    found = []
    for relay in feeder.devices:
        view = views[relay.id]
        is_timing = view.report is not None and view.report.picked_up and view.sees_a_fault(policy, now)
        if not is_timing or (setting := view.in_force) is None:
            continue
        phase = feeder.roles[relay.id].phase
        since = view.picked_up_since if view.picked_up_since > -math.inf else view.at
        reading = conditions.over_pickup.get(relay.id)
        measured = reading is not None and reading.ts >= since - _READING_LEAD_S
        current_a, pickup_a = reading.current_a if reading and measured else phase.load_a, setting.pickup_a
        fault_min_a = min(phase.fault_min_a, feeder.parts[0].lowest_backed_up.get(relay.id, (math.inf,))[0])
        most_a = max(_MOST_LOAD_PICKUPS * pickup_a, feeder.rules.load_growth * phase.load_a)
        if pickup_a <= current_a <= most_a and current_a * feeder.rules.sensitivity < fault_min_a:
            left_s = characteristic(relay.phase, setting).time_s(current_a) - (now - since)
            found.append(r.Overload(relay.id, current_a, measured, pickup_a, fault_min_a, left_s))
    return found
