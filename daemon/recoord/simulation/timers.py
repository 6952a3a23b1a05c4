"""Simulates the overcurrent elements of relays and fuses. Each picks up on whatever flows, and times by its curve."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from recoord.protection.checker import is_usable
from recoord.protection.devices import Device, Element
from recoord.protection.settings import Setting
from recoord.protection.timing import characteristic
from recoord.study.layout import Layout


class Trip(NamedTuple):
    """Says which device tripped, when, and on what current."""

    relay: str
    at: float
    current_a: float
    pickup_a: float


class _Timing(NamedTuple):
    """Says how far a device that is picked up has come on its way to a trip."""

    since: float
    """The current or the setting last changed at this time."""
    travel: float
    """This share of the way to a trip had been covered by then."""
    trip_s: float
    current_a: float
    pickup_a: float

    @property
    def due_at(self) -> float:
        return self.since + (1.0 - self.travel) * self.trip_s


class Timers:
    """Times every device that is picked up. An element resets at once when its current falls below the pickup."""

    def __init__(self, relays: Mapping[str, Device]) -> None:
        self._relays = relays
        self._timing: dict[str, _Timing] = {}
        self._spent: set[str] = set()
        """These devices have tripped. Each stays here until its current has gone."""

    @property
    def picked_up(self) -> set[str]:
        return self._timing.keys() | self._spent

    @property
    def due_at(self) -> float:
        """The time at which the next device trips, if nothing changes."""
        return min((timing.due_at for timing in self._timing.values()), default=math.inf)

    def take_trip(self, now: float) -> Trip | None:
        """Return the first trip that is due, if any is.

        Its breaker changes the currents, so call `carry` before asking for the next.
        """
        if self.due_at > now:
            return None
        name = min(self._timing, key=lambda name: self._timing[name].due_at)
        timing = self._timing.pop(name)
        self._spent.add(name)
        return Trip(name, timing.due_at, timing.current_a, timing.pickup_a)

    def carry(
        self, now: float, currents_a: Mapping[str, float], settings: Mapping[str, Setting], earth_a: Mapping[str, float]
    ) -> None:
        """From now on, these phase and earth currents flow through relays on these settings."""
        before, self._timing, spent, self._spent = self._timing, {}, self._spent, set()
        for name, current_a in currents_a.items():
            relay = self._relays[name]
            setting = settings.get(name, relay.fixed)
            fastest = _time(relay.phase, setting, current_a)
            if (earth := relay.earth) is not None and name in earth_a:
                fastest = min(fastest, _time(earth, setting and setting.part("earth"), earth_a[name]))
            if fastest[0] == math.inf:
                continue
            if name in spent:
                self._spent.add(name)
                continue
            old = before.get(name)
            travel = 0.0 if old is None else min(1.0, old.travel + (now - old.since) / max(old.trip_s, 1e-9))
            self._timing[name] = _Timing(now, travel, *fastest)


def earth_currents_a(layout: Layout, currents_a: Mapping[str, float]) -> dict[str, float]:
    """Return each relay's earth current. The load flow is balanced, so that is the study's share of its current."""
    loaded = ((name, role) for name, role in layout.roles.items() if name in currents_a and role.phase.load_a)
    return {name: currents_a[name] * role.earth.load_a / role.phase.load_a for name, role in loaded if role.earth}


def _time(element: Element, setting: Setting | None, current_a: float) -> tuple[float, float, float]:
    """Return the time in which an element or its stage trips on this current, then the current, and then the pickup."""
    if element.fuse is None:
        if setting is None or current_a <= min(setting.pickup_a, (setting.high_set or setting).pickup_a):
            return math.inf, current_a, math.inf
        if not is_usable(setting):
            return math.inf, current_a, setting.pickup_a
    curve = characteristic(element, setting, as_backup=True)
    return curve.time_s(current_a), current_a, curve.pickup_a
