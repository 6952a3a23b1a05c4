"""Defines every MQTT topic and message. docs/mqtt.md explains them, and docs/schemas/ is generated from this file."""

from datetime import datetime
from typing import Annotated, Literal, NamedTuple, NotRequired

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, GetPydanticSchema, JsonValue, WithJsonSchema
from pydantic_core import core_schema
from typing_extensions import TypedDict

from recoord.control.events import BadMessageError, OrderAction
from recoord.control.stored_settings import setting_from_json
from recoord.formats.errors import shown
from recoord.formats.fields import MAX_RELAYS, Amperes, Delay, Dial, GroupNumber, PositiveAmperes
from recoord.protection.harm import Harm
from recoord.protection.settings import ELEMENTS, Setting

MAX_PREPARED_SWITCHES = 100
MAX_PREPARED_S = 30 * 86_400


def from_rfc_3339(text: str) -> float:
    moment = datetime.fromisoformat(text.upper())
    if moment.tzinfo is None:
        raise ValueError("no time zone")
    return moment.timestamp()


_TIMESTAMP = core_schema.union_schema(
    [
        core_schema.float_schema(strict=True, allow_inf_nan=False, ge=0),
        core_schema.no_info_after_validator_function(from_rfc_3339, core_schema.str_schema(max_length=64)),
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
    """Serves as the base of every message and of its parts. Types are strict, and unknown keys are passed over."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, extra="ignore", defer_build=True)


class Telemetry(Message):
    """Has what every telemetry message has: its quality and its time."""

    quality: JsonValue = Field("good", description='Anything but "good" marks a value that is not to be used.')
    ts: Timestamp

    @property
    def is_good(self) -> bool:
        return isinstance(self.quality, str) and self.quality.lower() == "good"

    def require_good(self) -> None:
        if not self.is_good:
            raise BadMessageError("bad_quality", f"quality: is {shown(self.quality)}, and not 'good'")


class LoadMessage(Telemetry):
    """Reports the current through one relay, in primary amperes."""

    current_a: Amperes


class TopologyRow(TypedDict):
    """Gives one energised relay's backup and its currents, in primary amperes."""

    id: _Short
    backup: NotRequired[_Short | None]
    load_a: Amperes
    fault_min_a: PositiveAmperes
    fault_max_a: PositiveAmperes
    earth_min_a: NotRequired[PositiveAmperes | None]
    earth_max_a: NotRequired[PositiveAmperes | None]
    unbalance_a: NotRequired[Amperes | None]


def _ordered(rows: list[TopologyRow]) -> list[TopologyRow]:
    for row in rows:
        if row["fault_min_a"] > row["fault_max_a"]:
            raise ValueError(f"{row['id']}: fault_min_a is above fault_max_a")
        low_a, high_a = row.get("earth_min_a"), row.get("earth_max_a")
        if (low_a is None) != (high_a is None) or (low_a or 0.0) > (high_a or 0.0):
            raise ValueError(f"{row['id']}: earth_min_a and earth_max_a go together, and in that order")
    return rows


class TopologyMessage(Telemetry):
    """Describes the whole area, for a table study. A relay left out is de-energised, and is not touched."""

    relays: Annotated[list[TopologyRow], Field(max_length=MAX_RELAYS, fail_fast=True), AfterValidator(_ordered)]


class SwitchMessage(Telemetry):
    """Reports one switch's position, for a network study. Null means that it is not known."""

    closed: bool | None


class InverseFields(Message):
    """Gives the setting of an inverse-time element: its pickup, its time dial and its curve."""

    pickup_a: PositiveAmperes
    tds: Dial
    curve: Annotated[_Short, AfterValidator(str.lower)]


class StageFields(Message):
    """Gives the setting of a high-set stage: its pickup and its delay."""

    pickup_a: PositiveAmperes
    delay_s: Delay


class SettingFields(InverseFields):
    """Gives a relay's setting. A further element has its key only if the relay has it. Null means that it is off."""

    earth: InverseFields | None = None
    high_set: StageFields | None = None
    earth_high_set: StageFields | None = None
    group: GroupNumber | None = Field(None, description="Of a relay with approved groups, the one with these values.")

    @property
    def setting(self) -> Setting:
        if self.model_fields_set.isdisjoint(ELEMENTS) and self.group is None:
            return Setting(self.pickup_a, self.tds, self.curve)
        return setting_from_json(self.model_dump(exclude_unset=True))


class SetMessage(SettingFields):
    """Commands a relay to take a setting.

    The relay ignores it once it has expired, or if its revision is not above the relay's own.
    """

    relay: _Short
    revision: Revision
    expires: Timestamp


class StateMessage(SettingFields):
    """Reports the setting in force in a relay.

    It is sent on connecting, on a change and at least every 10 s. `error` follows a refusal.
    """

    ts: Timestamp
    revision: Revision
    picked_up: bool
    error: str | None = None
    not_protecting: str | None = Field(None, description="Why it may not trip: it is off, blocked or in doubt.")


class OrderMessage(Message):
    """Carries an operator's order. It is refused if it is retained or more than 30 s old."""

    id: _Short
    ts: Timestamp
    action: OrderAction
    plan: _Short | None = None
    relay: _Short | None = None
    by: _Short = ""
    close: list[_Short] = Field(default_factory=list, max_length=MAX_PREPARED_SWITCHES)
    open: list[_Short] = Field(default_factory=list, max_length=MAX_PREPARED_SWITCHES)
    for_s: float | None = Field(None, gt=0, le=MAX_PREPARED_S)


class ViolationFields(Message):
    """Describes one broken rule: which relays break it, at which current, and by how much."""

    element: str = "phase"
    rule: str
    relays: list[str]
    message: str
    current_a: float | None
    shortfall: float | None
    unit: str | None


class CautionFields(Message):
    """Describes something that an engineer should know about the settings, although it breaks no rule."""

    kind: str
    relays: list[str]
    message: str


class FeederFields(Message):
    """Says how the solve of one feeder ended, and explains why if it found no settings."""

    id: str
    status: Literal["optimal", "feasible", "infeasible", "unknown"]
    engine: str | None
    objective_s: float | None
    gap: float | None
    worst_margin_s: float | None
    explanation: dict[str, object] | None


class PlanMessage(Message):
    """Says which settings should be in force.

    `violations` are the rules that were broken by the settings in force when the plan was made.
    """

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


class HarmFields(ViolationFields):
    """Describes one broken rule, together with the kind of harm that it can do."""

    harm: Harm


class ChangeFields(Message):
    """Gives one relay's load, its present setting and the proposed one. `before` is null if it is not known."""

    relay: str
    load_a: float
    before: SettingFields | None
    after: SettingFields


_Margin = float | Literal["backup_only", "primary_only"] | None


class MarginFields(Message):
    """Gives the lowest margin between a relay and its backup, before and after the change.

    A word says that just one of the two trips there, and null that a setting is unknown.
    """

    primary: str
    backup: str
    element: str
    cti_s: float
    before_s: _Margin
    after_s: _Margin


class WaitingFields(Message):
    """Describes one feeder's proposal. `violations` are those of the settings in force, with the worst first."""

    id: str
    reason: str
    needs_approval: bool = Field(description="If not, only a pause keeps it back.")
    held: str | None = Field(description="What would hold it back even if it were approved.")
    violations: list[HarmFields]
    changes: list[ChangeFields]
    margins: list[MarginFields]


class ReviewFields(Message):
    """Lists what waits for approval.

    The id in `plan` approves exactly the proposals in `feeders`. It is null if there are none, or for a moment while
    the plan is made anew.
    """

    plan: str | None
    feeders: list[WaitingFields]
    cautions: list[CautionFields]
    rejected: dict[str, str] = Field(description="By feeder, the rejection that stands.")


class ReplyMessage(Message):
    """Carries the daemon's answer to the order with this id."""

    id: str
    ts: Timestamp
    accepted: bool
    reason: str
    review: ReviewFields | None = None


class HoldFields(Message):
    """Says why no commands are sent to one feeder, or to the whole area if `feeder` is null."""

    cause: str
    reason: str
    alarm: bool
    feeder: str | None = None


class UnreadyFields(Message):
    """Names a next state that the relays are not ready for, and says why."""

    state: str
    trips: list[str]
    """These relays would carry more than their pickup."""
    message: str


class ReadinessFields(Message):
    """Says how many next states the relays are ready for, judged by every setting that may be in force."""

    states: int
    ready: int
    not_ready: list[UnreadyFields]
    unknown: str | None
    """This says why there may be further states, of which nothing can be said."""


class PreparationFields(Message):
    """Describes a switching that an operator has announced, and says whether the relays are ready for it."""

    id: str
    """This is the id of the order that announced the switching."""
    close: list[str]
    open: list[str]
    expires: Timestamp
    state: Literal["waiting", "ready", "impossible", "seen", "expired", "cancelled"]
    reason: str


class StatusMessage(Message):
    """Reports the state of the daemon in charge, at least every 2 s.

    Its will has only `online`, `instance` and `journal`.
    """

    online: bool
    instance: str = ""
    journal: str = ""
    ts: Timestamp | None = None
    since: float | None = None
    """This is when this instance took charge."""
    settled: bool = False
    """This is true if the daemon stopped with no command unconfirmed."""
    version: str | None = None
    mode: str | None = None
    paused: bool | None = None
    plan: str | None = None
    shedding: bool | None = None
    feeders: dict[str, int] | None = None
    relays: dict[str, int] | None = None
    holds: list[HoldFields] | None = None
    alarms: list[str] | None = Field(None, description="The most dangerous first.")
    advice: list[str] | None = Field(None, description="What to do about each alarm, in the same order.")
    topology_ts: float | None = None
    deenergised: list[str] | None = None
    assumed_switches: int | None = None
    """This counts the switches that have never been reported, and are taken to stand as in the study."""
    readiness: ReadinessFields | None = None
    prepared: list[PreparationFields] | None = None


class Channel(NamedTuple):
    """Describes one kind of topic: its message, whether the daemon sends it, and whether it is retained."""

    topic: str
    """This is the part of the topic that follows `recoord/<area>/`."""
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
    """Spells out the topics of one area."""

    def __init__(self, area: str) -> None:
        self.prefix = f"recoord/{area}/"
        self.quiet = f"{self.prefix}telemetry/none"
        """Nothing is sent on this topic. A subscription to it is answered once the earlier ones have been served."""

    def of(self, channel: str, name: str = "+") -> str:
        """Return a channel's topic for one relay or switch. Without a name, return the filter that matches them all."""
        return self.prefix + CHANNELS[channel].topic.format(relay=name, switch=name)
