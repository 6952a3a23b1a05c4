"""The optimum of a small feeder, from every combination of its settings."""

import math
from itertools import pairwise

import numpy as np

from recoord.protection.checker import grading_shortfall_a, relay_violations
from recoord.protection.curves import family_of
from recoord.protection.settings import Setting
from recoord.protection.timing import lowest_margin, mean_trip_s


def values(grid):
    return [round(grid.min + k * grid.step, 9) for k in range(math.floor((grid.max - grid.min) / grid.step + 1e-9) + 1)]


def offered(relay):
    """Return every setting that a member of a part can take, leaving its stage aside."""
    if relay.groups:
        return list(relay.groups)
    can = relay.element.capability
    every = [
        Setting(p * relay.element.ct_a, d, curve)
        for curve, dial in can.dials
        for p in values(can.pickup_ct)
        for d in values(dial)
    ]
    return every if relay.settable else [relay.fixed]


def with_each_stage(relay):
    """Every setting, with every stage and with none."""
    if not (relay.settable and relay.element.has_stage):
        return offered(relay)
    grid, delay_s = relay.element.capability.high_set
    stages = [None, *((multiple * relay.element.ct_a, delay_s) for multiple in values(grid))]
    return [setting.with_elements(high_set=stage) for setting in offered(relay) for stage in stages]


def brute_force(feeder, active, change_cost_s, needed_s):
    """Every combination of settings, judged by the checker alone."""
    rules, (part,) = feeder.rules, feeder.parts
    choices = [[s for s in with_each_stage(r) if not relay_violations(part, r, s)] for r in part.members]
    place = {relay.id: index for index, relay in enumerate(part.members)}

    def along(values, *axes):
        """As an array that spans these relays' axes of the table of all combinations."""
        return np.reshape(values, [len(own) if axis in axes else 1 for axis, own in enumerate(choices)])

    total_s = np.zeros([len(own) for own in choices])
    for axis, relay in enumerate(part.members):
        if relay.element.fuse is None:
            changed = [setting != active.get(relay.id, setting) for setting in choices[axis]]
            total_s += along([mean_trip_s(rules, relay, s) for s in choices[axis]], axis) + change_cost_s * along(
                changed, axis
            )
    for pair in part.gradings:
        p, b = place[pair.faster.id], place[pair.slower.id]
        margins_s = np.array([lowest_margin(rules, pair, x, y).margin_s for y in choices[b] for x in choices[p]])
        graded = np.array([not grading_shortfall_a(rules, pair, x, y) for y in choices[b] for x in choices[p]], bool)
        total_s += along(np.where(graded & (margins_s >= needed_s(rules, pair)), 0.0, math.inf), b, p)
    settable = [axis for axis, relay in enumerate(part.members) if relay.settable]
    for first, other in pairwise(settable if rules.one_curve_family else ()):
        same = [family_of(x.curve) == family_of(y.curve) for x in choices[first] for y in choices[other]]
        total_s += along(np.where(same, 0.0, math.inf), first, other)
    best_s = total_s.min(initial=math.inf)
    return best_s if best_s < math.inf else None
