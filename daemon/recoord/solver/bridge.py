"""Finds a bridge, which is a setting that one relay passes through in a rollout. The others are taken as given."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from recoord.protection.bands import Band
from recoord.protection.parts import Grading, Member, Part
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.exact.search import quick_settings
from recoord.solver.packing.outline import under_first_backups
from recoord.solver.packing.tree import pack
from recoord.solver.packing.windows import graded_windows


class Covered(NamedTuple):
    """Gives one setting that a primary may be on, and the margin that a bridge must keep over it."""

    pair: Grading
    setting: Setting | None
    margin_s: float
    below_zone: bool
    """Whether the margin is also kept below the range of faults, if the pair is graded fully."""


def find_bridge(
    part: Part,
    member: Member,
    cover: Iterable[Covered],
    under: Setting | None,
    deadline: Deadline,
    *,
    time_limits: bool,
    leave_room: bool,
) -> Setting | None:
    """Return the fastest setting of one member that keeps each margin in `cover`. It is not yet checked.

    With `under`, the member's own backup keeps its CTI on that setting too. With `leave_room`, the members above can
    still have bridges with graded pickups over this one.
    """
    if leave_room:
        window = graded_windows(part, under_first_backups(part))[0][part.members.index(member)]
        member = member.within(Band(below_a=window.below_a))

    def excused(pair: Grading) -> Grading:
        """Whether a backup must reach a zone follows from the whole part, and not from the few members solved here."""
        return pair._replace(excused=(pair.faster.id, pair.slower.id) in part.out_of_reach)

    above = [] if under is None else part.above[member.id][:1]
    above = [excused(pair)._replace(faster=member, slower=pair.slower.pinned_at(under).only_graded()) for pair in above]
    below = [
        excused(pair)._replace(
            faster=pair.faster.pinned_at(setting).only_graded(),
            slower=member,
            cti_s=margin_s,
            share=1.0,
            fully=pair.fully and to_zero,
        )
        for pair, setting, margin_s, to_zero in cover
    ]
    rules, members = replace(part.rules, backup_reach="required"), (*(pair.slower for pair in above), member)
    alone = Part(rules, part.measures, members, (*above, *below))
    packed = pack(alone, under_first_backups(alone, below))
    found = quick_settings(packed if time_limits else packed.without_time_limits(), deadline)
    return None if found is None else found[member.id]
