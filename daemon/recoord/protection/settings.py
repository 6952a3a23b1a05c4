"""A relay's setting, and what a device can be set to."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recoord.protection.curves import FAMILIES
from recoord.protection.jit import Floats

READBACK_TOLERANCE = 1e-6
"""Relative. A value that went through a 32-bit float is well within it."""


class Setting(NamedTuple):
    """Pickup in primary amperes, time dial and curve name."""

    pickup_a: float
    tds: float
    curve: str

    def __str__(self) -> str:
        return f"{self.pickup_a:g} A, dial {self.tds:g}, {self.curve}"

    def without_noise(self) -> "Setting":
        """A 32-bit float holds seven digits."""
        return Setting(float(f"{self.pickup_a:.7g}"), float(f"{self.tds:.7g}"), self.curve)

    def matches(self, other: "Setting") -> bool:
        """Equal but for the rounding of a read-back."""
        return (
            self.curve == other.curve
            and math.isclose(self.pickup_a, other.pickup_a, rel_tol=READBACK_TOLERANCE)
            and math.isclose(self.tds, other.tds, rel_tol=READBACK_TOLERANCE)
        )


class Grid(NamedTuple):
    """The values from `min` to `max` in steps of `step`; a step of 0 is continuous."""

    min: float
    max: float
    step: float

    def __str__(self) -> str:
        return f"{self.min:g} to {self.max:g}" + (f" in steps of {self.step:g}" if self.step else "")

    def __contains__(self, value: object) -> bool:
        if not isinstance(value, int | float):
            return False
        slack = READBACK_TOLERANCE * abs(value)
        if not self.min - slack <= value <= self.max + slack:
            return False
        return not self.step or abs(math.remainder(value - self.min, self.step)) <= slack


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

    @cached_property
    def dial_of(self) -> dict[str, Grid]:
        return dict(self.dials)


@dataclass(frozen=True)
class Fuse:
    """Points of (amperes, seconds). A fuse is a backup by its melting curve and a primary by its clearing curve."""

    melt: tuple[tuple[float, float], ...]
    clear: tuple[tuple[float, float], ...]

    @cached_property
    def melt_points(self) -> Floats:
        # Past its last point a real fuse goes on getting faster, at constant I²t. A flat end would flatter a backup.
        current_a, time_s = self.melt[-1]
        return np.array([*self.melt, (current_a * 1e4, time_s * 1e-8)], dtype=np.float64)

    @cached_property
    def clear_points(self) -> Floats:
        return np.array(self.clear, dtype=np.float64)
