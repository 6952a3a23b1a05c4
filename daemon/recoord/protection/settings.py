"""Describes a relay's setting, and what a device can be set to.

A relay measures the phase currents, and perhaps their sum, the earth current. On each it has an inverse-time element,
and perhaps a high-set stage.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, TypeAlias, cast, get_args

import numpy as np

from recoord.protection.curves import FAMILIES
from recoord.protection.jit import Floats

READBACK_TOLERANCE = 1e-6
"""Two values count as the same within this share. One that went through a 32-bit float is well within it."""

ElementName: TypeAlias = Literal["phase", "earth", "high_set", "earth_high_set"]
ELEMENTS: tuple[ElementName, ...] = get_args(ElementName)
Measured: TypeAlias = Literal["phase", "earth"]
"""Names a current that a relay measures. Its inverse-time element has the same name."""
STAGE_OF: dict[Measured, ElementName] = {"phase": "high_set", "earth": "earth_high_set"}


class Stage(NamedTuple):
    """A high-set stage trips after a definite time on any current above its pickup, which is in primary amperes."""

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
    """A setting is the pickup in primary amperes, the time dial and the curve's name of a relay's phase element.

    It also carries the settings of any further elements, and the number of its approved group.
    """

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
        """Return the same values as those of this group, or of no group."""
        return whole(self, self.further, number)

    @property
    def further(self) -> Further:
        """The relay's other elements. One that is off is None."""
        return _NONE

    @property
    def earth(self) -> "Setting | None":
        return cast("Setting | None", self.further.get("earth"))

    @property
    def high_set(self) -> Stage | None:
        return cast("Stage | None", self.further.get("high_set"))

    @property
    def earth_high_set(self) -> Stage | None:
        return cast("Stage | None", self.further.get("earth_high_set"))

    def with_elements(self, **elements: "Setting | tuple[float, float] | None") -> "Setting":
        """Return the setting with these further elements added or exchanged.

        A stage is given as (pickup_a, delay_s), and an element that is off as None.
        """
        if unknown := elements.keys() - ELEMENTS[1:]:
            raise TypeError(f"there is no further element {', '.join(sorted(unknown))}")
        given = {
            name: own and (Stage if name in STAGE_OF.values() else Setting)(*own) for name, own in elements.items()
        }
        return whole(self, {**self.further, **cast("Further", given)}, self.group)

    def part(self, measured: Measured) -> "Setting | None":
        """Return the inverse-time element on one current, with its stage as `high_set`, or None if it is off."""
        inverse = self if measured == "phase" else self.earth
        if inverse is None or not isinstance(self, _Whole):
            return inverse
        further, stage = self.further, STAGE_OF[measured]
        return whole(inverse, {"high_set": further[stage]} if stage in further else {})

    def without_noise(self) -> "Setting":
        """Return the setting without the stray digits that a 32-bit float adds to its values."""
        own = Setting(_in_seven_digits(self.pickup_a), _in_seven_digits(self.tds), self.curve)
        return whole(own, {name: other and other.without_noise() for name, other in self.further.items()}, self.group)

    def matches(self, other: object) -> bool:
        """Whether the two are equal, but for the rounding of values that were read back from a relay."""
        if not isinstance(other, Setting) or self.further.keys() != other.further.keys() or self.group != other.group:
            return False
        others = ((own, other.further[name]) for name, own in self.further.items())
        same = self.curve == other.curve and _close(self.pickup_a, other.pickup_a) and _close(self.tds, other.tds)
        return same and all(theirs is None if own is None else own.matches(theirs) for own, theirs in others)


class _Whole(Setting):
    """This is a setting with further elements or a group.

    It still unpacks as a tuple of three, but it equals another setting only if all the rest is equal too.
    """

    _further: dict[ElementName, "Setting | Stage | None"]
    _group: int | None = None

    @property
    def group(self) -> int | None:
        return self._group

    @property
    def further(self) -> Further:
        return self._further

    def __eq__(self, other: object) -> bool:
        same_rest = isinstance(other, _Whole) and self._further == other._further and self._group == other._group
        return same_rest and tuple.__eq__(self, other)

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
    """Return the phase element of a setting with exactly these further elements, and in this group or in none."""
    if not further and group is None:
        return Setting(*phase) if isinstance(phase, _Whole) else phase
    setting = _Whole(*phase)
    setting._group = group
    setting._further = {name: further[name] for name in ELEMENTS if name in further}
    return setting


def are_phase_only(settings: Iterable[Setting | None]) -> bool:
    """Whether none of these settings has a further element or a group."""
    return _Whole not in map(type, settings)


def from_parts(parts: Mapping[Measured, Setting | None], elements: tuple[ElementName, ...]) -> Setting:
    """Join the settings for each current into one for a relay with these elements. This undoes `Setting.part`."""
    values: dict[ElementName, Setting | Stage | None] = {}
    for measured, part in parts.items():
        values[measured], values[STAGE_OF[measured]] = part and Setting(*part), part and part.high_set
    return whole(cast("Setting", values["phase"]), {name: values.get(name) for name in elements[1:]})


def _in_seven_digits(value: float) -> float:
    """Round a value to as many digits as a 32-bit float has."""
    return float(f"{value:.7g}")


def _close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=READBACK_TOLERANCE)


class Grid(NamedTuple):
    """A grid has the values from `min` to `max` in steps of `step`. With a step of 0 it has every value between."""

    min: float
    max: float
    step: float

    def __str__(self) -> str:
        return f"{self.min:g} to {self.max:g}" + (f" in steps of {self.step:g}" if self.step else "")

    def times(self, factor: float) -> "Grid":
        """Return the grid in another unit, such as amperes for a grid in multiples of the CT's rating."""
        return Grid(self.min * factor, self.max * factor, self.step * factor)

    def __contains__(self, value: object) -> bool:
        if not isinstance(value, (float, int)):
            return False
        (low, high, step), slack = self, READBACK_TOLERANCE * abs(value)
        return low - slack <= value <= high + slack and (not step or abs(math.remainder(value - low, step)) <= slack)


class StageRange(NamedTuple):
    """Gives the pickups that a high-set stage offers, in multiples of the CT's rating, and the delay that it gets."""

    pickup_ct: Grid
    delay_s: float = 0.0


@dataclass(frozen=True)
class Capability:
    """Describes the settings that one element accepts, and how its trip times depart from the bare curve."""

    dials: tuple[tuple[str, Grid], ...] = tuple((curve, Grid(0.05, 1.5, 0.01)) for curve in FAMILIES["iec"])
    """Each curve that is on offer, with the range of its dial."""
    pickup_ct: Grid = Grid(0.5, 2.0, 0.05)  # noqa: RUF009
    """The pickups that are on offer, in multiples of the CT's rating."""
    min_trip_s: float = 0.03
    max_multiple: float = 20.0
    """The curve is flat from this multiple of pickup."""
    max_current_ct: float = math.inf
    """The measured current levels out at this multiple of the CT rating."""
    start_multiple: float = 1.0
    """The relay does not start at or below this multiple of pickup."""
    high_set: StageRange | None = None
    groups: tuple[Setting, ...] = ()
    """If there are any, the relay takes one of these and no other setting. Each has its number.

    For the phase element they are whole settings. For the earth element they are the earth parts of the same groups.
    """

    @cached_property
    def group_parts(self) -> tuple[Setting, ...]:
        """What each group gives this element and its stage, without the group's other elements or its number."""
        return tuple(cast("Setting", group.part("phase")) for group in self.groups)

    @cached_property
    def dial_of(self) -> dict[str, Grid]:
        return dict(self.dials)


@dataclass(frozen=True)
class Fuse:
    """Gives the curves of a fuse or a recloser as points of (amperes, seconds).

    As a backup a fuse is judged by its melting curve, and as a primary by its clearing curve.
    """

    melt: tuple[tuple[float, float], ...]
    clear: tuple[tuple[float, float], ...]
    recloser: bool = False
    """Whether this is a recloser's curve, which is flat past its last point."""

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
