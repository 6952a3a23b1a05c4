"""Groups relays into feeders by their backups."""

from collections.abc import Iterable
from typing import Literal

from recoord.protection.joining import Groups
from recoord.protection.problem import Feeder, Relay, Rules


class TopologyError(ValueError):
    """The backup links do not form feeders."""

    def __init__(self, cause: Literal["duplicate_id", "unknown_id", "loop"], problems: list[str]) -> None:
        super().__init__("; ".join(problems))
        self.cause = cause
        self.problems = problems


def split_feeders(rules: Rules, relays: Iterable[Relay]) -> tuple[Feeder, ...]:
    """Group relays into feeders and number each by layers."""
    ordered = _by_layers(list(relays))
    place, joined = {relay.id: number for number, relay in enumerate(ordered)}, Groups(len(ordered))
    for number, relay in enumerate(ordered):
        for backup in _backup_ids(relay):
            joined.join(place[backup], number)
    groups: dict[int, list[Relay]] = {}
    for number, relay in enumerate(ordered):
        groups.setdefault(joined.find(number), []).append(relay)
    return tuple(Feeder(rules, tuple(group)) for group in groups.values())


def _backup_ids(relay: Relay) -> list[str]:
    return [] if relay.backup is None else [relay.backup, *(name for name, _ in relay.parallel_backups)]


def _by_layers(relays: list[Relay]) -> list[Relay]:
    primaries: dict[str, list[Relay]] = {}
    repeated = []
    for relay in relays:
        if relay.id in primaries:
            repeated.append(f"relay {relay.id}: id: appears more than once")
        primaries[relay.id] = []
    if repeated:
        raise TopologyError("duplicate_id", repeated)
    waiting, dangling = {}, []
    for relay in relays:
        backups = _backup_ids(relay)
        waiting[relay.id] = len(backups)
        for backup in backups:
            if backup in primaries:
                primaries[backup].append(relay)
            else:
                dangling.append(f"relay {relay.id}: backup: {backup!r} is not among the relays")
    if dangling:
        raise TopologyError("unknown_id", dangling)
    ordered = [relay for relay in relays if relay.backup is None]
    for relay in ordered:
        for primary in primaries[relay.id]:
            waiting[primary.id] -= 1
            if not waiting[primary.id]:
                ordered.append(primary)
    if len(ordered) < len(relays):
        raise TopologyError("loop", [_describe_loop({relay.id: relay for relay in relays if waiting[relay.id]})])
    return ordered


def _describe_loop(stranded: dict[str, Relay]) -> str:
    name = next(iter(stranded))
    seen: dict[str, int] = {}
    while name not in seen:
        seen[name] = len(seen)
        name = next(backup for backup in _backup_ids(stranded[name]) if backup in stranded)
    loop = list(seen)[seen[name] :]
    shown = loop if len(loop) <= 12 else [*loop[:12], "..."]
    return f"relay {name}: backup: the backups form a loop, {' -> '.join([*shown, name])}"
