"""A safe order in which to take a feeder's relays from where they are to their new settings.

Each relay has a route: what may be in force now, perhaps a bridge, and its target. A pair is safe if its two routes
can be interleaved so that every move passes the step checker. Where a pair has no such order, one of its relays gets
a bridge. A relay moves with all its elements at once, so the pairs of two relays' elements must share one order.

On a tree the pairs' orders never contradict each other. But pairs form circles where backups are in parallel, and
where an earth element passes over a relay that has none. There the orders are chosen together.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise, product, zip_longest
from typing import TypeAlias

from recoord.protection.checker import relay_violations
from recoord.protection.devices import Device
from recoord.protection.names import listed
from recoord.protection.parts import Grading, Member, Part
from recoord.protection.settings import STAGE_OF, Setting, from_parts
from recoord.protection.steps import Link, Possible, StepChecker
from recoord.protection.timing import characteristic, mean_trip_s
from recoord.solver.bridge import Covered, find_bridge
from recoord.solver.deadline import Deadline

Wave: TypeAlias = dict[str, Setting]
_Route: TypeAlias = list[Possible]
"""The stops of one relay. The first is all that may be in force now, and each later one is a single setting."""
_Move: TypeAlias = tuple[str, int]
"""A relay, and the place on its route that it moves to."""
_MOST_TRIES = 200


class NoSafePathError(Exception):
    """No order of commands was found that keeps the feeder safe on the way to its new settings."""


class OutOfTimeError(Exception):
    """A bridge is needed, and there is no time left to search for one. There may well be a safe path."""


def plan_waves(
    checker: StepChecker, state: Mapping[str, Possible], target: Mapping[str, Setting], deadline: Deadline
) -> list[Wave]:
    """Return the waves that take a feeder to its target, or raise `NoSafePathError`.

    `state` has all that may be in force in each device. `target` names only the relays that may be commanded.

    Only the search for bridges is bound by the deadline, and it raises `OutOfTimeError`. So with a deadline that has
    passed, this finds an order that needs no bridge, and runs no engine.
    """
    feeder = checker.feeder
    routes = {name: _route(state[name], None, target.get(name)) for name in feeder.by_id}
    tried: set[str] = set()
    while True:
        _bridge_links(checker, routes, target, deadline)
        circling: set[str] = set()
        if (waves := _schedule(checker, routes, circling)) is not None:
            return waves
        for name in (relay.id for relay in feeder.devices if relay.id in circling - tried):
            tried.add(name)
            if checker.links_below[name] and _bridge(checker, name, routes, target, deadline):
                break
        else:
            raise NoSafePathError(f"the pairs among {listed(sorted(circling))} need them to move in opposite orders")


def _bridge_links(
    checker: StepChecker, routes: dict[str, _Route], target: Mapping[str, Setting], deadline: Deadline
) -> None:
    """Add a bridge wherever a pair has no safe order, from the ends of the feeder toward its head."""
    for relay in reversed(checker.feeder.devices):
        for link in checker.links_below[relay.id]:
            if not _has_order(checker, link, routes) and not (
                _bridge(checker, relay.id, routes, target, deadline)
                or _bridge(checker, link.primary, routes, target, deadline, link)
            ):
                raise NoSafePathError(
                    f"no order and no bridge setting takes {link.primary} and its backup {relay.id} safely to "
                    "their new settings"
                )


def _route(start: Possible, bridge: Setting | None, target: Setting | None) -> _Route:
    route = [start]
    for setting in (bridge, target):
        if setting is not None and route[-1] != (setting,):
            route.append((setting,))
    return route


def _has_order(checker: StepChecker, link: Link, routes: Mapping[str, _Route]) -> bool:
    return next(_orders(checker, link, routes), None) is not None


def _orders(
    checker: StepChecker, link: Link, routes: Mapping[str, _Route], at: tuple[int, int] = (0, 0)
) -> Iterator[list[_Move]]:
    """Yield each safe order for the moves that a pair's two relays still have to make."""
    primary, backup = routes[link.primary], routes[link.backup]
    p, b = at
    if p + 1 == len(primary) and b + 1 == len(backup):
        yield []
    for onward, move in (((p + 1, b), (link.primary, p + 1)), ((p, b + 1), (link.backup, b + 1))):
        within = onward[0] < len(primary) and onward[1] < len(backup)
        if within and not checker.check_move(link, (primary[p], backup[b]), (primary[onward[0]], backup[onward[1]])):
            yield from ([move, *rest] for rest in _orders(checker, link, routes, onward))


def _bridge(
    checker: StepChecker,
    name: str,
    routes: dict[str, _Route],
    target: Mapping[str, Setting],
    deadline: Deadline,
    also: Link | None = None,
) -> bool:
    """Put a bridge on the relay's route that gives a safe order to its links below, and to `also`.

    Return whether one was found.
    """
    if name not in target:
        return False
    _check_time(deadline)
    relay, before = checker.feeder.by_id[name], routes[name]
    links = [*checker.links_below[name], *([] if also is None else [also])]
    offers = _approved_bridges if relay.groups else partial(_whole_bridges, deadline=deadline)
    for bridge in offers(checker, relay, dict(routes), target[name]):
        if not checker.check_alone(relay, bridge):
            routes[name] = _route(before[0], bridge, target[name])
            if all(_has_order(checker, link, routes) for link in links):
                return True
    routes[name] = before
    return False


def _check_time(deadline: Deadline) -> None:
    if not deadline.left_s:
        raise OutOfTimeError


def _members_of(checker: StepChecker, relay: Device) -> list[tuple[Part, Member]]:
    """Return each of a relay's elements that applies, with the part in which it is set. The phase element is first."""
    return [(part, own) for part in checker.feeder.parts if (own := part.by_id.get(relay.id)) and not own.guest]


def _approved_bridges(
    checker: StepChecker, relay: Device, routes: Mapping[str, _Route], target: Setting
) -> Iterator[Setting]:
    """Offer a relay's approved groups as bridges.

    Those that need no bridge above come first, then those within the time limits, and then the fastest.
    """
    above = [link for link in checker.links if link.primary == relay.id]
    sides = _members_of(checker, relay)

    def drawbacks(group: Setting) -> tuple[bool, bool, float]:
        through = {**routes, relay.id: _route(routes[relay.id][0], group, target)}
        is_slow = any(relay_violations(part, own, own.share_of(group)) for part, own in sides)
        is_covered = all(_has_order(checker, link, through) for link in above)
        return not is_covered, is_slow, mean_trip_s(checker.feeder.rules, sides[0][1], group)

    return iter(sorted(relay.groups, key=drawbacks))


def _whole_bridges(
    checker: StepChecker, relay: Device, routes: Mapping[str, _Route], target: Setting, deadline: Deadline
) -> Iterator[Setting]:
    """Offer bridges with all of a relay's elements, by combining the offers for each measured current."""
    sides = _members_of(checker, relay)
    offers = [_bridges(checker, part, own, routes, deadline) for part, own in sides]
    chosen = {measured: target.part(measured) for measured in STAGE_OF}  # An idle element goes straight there.
    for offer in _combinations(offers):
        chosen.update(zip((part.measures for part, _ in sides), offer, strict=True))
        yield from_parts(chosen, relay.element_names)


def _bridges(
    checker: StepChecker, part: Part, relay: Member, routes: Mapping[str, _Route], deadline: Deadline
) -> Iterator[Setting]:
    """Offer bridges for the relay's elements on one measured current, the most wanted first."""
    below = part.below[relay.id]
    covers = [[entry for pair in below for entry in _to_cover(checker, pair, routes, pick)] for pick in (min, max)]
    # A bridge that the relay's own backup already covers saves that one a bridge of its own.
    stops = (pair.slower.share_of(stop[0]) for pair in part.above[relay.id][:1] for stop in routes[pair.slower.id])
    above = [setting for setting in stops if setting is not None]
    # A pair above whose pickups are not graded now loses nothing if no room is left for that.
    rooms = (True, False) if part.rules.selectivity == "full" else (False,)
    found = set()
    for leave_room, time_limits, cover in product(rooms, (True, False), covers[: 1 + (covers[0] != covers[1])]):
        for under in (*above, None):
            bridge = find_bridge(part, relay, cover, under, deadline, time_limits=time_limits, leave_room=leave_room)
            _check_time(deadline)
            if bridge is not None and bridge not in found:
                found.add(bridge)
                yield bridge


def _combinations(offers: list[Iterator[Setting]]) -> Iterator[tuple[Setting, ...]]:
    """Yield the same as `product`, but lazily.

    An offer costs a search, so it is fetched only once all earlier ones have been tried together.
    """
    seen: list[list[Setting]] = [[] for _ in offers]
    for row in zip_longest(*offers):
        for place, offer in enumerate(row):
            if offer is not None:
                yield from product(*seen[:place], [offer], *seen[place + 1 :])
                seen[place].append(offer)


def _to_cover(
    checker: StepChecker, pair: Grading, routes: Mapping[str, _Route], pick: Callable[[float, float], float]
) -> Iterator[Covered]:
    """Yield the settings of a primary that a bridge for its backup has to be slower than, each with the margin needed.

    The settings that the primary will have need the CTI. Those that it has now need only the margins that they have
    now.

    A search for a bridge keeps a fully graded pair to one margin, in the zone and below it. Where the two differ now,
    `pick` chooses between the one that may not be enough and the one that may be too much.
    """
    start, *onward = routes[pair.faster.id]
    present = checker.best_standing(pair, start, routes[pair.slower.id][0])
    lowest_a = min(span.min_a for span in [x for x in pair.spans if x.to_reach] or pair.spans if span.min_a)

    def kept_s(present_s: float) -> float:
        return min(pair.cti_s, max(present_s + 1e-4, -1e6)) if onward else pair.cti_s

    for setting in (pair.faster.share_of(whole) for whole in start):
        if characteristic(pair.faster.element, setting).start_a < lowest_a:  # Nothing covers one that is blind.
            yield Covered(pair, setting, kept_s(present.in_zone_s), below_zone=False)
            if math.isfinite(present.covered_s):
                yield Covered(pair._replace(spans=pair.covered), setting, kept_s(present.covered_s), below_zone=False)
            if math.isfinite(present.below_zone_s):
                yield Covered(pair, setting, kept_s(pick(present.in_zone_s, present.below_zone_s)), below_zone=True)
    for stop in onward:
        yield Covered(pair, pair.faster.share_of(stop[0]), pair.cti_s, below_zone=True)


def _schedule(checker: StepChecker, routes: Mapping[str, _Route], circling: set[str]) -> list[Wave] | None:
    """Join the pairs' orders into waves.

    Return None if they cannot be made to agree, and add the relays whose moves wait for each other to `circling`.
    """
    firsts = []
    for link in checker.links:
        if (moves := next(_orders(checker, link, routes), None)) is None:
            raise NoSafePathError(f"a bridge for {link.primary} is not safe under its backup {link.backup}")
        firsts.append(moves)
    choices: list[dict[int, list[_Move]]] = [{}]
    for _ in range(_MOST_TRIES):
        if not choices:
            break
        chosen = choices.pop()
        try:
            return _waves(routes, [chosen.get(place, moves) for place, moves in enumerate(firsts)])
        except CycleError as error:
            names = {name for name, _ in error.args[1]}
        circling |= names
        for place, link in enumerate(checker.links):
            if place not in chosen and {link.primary, link.backup} <= names:
                choices += [chosen | {place: x} for x in _orders(checker, link, routes) if x != firsts[place]]
                chosen = chosen | {place: firsts[place]}
    return None


def _waves(routes: Mapping[str, _Route], orders: list[list[_Move]]) -> list[Wave]:
    order: TopologicalSorter[_Move] = TopologicalSorter()
    for name, route in routes.items():
        for place in range(1, len(route)):
            order.add((name, place), *([(name, place - 1)] if place > 1 else []))
    for earlier, later in (step for moves in orders for step in pairwise(moves)):
        order.add(later, earlier)
    order.prepare()
    waves = []
    while ready := order.get_ready():
        waves.append({name: setting for name, place in ready if (setting := routes[name][place][0]) is not None})
        order.done(*ready)
    return waves
