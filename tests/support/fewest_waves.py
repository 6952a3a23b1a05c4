"""A lower bound on the waves that mend a feeder of format 1, over every setting and every path.

Each pair is held to its margin only at the two ends of the zone. And a relay may move wherever some setting that each
of its neighbours could have reached by then allows it, whether or not those settings fit together. Both only add paths.
"""

import itertools

import numpy as np

from recoord.protection.checker import RANGE_TOLERANCE_S, relay_violations
from recoord.protection.settings import Setting
from recoord.protection.timing import characteristic, lowest_margin
from recoord.solver.packing.windows import legal_pickups, pickup_window

_HIGH_DIAL = 1e6
_MOST_WAVES = 8


def _times_s(part, relay, held, currents_a):
    """[setting, current], for every setting with a legal pickup. The first is the one that the relay holds."""
    first_a, step_a, count = legal_pickups(relay, pickup_window(part, relay))
    rows = [[[characteristic(relay.element, held).time_s(current_a) for current_a in currents_a]]]
    for (curve, grid), step in itertools.product(relay.element.capability.dials, range(count)):
        slow = characteristic(relay.element, Setting(first_a + step * step_a, _HIGH_DIAL, curve))
        factors = np.array([slow.time_s(current_a) for current_a in currents_a]) / _HIGH_DIAL
        dials = np.arange(grid.min, grid.max + grid.step / 2, grid.step)
        rows.append(np.maximum(relay.element.capability.min_trip_s, np.outer(dials, factors)))
    return np.concatenate(rows)


def _has_above(offered, needed):
    """For each row of `needed`, whether some row of `offered` is at least that in both columns."""
    offered = offered[np.argsort(offered[:, 0])]
    best_from = np.append(np.maximum.accumulate(offered[::-1, 1])[::-1], np.nan)
    return best_from[np.searchsorted(offered[:, 0], needed[:, 0])] >= needed[:, 1]


def fewest_waves(feeder, held):
    (part,) = feeder.parts
    own_s = {x.id: _times_s(part, x, held[x.id], x.currents.shared()[:2]) for x in part.members}
    pairs = []
    for pair in reversed(part.gradings):
        primary, backup = pair.faster.id, pair.slower.id
        backup_s = _times_s(part, pair.slower, held[backup], pair.spans[0][2:4])
        floor_s = min(pair.cti_s, lowest_margin(feeder.rules, pair, held[primary], held[backup]).margin_s)
        pairs.append((primary, backup, backup_s + RANGE_TOLERANCE_S, max(floor_s, -1e9), pair.cti_s))
    valid = {name: times_s[:, 0] <= feeder.rules.max_trip_s + 1e-6 for name, times_s in own_s.items()}
    for relay in part.members:
        valid[relay.id][0] = not relay_violations(part, relay, held[relay.id])
    reached = {name: np.arange(len(times_s)) == 0 for name, times_s in own_s.items()}
    for waves in range(1, _MOST_WAVES):
        before, reached = reached, {name: np.ones_like(own) for name, own in reached.items()}
        for primary, backup, backup_s, floor_s, _ in pairs:
            reached[primary] &= _has_above(backup_s[before[backup]], own_s[primary] + floor_s)
            reached[backup] &= _has_above(-own_s[primary][before[primary]], floor_s - backup_s)
        reached = {name: own | before[name] for name, own in reached.items()}
        # Of a primary and its backup, only one may move in the last wave.
        early, late = ({name: valid[name] & own[name] for name in valid} for own in (before, reached))
        for primary, backup, backup_s, _, cti_s in pairs:
            early[backup] &= _has_above(-own_s[primary][early[primary] | late[primary]], cti_s - backup_s)
            late[backup] &= _has_above(-own_s[primary][early[primary]], cti_s - backup_s)
        if (early[feeder.id] | late[feeder.id]).any():
            return waves
    return _MOST_WAVES
