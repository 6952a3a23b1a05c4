"""A band is the range that a relay's pickups are kept within, so that it is ready for a state that may come next."""

import math
from typing import NamedTuple

from recoord.protection.settings import Measured, Setting


class Band(NamedTuple):
    """A band admits the pickups that lie strictly between two currents. The earth element has a band of its own."""

    above_a: float = 0.0
    below_a: float = math.inf
    stage_above_a: float = 0.0
    """A high-set stage must be above this current, or off. If this is infinite, only a stage that is off will do."""
    earth: "Band | None" = None

    def within(self, other: "Band") -> "Band":
        """Return the band of the pickups that lie in both."""
        earth = self.earth.within(other.earth) if self.earth and other.earth else self.earth or other.earth
        above_a, stage_a = max(self.above_a, other.above_a), max(self.stage_above_a, other.stage_above_a)
        return Band(above_a, min(self.below_a, other.below_a), stage_a, earth)

    def of(self, element: Measured) -> "Band":
        """Return the band of one element alone."""
        if element == "earth":
            return self.earth or ANY_PICKUP
        return self if self.earth is None else self._replace(earth=None)

    def admits(self, setting: Setting | None) -> bool:
        """Whether every pickup of a setting lies in its band. A setting that is missing does not."""
        if setting is None or not self.above_a < setting.pickup_a < self.below_a:
            return False
        stage_fits = setting.high_set is None or setting.high_set.pickup_a > self.stage_above_a
        return stage_fits and (self.earth is None or self.earth.admits(setting.part("earth")))


ANY_PICKUP = Band()
