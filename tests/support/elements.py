"""Random table studies with earth and high-set elements, and trip times that owe nothing to the checker's."""

import math
import random
from dataclasses import replace

from recoord.protection.curves import fuse_time_s
from recoord.protection.rules import FORMAT_2, Rules
from recoord.protection.settings import Grid, StageRange
from tests.support.relays import FlatRelay, feeders_of
from tests.support.studies import FUSE, iec_capability, random_tree

FOUR = ["phase", "earth", "high_set", "earth_high_set"]
_IEC = {"iec-si": (0.14, 0.02), "iec-vi": (13.5, 1.0), "iec-ei": (80.0, 2.0), "iec-lti": (120.0, 1.0)}


def with_stage(can, delay_s=0.0, grid=(1.0, 60.0, 0.25)):
    return replace(can, high_set=StageRange(Grid(*grid), delay_s))


def with_elements(rng, relays, share=0.8):
    """Each settable relay gets each further element with this chance. Earth faults may exceed phase faults."""
    low, high, changed = rng.uniform(0.3, 0.9), rng.uniform(0.9, 1.15), []
    for relay in relays:
        faults_a = round(low * relay.fault_min_a, 1), round(high * relay.fault_max_a, 1)
        earth = FlatRelay(relay.id, None, relay.ct_a, 0.0, *faults_a, measures="earth", borrowed=True)
        can = relay.capability
        if relay.settable and rng.random() < share:
            own = replace(can, pickup_ct=Grid(0.1, 1.5, 0.1))
            own = with_stage(own, rng.choice([0.0, 0.05])) if rng.random() < share else own
            earth = replace(earth, load_a=round(rng.uniform(0, 0.3) * relay.load_a, 1), capability=own, borrowed=False)
        if relay.settable and rng.random() < share:
            can = with_stage(can, rng.choice([0.0, 0.0, 0.15]))
        changed.append(replace(relay, capability=can, earth=earth))
    return changed


def random_whole_feeder(seed, count=6, share=0.8):
    rng = random.Random(seed)
    relays = random_tree(rng, count, iec_capability(), deepest=3)
    backups = {relay.backup for relay in relays}
    relays = [replace(x, fuse=FUSE) if x.id not in backups and rng.random() < 0.3 else x for x in relays]
    (feeder,) = feeders_of(rng.choice([Rules(), FORMAT_2]), with_elements(rng, relays, share))
    return feeder


def device_time_s(relay, setting, phase_a, earth_a, as_backup=False):
    """Of its fastest element."""
    if relay.fuse is not None:
        return fuse_time_s.py_func(relay.fuse.melt_points if as_backup else relay.fuse.clear_points, phase_a)
    times_s = [math.inf]
    for inverse, stage, current_a in (
        (setting, setting.high_set, phase_a),
        (setting.earth, setting.earth_high_set, earth_a),
    ):
        if inverse is not None and current_a > inverse.pickup_a:
            factor, power = _IEC[inverse.curve]
            times_s.append(inverse.tds * factor / (min(20.0, current_a / inverse.pickup_a) ** power - 1))
        if stage is not None and current_a > stage.pickup_a:
            times_s.append(stage.delay_s)
    return max(0.03, min(times_s))
