import tomllib
from contextlib import closing
from dataclasses import replace

import pytest

from recoord.control.events import RelayReport
from recoord.control.policy import Policy, Telemetry
from recoord.control.waves.ordering import NoSafePathError, plan_waves
from recoord.formats.messages.area_json import status_json
from recoord.formats.studies.study import load_study, study_from_data
from recoord.formats.tables.timeline import Change, Moment
from recoord.protection.rules import Rules
from recoord.protection.settings import Setting
from recoord.protection.steps import StepChecker
from recoord.service.journal.history import check_again, read_history
from recoord.simulation.replay import Delays, Replay
from recoord.simulation.substation import commission
from recoord.solver.deadline import Deadline
from recoord.study.assessment import Assessment
from tests.service.test_journal import journal_of
from tests.support.bench import Bench
from tests.support.groups import grouped
from tests.support.relays import FlatRelay, feeders_of
from tests.support.studies import ROOT

EXAMPLE = ROOT / "examples" / "groups.toml"


def groups_in(bench):
    return {name: setting.group for name, setting in bench.in_force.items()}


def test_a_change_selects_groups_beside_a_settable_relay_and_the_journal_can_be_checked_again(tmp_path):
    bench = Bench(load_study(EXAMPLE))
    bench.change(1.0, 1.5)
    assert bench.valid and groups_in(bench) == {"R1": 2, "R2": None, "R3": 2} and not bench.holds
    sent = len(bench.commands)
    bench.restart()
    assert len(bench.commands) == sent and bench.controller.area.views["R3"].in_force.group == 2
    (plan,) = {decision.plan for decision in bench.decisions if decision.kind == "wave"}
    with closing(journal_of(bench, tmp_path)):
        history = read_history(tmp_path, 10, plan)
    assert check_again(history) == []
    (command,) = (x for decision in history for x in decision["commands"] if x["relay"] == "R3")
    command["group"] = 1
    assert "group 1 of R3 is approved as" in check_again(history)[0].message


def test_where_no_group_carries_the_load_nothing_is_sent_and_the_hold_says_why():
    bench = Bench(load_study(EXAMPLE))
    bench.change(1.0, 2.2)
    assert not bench.commands and bench.holds == {"no_settings"} and bench.said("R3 has no legal group")


def test_a_relay_whose_group_is_not_as_approved_raises_an_alarm_and_is_left_alone():
    bench = Bench(load_study(EXAMPLE))
    bench.relays["R3"].setting = bench.in_force["R3"]._replace(tds=0.25)
    bench.wait(2)
    assert "group 1 of R3 is approved as 100 A, dial 0.2" in status_json(bench.controller, bench.now)["alarms"][0]
    assert {command.relay for command in bench.commands} == {"R2"}


def test_a_relay_on_values_of_no_group_is_taken_to_one():
    bench = Bench(load_study(EXAMPLE))
    bench.relays["R3"].setting = Setting(110.0, 0.2, "iec-vi")
    bench.wait(2)
    assert bench.valid and bench.in_force["R3"].group == 1


def test_a_report_without_a_group_is_known_by_its_values_and_a_group_that_the_study_lacks_is_passed_over():
    bench = Bench(load_study(EXAMPLE))
    for name, group in (("R3", None), ("R2", 3)):
        bench.tell(RelayReport(name, bench.wall + 0.1, 0, bench.in_force[name].in_group(group)))
        assert bench.controller.area.views[name].in_force == bench.in_force[name]
    assert not bench.commands and not bench.said("panel")


def test_giving_a_relay_groups_for_what_it_holds_changes_nothing():
    study = load_study(EXAMPLE)
    devices = (replace(x, elements=tuple(own.offering(groups=()) for own in x.elements)) for x in study.devices)
    free = replace(study, devices=tuple(devices))
    first = {name: x.in_group(None) for name, x in commission(study).settings.items()}
    bench = Bench(free, automatic=False, first=first)
    bench.study = study
    bench.restart()
    assert not bench.holds and bench.controller.area.views["R1"].in_force.group == 1 and not bench.said("panel")


def test_a_bridge_is_one_of_the_approved_groups_and_without_one_there_is_no_path():
    old = {"A": Setting(300, 0.26, "iec-si"), "B": Setting(100, 0.24, "iec-si")}
    new = {"A": Setting(300, 0.6, "iec-ei"), "B": Setting(200, 0.6, "iec-ei")}
    slow = Setting(300, 0.7, "iec-si")

    def waves(*groups):
        upper = grouped(FlatRelay("A", None, 200, 50, 1500, 4000), old["A"], new["A"], *groups)
        lower = grouped(FlatRelay("B", "A", 100, 20, 900, 2500), old["B"], new["B"])
        (feeder,) = feeders_of(Rules(max_trip_s=20.0), [upper, lower])
        state = {name: (setting.in_group(1),) for name, setting in old.items()}
        target = {name: setting.in_group(2) for name, setting in new.items()}
        return plan_waves(StepChecker(feeder), state, target, Deadline.after(60))

    assert [{name: x.group for name, x in wave.items()} for wave in waves(slow)] == [{"A": 3}, {"B": 2}, {"A": 2}]
    with pytest.raises(NoSafePathError):
        waves()


def test_a_wave_must_name_the_group():
    (feeder,) = load_study(EXAMPLE).layout().feeders
    relay = feeder.by_id["R3"]
    assert "has to name" in StepChecker(feeder).check_alone(relay, relay.groups[0].in_group(None))[0].message


def network_with_groups():
    """R3 needs its higher group for what the tie can bring, and the relay on the open tie needs one too."""
    data = tomllib.loads((ROOT / "examples" / "network.toml").read_text())
    for index, pickups_a, tds in ((2, (220, 330), 0.45), (3, (30, 190), 0.2)):
        own = [{"number": n, "pickup_a": a, "tds": tds, "curve": "iec-si"} for n, a in enumerate(pickups_a, 1)]
        data["relays"][index]["groups"] = own
    return study_from_data("network", data)


def test_in_a_network_groups_are_chosen_to_be_ready_and_a_transfer_trips_nothing():
    study = network_with_groups()
    first = commission(study).settings
    assert (first["R3"].group, first["R4"].group) == (2, 2)
    assert not Assessment(study).verdict(first, lambda: None).violations
    moments = [Moment(0, []), Moment(100, [Change("close", ("tie",)), Change("open", ("Q2",))])]
    score = Replay(study, first, Policy(), Telemetry(), Delays(seed=0)).run(moments)
    assert not score.adaptive.trips and score.adaptive.broken_s < 5
