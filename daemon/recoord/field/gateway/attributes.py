"""Which attributes of a relay hold each element's setting, and in what units."""

from collections.abc import Mapping
from typing import NamedTuple, cast

from open61850.data import FloatData, IECData, IntData

from recoord.formats.configs.gateway import GatewayElement, GatewayRelay, GatewayStage
from recoord.protection.names import listed
from recoord.protection.settings import READBACK_TOLERANCE, Element, Setting, Stage, whole

_PICKUP, _DIAL, _CURVE, _DELAY = "StrVal.setMag.f", "TmMult.setMag.f", "TmACrv.setCharact", "OpDlTmms.setVal"


class RefusedError(Exception):
    """The command was not carried out, and the active group is as it was."""


class Attribute(NamedTuple):
    node: str
    path: str

    def __str__(self) -> str:
        return f"{self.node}.{self.path}"


class Attributes:
    def __init__(self, config: GatewayRelay) -> None:
        self._config, self._elements = config, config.elements
        self._curve_of = {number: curve for curve, number in config.numbers.items()}
        self.every = [Attribute(own.logical_node, path) for own in self._elements.values() for path in _paths(own)]
        timing = (own for own in self._elements.values() if len(_paths(own)) > 1)
        self.starts = [Attribute(own.logical_node, "Str.general") for own in timing]
        """Each is true while its element is timing. An instantaneous stage never is."""

    def values_for(self, setting: Setting) -> dict[Attribute, IECData]:
        """What would be written. A relay takes its whole setting or none."""
        given: dict[Element, Setting | Stage | None] = {"phase": setting, **setting.further}
        if differing := sorted(given.keys() ^ self._elements.keys()):
            raise RefusedError(f"only one of the command and the gateway's config has {listed(differing)}")
        return {
            Attribute(own.logical_node, path): value
            for name, own in self._elements.items()
            for path, value in self._values(name, own, given[name]).items()
        }

    def named(self, attribute: Attribute) -> str:
        """With its logical node, where there are several."""
        return str(attribute) if len(self._elements) > 1 else attribute.path

    def setting_of(self, values: Mapping[Attribute, float]) -> Setting:
        held = {name: self._held(own, values) for name, own in self._elements.items()}
        return whole(cast("Setting", held.pop("phase")), held).without_noise()

    def _values(self, name: Element, own: GatewayElement, wanted: Setting | Stage | None) -> dict[str, IECData]:
        config = self._config
        if wanted is None:
            if own.off_a is None:
                raise RefusedError(f"{name} cannot be turned off without an off_a")
            return {_PICKUP: FloatData(own.off_a / own.primary_a_per_unit)}
        if _is_off(own, wanted.pickup_a):
            raise RefusedError(f"{name}: {wanted.pickup_a:g} A is not below off_a")
        values: dict[str, IECData] = {_PICKUP: FloatData(wanted.pickup_a / own.primary_a_per_unit)}
        if isinstance(wanted, Stage):
            if wanted.delay_s and _DELAY not in _paths(own):
                raise RefusedError(f"{name}: a delay of {wanted.delay_s:g} s needs a stage that is timed")
            return values | ({_DELAY: IntData(round(1e3 * wanted.delay_s))} if _DELAY in _paths(own) else {})
        if wanted.curve not in config.numbers or (config.curves is not None and wanted.curve not in config.curves):
            raise RefusedError(f"the relay cannot take the curve {wanted.curve}: see curves and curve_numbers")
        return values | {_DIAL: FloatData(float(wanted.tds)), _CURVE: IntData(config.numbers[wanted.curve])}

    def _held(self, own: GatewayElement, values: Mapping[Attribute, float]) -> Setting | Stage | None:
        read = {path: values[Attribute(own.logical_node, path)] for path in _paths(own)}
        if _is_off(own, pickup_a := read[_PICKUP] * own.primary_a_per_unit):
            return None
        if isinstance(own, GatewayStage):
            return Stage(pickup_a, read.get(_DELAY, 0) / 1e3)
        number = int(read[_CURVE])
        return Setting(pickup_a, float(read[_DIAL]), self._curve_of.get(number, f"number-{number}"))


def _paths(own: GatewayElement) -> tuple[str, ...]:
    if isinstance(own, GatewayStage):
        return (_PICKUP, _DELAY) if own.timed else (_PICKUP,)
    return _PICKUP, _DIAL, _CURVE


def _is_off(own: GatewayElement, pickup_a: float) -> bool:
    return own.off_a is not None and pickup_a >= own.off_a * (1 - READBACK_TOLERANCE)
