"""Works out which pickups are legal for each member, before any curve or dial has been chosen."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from recoord.protection.bands import Band
from recoord.protection.devices import STRICT_A
from recoord.protection.parts import Member, Part
from recoord.solver.packing.outline import Node
from recoord.solver.packing.stages import stage_is_legal

_SLACK_A = 1e-3


class Window(NamedTuple):
    """A legal pickup lies strictly between `above_a` and `below_a`: the paper's equations 12 and 13."""

    above_a: float
    below_a: float
    rating_a: float

    def within(self, band: Band) -> "Window":
        return Window(max(self.above_a, band.above_a), min(self.below_a, band.below_a), self.rating_a)

    @property
    def lowest_a(self) -> float:
        return self.above_a + STRICT_A

    @property
    def highest_a(self) -> float:
        return min(self.below_a - STRICT_A, self.rating_a + 1e-9)

    def admits(self, pickup_a: float) -> bool:
        return self.lowest_a <= pickup_a <= self.highest_a


def pickup_window(part: Part, member: Member) -> Window:
    """Return the window that a member's load, its faults, those that it backs up, and its next states leave it."""
    rules, element, currents = part.rules, member.element, member.currents
    backed_up = part.lowest_backed_up.get(member.id)
    fault_a = min(currents.fault_min_a, backed_up[0]) if backed_up else currents.fault_min_a
    below_a = fault_a / max(rules.sensitivity, 1.0 if element.fuse else element.capability.start_multiple)
    return Window(rules.load_growth * currents.load_a, below_a, element.rating_a or math.inf).within(member.ready)


def graded_windows(part: Part, nodes: Sequence[Node]) -> tuple[list[Window], list[float]]:
    """Return each node's window, and the least ratio of its parent's pickup to its own.

    The windows leave out the pickups that no legal pickup of a child or a parent can be graded with.
    """
    windows = [pickup_window(part, node.member) for node in nodes]
    ratios = [node.grading.pickup_ratio(part.rules) if node.grading else 0.0 for node in nodes]
    for v in reversed(range(len(nodes))):
        first_a, _, count = legal_pickups(nodes[v].member, windows[v])
        if not count:
            return windows, ratios
        if ratios[v]:
            windows[nodes[v].parent] = windows[nodes[v].parent].within(Band(above_a=first_a * ratios[v] - _SLACK_A))
    for v, node in enumerate(nodes):
        if ratios[v]:
            first_a, step_a, count = legal_pickups(nodes[node.parent].member, windows[node.parent])
            windows[v] = windows[v].within(Band(below_a=(first_a + step_a * (count - 1)) / ratios[v] + _SLACK_A))
    return windows, ratios


def legal_pickups(member: Member, window: Window) -> tuple[float, float, int]:
    """Return the first, the step and the number of the pickups that are on the member's grid and in its window.

    For approved groups the step is the mean one, so that the last pickup follows from the three values as well.
    """
    element = member.element
    if element.fuse is not None:
        return element.fuse.melt[0][0], 0.0, int(window.admits(element.fuse.melt[0][0]))
    if member.given:
        pickup_a = 0.0 if member.fixed is None else member.fixed.pickup_a
        return pickup_a, 0.0, int(window.admits(pickup_a))
    if element.capability.groups:
        pickups_a = sorted(group.pickup_a for group in member.groups if window.admits(group.pickup_a))
        if not pickups_a:
            return 0.0, 0.0, 0
        return pickups_a[0], (pickups_a[-1] - pickups_a[0]) / max(1, len(pickups_a) - 1), len(pickups_a)
    grid = element.capability.pickup_ct
    start_a, step_a, first = element.steps_from(grid, window.lowest_a)
    last = math.floor((min(window.highest_a, grid.max * element.ct_a + STRICT_A) - start_a) / step_a)
    return start_a + first * step_a, step_a, max(0, last - first + 1)


def legal_groups(part: Part, member: Member, window: Window) -> list[bool]:
    """Return whether the pickup and the stage of each of a member's groups are legal. The kernels judge its times."""
    return [window.admits(group.pickup_a) and stage_is_legal(part, member, group) for group in member.groups]
