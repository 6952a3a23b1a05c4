from dataclasses import replace

import numpy as np
import pytest

from recoord.control import reasons as r
from recoord.control.actions import CutShort, Job
from recoord.control.events import BadMessageError, Order, RelayReport, Topology
from recoord.control.leadership import LEASE_S, Leadership, Status
from recoord.control.reasons import Plain
from recoord.protection.rules import Rules
from recoord.protection.settings import Setting
from tests.support.bench import Bench
from tests.support.relays import FlatRelay, table_study
from tests.support.studies import case
from tests.support.table_studies import relays_of, with_relay


def first_commanded():
    bench = Bench()
    bench.change()
    return bench.commands[0].relay


def test_valid_settings_cause_no_command_and_broken_ones_are_repaired_at_once():
    bench = Bench()
    assert not bench.commands
    bench.change()
    assert bench.valid and bench.said("the topology changed")
    bench.change(0.7, 1.0)
    assert bench.valid


def test_a_wave_waits_for_the_read_back_of_the_one_before():
    bench = Bench()
    bench.mute = set(bench.relays)
    bench.change()
    assert len([decision for decision in bench.decisions if decision.commands]) == 1
    bench.mute = set()
    bench.wait(1)
    assert bench.valid


@pytest.mark.parametrize(("min_gain", "replaced"), [(0.02, True), (0.9, False)])
def test_valid_settings_are_replaced_only_for_the_gain_and_under_the_rate_limit(min_gain, replaced):
    bench = Bench(min_gain=min_gain, min_interval_s=100.0, change_cost_s=0.0)
    bench.change()
    sent = len(bench.commands)
    bench.tell(Topology(bench.now, tuple(row for row in bench.rows(1.2, 1.25) if row.id in ("R1", "R2", "R10"))))
    bench.wait(90, 10)
    assert bench.valid and len(bench.commands) == sent
    bench.wait(20, 10)
    assert (len(bench.commands) > sent) == replaced


def test_a_relay_that_never_answers_is_retried_a_few_times_and_then_planned_around():
    bench, name = Bench(attempts=3), first_commanded()
    bench.deaf = {name}
    bench.change()
    bench.wait(40)
    revisions = [command.revision for command in bench.commands if command.relay == name]
    assert len(revisions) == 3 and revisions == sorted(set(revisions))
    assert bench.said(f"planned around {name}") and len(bench.said("in time")) == 3
    bench.deaf = set()
    bench.wait(60)
    assert bench.valid


def test_a_refusing_relay_is_planned_around_as_fixed():
    bench = Bench()
    bench.relays["R1"].refusal = "locked"
    bench.tell(Topology(bench.now, tuple(row for row in bench.rows() if row.id in ("R1", "R2", "R10"))))
    bench.wait(10)
    assert [command.relay for command in bench.commands].count("R1") == 1
    assert bench.valid and bench.said("R1 refused its command: locked") and not bench.holds
    assert bench.jobs[-1].feeders[0].by_id["R1"].fixed == bench.in_force["R1"]


def test_a_silent_relay_is_planned_around_and_one_never_heard_holds_its_feeder():
    bench = Bench()
    bench.mute = {"R10"}
    bench.wait(40)
    bench.load("R4", 45.0)
    assert bench.valid and bench.said("planned around R10")
    bench.commands.clear()
    bench.start({})
    bench.change()
    assert not bench.commands and bench.holds == {"relay_unknown"}


def test_no_command_while_a_relay_is_picked_up_or_just_after():
    bench = Bench(pickup_hold_s=5.0)
    bench.relays["R9"].picked_up = True
    bench.wait(1)
    bench.change()
    bench.wait(20)
    bench.relays["R9"].picked_up = False
    bench.wait(4)
    assert not bench.commands and bench.holds == {"picked_up"}
    bench.wait(3)
    assert bench.valid


@pytest.mark.parametrize(
    ("policy", "harmless_is_undone", "harmful_is_repaired"),
    [("repair", False, True), ("keep", False, False), ("restore", True, True)],
)
def test_a_change_at_the_panel_is_reported_and_corrected_as_the_policy_says(
    policy, harmless_is_undone, harmful_is_repaired
):
    bench = Bench(panel_change=policy, min_interval_s=0.0)
    original = bench.in_force["R1"]
    bench.relays["R1"].setting = original._replace(tds=round(original.tds * 2, 2))
    bench.wait(5)
    assert bench.said("R1 was changed at its panel")[0].alarm
    assert (bench.in_force["R1"] == original) == harmless_is_undone
    bench.relays["R1"].setting = original._replace(pickup_a=200.0)
    bench.wait(5)
    assert bench.valid == harmful_is_repaired


def test_a_32_bit_read_back_is_no_change():
    bench = Bench()
    bench.change()
    for relay in bench.relays.values():
        relay.setting = Setting(
            float(np.float32(relay.setting.pickup_a)), float(np.float32(relay.setting.tds)), relay.setting.curve
        )
    decisions = len(bench.decisions)
    bench.wait(3)
    assert len(bench.decisions) == decisions


def test_a_curve_that_is_not_known_holds_the_feeder():
    bench = Bench()
    bench.mute = {"R4"}
    with pytest.raises(BadMessageError):
        bench.tell(bench.relays["R4"].report(bench.now)._replace(setting=Setting(60, 0.1, "number-33")))
    bench.change()
    assert not bench.commands and bench.holds == {"relay_unknown"}


def two_feeders():
    study = case("feeder-10")
    copy = [replace(r, id=f"S{r.id}", backup=r.backup and f"S{r.backup}") for r in relays_of(study)]
    return table_study("two", study.rules, (*relays_of(study), *copy))


def test_a_feeder_without_valid_settings_is_held_and_explained_and_the_others_go_on():
    bench = Bench(two_feeders())
    bench.tell(
        Topology(
            bench.now, tuple(row._replace(load_a=900.0) if row.id == "R4" else row for row in bench.rows(1.2, 1.25))
        )
    )
    assert bench.commands and all(command.relay.startswith("S") for command in bench.commands)
    assert [(name, control.state) for name, control in bench.controller.feeders.items()] == [
        ("R1", "held"),
        ("SR1", "coordinated"),
    ]
    assert bench.said("R4 has no legal pickup")[0].alarm


def test_a_broken_rule_cuts_a_search_for_gain_short_and_only_its_feeder_is_solved():
    bench = Bench(two_feeders())
    controller = bench.controller
    controller.feeders["SR1"].replan(Plain.LOOK_AGAIN, bench.now)
    (optional,) = [action for action in controller.step(bench.now) if isinstance(action, Job)]
    rows = [*bench.rows(1.2, 1.25)[:10], *bench.rows()[10:]]
    controller.accept(Topology(bench.now, tuple(rows)), bench.now)
    assert not optional.urgent and controller.step(bench.now) == [CutShort()]


def test_revisions_keep_growing_without_a_journal_and_above_a_relays_own():
    bench = Bench()
    for relay in bench.relays.values():
        relay.revision = 10**15
    bench.start({})
    bench.change()
    assert bench.valid and all(command.revision > 10**15 for command in bench.commands)


def test_a_restart_restores_conditions_and_peaks_and_finishes_an_approved_rollout():
    bench = Bench(automatic=False)
    bench.load("R4", 45.0)
    bench.change()
    bench.mute = set(bench.relays)
    bench.order("approve", str(bench.controller.area.plans.latest))
    bench.mute = set()
    assert not bench.valid
    bench.restart()
    assert bench.valid and bench.load_of("R4") == 45 and bench.said("before the restart")


class TestOperators:
    def test_an_advisory_plan_waits_for_its_approval(self):
        bench = Bench(automatic=False)
        bench.change()
        assert not bench.commands and bench.holds == {"approval"}
        assert not bench.order("approve", "123").accepted
        assert bench.order("approve", str(bench.controller.area.plans.latest)).accepted
        assert bench.valid

    def test_an_approval_of_an_outdated_plan_is_refused(self):
        bench = Bench(automatic=False)
        bench.change()
        plan = str(bench.controller.area.plans.latest)
        bench.controller.accept(Topology(bench.now, bench.rows(1.1, 1.3)), bench.now)
        for _ in ("before the new plan is made", "and after"):
            reply = bench.order("approve", plan)
            assert not reply.accepted and "outdated" in reply.reason
        assert not bench.commands

    def test_an_approval_covers_no_later_plan(self):
        bench = Bench(automatic=False)
        bench.change()
        bench.order("approve", str(bench.controller.area.plans.latest))
        sent = len(bench.commands)
        bench.change(0.7, 1.5)
        assert len(bench.commands) == sent

    def test_a_pause_survives_a_restart(self):
        bench = Bench()
        bench.order("pause")
        bench.restart()
        bench.change()
        assert not bench.commands and bench.holds == {"paused"}
        bench.order("resume")
        assert bench.valid

    @pytest.mark.parametrize(
        ("age_s", "retained", "cause"),
        [
            (0, True, "retained_command"),
            (31, False, "stale_command"),
            (-60, False, "stale_command"),
            (5, False, "stale_command"),
        ],
    )
    def test_a_retained_stale_or_overtaken_order_is_refused(self, age_s, retained, cause):
        bench = Bench()
        bench.order("pause")
        with pytest.raises(BadMessageError) as caught:
            bench.tell(Order("late", bench.now - age_s, "resume", retained=retained))
        bench.settle()
        assert caught.value.cause == cause and not bench.replies[-1].accepted
        assert "paused" in bench.controller.area.holds


class TestLeadership:
    @staticmethod
    def announce(sender, now, *listeners):
        status = Status(True, sender.instance, sender.instance, now, sender.since(now), False)
        return lambda at=now: [listener.observe(status, at, retained=False) for listener in listeners]

    def test_of_two_claims_at_once_the_one_that_the_broker_takes_first_wins(self):
        first, second = Leadership("b"), Leadership("a")
        deliveries = [self.announce(first, 100.002, first, second), self.announce(second, 100.001, first, second)]
        for deliver in deliveries:
            deliver(100.01)
        assert (first.leads(100.02), second.leads(100.02)) == (True, False)

    def test_a_stalled_leader_stops_before_the_standby_starts_and_then_yields(self):
        old, new = Leadership("old"), Leadership("new")
        self.announce(old, 100, old, new)()
        assert not any(old.leads(t) and not new.must_yield(t) for t in np.arange(100, 120, 0.1))
        self.announce(new, 100 + LEASE_S, new, old)()
        assert new.unsettled_journal == "old"
        self.announce(old, 110, old, new)()
        assert (old.leads(110), new.leads(110)) == (False, True)


def without(study, name):
    return table_study(study.name, study.rules, (relay for relay in relays_of(study) if relay.id != name))


def test_a_topology_that_no_longer_fits_the_study_holds_across_any_number_of_restarts():
    bench = Bench()
    bench.change()
    bench.study, sent = without(bench.study, "R10"), len(bench.commands)
    del bench.relays["R10"]
    for _ in range(3):
        bench.restart()
        assert "topology_unconfirmed" in bench.controller.area.holds and len(bench.commands) == sent
    bench.change()
    assert not bench.controller.area.holds and bench.valid


def test_a_fixed_relay_is_taken_at_its_word_and_holds_its_feeder_when_that_cannot_be_read():
    study, stated = case("feeder-10"), Setting(55.0, 0.05, "iac-vi")
    bench = Bench(with_relay(study, "R7", fixed=stated))
    real = stated._replace(tds=1.0)
    bench.tell(RelayReport("R7", bench.now, 0, real))
    bench.controller.distrust(bench.now)
    bench.wait(10)
    assert bench.jobs[-1].feeders[0].by_id["R7"].fixed == real
    with pytest.raises(BadMessageError):
        bench.tell(RelayReport("R7", bench.now, 0, real._replace(curve="number-33")))
    sent = len(bench.commands)
    bench.change()
    assert len(bench.commands) == sent and bench.holds == {"relay_unknown"}


def test_the_retained_state_of_a_dead_relay_does_not_get_it_commanded_after_a_restart():
    bench, name = Bench(), first_commanded()
    retained = bench.controller.area.views[name].report
    bench.mute = bench.deaf = {name}
    bench.wait(60, 5)
    bench.restart()
    with pytest.raises(BadMessageError):
        bench.tell(retained)
    bench.wait(1)
    bench.change()
    assert name not in [command.relay for command in bench.commands] and bench.said(f"planned around {name}")


def test_a_relay_that_dies_while_picked_up_does_not_hold_its_feeder_for_ever():
    bench = Bench()
    bench.relays["R10"].picked_up = True
    bench.wait(1)
    bench.mute = {"R10"}
    bench.load("R4", 60.0)
    assert bench.holds == {"picked_up"}
    bench.wait(35)
    assert bench.valid


def test_a_pick_up_while_the_journal_is_written_stops_the_wave():
    bench = Bench()
    bench.deaf = set(bench.relays)
    bench.change()
    assert bench.controller.may_send(bench.commands, bench.now)
    for step, picked_up in enumerate((True, False), 1):
        report = bench.relays["R10"].report(bench.now + step / 100)._replace(picked_up=picked_up)
        bench.controller.accept(report, report.ts)
    assert not bench.controller.may_send(bench.commands, bench.now + 0.05)


def test_a_feeder_without_settings_is_tried_again_when_its_load_falls_however_little():
    bench = Bench(telemetry={"peak_window_s": 50.0})
    bench.load("R4", 67.0)
    assert bench.holds == {"no_settings"}
    bench.wait(30, 5)
    bench.load("R4", 66.0)
    bench.wait(25, 5)
    assert bench.valid and bench.in_force["R4"].pickup_a == 100


def test_a_kept_panel_setting_outlasts_a_takeover():
    bench = Bench(panel_change="keep")
    bench.controller.set_hold("standby", r.StandingBy("another"), bench.now)
    bench.relays["R1"].setting = edited = bench.in_force["R1"]._replace(pickup_a=200.0)
    bench.wait(1)
    bench.controller.distrust(bench.now)
    bench.controller.set_hold("standby", None, bench.now)
    bench.wait(20)
    assert bench.in_force["R1"] == edited


def test_a_rollout_begun_in_automatic_mode_needs_an_approval_to_go_on_in_advisory():
    bench = Bench()
    bench.mute = set(bench.relays)
    bench.change()
    bench.mute, bench.automatic, sent = set(), False, len(bench.commands)
    bench.restart()
    assert len(bench.commands) == sent and bench.holds == {"approval"}


def test_no_earlier_order_stands_in_the_way_of_a_pause():
    bench = Bench()
    bench.order("approve", "1")
    bench.order("resume")
    bench.tell(Order("slow clock", bench.now - 2, "pause"))
    assert "paused" in bench.controller.area.holds


def test_the_rate_limit_does_not_hold_a_plan_for_gain_that_has_become_a_repair():
    """A lower pickup is in flight when the load grows past it. The next plan is made while the old one still holds."""
    study = table_study("one", Rules(), (FlatRelay("R", None, 100, 40, 900, 2000),))
    bench = Bench(study, automatic=False, first={"R": Setting(200, 1.0, "iec-si")})
    bench.deaf, bench.controller.area.automatic = {"R"}, True
    bench.wait(1)
    (in_flight,) = bench.commands
    bench.load("R", 100.0)
    bench.deaf = set()
    bench.tell(bench.relays["R"].receive(in_flight, bench.now))
    assert in_flight.setting.pickup_a < 150 and bench.valid
