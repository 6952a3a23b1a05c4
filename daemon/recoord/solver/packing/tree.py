"""Packs a part into arrays for the kernels. Node `v` is row `v`, and a parent comes before its children."""

import math
import struct
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from recoord.protection.curves import CURVE_INDEX, CURVES, FUSE
from recoord.protection.devices import STRICT_A
from recoord.protection.jit import Floats, Ints
from recoord.protection.parts import Member, Part
from recoord.protection.rules import Rules
from recoord.protection.settings import Capability, Grid, Setting, whole
from recoord.solver.packing.outline import Node, under_first_backups
from recoord.solver.packing.stages import acting_stage, overreaches, stage_of
from recoord.solver.packing.windows import Window, graded_windows, legal_groups, legal_pickups, pickup_window

# Columns of Tree.relays. A relay may take PICKUP_COUNT pickups on each curve of its MENU, or the KEEP_ setting,
# which is its active one, or the only one that it can have if it is fixed or a fuse. A relay with approved groups
# takes only those. They are the rows of Tree.groups from GROUP_FROM, and GROUP_COUNT of them are legal.
(
    FAULT_MIN, FAULT_MAX, BACKED_UP_MIN, REVERSE, I2T, CTI,
    MIN_TRIP, MAX_MULTIPLE, MAX_CURRENT, START_MULTIPLE,
    MENU, PICKUP_FIRST, PICKUP_STEP, PICKUP_COUNT,
    KEEP_CURVE, KEEP_PICKUP, KEEP_DIAL, CHANGE_COST,
    MELT_FROM, CLEAR_FROM, CLEAR_TO, LOAD, GRADING, WEIGHT,
    STAGE_A, STAGE_S, DIP, SHARE, GROUP_FROM, GROUP_COUNT,
) = range(30)  # fmt: skip
# Above the current STAGE_A, a relay trips within STAGE_S. Only the SHARE of its backup's time counts toward the CTI.
# The backup's pickup is at least GRADING times the relay's own. It is 0 where the pair is not graded fully.
NO_CURVE = -2

# Columns of Tree.groups.
GROUP_CURVE, GROUP_PICKUP, GROUP_DIAL, GROUP_STAGE_A, GROUP_STAGE_S, GROUP_CHANGE_COST, GROUP_IS_LEGAL = range(7)

# Columns of an answer, which has a row for each node. GROUP counts a relay's groups from 1, and is 0 for other values.
CURVE, PICKUP, DIAL, GROUP = range(4)
ANSWER_COLUMNS = 4

_DERIVED = [WEIGHT, BACKED_UP_MIN, PICKUP_FIRST, *range(PICKUP_COUNT, CHANGE_COST + 1), GRADING, STAGE_A, CTI, SHARE]
"""The columns that do not follow from the member and the rules alone."""
_ROW = struct.Struct(f"{GROUP_COUNT + 1}d")
_rounded: Callable[[float, int], float] = lru_cache(maxsize=4096)(round)
"""This is `round` with a cache. Rounding to decimals is slow, as it goes through text, and grids have few values."""


class Tree(NamedTuple):
    """A tree has all that the kernels know of a part."""

    parent: Ints
    child_from: Ints
    children: Ints
    """`children[child_from[v]:child_from[v + 1]]` are the primaries of `v`."""
    relays: Floats
    menus: Floats
    """Entry [menu, slot] is a curve with the minimum, maximum and step of its dial. Unused slots have NO_CURVE."""
    span_from: Ints
    spans: Floats
    """`spans[span_from[v]:span_from[v + 1]]` are the ranges of faults on which `v` is graded with its parent."""
    fuse_points: Floats
    groups: Floats
    ride_through: Floats
    fault_levels: int
    whole_range: bool
    """Whether the CTI has to be kept between the fault levels too."""
    max_trip_s: float
    max_backup_trip_s: float
    reverse_wait_s: float
    dip_wait_s: float


class Changes(NamedTuple):
    """Gives the settings that the members have now, and what it costs to give one of them another."""

    active: Mapping[str, Setting]
    cost_s: float = 0.0

    def cost_of(self, member: Member, setting: Setting) -> float:
        """Return the cost of this setting. A stage that can be set is chosen before the search, and has none."""
        if (in_force := self.active.get(member.id)) is None:
            return 0.0
        return self.cost_s * (setting != in_force if member.groups else setting[:3] != in_force[:3])


FREE = Changes({})
"""No setting is in force, so any may be chosen at no cost."""

NodeKey: TypeAlias = tuple[tuple[str, int], Member, Rules, object, bytes]
"""A node's name, and all that its shapes and its levels depend on. The bytes are the `_DERIVED` columns of its row."""

Rows: TypeAlias = dict[tuple[str, int], tuple[tuple[object, ...], bytes]]
"""By node, what its row of `Tree.relays` was last made from, and that row."""


class Packed(NamedTuple):
    """Keeps a tree together with what is needed to read an engine's answer back as settings."""

    part: Part
    nodes: Sequence[Node]
    active: Mapping[str, Setting]
    tree: Tree

    def without_time_limits(self) -> "Packed":
        """Lift the limits on trip times. The waits that follow from `max_trip_s` stay as they are."""
        return self._replace(tree=self.tree._replace(max_trip_s=math.inf, max_backup_trip_s=math.inf))

    def keys(self) -> list[NodeKey]:
        """Return a key for each node. What was worked out for a node can be used again while its key stays the same."""
        tree, rules = self.tree, self.part.rules
        derived = tree.relays.take(_DERIVED, axis=1).view(f"V{8 * len(_DERIVED)}").ravel().tolist()
        for v, node in enumerate(self.nodes if len(tree.groups) else ()):
            first = int(tree.relays[v, GROUP_FROM])
            derived[v] += tree.groups[first : first + len(node.member.groups)].tobytes()
        return [
            ((member.id, copy), member, rules, grading and (grading.slower.id, grading.spans), own)
            for (member, _, grading, copy, _), own in zip(self.nodes, derived, strict=True)
        ]

    def by_node(self, answer: Floats) -> list[Setting | None]:
        """Read an answer as a setting for each node, or None where there was no choice."""
        settings: list[Setting | None] = []
        for node, (curve, pickup_a, tds, group) in zip(self.nodes, answer.tolist(), strict=True):
            member = node.member
            if group or not member.settable:
                settings.append(member.groups[int(group) - 1] if group else None)
                continue
            setting, curve_name, has_stage = self.active.get(member.id), CURVES[int(curve)], member.element.has_stage
            if setting is None or setting[:3] != (pickup_a, tds, curve_name):
                setting = Setting(_rounded(pickup_a, 9), _rounded(tds, 12), curve_name)
            settings.append(whole(setting, {"high_set": stage_of(self.part, member)} if has_stage else {}))
        return settings

    def settings(self, answer: Floats) -> dict[str, Setting]:
        """Read an answer as the settings of the members that had a choice."""
        found = zip(self.nodes, self.by_node(answer), strict=True)
        return {node.member.id: setting for node, setting in found if setting is not None and not node.copy}


def is_discrete(part: Part) -> bool:
    """Whether there are finitely many settings, so that a search of them all is a proof."""
    offered = {id(x.element.capability): x.element.capability for x in part.members if x.settable}.values()
    grids: list[Grid] = [grid for can in offered if not can.groups for grid in (can.pickup_ct, *can.dial_of.values())]
    return all(grid.step > 0 or grid.min == grid.max for grid in grids)


def pack(part: Part, nodes: Sequence[Node] | None = None, changes: Changes = FREE, known: Rows | None = None) -> Packed:
    """Pack these nodes of a part, or else its members under their first backups.

    Rows that are `known` are not made again, and new ones are added to those.
    """
    nodes = under_first_backups(part) if nodes is None else nodes
    rules, count, (active, change_cost_s) = part.rules, len(nodes), changes
    parent = np.array([node.parent for node in nodes], np.int64)
    children = parent.argsort(kind="stable")
    child_from = parent[children].searchsorted(np.arange(count + 1))
    menu_of: dict[int, int] = {}
    menus: list[Floats] = []
    rows: list[bytes] = []
    span_from = [0]
    spans: list[float] = []
    points: list[tuple[float, float]] = []
    groups: list[tuple[float, ...]] = []
    every = zip(*graded_windows(part, nodes), strict=True) if rules.selectivity == "full" else [None] * count
    for (member, _, grading, copy, weight), graded in zip(nodes, every, strict=True):
        name, element, currents = member.id, member.element, member.currents
        can, margin = element.capability, (0.0, 1.0)
        if id(can) not in menu_of:
            menu_of[id(can)] = len(menus)
            menus.append(_menu(can))
        if grading is not None:
            for span in grading.spans:
                spans += span[:4]
            margin = (grading.cti_s, grading.share)
        span_from.append(len(spans) // 4)
        backed_up, in_force = part.lowest_backed_up.get(name), active.get(name) if change_cost_s else None
        key = (member, rules, graded, margin, in_force, change_cost_s, backed_up, weight, menu_of[id(can)], len(points))
        if known is not None and (old := known.get((name, copy))) is not None and old[0] == key:
            rows.append(old[1])
            continue
        window, ratio = graded or (pickup_window(part, member), 0.0)
        backed_up_a = backed_up[0] if backed_up and rules.max_backup_trip_s is not None else 0.0
        first_a, step_a, pickups = legal_pickups(member, window)
        keep = _keep(member, in_force, window)
        group_from, legal = len(groups), 0
        if member.groups:
            for group, is_legal in zip(member.groups, legal_groups(part, member, window), strict=True):
                values = (CURVE_INDEX[group.curve], group.pickup_a, group.tds, *acting_stage(element, group))
                groups.append((*values, changes.cost_of(member, group), is_legal))
                legal += is_legal
            pickups, keep = 0, (NO_CURVE, 0.0, 0.0)
        stage_a = stage_s = math.inf
        if (stage := stage_of(part, member)) is not None:
            stage_a, stage_s = stage.pickup_a, max(stage.delay_s, can.min_trip_s)
            keep = (NO_CURVE, 0.0, 0.0) if overreaches(part, member) else keep
        melt_from = clear_from = len(points)
        limits = (can.min_trip_s, can.max_multiple, can.max_current_ct * element.ct_a, can.start_multiple)
        if element.fuse is not None:
            points += element.fuse.melt_points.tolist()
            clear_from = len(points)
            points += element.fuse.clear
            limits = (0.0, math.inf, math.inf, 1.0)
        rows.append(_ROW.pack(
            currents.fault_min_a, currents.fault_max_a, backed_up_a, currents.reverse_a,
            element.i2t_a2s or 0.0, margin[0], *limits,
            menu_of[id(can)], first_a, step_a, pickups if member.settable else 0,
            *keep, change_cost_s if name in active else 0.0, melt_from, clear_from, len(points), currents.load_a,
            ratio, 0.0 if member.guest else weight, stage_a, stage_s, currents.dip_a,
            margin[1], group_from, legal,
        ))  # fmt: skip
        if known is not None and not (element.fuse or can.groups or can.high_set or stage):
            known[name, copy] = (key, rows[-1])
    table = np.frombuffer(bytearray().join(rows)).reshape(count, -1)
    tree = Tree(
        parent, child_from, children, table, np.array(menus), np.array(span_from, np.int64),
        np.array(spans, np.float64).reshape(-1, 4), np.array(points, np.float64).reshape(-1, 2),
        np.array(groups, np.float64).reshape(-1, GROUP_IS_LEGAL + 1),
        np.array(rules.ride_through, np.float64).reshape(-1, 2), rules.fault_levels, rules.selectivity != "levels",
        float(rules.max_trip_s), float(rules.max_backup_trip_s or math.inf), float(rules.reverse_wait_s),
        float(rules.wait_on_dip_s),
    )  # fmt: skip
    return Packed(part, nodes, active, tree)


@lru_cache(maxsize=256)
def _menu(can: Capability) -> Floats:
    menu = np.full((len(CURVES), 4), float(NO_CURVE))
    for slot, (curve, grid) in enumerate(can.dials):
        menu[slot] = (CURVE_INDEX[curve], *grid)
    return menu


def _keep(member: Member, in_force: Setting | None, window: Window) -> tuple[float, float, float]:
    """Return the curve, pickup and dial that a member can stay on, or NO_CURVE if it cannot."""
    element, can = member.element, member.element.capability
    if element.fuse is not None:
        keep = (float(FUSE), element.fuse.melt[0][0], 1.0)
        reaches = element.fuse.clear[0][0] <= window.below_a - STRICT_A
        return keep if reaches and legal_pickups(member, window)[2] else (NO_CURVE, 0.0, 0.0)
    if member.given:
        in_force = member.fixed
    elif in_force is not None:
        dial = can.dial_of.get(in_force.curve)
        if dial is None or in_force.tds not in dial or in_force.pickup_a / element.ct_a not in can.pickup_ct:
            in_force = None
    if in_force is None or in_force.curve not in CURVE_INDEX or not window.admits(in_force.pickup_a):
        return NO_CURVE, 0.0, 0.0
    return CURVE_INDEX[in_force.curve], in_force.pickup_a, in_force.tds
