"""Which of several daemons for one area may command, decided from the `status` topic alone.

The one in charge publishes a status every second. It may command only while its own status keeps coming back,
and another takes over only after it has said goodbye or been silent for longer than that. The broker puts all
claims in one order, and the first wins. Should two ever both be in charge, the one that took it later yields.
"""

import math
from typing import NamedTuple

LEASE_S = 8.0
_COMMAND_FOR_S = 6.0
_CLOCK_SKEW_S = 5.0


class Status(NamedTuple):
    """What a daemon says of itself on the `status` topic, as far as leadership depends on it."""

    online: bool
    instance: str
    journal: str
    ts: float
    since: float | None
    """When the daemon took charge. It is None while the daemon only claims to."""
    settled: bool


class Leadership:
    """One daemon's view of who is in charge. The service keeps it, and holds all commands unless it leads."""

    def __init__(self, instance: str) -> None:
        self.instance = instance
        self._since = 0.0
        self.rival: str | None = None
        """The other daemon that is in charge, if there is one. This daemon is then the standby."""
        self.unsettled_journal: str | None = None
        """The id of the last other daemon's journal, if that daemon may have left commands in flight."""
        self._rival_until = -math.inf
        self._confirmed_until = -math.inf

    def leads(self, now: float) -> bool:
        return now < self._confirmed_until and not self.must_yield(now)

    def must_yield(self, now: float) -> bool:
        return now < self._rival_until

    def since(self, now: float) -> float | None:
        return self._since if self.leads(now) else None

    def reconnected(self, now: float) -> None:
        """Note a new connection.

        A rival may only have been cut off along with this daemon, so it gets time to come back.
        """
        self._confirmed_until = -math.inf
        if self.rival is not None:
            self._rival_until = max(self._rival_until, now + LEASE_S)

    def give_up_on_rival(self) -> None:
        self.rival = None

    def observe(self, status: Status, now: float, *, retained: bool) -> None:
        """Take in a status from the broker, which may be this daemon's own."""
        if status.instance == self.instance:
            if status.online and not retained:
                self._since = self._since if self.leads(now) else now
                self._confirmed_until = status.ts + _COMMAND_FOR_S
            return
        leading = self.leads(now)
        if status.online or not leading:
            self.unsettled_journal = None if status.settled else status.journal
        if not status.online:
            if status.instance == self.rival:
                self.rival, self._rival_until = None, -math.inf
        elif retained and now - status.ts > LEASE_S + _CLOCK_SKEW_S:
            return
        elif not leading or (status.since or math.inf, status.instance) < (self._since, self.instance):
            self.rival, self._rival_until, self._confirmed_until = status.instance, now + LEASE_S, -math.inf
        else:
            self.unsettled_journal = None  # A later claim, which saw ours first and has commanded nothing.
