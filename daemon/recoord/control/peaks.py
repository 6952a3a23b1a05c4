"""The highest load measured in a sliding window: it rises at once and falls slowly."""

import math
from collections import deque

_SLOTS = 96


class Peak:
    """Keeps only the readings that can still become the peak, and at most one for each 96th of the window."""

    __slots__ = ("_readings", "_window_s", "last_a", "last_ts")

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._readings: deque[tuple[float, float]] = deque()
        self.last_ts = -math.inf
        self.last_a: float | None = None

    @property
    def readings(self) -> list[tuple[float, float]]:
        return list(self._readings)

    def add(self, ts: float, current_a: float) -> bool:
        """`ts` is not before that of the last reading. Returns whether the peak rose."""
        readings, slot_s = self._readings, self._window_s / _SLOTS
        self.last_ts, self.last_a = ts, current_a
        rose = not readings or current_a > readings[0][1]
        while readings and readings[-1][1] <= current_a:
            readings.pop()
        if readings and readings[-1][0] // slot_s == ts // slot_s:
            readings[-1] = (ts, readings[-1][1])  # The higher reading stays a little longer, which is the safe side.
        else:
            readings.append((ts, current_a))
        return rose

    def highest_a(self, now: float) -> float:
        readings = self._readings
        while readings and readings[0][0] < now - self._window_s:
            readings.popleft()
        return readings[0][1] if readings else 0.0

    def highest_before_a(self, ts: float) -> float:
        """A position can come later than the readings that follow from it. This leaves those out."""
        highest_a = self.highest_a(ts)
        return highest_a if self._readings and self._readings[0][0] < ts else 0.0

    def forget_from(self, current_a: float) -> None:
        """Drop the readings at or above a current."""
        while self._readings and self._readings[0][1] >= current_a:
            self._readings.popleft()

    def restart(self, ts: float) -> None:
        """Drop what was measured before `ts`, and refuse it if it arrives late."""
        while self._readings and self._readings[0][0] < ts:
            self._readings.popleft()
        self.last_ts = max(self.last_ts, ts)
