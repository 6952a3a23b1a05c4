import gzip
import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from recoord.control.clock import Clock
from recoord.control.policy import Telemetry
from recoord.formats.feeds.expressions import Functions, compile_search
from recoord.formats.feeds.reader import FeedReader
from recoord.formats.feeds.values import MAX_FEED_BYTES
from recoord.formats.studies.study import load_study
from tests.support.feeds import EXAMPLES, Edge, FedBench, example

WILL = 'will = { topic = "gateway/state", online = ["online"] }\n'
JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-(10**400), 10**400) | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "b", "Body", "Code"]), inner),
    max_leaves=5,
)


def iso(ts):
    return datetime.fromtimestamp(ts, UTC).isoformat().replace("+00:00", "Z")


def kepware(ts, *readings, good=True):
    return "scada/kepware/north", {
        "values": [{"id": tag, "v": x, "q": good, "t": int(ts * 1e3)} for tag, x in readings]
    }


def opc_ua(tag, value, ts, good):
    status = {} if good else {"StatusCode": {"Code": 0x80000000, "Symbol": "Bad"}}
    field = {"Value": value, "SourceTimestamp": iso(ts)} | status
    return "scada/opcua/plc", {"Messages": [{"Payload": {tag: field}}]}


def industrial_edge(tag, value, ts, good):
    return f"scada/edge/{tag}", {
        "datapoints": [{"Measurement": str(value), "Quality_Code": "192" if good else "0", "Time": iso(ts)}]
    }


def telegraf(name, field, value, ts):
    return "scada/telegraf/host", {"name": name, "tags": {}, "fields": {field: value, "other": 1}, "timestamp": int(ts)}


GATEWAYS = {
    "kepware": lambda name, field, x, ts, good: kepware(ts, (f"S.{name}.{field}", x), good=good),
    "telegraf": lambda name, field, x, ts, good: telegraf(name, field, x if good else None, ts),
    "opc-ua": lambda name, field, x, ts, good: opc_ua(
        *(f"{name}.Closed", x == 2) if field == "Pos" else (f"{name}.I", x), ts, good
    ),
    "industrial-edge": lambda name, field, x, ts, good: industrial_edge(f"{name}/{field}", x, ts, good),
}


def test_there_is_a_test_for_each_example():
    assert {path.stem for path in EXAMPLES.glob("*.toml")} == {*GATEWAYS, "sparkplug"}


@pytest.mark.parametrize("gateway", GATEWAYS)
def test_each_example_follows_a_transfer_and_doubts_a_bad_position(gateway):
    bench = FedBench(example(gateway))

    def send(name, field, value, good=True, age_s=0):
        bench.hear(*GATEWAYS[gateway](name, field, value, bench.wall - age_s, good))

    send("Q1", "Pos", 2, age_s=86_400)
    send("tie", "Pos", 2)
    send("Q2", "Pos", 1)
    send("R3", "I", -190.5, age_s=3600)
    bench.wait(2)
    assert (bench.moved, bench.peak_a("R3"), bench.refused) == ({"tie": True, "Q2": False}, 190.5, [])
    assert bench.valid and not bench.alarms
    send("Q1", "Pos", 2, good=False)
    send("R3", "I", 200.0, good=False)
    assert (bench.moved["Q1"], bench.peak_a("R3"), bench.holds) == (None, 190.5, {"not_radial"})
    send("Q1", "Pos", 2)
    assert "Q1" not in bench.moved


def test_telegrafs_batches_are_read_too():
    bench = FedBench(example("telegraf"))
    bench.hear("scada/telegraf", {"metrics": [telegraf(name, "I", 50, bench.wall)[1] for name in ("R1", "R2")]})
    assert bench.peak_a("R1") == bench.peak_a("R2") == 50


@pytest.mark.parametrize(
    ("change", "cause", "words"),
    [
        ({"v": "12,5"}, "invalid_value", "write decimals with a point"),
        ({"v": True}, "invalid_value", "should be a number"),
        ({"v": float("nan")}, "invalid_value", "should be a number"),
        ({"v": 10**400}, "invalid_value", "above the limit"),
        ({"v": None}, "invalid_value", "null or missing"),
        ({"q": None}, "bad_quality", "is None"),
        ({"q": 1}, "bad_quality", "not among good"),
        ({"t": None}, "invalid_value", "time: should be"),
        ({"t": "2027-01-15T08:00:00"}, "invalid_value", "with a zone"),
        ({"t": 1_800_000_000}, "invalid_value", 'time_unit = "s"'),
        ({"t": 1_800_009_000_000}, "future", "ahead"),
        ({"id": None}, "malformed", "tag: id should give text"),
    ],
)
def test_a_bad_reading_is_named_and_the_others_in_its_message_count(change, cause, words):
    bench = FedBench(example("kepware"))
    topic, payload = kepware(bench.wall, ("S.R1.I", [80, "-90.5", 70]), ("S.R2.I", 30), ("S.R3.I", " 1.2e2 "), ("x", 1))
    payload["values"][1] |= change
    assert bench.hear(topic, payload).unmapped == [("x", 1)]
    assert [bench.peak_a(name) for name in ("R1", "R2", "R3")] == [90.5, 0, 120]
    ((tag, seen, text),) = bench.refused
    assert (tag, seen) == (None if "id" in change else "S.R2.I", cause) and words in text


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b'{"values": [', "malformed"),
        (b'{"value": []}', "malformed"),
        (b"[" * 33 + b"0" + b"]" * 33, "too_deep"),
        (b" " * (MAX_FEED_BYTES + 1), "oversized"),
        (gzip.compress(b" " * (MAX_FEED_BYTES + 1)), "oversized"),
        (json.dumps({"values": [0] * 50_001}).encode(), "oversized"),
    ],
    ids=range(6),
)
def test_a_message_that_cannot_be_read_alarms_until_the_positions_of_its_topic_have_come_again(payload, cause):
    bench = FedBench(example("kepware"))
    bench.hear(*kepware(bench.wall, ("S.Q1.Pos", 2)))
    bench.hear("scada/kepware/north", payload)
    bench.wait(2)
    assert bench.causes == [cause] and bench.moved == ({"Q1": None} if cause == "oversized" else {})
    bench.wait(100, 10)
    assert "may have held a position" in bench.alarms[0]
    topic, again = kepware(bench.wall, ("S.Q1.Pos", 2))
    bench.hear(topic, gzip.compress(json.dumps(again).encode()))
    bench.wait(1)
    assert not bench.alarms


def test_where_the_topic_is_the_tag_an_unreadable_message_makes_its_switch_unknown():
    bench = FedBench(example("industrial-edge"))
    bench.hear("scada/edge/Q1/Pos", b"")
    assert not bench.moved
    bench.hear("scada/edge/Q1/Pos", b"{")
    assert bench.moved == {"Q1": None}


def test_a_bare_word_or_number_can_be_the_whole_payload(tmp_path):
    points = "tag,switch,closed,open,relay\nbay/Q2,Q2,ON,off\nbay/I,,,,R1\n"
    (tmp_path / "bare.csv").write_text(points)
    bench = FedBench(example("kepware", tmp_path, '[[feeds]]\nkind = "json"\ntopic = "bay/+"\npoints = "bare.csv"\n'))
    bench.hear("bay/Q2", b"OFF")
    bench.hear("bay/I", b"99.5")
    assert (bench.moved, bench.peak_a("R1")) == ({"Q2": False}, 99.5)


def test_the_peak_of_a_series_in_one_message_counts_and_a_fault_in_it_does_not_hide_it():
    bench = FedBench(example("kepware"))
    bench.hear(*kepware(bench.wall, *(("S.R1.I", x) for x in (100, 140, 5000, 90))))
    assert (bench.peak_a("R1"), bench.causes) == (140, ["fault_current"])


def test_a_position_that_was_overtaken_is_ignored_and_one_from_long_before_casts_doubt():
    bench = FedBench(example("kepware"))
    bench.hear(*kepware(bench.wall, ("S.Q2.Pos", 1)))
    bench.hear(*kepware(bench.wall - 1, ("S.Q2.Pos", 2)))
    assert bench.moved == {"Q2": False}
    bench.hear(*kepware(bench.wall - 100, ("S.Q2.Pos", 2)))
    assert bench.moved == {"Q2": None}


def test_a_retained_position_counts_however_old_unless_a_later_one_is_known_and_an_old_retained_load_does_not():
    bench = FedBench(example("kepware"))
    old = kepware(bench.wall - 9000, ("S.Q2.Pos", 1), ("S.R1.I", 150))
    bench.hear(*old, retained=True)
    assert (bench.moved, bench.peak_a("R1")) == ({"Q2": False}, 0)
    bench.hear(*kepware(bench.wall, ("S.Q2.Pos", 2)))
    bench.hear(*old, retained=True)
    assert not bench.moved
    bench.restart()
    bench.hear(*old, retained=True)
    assert bench.moved == {"Q2": None}


def test_any_good_reading_keeps_a_feed_fresh_and_its_silence_is_not_hidden_by_other_telemetry():
    bench = FedBench(example("kepware"), telemetry={"silence_s": 20.0, "peak_window_s": 30.0})
    bench.hear(*kepware(bench.wall, ("S.Q2.Pos", 2), ("S.R1.I", 120)))
    for _ in range(6):
        bench.wait(15)
        bench.hear(*kepware(bench.wall, ("heartbeat", 1)))
    assert (bench.alarms, bench.peak_a("R1")) == ([], 120)
    for _ in range(3):
        bench.wait(10)
        bench.load("R3", 50.0)
    assert bench.moved == {"Q2": None} and "nothing has come on scada/kepware/# for 20 s" in bench.alarms[0]
    bench.hear(*kepware(bench.wall, ("heartbeat", 1)))
    bench.wait(1)
    assert (bench.moved, bench.alarms) == ({}, [])


def test_a_feed_of_which_no_tag_is_mapped_does_not_pass_for_telemetry():
    bench = FedBench(example("kepware"), telemetry={"silence_s": 20.0})
    for _ in range(3):
        bench.hear(*kepware(bench.wall, ("mistyped", 1)))
        bench.wait(10)
    assert "feed_silent" in bench.controller.area.holds
    assert "no message has had a usable value" in " ".join(bench.alarms)


def test_a_gateway_with_a_will_is_fresh_while_it_is_online_and_must_report_again_after_it(tmp_path):
    bench = FedBench(example("kepware", tmp_path, WILL), telemetry={"silence_s": 20.0})
    bench.hear("gateway/state", b"online", retained=True)
    bench.hear(*(position := kepware(bench.wall - 500, ("S.Q2.Pos", 2))))
    bench.wait(100)
    assert not bench.alarms
    bench.hear("gateway/state", b"offline")
    assert bench.moved == {"Q2": None}
    bench.hear("gateway/state", b"online")
    bench.hear(*position, retained=True)
    assert bench.moved == {"Q2": None}
    bench.hear(*position)
    bench.wait(1)
    assert (bench.moved, bench.alarms) == ({}, [])


def test_a_broken_batch_makes_the_switches_that_it_names_unknown():
    bench = FedBench(example("kepware"))
    bench.hear(*kepware(bench.wall, ("S.Q1.Pos", 2), ("S.tie.Pos", 1)))
    bench.hear("scada/kepware/north", b'{"values": [{"id": "S.tie.Pos", "v": 2}, {"id": "S.R1.I", "v": 1,5}]}')
    assert bench.moved == {"tie": None}


@pytest.mark.parametrize("gap", ["restart", "reconnect"])
@pytest.mark.parametrize("retained", [False, True])
def test_after_a_gap_a_position_counts_only_once_it_has_come_again(gap, retained):
    bench = FedBench(example("kepware"))
    bench.hear(*(position := kepware(bench.wall, ("S.tie.Pos", 1))))
    bench.wait(1)
    getattr(bench, gap)()
    bench.hear(*kepware(bench.wall, ("S.R3.I", 0.95 * bench.in_force["R3"].pickup_a)))
    bench.wait(5)
    assert bench.moved == {"tie": None} and not bench.commands and "since the daemon connected" in bench.alarms[0]
    bench.hear(*position, retained=retained)
    bench.wait(1)
    assert (bench.moved, bench.alarms) == ({}, []) and bench.commands and bench.valid


@pytest.mark.parametrize("gap", ["restart", "reconnect"])
def test_retained_positions_do_not_bring_a_silent_gateway_back_to_life(gap):
    bench = FedBench(example("kepware"), telemetry={"silence_s": 20.0})
    bench.hear(*(position := kepware(bench.wall, ("S.tie.Pos", 1))))
    bench.wait(25)
    getattr(bench, gap)()
    bench.hear(*position, retained=True)
    bench.wait(5)
    assert bench.moved == {"tie": None} and "nothing has come" in " ".join(bench.alarms)
    bench.hear(*kepware(bench.wall, ("S.R1.I", 50)))
    bench.wait(1)
    assert (bench.moved, bench.alarms) == ({}, [])


def test_a_gateway_that_was_offline_at_a_restart_must_report_again_and_may_do_so_with_an_earlier_stamp(tmp_path):
    bench = FedBench(example("kepware", tmp_path, WILL))
    bench.hear(*(position := kepware(bench.wall, ("S.tie.Pos", 1))))
    for restart in (bench.restart, bench.reconnect):
        restart()
        bench.hear("gateway/state", b"offline", retained=True)
        bench.hear(*position, retained=True)
        bench.hear("gateway/state", b"online")
        bench.wait(5)
        assert bench.moved == {"tie": None}
        bench.hear(*kepware(bench.wall - 86_400, ("S.tie.Pos", 1)))
        assert not bench.moved


def test_a_polled_point_that_stays_away_is_unknown_though_its_gateway_lives():
    bench = FedBench(example("telegraf"))
    bench.hear(*telegraf("tie", "Pos", 1, bench.wall))
    for _ in range(3):
        assert not bench.moved
        bench.hear(*telegraf("Q1", "Pos", 2, bench.wall))
        bench.wait(50, 10)
    assert bench.moved == {"tie": None} and "tie/Pos has not come for 120 s" in bench.alarms[0]


def test_a_current_from_before_a_switching_counts_after_it_only_once_it_has_proved_steady():
    bench = FedBench(example("kepware"))
    bench.hear(*kepware(bench.wall, ("S.Q2.Pos", 1), ("S.tie.Pos", 2), ("S.R3.I", 215), ("S.R4.I", 45)))
    bench.wait(20)
    bench.hear(*kepware(bench.wall, ("S.Q2.Pos", 2), ("S.tie.Pos", 1)))
    bench.wait(60, 5)
    assert (bench.alarms, bench.peak_a("R3")) == ([], 0)
    for _ in range(3):
        bench.hear(*kepware(bench.wall, ("S.R3.I", 130)))
        bench.wait(100, 5)
    assert bench.peak_a("R3") == 130 and "R4 is taken as de-energised, but reads 45 A" in bench.alarms[0]


def test_a_reload_that_mends_a_switchs_name_brings_its_position(tmp_path):
    setup = example("kepware")
    (tmp_path / "old.toml").write_text((EXAMPLES.parent / "network.toml").read_text().replace('"Q2"', '"Q2x"'))
    bench = FedBench(setup._replace(study=load_study(tmp_path / "old.toml")))
    bench.hear(*kepware(bench.wall, ("S.Q2.Pos", 1)))
    bench.reload(setup.study)
    assert bench.moved == {"Q2": False}


def test_two_contacts_of_one_switch_must_agree(tmp_path):
    bench = FedBench(example("kepware", tmp_path, points="tag,switch,closed,open\n52a,Q2,1,0\n52b,Q2,0,1\n"))
    bench.hear(*kepware(bench.wall, ("52a", 1), ("52b", 0)))
    bench.hear(*kepware(bench.wall, ("52a", 0)))
    bench.wait(1)
    bench.hear(*kepware(bench.wall, ("52b", 1)))
    assert bench.moved == {"Q2": False} and not any(decision.alarm for decision in bench.decisions)
    bench.hear(*kepware(bench.wall, ("52a", 1)))
    bench.wait(4)
    assert bench.moved == {"Q2": None} and "its tags disagree: 52a, 52b" in " ".join(bench.alarms)


def test_feeds_of_both_kinds_can_share_one_point_list(tmp_path):
    points = (EXAMPLES / "points.csv").read_text().replace("sub1/town/CB/Pos", "plc/Q3").replace("sub1/town/I", "R3.I")
    more = '[[feeds]]\nkind = "json"\ntopic = "scada/#"\npoints = "points.csv"\ntag = "id"\nvalue = "v"\n'
    bench, edge = FedBench(example("sparkplug", tmp_path, more, points)), Edge()
    bench.hear_all(edge.births())
    bench.hear("scada", {"id": "plc/Q3", "v": "2"})
    bench.hear("scada", {"id": "R3.I", "v": 77})
    bench.wait(10)
    assert (bench.moved, bench.alarms, bench.requests, bench.peak_a("R3")) == ({}, [], [], 77)
    bench.hear(*edge.death())
    assert bench.moved.keys() == {"Q1", "Q2", "tie"}


@pytest.fixture(scope="module")
def opc_ua_feeds():
    return example("opc-ua").feeds


@given(st.fixed_dictionaries(dict.fromkeys(["Value", "SourceTimestamp", "StatusCode"], JSON)), JSON)
def test_any_json_in_a_reading_is_used_or_refused(opc_ua_feeds, field, other):
    reader = FeedReader(opc_ua_feeds, Telemetry, lambda: Clock(5.0))
    payload = {"Messages": [{"Payload": {"R1.I": field, "Q1.Closed": field, "x": other}}, {"Payload": other}]}
    news = reader.receive("scada/opcua/x", json.dumps(payload).encode(), False, 1.8e9)
    assert sorted([slot.tag for slot, _ in news.used] + [tag for tag, _ in news.refused]) == ["Q1.Closed", "R1.I"]


@given(JSON, st.sampled_from(["@", "a", "a.b", '"a".b.a', "@.a"]))
def test_the_quick_way_through_plain_keys_agrees_with_jmespath(data, expression):
    quick, full = (compile_search("", text, Functions())(data) for text in (expression, f"not_null({expression})"))
    assert quick is full
