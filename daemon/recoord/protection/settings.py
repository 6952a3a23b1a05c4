"""A relay's setting, and what a device can be set to.

A relay measures the phase currents, and perhaps their sum, the earth current. On each it has an inverse-time element,
and perhaps a high-set stage.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, TypeAlias, cast, get_args

import numpy as np

from recoord.protection.curves import FAMILIES
from recoord.protection.jit import Floats

READBACK_TOLERANCE = 1e-6
"""Relative. A value that went through a 32-bit float is well within it."""

ElementName: TypeAlias = Literal["phase", "earth", "high_set", "earth_high_set"]
ELEMENTS: tuple[ElementName, ...] = get_args(ElementName)
Measured: TypeAlias = Literal["phase", "earth"]
"""A current, by the name of its inverse-time element."""
STAGE_OF: dict[Measured, ElementName] = {"phase": "high_set", "earth": "earth_high_set"}


class Stage(NamedTuple):
    """A high-set stage: above its pickup in primary amperes, it trips after a definite time."""

    pickup_a: float
    delay_s: float = 0.0

    def __str__(self) -> str:
        return f"{self.pickup_a:g} A" + (f" after {self.delay_s:g} s" if self.delay_s else "")

    def without_noise(self) -> "Stage":
        return Stage(*map(_in_seven_digits, self))

    def matches(self, other: object) -> bool:
        return isinstance(other, Stage) and all(map(_close, self, other))


Further: TypeAlias = Mapping[ElementName, "Setting | Stage | None"]
_NONE: Further = MappingProxyType({})


class Setting(NamedTuple):
    """Pickup in primary amperes, time dial and curve name, of the phase element. It also carries any further ones."""

    pickup_a: float
    tds: float
    curve: str

    def __str__(self) -> str:
        others = (f"; {name} {'off' if own is None else own}" for name, own in self.further.items())
        group = "" if self.group is None else f" (group {self.group})"
        return f"{self.pickup_a:g} A, dial {self.tds:g}, {self.curve}{''.join(others)}{group}"

    @property
    def group(self) -> int | None:
        """The number of the approved group that holds these values, on a relay that has such groups."""
        return None

    def in_group(self, number: int | None) -> "Setting":
        return whole(self, self.further, number)

    @property
    def further(self) -> Further:
        """The relay's other elements. One that is off is None."""
        return _NONE

    @property
    def earth(self) -> "Setting | None":
        return None

    @property
    def high_set(self) -> Stage | None:
        return None

    @property
    def earth_high_set(self) -> Stage | None:
        return None

    def with_elements(self, **elements: "Setting | tuple[float, float] | None") -> "Setting":
        """With these further elements added or exchanged. A stage is (pickup_a, delay_s), and None is off."""
        if unknown := elements.keys() - ELEMENTS[1:]:
            raise TypeError(f"there is no further element {', '.join(sorted(unknown))}")
        given = {
            name: own and (Stage if name in STAGE_OF.values() else Setting)(*own) for name, own in elements.items()
        }
        return whole(self, {**self.further, **cast("Further", given)}, self.group)

    def part(self, measured: Measured) -> "Setting | None":
        """What acts on one current: its inverse-time element, with its stage as `high_set`. None if it is off."""
        inverse = self if measured == "phase" else self.earth
        if inverse is None or not isinstance(self, _Whole):
            return inverse
        further, stage = self.further, STAGE_OF[measured]
        return whole(inverse, {"high_set": further[stage]} if stage in further else {})

    def without_noise(self) -> "Setting":
        own = Setting(_in_seven_digits(self.pickup_a), _in_seven_digits(self.tds), self.curve)
        return whole(own, {name: other and other.without_noise() for name, other in self.further.items()}, self.group)

    def matches(self, other: object) -> bool:
        """Equal but for the rounding of a read-back."""
        if not isinstance(other, Setting) or self.further.keys() != other.further.keys() or self.group != other.group:
            return False
        others = ((own, other.further[name]) for name, own in self.further.items())
        same = self.curve == other.curve and _close(self.pickup_a, other.pickup_a) and _close(self.tds, other.tds)
        return same and all(theirs is None if own is None else own.matches(theirs) for own, theirs in others)


class _Whole(Setting):
    """A setting with further elements or a group. It is still a tuple of three, and equal only where all of it is."""

    _further: dict[ElementName, "Setting | Stage | None"]
    _group: int | None = None

    @property
    def group(self) -> int | None:
        return self._group

    @property
    def further(self) -> Further:
        return self._further

    @property
    def earth(self) -> Setting | None:
        return cast("Setting | None", self._further.get("earth"))

    @property
    def high_set(self) -> Stage | None:
        return cast("Stage | None", self._further.get("high_set"))

    @property
    def earth_high_set(self) -> Stage | None:
        return cast("Stage | None", self._further.get("earth_high_set"))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Whole):
            return False
        return tuple.__eq__(self, other) and self._further == other._further and self._group == other._group

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((*self, *self._further.values()))

    def __repr__(self) -> str:
        others = ", ".join(f"{name}={own!r}" for name, own in self._further.items())
        text = f"{Setting(*self)!r}.with_elements({others})" if others else repr(Setting(*self))
        return text if self._group is None else f"{text}.in_group({self._group})"

    def _replace(self, **changes: Any) -> Setting:  # type: ignore[override]
        return whole(Setting(*self)._replace(**changes), self._further, self._group)


def whole(phase: Setting, further: Further, group: int | None = None) -> Setting:
    """The phase element of a setting, with exactly these further ones, and in this group or in none."""
    if not further and group is None:
        return Setting(*phase) if isinstance(phase, _Whole) else phase
    setting = _Whole(*phase)
    setting._group = group
    setting._further = {name: further[name] for name in ELEMENTS if name in further}
    return setting


def from_parts(parts: Mapping[Measured, Setting | None], elements: tuple[ElementName, ...]) -> Setting:
    """The opposite of `Setting.part`, for a relay with these elements."""
    values: dict[ElementName, Setting | Stage | None] = {}
    for measured, part in parts.items():
        values[measured], values[STAGE_OF[measured]] = part and Setting(*part), part and part.high_set
    return whole(cast("Setting", values["phase"]), {name: values.get(name) for name in elements[1:]})


def _in_seven_digits(value: float) -> float:
    """As many as a 32-bit float holds."""
    return float(f"{value:.7g}")


def _close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=READBACK_TOLERANCE)


class Grid(NamedTuple):
    """The values from `min` to `max` in steps of `step`; a step of 0 is continuous."""

    min: float
    max: float
    step: float

    def __str__(self) -> str:
        return f"{self.min:g} to {self.max:g}" + (f" in steps of {self.step:g}" if self.step else "")

    def __contains__(self, value: object) -> bool:
        if not isinstance(value, (float, int)):
            return False
        (low, high, step), slack = self, READBACK_TOLERANCE * abs(value)
        return low - slack <= value <= high + slack and (not step or abs(math.remainder(value - low, step)) <= slack)


class StageRange(NamedTuple):
    """The pickups of a high-set stage in multiples of the CT's rating, and the delay that it is given."""

    pickup_ct: Grid
    delay_s: float = 0.0


@dataclass(frozen=True)
class Capability:
    """The settings that a relay accepts, and how it departs from the bare curve."""

    dials: tuple[tuple[str, Grid], ...] = tuple((curve, Grid(0.05, 1.5, 0.01)) for curve in FAMILIES["iec"])
    """Each curve on offer, with its dial."""
    pickup_ct: Grid = Grid(0.5, 2.0, 0.05)  # noqa: RUF009
    min_trip_s: float = 0.03
    max_multiple: float = 20.0
    max_current_ct: float = math.inf
    """The measured current levels out at this multiple of the CT rating."""
    start_multiple: float = 1.0
    """The relay does not start at or below this multiple of pickup."""
    high_set: StageRange | None = None
    groups: tuple[Setting, ...] = ()
    """If there are any, the relay takes one of these and no other setting. Each has its number.

    On the phase side they are whole settings. On the earth side they are the earth parts of the same groups.
    """

    @cached_property
    def group_parts(self) -> tuple[Setting, ...]:
        """What each group does on the current that this side measures."""
        return tuple(cast("Setting", group.part("phase")) for group in self.groups)

    @cached_property
    def dial_of(self) -> dict[str, Grid]:
        return dict(self.dials)


@dataclass(frozen=True)
class Fuse:
    """Points of (amperes, seconds). A fuse is a backup by its melting curve and a primary by its clearing curve."""

    melt: tuple[tuple[float, float], ...]
    clear: tuple[tuple[float, float], ...]
    recloser: bool = False
    """It is a recloser's curve, which is flat past its last point."""

    @cached_property
    def melt_points(self) -> Floats:
        if self.recloser:
            return np.array(self.melt, dtype=np.float64)
        # Past its last point a real fuse goes on getting faster, at constant I²t. A flat end would flatter a backup.
        current_a, time_s = self.melt[-1]
        return np.array([*self.melt, (current_a * 1e4, time_s * 1e-8)], dtype=np.float64)

    @cached_property
    def clear_points(self) -> Floats:
        return np.array(self.clear, dtype=np.float64)
