"""Measures how well settings have served a simulated network, and how the first settings would have if left alone."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from recoord.protection.checker import check_feeder
from recoord.protection.problem import Problem
from recoord.protection.settings import Setting
from recoord.protection.timing import mean_trip_s
from recoord.simulation.plant import Plant
from recoord.simulation.timers import Timers, Trip, earth_currents_a
from recoord.study.layout import Layout


class _Standing(NamedTuple):
    """Says how one set of settings serves a feeder at one moment."""

    broken: bool
    clearing_s: dict[str, float]
    """This has each relay's mean time over its zone's fault levels. It is infinite if the relay misses one."""


@dataclass
class Record:
    """Adds up how one set of settings has fared: its trips, its time with a rule broken, and its clearing times."""

    trips: list[Trip] = field(default_factory=list)
    broken_s: float = 0.0
    blind_s: float = 0.0
    """For this long, some relay would not have seen the least fault in its own zone."""
    clearing: dict[bool, float] = field(default_factory=lambda: {True: 0.0, False: 0.0})
    """These are the sums of the clearing times, each multiplied by how long it stood.

    The sum for the normal state is under True, and that for all other states under False.
    """


class Score:
    """Keeps one record for the settings that the daemon gives, and another for the first settings left alone."""

    def __init__(self, plant: Plant, first: Mapping[str, Setting], now: float) -> None:
        self._plant, self._first, self.started, self.until = plant, dict(first), now, now
        self.adaptive, self.fixed = Record(), Record()
        self.writes: Counter[str] = Counter()
        self._fixed_timers = Timers(plant.study.by_id)
        self._weights = {True: 0.0, False: 0.0}
        self._judged: dict[tuple[str, bool], tuple[Problem, list[Setting | None], _Standing]] = {}
        self._key: tuple[Layout | None, object, object] = (None, None, None)
        self._rates: list[tuple[Record, bool, bool, float]] = []
        self._normal = True
        self.clearing_now_s: dict[str, tuple[float, float]] = {}
        """Each zone whose faults both sets of settings see has its time on the present ones, and on the first."""

    def mean_clearing_s(self, record: Record, *, switched: bool = False) -> float | None:
        """Return the mean over time and zones. With `switched`, only the time away from the normal state counts.

        A zone counts while both sets of settings see its faults.
        """
        parts = [False] if switched else [False, True]
        weight = sum(self._weights[part] for part in parts)
        return sum(record.clearing[part] for part in parts) / weight if weight else None

    def note(self, now: float, currents_a: Mapping[str, float], settings: Mapping[str, Setting]) -> None:
        """Count the time up to now as things stood, and then take in how they stand."""
        elapsed_s, self.until, plant = now - self.until, now, self._plant
        self._weights[self._normal] += elapsed_s * len(self.clearing_now_s)
        for record, broken, blind, clearing_s in self._rates:
            record.broken_s += elapsed_s * broken
            record.blind_s += elapsed_s * blind
            record.clearing[self._normal] += elapsed_s * clearing_s
        while (trip := self._fixed_timers.take_trip(now)) is not None:
            self.fixed.trips.append(trip)
        layout, untripped_a = plant.layout(), plant.currents_a(with_trips=False) if plant.tripped else currents_a
        self._fixed_timers.carry(now, untripped_a, self._first, earth_currents_a(layout, untripped_a))
        feeders = layout.radial_feeders
        above = {name: currents_a[name] for name, duty in layout.duties.items() if currents_a[name] > duty.load_a}
        if layout is not self._key[0] or (above, settings) != self._key[1:]:
            self._key, self._normal = (layout, above, dict(settings)), plant.is_normal
            loaded = [f.with_loads({name: above[name] for name in f.by_id if name in above}) for f in feeders]
            adaptive = [self._judge(feeder, settings, adaptive=True) for feeder in loaded]
            self._set_rates(adaptive, [self._judge(feeder, self._first, adaptive=False) for feeder in loaded])

    def _judge(self, feeder: Problem, settings: Mapping[str, Setting], *, adaptive: bool) -> _Standing:
        in_force = [settings.get(device.id, device.fixed) for device in feeder.devices]
        last = self._judged.get((feeder.id, adaptive))
        if last is None or last[:2] != (feeder, in_force):
            pairs = ((x, own) for x, own in zip(feeder.parts[0].members, in_force, strict=True) if not x.element.fuse)
            clearing_s = {x.id: math.inf if own is None else mean_trip_s(feeder.rules, x, own) for x, own in pairs}
            last = (feeder, in_force, _Standing(bool(check_feeder(feeder, settings).violations), clearing_s))
            self._judged[feeder.id, adaptive] = last
        return last[2]

    def _set_rates(self, adaptive: list[_Standing], fixed: list[_Standing]) -> None:
        times = [{name: s for standing in own for name, s in standing.clearing_s.items()} for own in (adaptive, fixed)]
        compared = [name for name in times[0] if max(times[0][name], times[1][name]) < math.inf]
        self.clearing_now_s = {name: (times[0][name], times[1][name]) for name in compared}
        self._rates = [
            (record, any(x.broken for x in own), math.inf in times_s.values(), sum(times_s[name] for name in compared))
            for record, own, times_s in zip((self.adaptive, self.fixed), (adaptive, fixed), times, strict=True)
        ]
