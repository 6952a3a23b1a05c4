"""Between a position and the zones that follow from it."""

import tomllib
from dataclasses import replace

import pytest

from recoord.control.actions import Job
from recoord.control.events import LoadReading, SwitchPosition
from recoord.control.solving.jobs import work_on
from recoord.formats.messages.area_json import status_json
from recoord.formats.studies.study import study_from_data
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.study.layout import all_held
from tests.support.bench import Bench
from tests.support.grids import two_feeders
from tests.support.large_area import area_toml


def states(bench):
    return {name: control.state for name, control in bench.controller.feeders.items()}


@pytest.fixture
def area():
    bench = Bench(study_from_data("area", tomllib.loads(area_toml(1000))))
    bench.slow_to_derive = True
    return bench


def test_only_the_switched_substation_waits_and_it_does_not_show_as_coordinated(area):
    area.switch("tie0", True)
    assert {name for name, state in states(area).items() if state != "coordinated"} == {f"R{n}_0" for n in range(10)}
    for name in ("R3_0", "R13_0"):
        area.load(name, 0.9 * area.in_force[name].pickup_a)
    assert {command.relay.partition("_")[0] for command in area.commands} == {"R13"}
    area.finish_deriving()
    assert area.holds == {"not_radial"} and "R3_0" in {command.relay for command in area.commands}


def test_a_wave_that_is_in_the_journal_is_not_sent_after_a_switching(area):
    area.deaf = set(area.relays)
    area.load("R3_0", 0.9 * area.in_force["R3_0"].pickup_a)
    assert area.commands and area.controller.may_send(area.commands, area.now)
    area.controller.accept(SwitchPosition("Q3_4", area.wall, False), area.now)
    assert not area.controller.may_send(area.commands, area.now)


def test_positions_that_come_meanwhile_are_derived_next_even_if_they_undo_the_first(area):
    area.switch("Q0_4", False)
    area.switch("Q0_4", True)
    assert len(area.derivations) == 1
    area.finish_deriving()
    assert states(area)["R0_0"] == "planning" and area.derivations[-1].state.moved == {}
    area.finish_deriving()
    assert "R0_4" in area.controller.feeder_of and set(states(area).values()) == {"coordinated"}


def test_a_restart_meanwhile_loses_neither_the_position_nor_the_way_back():
    bench = Bench(two_feeders())
    bench.switch("QA1-B1", True)
    bench.switch("QB1", False)
    bench.slow_to_derive = True
    bench.switch("QB1", True)
    bench.switch("QA1-B1", False)
    bench.slow_to_derive = False
    bench.restart()
    conditions = bench.controller.area.conditions
    assert len(bench.controller.feeders) == 2 and max(left.load_a for left in conditions.past.of["RA1"]) > 200


def test_until_it_has_looked_again_only_a_switching_and_its_neighbours_are_unsure():
    bench = Bench(study_from_data("area", tomllib.loads(area_toml(1500, version=2, joined="by ties"))))
    next_states, far = bench.controller.area.next_states, bench.controller.feeder_of["R20_0"].view
    expectation, bench.slow_to_look = far.expectation, True
    bench.switch("Q0_4", False)
    assert [next_states.is_unsure([name]) for name in ("R9_0", "R19_0", "R20_0")] == [True, True, False]
    assert far.expectation is expectation and "closing S2 and opening Q19_2" in {x.name for x in expectation.states}


def test_zones_that_are_late_raise_an_alarm_until_they_come(area):
    area.switch("Q0_4", False)
    area.wait(4)
    assert not status_json(area.controller, area.now)["alarms"]
    area.wait(3)
    assert "still being derived" in status_json(area.controller, area.now)["alarms"][0]
    area.finish_deriving()
    assert not area.holds and set(states(area).values()) == {"coordinated"}


def test_a_derivation_that_failed_is_tried_again():
    bench = Bench(study := two_feeders())
    bench.slow_to_derive = True
    bench.switch("QB1", False)
    bench.controller.derived(
        bench.derivations[-1], replace(all_held(study.rules, study.devices, "no memory"), failed=True)
    )
    bench.settle()
    assert bench.holds == {"not_radial"}
    bench.slow_to_derive = False
    bench.wait(2)
    assert not bench.holds and bench.derivations[-1].state.moved == {"QB1": False}


def test_an_answer_for_the_topology_before_a_switching_is_no_plan(area):
    controller = area.controller
    controller.accept(LoadReading("R3_0", area.wall, 0.9 * area.in_force["R3_0"].pickup_a), area.now)
    (job,) = (action for action in controller.step(area.now) if isinstance(action, Job))
    controller.accept(SwitchPosition("tie0", area.wall, True), area.now)
    plan = controller.area.plans.latest
    controller.solved(work_on(job, Solver(), Deadline.after(60)), area.now)
    assert controller.area.plans.latest == plan
