"""Chooses the paths to plot. A path is the relays from a feeder's head to one of its ends."""

import math
from collections.abc import Mapping, Set
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

from recoord.protection.cases import Currents, Span
from recoord.protection.checker import is_usable, usable_settings
from recoord.protection.parts import Grading, Member, Part
from recoord.protection.problem import Problem
from recoord.protection.settings import Measured, Setting
from recoord.report.rows import MarginRow
from recoord.study.study import Study

MOST_CURVES = 10
_SAME_RATIO = 0.05


class Path(NamedTuple):
    """Holds all that the plot of one path shows, as plain data that can be sent to the process that draws."""

    part: Part
    """This has just the path's relays, head first."""
    settings: tuple[Setting | None, ...]
    others: tuple[Setting | None, ...]
    """Each relay has a second setting here to compare with, if that differs from the first."""
    words: tuple[str, str] = ("", "")
    """These are the names of the two sets of settings."""
    kv: tuple[float, ...] = ()
    """This has each relay's voltage. A table study has none, unless the report is given one."""

    @property
    def title(self) -> str:
        return " \u2192 ".join(self.part.by_id) + ", earth faults" * (self.measures == "earth")

    @property
    def measures(self) -> Measured:
        return self.part.measures

    @property
    def scales(self) -> list[float]:
        """The factor that refers each relay's currents to the last relay.

        It is the ratio of the voltages, unless a backup carries a different share of the fault, as one of two
        transformers in parallel does. Its curve is then shifted by that share, so that the gap is still the margin.
        """
        scales, kv = [1.0], self.kv or (1.0,) * len(self.part.members)
        for place in reversed(range(1, len(kv))):
            span, by_voltage = self.part.gradings[place - 1].spans[0], kv[place - 1] / kv[place]
            by_current = span.max_a / span.backup_max_a if span.backup_max_a else by_voltage
            is_same = math.isclose(by_current, by_voltage, rel_tol=_SAME_RATIO)
            scales.insert(0, scales[0] * (by_voltage if is_same else by_current))
        return scales


def paths_to(
    study: Study,
    feeder: Problem,
    end: str,
    settings: Mapping[str, Setting],
    others: Mapping[str, Setting] = MappingProxyType({}),
    words: tuple[str, str] = ("", ""),
) -> list[Path]:
    """Return the path of the phase elements to `end`, and then that for earth faults if an earth element is on it."""
    paths = []
    for part in (part for part in feeder.parts if end in part.by_id):
        drawn = _path_to(part, end)
        drawn = drawn.with_members(_as_drawn(study, part, member) for member in drawn.members)
        solid = tuple(map(usable_settings(drawn, drawn.settings_in(settings)).get, drawn.by_id))
        second = {name: x for name, x in drawn.settings_in(others).items() if is_usable(x)}
        given = map(second.get, drawn.by_id)
        differing = tuple(None if x is None or x.matches(old) else x for x, old in zip(given, solid, strict=True))
        kv = tuple(feeder.roles[name].phase.kv for name in drawn.by_id) if study.network else ()
        paths.append(Path(drawn, solid, differing, words, kv))
    return paths


def _path_to(part: Part, end: str) -> Part:
    """Return the members on the way to one of them, by first backups. Of a longer path only the last are kept."""
    members, gradings = [part.by_id[end]], list[Grading]()
    while (above := part.above[members[0].id]) and len(members) < MOST_CURVES:
        members.insert(0, above[0].slower)
        gradings.insert(0, above[0])
    return Part(part.rules, part.measures, tuple(members), tuple(gradings))


def _as_drawn(study: Study, part: Part, member: Member) -> Member:
    """Give a guest the faults that it is graded on as its range, and a phase element the rating of its line."""
    if member.guest:
        spans = above[0].spans if (above := part.above[member.id]) else (Span(1.0, 1.0, 1.0, 1.0),)
        least_a = min((span.min_a for span in spans if span.min_a), default=1.0)
        return member._replace(currents=Currents(0.0, least_a, max(span.max_a for span in spans)))
    if part.measures == "phase" and member.element.rating_a is None and member.id in study.line_ratings_a:
        return member._replace(element=replace(member.element, rating_a=study.line_ratings_a[member.id]))
    return member


def ends_covering(feeder: Problem, wanted: Set[str], most: int) -> list[str]:
    """Return the ends of a few paths that together show these relays. The first path shows the most of them."""
    on_the_way: dict[str, tuple[str, ...]] = {}
    for relay in feeder.devices:
        on_the_way[relay.id] = (*on_the_way.get(feeder.roles[relay.id].backup or "", ()), relay.id)[-MOST_CURVES:]
    ends: list[str] = []
    left = set(wanted).intersection(on_the_way)
    while left and len(ends) < most:
        ends.append(max(on_the_way, key=lambda end: (len(left.intersection(on_the_way[end])), len(on_the_way[end]))))
        left.difference_update(on_the_way[ends[-1]])
    return ends


def ends_by_tightness(feeder: Problem, rows: list[MarginRow]) -> list[tuple[float, str]]:
    """Return each far end of a feeder, with the least slack over the CTI on the way to it.

    The tightest path comes first, and among equals the longest.
    """
    slack = {row.primary: row.lowest.margin_s - (row.cti_s or 0.0) for row in rows if row.lowest is not None}
    least: dict[str | None, tuple[float, int]] = {None: (math.inf, 0)}
    for relay in feeder.devices:
        above_s, height = least[feeder.roles[relay.id].backup]
        least[relay.id] = (min(above_s, slack.get(relay.id, math.inf)), height - 1)
    ends = sorted((name for name, pairs in feeder.parts[0].below.items() if not pairs), key=lambda name: least[name])
    return [(least[name][0], name) for name in ends]
