import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from recoord.control import reasons as r
from recoord.control.actions import Decision
from recoord.control.events import Topology
from recoord.control.persistence.state import all_keys, export_state, restore_state
from recoord.control.stored_settings import setting_from_json
from recoord.formats.errors import InputError
from recoord.formats.messages.problem_json import feeder_from_json, feeder_to_json
from recoord.protection.bands import Band
from recoord.protection.settings import Setting
from recoord.protection.steps import StepChecker
from recoord.service.journal.database import FILE_NAME, Entry, Journal
from recoord.service.journal.history import check_again, read_history
from tests.support.bench import Bench
from tests.support.elements import FOUR, random_whole_feeder
from tests.support.grids import two_feeders
from tests.support.relays import with_each
from tests.support.studies import random_feeder, solved, synthetic_area, with_new_rules

FORMAT_1 = Path(__file__).with_name("journal-format-1.sql")


def journal_of(bench, folder):
    journal = Journal(folder / FILE_NAME, "north")
    entries = [Entry(bench.now, decision) for decision in bench.decisions]
    reports = [relay.report(bench.now) for relay in bench.relays.values()]
    journal.write(entries, reports, export_state(bench.controller, all_keys(bench.controller), bench.now))
    return journal


def change_database(folder, script):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        db.executescript(script)


@pytest.mark.parametrize("seed", range(30))
def test_a_plans_inputs_are_stored_whole(seed):
    feeder = random_feeder(seed, 8)
    if seed % 2:
        feeder = with_new_rules(feeder, seed).narrowed({"R2": Band(50.0), "R3": Band(40.0, 900.0)})
        feeder = feeder.pinned({"R1": Setting(500.0, 0.4, "iec-si")})
    assert feeder_from_json(json.loads(json.dumps(feeder_to_json(feeder), allow_nan=False))) == feeder


def test_a_plans_inputs_keep_the_keys_that_the_release_wrote():
    feeder = with_each(random_whole_feeder(1, share=0.3), lambda relay: replace(relay, transfer_load_a=123.0))
    relays = feeder_to_json(feeder)["relays"]
    assert any(relay["earth"].get("borrowed") for relay in relays)
    assert all(relay["transfer_load_a"] == 123.0 and "capability" in relay["earth"] for relay in relays)


@pytest.mark.parametrize(
    "tampering",
    [
        "UPDATE commands SET tds = 0.05",
        "UPDATE decisions SET details = replace(details, '\"cti_s\":0.3', '\"cti_s\":0.5')",
    ],
)
def test_checking_a_past_plan_again_is_a_real_check(tmp_path, tampering):
    bench = Bench()
    bench.change()
    journal_of(bench, tmp_path).close()
    plan = str(bench.controller.area.plans.latest)
    assert check_again(read_history(tmp_path, 10, plan)) == []
    change_database(tmp_path, tampering)
    assert check_again(read_history(tmp_path, 10, plan))


def test_a_journal_of_format_1_opens_whole(tmp_path):
    """The file is what the first release wrote. It is never regenerated."""
    change_database(tmp_path, FORMAT_1.read_text())
    bench = Bench()
    bench.now += 10
    with closing(Journal(tmp_path / FILE_NAME, "north")) as journal:
        bench.start(journal.load_state())
    assert bench.load_of("R4") == 60 and bench.load_of("R2") == pytest.approx(1.25 * 248.7)
    assert "paused" in bench.controller.area.holds
    plans = {decision["plan"] for decision in read_history(tmp_path, 100) if decision["kind"] == "wave"}
    assert len(plans) == 2 and all(check_again(read_history(tmp_path, 1, plan)) == [] for plan in plans)


@pytest.mark.parametrize("arrived", [True, False])
def test_a_rollout_that_the_first_release_began_is_finished_safely(tmp_path, arrived):
    """That release wrote the file when its first wave was out and not yet confirmed. It is never regenerated."""
    change_database(tmp_path, FORMAT_1.with_name("journal-format-1-mid-rollout.sql").read_text())
    bench = Bench()
    (wave,) = (decision["commands"] for decision in read_history(tmp_path, 100) if decision["kind"] == "wave")
    sent = {c["relay"]: Setting(c["pickup_a"], c["tds"], c["curve"]) for c in wave}
    for c in wave if arrived else ():
        bench.relays[c["relay"]].setting, bench.relays[c["relay"]].revision = sent[c["relay"]], c["revision"]
    bench.mute, state = set(sent), {name: (setting,) for name, setting in bench.in_force.items()}
    with closing(Journal(tmp_path / FILE_NAME, "north")) as journal:
        bench.start(journal.load_state())
    assert all(setting in bench.controller.area.views[name].possible for name, setting in sent.items())
    assert not bench.valid and not bench.commands
    bench.mute = set()
    bench.wait(20)
    assert bench.valid and bench.said("before the restart")
    checker = StepChecker(bench.controller.feeders["R1"].problem)
    for command in bench.commands:
        assert not checker.check_wave(state, {command.relay: command.setting})
        state[command.relay] = (command.setting,)


@pytest.mark.parametrize("which", [0, 1])
def test_an_id_approves_exactly_what_its_history_shows_and_each_plan_shows_its_approval(tmp_path, which):
    bench, plans = Bench(synthetic_area(2, size=8), automatic=False), []
    rows, changed = bench.rows(), {row.id: row for row in bench.rows(1.2, 1.25)}
    for feeder in bench.study.layout().feeders:
        rows = tuple(changed[row.id] if row.id in feeder.by_id else row for row in rows)
        bench.tell(Topology(bench.now, rows))
        plans.append(str(bench.controller.area.plans.latest))
    journal_of(bench, tmp_path).close()
    details = [x["details"] for x in read_history(tmp_path, 100, plans[which]) if x["kind"] == "plan"]
    shown = {(name, Setting(**new)) for x in details for name, new in x["settings"].items() if new != x["active"][name]}
    bench.decisions.clear()
    assert bench.order("approve", plans[which]).accepted and len(details) == which + 1
    assert shown == {(command.relay, bench.in_force[command.relay]) for command in bench.commands}
    journal_of(bench, tmp_path).close()
    for place, plan in enumerate(plans):
        approvals = [x for x in read_history(tmp_path, 100, plan) if x["kind"] == "operator" and x["plan"] == plan]
        assert len(approvals) == (place <= which)


def test_a_journal_of_format_2_opens_whole(tmp_path):
    """It was written after a transfer with a measured peak, with the way back prepared."""
    change_database(tmp_path, FORMAT_1.with_name("journal-format-2.sql").read_text())
    bench = Bench(two_feeders())
    bench.now += 10
    with closing(Journal(tmp_path / FILE_NAME, "north")) as journal:
        bench.start(journal.load_state())
    area = bench.controller.area
    assert [str(switching) for switching in area.next_states.preparations.switchings] == [
        "closing QB1 and opening QA1-B1"
    ]
    assert area.conditions.past.of["RB1"][0].load_a == 150
    plans = {decision["plan"] for decision in read_history(tmp_path, 100) if decision["kind"] == "wave"}
    assert len(plans) >= 2 and all(check_again(read_history(tmp_path, 1, plan)) == [] for plan in plans)


def transferred_with_elements():
    bench = Bench(two_feeders(elements=FOUR))
    bench.switch("QA1-B1", True)
    bench.switch("QB1", False)
    bench.wait(3)
    bench.load("RA1", 0.95 * bench.in_force["RA1"].pickup_a)
    return bench


def test_a_journal_of_format_3_opens_whole(tmp_path):
    """It was written by `transferred_with_elements`."""
    change_database(tmp_path, FORMAT_1.with_name("journal-format-3.sql").read_text())
    bench = Bench(two_feeders(elements=FOUR))
    with closing(Journal(tmp_path / FILE_NAME, "north")) as journal:
        restore_state(bench.controller, journal.load_state(), bench.now + 10)
    area = bench.controller.area
    assert (
        tuple(area.views["RA1"].in_force.further) == tuple(FOUR[1:]) and area.conditions.past.of["RB1"][0].earth.load_a
    )
    plans = {decision["plan"] for decision in read_history(tmp_path, 100) if decision["kind"] == "wave"}
    assert plans and all(check_again(read_history(tmp_path, 1, plan)) == [] for plan in plans)


def test_the_journal_has_every_element_of_a_command_and_checks_it_again(tmp_path):
    journal_of(bench := transferred_with_elements(), tmp_path).close()
    wave = [decision for decision in read_history(tmp_path, 100) if decision["kind"] == "wave"][-1]
    (command,) = wave["commands"]
    assert setting_from_json(command) == bench.in_force["RA1"] and command["confirmed"]
    change_database(tmp_path, "UPDATE commands SET further = json_set(further, '$.earth.pickup_a', 10.0)")
    assert {x.element for x in check_again(read_history(tmp_path, 1, wave["plan"]))} == {"earth"}
    assert not read_history(tmp_path, 1, wave["plan"])[1]["commands"][0]["confirmed"]


def test_the_inputs_of_a_feeder_with_elements_are_stored_whole():
    bands = {"RA1": Band(50.0, stage_above_a=9.0, earth=Band(5.0))}
    network = two_feeders(elements=FOUR).layout().feeders[0].narrowed(bands)
    for feeder in (network, *map(random_whole_feeder, range(10))):
        feeder = feeder.pinned(solved(feeder).settings)
        assert feeder_from_json(json.loads(json.dumps(feeder_to_json(feeder), allow_nan=False))) == feeder


def test_a_later_format_and_another_areas_journal_are_refused_and_left_alone(tmp_path):
    Journal(tmp_path / FILE_NAME, "north").close()
    with pytest.raises(InputError, match="belongs to the area 'north'"):
        Journal(tmp_path / FILE_NAME, "south")
    change_database(tmp_path, "PRAGMA user_version = 99")
    with pytest.raises(InputError, match="has format 99"):
        Journal(tmp_path / FILE_NAME, "north")


@pytest.mark.parametrize(("before", "max_bytes", "fewest", "most"), [(1500, 1e9, 500, 500), (0, 1e6, 500, 1000)])
def test_retention_is_bounded_by_age_and_by_size_and_spares_the_state(tmp_path, before, max_bytes, fewest, most):
    with closing(Journal(tmp_path / FILE_NAME, "north")) as journal:
        journal.write(
            [Entry(ts, Decision("hold", r.Said("x" * 1000))) for ts in range(2000)], [], {("orders", ""): "kept"}
        )
        while journal.prune(before, max_bytes):
            pass
        assert journal.load_state() == {("orders", ""): "kept"}
    left = read_history(tmp_path, 5000)
    assert fewest <= len(left) <= most and left[-1]["ts"] == 1999


def test_a_journal_that_was_deleted_is_not_written_to_in_silence(tmp_path):
    with closing(Journal(tmp_path / FILE_NAME, "north")) as journal:
        (tmp_path / FILE_NAME).unlink()
        with pytest.raises(FileNotFoundError):
            journal.write([], [], {})
