"""Whenever the daemon has had word that its picture may be wrong, it holds or alarms."""

import json
from contextlib import suppress

import pytest

from recoord.control.events import BadMessageError, Topology
from recoord.formats.messages.area_json import status_json
from recoord.formats.messages.payloads import read_event
from tests.support.bench import Bench
from tests.support.grids import grid, two_feeders

SPOILT = {
    "stamped 1970": lambda now: {"ts": 0, "closed": False},
    "9 s ahead": lambda now: {"ts": now + 9, "closed": False},
    "in milliseconds": lambda now: {"ts": now * 1000, "closed": False},
    "a number for a position": lambda now: {"ts": now, "closed": 0},
    "no stamp": lambda now: {"closed": False},
    "null": lambda now: {"ts": now, "closed": None},
    "bad quality": lambda now: {"ts": now, "closed": True, "quality": "invalid"},
    "a quality code": lambda now: {"ts": now, "closed": True, "quality": 0},
    "no JSON": lambda now: b"OPEN",
}


def publish(bench, subtopic, payload, retained=False):
    raw = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    with suppress(BadMessageError):
        bench.controller.accept(read_event(f"telemetry/{subtopic}", raw, retained), bench.now, retained=retained)
    bench.wait(1)


def status(bench):
    return status_json(bench.controller, bench.now)


def alarms(bench):
    return "\n".join(status(bench)["alarms"])


def long_feeder():
    sections = {"A": [(3, 1), (2, 1)], "B": [(3, 2)]}
    return Bench(grid(sections, [("A2", "B1")], relays=["QA1", "QA2", "QB1"]))


@pytest.mark.parametrize("switch", ["QA1", "QA2"], ids=["head breaker", "in mid-feeder"])
@pytest.mark.parametrize("kind", SPOILT)
def test_an_unusable_position_makes_its_switch_unknown_until_a_good_one_comes(kind, switch):
    bench = long_feeder()
    bench.switch(switch, True)
    assert not alarms(bench)
    publish(bench, f"switch/{switch}", spoilt := SPOILT[kind](bench.wall))
    for _ in ("at once", "after a restart"):
        assert switch in alarms(bench) and bench.controller.feeder_of["RA1"].hold.alarm
        assert not status(bench)["deenergised"] and bench.controller.feeder_of["RB1"].hold is None
        bench.restart()
    bench.switch(switch, True)
    bench.wait(1)
    assert not alarms(bench) and not bench.holds
    publish(bench, f"switch/{switch}", spoilt, retained=True)  # The broker hands it over again at each connection.
    assert not alarms(bench)


def test_old_duplicates_and_overtaken_positions_cast_no_doubt():
    bench = long_feeder()
    opened = {"ts": bench.wall, "closed": False}
    publish(bench, "switch/QA2", opened)
    bench.wait(60)
    closed = {"ts": bench.wall, "closed": True}
    publish(bench, "switch/QA2", closed)
    for old in (closed, opened, {"ts": closed["ts"] - 0.5, "closed": False}, {"ts": 0, "closed": True}, b""):
        publish(bench, "switch/QA2", old)
        assert not alarms(bench) and not bench.controller.area.conditions.moved
        bench.restart()


@pytest.mark.parametrize("spoil", [{"ts": 0}, {"ts": 2e9}, {"quality": "bad"}, {"relays": 7}])
def test_an_unusable_topology_holds_every_feeder_until_a_good_one_comes(spoil):
    bench = Bench()
    bench.tell(Topology(bench.wall, bench.rows()))
    rows = [row._asdict() for row in bench.rows(1.2)]
    publish(bench, "topology", {"ts": bench.wall, "relays": rows} | spoil)
    bench.load("R4", 60.0)
    bench.restart()
    assert "the topology is unknown" in alarms(bench) and not bench.commands and not bench.valid
    bench.change(1.2, 1.0)
    assert not alarms(bench) and bench.valid


def test_a_reading_of_bad_quality_is_not_used():
    bench = Bench()
    before_a = bench.load_of("R4")
    publish(bench, "load/R4", {"ts": bench.wall, "current_a": 1.2 * before_a, "quality": "questionable"})
    assert bench.load_of("R4") == before_a
    publish(bench, "load/R4", {"ts": bench.wall, "current_a": 1.2 * before_a, "quality": "good"})
    assert bench.load_of("R4") == 1.2 * before_a


def test_a_stamp_in_milliseconds_gets_a_hint():
    bench = long_feeder()
    publish(bench, "switch/QA2", {"ts": bench.wall * 1000, "closed": True})
    assert "looks like milliseconds" in alarms(bench)


def test_load_on_a_relay_that_is_taken_as_dead_is_an_alarm_for_as_long_as_it_lasts():
    bench = long_feeder()
    bench.load("RA2", 25.0)
    bench.switch("QA2", False)
    bench.wait(5)
    bench.load("RA2", 0.4)
    bench.wait(5)
    assert status(bench)["deenergised"] == ["RA2"] and not alarms(bench)
    bench.load("RA2", 25.0)
    bench.wait(5)
    assert "RA2 is taken as de-energised, but reads 25 A" in alarms(bench)
    bench.switch("QA2", True)
    bench.wait(1)
    assert not alarms(bench) and len(bench.said("taken as de-energised")) == 1


def test_a_mistyped_switch_is_an_alarm_for_as_long_as_it_arrives():
    bench = Bench(two_feeders())
    publish(bench, "switch/QA1_B1", {"ts": bench.wall, "closed": True})
    assert "'QA1_B1'" in alarms(bench) and "did you mean 'QA1-B1'?" in alarms(bench)
    for _ in range(6):
        bench.load("RA1", 50.0)
        bench.wait(60, step_s=10)
    assert not alarms(bench)


@pytest.mark.parametrize("by_s", [-3600, -20, 20, 3600])
@pytest.mark.parametrize("while_stopped", [False, True])
def test_the_feed_is_followed_and_commands_are_obeyed_after_all_clocks_have_stepped(by_s, while_stopped):
    bench = Bench()
    bench.change()
    bench.load("R4", 30.0)
    bench.order("pause")
    if while_stopped:
        bench.restart(by_s)
    else:
        bench.step_clocks(by_s)
        bench.settle()
        assert bench.said("clock has stepped")
    assert bench.order("resume").accepted
    for faults, loads in ((1.7, 1.25), (1.2, 1.6)):
        commands = len(bench.commands)
        bench.change(faults, loads)
        bench.load("R4", 31.0)
        bench.wait(2)
        assert bench.valid and not alarms(bench) and len(bench.commands) > commands
        bench.restart()


def test_timeouts_do_not_notice_a_step_of_the_clocks():
    bench = Bench(command_ttl_s=10.0)
    bench.load("R4", 45.0)
    bench.deaf = set(bench.relays)
    bench.change()
    bench.step_clocks(-3600)
    bench.wait(8)
    assert not bench.said("did not confirm")
    bench.wait(3)
    assert bench.said("did not confirm")
    bench.step_clocks(7200)
    bench.wait(1)
    assert bench.load_of("R4") >= 45.0 and "feed_silent" not in bench.holds


def test_a_late_report_from_before_the_clocks_went_back_does_not_rule_out_a_new_command():
    bench = Bench()
    bench.wait(1)
    late = {name: relay.report(bench.wall + 0.0005) for name, relay in bench.relays.items()}
    bench.now += 0.001
    bench.step_clocks(-3600)
    bench.deaf = set(bench.relays)
    bench.change()
    name = bench.commands[0].relay
    bench.tell(late[name])
    assert bench.controller.area.views[name].open_commands == [bench.commands[0]]
