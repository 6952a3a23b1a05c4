"""The most dangerous alarm leads, and each says what to do."""

import random
from dataclasses import replace

import pytest

from recoord.control.alarms.advice import ON_HOLD
from recoord.control.area.holds import HOLD_CAUSES, Hold
from recoord.control.reasons import Plain
from recoord.formats.messages.area_json import status_json
from recoord.protection.checker import check_feeder
from recoord.protection.harm import harm_of
from recoord.protection.margins import pair_margins
from recoord.protection.settings import Setting, Stage, whole
from recoord.protection.timing import characteristic
from tests.control.test_elements import whole_study
from tests.support.bench import Bench
from tests.support.relays import changed
from tests.support.studies import case, solved


def alarms(bench):
    status = status_json(bench.controller, bench.now)
    return list(zip(status["alarms"], status["advice"], strict=True))


def test_every_alarming_hold_has_advice():
    assert set(ON_HOLD) == {cause for cause in HOLD_CAUSES if Hold(cause, Plain.STARTING).alarm}


def test_a_negative_margin_does_not_hide_behind_a_load_rule():
    bench = Bench(automatic=False)
    bench.load("R1", 0.9 * bench.in_force["R1"].pickup_a)
    bench.relays["R2"].setting = bench.in_force["R2"]._replace(tds=3 * bench.in_force["R2"].tds)
    bench.wait(1)
    (worst, advice), *others = alarms(bench)
    assert "the margin from R2 to its backup R1 is -" in worst and advice.startswith("Read `recoord review`")
    assert any("R1: pickup" in text for text, _ in others) and others[-1][0] == "R2 was changed at its panel"
    assert "the margin from R2" in bench.controller.feeders["R1"].proposal.reason


def test_with_every_relay_silent_the_advice_is_to_reach_them_and_not_to_relax_a_rule():
    bench = Bench()
    bench.mute = set(bench.relays)
    bench.wait(35)
    bench.load("R1", 0.9 * bench.in_force["R1"].pickup_a)
    found = alarms(bench)
    assert found[0][0].startswith("10 relays are silent: R1, R2") and "Check the link" in found[0][1]
    assert "R1 cannot be set just now" in found[1][0] and "Get R1 back in reach" in found[1][1]
    assert "lower load_growth" not in str(found) + " ".join(decision.reason for decision in bench.decisions)


def test_a_relay_that_is_off_leads_a_silent_feed():
    bench = Bench(telemetry={"silence_s": 5.0})
    bench.wait(7)
    bench.tell(bench.relays["R4"].report(bench.wall + 0.001)._replace(not_protecting="PTOC1 is off"))
    assert [text for text, _ in alarms(bench)] == ["R4 is not protecting: PTOC1 is off", "no telemetry for 5 s"]


@pytest.mark.parametrize("seed", range(20))
def test_a_harm_is_named_exactly_when_the_curves_show_it(seed):
    (feeder,), choose = case("feeder-10").layout().feeders, random.Random(seed)
    settings = dict(solved(feeder).settings)
    for name in choose.sample(sorted(settings), 3):
        pickup_a, tds, curve = settings[name]
        settings[name] = Setting(pickup_a * choose.choice([0.5, 0.9, 1, 20]), tds * choose.choice([0.8, 1, 3]), curve)
    named = {(harm_of(feeder, x, settings), x.relays) for x in check_feeder(feeder, settings).violations}
    margins = pair_margins(feeder, settings)
    shown = {("wrong_breaker", (x.faster.id, x.slower.id)) for _, x, margin_s in margins if margin_s <= 0}
    for relay in feeder.parts[0].members:
        curve, currents = characteristic(relay.element, settings[relay.id]), relay.currents
        shown |= {("trips", (relay.id,))} if curve.pickup_a <= currents.load_a else set()
        shown |= (
            {("uncleared", (relay.id,))} if curve.time_s(currents.fault_min_a) > 2 * feeder.rules.max_trip_s else set()
        )
    assert {x for x in named if x[0] not in ("thin", "unfit")} == shown


@pytest.mark.parametrize(
    ("share", "harms"), [(1.1, {"thin"}), (0.99, {"wrong_breaker"}), (0.0, {"wrong_breaker", "trips"})]
)
def test_a_high_set_stage_is_judged_by_what_it_would_trip_on(share, harms):
    (feeder,) = case("feeder-10").layout().feeders
    settings = solved(feeder).settings
    feeder = replace(feeder, rules=replace(feeder.rules, inrush_multiple=1.5))
    (part,) = feeder.parts
    stage = Stage(max(1.0, share * part.beyond_a(part.by_id["R1"])[0]), 0.0)
    violations = check_feeder(feeder, settings | {"R1": whole(settings["R1"], {"high_set": stage})}).violations
    assert {harm_of(feeder, x, settings) for x in violations if x.rule == "high_set"} == harms


def test_an_earth_element_that_is_off_leaves_a_fault_burning():
    bench = Bench(whole_study(), automatic=False)
    bench.relays["R1"].setting = bench.in_force["R1"].with_elements(earth=None)
    bench.wait(1)
    assert "a fault past R1 could burn on" in alarms(bench)[0][1]


def test_a_relay_that_trips_on_reverse_infeed_before_the_faults_own_is_out_of_turn():
    (feeder,) = case("feeder-10").layout().feeders
    settings, last = solved(feeder).settings, feeder.devices[-1].id
    feeder = changed(feeder, last, reverse_a=feeder.roles[last].phase.fault_max_a)
    assert [harm_of(feeder, x, settings) for x in check_feeder(feeder, settings).violations] == ["wrong_breaker"]
