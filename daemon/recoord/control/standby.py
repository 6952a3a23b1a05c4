"""Settings for a relay that is de-energised now, and that a next state brings into service.

It is a problem of its own, with no backup: which one it will have depends on the switching.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from recoord.protection.problem import Feeder, Relay, Rules
from recoord.protection.readiness import NextState, wishes_for
from recoord.protection.settings import Capability, Grid, Setting
from recoord.solver.cover import Cover
from recoord.solver.deadline import Deadline
from recoord.solver.exact import quick_settings

_NO_LIMIT_S = 1e9
_FAR_A = 1e12


def standby_problem(
    rules: Rules, relay: Relay, states: Sequence[NextState], held: Sequence[Setting] = ()
) -> Feeder | None:
    """None if there is nothing to be done. `held` is all that the relay may hold, the last that it reported first."""
    alone = replace(relay, backup=None, load_a=0.0, fault_min_a=_FAR_A, fault_max_a=_FAR_A, i2t_a2s=None)
    feeder = Feeder(rules, (alone,))
    band = Cover(feeder, wishes_for(feeder, states)).by_pickups_alone().get(relay.id)
    if band is None or (held and all(band.above_a < setting.pickup_a < band.below_a for setting in held)):
        return None
    rules = replace(rules, load_growth=1.0, transfer_margin=0.0, max_trip_s=_NO_LIMIT_S, one_curve_family=False)
    duties = [duty for state in states for duty in state.duties if duty.relay == relay.id]
    load_a = max((duty.load_a for duty in duties if duty.load_a <= band.above_a), default=0.0)
    fault_a = band.below_a * max(rules.sensitivity, relay.capability.start_multiple)
    alone = replace(alone, load_a=load_a, fault_min_a=fault_a, fault_max_a=fault_a, ready=band)
    if held:
        alone = replace(alone, capability=_no_faster(relay.capability, held[0]))
    feeder = Feeder(rules, (alone,))
    return feeder if quick_settings(feeder, Deadline(math.inf)) else Feeder(replace(rules, ride_through=()), (alone,))


def _no_faster(can: Capability, held: Setting) -> Capability:
    """It keeps its curve, and its dial does not fall: they were graded over the relays that are dead with it."""
    dial = can.dial_of.get(held.curve)
    if dial is None or held.tds not in dial:
        return can
    return replace(can, dials=((held.curve, Grid(held.tds, max(held.tds, dial.max), dial.step)),))
