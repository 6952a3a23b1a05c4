import math
import random
from dataclasses import replace

import numpy as np
import pytest

from recoord.protection.cases import Span
from recoord.protection.checker import check_feeder
from recoord.protection.curves import CURVES
from recoord.protection.linking import TopologyError
from recoord.protection.rules import Rules
from recoord.protection.settings import Setting
from recoord.protection.steps import StepChecker
from recoord.protection.timing import characteristic, lowest_margin
from recoord.report.rows import margin_rows
from tests.support.relays import FlatRelay, feeder_with, feeders_of
from tests.support.studies import FUSE, capability, feeder_of, solved

CAN = capability(CURVES, pickup=(0.5, 10.0, 0.05))
HEAD, TAIL = FlatRelay("B", None, 200, 150, 1500, 4000, CAN), FlatRelay("P", "B", 100, 50, 800, 2500, CAN)
GOOD = {"B": Setting(300, 0.2, "iec-si"), "P": Setting(100, 0.05, "iec-si")}


def broken(settings=None, rules=None, head=None, tail=None):
    feeder = feeder_with(Rules(**rules or {}), replace(HEAD, **head or {}), replace(TAIL, **tail or {}))
    return check_feeder(feeder, GOOD | (settings or {})).violations


def test_good_settings_pass():
    assert broken() == ()


@pytest.mark.parametrize(
    ("change", "rule", "relays", "current_a", "shortfall"),
    [
        ({"settings": {"P": Setting(75, 0.05, "iec-si")}}, "load", ("P",), 50, 0),
        ({"settings": {"B": Setting(700, 0.2, "iec-si")}}, "sensitivity", ("B", "P"), 800, 40),
        ({"head": {"rating_a": 280}}, "rating", ("B",), 280, 20),
        ({"rules": {"max_trip_s": 0.8}}, "max_trip", ("B",), 1500, 0.0559),
        ({"rules": {"max_backup_trip_s": 1.0}}, "max_backup_trip", ("B", "P"), 800, 0.4134),
        ({"head": {"i2t_a2s": 8e6}}, "i2t", ("B",), 4000, 425_700),
        ({"head": {"reverse_a": 600}}, "reverse", ("B",), 600, 3.2942),
        ({"tail": {"cti_s": 0.6}}, "selectivity", ("P", "B"), 2500, 0.0670),
        (
            {"tail": {"spans": (Span(800, 1900, 2400, 5700),)}, "rules": {"cti_s": 0.4}},
            "selectivity",
            ("P", "B"),
            1900,
            0.0537,
        ),
    ],
)
def test_a_violation_names_the_relays_the_current_and_the_shortfall(change, rule, relays, current_a, shortfall):
    (violation,) = broken(**change)
    assert (violation.rule, violation.relays) == (rule, relays)
    assert violation.current_a == pytest.approx(current_a, rel=1e-3)
    assert violation.shortfall == pytest.approx(shortfall, rel=2e-3, abs=1e-6)
    assert all(name in violation.message for name in relays)


@pytest.mark.parametrize(
    "setting",
    [
        Setting(101, 0.05, "iec-si"),
        Setting(100, 0.055, "iec-si"),
        Setting(100, 0.04, "iec-si"),
        Setting(100, 0.05, "definite"),
        Setting(math.nan, 0.05, "iec-si"),
    ],
)
def test_a_setting_that_the_relay_does_not_offer_is_a_violation(setting):
    assert [violation.rule for violation in broken({"P": setting})] == ["setting"]


def test_a_missing_setting_and_a_changed_fixed_one_are_violations():
    assert check_feeder(feeder_with(Rules(), HEAD, TAIL), {"B": GOOD["B"]}).violations[0].message == "P has no setting"
    assert "is fixed at" in broken(head={"fixed": Setting(320, 0.2, "iec-si")})[0].message


def test_values_that_went_through_32_bit_floats_are_on_the_grid():
    assert broken({"P": Setting(float(np.float32(115.0)), float(np.float32(0.07)), "iec-si")}) == ()


def test_a_dip_between_the_fault_levels_is_found_only_under_range():
    at_levels, in_range = feeder_of("paper-2c"), feeder_of("paper-2c-range")
    settings = solved(at_levels).settings
    assert not check_feeder(at_levels, settings).violations
    violation = check_feeder(in_range, settings).violations[0]
    primary = in_range.roles[violation.relays[0]].phase
    assert primary.fault_min_a < violation.current_a < primary.fault_max_a


@pytest.mark.parametrize("seed", range(150))
def test_the_proved_margin_is_never_above_a_sampled_one(seed):
    rng = random.Random(seed)
    can = capability(CURVES, min_trip_s=rng.choice([0, 0.1]), max_multiple=rng.choice([6, 20, math.inf]))
    low, share = rng.uniform(450, 900), rng.uniform(0.9, 1.2)
    span = Span(low, low * rng.uniform(1, 9), low * share, 0)
    span = span._replace(backup_max_a=span.max_a * share)
    fuses = [FUSE if rng.random() < 0.15 else None for _ in "BP"]
    feeder = feeder_with(
        Rules(),
        replace(HEAD, capability=can, fuse=fuses[0]),
        replace(TAIL, capability=can, fuse=fuses[1], spans=(span,)),
    )
    (pair,) = feeder.parts[0].gradings
    backup, primary = (Setting(rng.uniform(80, 400), rng.uniform(0.05, 2), rng.choice(CURVES)) for _ in "BP")
    first = characteristic(pair.faster.element, primary)
    second = characteristic(pair.slower.element, backup, as_backup=True)
    margin = lowest_margin(feeder.rules, pair, primary, backup)
    sampled_s = min(second.time_s(b) - first.time_s(a) for a, b in map(span.at, np.linspace(0, 1, 1500)))
    assert margin.margin_s <= sampled_s + 1e-6
    assert margin.margin_s == pytest.approx(
        second.time_s(margin.backup_current_a) - first.time_s(margin.current_a), abs=1e-5
    )


def test_a_backup_that_trips_where_its_primary_does_not_has_no_margin():
    assert any(v.rule == "selectivity" and v.shortfall == math.inf for v in broken({"P": Setting(900, 0.05, "iec-si")}))


TABLE_9 = {
    "R1": (420, 6.15, "us-u5", 0.827, None, 0.531, None), "R2": (240, 2.35, "iac-ei", 0.722, 1.158, 0.274, 0.677),
    "R3": (125, 0.25, "iec-ei", 0.334, 1.254, 0.078, 0.677), "R4": (160, 0.1, "iac-si", 0.007, 3.175, 0.005, 0.406),
    "R5": (80, 0.1, "iac-si", 0.006, 3.470, 0.005, 0.413),
}  # fmt: skip
TABLE_10 = {
    "R1": (500, 2.02, "us-u1", 0.985, None, 0.609, None), "R2": (160, 8.14, "iac-si", 0.432, 1.457, 0.389, 0.789),
    "R3": (250, 3.17, "iac-ei", 1.177, 1.607, 0.389, 0.789), "R4": (80, 0.1, "iac-si", 0.005, 0.501, 0.004, 0.404),
    "R5": (80, 0.1, "iac-si", 0.005, 0.512, 0.004, 0.404), "R6": (65, 0.1, "iac-si", 0.005, 4.507, 0.004, 0.842),
    "R7": (160, 0.3, "iec-ei", 1.325, 2.212, 0.441, 0.842), "R8": (160, 1.59, "iac-ei", 0.827, 2.519, 0.300, 0.700),
    "R9": (65, 0.1, "iac-si", 0.005, 1.421, 0.004, 0.406), "R10": (65, 0.1, "iac-si", 0.005, 1.656, 0.004, 0.406),
}  # fmt: skip


@pytest.mark.parametrize(("name", "table"), [("paper-1c", TABLE_9), ("paper-2c", TABLE_10)])
def test_the_times_in_the_papers_tables_9_and_10(name, table):
    rows = margin_rows(feeder_of(name).parts[0], {relay: Setting(*row[:3]) for relay, row in table.items()})
    assert len(rows) == len(table)
    for row in rows:
        assert (*row.at_min[1:], *row.at_max[1:]) == pytest.approx(table[row.primary][3:], abs=0.002)


def test_feeders_are_split_and_numbered_by_layers():
    links = [("c", "b"), ("x", None), ("b", "a"), ("d", "a"), ("a", None)]
    feeders = feeders_of(Rules(), [FlatRelay(name, backup, 1, 1, 1, 1) for name, backup in links])
    assert [list(feeder.by_id) for feeder in feeders] == [["x"], ["a", "b", "d", "c"]]


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ([("a", "a")], "loop"),
        ([("c", "b"), ("a", "b"), ("b", "a")], "loop"),
        ([("a", "z")], "unknown_id"),
        ([("a", None)] * 2, "duplicate_id"),
    ],
)
def test_links_that_form_no_feeder_are_refused(links, cause):
    with pytest.raises(TopologyError) as caught:
        feeders_of(Rules(), [FlatRelay(name, backup, 1, 1, 1, 1) for name, backup in links])
    assert caught.value.cause == cause


class TestSteps:
    checker = StepChecker(feeder_with(Rules(), HEAD, TAIL))

    def faults(self, wave, **state):
        return [v.rule for v in self.checker.check_wave({name: (s,) for name, s in GOOD.items()} | state, wave)]

    def test_a_step_may_not_take_a_margin_below_the_cti(self):
        assert self.faults({"B": Setting(300, 0.15, "iec-si")}) == []
        assert self.faults({"B": Setting(300, 0.1, "iec-si")}) == ["selectivity"]

    def test_a_margin_that_is_low_already_may_only_rise(self):
        low = (Setting(300, 0.08, "iec-si"),)
        assert self.faults({"B": Setting(300, 0.1, "iec-si")}, B=low) == []
        assert self.faults({"B": Setting(300, 0.07, "iec-si")}, B=low) == ["selectivity"]

    def test_it_must_be_safe_with_all_that_a_neighbour_may_hold(self):
        assert self.faults({"B": Setting(300, 0.15, "iec-si")}, P=(GOOD["P"], Setting(100, 0.14, "iec-si"))) == [
            "selectivity"
        ]

    def test_a_pair_is_never_in_one_wave(self):
        assert self.faults(GOOD) == ["selectivity"]

    def test_no_step_drops_below_load_or_loses_reach(self):
        assert self.faults({"P": Setting(70, 0.05, "iec-si")}) == ["load"]
        assert self.faults({"B": Setting(700, 0.2, "iec-si")}) == ["sensitivity"]


def test_identical_fuses_in_series_have_a_margin_of_nothing():
    fuse = replace(FUSE, clear=FUSE.melt)
    feeder = feeder_with(Rules(), replace(HEAD, fuse=fuse), replace(TAIL, fuse=fuse, fault_min_a=100, fault_max_a=1400))
    assert lowest_margin(feeder.rules, feeder.parts[0].gradings[0], None, None).margin_s == 0


FULL = {"selectivity": "full"}


class TestFormat2:
    def test_a_backup_must_have_the_higher_pickup_at_one_voltage(self):
        close = {"P": Setting(290, 0.05, "iec-ei"), "B": Setting(300, 5.0, "iec-ei")}
        relaxed = FULL | {"max_trip_s": 100}
        (violation,) = broken(close, relaxed)
        assert (violation.rule, violation.relays) == ("pickup_grading", ("P", "B"))
        assert violation.shortfall == pytest.approx(4.5)
        assert broken(close, relaxed, head={"kv": 22.0}, tail={"kv": 20.0}) == ()

    def test_curves_may_not_cross_below_the_fault_range(self):
        crossing = {"P": Setting(250, 0.1, "iec-ei")}
        assert broken(crossing) == ()
        (violation,) = broken(crossing, FULL)
        assert violation.rule == "selectivity" and 300 < violation.current_a < 800

    def test_a_pair_with_a_fixed_relay_keeps_range_and_one_that_is_planned_around_does_not(self):
        inverted = {"P": Setting(320, 0.05, "iec-ei")}
        assert broken(inverted, FULL, tail={"fixed": inverted["P"]}) == ()
        feeder = feeder_with(Rules(**FULL), HEAD, TAIL).pinned(inverted)
        assert {v.rule for v in check_feeder(feeder, GOOD | inverted).violations} == {"pickup_grading", "selectivity"}

    def test_a_relay_must_outwait_each_surge(self):
        (violation,) = broken(rules={"ride_through": ((12, 0.1), (6, 0.5))})
        assert (violation.rule, violation.relays, violation.current_a) == ("ride_through", ("P",), 300)
        assert violation.shortfall == pytest.approx(0.5 - 0.05 * 0.14 / (3**0.02 - 1))

    @pytest.mark.parametrize("seed", range(150))
    def test_the_full_margin_is_that_of_a_dense_sweep(self, seed):
        rng = random.Random(seed)
        head, tail = (
            replace(relay, capability=capability(CURVES, start_multiple=rng.choice([1.0, 1.0, 1.1])))
            for relay in (HEAD, TAIL)
        )
        ratio = rng.choice([1.0, 0.5, 1.155])
        tail = replace(tail, spans=(Span(800, 2500, 800 * ratio, 2500 * ratio),))
        held = [
            Setting(rng.uniform(*a), rng.uniform(*d), rng.choice(CURVES))
            for a, d in (((80, 260), (0.05, 0.4)), ((200, 330), (0.2, 3)))
        ]
        feeder = feeder_with(Rules(**FULL), head, tail)
        (pair,) = feeder.parts[0].gradings
        primary, backup = characteristic(pair.faster.element, held[0]), characteristic(pair.slower.element, held[1])
        currents_a = backup.start_a + np.geomspace(1e-6, 2500 * ratio - backup.start_a, 4000)
        swept_s = min(backup.time_s(a) - primary.time_s(a / ratio) for a in currents_a)
        proved_s = lowest_margin(feeder.rules, pair, *held).margin_s
        assert proved_s <= swept_s + 2e-6 and proved_s == pytest.approx(swept_s, rel=1e-3, abs=1e-3)
