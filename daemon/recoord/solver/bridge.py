"""A rollout's bridge: one relay's setting, found against devices that are taken as given."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from recoord.protection.elements import FAR_A
from recoord.protection.problem import ANY_PICKUP, Band, Feeder, Pair, Relay
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.exact import quick_settings
from recoord.solver.tree import graded_windows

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
    """In one part of a feeder, the fastest setting of `relay` that keeps each margin in `cover`.

    With `under`, the relay's own backup keeps its CTI on that setting too. With `leave_room`, the relays above can
    still have bridges with graded pickups over this one. The result is not yet checked.
    """
    rules = replace(feeder.rules, backup_reach="required")
    if leave_room:
        window = graded_windows(feeder)[0][feeder.relays.index(relay)]
        relay = replace(relay, ready=relay.ready.within(Band(below_a=window.below_a)))
    if not time_limits:
        if relay.reverse_a:  # The wait on reverse infeed follows from max_trip_s, so it is kept as a surge instead.
            load_a = relay.load_a or _LEAST_A
            rules = replace(rules, ride_through=(*rules.ride_through, (relay.reverse_a / load_a, rules.reverse_wait_s)))
            relay = replace(relay, load_a=load_a, reverse_a=0.0, beyond_a=max(relay.beyond_a, relay.reverse_a))
        rules = replace(rules, max_trip_s=math.inf, max_backup_trip_s=None, dip_wait_s=rules.wait_on_dip_s)
    relays = [replace(relay, backup=None, parallel_backups=())]
    if under is not None and relay.backup is not None:
        head = replace(_given(feeder.by_id[relay.backup], under), backup=None)
        relays = [head, _excused(feeder, replace(relay, parallel_backups=()), head.id)]
    for number, (pair, setting, margin_s, below_zone) in enumerate(cover):
        primary = stand_in(feeder, pair, setting, number)
        relays.append(replace(primary, cti_s=margin_s, pinned=primary.pinned and below_zone))
    found = quick_settings(Feeder(rules, tuple(relays)), Deadline(math.inf))
    return None if found is None else found[relay.id]


def _given(relay: Relay, setting: Setting | None) -> Relay:
    """The device on one setting, with the rules that concern it alone taken away."""
    return replace(
        relay.pinned_at(setting), load_a=0.0, fault_min_a=FAR_A, fault_max_a=FAR_A, rating_a=None, i2t_a2s=None,
        reverse_a=0.0, parallel_backups=(), ready=ANY_PICKUP, beyond_a=0.0, dip_a=0.0,
    )  # fmt: skip


def stand_in(feeder: Feeder, pair: Pair, setting: Setting | None, number: int) -> Relay:
    """The primary of a pair on one setting, as a further relay under that backup."""
    primary = _excused(feeder, _given(pair.primary, setting), pair.backup.id)
    return replace(primary, id=f"\0{number}", backup=pair.backup.id, spans=pair.spans)


def _excused(feeder: Feeder, relay: Relay, backup: str) -> Relay:
    """Whether a backup must reach it follows from the whole feeder, and not from the part that is being solved."""
    return replace(relay, out_of_reach_of=(backup,)) if (relay.id, backup) in feeder.out_of_reach else relay
