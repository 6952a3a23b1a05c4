"""The whole MQTT contract. docs/mqtt.md explains it, and docs/schemas/ is generated from it."""

import re
import zlib
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple, NotRequired, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    GetPydanticSchema,
    JsonValue,
    ValidationError,
    WithJsonSchema,
)
from pydantic_core import core_schema
from typing_extensions import TypedDict

from recoord.control.events import (
    Command,
    Event,
    LoadReading,
    Order,
    RejectedError,
    RelayReport,
    Row,
    SwitchPosition,
    Topology,
    Unreadable,
)
from recoord.formats.errors import shown
from recoord.formats.fields import MAX_RELAYS, Amperes, Dial, PositiveAmperes
from recoord.formats.reading import describe
from recoord.protection.settings import Setting

MAX_PAYLOAD_BYTES = 64 * 2**10
MAX_TOPOLOGY_BYTES = 8 * 2**20
MAX_DEPTH = 32
MAX_PREPARED_SWITCHES = 100
MAX_PREPARED_S = 30 * 86_400

_Message = TypeVar("_Message", bound=BaseModel)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_AS_SQUARE = bytes.maketrans(b"{}", b"[]")
_JSON_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)


def _from_rfc_3339(text: str) -> float:
    moment = datetime.fromisoformat(text.upper())
    if moment.tzinfo is None:
        raise ValueError("no time zone")
    return moment.timestamp()


_TIMESTAMP = core_schema.union_schema(
    [
        core_schema.float_schema(strict=True, allow_inf_nan=False, ge=0),
        core_schema.no_info_after_validator_function(_from_rfc_3339, core_schema.str_schema(max_length=64)),
    ],
    mode="left_to_right",
    custom_error_type="timestamp",
    custom_error_message="should be Unix seconds, or an RFC 3339 time with its zone",
    serialization=core_schema.simple_ser_schema("float"),
)
Timestamp = Annotated[
    float,
    GetPydanticSchema(lambda _source, _handler: _TIMESTAMP),
    WithJsonSchema({"anyOf": [{"type": "number", "minimum": 0}, {"type": "string", "format": "date-time"}]}),
]
Revision = Annotated[int, Field(ge=0, lt=2**62)]
_Short = Annotated[str, Field(max_length=128)]


class Message(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, extra="ignore")


class Telemetry(Message):
    quality: JsonValue = Field("good", description='Anything but "good" marks a value that is not to be used.')

    @property
    def is_good(self) -> bool:
        return isinstance(self.quality, str) and self.quality.lower() == "good"

    def require_good(self) -> None:
        if not self.is_good:
            raise RejectedError("bad_quality", f"quality: is {shown(self.quality)}, and not 'good'")


class LoadMessage(Telemetry):
    """The current through one relay, in primary amperes."""

    ts: Timestamp
    current_a: Amperes


class TopologyRow(TypedDict):
    id: _Short
    backup: NotRequired[_Short | None]
    load_a: Amperes
    fault_min_a: PositiveAmperes
    fault_max_a: PositiveAmperes


def _ordered(rows: list[TopologyRow]) -> list[TopologyRow]:
    for row in rows:
        if row["fault_min_a"] > row["fault_max_a"]:
            raise ValueError(f"{row['id']}: fault_min_a is above fault_max_a")
    return rows


class TopologyMessage(Telemetry):
    """The whole area, for a table study. A relay left out is de-energised, and is not touched."""

    ts: Timestamp
    relays: Annotated[list[TopologyRow], Field(max_length=MAX_RELAYS, fail_fast=True), AfterValidator(_ordered)]


class SwitchMessage(Telemetry):
    """One switch's position, for a network study. Null means that it is not known."""

    ts: Timestamp
    closed: bool | None


class SettingFields(Message):
    pickup_a: PositiveAmperes
    tds: Dial
    curve: _Short

    @property
    def setting(self) -> Setting:
        return Setting(self.pickup_a, self.tds, self.curve.lower())


class SetMessage(SettingFields):
    """A command. The relay ignores it once it has expired, or if its revision is not above the relay's own."""

    relay: _Short
    revision: Revision
    expires: Timestamp


class StateMessage(SettingFields):
    """What a relay holds: on connect, on change and at least every 10 s. `error` follows a refusal."""

    ts: Timestamp
    revision: Revision
    picked_up: bool
    error: str | None = None


class OrderMessage(Message):
    """An operator's order. It is refused if it is retained or more than 30 s old."""

    id: _Short
    ts: Timestamp
    action: Literal["approve", "pause", "resume", "forget_peak", "prepare", "cancel_prepare"]
    plan: _Short | None = None
    relay: _Short | None = None
    by: _Short = ""
    close: list[_Short] = Field(default_factory=list, max_length=MAX_PREPARED_SWITCHES)
    open: list[_Short] = Field(default_factory=list, max_length=MAX_PREPARED_SWITCHES)
    for_s: float | None = Field(None, gt=0, le=MAX_PREPARED_S)


class ReplyMessage(Message):
    """The daemon's answer to the order with this id."""

    id: str
    ts: Timestamp
    accepted: bool
    reason: str


class ViolationFields(Message):
    rule: str
    relays: list[str]
    message: str
    current_a: float | None
    shortfall: float | None
    unit: str | None


class CautionFields(Message):
    kind: str
    relays: list[str]
    message: str


class FeederFields(Message):
    id: str
    status: Literal["optimal", "feasible", "infeasible", "unknown"]
    engine: str | None
    objective_s: float | None
    gap: float | None
    worst_margin_s: float | None
    explanation: dict[str, object] | None


class PlanMessage(Message):
    """What the relays should hold. `violations` are the rules broken by the settings in force when it was made."""

    id: str
    ts: Timestamp
    reason: str
    status: Literal["optimal", "feasible", "infeasible", "unknown"]
    objective_s: float | None
    engine: str | None
    gap: float | None
    settings: dict[str, SettingFields]
    changes: list[str]
    violations: list[ViolationFields]
    feeders: list[FeederFields]
    cautions: list[CautionFields] = Field(default_factory=list)


class HoldFields(Message):
    cause: str
    reason: str
    alarm: bool
    feeder: str | None = None


class UnreadyFields(Message):
    state: str
    trips: list[str]
    """The relays that would carry more than their pickup."""
    message: str


class ReadinessFields(Message):
    """The next states, judged by every setting that each relay may hold."""

    states: int
    ready: int
    not_ready: list[UnreadyFields]
    unknown: str | None
    """Why there may be further states, of which nothing can be said."""


class PreparationFields(Message):
    id: str
    """That of its order."""
    close: list[str]
    open: list[str]
    expires: Timestamp
    state: Literal["waiting", "ready", "impossible", "seen", "expired", "cancelled"]
    reason: str


class StatusMessage(Message):
    """The daemon in charge, at least every 2 s. Its will has only `online`, `instance` and `journal`."""

    online: bool
    instance: str = ""
    journal: str = ""
    ts: Timestamp | None = None
    since: float | None = None
    """When this instance took charge."""
    settled: bool = False
    """It stopped with no command unconfirmed."""
    version: str | None = None
    mode: str | None = None
    paused: bool | None = None
    plan: str | None = None
    shedding: bool | None = None
    feeders: dict[str, int] | None = None
    relays: dict[str, int] | None = None
    holds: list[HoldFields] | None = None
    alarms: list[str] | None = None
    topology_ts: float | None = None
    deenergised: list[str] | None = None
    assumed_switches: int | None = None
    """Those that have never been reported, and are taken to stand as in the study."""
    readiness: ReadinessFields | None = None
    prepared: list[PreparationFields] | None = None


class Channel(NamedTuple):
    topic: str
    """Under `recoord/<area>/`."""
    model: type[Message]
    daemon_sends: bool
    retained: str


CHANNELS = {
    "load": Channel("telemetry/load/{relay}", LoadMessage, False, "either"),
    "topology": Channel("telemetry/topology", TopologyMessage, False, "either"),
    "switch": Channel("telemetry/switch/{switch}", SwitchMessage, False, "either"),
    "set": Channel("relay/{relay}/set", SetMessage, True, "never"),
    "state": Channel("relay/{relay}/state", StateMessage, False, "yes"),
    "plan": Channel("plan", PlanMessage, True, "yes"),
    "status": Channel("status", StatusMessage, True, "yes"),
    "order": Channel("operator/order", OrderMessage, False, "never"),
    "reply": Channel("operator/reply", ReplyMessage, True, "never"),
}


class Topics:
    def __init__(self, area: str) -> None:
        self.prefix = f"recoord/{area}/"

    def of(self, channel: str, name: str = "+") -> str:
        return self.prefix + CHANNELS[channel].topic.format(relay=name, switch=name)


def parse(model: type[_Message], payload: bytes) -> _Message:
    """Raises `RejectedError`, with the field and the cause."""
    limit = MAX_TOPOLOGY_BYTES if model in (TopologyMessage, PlanMessage, StatusMessage) else MAX_PAYLOAD_BYTES
    if len(payload) > limit:
        raise RejectedError("oversized", f"{len(payload)} bytes; the limit is {limit}")
    if len(payload) > 2 * MAX_DEPTH and _too_deep(payload) and _too_deep(_JSON_STRING.sub(b"", payload)):
        raise RejectedError("too_deep", f"nested more than {MAX_DEPTH} deep")
    try:
        return model.model_validate_json(payload.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        shape_faults = {"json_invalid", "missing", "model_type"}
        malformed = any(fault["type"] in shape_faults for fault in error.errors(include_url=False, include_input=False))
        raise RejectedError(
            "malformed" if malformed else "invalid_value", "; ".join(describe(error, model)[:4])
        ) from None


def _too_deep(payload: bytes) -> bool:
    brackets = payload.translate(_AS_SQUARE, _NOT_BRACKETS)
    for _ in range(MAX_DEPTH):
        if len(brackets) <= 2:
            return False
        brackets = brackets.replace(b"[]", b"")
    return b"[" in brackets


def parse_event(subtopic: str, payload: bytes, retained: bool) -> Event:
    """`subtopic` is what follows `recoord/<area>/`. Raises `RejectedError`."""
    match subtopic.split("/"):
        case ["telemetry", "load", relay]:
            load = parse(LoadMessage, payload)
            load.require_good()
            return LoadReading(relay, load.ts, load.current_a)
        case ["relay", relay, "state"]:
            state = parse(StateMessage, payload)
            error = state.error[:300] if state.error else None
            return RelayReport(relay, state.ts, state.revision, state.setting, state.picked_up, error)
        case ["telemetry", "switch", switch]:
            position = parse(SwitchMessage, payload)
            return SwitchPosition(switch, position.ts, position.closed if position.is_good else None)
        case ["telemetry", "topology"]:
            topology = parse(TopologyMessage, payload)
            topology.require_good()
            rows = [
                Row(row["id"], row.get("backup") or None, row["load_a"], row["fault_min_a"], row["fault_max_a"])
                for row in topology.relays
            ]
            return Topology(topology.ts, tuple(rows))
        case ["operator", "order"]:
            order = parse(OrderMessage, payload)
            return Order(
                order.id,
                order.ts,
                order.action,
                order.plan,
                order.by,
                retained,
                order.relay,
                tuple(order.close),
                tuple(order.open),
                order.for_s,
            )
    raise RejectedError("unknown_topic", "there is no such topic in the interface")


def read_event(subtopic: str, payload: bytes, retained: bool) -> Event:
    """As `parse_event`, but a position or a topology that cannot be read is an event too: it may have been true.

    An empty payload is not. That is how a retained message is cleared.
    """
    try:
        return parse_event(subtopic, payload, retained)
    except RejectedError as error:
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
                raise RejectedError("invalid_value", f"relay: {message.relay!r} is not the relay of this topic")
            return Command(relay, message.revision, message.expires, message.setting)
    raise RejectedError("unknown_topic", "there is no such topic in the interface")


def command_json(command: Command) -> dict[str, object]:
    relay, revision, expires, setting = command
    return {"relay": relay, "revision": revision, "expires": expires, **setting._asdict()}


def state_json(report: RelayReport) -> dict[str, object]:
    state = {"ts": report.ts, "revision": report.revision, **report.setting._asdict(), "picked_up": report.picked_up}
    return state | {"error": report.error} if report.error else state


def telemetry_json(event: LoadReading | SwitchPosition | Topology) -> tuple[str, dict[str, Any]]:
    """The topic under the area's prefix, and the payload."""
    if isinstance(event, LoadReading):
        return CHANNELS["load"].topic.format(relay=event.relay), {"ts": event.ts, "current_a": event.current_a}
    if isinstance(event, SwitchPosition):
        return CHANNELS["switch"].topic.format(switch=event.switch), {"ts": event.ts, "closed": event.closed}
    return CHANNELS["topology"].topic, {"ts": event.ts, "relays": [row._asdict() for row in event.rows]}
