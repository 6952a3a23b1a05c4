import json

import pytest

from benchmarks.year import replay, write_year
from recoord.control.policy import Policy, Telemetry
from recoord.formats.tables.timeline import Change, Moment
from recoord.protection.devices import Device, Element
from recoord.protection.settings import Setting
from recoord.simulation.replay import AFTERMATH_S, Delays, Replay
from recoord.simulation.substation import commission
from recoord.simulation.timers import Timers
from tests.support.grids import two_feeders
from tests.support.processes import run
from tests.support.studies import CASES, ROOT, case

OUT = [Change("close", ("QA1-B1",)), Change("open", ("QB1",))]
BACK = [Change("open", ("QA1-B1",)), Change("close", ("QB1",))]


def replayed(study, *moments, seed=0):
    first = commission(study).settings
    return Replay(study, first, Policy(), Telemetry(), Delays(seed=seed)).run([Moment(*x) for x in moments])


def test_a_relay_adds_up_its_travel_as_the_current_changes_and_resets_below_its_pickup():
    timers, settings = Timers({"R": Device("R", (Element("phase", 100),))}), {"R": Setting(100, 0.1, "iec-vi")}
    timers.carry(0.0, {"R": 200.0}, settings, {})
    assert timers.due_at == pytest.approx(1.35)
    timers.carry(0.675, {"R": 400.0}, settings, {})
    assert timers.due_at == pytest.approx(0.675 + 0.225) and timers.take_trip(0.8) is None
    timers.carry(0.8, {"R": 99.0}, settings, {})
    assert not timers.picked_up
    timers.carry(1.0, {"R": 200.0}, settings, {})
    assert timers.take_trip(3.0) == ("R", pytest.approx(2.35), 200, 100)


@pytest.mark.parametrize("seed", range(4))
def test_a_transfer_trips_format_1_and_not_format_2_in_whatever_order_it_is_reported(seed):
    old, new = (replayed(two_feeders(version=n), (0, []), (100, OUT), (1000, BACK), seed=seed) for n in (1, 2))
    (trip,) = old.adaptive.trips
    assert trip.relay == "RA1" and trip.at - old.started == pytest.approx(100 + 4 / ((trip.current_a / 140) ** 2 - 1))
    assert len(old.fixed.trips) == 1 and not new.adaptive.trips and not new.fixed.trips
    assert new.fixed.broken_s == pytest.approx(900) and 1 < new.adaptive.broken_s < 4 and new.writes["RA1"] >= 1
    assert new.until - new.started == 1000 + AFTERMATH_S


def test_a_prepared_switching_does_not_trip_even_in_format_1():
    prepare = [Change(f"prepare_{change.kind}", change.names) for change in OUT]
    score = replayed(two_feeders(version=1), (0, prepare), (100, OUT))
    assert (len(score.adaptive.trips), len(score.fixed.trips)) == (0, 1)


def test_the_mean_clearing_time_is_the_objective_for_each_relay_while_nothing_happens():
    score = replayed(case("feeder-10"), (0, []), (500, []))
    assert score.mean_clearing_s(score.adaptive) == pytest.approx(commission(case("feeder-10")).objective_s / 10)
    assert score.mean_clearing_s(score.fixed) == score.mean_clearing_s(score.adaptive) and not score.writes


def test_in_a_table_study_a_trip_takes_out_what_lies_below_until_it_is_closed_again():
    overload, normal = ([Change("scale", ("R2",), factor)] for factor in (4.0, 1.0))
    score = replayed(
        case("feeder-10"), (0, overload), (100, normal), (200, [Change("close", ("R2",))]), (300, overload)
    )
    assert [trip.relay for trip in score.adaptive.trips] == ["R2", "R2"]


def test_the_command(tmp_path):
    study, events = ROOT / "examples" / "network.toml", ROOT / "examples" / "day.csv"
    result = run("replay", study, events, "--json")
    report = json.loads(result.stdout)
    assert (result.returncode, report["trips_on_load"], [*report["writes"]]) == (0, 0, ["R1", "R2", "R3", "R4"])
    assert report["rule_broken_s"] < 60 < 3600 < report["fixed"]["rule_broken_s"]
    assert report["mean_clearing_s"] < report["fixed"]["mean_clearing_s"]
    (tmp_path / "e.csv").write_text("time,event,id\n0,open,QB\n0,close,tie\n")
    tripped = run("replay", CASES / "two-feeders.toml", tmp_path / "e.csv")
    assert tripped.returncode == 1 and "RA tripped on a load of 204 A" in tripped.stdout
    refused = run("replay", study, tmp_path / "e.csv")
    assert (refused.returncode, refused.stdout) == (2, "") and "row 2, id" in refused.stderr


@pytest.mark.slow
def test_a_fortnight_of_simbench(tmp_path):
    report, _ = replay(*write_year(tmp_path, days=14))
    assert report["trips_on_load"] == report["blind_s"] == 0 and sum(report["writes"].values()) > 50
    assert report["rule_broken_s"] < 0.01 * report["fixed"]["rule_broken_s"]
