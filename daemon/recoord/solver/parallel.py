"""Relays that have several backups, one on each of the transformers in parallel above them.

The engines solve trees. For a bound, each such relay is copied under each of its backups with all that lies below it,
and the copies share its cost. No valid settings cost less than the best for those trees. If the copies agree, as under
equal transformers, that is the optimum. Otherwise each copy is a start for settings that serve all the backups.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from recoord.protection.linking import split_feeders
from recoord.protection.problem import Feeder, Relay
from recoord.protection.settings import Setting
from recoord.solver.bridge import stand_in
from recoord.solver.deadline import Deadline
from recoord.solver.exact import quick_settings
from recoord.solver.tree import Tree, pack

_MOST_COPIES = 24
"""A relay that has this many stays under its first backup. The bound is then looser, and still a bound."""


class Unrolled(NamedTuple):
    """A relay's first copy has its id."""

    feeder: Feeder
    weights: dict[str, float]
    original_of: dict[str, str]
    copy_under: dict[tuple[str, str], str]
    """The copy of a relay under a copy of one of its backups."""

    def packed(self, active: Mapping[str, Setting], change_cost_s: float) -> Tree:
        return pack(self.feeder, self.for_copies(active), change_cost_s, self.weights)

    def for_copies(self, settings: Mapping[str, Setting]) -> dict[str, Setting]:
        return {copy: settings[name] for copy, name in self.original_of.items() if name in settings}

    def under_first_backups(self, feeder: Feeder, of_copies: Mapping[str, Setting]) -> dict[str, Setting]:
        """`feeder` is the original, or one of its `turns`."""
        chosen: dict[str, str] = {}
        for relay in feeder.relays:
            chosen[relay.id] = self.copy_under.get((relay.id, chosen.get(relay.backup or "", "")), relay.id)
        return {name: of_copies[copy] for name, copy in chosen.items() if copy in of_copies}


def has_parallel_backups(feeder: Feeder) -> bool:
    return any(relay.parallel_backups for relay in feeder.relays)


def unroll(feeder: Feeder) -> Unrolled:
    relays: list[Relay] = []
    weights: dict[str, float] = {}
    copies_of: dict[str, list[str]] = {}
    copy_under: dict[tuple[str, str], str] = {}
    for relay in feeder.relays:
        backups, copies = relay.backups, copies_of.setdefault(relay.id, [])
        if not backups:
            copies.append(relay.id)
            weights[relay.id] = 1.0
            relays.append(relay)
        elif sum(len(copies_of[name]) for name, _ in backups) > _MOST_COPIES:
            backups = backups[:1]
        for name, spans in backups:
            for above in copies_of[name]:
                copies.append(copy := f"{relay.id}\0{len(copies)}" if copies else relay.id)
                copy_under[relay.id, above], weights[copy] = copy, weights[above] / len(backups)
                excused = (above,) if (relay.id, name) in feeder.out_of_reach else ()
                relays.append(
                    replace(relay, id=copy, backup=above, spans=spans, parallel_backups=(), out_of_reach_of=excused)
                )
    trees = Feeder(replace(feeder.rules, backup_reach="required"), tuple(relays))
    return Unrolled(trees, weights, {copy: name for name, own in copies_of.items() for copy in own}, copy_under)


def turns(feeder: Feeder) -> Iterator[Feeder]:
    """The same problem, with each of the parallel backups as the first one in turn."""
    settled = feeder.with_reach_settled()
    for turn in range(1 + max(len(relay.parallel_backups) for relay in feeder.relays)):
        yield settled.with_relays(_turned(relay, turn) for relay in settled.relays if relay.parallel_backups)


def cover_parallel_backups(
    feeder: Feeder,
    settings: dict[str, Setting],
    active: Mapping[str, Setting],
    change_cost_s: float,
    deadline: Deadline,
) -> dict[str, Setting] | None:
    """Extend settings that are valid under each relay's first backup to the backups in parallel with it.

    If one of those is tighter and cannot be moved, the primaries are fitted under it instead.
    """
    first, *others = turns(feeder)
    covered = cover_others(first, settings, active, change_cost_s, deadline)
    for turned in others:
        if covered is None:
            fitted = quick_settings(turned, deadline, active, change_cost_s)
            covered = None if fitted is None else cover_others(turned, fitted, active, change_cost_s, deadline)
    return covered


def _turned(relay: Relay, turn: int) -> Relay:
    turn %= len(relay.backups)
    return relay.under(relay.backups[turn:] + relay.backups[:turn])


def cover_others(
    feeder: Feeder,
    settings: dict[str, Setting],
    active: Mapping[str, Setting],
    change_cost_s: float,
    deadline: Deadline,
) -> dict[str, Setting] | None:
    """Keep the primaries' settings, and fit all their backups over them. `feeder` is one of the `turns`.

    From the lowest parallel group up, all that lies below the group is held, and the rest is solved again with a
    stand-in for each primary under its further backups.
    """
    groups: dict[tuple[str, ...], list[Relay]] = {}
    for relay in reversed(feeder.relays):
        if relay.parallel_backups:
            groups.setdefault(tuple(name for name, _ in relay.backups), []).append(relay)
    held: set[str] = set()
    for group in groups.values():
        held.update(relay.id for relay in group)
        for relay in feeder.relays:
            if relay.backup in held:
                held.add(relay.id)
        pinned = feeder.pinned({name: settings[name] for name in held if name in settings})
        stand_ins = [
            stand_in(pinned, pair, pair.primary.fixed, number)
            for number, pair in enumerate(pinned.pairs)
            if pair.primary.id in held and pair.backup.id != pair.primary.backup
        ]
        for tree in split_feeders(feeder.rules, [*pinned.relays, *stand_ins]):
            found = quick_settings(tree, deadline, active, change_cost_s)
            if found is None:
                return None
            settings = settings | found
    return settings
