"""The judge's own reading of a feeder: its elements, which of them backs up which, and how far each must reach.

It takes only plain values from the `Evidence` that it is given, and calls no method of the product's objects.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from tests.simulation.trip_times import FuseCurve, lowest_margin_below_s, lowest_margin_s, relay_curve


class Faults(NamedTuple):
    """A range of faults in a primary's zone, as the currents through it and through its backup."""

    min_a: float
    max_a: float
    backup_min_a: float
    backup_max_a: float
    to_reach: bool = True


@dataclass(eq=False)
class Element:
    """What acts in one device on one kind of fault. A device with no earth element meets those with its phase one."""

    rules: object
    device: object
    currents: object
    """The device itself, or its earth side."""
    above: list = field(default_factory=list)
    below: list = field(default_factory=list)
    """The pairs in which it is the primary, and those in which it is the backup."""

    def __post_init__(self):
        self.id, self.is_borrowed = self.device.id, self.currents.borrowed
        self.is_earth = self.currents is not self.device and not self.is_borrowed
        hardware = self.currents if self.is_earth else self.device
        self.fuse, self.ct_a, self.capability = hardware.fuse, hardware.ct_a, hardware.capability
        self.is_free = not (self.fuse or self.device.fixed or self.is_borrowed)
        assert not self.capability.groups, "the judge does not know approved groups"

    def values(self, setting):
        """Of the device's whole setting, this element's inverse-time values and its stage."""
        if setting is None or self.fuse:
            return None, None
        return (setting.earth, setting.earth_high_set) if self.is_earth else (setting, setting.high_set)

    def curve(self, setting, melting=False, scale=1.0):
        if self.fuse:
            points = self.fuse.melt if melting else self.fuse.clear
            return FuseCurve(points, melting and not self.fuse.recloser, scale)
        return relay_curve(self.ct_a, self.capability, *self.values(setting))

    @cached_property
    def least_pickup_a(self):
        """The lowest that carries the load, and stays above the lowest of the elements below."""
        if not self.is_free:
            return self.curve(self.device.fixed).pickup_a
        floors_a = [self.rules.load_growth * self.currents.load_a + 1e-7]
        for pair in (pair for pair in self.below if pair.is_graded_fully):
            primary, through = pair.primary, max(x.backup_min_a / x.min_a for x in pair.faults if x.min_a)
            starts_first = through * primary.capability.start_multiple / self.capability.start_multiple * (1 + 1e-7)
            floors_a.append(primary.least_pickup_a * max(pair.least_ratio * (1 - 1e-10), starts_first))
        lowest, _, step = self.capability.pickup_ct
        step = step or 1e-4
        return self.ct_a * (lowest + step * max(0, math.ceil((max(floors_a) / self.ct_a - lowest) / step)))

    @cached_property
    def weakest_backed_up_a(self):
        """The least fault that it must see as a backup. It may be excused from a zone that no pickup would see."""
        weakest_a = [min((x.backup_min_a for x in pair.faults if x.to_reach), default=math.inf) for pair in self.below]
        if self.rules.backup_reach == "where_possible":
            multiple = max(self.rules.sensitivity, 1.0 if self.fuse else self.capability.start_multiple)
            weakest_a = [fault_a for fault_a in weakest_a if fault_a >= multiple * self.least_pickup_a + 1e-5]
        return min(weakest_a, default=math.inf)


class Pair:
    """An element and a backup of it, with the margin that the study asks between them."""

    def __init__(self, primary, backup, faults):
        self.primary, self.backup, self.faults, self.rules = primary, backup, faults, primary.rules
        self.name, rules = f"{primary.id}-{backup.id}", primary.rules
        self.is_graded_fully = rules.selectivity == "full" and primary.is_free and backup.is_free
        self.least_ratio = rules.pickup_grading * primary.currents.kv / backup.currents.kv
        self.cti_s, self._share_of_melting = rules.cti_s, 1.0
        if primary.device.cti_s is not None:
            self.cti_s = primary.device.cti_s
        elif rules.fuse_ratio and all(x.fuse and not x.fuse.recloser for x in (primary, backup)):
            self.cti_s, self._share_of_melting = 0.0, rules.fuse_ratio

    def margins_s(self, primary_setting, backup_setting):
        """The lowest margin for faults in the primary's zone, and the lowest for weaker ones if those count."""
        curves = self.primary.curve(primary_setting), self.backup.curve(backup_setting, True, self._share_of_melting)
        levels = self.rules.fault_levels if self.rules.selectivity == "levels" else None
        weakest = [(x.min_a, x.backup_min_a) for x in self.faults if x.min_a and self.is_graded_fully]
        return (
            min(lowest_margin_s(*curves, faults, levels) for faults in self.faults),
            min((lowest_margin_below_s(*curves, *currents_a) for currents_a in weakest), default=math.inf),
        )

    def has_graded_pickups(self, primary_setting, backup_setting):
        needed_a = self.least_ratio * self.primary.curve(primary_setting).pickup_a
        return not self.is_graded_fully or self.backup.curve(backup_setting).pickup_a >= needed_a * (1 - 1e-8)


def elements_of(feeder):
    """Every element of a feeder, with its pairs."""
    devices = {device.id: device for device in feeder.relays}
    phase = {name: Element(feeder.rules, device, device) for name, device in devices.items()}
    earth = {name: Element(feeder.rules, x, x.earth) for name, x in devices.items() if x.earth and not x.earth.idle}
    for name, device in devices.items():
        in_table = name in earth and not device.earth.traced
        # An earth fault flows in a phase too. A network's spans include that, and a table's do not.
        also = [_same_current(device.earth, to_reach=False)] if in_table else []
        for backup, faults in _stated_backups(device):
            _link(phase[name], phase[backup], [*faults, *also])
        if name in earth:
            for backup, faults in _earth_backups(device, devices) if in_table else _stated_backups(device.earth):
                if backup in earth:
                    _link(earth[name], earth[backup], faults)
    return [*phase.values(), *earth.values()]


def _link(primary, backup, faults):
    primary.above.append(pair := Pair(primary, backup, faults))
    backup.below.append(pair)


def _same_current(currents, to_reach=True):
    return Faults(*(currents.fault_min_a, currents.fault_max_a) * 2, to_reach)


def _stated_backups(currents):
    if currents.backup is None:
        return []
    stated = [(currents.backup, currents.spans or [_same_current(currents)]), *currents.parallel_backups]
    return [(name, [Faults(*span) for span in spans]) for name, spans in stated]


def _earth_backups(device, devices):
    """In a table, these are the nearest earth element above, and a fuse that is right above an earth element."""
    above = devices.get(device.backup)
    if above is not None and above.fuse and not device.earth.borrowed:
        yield above.id, [_same_current(device.earth, to_reach=False)]
    while above is not None and (above.earth is None or above.earth.borrowed):
        above = devices.get(above.backup)
    if above is not None:
        yield above.id, [_same_current(device.earth, to_reach=above.id == device.backup)]
