"""The conditions that each relay has left within the peak window.

A switching may bring them back, so they are its way back.
"""

from collections.abc import Iterable
from typing import NamedTuple

from recoord.protection.readiness import Duty

_MOST_KEPT = 8


class PastConditions(NamedTuple):
    """What a relay had to carry and to see, in conditions that it left at the time `at`."""

    at: float
    load_a: float
    fault_min_a: float
    surplus_mva: float = 0.0
    """The load that was measured beyond the study's. It lies somewhere among `buses`."""
    buses: tuple[str, ...] = ()
    beyond_a: float = 0.0
    earth: Duty | None = None

    @classmethod
    def of(cls, at: float, duty: Duty, surplus_mva: float = 0.0, buses: tuple[str, ...] = ()) -> "PastConditions":
        return cls(at, duty.load_a, duty.fault_min_a, surplus_mva, buses, duty.beyond_a, duty.earth)

    def duty(self, relay: str = "") -> Duty:
        return Duty(relay, self.load_a, self.fault_min_a, 0.0, self.beyond_a, self.earth)

    def covers(self, other: "PastConditions") -> bool:
        """Whether a setting that is ready for these conditions is also ready for the other ones."""
        same_surplus = not other.surplus_mva or (self.buses == other.buses and self.surplus_mva >= other.surplus_mva)
        return same_surplus and not other.duty().exceeds(self.duty())


def extended(past: Iterable[PastConditions], left: PastConditions) -> list[PastConditions]:
    """Return the past with one more entry.

    Entries that it covers are dropped, and if there are still too many, the two oldest are joined.
    """
    kept = [*(old for old in past if not (left.covers(old) and left.at >= old.at)), left]
    if len(kept) > _MOST_KEPT:
        one, other = kept[:2]
        surplus_mva, buses = max(one.surplus_mva, other.surplus_mva), tuple(sorted({*one.buses, *other.buses}))
        kept[:2] = [PastConditions.of(max(one.at, other.at), one.duty().joined(other.duty()), surplus_mva, buses)]
    return kept


class Past:
    """Owns the way back of every relay."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self.of: dict[str, list[PastConditions]] = {}
        """By relay, the conditions that it has left, the oldest first.

        Each list is replaced, and never changed in place.
        """
        self.version = 0
        """A counter that grows with each change."""

    def add(self, name: str, left: PastConditions) -> None:
        self.of[name] = extended(self.of.get(name, ()), left)
        self.version += 1

    def forget(self, name: str) -> None:
        if self.of.pop(name, None):
            self.version += 1

    def expire(self, now: float) -> None:
        for name, entries in list(self.of.items()):
            if len(kept := [left for left in entries if left.at >= now - self._window_s]) < len(entries):
                self.forget(name)
                self.of |= {name: kept} if kept else {}
