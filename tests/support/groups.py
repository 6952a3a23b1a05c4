"""Feeders in which some relays have approved groups, and their optimum from every combination of those."""

import itertools
import math
import random
from dataclasses import replace

from recoord.protection.checker import check_feeder
from recoord.protection.rules import FORMAT_2, Rules
from recoord.protection.settings import STAGE_OF, from_parts, whole
from tests.support.elements import with_elements
from tests.support.relays import feeders_of, with_each
from tests.support.studies import iec_capability, random_tree, solved


def grouped(relay, *settings):
    """The relay with these as its groups 1, 2 and so on."""
    groups = [setting.in_group(number) for number, setting in enumerate(settings, 1)]

    def with_groups(side, own):
        return replace(side, capability=replace(side.capability, groups=tuple(own)))

    earth = relay.own_earth and with_groups(relay.earth, (x.part("earth").in_group(x.group) for x in groups))
    return replace(with_groups(relay, groups), earth=earth or relay.earth)


def _varied(rng, part):
    if part is None:
        return None
    own = part._replace(pickup_a=part.pickup_a * rng.choice([1, 1, 1.04]), tds=part.tds * rng.choice([1, 1, 1.1, 1.3]))
    if own.high_set is None:
        return own
    stage = own.high_set._replace(pickup_a=own.high_set.pickup_a * rng.choice([0.8, 1, 1, 1, 1.15]))
    return own.with_elements(high_set=rng.choice([stage, stage, stage._replace(delay_s=0.2), None]))


def random_grouped_feeder(seed, count, share, *, elements=1.0, groups=3):
    """Each group has its phase and its earth element from different plans, so the best of one is seldom both."""
    rng = random.Random(seed)
    full = replace(FORMAT_2, backup_reach="required", one_curve_family=seed % 7 == 0)
    relays = with_elements(rng, random_tree(rng, count, iec_capability(), deepest=3), elements)
    (feeder,) = feeders_of(replace(rng.choice([Rules(), full]), max_trip_s=20.0), relays)
    plans = [solved(replace(feeder, rules=replace(feeder.rules, cti_s=cti_s))).settings for cti_s in (0.33, 0.5, 0.8)]
    if not (plans := [plan for plan in plans if plan]):
        return feeder

    def group(relay):
        parts = {measured: _varied(rng, rng.choice(plans)[relay.id].part(measured)) for measured in STAGE_OF}
        return from_parts(parts, feeder.by_id[relay.id].element_names)

    chosen = [name for name in feeder.by_id if rng.random() < share]
    return with_each(feeder, lambda x: grouped(x, *(group(x) for _ in range(groups))) if x.id in chosen else x)


def best_of_all_groups(feeder):
    """The checker alone judges a feeder of grouped relays. Settable ones are solved around each combination."""
    choices = {relay.id: relay.groups for relay in feeder.devices if relay.groups}
    best_s = math.inf
    for groups in itertools.product(*choices.values()):
        settings = dict(zip(choices, groups, strict=True))
        if len(choices) < len(feeder.devices):
            around = solved(feeder.pinned({name: whole(x, x.further) for name, x in settings.items()}))
            settings |= around.settings
        if not (verdict := check_feeder(feeder, settings)).violations:
            best_s = min(best_s, verdict.objective_s)
    return best_s if best_s < math.inf else None
