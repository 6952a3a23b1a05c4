"""Arranges the members of a part as trees, in which each node has to be faster than one parent and no other.

That is a limit of the engines and not of the problem. A member with several backups is either put under its first one
alone, or copied under each. `decompose/parallel.py` makes settings for all its backups from either answer.
"""

from collections.abc import Iterable
from typing import NamedTuple

from recoord.protection.parts import Grading, Member, Part

_MOST_COPIES = 24
"""A member that would have more copies than this stays under its first backup. A bound is then looser, and holds."""


class Node(NamedTuple):
    """A node is one place of a member in a tree. A parent comes before its children."""

    member: Member
    parent: int = -1
    grading: Grading | None = None
    """The grading that it has to keep with its parent."""
    copy: int = 0
    """Tells the nodes of one member apart. The member's setting is taken from the node with 0."""
    weight: float = 1.0
    """The share of the member's cost that counts at this node."""

    @property
    def key(self) -> tuple[str, int]:
        return self.member.id, self.copy


def has_parallel_backups(part: Part) -> bool:
    return len({grading.faster.id for grading in part.gradings}) < len(part.gradings)


def under_first_backups(part: Part, leaves: Iterable[Grading] = ()) -> list[Node]:
    """Put each member under its first backup.

    Each grading in `leaves` adds a further node for its faster member, which has to be one that is given.
    """
    place = {member.id: v for v, member in enumerate(part.members)}
    first = {grading.faster.id: grading for grading in reversed(part.gradings)}
    nodes = [Node(x, place[own.slower.id], own) if (own := first.get(x.id)) else Node(x) for x in part.members]
    return nodes + [Node(x.faster, place[x.slower.id], x, copy) for copy, x in enumerate(leaves, 1)]


def under_every_backup(part: Part) -> list[Node]:
    """Copy each member under each copy of each of its backups. The copies share its cost.

    No valid settings cost less than the best for these trees, so those give a lower bound.
    """
    nodes: list[Node] = []
    places: dict[str, list[int]] = {}
    for member in part.members:
        above, first = part.above[member.id], len(nodes)
        if not above:
            nodes.append(Node(member))
        elif sum(len(places[grading.slower.id]) for grading in above) > _MOST_COPIES:
            above = above[:1]
        for grading in above:
            for parent in places[grading.slower.id]:
                nodes.append(Node(member, parent, grading, len(nodes) - first, nodes[parent].weight / len(above)))
        places[member.id] = list(range(first, len(nodes)))
    return nodes
