import itertools
import math
import random
from dataclasses import replace

import pytest

from recoord.control.waves.ordering import NoSafePathError, plan_waves
from recoord.protection.checker import check_feeder, grading_shortfall_a, relay_violations
from recoord.protection.curves import CURVES
from recoord.protection.rules import FORMAT_2, Rules
from recoord.protection.settings import Setting
from recoord.protection.steps import StepChecker
from recoord.protection.timing import lowest_margin
from recoord.solver.deadline import Deadline
from tests.support.relays import FlatRelay, changed, feeder_with, feeders_of
from tests.support.studies import capability, random_tree, scaled, solved

NEVER = Deadline(math.inf)


def waves_for(feeder, old, new, deadline=NEVER):
    return plan_waves(StepChecker(feeder), {name: (setting,) for name, setting in old.items()}, new, deadline)


def assert_safe(feeder, old, new, waves):
    """In every order of arrival, against the margins at the start."""

    def margin_s(pair, primary, backup):
        return lowest_margin(feeder.rules, pair, primary, backup).margin_s

    state, (part,) = dict(old), feeder.parts
    for wave in waves:
        for pair in part.gradings:
            names = (pair.faster.id, pair.slower.id)
            assert not set(names) <= wave.keys()
            floor_s = min(pair.cti_s, margin_s(pair, *(old[name] for name in names)))
            for held in itertools.product(*({state[name], wave.get(name, state[name])} for name in names)):
                assert margin_s(pair, *held) >= floor_s - 1.1e-4
                assert not grading_shortfall_a(feeder.rules, pair, *held)
        for name, setting in wave.items():
            assert {v.rule for v in relay_violations(part, part.by_id[name], setting)} <= {"max_trip"}
        state |= wave
    assert state == new


@pytest.mark.parametrize("rules", [Rules(), FORMAT_2], ids=["format 1", "format 2"])
def test_sixty_feeders_get_a_safe_path_and_few_bridges(rules):
    bridges = changes = 0
    for seed in range(60):
        rng = random.Random(seed)
        (before,) = feeders_of(rules, random_tree(rng, 15, capability(CURVES, pickup=(0.5, 2.5, 0.1))))
        after = scaled(before, rng.uniform(0.7, 1.2), rng.uniform(0.7, 1.3))
        old, new = solved(before).settings, solved(after).settings
        if old and new:
            waves = waves_for(after, old, new)
            assert_safe(after, old, new, waves)
            changed = sum(old[name] != new[name] for name in old)
            changes, bridges = changes + changed, bridges + sum(map(len, waves)) - changed
    assert changes > 400
    assert 0 < bridges < changes / 10


CAN = capability(CURVES)
PAIR = feeder_with(
    Rules(), FlatRelay("B", None, 200, 100, 1500, 4000, CAN), FlatRelay("P", "B", 200, 100, 500, 3000, CAN)
)
FLAT = {"B": Setting(200, 0.24, "iec-si"), "P": Setting(200, 0.11, "iec-si")}
STEEP = {"B": Setting(400, 0.25, "iec-ei"), "P": Setting(300, 0.05, "iec-ei")}


def test_slower_settings_go_out_backup_first_and_faster_ones_primary_first():
    slower = {"B": Setting(200, 0.4, "iec-si"), "P": Setting(200, 0.25, "iec-si")}
    assert [list(wave) for wave in waves_for(PAIR, FLAT, slower)] == [["B"], ["P"]]
    assert [list(wave) for wave in waves_for(PAIR, slower, FLAT)] == [["P"], ["B"]]


def test_a_pair_with_no_safe_order_gets_a_bridge():
    assert not check_feeder(PAIR, FLAT).violations and not check_feeder(PAIR, STEEP).violations
    waves = waves_for(PAIR, FLAT, STEEP)
    assert [list(wave) for wave in waves] == [["B"], ["P"], ["B"]]
    assert_safe(PAIR, FLAT, STEEP, waves)


def test_with_no_safe_path_nothing_is_planned():
    """A relay that is planned around, and may hold either of two settings, pins its backup above both."""
    state = {"B": (Setting(200, 0.6, "iec-si"),), "P": (FLAT["P"], Setting(200, 0.4, "iec-si"))}
    feeder = changed(PAIR, "P", fixed=FLAT["P"])
    with pytest.raises(NoSafePathError, match="P and its backup B"):
        plan_waves(StepChecker(feeder), state, {"B": FLAT["B"]}, NEVER)


def test_curves_that_cross_at_a_low_current_excuse_no_loss_of_margin_for_a_fault():
    checker = StepChecker(replace(PAIR, rules=Rules(selectivity="full")))
    state = {"B": (Setting(200, 0.4, "iec-si"),), "P": (Setting(250, 0.05, "iec-si"),)}
    assert checker.check_wave(state, {"B": Setting(200, 0.3, "iec-si")}) == []
    assert [v.rule for v in checker.check_wave(state, {"B": Setting(200, 0.1, "iec-si")})] == ["selectivity"]


def test_graded_pickups_rise_backup_first():
    feeder = replace(PAIR, rules=Rules(selectivity="full", pickup_grading=1.3))
    low = {"B": Setting(260, 1.0, "iec-si"), "P": Setting(200, 0.05, "iec-si")}
    high = {"B": Setting(330, 1.0, "iec-si"), "P": Setting(250, 0.05, "iec-si")}
    assert [list(wave) for wave in waves_for(feeder, low, high)] == [["B"], ["P"]]
    assert [list(wave) for wave in waves_for(feeder, high, low)] == [["P"], ["B"]]


def test_a_bridge_may_keep_the_highest_pickup_under_a_backup_that_is_not_graded_with_it_yet():
    """Neither of the lower two can go first, and every bridge that leaves room under the head's 300 A is too low."""
    can = capability(["iec-si", "iec-vi", "iec-ei"], pickup=(0.2, 3.0, 0.1))
    relays = [
        FlatRelay("head", None, 100, 145, 2593, 7217, capability=can),
        FlatRelay("tie", "head", 100, 80, 1794, 4095, capability=can),
        FlatRelay("end", "tie", 100, 108, 1324, 2889, capability=can),
    ]
    (feeder,) = feeders_of(FORMAT_2, relays)
    old = [Setting(300, 0.24, "iec-si"), Setting(300, 0.27, "iec-ei"), Setting(270, 0.05, "iec-ei")]
    new = [Setting(300, 0.57, "iec-vi"), Setting(280, 0.24, "iec-vi"), Setting(260, 0.07, "iec-ei")]
    old, new = (dict(zip(feeder.by_id, settings, strict=True)) for settings in (old, new))
    checker, state = StepChecker(feeder), {name: (setting,) for name, setting in old.items()}
    for wave in waves_for(feeder, old, new):
        assert not checker.check_wave(state, wave)
        state |= {name: (setting,) for name, setting in wave.items()}
    assert state == {name: (setting,) for name, setting in new.items()}
