"""The checker for a step of a rollout.

While commands are unconfirmed a relay may hold any of several settings, so a state gives each relay a set of
them. A step is safe if, in every combination, no pair's margin falls below its CTI, or below what it was if that
was less already, and the new settings keep the rules that concern one relay alone.
"""

from collections.abc import Mapping
from typing import TypeAlias

from recoord.protection.checker import Violation, relay_violations, required_margin_s
from recoord.protection.problem import Feeder, Pair, Relay
from recoord.protection.settings import Setting
from recoord.protection.timing import PRECISION_S, lowest_margin

Possible: TypeAlias = tuple[Setting | None, ...]
"""Every setting that one device may hold. A fuse has `(None,)`."""

TIME_LIMITS = ("max_trip", "max_backup_trip")
"""A bridge setting may exceed these for as long as the rollout lasts, if no other bridge exists."""


class StepChecker:
    """Checks steps on one feeder under one set of conditions, and remembers the margins that it has proved."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self._margins_s: dict[tuple[str, str, Setting | None, Setting | None], float] = {}

    def check_wave(self, state: Mapping[str, Possible], wave: Mapping[str, Setting]) -> list[Violation]:
        """What could go wrong if `wave` were sent to relays in `state`."""
        found = [v for name, setting in wave.items() for v in self.check_alone(self.feeder.by_id[name], setting)]
        for pair in self.feeder.pairs:
            primary, backup = names = pair.primary.id, pair.backup.id
            if primary in wave and backup in wave:
                found.append(Violation("selectivity", names, f"{primary} and its backup {backup} are in one wave"))
            elif primary in wave or backup in wave:
                before = (state[primary], state[backup])
                after = ((wave[primary],), before[1]) if primary in wave else (before[0], (wave[backup],))
                if (shortfall_s := self.shortfall_s(pair, before, after)) > 0:
                    text = f"the margin from {primary} to its backup {backup} would be {shortfall_s:.4f} s too low"
                    found.append(Violation("selectivity", names, text, None, shortfall_s, "s"))
        return found

    def check_alone(self, relay: Relay, setting: Setting) -> list[Violation]:
        return [v for v in relay_violations(self.feeder, relay, setting) if v.rule not in TIME_LIMITS]

    def shortfall_s(self, pair: Pair, before: tuple[Possible, Possible], after: tuple[Possible, Possible]) -> float:
        """Positive if going from `before` to `after`, each (primary, backup), is unsafe for this pair."""
        lowest_s = min(self._all_margins_s(pair, *after))
        required_s = required_margin_s(self.feeder.rules, pair)
        if lowest_s >= required_s:
            return 0.0
        floor_s = min(required_s, max(self._all_margins_s(pair, *before)) - PRECISION_S)
        return floor_s - lowest_s if lowest_s < floor_s else 0.0

    def _all_margins_s(self, pair: Pair, primaries: Possible, backups: Possible) -> list[float]:
        margins_s = []
        for primary in primaries:
            for backup in backups:
                key = (pair.primary.id, pair.backup.id, primary, backup)
                if key not in self._margins_s:
                    self._margins_s[key] = lowest_margin(self.feeder.rules, pair, primary, backup).margin_s
                margins_s.append(self._margins_s[key])
        return margins_s
