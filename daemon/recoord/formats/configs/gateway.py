"""Reads the gateway's configuration. docs/gateway.md describes each key."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from recoord.control.policy import Section
from recoord.formats.configs.daemon import Http, ServiceConfig, read_config
from recoord.formats.errors import InputError
from recoord.formats.fields import CurveName, GroupNumber, PositiveAmperes, TopicName, known_curve
from recoord.formats.studies.devices import Groups
from recoord.protection.curves import FAMILIES, family_of
from recoord.protection.settings import ELEMENTS, ElementName, Setting

STANDARD_CURVES = {"ieee-ei": 1, "ieee-vi": 2, "ieee-mi": 4, "iec-si": 9, "iec-vi": 10, "iec-ei": 12, "iec-lti": 14}
"""These are the values of setCharact in IEC 61850-7-3. The IAC and U.S. curves have none."""

_Identifier = Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,64}$")]
_Units = Literal["primary", "secondary", "per_unit"]
_CurveOrFamily = Annotated[str, AfterValidator(lambda name: name if name in FAMILIES else known_curve(name))]


class GatewayElement(Section):
    """Says where a relay keeps one element, and in which units. What it does not state is as for its relay."""

    logical_node: _Identifier
    logical_device: _Identifier | None = None
    units: _Units | None = None
    ct_a: PositiveAmperes | None = None
    ct_secondary_a: PositiveAmperes | None = None
    off_a: PositiveAmperes | None = None
    """A pickup of this many primary amperes, or more, means that the element is off."""

    @property
    def primary_a_per_unit(self) -> float:
        if self.units == "primary":
            return 1.0
        return (self.ct_a or 1.0) / ((self.ct_secondary_a or 1.0) if self.units == "secondary" else 1.0)


class GatewayStage(GatewayElement):
    """Says where a relay keeps a high-set stage, and whether that stage has a delay."""

    timed: bool = False
    """This is true if the stage has a delay that can be set, in the attribute OpDlTmms."""


class GatewayRelay(Section):
    """An entry of `[[relays]]` says how the gateway reaches one relay, and how it may change its setting."""

    id: TopicName
    host: str = Field(min_length=1, max_length=253)
    port: int = Field(102, ge=1, le=65535)
    logical_device: _Identifier
    logical_node: _Identifier = "PTOC1"
    units: _Units = "primary"
    """The units have to be stated for a relay that is written to."""
    ct_a: PositiveAmperes | None = None
    ct_secondary_a: PositiveAmperes | None = None
    fallback_group: GroupNumber
    work_groups: list[GroupNumber] = Field(default_factory=list, max_length=255)
    groups: Groups | None = None
    """A relay with approved groups is never written to. The gateway only selects one of them."""
    curve_numbers: dict[CurveName, Annotated[int, Field(ge=0, le=127)]] = Field(default_factory=dict)
    curves: list[CurveName] | None = None
    dial_scales: dict[_CurveOrFamily, Annotated[float, Field(gt=0, le=1e3)]] = Field(default_factory=dict)
    earth: GatewayElement | None = None
    high_set: GatewayStage | None = None
    earth_high_set: GatewayStage | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, own in self.elements.items():
            place = "" if name == "phase" else f"{name}: "
            if own.units != "primary" and own.ct_a is None:
                raise ValueError(f"{place}{own.units} units need ct_a")
            if own.units == "secondary" and own.ct_secondary_a is None:
                raise ValueError(f"{place}secondary units need ct_secondary_a")
        nodes = {(own.logical_device or self.logical_device, own.logical_node) for own in self.elements.values()}
        if len(nodes) < len(self.elements):
            raise ValueError("two elements have the same logical_node")
        if self.earth_high_set and not self.earth:
            raise ValueError("earth_high_set goes with earth")
        if self.groups is None:
            self._require_what_writing_needs()
        else:
            self._require_what_selecting_needs()
        if len(set(self.curve_numbers.values())) < len(self.curve_numbers):
            raise ValueError("curve_numbers gives one number to two curves")
        if lacking := [curve for curve in self.curves or () if curve not in self.numbers]:
            raise ValueError(f"curve_numbers has no number for {', '.join(lacking)}")
        return self

    def _require_what_writing_needs(self) -> None:
        if self.fallback_group in self.work_groups:
            raise ValueError("work_groups must not hold the fallback_group, which is never written to")
        if len(set(self.work_groups)) < 2:
            raise ValueError(
                "work_groups needs two different groups: one is edited while the other is active. "
                "To select among approved groups instead, give groups"
            )
        if "units" not in self.model_fields_set:
            raise ValueError("units is missing")
        for name, own in self.elements.items():
            if isinstance(own, GatewayStage) and own.off_a is None:
                raise ValueError(f"{name}.off_a is missing")

    def _require_what_selecting_needs(self) -> None:
        if self.work_groups:
            raise ValueError("groups and work_groups exclude each other: a relay with groups is never written to")
        if self.fallback_group not in self.approved:
            raise ValueError(f"groups has no group {self.fallback_group}, which is the fallback_group")
        if self.approved[self.fallback_group].earth and self.earth is None:
            raise ValueError("the groups have earth, so the relay needs earth.logical_node, to see when that picks up")

    @property
    def approved(self) -> dict[int, Setting]:
        """Return the setting of each approved group by its number. Each has all of the relay's elements."""
        given = {name for group in self.groups or () for name in group.setting.further}
        elements = [name for name in ELEMENTS if name in given or name in self.elements]
        return {group.number: group.with_elements(elements) for group in self.groups or ()}

    @property
    def numbers(self) -> dict[str, int]:
        """Return the relay's number for each curve. Those in `curve_numbers` take the place of the standard's."""
        taken = self.curve_numbers.values()
        return {curve: number for curve, number in STANDARD_CURVES.items() if number not in taken} | self.curve_numbers

    def dial_scale(self, curve: str) -> float | None:
        """Return the relay's dial for a dial of 1 in recoord, or None if that is not known.

        Only the IEC curves have the same scale with every vendor.
        """
        family = family_of(curve)
        return self.dial_scales.get(curve) or self.dial_scales.get(family) or (1.0 if family == "iec" else None)

    @property
    def elements(self) -> dict[ElementName, GatewayElement]:
        """Return the relay's elements by name. Each takes the relay's units and CT where it states none."""
        shared = {"units": self.units, "ct_a": self.ct_a, "ct_secondary_a": self.ct_secondary_a}
        found: dict[ElementName, GatewayElement] = {
            "phase": GatewayElement.model_validate(shared | {"logical_node": self.logical_node})
        }
        for name in ELEMENTS[1:]:
            if (own := getattr(self, name)) is not None:
                found[name] = own.model_copy(update=shared | own.model_dump(exclude_none=True))
        return found


class GatewayHttp(Http):
    """The gateway's `[http]` table is like the daemon's, but has another port by default."""

    port: int = Field(9852, ge=0, le=65535)


class GatewayConfig(ServiceConfig):
    """The gateway's config lists its relays, and says how often they are read and how long they may take."""

    http: GatewayHttp = GatewayHttp()
    poll_s: float = Field(0.2, ge=0.01, le=5)
    timeout_s: float = Field(2.0, ge=0.05, le=60)
    settle_s: float = Field(10.0, ge=0, le=120)
    relays: list[GatewayRelay] = Field(min_length=1, max_length=1000)


def load_gateway_config(path: Path, *, needs_broker: bool = True) -> GatewayConfig:
    """Read the gateway's config, and raise `InputError` for its faults.

    Without `needs_broker` the broker's credentials are not tried. Only the service may be able to read them, and an
    emergency must not wait for that.
    """
    config = read_config(path, GatewayConfig)
    names = Counter(relay.id for relay in config.relays)
    devices = Counter(f"{relay.host}:{relay.port} {relay.logical_device}" for relay in config.relays)
    problems = [f"{path}: relays[{name}].id: appears more than once" for name, count in names.items() if count > 1]
    problems += [
        f"{path}: relays: {count} relays are on {device}, and would undo each other's setting groups"
        for device, count in devices.items()
        if count > 1
    ]
    if problems := problems + (config.mqtt.problems() if needs_broker else []):
        raise InputError(None, problems)
    return config
