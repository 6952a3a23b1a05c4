"""Which attributes of a relay hold each element's setting, and in what units."""

from collections.abc import Mapping
from typing import Any, cast

from open61850.data import FloatData, IECData, IntData

from recoord.field.gateway.model import AMPERES, NO_UNIT, Attribute, RelayModel
from recoord.field.gateway.vigilance import Vigilance
from recoord.formats.configs.gateway import GatewayElement, GatewayRelay, GatewayStage
from recoord.protection.names import listed
from recoord.protection.settings import READBACK_TOLERANCE, Element, Setting, Stage, whole

PICKUP, DIAL, CURVE, DELAY = "StrVal.setMag.f", "TmMult.setMag.f", "TmACrv.setCharact", "OpDlTmms.setVal"


class RefusedError(Exception):
    """The command was not carried out, and the active group is as it was."""


class _Element:
    def __init__(self, name: Element, own: GatewayElement, relay: GatewayRelay, model: RelayModel) -> None:
        self.name, self._own, self._relay = name, own, relay
        device, paths = own.logical_device or relay.logical_device, [PICKUP, DIAL, CURVE]
        if isinstance(own, GatewayStage):
            paths = [PICKUP, DELAY] if own.timed else [PICKUP]
        self.at = {path: Attribute(device, own.logical_node, path) for path in paths}
        self.start = Attribute(device, own.logical_node, "Str.general") if len(paths) > 1 else None
        """It is true while the element is timing. An instantaneous stage never is."""
        self.vigilance = Vigilance(model, device, own.logical_node)
        self._published = {path: model.published(attribute) for path, attribute in self.at.items()}
        self._amperes = own.primary_a_per_unit * self._published[PICKUP].factor

    def held(self, values: Mapping[Attribute, Any]) -> Setting | Stage | None:
        read = {path: values[attribute] for path, attribute in self.at.items()}
        if self._is_off(pickup_a := read[PICKUP] * self._amperes):
            return None
        if CURVE not in read:
            return Stage(pickup_a, read.get(DELAY, 0) / 1e3)
        curve = next((x for x, number in self._relay.numbers.items() if number == read[CURVE]), f"number-{read[CURVE]}")
        return Setting(pickup_a, read[DIAL] / (self._relay.dial_scale(curve) or 1.0), curve)

    def values(self, wanted: Setting | Stage | None) -> dict[Attribute, IECData]:
        unit, units = self._published[PICKUP].unit, self._own.units
        if unit not in (None, NO_UNIT if units == "per_unit" else AMPERES):
            theirs = {AMPERES: "amperes", NO_UNIT: "per unit"}.get(unit or 0, f"the SIUnit {unit}")
            raise RefusedError(f"{self.name}: the relay has its pickup in {theirs}, and the config's units are {units}")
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
        if (scale := relay.dial_scale(wanted.curve)) is None:
            raise RefusedError(f"vendors scale the dial of {wanted.curve} in their own ways; state it in dial_scales")
        return numbers | {DIAL: scale * wanted.tds, CURVE: relay.numbers[wanted.curve]}

    def _is_off(self, pickup_a: float) -> bool:
        return self._own.off_a is not None and pickup_a >= self._own.off_a * (1 - READBACK_TOLERANCE)


class Attributes:
    def __init__(self, config: GatewayRelay, model: RelayModel) -> None:
        self._elements = [_Element(name, own, config, model) for name, own in config.elements.items()]
        self.settings = [attribute for element in self._elements for attribute in element.at.values()]
        self.starts = [element.start for element in self._elements if element.start is not None]
        self.watched = dict.fromkeys(self.settings, "SG") | dict.fromkeys(self.starts, "ST")
        """All that a reading needs, each with its functional constraint."""
        for element in self._elements:
            self.watched |= element.vigilance.watched

    def named(self, attribute: Attribute) -> str:
        """With its logical node, where there are several."""
        return f"{attribute.node}.{attribute.path}" if len(self._elements) > 1 else attribute.path

    def values_for(self, setting: Setting, now: Mapping[Attribute, Any]) -> dict[Attribute, IECData]:
        """What would be written to a relay that reads as `now`. It takes its whole setting or none."""
        given: dict[Element, Setting | Stage | None] = {"phase": setting, **setting.further}
        if differing := sorted(given.keys() ^ {element.name for element in self._elements}):
            raise RefusedError(f"only one of the command and the gateway's config has {listed(differing)}")
        values: dict[Attribute, IECData] = {}
        for element in self._elements:
            if (lapse := element.vigilance.lapse(now)) is None:
                values |= element.values(given[element.name])
            elif given[element.name] is not None or not lapse.is_certain:
                raise RefusedError(f"{element.name}: {lapse.why}")
        return values

    def setting_of(self, values: Mapping[Attribute, Any]) -> Setting:
        """A further element that is switched off or blocked is off, whatever its values."""
        phase, *others = self._elements
        lapses = ((x, x.vigilance.lapse(values)) for x in others)
        further = {x.name: None if lapse and lapse.is_certain else x.held(values) for x, lapse in lapses}
        return whole(cast("Setting", phase.held(values)), further).without_noise()

    def why_not_protecting(self, values: Mapping[Attribute, Any]) -> str | None:
        """For the lapses that `setting_of` cannot show."""
        lapses = ((x.name, x.vigilance.lapse(values)) for x in self._elements)
        return next((x.why for name, x in lapses if x and (name == "phase" or not x.is_certain)), None)
