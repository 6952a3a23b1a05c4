"""Checks that one step of a rollout is safe.

While commands are unconfirmed a relay may be on any of several settings, so a state gives each relay a set of them. A
step is safe if, in every combination, no pair's margin falls below its CTI, or below what it was if that was less
already, and the new settings keep the rules that concern one relay alone.

The margin in the zone, the margin for any weaker faults in it, such as those to earth, the margin below the zone and
the grading of the pickups are each judged by themselves. Otherwise curves that cross at some low current would excuse
any margin for a real fault.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple, TypeAlias

from recoord.protection.checker import (
    Violation,
    grading_shortfall_a,
    misfit_violations,
    relay_violations,
    required_margin_s,
)
from recoord.protection.devices import Device
from recoord.protection.parts import Grading
from recoord.protection.problem import Problem
from recoord.protection.settings import Measured, Setting
from recoord.protection.timing import PRECISION_S, margin_below_zone, margin_in_zone

Possible: TypeAlias = tuple[Setting | None, ...]
"""Every setting that one device may be on. A fuse has `(None,)`."""

TIME_LIMITS = ("max_trip", "max_backup_trip")
"""A bridge setting may exceed these for as long as the rollout lasts, if no other bridge exists."""


class Standing(NamedTuple):
    """Says how well a pair is graded on two settings, in each of the respects that are judged by themselves."""

    in_zone_s: float
    covered_s: float
    """The margin for the faults in `Grading.covered`. It is infinite where the other two show it to be enough."""
    below_zone_s: float
    pickups_graded: bool


class Link(NamedTuple):
    """A link joins two devices, and has all the pairs in which an element of one backs up an element of the other."""

    primary: str
    backup: str
    pairs: tuple[tuple[Measured, Grading], ...]
    """Each pair comes with the current that it is graded on."""


class StepChecker:
    """Checks steps on one feeder under one set of conditions, and remembers the margins that it has proved."""

    def __init__(self, feeder: Problem) -> None:
        self.feeder = feeder
        self._standings: dict[tuple[object, ...], Standing] = {}

    @cached_property
    def links(self) -> list[Link]:
        pairs: dict[tuple[str, str], list[tuple[Measured, Grading]]] = {}
        for part in self.feeder.parts:
            for pair in part.gradings:
                pairs.setdefault((pair.faster.id, pair.slower.id), []).append((part.measures, pair))
        return [Link(*names, tuple(own)) for names, own in pairs.items()]

    @cached_property
    def links_below(self) -> dict[str, list[Link]]:
        """For each device, the links in which it is the backup."""
        below: dict[str, list[Link]] = {name: [] for name in self.feeder.by_id}
        for link in self.links:
            below[link.backup].append(link)
        return below

    def check_wave(self, state: Mapping[str, Possible], wave: Mapping[str, Setting]) -> list[Violation]:
        """Return what could go wrong if the settings of `wave` were sent to relays that are in `state`."""
        found = [v for name, setting in wave.items() for v in self.check_alone(self.feeder.by_id[name], setting)]
        for link in self.links:
            primary, backup = names = link[:2]
            if primary in wave and backup in wave:
                found.append(Violation("selectivity", names, f"{primary} and its backup {backup} are in one wave"))
            elif primary in wave or backup in wave:
                before = (state[primary], state[backup])
                after = ((wave[primary],), before[1]) if primary in wave else (before[0], (wave[backup],))
                if (violation := self.check_move(link, before, after)) is not None:
                    found.append(violation)
        return found

    def check_alone(self, relay: Device, setting: Setting) -> list[Violation]:
        """Check a new setting against the rules that concern one relay alone, other than the limits on trip times."""
        found = misfit_violations(relay, setting)
        if relay.groups and setting.group is None:
            found.append(Violation("setting", (relay.id,), f"a command for {relay.id} has to name one of its groups"))
        for part in self.feeder.parts:
            if (own := part.by_id.get(relay.id)) is not None:
                found += [v.found_on(part.measures) for v in relay_violations(part, own, own.share_of(setting))]
        return [v for v in found if v.rule not in TIME_LIMITS]

    def check_move(
        self, link: Link, before: tuple[Possible, Possible], after: tuple[Possible, Possible]
    ) -> Violation | None:
        """Return why it is unsafe for two devices to go from `before` to `after`, or None if it is safe.

        Each of the two has the possible settings of the primary, and then those of the backup.
        """
        found = ((measured, self._check_pair(pair, before, after)) for measured, pair in link.pairs)
        return next((violation.found_on(measured) for measured, violation in found if violation is not None), None)

    def is_graded(self, link: Link, primary: Setting | None, backup: Setting | None) -> bool:
        """Whether two devices keep every rule between them on these settings."""
        return all(self._suffices(pair, self._standing(pair, primary, backup)) for _, pair in link.pairs)

    def best_standing(self, pair: Grading, primaries: Possible, backups: Possible) -> Standing:
        """Return the best that a pair achieves in each respect, over all combinations of its possible settings."""
        return Standing(*map(max, zip(*self._all_standings(pair, primaries, backups), strict=True)))

    def _check_pair(
        self, pair: Grading, before: tuple[Possible, Possible], after: tuple[Possible, Possible]
    ) -> Violation | None:
        """Compare the worst that a pair may be on after a move with the best that it may have been on before."""
        primary, backup = names = pair.faster.id, pair.slower.id
        required_s = required_margin_s(self.feeder.rules, pair)
        new = Standing(*map(min, zip(*self._all_standings(pair, *after), strict=True)))
        if self._suffices(pair, new):
            return None
        old = self.best_standing(pair, *before)
        for old_s, new_s in zip(old[:3], new[:3], strict=True):
            if new_s < (floor_s := min(required_s, old_s - PRECISION_S)):
                text = f"the margin from {primary} to its backup {backup} would be {floor_s - new_s:.4f} s too low"
                return Violation("selectivity", names, text, None, floor_s - new_s, "s")
        if old.pickups_graded and not new.pickups_graded:
            return Violation("pickup_grading", names, f"the pickups of {primary} and {backup} would not be graded")
        return None

    def _suffices(self, pair: Grading, standing: Standing) -> bool:
        """Whether a standing keeps every rule, so that it does not matter what came before."""
        margin_s = min(standing.in_zone_s, standing.below_zone_s)
        return margin_s >= required_margin_s(self.feeder.rules, pair) and standing.pickups_graded

    def _all_standings(self, pair: Grading, primaries: Possible, backups: Possible) -> list[Standing]:
        return [self._standing(pair, primary, backup) for primary in primaries for backup in backups]

    def _standing(self, pair: Grading, primary: Setting | None, backup: Setting | None) -> Standing:
        own, other = pair.faster.share_of(primary), pair.slower.share_of(backup)
        rules, faster, slower = self.feeder.rules, pair.faster, pair.slower
        key = (faster.id, faster.element.name, slower.id, slower.element.name, own, other)
        if key not in self._standings:
            in_zone_s, covered_s = margin_in_zone(rules, pair, own, other).margin_s, math.inf
            below_s = margin_below_zone(pair, own, other).margin_s if pair.fully else math.inf
            if pair.fully and pair.covered and min(in_zone_s, below_s) < required_margin_s(rules, pair):
                covered_s = margin_in_zone(rules, pair._replace(spans=pair.covered), own, other).margin_s
            is_graded = not grading_shortfall_a(rules, pair, own, other)
            self._standings[key] = Standing(in_zone_s, covered_s, below_s, is_graded)
        return self._standings[key]
