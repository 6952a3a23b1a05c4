"""Turns the payloads of the MQTT contract into events and commands, and back."""

import re
import zlib
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from recoord.control.actions import Command
from recoord.control.events import (
    BadMessageError,
    EarthRow,
    Event,
    LoadReading,
    Order,
    RelayReport,
    Row,
    SwitchPosition,
    Topology,
    Unreadable,
)
from recoord.control.stored_settings import setting_json
from recoord.formats.messages.contract import (
    CHANNELS,
    LoadMessage,
    OrderMessage,
    PlanMessage,
    ReplyMessage,
    SetMessage,
    StateMessage,
    StatusMessage,
    SwitchMessage,
    TopologyMessage,
    TopologyRow,
)
from recoord.formats.reading import describe

MAX_PAYLOAD_BYTES = 64 * 2**10
MAX_TOPOLOGY_BYTES = 8 * 2**20
MAX_DEPTH = 32

_Message = TypeVar("_Message", bound=BaseModel)
_LARGER: dict[type[BaseModel], int] = {
    **dict.fromkeys((TopologyMessage, PlanMessage, StatusMessage), MAX_TOPOLOGY_BYTES),
    ReplyMessage: 8 * MAX_TOPOLOGY_BYTES,  # A review has two settings and two margins for each relay.
}
_NO_EARTH = EarthRow(None, None, None)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_AS_SQUARE = bytes.maketrans(b"{}", b"[]")
_JSON_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)


def parse(model: type[_Message], payload: bytes) -> _Message:
    """Parse a JSON payload as this kind of message, or raise `BadMessageError` with the field and the cause."""
    check_size(payload, _LARGER.get(model, MAX_PAYLOAD_BYTES))
    check_depth(payload)
    try:
        return model.model_validate_json(payload.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        shape_faults = {"json_invalid", "missing", "model_type"}
        malformed = any(fault["type"] in shape_faults for fault in error.errors(include_url=False, include_input=False))
        raise BadMessageError(
            "malformed" if malformed else "invalid_value", "; ".join(describe(error, model)[:4])
        ) from None


def check_size(payload: bytes, limit: int) -> None:
    if len(payload) > limit:
        raise BadMessageError("oversized", f"{len(payload)} bytes; the limit is {limit}")


def check_depth(payload: bytes) -> None:
    """Refuse JSON that is nested too deeply.

    It is slow to leave out the brackets within strings, so that is done only if the payload seems too deep with them.
    """
    if len(payload) > 2 * MAX_DEPTH and _too_deep(payload) and _too_deep(_JSON_STRING.sub(b"", payload)):
        raise BadMessageError("too_deep", f"nested more than {MAX_DEPTH} deep")


def _too_deep(payload: bytes) -> bool:
    brackets = payload.translate(_AS_SQUARE, _NOT_BRACKETS)
    for _ in range(MAX_DEPTH):
        if len(brackets) <= 2:
            return False
        brackets = brackets.replace(b"[]", b"")
    return b"[" in brackets


def parse_event(subtopic: str, payload: bytes, retained: bool) -> Event:
    """Turn a message into an event, or raise `BadMessageError`. `subtopic` is what follows `recoord/<area>/`."""
    match subtopic.split("/"):
        case ["telemetry", "load", relay]:
            load = parse(LoadMessage, payload)
            load.require_good()
            return LoadReading(relay, load.ts, load.current_a)
        case ["relay", relay, "state"]:
            state = parse(StateMessage, payload)
            error, lapse = (text[:300] if text else None for text in (state.error, state.not_protecting))
            return RelayReport(relay, state.ts, state.revision, state.setting, state.picked_up, error, lapse)
        case ["telemetry", "switch", switch]:
            position = parse(SwitchMessage, payload)
            return SwitchPosition(switch, position.ts, position.closed if position.is_good else None)
        case ["telemetry", "topology"]:
            topology = parse(TopologyMessage, payload)
            topology.require_good()
            return Topology(topology.ts, tuple(map(_row, topology.relays)))
        case ["operator", "order"]:
            order = parse(OrderMessage, payload)
            fields: dict[str, Any] = dict(order, retained=retained, close=tuple(order.close), open=tuple(order.open))
            return Order(**fields)
    raise BadMessageError("unknown_topic", "there is no such topic in the interface")


def _row(row: TopologyRow) -> Row:
    earth = EarthRow(row.get("earth_min_a"), row.get("earth_max_a"), row.get("unbalance_a"))
    currents_a = (row["load_a"], row["fault_min_a"], row["fault_max_a"])
    return Row(row["id"], row.get("backup") or None, *currents_a, None if earth == _NO_EARTH else earth)


def _row_json(row: Row) -> dict[str, Any]:
    return dict(zip(Row._fields[:-1], row, strict=False)) | ({} if row.earth is None else row.earth._asdict())


def read_event(subtopic: str, payload: bytes, retained: bool) -> Event:
    """Do as `parse_event`, but return an event for an unreadable position or topology too: it may have been true.

    An empty payload is not. That is how a retained message is cleared.
    """
    try:
        return parse_event(subtopic, payload, retained)
    except BadMessageError as error:
        match subtopic.split("/"):
            case ["telemetry", "switch", switch] if payload:
                return Unreadable(switch, zlib.crc32(payload), error)
            case ["telemetry", "topology"] if payload:
                return Unreadable(None, zlib.crc32(payload), error)
        raise


def parse_command(subtopic: str, payload: bytes) -> Command:
    match subtopic.split("/"):
        case ["relay", relay, "set"]:
            message = parse(SetMessage, payload)
            if message.relay != relay:
                raise BadMessageError("invalid_value", f"relay: {message.relay!r} is not the relay of this topic")
            return Command(relay, message.revision, message.expires, message.setting)
    raise BadMessageError("unknown_topic", "there is no such topic in the interface")


def command_json(command: Command) -> dict[str, object]:
    relay, revision, expires, setting = command
    return {"relay": relay, "revision": revision, "expires": expires, **setting_json(setting)}


def state_json(report: RelayReport) -> dict[str, object]:
    state = {
        "ts": report.ts,
        "revision": report.revision,
        **setting_json(report.setting),
        "picked_up": report.picked_up,
    }
    return state | {key: text for key in ("error", "not_protecting") if (text := getattr(report, key))}


def telemetry_json(event: LoadReading | SwitchPosition | Topology) -> tuple[str, dict[str, Any]]:
    """Return the topic of an event, without the area's prefix, and its payload."""
    if isinstance(event, LoadReading):
        return CHANNELS["load"].topic.format(relay=event.relay), {"ts": event.ts, "current_a": event.current_a}
    if isinstance(event, SwitchPosition):
        return CHANNELS["switch"].topic.format(switch=event.switch), {"ts": event.ts, "closed": event.closed}
    return CHANNELS["topology"].topic, {"ts": event.ts, "relays": [_row_json(row) for row in event.rows]}
