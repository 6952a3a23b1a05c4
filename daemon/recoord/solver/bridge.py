"""Settings found against devices that are taken as given: a rollout's bridges, and parallel backups."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from recoord.protection.problem import ANY_PICKUP, Band, Feeder, Pair, Relay, split_feeders
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.exact import quick_settings
from recoord.solver.tree import graded_windows

_FAR_A = 1e12
_LEAST_A = 1e-3


class Covered(NamedTuple):
    """A setting of a primary, and the margin that a bridge must keep over it."""

    pair: Pair
    setting: Setting | None
    margin_s: float
    below_zone: bool
    """Below the fault range too, if the pair is graded fully."""


def find_bridge(
    feeder: Feeder,
    relay: Relay,
    cover: Iterable[Covered],
    under: Setting | None,
    *,
    time_limits: bool,
    leave_room: bool,
) -> Setting | None:
    """The fastest setting of `relay` that keeps each margin in `cover` over a primary on that setting.

    With `under`, the relay's own backup keeps its CTI on that setting too. With `leave_room`, the relays above can
    still have bridges with graded pickups over this one. The result is not yet checked.
    """
    rules = feeder.rules
    if leave_room:
        window = graded_windows(feeder)[0][feeder.relays.index(relay)]
        relay = replace(relay, ready=relay.ready.within(Band(below_a=window.below_a)))
    if not time_limits:
        if relay.reverse_a:  # The wait on reverse infeed follows from max_trip_s, so it is kept as a surge instead.
            load_a = relay.load_a or _LEAST_A
            rules = replace(rules, ride_through=(*rules.ride_through, (relay.reverse_a / load_a, rules.reverse_wait_s)))
            relay = replace(relay, load_a=load_a, reverse_a=0.0)
        rules = replace(rules, max_trip_s=math.inf, max_backup_trip_s=None)
    relays = [replace(relay, backup=None, parallel_backups=())]
    if under is not None and relay.backup is not None:
        head = replace(_given(feeder.by_id[relay.backup], under), backup=None)
        relays = [head, replace(relay, parallel_backups=())]
    for number, (pair, setting, margin_s, below_zone) in enumerate(cover):
        stand_in = _stand_in(pair, setting, number)
        relays.append(replace(stand_in, cti_s=margin_s, pinned=stand_in.pinned and below_zone))
    found = quick_settings(Feeder(rules, tuple(relays)), Deadline(math.inf))
    return None if found is None else found[relay.id]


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
    covered = _cover(feeder, settings, active, change_cost_s, deadline)
    for turn in range(1, 1 + max(len(relay.parallel_backups) for relay in feeder.relays)):
        if covered is None:
            turned = feeder.with_relays(_turned(relay, turn) for relay in feeder.relays if relay.parallel_backups)
            fitted = quick_settings(turned, deadline, active, change_cost_s)
            covered = None if fitted is None else _cover(turned, fitted, active, change_cost_s, deadline)
    return covered


def _turned(relay: Relay, turn: int) -> Relay:
    turn %= len(relay.backups)
    (backup, spans), *others = relay.backups[turn:] + relay.backups[:turn]
    return replace(relay, backup=backup, spans=spans, parallel_backups=tuple(others))


def _cover(
    feeder: Feeder,
    settings: dict[str, Setting],
    active: Mapping[str, Setting],
    change_cost_s: float,
    deadline: Deadline,
) -> dict[str, Setting] | None:
    """From the lowest parallel group up, all that lies below the group is held, and the rest is solved again with a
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
            _stand_in(pair, pair.primary.fixed, number)
            for number, pair in enumerate(pinned.pairs)
            if pair.primary.id in held and pair.backup.id != pair.primary.backup
        ]
        for tree in split_feeders(feeder.rules, [*pinned.relays, *stand_ins]):
            found = quick_settings(tree, deadline, active, change_cost_s)
            if found is None:
                return None
            settings = settings | found
    return settings


def _given(relay: Relay, setting: Setting | None) -> Relay:
    """The device on one setting, with the rules that concern it alone taken away."""
    return replace(
        relay.pinned_at(setting), load_a=0.0, fault_min_a=_FAR_A, fault_max_a=_FAR_A, rating_a=None, i2t_a2s=None,
        reverse_a=0.0, parallel_backups=(), ready=ANY_PICKUP,
    )  # fmt: skip


def _stand_in(pair: Pair, setting: Setting | None, number: int) -> Relay:
    return replace(_given(pair.primary, setting), id=f"\0{number}", backup=pair.backup.id, spans=pair.spans)
