"""Combines the defaults, the profiles and a relay's own keys into a device."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from pydantic import BaseModel

from recoord.formats.errors import suggestion
from recoord.formats.studies.devices import DeviceTable, GroupTable, InverseRange, Profile, RelayDefaults, StageTable
from recoord.protection.curves import family_of
from recoord.protection.devices import Device, Element
from recoord.protection.settings import (
    ELEMENTS,
    STAGE_OF,
    Capability,
    ElementName,
    Fuse,
    Grid,
    Measured,
    Setting,
    StageRange,
    whole,
)

_LIMITS = ("min_trip_s", "max_multiple", "max_current_ct", "start_multiple")
_EARTH_PICKUPS_CT = Grid(0.05, 2.0, 0.025)
_STAGE_PICKUPS_CT = {"phase": Grid(1.0, 40.0, 0.05), "earth": Grid(0.25, 40.0, 0.05)}


class _Offer(NamedTuple):
    """Says what a relay can be set to on each current. It includes a stage, whether or not the relay has one."""

    elements: tuple[ElementName, ...] | None
    capabilities: dict[Measured, Capability]
    groups: Sequence[GroupTable]


@cache
def shipped_profiles() -> dict[str, Profile]:
    tables = tomllib.loads(files("recoord.formats.studies").joinpath("profiles.toml").read_text("utf-8"))
    return {name: Profile.model_validate(table) for name, table in tables.items()}


class DeviceBuilder:
    """Builds the devices of one study.

    A profile overrides the keys of the tables before it, and the keys beside `model` override the profile.
    """

    def __init__(self, defaults: RelayDefaults, own_profiles: Mapping[str, Profile]) -> None:
        self._defaults, self._own = defaults, own_profiles
        self._known = {_folded(name): name for name in shipped_profiles()}
        self._known |= {_folded(name.partition("-")[2]): name for name in shipped_profiles()}
        self._known |= {_folded(name): name for name in own_profiles}
        self._offers: dict[str, _Offer] = {}
        self._without_stage = cache(lambda can: replace(can, high_set=None))
        self.shipped_in_use: set[str] = set()

    def build(self, device: DeviceTable) -> Device:
        """Return the hardware that a relay's table describes, or raise `ValueError`."""
        own = {key: getattr(device, key) for key in RelayDefaults.model_fields if key in device.model_fields_set}
        if (key := repr(own)) not in self._offers:
            self._offers[key] = self._offer(device)
        groups = () if device.fixed or device.fuse or device.recloser else self._offers[key].groups
        elements = _elements(device, self._offers[key].elements, groups)
        can = {
            measured: can if STAGE_OF[measured] in elements else self._without_stage(can)
            for measured, can in self._offers[key].capabilities.items()
            if measured in elements
        }
        if groups:
            can = _with_groups(can, [group.with_elements(elements) for group in groups])
        ct_a, fuse, earth_fuse = device.ct_a or 1.0, None, None
        if device.fuse is not None:
            fuse = Fuse(_points(device.fuse.melt), _points(device.fuse.clear or device.fuse.melt))
        if device.recloser is not None:
            curves = (device.recloser.phase, device.recloser.earth)
            fuse, earth_fuse = (None if x is None else Fuse(_points(x), _points(x), recloser=True) for x in curves)
        fixed = None
        if device.fixed is not None:
            fixed = whole(given := device.fixed.setting, {name: given.further.get(name) for name in elements[1:]})
        phase = Element("phase", ct_a, can["phase"], fuse, device.rating_a, device.i2t_a2s)
        earth = [Element("earth", ct_a, can["earth"], earth_fuse)] if "earth" in can else []
        return Device(device.id, (phase, *earth), fixed, device.cti_s)

    def layers(self, device: DeviceTable) -> dict[str, Profile]:
        """Return the tables that describe a device, by their place in the study. Each overrides those before it."""
        defaults: dict[str, Profile] = {"relay_defaults": self._defaults}
        own = {f"relays[{device.id}]": device}
        if (model := device.model or self._defaults.model) is None:
            return {**defaults, **own}
        profile = self._profile(model)
        shared = {f"models.{self._known[_folded(model)]}": profile}
        return {**defaults, **shared, **own} if device.model else {**shared, **defaults, **own}

    def _offer(self, device: DeviceTable) -> _Offer:
        model = device.model or self._defaults.model
        profile = Profile() if model is None else self._profile(model)
        layers = list(self.layers(device).values())
        keys = _merged(layers, Profile)
        limits = {key: keys[key] for key in _LIMITS if key in keys}
        # An earth element has the phase element's curves and dials unless it is given its own.
        on_earth = keys | {"pickup_ct": None} | _merged([layer.earth for layer in layers], InverseRange)
        earth_offers = profile.earth.curves if profile.earth and profile.earth.curves else profile.curves
        inverse = {"phase": _inverse(keys, model, profile.curves, "")}
        inverse["earth"] = _inverse(on_earth, model, earth_offers, "earth.", _EARTH_PICKUPS_CT)
        capabilities: dict[Measured, Capability] = {}
        for measured, name in STAGE_OF.items():
            own = _merged([getattr(layer, name) for layer in layers], StageTable)
            grid = own["pickup_ct"].grid if "pickup_ct" in own else _STAGE_PICKUPS_CT[measured]
            stage = StageRange(grid, own.get("delay_s", 0.0))
            capabilities[measured] = replace(inverse[measured], high_set=stage, **limits)
        return _Offer(keys.get("elements"), capabilities, keys.get("groups", ()))

    def _profile(self, model: str) -> Profile:
        name = self._known.get(_folded(model))
        if name is None:
            names = [*shipped_profiles(), *self._own]
            raise ValueError(f"model: {model!r} is not among {', '.join(names)}{suggestion(model, names)}")
        if name in self._own:
            return self._own[name]
        self.shipped_in_use.add(name)
        return shipped_profiles()[name]


def _with_groups(sides: Mapping[Measured, Capability], groups: Sequence[Setting]) -> dict[Measured, Capability]:
    on_earth = [part.in_group(group.group) for group in groups if (part := group.part("earth")) is not None]
    return {side: replace(can, groups=tuple(groups if side == "phase" else on_earth)) for side, can in sides.items()}


def _elements(
    device: DeviceTable, named: Sequence[ElementName] | None, groups: Sequence[GroupTable]
) -> tuple[ElementName, ...]:
    """Return the names of a device's elements.

    One that is fixed or has groups has the elements that it is given values for. A further stage that it names is off.
    """
    if device.fuse is not None or device.recloser is not None:
        if device.elements is not None and set(device.elements) != {"phase"}:
            raise ValueError("elements: a fuse or a recloser has only its curves")
        return ("phase", "earth") if device.recloser and device.recloser.earth else ("phase",)
    elements = set(named or ["phase"])
    if device.fixed is not None:
        elements = {"phase", *device.fixed.setting.further, *(device.elements or ())}
        if "earth" in elements and device.fixed.earth is None:
            raise ValueError("fixed.earth: is missing, and the relay has that element")
    if groups:
        elements = {"phase", *(name for group in groups for name in group.setting.further), *(device.elements or ())}
        if "earth" in elements and groups[0].earth is None:
            raise ValueError("groups: they have no earth, and the relay has that element")
    for name in ELEMENTS[1:]:
        if getattr(device, name) is not None and name not in elements:
            raise ValueError(f'{name}: has no effect unless elements includes "{name}"')
    return tuple(name for name in ELEMENTS if name in elements)


def _merged(layers: Sequence[BaseModel | None], table: type[BaseModel]) -> dict[str, Any]:
    given = ((key, getattr(layer, key)) for layer in layers if layer is not None for key in table.model_fields)
    return {key: value for key, value in given if value is not None}


def _inverse(
    keys: Mapping[str, Any], model: str | None, offered: list[str] | None, place: str, pickups_ct: Grid | None = None
) -> Capability:
    base = Capability()
    curves, dials = keys.get("curves", list(base.dial_of)), keys.get("tds")
    if offered is not None:
        kept = [curve for curve in curves if curve in offered]
        if lacking := {family_of(curve) for curve in curves} - {family_of(curve) for curve in kept}:
            raise ValueError(
                f"{place}curves: the model {model} has none of those named from {', '.join(sorted(lacking))}"
            )
        curves = kept
    if isinstance(dials, dict) and (lacking := {family_of(curve) for curve in curves} - dials.keys()):
        raise ValueError(f"{place}tds: there is no dial for the family {', '.join(sorted(lacking))}")
    tables = [dials[family_of(curve)] if isinstance(dials, dict) else dials for curve in curves]
    grids = [base.dials[0][1] if table is None else table.grid for table in tables]
    pickup_ct = keys["pickup_ct"].grid if keys.get("pickup_ct") else pickups_ct or base.pickup_ct
    return Capability(tuple(zip(curves, grids, strict=True)), pickup_ct)


def _points(points: list[list[float]]) -> tuple[tuple[float, float], ...]:
    return tuple((current_a, time_s) for current_a, time_s in points)


def _folded(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
