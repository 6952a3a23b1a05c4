"""Gives the daemon a steady time, which a step of the wall clock does not move."""

import time
from collections.abc import Callable

from recoord.control.controller import Controller

_UNDISTURBED_S = 0.01


class Timekeeper:
    """Reads the steady time.

    Each `now` also tells the controller where the wall clock stands, and calls `stepped` if that has jumped.
    """

    def __init__(self, controller: Callable[[], Controller], stepped: Callable[[], None]) -> None:
        self._controller, self._stepped = controller, stepped
        self._origin = 0.0
        monotonic, wall = self.read()
        self._origin = wall - monotonic

    def now(self) -> float:
        now, wall = self.read()
        if self._controller().read_clock(now, wall):
            self._stepped()
        return now

    def read(self) -> tuple[float, float]:
        """Return the steady time and the wall clock's at one moment.

        They are read again if the process paused between the two readings, as that would pass for a step.
        """
        while True:
            before, wall, after = time.monotonic(), time.time(), time.monotonic()
            if after - before < _UNDISTURBED_S:
                return before + self._origin, wall
