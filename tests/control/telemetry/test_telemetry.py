import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from recoord.control.events import BadMessageError, LoadReading, RelayReport, SwitchPosition, Topology
from recoord.control.persistence.state import all_keys, export_state
from recoord.control.telemetry.peaks import Peak
from recoord.formats.messages.area_json import status_json
from recoord.formats.studies.study import load_study
from tests.support.bench import Bench
from tests.support.studies import CIGRE, case
from tests.support.table_studies import with_relay


@given(st.lists(st.tuples(st.floats(0, 30), st.floats(0, 500)), min_size=1, max_size=300))
def test_the_peak_is_never_below_a_reading_in_its_window_nor_kept_much_longer(steps):
    peak, now, seen = Peak(96.0), 0.0, []
    for step_s, current_a in steps:
        now += step_s
        peak.add(now, current_a)
        seen.append((now, current_a))
        assert (
            max(a for ts, a in seen if ts >= now - 96)
            <= peak.highest_a(now)
            <= max(a for ts, a in seen if ts >= now - 97.001)
        )
        assert len(peak.readings) <= 98


def test_load_rises_at_once_and_falls_only_after_the_window():
    bench = Bench(telemetry={"peak_window_s": 100.0})
    bench.load("R4", 60.0)
    assert bench.commands and bench.valid and bench.in_force["R4"].pickup_a > 90
    bench.load("R4", 5.0)
    bench.wait(95, 5)
    assert bench.load_of("R4") == 60
    bench.wait(10, 5)
    assert bench.load_of("R4") == 32


def test_a_load_that_breaks_no_rule_and_barely_moves_causes_no_solve():
    bench = Bench()
    jobs = len(bench.jobs)
    bench.load("R4", 32.5)
    bench.load("R2", 100.0)
    assert len(bench.jobs) == jobs


def test_a_burst_is_solved_once():
    bench = Bench()
    jobs = len(bench.jobs)
    for step in range(1, 21):
        bench.controller.accept(Topology(bench.now + step / 1000, bench.rows(1 + step / 100, 1.2)), bench.now)
    bench.settle()
    assert len(bench.jobs) == jobs + 1 and bench.valid


def test_noisy_load_causes_no_churn():
    bench, rng = Bench(), random.Random(1)
    for _ in range(600):
        bench.load("R5", rng.uniform(40, 95))
        bench.wait(1)
        assert bench.valid
    assert len(bench.said("every relay has confirmed")) <= 3


def test_a_flapping_topology_is_soon_covered_by_one_set_of_settings():
    bench = Bench()
    for flap in range(30):
        if flap == 6:
            early = len(bench.commands)
        bench.change(*((1.25, 1.2), (0.75, 1.0))[flap % 2])
        bench.wait(2)
        assert bench.valid
    assert len(bench.commands) == early > 0


def test_measured_load_cannot_ratchet_a_pickup_past_its_rating():
    bench = Bench(with_relay(case("feeder-10"), "R4", rating_a=70.0))
    for _ in range(6):
        bench.load("R4", 0.9 * bench.in_force["R4"].pickup_a)
    assert 50 < bench.in_force["R4"].pickup_a <= 70
    assert bench.holds == {"no_settings"} and bench.said("rating_a of 70 A")


def rows_with(bench, name, **changes):
    return tuple(row._replace(**changes) if row.id == name else row for row in bench.rows(1.2, 1.25))


@pytest.mark.parametrize(
    ("cause", "event"),
    [
        ("duplicate", lambda b: LoadReading("R4", b.first, 20.0)),
        ("out_of_order", lambda b: LoadReading("R4", b.first - 1, 45.0)),
        ("too_old", lambda b: LoadReading("R5", b.now - 301, 100.0)),
        ("future", lambda b: LoadReading("R4", b.now + 60, 45.0)),
        ("unknown_id", lambda b: LoadReading("R99", b.now, 45.0)),
        ("fault_current", lambda b: LoadReading("R4", b.first, b.in_force["R4"].pickup_a)),
        ("duplicate", lambda b: Topology(b.first, b.rows())),
        ("out_of_order", lambda b: Topology(b.first - 1, b.rows(1.2))),
        ("future", lambda b: Topology(b.now + 60, b.rows(1.2))),
        ("unknown_id", lambda b: Topology(b.now, rows_with(b, "R4", id="R99"))),
        ("unknown_id", lambda b: Topology(b.now, rows_with(b, "R4", backup="R99"))),
        ("loop", lambda b: Topology(b.now, rows_with(b, "R1", backup="R4"))),
        ("duplicate_id", lambda b: Topology(b.now, (*b.rows(), b.rows()[3]))),
        ("wrong_study_kind", lambda b: SwitchPosition("S1", b.now, True)),
        ("unknown_id", lambda b: RelayReport("R99", b.now, 0, b.in_force["R4"])),
        ("future", lambda b: RelayReport("R4", b.now + 60, 0, b.in_force["R1"])),
        ("out_of_order", lambda b: RelayReport("R4", b.now - 60, 0, b.in_force["R1"])),
    ],
)
def test_bad_telemetry_changes_nothing(cause, event):
    bench = Bench()
    bench.first = bench.now
    bench.tell(LoadReading("R4", bench.first, 20.0))
    bench.tell(Topology(bench.first, bench.rows()))
    keys, now, bad = [key for key in all_keys(bench.controller) if key[0] != "track"], bench.now, event(bench)
    before = export_state(bench.controller, keys, now)
    with pytest.raises(BadMessageError) as caught:
        bench.tell(bad)
    bench.settle()
    assert caught.value.cause == cause
    assert export_state(bench.controller, keys, now) == before
    may_be_news = isinstance(bad, Topology) and cause not in ("duplicate", "out_of_order")
    assert set(bench.controller.area.holds) == ({"topology_unknown"} if may_be_news else set())


def test_an_old_topology_counts_if_nothing_newer_is_known():
    bench = Bench()
    bench.tell(Topology(bench.now - 30 * 86_400, bench.rows(1.2, 1.25)))
    assert bench.commands and bench.valid


def test_a_relay_left_out_is_not_touched():
    bench = Bench()
    bench.tell(Topology(bench.now, tuple(row for row in bench.rows(1.2, 1.6) if row.id != "R4")))
    assert "R4" not in bench.controller.feeder_of and "R4" not in [command.relay for command in bench.commands]


def test_a_silent_feed_holds_and_alarms_until_it_speaks_and_a_restart_does_not_hide_it():
    bench = Bench(telemetry={"silence_s": 20.0})
    bench.wait(21)
    bench.restart()
    bench.tell(Topology(bench.now - 100, bench.rows(1.2, 1.25)))
    assert not bench.commands and bench.holds == {"feed_silent"} and bench.said("no telemetry")[0].alarm
    bench.load("R4", 1.0)
    assert bench.valid


def test_the_study_need_not_be_assumed():
    bench = Bench(telemetry={"assume_study": False})
    bench.load("R4", 0.7 * bench.in_force["R4"].pickup_a)
    assert not bench.commands and bench.holds == {"topology_unconfirmed"}
    bench.change(1.0, 1.0)
    assert bench.valid and bench.commands


class TestSwitches:
    def test_a_loop_or_an_unknown_position_holds_and_the_transfer_is_then_repaired(self):
        bench = Bench(load_study(CIGRE))
        bench.switch("S1", True)
        assert bench.holds == {"not_radial"} and bench.said("a loop is closed through S1")
        bench.switch("CB2-3", None)
        assert bench.holds == {"not_radial"} and not bench.commands
        bench.switch("CB2-3", False)
        assert bench.commands and bench.valid and not bench.holds

    def test_peaks_from_before_a_transfer_are_dropped_only_where_the_load_moved(self):
        bench = Bench(load_study(CIGRE))
        bench.load("R1-2", 150.0)
        bench.load("R8-9", 50.0)
        before = bench.now - 0.0005
        bench.switch("CB2-3", False)
        bench.switch("S1", True)
        assert (bench.load_of("R1-2"), bench.load_of("R8-9")) == (0, 50)
        with pytest.raises(BadMessageError):
            bench.tell(LoadReading("R1-2", before, 20.0))

    def test_positions_survive_a_restart(self):
        bench = Bench(load_study(CIGRE))
        bench.switch("CB2-3", False)
        bench.switch("S1", True)
        bench.restart()
        assert bench.controller.feeder_of["R8-9"].planned.roles["R8-9"].backup == "R13-14"


def test_a_false_peak_is_named_as_one_and_an_operator_can_drop_it():
    bench = Bench()
    bench.load("R4", 75.0)
    assert bench.holds == {"no_settings"} and bench.said("The load at R4 is a measured peak")
    assert not bench.order("forget_peak", relay="R99").accepted
    assert bench.order("forget_peak", relay="R4").accepted
    assert bench.load_of("R4") == 32 and not bench.holds


def test_a_reading_above_the_pickup_is_an_alarm_for_a_minute():
    bench = Bench()
    with pytest.raises(BadMessageError):
        bench.load("R4", 90.0)
    assert "R4 read 90 A" in status_json(bench.controller, bench.now)["alarms"][0]
    bench.wait(65, 5)
    assert status_json(bench.controller, bench.now)["alarms"] == []
