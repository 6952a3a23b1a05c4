"""The two clocks that the controller works with.

`now`, and every time that the controller keeps, is steady: it began as the wall clock, and never steps. Messages are
stamped by wall clocks, which may step. The difference between the two is taken off each stamp as it comes in, and added
to each as it goes out. So a correction of all the clocks changes no order of events and no timeout.
"""

import math

from recoord.control.events import BadMessageError

_LEAST_STEP_S = 0.25
_CATCHING_UP_S = 300.0
"""For this long after a step, other clocks may still be where this one was."""
_YEAR_S = 366 * 86_400


class Clock:
    """Converts between the steady clock and the wall clock, and notices when the wall clock steps."""

    def __init__(self, tolerance_s: float, offset_s: float = 0.0) -> None:
        self._tolerance_s = tolerance_s
        self.offset_s = self._earlier_offset_s = offset_s
        """The wall clock's time minus the steady clock's."""
        self._stepped_at = -math.inf

    def read(self, now: float, wall: float) -> float:
        """Take a reading of both clocks. Return by how much the wall clock has stepped, which is usually 0."""
        if abs(step_s := wall - now - self.offset_s) < _LEAST_STEP_S:
            return 0.0
        self._earlier_offset_s, self.offset_s, self._stepped_at = self.offset_s, wall - now, now
        return step_s

    def wall(self, at: float) -> float:
        return at + self.offset_s

    def steady(self, ts: float, now: float) -> float:
        """Return the steady time of a stamp.

        Soon after a step, the sender's clock may or may not have stepped too, so the reading that is nearer to now is
        taken.
        """
        at = ts - self.offset_s
        if now < self._stepped_at + _CATCHING_UP_S and abs(ts - self._earlier_offset_s - now) <= self._tolerance_s:
            return min(at, ts - self._earlier_offset_s, key=lambda either: abs(either - now))
        return at

    def not_in_future(self, ts: float, now: float) -> float:
        """Return the steady time of a stamp, or raise `BadMessageError` if it lies too far in the future."""
        if (at := self.steady(ts, now)) <= now + self._tolerance_s:
            return at
        units = (("milliseconds", 1e3), ("microseconds", 1e6), ("nanoseconds", 1e9))
        if unit := next((name for name, per_s in units if abs(ts / per_s - now) < _YEAR_S), None):
            raise BadMessageError("future", f"ts: {ts:.0f} looks like {unit}; it should be in seconds")
        raise BadMessageError("future", f"ts: {at - now:.1f} s ahead of this machine's clock")
