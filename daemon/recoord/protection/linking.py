"""Sorts devices into the groups that their backups link, with each backup before the devices that it backs up."""

from collections.abc import Iterable, Sequence
from typing import Literal

from recoord.protection.joining import Groups


class TopologyError(ValueError):
    """The links from devices to their backups do not form feeders."""

    def __init__(self, cause: Literal["duplicate_id", "unknown_id", "loop"], problems: list[str]) -> None:
        super().__init__("; ".join(problems))
        self.cause = cause
        self.problems = problems


def linked_groups(links: Iterable[tuple[str, Sequence[str]]]) -> list[list[str]]:
    """Take each id with the ids of its backups, and return the groups that are linked, or raise `TopologyError`.

    Each group is in the order of the paper's layers (section 5.5.1).
    """
    backups: dict[str, Sequence[str]] = {}
    repeated = []
    for name, own in links:
        if name in backups:
            repeated.append(f"relay {name}: id: appears more than once")
        backups[name] = own
    if repeated:
        raise TopologyError("duplicate_id", repeated)
    ordered = _by_layers(backups)
    place, joined = {name: number for number, name in enumerate(ordered)}, Groups(len(ordered))
    for number, name in enumerate(ordered):
        for backup in backups[name]:
            joined.join(place[backup], number)
    groups: dict[int, list[str]] = {}
    for number, name in enumerate(ordered):
        groups.setdefault(joined.find(number), []).append(name)
    return list(groups.values())


def _by_layers(backups: dict[str, Sequence[str]]) -> list[str]:
    """Order the ids so that each comes after all its backups, or raise `TopologyError`."""
    primaries: dict[str, list[str]] = {name: [] for name in backups}
    dangling = []
    for name, own in backups.items():
        for backup in own:
            if backup in primaries:
                primaries[backup].append(name)
            else:
                dangling.append(f"relay {name}: backup: {backup!r} is not among the relays")
    if dangling:
        raise TopologyError("unknown_id", dangling)
    waiting = {name: len(own) for name, own in backups.items()}
    ordered = [name for name, own in backups.items() if not own]
    for name in ordered:
        for primary in primaries[name]:
            waiting[primary] -= 1
            if not waiting[primary]:
                ordered.append(primary)
    if len(ordered) < len(backups):
        raise TopologyError("loop", [_describe_loop({name: own for name, own in backups.items() if waiting[name]})])
    return ordered


def _describe_loop(stranded: dict[str, Sequence[str]]) -> str:
    """Describe one loop among the devices that no order could be found for."""
    name = next(iter(stranded))
    seen: dict[str, int] = {}
    while name not in seen:
        seen[name] = len(seen)
        name = next(backup for backup in stranded[name] if backup in stranded)
    loop = list(seen)[seen[name] :]
    shown = loop if len(loop) <= 12 else [*loop[:12], "..."]
    return f"relay {name}: backup: the backups form a loop, {' -> '.join([*shown, name])}"
