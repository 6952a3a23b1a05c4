import gzip
import json
import random
import struct
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from recoord.control.events import BadMessageError
from recoord.formats.errors import InputError
from recoord.formats.feeds.sparkplug_payload import Payload, decode, rebirth_request, value_of
from recoord.formats.feeds.values import MAX_FEED_BYTES
from tests.support.feeds import EXAMPLES, NORMAL, Edge, FedBench, add_metric, example
from tests.support.studies import CASES

ALL_UNKNOWN = dict.fromkeys(("Q1", "Q2", "Q3", "tie"))
REQUEST = "spBv1.0/grid/NCMD/sub1"
VECTORS = json.loads((CASES / "sparkplug-vectors.json").read_text())["vectors"]


def born(setup=None, **options):
    bench, edge = FedBench(setup or example("sparkplug"), **options), Edge()
    bench.hear_all(edge.births())
    bench.wait(1)
    assert (bench.moved, bench.alarms, bench.refused) == ({}, [], [])
    return bench, edge


def packed(payload, pack):
    return Payload(uuid=b"SPBV1.0_COMPRESSED", body=pack(payload)).SerializeToString()


def test_every_payload_of_tahus_client_decodes_to_what_it_was_given():
    births = {}
    for vector in VECTORS:
        seq, metrics = decode(bytes.fromhex(vector["hex"]))
        births |= {metric.alias: metric for metric in metrics if metric.name and metric.alias}
        named = [(metric, metric if metric.name else births[metric.alias]) for metric in metrics]
        seen = [
            {
                "name": birth.name,
                "value": value_of(x.raw, birth.datatype),
                "quality": x.quality,
                "historical": x.historical,
            }
            for x, birth in named
        ]
        assert (seq, seen) == (vector["seq"], vector["metrics"]), vector["label"]


def test_the_request_for_a_birth_is_the_one_that_tahus_client_obeys():
    obeyed = next(bytes.fromhex(vector["hex"]) for vector in VECTORS if "NCMD" in vector["topic"])
    assert decode(rebirth_request(1.8e9)) == decode(obeyed)


def test_the_recorded_session_of_tahus_client_gives_these_positions_and_loads(tmp_path):
    points = "tag,switch,closed,open,relay,scale\nsub1/bay1/CB1/Pos,Q2,2,1\nsub1/bay1/TIE/Closed,tie,true,false\n"
    bench = FedBench(example("sparkplug", tmp_path, points=f"{points}sub1/bay1/R3/I_dA,,,,R3,0.1\n"))
    seen = {}
    for vector in VECTORS:
        bench.hear(vector["topic"], bytes.fromhex(vector["hex"]))
        seen[vector["label"]] = (dict(bench.moved), bench.controller.area.conditions.peaks["R3"].last_a)
    assert seen["DBIRTH"] == ({}, pytest.approx(123.4))
    assert seen["DDATA by alias, no datatype, negative Int16"] == ({"Q2": False}, pytest.approx(7.7))
    assert seen["is_null"][0] == seen["is_historical"][0] == seen["DBIRTH on rebirth"][0] == {"Q2": False, "tie": None}
    assert seen["DDEATH"][0] == seen["NDEATH (published)"][0] == {"Q2": None, "tie": None}
    assert seen["DBIRTH after reconnect"][0] == {"Q2": False, "tie": None}
    assert bench.causes.count("sequence_gap") == 1


def test_nothing_is_commanded_before_the_births_which_are_asked_for_ever_more_rarely():
    bench = FedBench(example("sparkplug"))
    bench.commands.clear()
    bench.load("R3", 0.99 * bench.in_force["R3"].pickup_a)
    bench.wait(2)
    assert (bench.commands, bench.moved, bench.requests[0]) == ([], {}, REQUEST)
    bench.wait(200)
    assert (bench.commands, bench.moved) == ([], ALL_UNKNOWN)
    assert 5 < len(bench.requests) < 12
    assert "the feed grid: the node sub1 has not sent its birth" in bench.alarms
    bench.hear_all(Edge().births())
    bench.wait(2)
    assert bench.commands and bench.valid and not bench.alarms


def test_a_transfer_by_alias_is_followed_and_a_death_holds_until_the_next_birth():
    bench, edge = born()
    bench.hear(*edge.data("tie", "Closed", True))
    bench.hear(*edge.data("ridge", "CB/Pos", 1))
    bench.wait(2)
    assert bench.moved == {"tie": True, "Q2": False} and bench.valid and not bench.holds
    bench.hear(*edge.death(session=6))
    assert bench.causes == ["out_of_order"] and not bench.holds
    bench.hear(*edge.death())
    assert (bench.moved, bench.holds) == (ALL_UNKNOWN, {"not_radial"})
    assert "the position of Q1 is unknown until a good one comes: the node sub1 is dead" in bench.alarms
    bench.restart()
    assert bench.moved == ALL_UNKNOWN
    edge.first_alias = 3
    bench.hear_all(edge.births())
    bench.hear(*edge.data("ridge", "I", 12.0))
    bench.wait(2)
    assert (bench.moved, bench.alarms, bench.peak_a("R2")) == ({"tie": True, "Q2": False}, [], 40.0)


def test_a_dead_device_makes_only_its_own_switches_unknown():
    bench, edge = born()
    bench.hear(*edge.message("DDEATH", "town"))
    bench.wait(3)
    assert bench.moved == {"Q3": None}
    assert "the feed grid: these devices of the node sub1 are dead: town" in bench.alarms
    bench.hear(*edge.data("town", "CB/Pos", 2))
    bench.wait(1)
    assert (bench.moved, bench.causes, bench.requests[-1]) == ({"Q3": None}, ["no_birth"], REQUEST)


@pytest.mark.parametrize("fault", ["gap", "garbage", "alias", "reconnect"])
def test_a_message_that_may_have_been_missed_stops_commands_at_once_and_alarms_only_if_no_birth_follows(fault):
    bench, edge = born()
    bench.requests.clear()

    def miss():
        edge.seq += fault == "gap"
        topic, payload = edge.data("mill", "Ia", 1001, **{"alias": 99} if fault == "alias" else {})
        bench.reconnect() if fault == "reconnect" else bench.hear(topic, b"\xff" if fault == "garbage" else payload)

    miss()
    bench.commands.clear()
    bench.load("R3", 0.99 * bench.in_force["R3"].pickup_a)
    bench.wait(2)
    assert bench.requests and not bench.commands and not bench.moved
    bench.hear_all(edge.births())
    bench.wait(2)
    assert bench.commands and bench.valid and not any(decision.alarm for decision in bench.decisions)
    miss()
    bench.wait(5)
    assert bench.moved == ALL_UNKNOWN and bench.alarms


def test_the_sequence_wraps_and_a_message_that_comes_twice_is_no_gap():
    bench, edge = born()
    for step in range(300):
        bench.hear(*(message := edge.data("town", "I", 100.0 + step % 7)))
    bench.hear(*message)
    assert bench.causes == ["duplicate"] and not bench.reader.state.unsettled


def test_without_rebirth_nothing_is_asked_and_what_is_reported_after_a_gap_counts(tmp_path):
    bench, edge = born(example("sparkplug", tmp_path, "rebirth = false\n"))
    edge.seq += 1
    bench.hear(*edge.data("mill", "CB/Pos", 2))
    bench.wait(5)
    assert (bench.moved, bench.requests) == (dict.fromkeys(("Q2", "Q3", "tie")), [])
    bench.hear_all(edge.data(device, *entry) for device, own in edge.values.items() for entry in own.items())
    bench.wait(1)
    assert (bench.moved, bench.alarms) == ({}, [])


def test_a_steady_value_stays_fresh_while_its_node_is_online(tmp_path):
    limits = {"silence_s": 20.0, "peak_window_s": 40.0, "max_age_s": 10.0}
    bench, edge = born(example("sparkplug", tmp_path, "probe_s = 0\n"), telemetry=limits)
    bench.requests.clear()
    bench.wait(400)
    assert (bench.alarms, bench.requests, bench.peak_a("R1")) == ([], [], pytest.approx(110.0))
    bench.hear(*edge.death())
    bench.wait(45)
    assert bench.peak_a("R1") == 0 and "feed_silent" in bench.controller.area.holds


def test_a_node_that_left_without_a_will_is_found_out():
    bench, edge = born()
    bench.requests.clear()
    bench.wait(301)
    assert bench.requests and not bench.alarms
    bench.hear_all(edge.births())
    bench.wait(290)
    assert not any(decision.alarm for decision in bench.decisions)
    bench.wait(45)
    assert bench.moved == ALL_UNKNOWN and "does not answer" in " ".join(bench.alarms)


def test_a_breaker_in_travel_stops_commands_without_an_alarm_until_it_sticks():
    bench, edge = born()
    bench.hear(*edge.data("town", "CB/Pos", 0))
    bench.commands.clear()
    bench.hear(*edge.data("town", "I", 0.99 * bench.in_force["R3"].pickup_a))
    bench.wait(2)
    assert not bench.commands and not bench.moved
    bench.hear(*edge.data("town", "CB/Pos", 2))
    bench.wait(1)
    assert bench.commands and not any(decision.alarm for decision in bench.decisions)
    for value in (0, 3, 0, 3):
        bench.hear(*edge.data("town", "CB/Pos", value))
        bench.wait(1)
    assert bench.moved == {"Q3": None} and "is 3, which is neither open nor closed" in " ".join(bench.alarms)


@pytest.mark.parametrize(
    ("value", "fields"), [(1, {"quality": 0}), (1, {"quality": 500}), (1, {"quality": -2147483136}), (None, {})]
)
def test_a_bad_or_null_position_is_unknown_at_once_and_the_other_readings_count(value, fields):
    bench, edge = born()
    metrics = [(value, {"name": "CB/Pos"} | fields), ("131.5", {"name": "I", "quality": 192})]
    bench.hear(*edge.message("DDATA", "town", metrics))
    assert (bench.moved, bench.peak_a("R3"), bench.refused[0][0]) == ({"Q3": None}, 131.5, "sub1/town/CB/Pos")


def test_historical_and_retained_messages_are_not_taken_for_the_present():
    bench, edge = born()
    bench.hear(*edge.data("town", "CB/Pos", 1, is_historical=True))
    bench.hear(*edge.data("town", "I", 150.0, is_historical=True))
    assert (bench.moved, bench.peak_a("R3")) == ({}, 130.0)
    late = FedBench(example("sparkplug"))
    late.hear_all((*message, True) for message in Edge().births())
    late.wait(4)
    assert late.moved == ALL_UNKNOWN


def test_members_of_templates_and_arrays_of_phases_are_read():
    bench, edge = born()
    payload = Payload(seq=edge.seq + 1)
    add_metric(payload.metrics.add(name=b"CB", datatype=19).template_value.metrics, 1, name="Pos")
    bench.hear("spBv1.0/grid/DDATA/sub1/ridge", payload.SerializeToString())
    edge.values["town"].pop("I")
    edge.seq += 1
    topic, birth = edge.message("DBIRTH", "town", [(2, {"name": "CB/Pos"})])
    (payload := Payload.FromString(birth)).metrics.add(
        name=b"I", datatype=30, bytes_value=struct.pack("<3f", 9, -140, 7)
    )
    bench.hear(topic, payload.SerializeToString())
    assert (bench.moved, bench.peak_a("R3"), bench.refused) == ({"Q2": False}, 140.0, [])


@pytest.mark.parametrize("pack", [gzip.compress, zlib.compress])
def test_compressed_payloads_are_read_up_to_the_limit_of_size(pack):
    payload = Edge().data("town", "I", 99.5)[1]
    assert decode(packed(payload, pack)) == decode(payload)
    for bad, cause in (
        (packed(bytes(MAX_FEED_BYTES + 1), pack), "oversized"),
        (packed(payload, lambda x: pack(x)[:-9]), "malformed"),
    ):
        with pytest.raises(BadMessageError) as caught:
            decode(bad)
        assert caught.value.cause == cause


@given(st.sampled_from(VECTORS), st.integers(0, 10**6), st.binary(min_size=1, max_size=4))
def test_a_damaged_payload_is_read_or_refused(vector, place, patch):
    payload = bytes.fromhex(vector["hex"])
    place %= len(payload)
    try:
        _, metrics = decode(payload[:place] + patch + payload[place + 1 :])
    except BadMessageError as error:
        assert error.cause == "malformed"
    else:
        assert all(isinstance(metric.name, str) for metric in metrics)


@pytest.mark.parametrize("seed", range(5))
def test_whatever_is_lost_no_switch_is_relied_on_in_a_wrong_position_once_a_later_message_has_come(seed):
    rng, (bench, edge) = random.Random(seed), born(automatic=False)
    for _ in range(60):
        device, switch = rng.choice([("ridge", "Q2"), ("town", "Q3")])
        messages = [edge.data(device, "CB/Pos", rng.choice([1, 2]))]
        if rng.random() < 0.15:
            messages += edge.births()
        for message in messages:
            bench.hear_all([message] * rng.choice([0, 1, 1, 1, 2]))
        bench.hear(*edge.data("mill", "Ia", rng.randrange(1000)))
        bench.wait(rng.choice([0, 0, 1]))
        position = bench.controller.area.conditions.position_of(switch)
        assert switch in bench.reader.state.unsettled or position in (None, edge.values[device]["CB/Pos"] == 2)


def test_a_dead_device_with_only_a_current_stays_an_alarm_until_its_own_birth(tmp_path):
    points = (EXAMPLES / "points.csv").read_text().replace("sub1/town/I", "sub1/meter/I")
    bench, edge = FedBench(example("sparkplug", tmp_path, points=points)), Edge(NORMAL | {"meter": {"I": 130.0}})
    bench.hear_all(edge.births())
    bench.hear(*edge.message("DDEATH", "meter"))
    bench.hear_all(Edge().births())
    bench.wait(5)
    assert bench.alarms == ["the feed grid: these devices of the node sub1 are dead: meter"]
    bench.hear_all(edge.births())
    bench.wait(5)
    assert not bench.alarms


def test_a_probe_without_leave_to_ask_is_refused(tmp_path):
    with pytest.raises(InputError, match="probe_s asks for a birth, so it needs rebirth"):
        example("sparkplug", tmp_path, "rebirth = false\nprobe_s = 60\n")
