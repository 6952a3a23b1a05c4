"""Finds settings for members that have several backups, such as one on each of the transformers in parallel above.

The engines solve trees. The exact search copies such a member under each of its backups, which gives a lower bound. If
the copies agree, as under equal transformers, that is the optimum. Otherwise each copy is a start for settings that
serve all the backups, and so is the HPHA's answer under the first backups.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from recoord.protection.parts import Part
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.exact.search import quick_settings
from recoord.solver.packing.outline import Node, under_first_backups
from recoord.solver.packing.tree import Changes, pack


def turns(part: Part) -> Iterator[Part]:
    """Yield the same part, with each of the parallel backups as the first one in turn."""
    settled = part.with_reach_settled()
    several = [above for above in settled.above.values() if above]
    for turn in range(max(map(len, several))):
        gradings = (above[(turn + k) % len(above)] for above in several for k in range(len(above)))
        yield replace(settled, gradings=tuple(gradings))


def of_first_copies(turn: Part, nodes: Sequence[Node], settings: Sequence[Setting | None]) -> dict[str, Setting]:
    """Take each member's setting from the copy of it that lies under its first backup in this turn."""
    under = {(node.member.id, node.parent): v for v, node in enumerate(nodes)}
    chosen = {node.member.id: v for v, node in enumerate(nodes) if not node.copy}
    for member in turn.members:
        if (backup := turn.backup_of(member.id)) is not None:
            chosen[member.id] = under.get((member.id, chosen[backup]), chosen[member.id])
    return {name: setting for name, v in chosen.items() if (setting := settings[v]) is not None}


def cover_parallel_backups(
    part: Part, settings: dict[str, Setting], changes: Changes, deadline: Deadline
) -> dict[str, Setting] | None:
    """Extend settings that are valid under each member's first backup to the backups in parallel with it.

    If one of those is tighter and cannot be moved, the primaries are fitted under it instead.
    """
    first, *others = turns(part)
    covered = cover_others(first, settings, changes, deadline)
    for turn in others:
        if covered is None and (fitted := quick_settings(pack(turn, None, changes), deadline)) is not None:
            covered = cover_others(turn, fitted, changes, deadline)
    return covered


def cover_others(
    turn: Part, settings: dict[str, Setting], changes: Changes, deadline: Deadline
) -> dict[str, Setting] | None:
    """Keep the primaries' settings, and fit all their backups over them.

    From the lowest backups in parallel upward, all that lies below them is pinned. The rest is solved again, with each
    pinned primary as a further leaf under its further backups.
    """
    sharing: dict[tuple[str, ...], list[str]] = {}
    for name, above in reversed(turn.above.items()):
        if len(above) > 1:
            sharing.setdefault(tuple(grading.slower.id for grading in above), []).append(name)
    kept: set[str] = set()
    for primaries in sharing.values():
        kept.update(primaries)
        for member in turn.members:
            if turn.backup_of(member.id) in kept:
                kept.add(member.id)
        pinned = turn.pinned({name: settings[name] for name in kept if name in settings})
        leaves = [grading for name, above in pinned.above.items() if name in kept for grading in above[1:]]
        if (found := quick_settings(pack(pinned, under_first_backups(pinned, leaves), changes), deadline)) is None:
            return None
        settings = settings | found
    return settings
