"""What an operator is shown, and what an approval or a rejection of it does."""

import pytest

from recoord.control.stored_settings import setting_from_json
from recoord.formats.messages.area_json import plan_json, status_json
from recoord.formats.messages.contract import ReviewFields
from recoord.formats.messages.review_json import review_json
from recoord.formats.studies.study import load_study
from recoord.protection.checker import check_feeder
from tests.support.bench import Bench
from tests.support.studies import ROOT, case

NETWORK = ROOT / "examples" / "network.toml"


def review(bench):
    seen = review_json(bench.controller, bench.now)
    ReviewFields.model_validate(seen)
    return seen


def broken(**options):
    bench = Bench(automatic=False, flap_window_s=0, **options)
    bench.change()
    assert not bench.valid
    return bench


def several_waiting():
    bench = Bench(load_study(NETWORK), automatic=False)
    for name in ("R2", "R3"):
        bench.load(name, 0.95 * bench.in_force[name].pickup_a)
    bench.wait(1)
    assert [x["id"] for x in review(bench)["feeders"]] == ["R1", "R3", "R4"]
    return bench


def test_the_id_writes_exactly_what_is_shown_and_the_margins_are_the_checkers():
    bench = several_waiting()
    before, seen = bench.in_force, review(bench)
    problems = {name: control.problem for name, control in bench.controller.feeders.items()}
    changes = [change for feeder in seen["feeders"] for change in feeder["changes"]]
    assert all(setting_from_json(x["before"]) == before[x["relay"]] for x in changes)
    assert bench.order("approve", seen["plan"]).accepted
    assert bench.in_force == before | {x["relay"]: setting_from_json(x["after"]) for x in changes} != before
    assert {command.relay for command in bench.commands} == {x["relay"] for x in changes}
    assert bench.valid and review(bench) == {"plan": None, "feeders": [], "cautions": [], "rejected": {}}
    margins = [(feeder["id"], x) for feeder in seen["feeders"] for x in feeder["margins"]]
    assert margins and all(x["after_s"] >= x["cti_s"] - 2e-4 for _, x in margins)
    for name, margin in margins:
        assert margin["after_s"] >= check_feeder(problems[name], bench.in_force).worst_margin_s - 1e-4


def test_the_lowest_margin_before_is_the_checkers():
    bench = broken()
    ((feeder,), (control,)) = review(bench)["feeders"], bench.controller.feeders.values()
    assert min(x["before_s"] for x in feeder["margins"]) == pytest.approx(control.verdict.worst_margin_s, abs=1e-4)


def test_a_review_changes_nothing_and_is_no_decision():
    bench = broken()
    decisions, plan = len(bench.decisions), review(bench)["plan"]
    assert bench.order("review").with_review
    assert (len(bench.decisions), review(bench)["plan"], bench.commands) == (decisions, plan, [])


def test_a_rejected_repair_is_not_proposed_again_and_its_alarm_stands():
    bench = broken()
    plan = review(bench)["plan"]
    assert bench.order("reject", plan, by="ann").accepted and not bench.order("approve", plan).accepted
    assert [x.plan for x in bench.said("reject from ann")] == [plan]
    for go_on in (lambda: bench.wait(200, 5), bench.change, bench.restart, lambda: bench.order("resume")):
        go_on()
        status, published = status_json(bench.controller, bench.now), plan_json(bench.controller, bench.now)
        assert bench.holds == {"rejected"} and not review(bench)["feeders"] and not bench.commands
        assert "reject --cancel" in status["advice"][0] and published["settings"] == {} and not published["changes"]
        assert not bench.order("approve", published["id"]).accepted
    assert "rejected by ann" in review(bench)["rejected"]["R1"]


@pytest.mark.parametrize("what", ["topology", "load", "panel", "cancel"])
def test_a_change_of_conditions_ends_a_rejection(what):
    bench = broken()
    bench.order("reject", review(bench)["plan"])
    bench.load("R1", 1.03 * bench.load_of("R1"))
    assert bench.holds == {"rejected"}
    if what == "topology":
        bench.change(1.21)
    elif what == "load":
        bench.load("R1", 1.06 * bench.load_of("R1"))
    elif what == "panel":
        bench.relays["R1"].setting = bench.in_force["R1"]._replace(tds=bench.in_force["R1"].tds + 0.01)
        bench.wait(1)
    else:
        assert bench.order("cancel_reject").accepted and not bench.order("cancel_reject").accepted
    assert review(bench)["rejected"] == {} and bench.order("approve", review(bench)["plan"]).accepted and bench.valid


def test_a_rejected_gain_leaves_the_feeder_coordinated_with_what_it_holds():
    bench = Bench(case("feeder-10"), automatic=False, min_gain=0.001, change_cost_s=0.0)
    bench.change(1.0, 0.5)
    held = bench.in_force
    assert bench.valid and bench.order("reject", review(bench)["plan"]).accepted
    bench.wait(200, 5)
    status, plan = status_json(bench.controller, bench.now), plan_json(bench.controller, bench.now)
    assert (status["alarms"], status["feeders"]["coordinated"], review(bench)["feeders"]) == ([], 1, [])
    assert {name: setting_from_json(x) for name, x in plan["settings"].items()} == held and "rejected" in plan["reason"]


def test_one_feeder_can_be_rejected_and_the_rest_approved_under_a_new_id():
    bench = several_waiting()
    first = review(bench)["plan"]
    assert "no change for a feeder" in bench.order("reject", first, relay="R9").reason
    assert bench.order("reject", first, relay="R3").accepted and not bench.order("approve", first).accepted
    seen = review(bench)
    assert [x["id"] for x in seen["feeders"]] == ["R1", "R4"] and list(seen["rejected"]) == ["R3"]
    assert bench.order("approve", seen["plan"]).accepted
    assert bench.commands and "R3" not in {command.relay for command in bench.commands}


def test_a_plan_on_its_way_cannot_be_rejected():
    bench = broken()
    bench.deaf = set(bench.relays)
    plan = review(bench)["plan"]
    bench.order("approve", plan)
    assert "`recoord pause` stops it" in bench.order("reject", plan).reason and not bench.controller.area.rejections


@pytest.mark.parametrize("automatic", [True, False])
def test_during_a_pause_all_that_is_unsent_is_shown_and_can_be_rejected_even_if_approved(automatic):
    bench = Bench(load_study(NETWORK), automatic=automatic)
    bench.order("pause")
    bench.load("R3", 0.95 * bench.in_force["R3"].pickup_a)
    bench.wait(2)
    plan = plan_json(bench.controller, bench.now)
    assert automatic or bench.order("approve", plan["id"]).accepted
    feeders = review(bench)["feeders"]
    assert {x["relay"] for feeder in feeders for x in feeder["changes"]} == set(plan["changes"]) and len(feeders) == 3
    assert not any(feeder["needs_approval"] for feeder in feeders) and bench.order("reject", plan["id"]).accepted
    bench.order("resume")
    bench.wait(2)
    assert bench.holds == {"rejected"} and not bench.commands


def test_a_rejection_outlasts_a_position_that_is_unknown_for_a_while():
    bench = several_waiting()
    bench.order("reject", review(bench)["plan"])
    for closed in (None, False):
        bench.switch("tie", closed)
        bench.wait(2)
    assert not review(bench)["feeders"] and list(review(bench)["rejected"]) == ["R1", "R3", "R4"]


def test_a_further_next_state_ends_the_rejection_of_a_repair():
    bench = Bench(load_study(NETWORK), automatic=False)
    bench.load("R2", 0.95 * bench.in_force["R2"].pickup_a)
    bench.wait(1)
    bench.order("reject", review(bench)["plan"], relay="R1")
    bench.wait(2)
    assert "R1" in review(bench)["rejected"]
    bench.load("R3", 0.98 * bench.in_force["R3"].pickup_a)
    bench.wait(2)
    assert "R1" in [feeder["id"] for feeder in review(bench)["feeders"]] and not review(bench)["rejected"]
