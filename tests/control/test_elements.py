"""Earth and high-set elements in the daemon."""

import json
import random

import pytest

from recoord.control.actions import Command
from recoord.control.events import BadMessageError, EarthRow, Topology
from recoord.control.telemetry.topology_rows import message_row
from recoord.formats.messages.area_json import status_json
from recoord.formats.messages.payloads import command_json, parse_command, parse_event, state_json, telemetry_json
from recoord.protection.settings import Setting
from recoord.simulation.timers import Timers, earth_currents_a
from recoord.study.assessment import Assessment
from recoord.study.contingencies import assess, transfers
from recoord.study.outlook import Look, NextStateFinder
from tests.support.bench import Bench
from tests.support.elements import FOUR, random_whole_feeder
from tests.support.grids import grid, random_grid
from tests.support.table_studies import study_of


def whole_study(seed=0):
    return study_of("whole", random_whole_feeder(seed, 5, share=1.0))


def sent(payload):
    return json.dumps(payload).encode()


def test_the_messages_carry_every_element_and_a_plain_relays_are_as_before():
    bench = Bench(whole_study())
    setting = bench.in_force["R1"].with_elements(earth_high_set=None)
    payload = command_json(command := Command("R1", 5, 9.0, setting))
    assert list(payload)[3:] == ["pickup_a", "tds", "curve", *FOUR[1:]] and payload["earth_high_set"] is None
    assert parse_command("relay/R1/set", sent(payload)) == command
    report = bench.relays["R1"].report(1.0)
    assert parse_event("relay/R1/state", sent(state_json(report)), False) == report
    assert list(command_json(command._replace(setting=Setting(*setting))))[3:] == ["pickup_a", "tds", "curve"]
    topology = Topology(1.0, tuple(map(message_row, bench.study.table.values())))
    assert parse_event("telemetry/topology", sent(telemetry_json(topology)[1]), False) == topology


def test_new_earth_currents_alone_move_the_earth_stage():
    bench = Bench(whole_study())
    rows, before = list(map(message_row, bench.study.table.values())), bench.in_force
    rows = [row._replace(earth=EarthRow(row.earth.earth_min_a, 1.2 * row.earth.earth_max_a, None)) for row in rows]
    bench.tell(Topology(bench.wall, tuple(rows)))
    assert bench.valid and bench.said("high-set pickup")
    assert any(x.earth_high_set != before[name].earth_high_set for name, x in bench.in_force.items())
    bench.restart()
    assert set(status_json(bench.controller, bench.now)["feeders"].items()) >= {("coordinated", 1)}


def test_a_read_back_that_differs_in_one_element_confirms_nothing():
    bench = Bench(whole_study())
    bench.deaf = set(bench.relays)
    bench.change()
    command = bench.commands[0]
    other = command.setting.with_elements(earth=command.setting.earth._replace(tds=1.49))
    bench.tell(bench.relays[command.relay].report(bench.wall)._replace(revision=command.revision, setting=other))
    assert bench.said("panel") and not bench.said("confirmed")


def test_a_relay_that_does_not_report_one_of_its_elements_is_unknown():
    bench = Bench(whole_study())
    with pytest.raises(BadMessageError, match="earth: is missing"):
        bench.tell(bench.relays["R1"].report(bench.wall + 0.5)._replace(setting=Setting(*bench.in_force["R1"])))
    bench.change()
    assert bench.holds == {"relay_unknown"} and not bench.commands


def test_a_stage_that_the_study_does_not_know_raises_an_alarm():
    bench = Bench()
    bench.relays["R1"].setting = bench.in_force["R1"].with_elements(high_set=(900.0, 0.0), earth=None)
    bench.wait(1)
    assert status_json(bench.controller, bench.now)["alarms"] == [
        "R1 reports high_set, which the study lacks and nothing grades"
    ]


def test_a_measured_load_raises_the_stage_above_its_inrush():
    bench = Bench(whole_study())
    name = min(
        (x for x, own in bench.in_force.items() if own.high_set), key=lambda x: bench.in_force[x].high_set.pickup_a
    )
    before, load_a = bench.in_force[name].high_set, 1.2 * bench.study.table[name].phase.load_a
    bench.load(name, load_a)
    assert before.pickup_a < 12 * load_a < bench.in_force[name].high_set.pickup_a and bench.valid


def test_a_stage_stays_clear_of_a_device_that_a_transfer_puts_close_to_it():
    feeders = {"A": [(0.6, 0.5), (6, 0.5)], "B": [(4, 0.5), (2, 0.5)]}
    keys = {"relays": ["QA1", "QB1", "QB2"], "elements": FOUR}
    alone, tied = (Bench(grid(feeders, ties, **keys)).in_force["RA1"] for ties in ([], [("A1", "B1")]))
    assert alone.high_set.pickup_a < 1000 and (tied.high_set is None or tied.high_set.pickup_a > 8000)
    study = grid(feeders, [("A1", "B1")], **keys)
    held = Bench(study).in_force | {"RA1": tied.with_elements(high_set=alone.high_set)}
    assert any("high-set stage of RA1" in caution.message for caution in Assessment(study).cautions(held))
    assert not all(outcome.ready for outcome in assess(study, transfers(study.network), held, 60))


@pytest.mark.parametrize("seed", range(8))
def test_the_quick_look_ahead_asks_at_least_what_each_state_derived_whole_does(seed):
    study = random_grid(random.Random(seed), generators=seed % 4 == 0, elements=FOUR)
    asked = {
        x.name: {duty.relay: duty for duty in x.duties} for x in NextStateFinder(study.network).look(Look()).states
    }
    present, checked = asked["the present load"], 0
    for transfer in (x for x in transfers(study.network) if str(x.switching) in asked):
        for name, whole in study.layout(transfer.switching.positions).duties.items():
            quick = asked[str(transfer.switching)].get(name) or present[name]
            quick = quick.joined(present.get(name, quick))
            for one, other in ((whole, quick), (whole.earth, quick.earth)):
                assert other.load_a >= one.load_a - 0.02 and other.fault_min_a <= 1.03 * one.fault_min_a
                assert other.beyond_a >= 0.97 * one.beyond_a and other.dip_a >= one.dip_a - 0.1
            checked += 1
    assert checked


def test_a_simulated_relay_trips_on_its_fastest_element():
    study = whole_study()
    held = Bench(study).in_force
    load_a = {"R1": study.table["R1"].phase.load_a}
    for changes, within_s in (({}, None), ({"earth": (0.5, 0.1, "iec-si")}, 1.0), ({"high_set": (1.0, 0.05)}, 0.05)):
        timers = Timers(study.by_id)
        timers.carry(0.0, load_a, {"R1": held["R1"].with_elements(**changes)}, earth_currents_a(study.layout(), load_a))
        assert timers.due_at <= within_s if within_s else not timers.picked_up
