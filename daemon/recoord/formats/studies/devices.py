"""The keys of a study that describe a relay or a fuse, and how defaults, profiles and a relay's own keys combine."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from recoord.control.policy import Section
from recoord.formats.errors import shown, suggestion
from recoord.formats.fields import CurveName, Dial, Name, PositiveAmperes
from recoord.protection.curves import CURVES, FAMILIES, family_of
from recoord.protection.problem import Relay
from recoord.protection.settings import Capability, Fuse, Grid, Setting


class GridTable(Section):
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
    curves: list[str] = []
    for name in names:
        key = name.strip().lower()
        if key not in FAMILIES and key not in CURVES:
            raise ValueError(f"there is no curve or family {shown(name)}{suggestion(key, [*FAMILIES, *CURVES])}")
        curves += FAMILIES.get(key, [key])
    return list(dict.fromkeys(curves))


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


class Profile(Section):
    curves: Annotated[list[str], Field(min_length=1, max_length=64), AfterValidator(_expand)] | None = None
    tds: _Dials | None = None
    pickup_ct: GridTable | None = None
    min_trip_s: float | None = Field(None, ge=0, le=100)
    max_multiple: float | None = Field(None, gt=1, allow_inf_nan=True)
    max_current_ct: float | None = Field(None, gt=1, allow_inf_nan=True)
    start_multiple: float | None = Field(None, ge=1, le=2)


class RelayDefaults(Profile):
    model: Name | None = None


class SettingTable(Section):
    pickup_a: PositiveAmperes
    tds: Dial
    curve: CurveName

    @property
    def setting(self) -> Setting:
        return Setting(self.pickup_a, self.tds, self.curve)


class FuseTable(Section):
    melt: _Points
    clear: _Points | None = None


class Device(RelayDefaults):
    id: Name
    ct_a: PositiveAmperes | None = None
    fixed: SettingTable | None = None
    fuse: FuseTable | None = None
    cti_s: float | None = Field(None, ge=0, le=100)
    rating_a: PositiveAmperes | None = None
    i2t_a2s: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.fixed is not None and self.fuse is not None:
            raise ValueError("fixed and fuse exclude each other")
        if self.ct_a is None and self.fuse is None:
            raise ValueError("ct_a is missing")
        return self


@cache
def shipped_profiles() -> dict[str, Profile]:
    tables = tomllib.loads(files("recoord.formats.studies").joinpath("profiles.toml").read_text("utf-8"))
    return {name: Profile.model_validate(table) for name, table in tables.items()}


class DeviceBuilder:
    """A profile overrides the keys of the tables before it, and the keys beside `model` override the profile."""

    def __init__(self, defaults: RelayDefaults, own_profiles: Mapping[str, Profile]) -> None:
        self._defaults, self._own = defaults, own_profiles
        self._known = {_folded(name): name for name in shipped_profiles()}
        self._known |= {_folded(name.partition("-")[2]): name for name in shipped_profiles()}
        self._known |= {_folded(name): name for name in own_profiles}
        self._capabilities: dict[str, Capability] = {}
        self.shipped_in_use: set[str] = set()

    def build(self, device: Device) -> Relay:
        """The device, without its backup and its currents. Raises ValueError."""
        own = {key: getattr(device, key) for key in RelayDefaults.model_fields if key in device.model_fields_set}
        if (key := repr(own)) not in self._capabilities:
            self._capabilities[key] = self._capability(device)
        fuse = None
        if device.fuse is not None:
            melt, clear = (
                tuple((a, s) for a, s in points) for points in (device.fuse.melt, device.fuse.clear or device.fuse.melt)
            )
            fuse = Fuse(melt, clear)
        return Relay(
            device.id, None, device.ct_a or 1.0, 0.0, 0.0, 0.0, self._capabilities[key],
            device.fixed.setting if device.fixed else None, fuse, device.cti_s, device.rating_a, device.i2t_a2s,
        )  # fmt: skip

    def _capability(self, device: Device) -> Capability:
        model = device.model or self._defaults.model
        profile = Profile() if model is None else self._profile(model)
        layers = (self._defaults, profile, device) if device.model else (profile, self._defaults, device)
        keys: dict[str, Any] = {}
        for layer in layers:
            keys |= {key: value for key in Profile.model_fields if (value := getattr(layer, key)) is not None}
        base = Capability()
        curves, dials = keys.pop("curves", list(base.dial_of)), keys.pop("tds", None)
        if profile.curves is not None:
            offered = [curve for curve in curves if curve in profile.curves]
            if lacking := {family_of(curve) for curve in curves} - {family_of(curve) for curve in offered}:
                raise ValueError(f"curves: the model {model} has none of those named from {', '.join(sorted(lacking))}")
            curves = offered
        if isinstance(dials, dict) and (lacking := {family_of(curve) for curve in curves} - dials.keys()):
            raise ValueError(f"tds: there is no dial for the family {', '.join(sorted(lacking))}")
        tables = [dials[family_of(curve)] if isinstance(dials, dict) else dials for curve in curves]
        grids = [base.dials[0][1] if table is None else table.grid for table in tables]
        pickup_ct = keys.pop("pickup_ct").grid if "pickup_ct" in keys else base.pickup_ct
        return Capability(tuple(zip(curves, grids, strict=True)), pickup_ct, **keys)

    def _profile(self, model: str) -> Profile:
        name = self._known.get(_folded(model))
        if name is None:
            names = [*shipped_profiles(), *self._own]
            raise ValueError(f"model: {model!r} is not among {', '.join(names)}{suggestion(model, names)}")
        if name in self._own:
            return self._own[name]
        self.shipped_in_use.add(name)
        return shipped_profiles()[name]


def _folded(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
