"""The daemon keeps the relays ready for what comes next."""

import math
from dataclasses import replace

import pytest

from recoord.control.events import BadMessageError, LoadReading, SwitchPosition, Topology
from recoord.control.readiness.expectation import Expectation
from recoord.control.reasons import Plain
from recoord.formats.messages.area_json import plan_json, status_json
from recoord.network.loads.loadflow import LoadFlow
from recoord.protection.rules import FORMAT_2
from recoord.protection.settings import Setting
from recoord.solver.decompose.wishes import Cover
from tests.support.bench import Bench
from tests.support.grids import grid, two_feeders
from tests.support.studies import case
from tests.support.table_studies import with_transfer_loads

TIE, BOTH_A = "QA1-B1", 206.08
"""The tie of `two_feeders`, and the load of both together."""
TIGHT = {"RA1": Setting(140, 0.3, "iec-ei"), "RB1": Setting(180, 0.3, "iec-ei")}
EAGER = {"min_interval_s": 0.0, "min_gain": 0.0, "change_cost_s": 0.0}


def status(bench):
    return status_json(bench.controller, bench.now)


def not_ready(bench):
    return {state["state"]: state for state in status(bench)["readiness"]["not_ready"]}


def lowest_a(bench, relay):
    return min(command.setting.pickup_a for command in bench.commands if command.relay == relay)


def chain(**keys):
    """A long feeder with a relay half way, and a short one beside it."""
    feeders = {"A": [(2, 0.5), (2, 1), (2, 4)], "B": [(2, 1)]}
    return grid(feeders, [("A3", "B1")], **{"relays": ["QA1", "QA2", "QB1"]} | keys)


def test_settings_that_break_no_rule_are_made_ready_at_once():
    bench = Bench(two_feeders(), first=TIGHT, min_gain=0.9)
    assert bench.said(f"are not ready for closing {TIE} and opening QB1")
    assert min(setting.pickup_a for setting in bench.in_force.values()) > 1.2 * BOTH_A
    assert status(bench)["readiness"] == {"states": 2, "ready": 2, "not_ready": [], "unknown": None}


def test_format_1_changes_nothing_and_says_what_would_trip():
    bench = Bench(two_feeders(version=1))
    assert not bench.commands and not status(bench)["alarms"]
    assert not_ready(bench)[f"closing {TIE} and opening QB1"]["trips"] == ["RA1"]
    cautions = plan_json(bench.controller, bench.now)["cautions"]
    assert {caution["kind"] for caution in cautions} == {"transfer", "surge"}
    assert "transfer_margin = 1.2" in cautions[0]["message"]


def test_in_advisory_mode_readiness_waits_for_approval_and_is_named_until_then():
    bench = Bench(two_feeders(), automatic=False, first=TIGHT)
    assert not bench.commands and bench.holds == {"approval"} and len(not_ready(bench)) == 2
    bench.order("approve", str(bench.controller.area.plans.latest))
    assert not not_ready(bench)


@pytest.mark.parametrize("order", [1, -1], ids=["make first", "break first"])
def test_a_relay_that_loses_its_load_stays_ready_for_the_way_back(order):
    bench = Bench(chain(), **EAGER)
    normal_a = bench.load_of("RA1")
    for name, closed in [("QA3-B1", True), ("QA2", False)][::order]:
        bench.switch(name, closed)
        bench.wait(5)
    assert bench.load_of("RA1") < 0.1 * normal_a and bench.valid and not not_ready(bench)
    assert lowest_a(bench, "RA1") > 1.2 * normal_a


def test_the_way_back_has_the_load_that_was_measured_until_the_window_ends_and_across_a_restart():
    bench = Bench(chain(), telemetry={"peak_window_s": 100.0}, **EAGER)
    bench.load("RA1", 240.0)
    bench.switch("QA2", False)
    bench.switch("QA3-B1", True)
    bench.restart()
    bench.wait(90, 10)
    assert bench.in_force["RA1"].pickup_a > 1.2 * 240
    bench.wait(20, 10)
    assert bench.jobs[-1].wishes and all(
        band.above_a < 250 for w in bench.jobs[-1].wishes["RA1"] for _, band in w.bands
    )


def test_load_that_is_measured_on_one_feeder_is_expected_on_its_neighbour():
    bench = Bench(two_feeders())
    bench.load("RB1", 190.0)
    bench.wait(1)
    assert bench.in_force["RA1"].pickup_a > 1.2 * (88 + 190) and not not_ready(bench)


def test_a_reading_that_comes_before_its_switch_position_leaves_no_peak_behind():
    bench = Bench(chain())
    bench.load("RA1", 200.0)
    switched_at = bench.now
    bench.tell(LoadReading("RA1", switched_at, 15.0))
    bench.tell(SwitchPosition("QA2", switched_at, False))
    assert bench.load_of("RA1") == 15


def test_a_repair_does_not_wait_for_the_look_ahead_and_lowers_no_pickup():
    bench = Bench(chain(), **EAGER)
    before, bench.slow_to_look = bench.in_force, True
    bench.switch("QA2", False)
    bench.switch("QA3-B1", True)
    bench.wait(20)
    assert bench.commands and bench.valid and status(bench)["readiness"]["unknown"] == "looking ahead"
    assert all(command.setting.pickup_a >= before[command.relay].pickup_a for command in bench.commands)
    assert status(bench)["feeders"]["coordinated"] == 0
    bench.finish_looking()
    assert bench.in_force["RA1"].tds < before["RA1"].tds and status(bench)["feeders"]["coordinated"] == 2


def test_a_plan_for_gain_that_waits_is_not_sent_until_the_new_state_has_been_looked_from():
    high = {"RA1": Setting(600, 1.0, "iec-si"), "RA2": Setting(400, 0.5, "iec-si"), "RB1": Setting(600, 1.0, "iec-si")}
    bench = Bench(chain(), automatic=False, first=high)
    bench.slow_to_look = True
    bench.switch("QA3", False)
    bench.automatic = bench.controller.area.automatic = True
    bench.wait(5)
    assert not bench.commands
    bench.finish_looking()
    assert bench.in_force["RB1"].pickup_a < 600


def test_beside_a_closed_loop_no_pickup_is_lowered():
    feeders = {name: [(2, 2)] for name in "ABC"}
    study = grid(feeders, [("A1", "B1"), ("B1", "C1")], relays=["QA1", "QB1", "QC1"])
    bench = Bench(study, **EAGER)
    before = bench.in_force
    bench.switch("QA1-B1", True)
    bench.wait(10)
    assert bench.in_force == before and status(bench)["readiness"]["unknown"] == "a loop is closed"


@pytest.mark.parametrize("version", [1, 2])
def test_measured_load_stays_expected_after_it_has_been_taken_over_and_before_any_reading(version):
    high = dict.fromkeys(TIGHT, Setting(600, 0.3, "iec-ei"))
    bench = Bench(two_feeders(version=version), automatic=False, first=high, **EAGER)
    bench.load("RB1", 339.0)
    bench.controller.area.automatic = True
    if version == 1:
        bench.order("prepare", close=(TIE,), open=("QB1",))
    for name, closed in (("QB1", False), (TIE, True)):
        bench.wait(5)
        bench.switch(name, closed)
    bench.wait(20)
    assert lowest_a(bench, "RA1") > 1.2 * (88 + 339)


def test_the_drop_in_voltage_still_counts_once_a_long_transfer_has_happened():
    feeders = {"A": [(52, 0.3)], "B": [(3, 4)]}
    study = grid(feeders, [("A1", "B1")], relays=["QA1", "QB1"], load_growth=1.25, ride_through=[])
    bench = Bench(study, **EAGER)
    positions = {"QB1": False, TIE: True}
    for name, closed in positions.items():
        bench.switch(name, closed)
    bench.wait(20)
    flow_a = LoadFlow(study.network).run([study.switched(positions).state]).relay_a[0, 0]
    assert 1.25 * bench.load_of("RA1") < flow_a < bench.in_force["RA1"].pickup_a / 1.05


class TestOutOfTime:
    """The solver gets as far as the rules, and not to the next states."""

    @pytest.fixture
    def hurry(self, monkeypatch):
        return lambda: monkeypatch.setattr(Cover, "choose", lambda *_: None)

    def test_a_repair_goes_out_and_readiness_follows_when_there_is_time(self, hurry, monkeypatch):
        hurry()
        bench = Bench(two_feeders(ride_through=[]), first=TIGHT | {"RA1": Setting(100, 0.05, "iec-ei")})
        assert bench.valid and len(bench.jobs) < 10 and not_ready(bench)
        monkeypatch.undo()
        bench.wait(70, 5)
        assert not not_ready(bench)

    def test_readiness_is_not_given_up_for_gain(self, hurry):
        bench = Bench(two_feeders(ride_through=[]), **EAGER)
        hurry()
        bench.controller.feeders["RA1"].replan(Plain.LOOK_AGAIN, bench.now)
        bench.wait(200, 10)
        assert not bench.commands and bench.said("faster ones would not be ready")


class TestDeenergised:
    LOW = Setting(40, 0.4, "iec-vi")

    def test_one_that_reports_is_made_ready_and_keeps_its_curve(self):
        study = two_feeders(relays=["QA1", "QB1", TIE])
        bench = Bench(study, first=Bench(study).in_force | {"RA1-B1": self.LOW})
        pickup_a, tds, curve = bench.in_force["RA1-B1"]
        assert pickup_a > 1.2 * 118 and tds >= 0.4 and curve == "iec-vi"
        assert not not_ready(bench) and status(bench)["deenergised"] == ["RA1-B1"]
        assert plan_json(bench.controller, bench.now)["settings"]["RA1-B1"]["pickup_a"] == pickup_a

    def test_one_that_is_ready_is_left_alone(self):
        assert not Bench(two_feeders(relays=["QA1", "QB1", TIE])).commands

    def test_one_that_never_reports_is_named_and_holds_nothing(self):
        bench = Bench(two_feeders(relays=["QA1", "QB1", TIE]), first=TIGHT)
        assert bench.in_force["RA1"].pickup_a > 1.2 * BOTH_A and not bench.holds
        assert {state["message"] for state in not_ready(bench).values()} == {"RA1-B1 has no known setting"}

    def test_in_format_1_none_is_touched(self):
        study = two_feeders(relays=["QA1", "QB1", TIE], version=1)
        assert not Bench(study, first=Bench(study).in_force | {"RA1-B1": self.LOW}).commands


def test_what_cannot_be_covered_is_named_and_the_way_back_comes_first():
    """RB1 can carry the far half of A, or see to the end of the long feeder C, but not both."""
    feeders = {"A": [(1, 0.2), (1, 11)], "B": [(1, 0.3)], "C": [(1, 0.1), (60, 0.1)]}
    study = grid(feeders, [("A2", "B1"), ("B1", "C1")], relays=["QA1", "QB1", "QC1"])
    bench = Bench(study, min_interval_s=0.0)
    heavy, far = "closing QA2-B1 and opening QA2", "closing QB1-C1 and opening QC1"
    assert heavy in not_ready(bench) and far not in not_ready(bench) and not status(bench)["alarms"]
    assert any(heavy in c["message"] for c in plan_json(bench.controller, bench.now)["cautions"])
    for name, closed in (("QA2-B1", True), ("QA2", False), ("QA2", True), ("QA2-B1", False)):
        bench.switch(name, closed)
        bench.wait(1)
    assert heavy not in not_ready(bench) and far in not_ready(bench) and bench.valid


def test_a_state_that_cannot_get_its_margin_is_at_least_carried():
    def rated(placement):
        elements = (replace(placement.device.phase, rating_a=230.0),)
        return replace(placement, device=replace(placement.device, elements=elements))

    study = two_feeders()
    network = replace(study.network, placements=tuple(map(rated, study.network.placements)))
    bench = Bench(replace(study, network=network))
    assert bench.in_force["RA1"].pickup_a == 220
    assert [state["trips"] for state in not_ready(bench).values()] == [[], []]


class TestTables:
    @staticmethod
    def bench(transfer_load_a=None):
        study = case("feeder-10")
        rules = replace(study.rules, transfer_margin=FORMAT_2.transfer_margin)
        study = with_transfer_loads(replace(study, rules=rules), {"R4": transfer_load_a})
        return Bench(study, telemetry={"peak_window_s": 100.0}, flap_window_s=0.0, **EAGER)

    def test_a_lighter_topology_pulls_no_pickup_under_the_studys_load_or_the_transfer_load(self):
        bench = self.bench(transfer_load_a=70.0)
        bench.change(1.0, 0.2)
        bench.wait(200, 10)
        assert bench.commands and bench.in_force["R4"].pickup_a > 84
        assert all(bench.in_force[relay.id].pickup_a > 1.2 * relay.phase.load_a for relay in bench.study.table.values())

    def test_a_load_that_was_in_force_counts_for_the_window_and_across_a_restart(self):
        bench = self.bench()
        bench.tell(Topology(bench.now, tuple(r._replace(load_a=62.0) if r.id == "R4" else r for r in bench.rows())))
        bench.wait(200, 10)
        bench.change(1.0, 1.0)
        bench.restart()
        bench.wait(90, 10)
        assert lowest_a(bench, "R4") > 1.2 * 62
        bench.wait(20, 10)
        assert not status(bench)["readiness"]["states"] and bench.jobs[-1].wishes == {"R1": ()}

    def test_a_transfer_load_that_no_pickup_can_carry_costs_the_feeder_nothing(self):
        bench = self.bench(transfer_load_a=5000.0)
        assert bench.valid and not bench.holds and list(not_ready(bench)) == ["a transfer onto R4"]


class TestPrepare:
    SWITCHING = {"close": (TIE,), "open": ("QB1",)}  # noqa: RUF012

    @staticmethod
    def bench(version=2, **keys):
        """Its transfers overload the lines, and so are not foreseen."""
        study = two_feeders(rating_a=150, version=version)
        return Bench(study, **{"first": TIGHT, "min_gain": 0.9} | keys)

    @staticmethod
    def states(bench):
        return [preparation["state"] for preparation in status(bench)["prepared"]]

    @pytest.mark.parametrize("version", [1, 2])
    def test_it_holds_across_a_restart_until_the_switching_is_seen(self, version):
        bench = self.bench(version)
        assert not bench.commands and bench.order("prepare", **self.SWITCHING).accepted
        bench.wait(1)
        assert self.states(bench) == ["ready"] and bench.in_force["RA1"].pickup_a > 1.2 * BOTH_A
        bench.restart()
        bench.switch(TIE, True)
        bench.wait(1)
        assert self.states(bench) == ["ready"]
        bench.switch("QB1", False)
        assert self.states(bench) == ["seen"] and lowest_a(bench, "RA1") > 1.2 * BOTH_A

    @pytest.mark.parametrize("end", ["expired", "cancelled"])
    def test_nothing_is_lowered_until_it_ends(self, end):
        bench = self.bench(first=None, **EAGER)
        bench.order("prepare", for_s=50.0, **self.SWITCHING)
        bench.restart()
        bench.wait(40)
        assert lowest_a(bench, "RA1") > 1.2 * BOTH_A
        if end == "cancelled":
            assert bench.order("cancel_prepare").accepted
        bench.wait(15)
        assert self.states(bench) == [end] and not status(bench)["readiness"]["states"]

    def test_it_goes_through_approval(self):
        bench = self.bench(automatic=False)
        bench.order("prepare", **self.SWITCHING)
        bench.wait(1)
        assert not bench.commands and "waits for approval" in status(bench)["prepared"][0]["reason"]
        bench.order("approve", str(bench.controller.area.plans.latest))
        bench.wait(1)
        assert self.states(bench) == ["ready"]

    def test_nothing_is_called_ready_while_the_daemon_is_blind(self):
        unconfirmed = Bench(two_feeders(), telemetry={"assume_study": False})
        silent, unknown = Bench(two_feeders()), Bench(two_feeders())
        silent.mute = {"RA1"}
        silent.wait(40)
        unknown.switch("QA1", None)
        for bench, why in (
            (unconfirmed, "waiting for the position"),
            (silent, "silent: RA1"),
            (unknown, "QA1 is unknown"),
        ):
            bench.order("prepare", **self.SWITCHING)
            bench.wait(1)
            assert self.states(bench) == ["waiting"] and why in status(bench)["prepared"][0]["reason"]

    def test_it_is_not_ready_until_the_relay_has_confirmed(self):
        bench = self.bench()
        bench.mute = {"RA1"}
        bench.order("prepare", **self.SWITCHING)
        bench.wait(2)
        assert bench.commands and self.states(bench) == ["waiting"]

    @pytest.mark.parametrize(
        ("keys", "switching", "why"),
        [
            ({}, {"close": (TIE,)}, "a loop is closed through"),
            ({"ct_a": 70}, SWITCHING, "no legal pickup between 247 A and 1569 A"),
        ],
    )
    def test_what_cannot_be_had_is_given_up_with_the_reason(self, keys, switching, why):
        bench = Bench(two_feeders(rating_a=150, **keys))
        bench.order("prepare", **switching)
        bench.wait(1)
        (preparation,) = status(bench)["prepared"]
        assert preparation["state"] == "impossible" and why in preparation["reason"]
        assert not bench.commands and not status(bench)["alarms"]

    def test_one_that_was_ready_and_no_longer_can_be_is_an_alarm(self):
        bench = Bench(two_feeders(rating_a=150, ct_a=90))
        bench.order("prepare", **self.SWITCHING)
        bench.wait(1)
        bench.load("RB1", 160.0)
        bench.wait(2)
        assert self.states(bench) == ["impossible"] and "no longer ready for closing" in status(bench)["alarms"][0]

    @pytest.mark.parametrize(
        ("switching", "why"),
        [
            ({}, "names no switch"),
            ({"close": ("Q9",)}, "no switch 'Q9'"),
            ({"close": (TIE,), "open": (TIE,)}, "both closed and opened"),
            ({"close": ("QA1",)}, "stand that way already"),
        ],
    )
    def test_a_bad_order_is_refused(self, switching, why):
        reply = self.bench().order("prepare", **switching)
        assert not reply.accepted and why in reply.reason

    def test_a_table_study_has_nothing_to_prepare(self):
        assert "transfer_load_a" in Bench().order("prepare", **self.SWITCHING).reason


class TestPickedUpOnLoad:
    @staticmethod
    def picked_up(reading_a):
        bench = Bench(two_feeders(version=1), first=TIGHT, min_gain=0.9)
        bench.relays["RA1"].picked_up = True
        bench.wait(1)
        bench.switch("QB1", False)
        bench.switch(TIE, True)
        if reading_a:
            with pytest.raises(BadMessageError):
                bench.load("RA1", reading_a)
        bench.wait(5)
        return bench

    @pytest.mark.parametrize(
        ("reading_a", "words"), [(210.0, "14.2 s: it reads 210 A"), (None, "15.6 s: it should carry 206 A")]
    )
    def test_the_feeder_is_held_and_the_alarm_counts_down(self, reading_a, words):
        bench = self.picked_up(reading_a)
        assert bench.holds == {"picked_up"} and not bench.commands
        assert f"RA1 is picked up on load, and trips in about {words}" in status(bench)["alarms"][0]
        assert [decision.alarm for decision in bench.said("picked up on load")] == [True]

    def test_a_fault_is_not_called_load(self):
        assert not [alarm for alarm in status(self.picked_up(3000.0))["alarms"] if "on load" in alarm]


def test_no_bridge_dips_under_both_the_old_and_the_new_pickup_while_the_look_ahead_runs():
    (feeder,) = case("feeder-10").layout().feeders
    held, target = ({"R1": Setting(pickup_a, 0.3, "iec-si")} for pickup_a in (500, 600))
    bands = [Expectation(feeder, [], unsure).bands_between(held, target) for unsure in (True, False)]
    assert bands == [{"R1": (pytest.approx(500), math.inf, 0.0, None)}, {}]
