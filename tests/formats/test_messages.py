import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from recoord.control.events import BadMessageError, LoadReading, SwitchPosition
from recoord.formats.messages.payloads import parse_event

LOAD = "telemetry/load/R1"
ROW = '{"id": "R1", "backup": null, "load_a": 1, "fault_min_a": %s, "fault_max_a": 5}'


@pytest.mark.parametrize("ts", [1800000000, 1800000000.0, "2027-01-15T08:00:00Z", "2027-01-15t09:00:00.000+01:00"])
def test_both_kinds_of_time_are_read_and_unknown_fields_ignored(ts):
    payload = json.dumps({"ts": ts, "current_a": 12, "origin": {"note": "[" * 100}}).encode()
    assert parse_event(LOAD, payload, False) == LoadReading("R1", 1.8e9, 12.0)


def test_a_null_position_is_an_unknown_one():
    assert parse_event("telemetry/switch/S1", b'{"ts": 5, "closed": null}', True) == SwitchPosition("S1", 5, None)


@pytest.mark.parametrize(
    ("subtopic", "payload", "cause", "detail"),
    [
        (LOAD, "", "malformed", "JSON"),
        (LOAD, "[1]", "malformed", "table"),
        (LOAD, '{"ts": 1}', "malformed", "current_a: is missing"),
        *(
            (LOAD, f'{{"ts": 1, "current_a": {bad}}}', "invalid_value", "current_a")
            for bad in ("NaN", "1e999", "-1", "true", '"5"', "null")
        ),
        *(
            (LOAD, f'{{"ts": {bad}, "current_a": 1}}', "invalid_value", "ts: should be Unix seconds")
            for bad in ("true", "NaN", '"2027-01-15T08:00:00"', '"soon"')
        ),
        (LOAD, '{"ts": 1, "current_a": 1, "x": "%s"}' % ("x" * 70_000), "oversized", "limit"),
        (LOAD, '{"ts": 1, "current_a": 1, "x": %s}' % ("[" * 40 + "]" * 40), "too_deep", "32"),
        (LOAD, "[" * 60_000, "too_deep", "32"),
        ("telemetry/switch/S1", '{"ts": 1, "closed": "false"}', "invalid_value", "closed"),
        ("telemetry/topology", '{"ts": 1, "relays": [%s]}' % (ROW % 6), "invalid_value", "R1: fault_min_a is above"),
        ("telemetry/topology", '{"ts": 1, "relays": [%s]}' % (ROW % "true"), "invalid_value", "relays[#1].fault_min_a"),
        ("telemetry/topology", '{"ts": 1, "relays": [%s]}' % (ROW % "NaN"), "invalid_value", "relays[#1].fault_min_a"),
        (
            "relay/R1/state",
            '{"ts": 1, "revision": -1, "pickup_a": 1, "tds": 1, "curve": "iec-si", "picked_up": false}',
            "invalid_value",
            "revision",
        ),
        ("telemetry/weather", "{}", "unknown_topic", "no such topic"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_message_is_refused_with_its_cause(subtopic, payload, cause, detail):
    with pytest.raises(BadMessageError) as caught:
        parse_event(subtopic, payload.encode(), False)
    assert caught.value.cause == cause and detail in str(caught.value)


KEYS = st.sampled_from(["ts", "current_a", "relays", "id", "closed", "revision", "action", "load_a"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner),
    max_leaves=12,
)


@given(
    st.sampled_from([LOAD, "telemetry/topology", "telemetry/switch/S", "relay/R/state", "operator/order"]),
    st.binary() | VALUES.map(lambda value: json.dumps(value).encode()),
)
def test_any_payload_gives_an_event_or_a_cause(subtopic, payload):
    try:
        assert parse_event(subtopic, payload, False).ts >= 0
    except BadMessageError as error:
        assert error.cause in ("malformed", "invalid_value", "too_deep")
