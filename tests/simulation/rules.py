"""The judge's own statement of the rules that settings must keep. Each has the name that the checker gives it."""

import math

from tests.simulation.scheme import elements_of
from tests.simulation.trip_times import seconds_at

TOLERANCE_S = 1.1e-4
"""The product may miss a CTI by a tenth of a millisecond."""
_ROUNDING = 1e-8


def broken_rules(feeder, settings):
    """Each rule that the settings break, as its name and the id of a relay. Of a pair, that is the primary."""
    held = {device.id: settings.get(device.id, device.fixed) for device in feeder.relays}
    broken, families = set(), {}
    for element in elements_of(feeder):
        broken |= {(rule, element.id) for rule in broken_alone(element, held[element.id])}
        for pair in element.above:
            both = held[element.id], held[pair.backup.id]
            if min(pair.margins_s(*both)) < pair.cti_s - TOLERANCE_S:
                broken.add(("selectivity", element.id))
            if not pair.has_graded_pickups(*both):
                broken.add(("pickup_grading", element.id))
        if element.is_free and feeder.rules.one_curve_family:
            families.setdefault(_head_of(element), set()).add(element.curve(held[element.id]).shape.split("-")[0])
    return broken | {("curve_family", head.id) for head, used in families.items() if len(used) > 1}


def broken_alone(element, setting):
    """The names of the rules that one element breaks whatever its neighbours hold."""
    if element.is_borrowed:
        return []
    rules, currents = element.rules, element.currents
    clearing, melting = element.curve(setting), element.curve(setting, melting=True)
    backed_up_a, other_fault_s = element.weakest_backed_up_a, rules.max_trip_s + rules.cti_s
    reach_a = max(rules.sensitivity * clearing.pickup_a, clearing.inverse_from_a)
    dip_s = other_fault_s if rules.dip_wait_s is None else rules.dip_wait_s
    surges = [(multiple * currents.load_a, wait_s) for multiple, wait_s in rules.ride_through]

    def waits(current_a, wait_s):
        return seconds_at(melting, current_a) >= wait_s - _ROUNDING

    def clears(current_a, limit_s):
        return limit_s is None or current_a == math.inf or seconds_at(clearing, current_a) <= limit_s + _ROUNDING

    kept = {
        "setting": _is_on_offer(element, setting),
        "load": melting.pickup_a > rules.load_growth * currents.load_a + _ROUNDING,
        "rating": currents.rating_a is None or melting.pickup_a <= currents.rating_a + _ROUNDING,
        "sensitivity": reach_a < min(currents.fault_min_a, backed_up_a) - _ROUNDING,
        "max_trip": clears(currents.fault_min_a, rules.max_trip_s),
        "max_backup_trip": clears(backed_up_a, rules.max_backup_trip_s),
        "i2t": currents.i2t_a2s is None or _spares_the_conductor(clearing, currents),
        "reverse": waits(currents.reverse_a, other_fault_s),
        "ride_through": all(waits(*surge) for surge in [*surges, (currents.dip_a, dip_s)]),
        "high_set": _stage_keeps_to_its_zone(element, element.values(setting)[1]),
    }
    return [rule for rule, holds in kept.items() if not holds]


def _head_of(element):
    return _head_of(element.above[0].backup) if element.above else element


def _is_on_offer(element, setting):
    if element.fuse:
        return True
    if not element.is_free:
        return element.values(setting) == element.values(element.device.fixed)
    (inverse, stage), can = element.values(setting), element.capability
    if inverse is None or inverse.curve not in dict(can.dials) or (stage and not can.high_set):
        return False
    values = [(inverse.tds, dict(can.dials)[inverse.curve]), (inverse.pickup_a / element.ct_a, can.pickup_ct)]
    values += [(stage.pickup_a / element.ct_a, can.high_set.pickup_ct)] if stage else []
    return all(math.isclose(value, _nearest(value, *grid), rel_tol=1e-6) for value, grid in values)


def _nearest(value, low, high, step):
    return min(high, max(low, low + step * round((value - low) / step) if step else value))


def _spares_the_conductor(curve, currents):
    low_a, high_a = currents.fault_min_a, currents.fault_max_a
    tried_a = [low_a, high_a, *(corner_a for corner_a in curve.corners_a if low_a < corner_a < high_a)]
    return all(fault_a**2 * seconds_at(curve, fault_a) <= currents.i2t_a2s * (1 + _ROUNDING) for fault_a in tried_a)


def _stage_keeps_to_its_zone(element, stage):
    rules, currents = element.rules, element.currents
    at_next_devices_a = [faults.backup_max_a for pair in element.below for faults in pair.faults]
    outside_a = max(currents.beyond_a, currents.reverse_a, *at_next_devices_a)
    floor_a = max(rules.high_set_factor * outside_a, rules.inrush_multiple * currents.load_a)
    return stage is None or stage.pickup_a > floor_a
