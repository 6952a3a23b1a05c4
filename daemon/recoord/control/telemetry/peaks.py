"""The highest load that a relay has measured in a sliding window.

It rises at once, and falls only as readings expire.
"""

import math
from collections import deque
from typing import NamedTuple

_SLOTS = 96


class _Reading(NamedTuple):
    """A reading that is the peak, or may become it when higher ones expire."""

    ts: float
    current_a: float
    counts_as: float
    """The time from which it expires. That is the time of the last lower reading that it stands in for."""


class Peak:
    """One relay's peak.

    It keeps only the readings that can still become the peak, and at most one for each 96th of the window.
    """

    __slots__ = ("_readings", "_window_s", "last_a", "last_ts", "version")

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._readings: deque[_Reading] = deque()
        self.last_ts = -math.inf
        self.last_a: float | None = None
        self.version = 0
        """A counter that grows whenever readings are added or dropped, other than by their age."""

    @property
    def readings(self) -> list[tuple[float, float]]:
        return [(reading.counts_as, reading.current_a) for reading in self._readings]

    def add(self, ts: float, current_a: float) -> bool:
        """Add a reading, which must not be older than the last one. Return whether the peak rose."""
        readings, slot_s = self._readings, self._window_s / _SLOTS
        self.last_ts, self.last_a = ts, current_a
        self.version += 1
        rose = not readings or current_a > readings[0].current_a
        while readings and readings[-1].current_a <= current_a:
            readings.pop()
        if readings and (last := readings[-1]).counts_as // slot_s == ts // slot_s:
            readings[-1] = _Reading(last.ts, last.current_a, ts)  # It stays a little longer, which is the safe side.
        else:
            readings.append(_Reading(ts, current_a, ts))
        return rose

    def highest_a(self, now: float) -> float:
        readings = self._readings
        while readings and readings[0].counts_as < now - self._window_s:
            readings.popleft()
        return readings[0].current_a if readings else 0.0

    def highest_before_a(self, ts: float) -> float:
        """Return the peak if it was measured before `ts`, and otherwise 0. A position can arrive later than the
        readings that follow from it, and those do not belong to the old conditions.
        """
        highest_a = self.highest_a(ts)
        return highest_a if self._readings and self._readings[0].ts < ts else 0.0

    def forget_from(self, current_a: float) -> None:
        """Drop the readings at or above a current."""
        self.version += 1
        while self._readings and self._readings[0].current_a >= current_a:
            self._readings.popleft()

    def restart(self, ts: float) -> None:
        """Drop what was measured before `ts`, and refuse it if it arrives late."""
        self.version += 1
        stood_in = False
        while self._readings and self._readings[0].ts < ts:
            stood_in = self._readings.popleft().counts_as >= ts
        if stood_in and not self._readings and self.last_a is not None:
            self.add(self.last_ts, self.last_a)
        self.last_ts = max(self.last_ts, ts)
