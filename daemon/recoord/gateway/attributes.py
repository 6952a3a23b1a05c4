"""Finds which attributes of a relay hold each element's setting, and converts between their units and ours."""

from collections.abc import Mapping
from typing import Any, cast

from open61850.data import FloatData, IECData, IntData

from recoord.formats.configs.gateway import GatewayElement, GatewayRelay, GatewayStage
from recoord.gateway.model import AMPERES, NO_UNIT, Attribute, RelayModel
from recoord.gateway.vigilance import Vigilance
from recoord.protection.names import listed
from recoord.protection.settings import READBACK_TOLERANCE, ElementName, Setting, Stage, whole

PICKUP, DIAL, CURVE, DELAY = "StrVal.setMag.f", "TmMult.setMag.f", "TmACrv.setCharact", "OpDlTmms.setVal"
UNKNOWN = Setting(1.0, 0.0, "unknown")
"""Stands for values that cannot be read. No trip time follows from its curve, so the daemon holds the feeder."""


class RefusedError(Exception):
    """The command was not carried out, and the active group is as it was."""


def shown_under(model: RelayModel, attribute: Attribute) -> str | None:
    """Return the functional constraint under which a relay shows a setting, or None, as many relays show none.

    A setting that is the same in all groups is under SP.
    """
    return next((constraint for constraint in ("SG", "SP") if model.has(attribute, constraint)), None)


class _Element:
    """Knows where one element of a relay keeps its values, and in which units."""

    def __init__(self, name: ElementName, own: GatewayElement, relay: GatewayRelay, model: RelayModel) -> None:
        self.name, self._own, self._relay = name, own, relay
        device, paths = own.logical_device or relay.logical_device, [PICKUP, DIAL, CURVE]
        if isinstance(own, GatewayStage):
            has_delay = relay.groups is not None and shown_under(model, Attribute(device, own.logical_node, DELAY))
            paths = [PICKUP, DELAY] if own.timed or has_delay else [PICKUP]
        self.at = {path: Attribute(device, own.logical_node, path) for path in paths}
        self.start = Attribute(device, own.logical_node, "Str.general") if len(paths) > 1 else None
        """It is true while the element is timing. An instantaneous stage never is."""
        self.shown = dict.fromkeys(self.at.values(), "SG")
        """These are the settings that are read, each with its functional constraint."""
        if relay.groups is not None:
            model.require_node(device, own.logical_node)
            self.shown = {x: constraint for x in self.at.values() if (constraint := shown_under(model, x))}
        self.vigilance = Vigilance(model, device, own.logical_node)
        self._published = {path: model.published(attribute) for path, attribute in self.at.items()}
        self._amperes = own.primary_a_per_unit * self._published[PICKUP].factor

    def setting_of(self, values: Mapping[Attribute, Any], approved: Setting | Stage | None) -> Setting | Stage | None:
        """Return the element's setting, or None if it is off. What the relay does not show is taken from `approved`."""
        read = {path: values[attribute] for path, attribute in self.at.items() if attribute in self.shown}
        pickup_a = read[PICKUP] * self._amperes if PICKUP in read else approved and approved.pickup_a
        if pickup_a is None or self._is_off(pickup_a):
            return None
        if CURVE not in self.at:
            unseen_s = approved.delay_s if isinstance(approved, Stage) else 0.0
            return Stage(pickup_a, read[DELAY] / 1e3 if DELAY in read else unseen_s)
        _, tds, curve = approved if isinstance(approved, Setting) else UNKNOWN
        if CURVE in read:
            named = (name for name, number in self._relay.numbers.items() if number == read[CURVE])
            curve = next(named, f"number-{read[CURVE]}")
        return Setting(pickup_a, read[DIAL] / (self._relay.dial_scale(curve) or 1.0) if DIAL in read else tds, curve)

    def lapse(self, values: Mapping[Attribute, Any]) -> str | None:
        """Return why the element would not trip. A stage, or an element with an `off_a`, may be switched off."""
        may_be_off = isinstance(self._own, GatewayStage) or self._own.off_a is not None
        lapse = self.vigilance.lapse(values)
        return None if lapse is None or (may_be_off and lapse.is_switched_off) else lapse.why

    def require_units(self) -> None:
        unit, units = self._published[PICKUP].unit, self._own.units
        if unit not in (None, NO_UNIT if units == "per_unit" else AMPERES):
            theirs = {AMPERES: "amperes", NO_UNIT: "per unit"}.get(unit or 0, f"the SIUnit {unit}")
            raise RefusedError(f"{self.name}: the relay has its pickup in {theirs}, and the config's units are {units}")

    def dial_scale(self, curve: str) -> float:
        if (scale := self._relay.dial_scale(curve)) is None:
            raise RefusedError(f"vendors scale the dial of {curve} in their own ways; state it in dial_scales")
        return scale

    def values(self, wanted: Setting | Stage | None) -> dict[Attribute, IECData]:
        self.require_units()
        numbers = self._numbers(wanted)
        for path, number in numbers.items():
            low, high = self._published[path].limits or (number, number)
            if not low * (1 - READBACK_TOLERANCE) <= number <= high * (1 + READBACK_TOLERANCE):
                text = f"{path} = {number:g} is outside the relay's {low:g} to {high:g}"
                raise RefusedError(f"{self.name}: {text}{'; are its units right?' * (path == PICKUP)}")
        return {self.at[x]: FloatData(own) if x.endswith(".f") else IntData(round(own)) for x, own in numbers.items()}

    def _numbers(self, wanted: Setting | Stage | None) -> dict[str, float]:
        relay, off_a = self._relay, self._own.off_a
        if wanted is None:
            if off_a is None:
                raise RefusedError(f"{self.name} cannot be turned off without an off_a")
            return {PICKUP: off_a / self._amperes}
        if self._is_off(wanted.pickup_a):
            raise RefusedError(f"{self.name}: {wanted.pickup_a:g} A is not below off_a")
        numbers = {PICKUP: wanted.pickup_a / self._amperes}
        if isinstance(wanted, Stage):
            if wanted.delay_s and DELAY not in self.at:
                raise RefusedError(f"{self.name}: a delay of {wanted.delay_s:g} s needs a stage that is timed")
            return numbers | ({DELAY: 1e3 * wanted.delay_s} if DELAY in self.at else {})
        if wanted.curve not in relay.numbers or (relay.curves is not None and wanted.curve not in relay.curves):
            raise RefusedError(f"the relay cannot take the curve {wanted.curve}: see curves and curve_numbers")
        return numbers | {DIAL: self.dial_scale(wanted.curve) * wanted.tds, CURVE: relay.numbers[wanted.curve]}

    def _is_off(self, pickup_a: float) -> bool:
        return self._own.off_a is not None and pickup_a >= self._own.off_a * (1 - READBACK_TOLERANCE)


class Attributes:
    """Translates between a whole setting and the attributes of all the elements of one relay."""

    def __init__(self, config: GatewayRelay, model: RelayModel) -> None:
        self._elements = [_Element(name, own, config, model) for name, own in config.elements.items()]
        self.settings = [attribute for element in self._elements for attribute in element.shown]
        self.unseen = [x for element in self._elements for x in element.at.values() if x not in element.shown]
        self.starts = [element.start for element in self._elements if element.start is not None]
        self.watched = dict.fromkeys(self.starts, "ST")
        """These are all the attributes that a reading needs, each with its functional constraint."""
        for element in self._elements:
            self.watched |= element.shown | element.vigilance.watched

    def named(self, attribute: Attribute) -> str:
        """Return an attribute's name for a message, with its logical node if the relay has several elements."""
        return f"{attribute.node}.{attribute.path}" if len(self._elements) > 1 else attribute.path

    def values_for(self, setting: Setting, now: Mapping[Attribute, Any]) -> dict[Attribute, IECData]:
        """Return what would be written to a relay that reads as `now`. It takes its whole setting or none."""
        if setting.group is not None:
            raise RefusedError(f"the command is for group {setting.group}, and the gateway's config has no groups")
        given = _by_element(setting)
        if differing := sorted(given.keys() ^ {element.name for element in self._elements}):
            raise RefusedError(f"only one of the command and the gateway's config has {listed(differing)}")
        values: dict[Attribute, IECData] = {}
        for element in self._elements:
            if (lapse := element.vigilance.lapse(now)) is None:
                values |= element.values(given[element.name])
            elif given[element.name] is not None or not lapse.is_certain:
                raise RefusedError(f"{element.name}: {lapse.why}")
        return values

    def setting_of(self, values: Mapping[Attribute, Any], approved: Setting | None = None) -> Setting:
        """A further element that is switched off or blocked is off, whatever its values.

        What the relay does not show is taken to be as `approved`.
        """
        settings = {} if approved is None else _by_element(approved)
        for element in self._elements:
            lapse = element.vigilance.lapse(values)
            is_off = element.name != "phase" and lapse is not None and lapse.is_certain
            settings[element.name] = None if is_off else element.setting_of(values, settings.get(element.name))
        return whole(cast("Setting", settings.pop("phase")), settings).without_noise()

    def require_comparable(self, approved: Setting) -> None:
        """Equal numbers prove nothing if they are in other units, or on another scale."""
        for element in self._elements:
            if element.at[PICKUP] in element.shown:
                element.require_units()
            if isinstance(own := _by_element(approved)[element.name], Setting) and element.at[DIAL] in element.shown:
                element.dial_scale(own.curve)

    def why_not_protecting(self, values: Mapping[Attribute, Any]) -> str | None:
        return next(filter(None, (element.lapse(values) for element in self._elements)), None)


def _by_element(setting: Setting) -> dict[ElementName, Setting | Stage | None]:
    return {"phase": setting, **setting.further}
