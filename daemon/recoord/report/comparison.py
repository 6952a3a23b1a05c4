"""Compares the settings in service with the proposed ones: what is broken today, and what each change gains."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from recoord.protection.cautions import Caution
from recoord.protection.checker import Violation, grading_shortfall_a, required_margin_s, usable_settings
from recoord.protection.names import listed
from recoord.protection.parts import Grading, Member, Part
from recoord.protection.problem import Problem
from recoord.protection.rules import Rules
from recoord.protection.settings import STAGE_OF, Measured, Setting, whole
from recoord.protection.timing import characteristic, lowest_margin
from recoord.solver.result import Solution
from recoord.study.assessment import Assessment

_NOTICEABLE_S = 0.0005


class Slack(NamedTuple):
    """Holds the margin of one pair, and whether that is enough."""

    margin_s: float
    holds: bool
    other: str
    """This is the device at the other end of the pair."""


class Performance(NamedTuple):
    """Holds the trip times and the tightest margins of one element on one setting.

    A figure is None if it cannot be told, because a setting or a pair is lacking.
    """

    at_min_s: float | None = None
    at_max_s: float | None = None
    to_backup: Slack | None = None
    over_primaries: Slack | None = None


class Effect(NamedTuple):
    """Says what a change of setting does to a relay's phase elements, or to its earth elements."""

    measures: Measured
    old: Setting | None
    new: Setting | None
    before: Performance
    after: Performance
    in_step_with: tuple[str, ...]
    """These neighbours are graded with its old setting today, but would not be on their new settings."""
    mends: tuple[Violation, ...] = ()

    @property
    def gist(self) -> str:
        """A sentence on what becomes of its time for the lowest fault, which is its longest time. It may be empty."""
        before_s, after_s = self.before.at_min_s, self.after.at_min_s
        if before_s is None or after_s is None or after_s == math.inf:
            return ""
        if before_s == math.inf:
            return "Now sees its lowest fault."
        if abs(gain_s := before_s - after_s) < _NOTICEABLE_S:
            return ""
        return f"{abs(gain_s):.3f} s {'faster' if gain_s > 0 else 'slower'} on its lowest fault."

    @property
    def reasons(self) -> str:
        """The sentences that say what the change does besides mending broken rules."""
        in_step = f"Stays graded with the new {listed(self.in_step_with, 3)}." if self.in_step_with else ""
        said = " ".join(filter(None, (in_step, self.gist)))
        if said or self.mends or self.old is None:
            return said
        return "Mends no rule, and is no faster on its lowest fault."


class Change(NamedTuple):
    """Holds the old and the new setting of one relay, with what the change does and which broken rules it mends."""

    relay: str
    old: Setting | None
    """This is None if the file of settings in service leaves the relay out."""
    new: Setting
    effects: tuple[Effect, ...]
    """There is one for each current whose elements change, and none for a relay that is de-energised."""
    mends: tuple[Violation, ...]


class Finding(NamedTuple):
    """Holds a rule that is broken today, and says whether the proposed settings mend it."""

    violation: Violation
    mended: bool


class Comparison(NamedTuple):
    """Holds all that the report says of the settings in service beside the proposed ones."""

    in_service: Mapping[str, Setting]
    findings: list[Finding]
    """These are all the rules that are broken today, the gravest first."""
    arising: list[Violation]
    """These rules are broken only once the proposed settings are in."""
    changes: dict[str, Change]
    left_out: list[str]
    """These relays are energised, but the file gives no setting for them."""
    cautions: list[Caution]
    """Only the settings in service call for these cautions, and no finding states them."""

    @property
    def mended(self) -> int:
        return sum(finding.mended for finding in self.findings)


def proposed_settings(solution: Solution) -> dict[str, Setting]:
    """Return the solution's settings, with the fixed ones of each solved feeder, which it was graded against."""
    relays = (relay for result in solution.feeders if result.solved for relay in result.problem.devices)
    return {relay.id: relay.fixed for relay in relays if relay.fixed is not None} | solution.settings


def compare(assessment: Assessment, solution: Solution, in_service: Mapping[str, Setting]) -> Comparison:
    """Judge both sets of settings as `check` does. A feeder without valid settings keeps those that it has."""
    study, proposed = assessment.study, proposed_settings(solution)
    after = {**in_service, **proposed}
    today, then = (assessment.verdict(settings, lambda: None).violations for settings in (in_service, after))
    was_broken, stays_broken = set(map(_identity, today)), set(map(_identity, then))
    findings = [Finding(x, _identity(x) not in stays_broken) for x in sorted(today, key=_gravity)]
    mends = defaultdict(list)
    for violation in (finding.violation for finding in findings if finding.mended):
        for name in violation.relays:
            mends[name].append(violation)
    old = {name: in_service.get(name, study.by_id[name].fixed) for name in proposed}
    changed = {name for name, new in proposed.items() if not _is_same(new, old[name])}
    effects = defaultdict(list)
    for result in solution.feeders:
        for name, effect in _effects(result.problem, in_service, after) if result.solved else ():
            elements = (effect.measures, STAGE_OF[effect.measures])
            own = (x for x in mends[name] if x.element in elements)
            effects[name].append(effect._replace(mends=tuple(own)))
    changes = {
        name: Change(name, old[name], proposed[name], tuple(effects[name]), tuple(mends[name]))
        for name in study.by_id
        if name in changed
    }
    energised = (relay for result in solution.feeders for relay in result.problem.devices)
    left_out = [relay.id for relay in energised if relay.settable and relay.id not in in_service]
    arising = [violation for violation in then if _identity(violation) not in was_broken]
    said = {x.message for x in assessment.cautions(after)} | {x.message for x in today}
    cautions = [caution for caution in assessment.cautions(in_service) if caution.message not in said]
    return Comparison(in_service, findings, arising, changes, left_out, cautions)


def _is_same(one: Setting | None, other: Setting | None) -> bool:
    """Whether two settings act alike.

    A stage that is off acts like one that is not mentioned, and a group acts like its bare values.
    """

    def acting(setting: Setting) -> Setting:
        return whole(setting, {name: own for name, own in setting.further.items() if own is not None})

    if one is None or other is None:
        return one is other
    is_same_group = None in (one.group, other.group) or one.group == other.group
    return is_same_group and acting(one).matches(acting(other))


def _identity(violation: Violation) -> tuple[str, tuple[str, ...], str]:
    return violation.rule, violation.relays, violation.element


def _gravity(violation: Violation) -> tuple[int, float]:
    """Return a key that sorts a fault that is not cleared first, and then a trip of the wrong relay.

    Within one rule, the larger shortfall comes first.
    """
    first = ("sensitivity", "i2t", "max_trip", "selectivity", "high_set", "load")
    rank = first.index(violation.rule) if violation.rule in first else len(first)
    return rank, -(violation.shortfall or 0.0)


def _effects(
    feeder: Problem, before: Mapping[str, Setting], after: Mapping[str, Setting]
) -> Iterator[tuple[str, Effect]]:
    for part in feeder.parts:
        old, new = part.settings_in(before), part.settings_in(after)
        were, will_be = performances(part, before), performances(part, after)
        in_step = _in_step(part, old, new)
        for relay in (relay for relay in part.members if not relay.guest):
            name, settings = relay.id, (old.get(relay.id, relay.fixed), new.get(relay.id))
            if relay.element.fuse is None and not _is_same(*settings):
                yield name, Effect(part.measures, *settings, were[name], will_be[name], tuple(in_step[name]))


def _in_step(part: Part, old: Mapping[str, Setting], new: Mapping[str, Setting]) -> defaultdict[str, list[str]]:
    """Return, for each relay, the neighbours that it has to change with."""
    found, was, will_be = defaultdict(list), usable_settings(part, old), usable_settings(part, new)
    for pair in part.gradings:
        faster, slower = pair.faster.id, pair.slower.id
        if faster in was and slower in was and _is_graded(part.rules, pair, was[faster], was[slower]):
            if slower in will_be and not _is_graded(part.rules, pair, was[faster], will_be[slower]):
                found[faster].append(slower)
            if faster in will_be and not _is_graded(part.rules, pair, will_be[faster], was[slower]):
                found[slower].append(faster)
    return found


def _is_graded(rules: Rules, pair: Grading, faster: Setting | None, slower: Setting | None) -> bool:
    is_selective = lowest_margin(rules, pair, faster, slower).margin_s >= required_margin_s(rules, pair)
    return is_selective and grading_shortfall_a(rules, pair, faster, slower) <= 0


def performances(part: Part, settings: Mapping[str, Setting]) -> dict[str, Performance]:
    """Return how each member of a part performs on these settings, which may be whole ones."""
    known = usable_settings(part, part.settings_in(settings))
    above: defaultdict[str, list[Slack]] = defaultdict(list)
    below: defaultdict[str, list[Slack]] = defaultdict(list)
    for pair in part.gradings:
        faster, slower = pair.faster.id, pair.slower.id
        if faster in known and slower in known:
            margin_s = lowest_margin(part.rules, pair, known[faster], known[slower]).margin_s
            holds = margin_s >= required_margin_s(part.rules, pair)
            above[faster].append(Slack(margin_s, holds, slower))
            below[slower].append(Slack(margin_s, holds, faster))
    return {x.id: Performance(*_times_s(x, known), tightest(above[x.id]), tightest(below[x.id])) for x in part.members}


def tightest(slacks: Iterable[Slack]) -> Slack | None:
    """Return the least margin among those that break their rule, or else the least of all."""
    return min(slacks, key=lambda slack: (slack.holds, slack.margin_s), default=None)


def _times_s(member: Member, known: Mapping[str, Setting | None]) -> tuple[float | None, float | None]:
    if member.guest or member.id not in known:
        return None, None
    curve = characteristic(member.element, known[member.id])
    return curve.time_s(member.currents.fault_min_a), curve.time_s(member.currents.fault_max_a)
