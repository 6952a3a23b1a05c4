"""Says why a part has no valid settings, and finds the smallest change to each limit that would give it some."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

from recoord.protection.checker import check_part, relay_violations
from recoord.protection.groups import numbers_of
from recoord.protection.names import listed
from recoord.protection.parts import Member, Part
from recoord.protection.settings import Capability, Setting
from recoord.solver.deadline import Deadline
from recoord.solver.exact.search import run_exact
from recoord.solver.packing.outline import under_every_backup
from recoord.solver.packing.stages import overreaches
from recoord.solver.packing.tree import pack
from recoord.solver.packing.windows import Window, legal_groups, legal_pickups, pickup_window


class Relaxation(NamedTuple):
    """Says that changing `key` from `now` to `to`, and nothing else, would give valid settings."""

    key: str
    now: float | str
    to: float | str
    """The new value. It is TOML text if the key takes no number, and for `groups` it is the setting of one to add."""
    relays: tuple[str, ...] = ()
    """The relays to change, if the key belongs to a relay and is not a rule."""

    def __str__(self) -> str:
        if self.key == "groups":
            return f"approve a further group for {self.relays[0]} ({self.to})"
        if isinstance(self.now, str) or isinstance(self.to, str):
            return f"change {self.key} from {self.now} to {self.to}"
        where = f" of {listed(self.relays, 12)}" if self.relays else ""
        return f"{'raise' if self.to > self.now else 'lower'} {self.key}{where} from {self.now:g} to {self.to:g}"


@dataclass(frozen=True)
class Explanation:
    """Names the relays that have no valid settings, what stands in their way, and what would give them some."""

    relays: tuple[str, ...]
    conflicts: tuple[str, ...]
    relaxations: tuple[Relaxation, ...] = ()
    complete: bool = True
    """This is false if the search for relaxations was not finished, such as for lack of time."""

    @property
    def lines(self) -> tuple[str, ...]:
        if self.relaxations:
            return *self.conflicts, f"Any one of these would do: {'; '.join(map(str, self.relaxations))}."
        return (*self.conflicts, "No single limit can be relaxed far enough.") if self.complete else self.conflicts

    def __str__(self) -> str:
        return " ".join(self.lines)


class _Knob(NamedTuple):
    """A knob is a limit that can be relaxed in steps, from its value now as far as `farthest`."""

    key: str
    now: float
    step: float
    farthest: float
    turn: Callable[[Part, float], Part]
    """Returns a part with the limit at another value."""
    relays: tuple[str, ...] = ()


class _UndecidedError(Exception):
    """A search ended without an answer either way, as it ran out of time or was too large."""


def pickup_conflicts(part: Part) -> dict[str, str]:
    """Find the members that have no legal pickup, whatever the others do, and say why for each."""
    found = {}
    for member in part.members:
        if overreaches(part, member):
            broken = [x.message for x in relay_violations(part, member, member.fixed) if x.element == "high_set"]
            found[member.id] = f"{'; '.join(broken)}; and it cannot be set."
        window = pickup_window(part, member)
        if member.groups and not any(legal_groups(part, member, window)):
            found[member.id] = f"{member.id} has no legal group. {' '.join(_faults_of_groups(part, member))}"
        if not (member.groups or legal_pickups(member, window)[2]):
            found[member.id] = _without_pickup(part, member, window)
    return found


def _without_pickup(part: Part, member: Member, window: Window) -> str:
    """Say what a member's pickup must lie between, and what the member offers."""
    name, element, currents = member[:3]
    own, grid = (currents.fault_min_a, name), element.capability.pickup_ct.times(element.ct_a)
    fault_a, zone = min(own, part.lowest_backed_up.get(name, own))
    offer = f"it offers {grid.min:g} to {grid.max:g} A" + (f" in steps of {grid.step:g} A" if grid.step else "")
    if not member.settable:
        offer = f"it is fixed at {pickup_a:g} A" if (pickup_a := legal_pickups(member, window)[0]) else "it is off"
    rating = f", and at most its rating_a of {element.rating_a:g} A" if element.rating_a else ""
    hint = " Its faults are below its load; are they in kA?" * (currents.fault_max_a < currents.load_a / 10)
    load = f"{element.load_word} {currents.load_a:g} A"
    return (
        f"{name} has no legal pickup: it must be above {window.above_a:.1f} A ({load} x "
        f"load_growth {part.rules.load_growth:g}) and below {window.below_a:.1f} A (a fault of {fault_a:.1f} A in the "
        f"zone of {zone} / sensitivity {fault_a / window.below_a:g}){rating}; {offer}.{hint}"
    )


def _faults_of_groups(part: Part, member: Member) -> Iterator[str]:
    """Name the first rule that each of a member's groups breaks by itself, if it breaks any."""
    for group, values in zip(member.element.capability.groups, member.groups, strict=True):
        if broken := relay_violations(part, member, values):
            yield f"In group {group.group}, {broken[0].message}."


def _further_groups(part: Part, at_fault: tuple[str, ...], deadline: Deadline) -> Iterator[Relaxation]:
    """Propose a further group, from within the member's ranges, for each member where one more would do."""
    for member in [part.by_id[name] for name in at_fault if part.by_id[name].groups][:12]:
        freed = member._replace(element=member.element.offering(groups=()))
        if member.settable and (found := _settings(part.with_members([freed]), deadline)):
            yield Relaxation("groups", numbers_of(member.element), str(found[member.id]), (member.id,))


def explain(part: Part, failed_at: str, deadline: Deadline) -> Explanation:
    """Explain a part without settings. `failed_at` is the top of a subtree that has been shown to have none.

    That subtree is first pruned to a core, from which no member can be dropped without its having settings. Each limit
    is then relaxed in turn.
    """
    conflicts = pickup_conflicts(part)
    settled = part.with_reach_settled()
    core = part if conflicts else _subtree(settled, failed_at)
    relaxations: list[Relaxation] = []
    evidence: list[str] = []
    complete = True
    try:
        # Under full selectivity a subtree can fail for the pickups that the relays above it leave it.
        while part.rules.selectivity == "full" and (above := part.backup_of(core.id)):
            if _settings(core, deadline) is None:
                break
            core = _subtree(settled, above)
        for name in [] if conflicts else _droppable_first(core):
            if name in core.by_id and _settings(smaller := _without(core, name), deadline) is None:
                core = smaller
        at_fault = tuple(conflicts or core.by_id)
        for knob in _knobs(part, at_fault, pickups_only=bool(conflicts)):
            value = _least_turn(knob, (part,) if core is part else (core, part), deadline)
            if value is not None:
                relaxations.append(Relaxation(knob.key, knob.now, value, knob.relays))
                if not evidence and not conflicts:
                    evidence = _nearest_miss(core, _settings(knob.turn(core, value), deadline) or {})
        for relaxation, relaxed in _switches(part):
            if (found := _settings(relaxed, deadline)) is not None:
                relaxations.append(relaxation)
                evidence = evidence or _nearest_miss(core, found)
        relaxations.extend(_further_groups(settled, at_fault, deadline))
    except _UndecidedError:
        complete = False
    if conflicts:
        return Explanation(tuple(conflicts), tuple(conflicts.values())[:10], tuple(relaxations), complete)
    evidence += [text for member in core.members if member.groups for text in _faults_of_groups(core, member)][:10]
    return Explanation(tuple(core.by_id), (_describe(core), *evidence), tuple(relaxations), complete)


def _nearest_miss(core: Part, settings: dict[str, Setting]) -> list[str]:
    """Say how settings that were found under a relaxed limit break the rules as they stand."""
    return [f"In the nearest miss, {violation.message}." for violation in check_part(core, settings).violations[:3]]


def _describe(core: Part) -> str:
    """Say in one sentence which members cannot be graded, and under which limits."""
    rules, head = core.rules, core.members[0]
    limits = [f"max_trip_s {rules.max_trip_s:g} s"]
    if rules.max_backup_trip_s is not None:
        limits.append(f"max_backup_trip_s {rules.max_backup_trip_s:g} s")
    if rules.selectivity == "full" and core.gradings:
        limits.append(f"full selectivity with pickup_grading {rules.pickup_grading:g}")
    limits += [f"ride_through of {multiple:g} x load for {wait_s:g} s" for multiple, wait_s in rules.ride_through]
    for member in core.members[:12]:
        if member.groups:
            limits.append(f"{member.id} having only the groups {numbers_of(member.element)}")
        elif not member.settable:
            what = f"a {member.element.kind}" if member.element.fuse else f"fixed at {member.fixed}"
            limits.append(f"{member.id} being {what}")
        if member.element.i2t_a2s:
            limits.append(f"i2t_a2s {member.element.i2t_a2s:g} of {member.id}")
        if member.currents.dip_a:
            limits.append(f"dip_wait_s {rules.wait_on_dip_s:g} s on {member.currents.dip_a:.0f} A through {member.id}")
        if member.currents.reverse_a:
            limits.append(f"{member.currents.reverse_a:.0f} A of reverse infeed through {member.id}")
    if any(pair.share != 1.0 for pair in core.gradings):
        limits.append(f"fuse_ratio {rules.fuse_ratio:g} between fuses")
    if not core.gradings:
        what = "valid setting" if head.groups else "setting that its dial range allows"
        return f"{head.id} has no {what}, with {', '.join(limits)}."
    is_chain = all(len(pairs) <= 1 for pairs in core.below.values())
    names = tuple(core.by_id)
    who = f"The chain {' -> '.join(reversed(names))}" if is_chain else f"The relays {listed(names, 12)}"
    ctis = " or ".join(f"{cti_s:g}" for cti_s in sorted({pair.cti_s for pair in core.gradings}))
    return f"{who} cannot keep cti_s {ctis} s at each step up to {head.id} within its dials and {', '.join(limits)}."


def _settings(part: Part, deadline: Deadline) -> dict[str, Setting] | None:
    """Return the best settings, or None if there are none. Raise `_UndecidedError` if that cannot be found out."""
    if not deadline.left_s:
        raise _UndecidedError
    if pickup_conflicts(part):
        return None
    packed = pack(part, under_every_backup(part))
    found = run_exact(packed, deadline)
    if found.outcome not in ("solved", "empty"):
        raise _UndecidedError
    return packed.settings(found.answer) if found.outcome == "solved" else None


def _subtree(part: Part, head: str) -> Part:
    """Return the part with only this member and all those below it."""
    kept = {head: None}
    for pair in part.gradings:
        if pair.slower.id in kept:
            kept[pair.faster.id] = None
    return part.only(kept)


def _without(part: Part, name: str) -> Part:
    """Return the part without this member and all those below it."""
    gone = _subtree(part, name).by_id
    return part.only(other for other in part.by_id if other not in gone)


def _droppable_first(part: Part) -> list[str]:
    """Order the members for trying to drop them, layer by layer from the top.

    Within a layer the shallowest subtrees come first, since the deep ones are the likeliest to be at fault.
    """
    depth, height = dict.fromkeys(part.by_id, 0), dict.fromkeys(part.by_id, 0)
    for pair in part.gradings:
        depth[pair.faster.id] = depth[pair.slower.id] + 1
    for pair in reversed(part.gradings):
        height[pair.slower.id] = max(height[pair.slower.id], height[pair.faster.id] + 1)
    return sorted((pair.faster.id for pair in part.gradings), key=lambda name: (depth[name], height[name]))


def _least_turn(knob: _Knob, parts: tuple[Part, ...], deadline: Deadline) -> float | None:
    """Return the nearest value of a limit that gives all these parts settings, or None if no value does.

    It bisects on each part in turn. The small core comes first, and its value often does for the whole part too.
    """
    fails, most = 0, math.floor((knob.farthest - knob.now) / knob.step + 1e-9)

    def value(steps: int) -> float:
        return round(knob.now + steps * knob.step, 9)

    def works(part: Part, steps: int) -> bool:
        return _settings(knob.turn(part, value(steps)), deadline) is not None

    for part in parts:
        if most <= fails or works(part, fails + 1):
            continue
        if not works(part, most):
            return None
        enough = most
        while enough - fails > 1:
            middle = min((fails + enough) // 2, 4 * fails + 16)
            fails, enough = (fails, middle) if works(part, middle) else (middle, enough)
        fails = enough - 1
    return value(fails + 1) if most > 0 else None


def _knobs(part: Part, at_fault: tuple[str, ...], *, pickups_only: bool) -> Iterator[_Knob]:
    """Yield each limit that may be in the way. With `pickups_only`, those that bear only on times are left out."""
    rules = part.rules
    members = [part.by_id[name] for name in at_fault]
    if not pickups_only:
        yield _Knob("max_trip_s", rules.max_trip_s, 0.01, 20 * rules.max_trip_s, partial(_with_rule, "max_trip_s"))
        yield _Knob("cti_s", rules.cti_s, -0.005, 0.005, partial(_with_rule, "cti_s"))
        if (limit_s := rules.max_backup_trip_s) is not None:
            yield _Knob("max_backup_trip_s", limit_s, 0.01, 20 * limit_s, partial(_with_rule, "max_backup_trip_s"))
        if rules.selectivity == "full":
            yield _Knob("pickup_grading", rules.pickup_grading, -0.01, 1.0, partial(_with_rule, "pickup_grading"))
        for index, (multiple, wait_s) in enumerate(rules.ride_through):
            yield _Knob(f"ride_through at {multiple:g} x load", wait_s, -0.01, 0.0, partial(_with_wait, index))
        if any(member.currents.dip_a for member in members):
            yield _Knob("dip_wait_s", rules.wait_on_dip_s, -0.01, 0.0, partial(_with_rule, "dip_wait_s"))
        if any(pair.share != 1.0 for pair in part.gradings):
            yield _Knob("fuse_ratio", rules.fuse_ratio, 0.01, 1.0, partial(_with_rule, "fuse_ratio"))
    if any(member.element.has_stage for member in members):
        yield _Knob("high_set_factor", rules.high_set_factor, -0.01, 1.0, partial(_with_rule, "high_set_factor"))
    yield _Knob("load_growth", rules.load_growth, -0.01, 1.0, partial(_with_rule, "load_growth"))
    yield _Knob("sensitivity", rules.sensitivity, -0.01, 1.0, partial(_with_rule, "sensitivity"))
    for member in members[:12]:
        rating_a, i2t_a2s = member.element.rating_a, member.element.i2t_a2s
        for key, now, reach in (("rating_a", rating_a, 5), ("i2t_a2s", i2t_a2s, 50), ("cti_s", member.cti_s, 0)):
            if now:
                step = math.copysign(10 ** (math.floor(math.log10(now)) - 2), reach - 1)
                yield _Knob(key, now, step, now * reach, partial(_with_key, member.id, key), (member.id,))
    if settable := [member for member in members if member.settable and not member.groups]:
        names, grid = tuple(member.id for member in settable), settable[0].element.capability.pickup_ct
        step = grid.step or 0.01
        yield _Knob("pickup_ct.max", grid.max, step, 10 * grid.max, partial(_widened, names, _pickup_max), names)
        yield _Knob("pickup_ct.min", grid.min, -step, step, partial(_widened, names, _pickup_min), names)
        if not pickups_only:
            dial = settable[0].element.capability.dials[0][1]
            step = dial.step or 0.01
            yield _Knob("tds.max", dial.max, step, 20 * dial.max, partial(_widened, names, _dial_max), names)


def _switches(part: Part) -> Iterator[tuple[Relaxation, Part]]:
    """Yield each rule that can be turned off, with the part as it would be without that rule."""
    rules = part.rules
    if rules.selectivity == "full":
        yield Relaxation("selectivity", '"full"', '"range"'), part.with_rules(replace(rules, selectivity="range"))
    if rules.backup_reach == "required":
        relaxed = part.with_rules(replace(rules, backup_reach="where_possible"))
        if relaxed.out_of_reach:
            yield Relaxation("backup_reach", '"required"', '"where_possible"'), relaxed
    if len(rules.ride_through) > 1:
        points = ", ".join(f"[{multiple:g}, {wait_s:g}]" for multiple, wait_s in rules.ride_through)
        yield Relaxation("ride_through", f"[{points}]", "[]"), part.with_rules(replace(rules, ride_through=()))


def _with_wait(index: int, part: Part, wait_s: float) -> Part:
    points = list(part.rules.ride_through)
    points[index] = (points[index][0], wait_s)
    return part.with_rules(replace(part.rules, ride_through=tuple(points)))


def _with_rule(key: str, part: Part, value: float) -> Part:
    return part.with_rules(replace(part.rules, **{key: value}))  # type: ignore[arg-type]


def _with_key(name: str, key: str, part: Part, value: float) -> Part:
    member = part.by_id[name]
    if key == "cti_s":
        return part.with_members([member._replace(cti_s=value)])
    return part.with_members([member._replace(element=replace(member.element, **{key: value}))])  # type: ignore[arg-type]


def _widened(
    names: tuple[str, ...], widen: Callable[[Capability, float], Capability], part: Part, value: float
) -> Part:
    """Return the part with a wider range of pickups or dials for these members."""
    wider, members = cache(lambda can: widen(can, value)), (part.by_id[name] for name in names)
    changed = (x._replace(element=replace(x.element, capability=wider(x.element.capability))) for x in members)
    return part.with_members(changed)


def _pickup_max(can: Capability, value: float) -> Capability:
    return replace(can, pickup_ct=can.pickup_ct._replace(max=max(value, can.pickup_ct.max)))


def _pickup_min(can: Capability, value: float) -> Capability:
    return replace(can, pickup_ct=can.pickup_ct._replace(min=min(value, can.pickup_ct.min)))


def _dial_max(can: Capability, value: float) -> Capability:
    return replace(can, dials=tuple((curve, grid._replace(max=max(value, grid.max))) for curve, grid in can.dials))
