"""Defines the keys of a study that describe a relay, a fuse or a recloser."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from recoord.control.policy import Section
from recoord.control.stored_settings import setting_from_json
from recoord.formats.curve_names import curves_of
from recoord.formats.fields import CurveName, Delay, Dial, GroupNumber, Name, PositiveAmperes
from recoord.protection.settings import ElementName, Grid, Setting, whole

MAX_GROUPS = 32


class GridTable(Section):
    """Gives the values that can be set: from `min` to `max` in steps of `step`, or any between them if that is 0."""

    min: float = Field(ge=1e-4, le=1e5)
    max: float = Field(ge=1e-4, le=1e5)
    step: float = Field(ge=0, le=1e5)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max < self.min:
            raise ValueError(f"max {self.max:g} is below min {self.min:g}")
        if 0 < self.step < 1e-9:
            raise ValueError("step is below 1e-9; use 0 for a continuous range")
        return self

    @property
    def grid(self) -> Grid:
        return Grid(self.min, self.max, self.step)


def _expand(names: list[str]) -> list[str]:
    return list(dict.fromkeys(curve for name in names for curve in curves_of(name)))


def _dial_form(value: object) -> str:
    by_family = isinstance(value, dict) and bool(value) and all(isinstance(inner, dict) for inner in value.values())
    return "<families>" if by_family else "<one>"


def _falling(points: list[list[float]]) -> list[list[float]]:
    if any(len(point) != 2 or min(point) <= 0 for point in points):
        raise ValueError("each point should be [amperes, seconds], both above 0")
    for (low_a, slow_s), (high_a, fast_s) in pairwise(points):
        if high_a <= low_a or fast_s > slow_s:
            raise ValueError(f"current should rise and time fall from point to point, but not so at {high_a:g} A")
    return points


_Dials = Annotated[
    Annotated[GridTable, Tag("<one>")]
    | Annotated[dict[Literal["iec", "ieee", "iac", "us"], GridTable], Tag("<families>")],
    Discriminator(_dial_form),
]
_Points = Annotated[list[list[float]], Field(min_length=2, max_length=200), AfterValidator(_falling)]


def _whole(elements: list[ElementName]) -> list[ElementName]:
    if "phase" not in elements:
        raise ValueError('should include "phase"')
    if "earth_high_set" in elements and "earth" not in elements:
        raise ValueError('"earth_high_set" goes with "earth"')
    return elements


class InverseRange(Section):
    """Says which curves, time dials and pickups an inverse-time element offers. Pickups are multiples of `ct_a`."""

    curves: Annotated[list[str], Field(min_length=1, max_length=64), AfterValidator(_expand)] | None = None
    tds: _Dials | None = None
    pickup_ct: GridTable | None = None


class StageTable(Section):
    """Says which pickups a high-set stage offers, as multiples of `ct_a`, and which delay it has."""

    pickup_ct: GridTable | None = None
    delay_s: Delay | None = None


class InverseSetting(Section):
    """Holds the setting of an inverse-time element: its pickup in primary amperes, its time dial and its curve."""

    pickup_a: PositiveAmperes
    tds: Dial
    curve: CurveName


def _not_zero_for_off(value: object) -> object:
    if value == 0 and not isinstance(value, bool):
        raise ValueError("should be greater than 0, not 0; leave it empty for off, or in TOML or JSON omit the stage")
    return value


class StageSetting(Section):
    """Holds the setting of a high-set stage: its pickup in primary amperes, and its delay."""

    pickup_a: Annotated[PositiveAmperes, BeforeValidator(_not_zero_for_off)]
    delay_s: Delay = 0.0


class SettingTable(InverseSetting):
    """Holds a relay's whole setting: that of its phase element, and those of any further elements."""

    earth: InverseSetting | None = None
    high_set: StageSetting | None = None
    earth_high_set: StageSetting | None = None

    @property
    def setting(self) -> Setting:
        return setting_from_json(self.model_dump(include=self.model_fields_set))


class GroupTable(SettingTable):
    """Holds an approved setting, and the number of the relay's setting group that has it."""

    number: GroupNumber

    @model_validator(mode="after")
    def _stages_above_pickups(self) -> Self:
        if self.earth_high_set and not self.earth:
            raise ValueError("earth_high_set goes with earth")
        stages = {"high_set": (self.high_set, self), "earth_high_set": (self.earth_high_set, self.earth)}
        for name, (stage, inverse) in stages.items():
            if stage and inverse and stage.pickup_a <= inverse.pickup_a:
                text = f"{stage.pickup_a:g} A is not above the {inverse.pickup_a:g} A of its inverse-time element"
                raise ValueError(f"{name}.pickup_a: {text}; both are primary amperes")
        return self

    def with_elements(self, elements: Sequence[ElementName]) -> Setting:
        """Return the group's setting for a relay with these elements. A stage that it has no values for is off."""
        given = self.setting
        return whole(given, {name: given.further.get(name) for name in elements if name != "phase"}, self.number)


def _of_one_relay(groups: list[GroupTable]) -> list[GroupTable]:
    numbers = [group.number for group in groups]
    if repeated := [number for number in numbers if numbers.count(number) > 1]:
        raise ValueError(f"the number {repeated[0]} appears more than once")
    if (lacking := [group.number for group in groups if group.earth is None]) and len(lacking) < len(groups):
        raise ValueError(f"group {lacking[0]} has no earth, and another has; a group holds all of a relay's elements")
    return sorted(groups, key=lambda group: group.number)


Groups = Annotated[list[GroupTable], Field(max_length=MAX_GROUPS), AfterValidator(_of_one_relay)]


class Profile(InverseRange):
    """Describes a model of relay: which elements it has, what they can be set to, and how fast they can trip."""

    elements: Annotated[list[ElementName], Field(max_length=8), AfterValidator(_whole)] | None = None
    earth: InverseRange | None = None
    high_set: StageTable | None = None
    earth_high_set: StageTable | None = None
    groups: Groups | None = None
    min_trip_s: float | None = Field(None, ge=0, le=100)
    max_multiple: float | None = Field(None, gt=1, allow_inf_nan=True)
    max_current_ct: float | None = Field(None, gt=1, allow_inf_nan=True)
    start_multiple: float | None = Field(None, ge=1, le=2)


class RelayDefaults(Profile):
    """Holds the keys that a relay can state for itself, or take from `[relay_defaults]`."""

    model: Name | None = None
    relay_type: Name | None = None
    ct_secondary_a: Literal[1, 2, 5] | None = None


class FuseTable(Section):
    """Gives a fuse's melting and clearing curves, as points of [amperes, seconds]."""

    melt: _Points
    clear: _Points | None = None


class RecloserTable(Section):
    """Gives a recloser's slow curves for phase and earth faults, as points of [amperes, seconds]."""

    phase: _Points
    earth: _Points | None = None


class DeviceTable(RelayDefaults):
    """Holds the keys that describe one relay, fuse or recloser in a study of either kind."""

    id: Name
    ct_a: PositiveAmperes | None = None
    fixed: SettingTable | None = None
    fuse: FuseTable | None = None
    recloser: RecloserTable | None = None
    cti_s: float | None = Field(None, ge=0, le=100)
    rating_a: PositiveAmperes | None = None
    i2t_a2s: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.fixed is not None and self.fuse is not None:
            raise ValueError("fixed and fuse exclude each other")
        if self.recloser is not None and (self.fixed or self.fuse):
            raise ValueError("recloser excludes fixed and fuse")
        if self.groups and (self.fixed or self.fuse or self.recloser):
            raise ValueError("groups excludes fixed, fuse and recloser")
        if self.fixed is not None and self.fixed.earth_high_set and not self.fixed.earth:
            raise ValueError("fixed.earth_high_set goes with fixed.earth")
        if self.ct_a is None and self.fuse is None and self.recloser is None:
            raise ValueError("ct_a is missing")
        return self
