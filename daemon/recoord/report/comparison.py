"""The settings in service beside the proposed ones: what is broken today, and what each change buys."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from recoord.protection.cautions import Caution
from recoord.protection.checker import Violation, grading_shortfall_a, required_margin_s
from recoord.protection.names import listed
from recoord.protection.parts import Grading, Member, Part
from recoord.protection.problem import Problem
from recoord.protection.rules import Rules
from recoord.protection.settings import STAGE_OF, Measured, Setting, whole
from recoord.protection.timing import characteristic, lowest_margin
from recoord.report.rows import is_drawable, setting_of
from recoord.solver.result import Solution
from recoord.study.assessment import Assessment

_NOTICEABLE_S = 0.0005


class Slack(NamedTuple):
    """The tightest margin of some pairs."""

    margin_s: float
    holds: bool
    other: str
    """The relay at the other end of that pair."""


class Performance(NamedTuple):
    """Of one element on one setting. What cannot be told, for lack of a setting, is None."""

    at_min_s: float | None = None
    at_max_s: float | None = None
    to_backup: Slack | None = None
    over_primaries: Slack | None = None


class Effect(NamedTuple):
    measures: Measured
    old: Setting | None
    new: Setting | None
    before: Performance
    after: Performance
    in_step_with: tuple[str, ...]
    """The neighbours whose new settings its old one would not be graded with, although it is with their old ones."""
    mends: tuple[Violation, ...] = ()

    @property
    def gist(self) -> str:
        """What becomes of the time for the lowest fault, which is the longest."""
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
        """All that it does beside mending rules."""
        in_step = f"Stays graded with the new {listed(self.in_step_with, 3)}." if self.in_step_with else ""
        said = " ".join(filter(None, (in_step, self.gist)))
        if said or self.mends or self.old is None:
            return said
        return "Mends no rule, and is no faster on its lowest fault."


class Change(NamedTuple):
    relay: str
    old: Setting | None
    """None if the file leaves it out."""
    new: Setting
    effects: tuple[Effect, ...]
    """For each current whose elements change. There are none for a relay that is de-energised."""
    mends: tuple[Violation, ...]


class Finding(NamedTuple):
    violation: Violation
    mended: bool


class Comparison(NamedTuple):
    in_service: Mapping[str, Setting]
    findings: list[Finding]
    """Every rule that is broken today, the gravest first."""
    arising: list[Violation]
    """Those that are broken only once the proposed settings are in."""
    changes: dict[str, Change]
    left_out: list[str]
    """The relays in service that the file gives no setting for."""
    cautions: list[Caution]
    """Those that only the settings in service call for, and that no finding states."""

    @property
    def mended(self) -> int:
        return sum(finding.mended for finding in self.findings)


def proposed_settings(solution: Solution) -> dict[str, Setting]:
    """With the fixed relays of the feeders that have settings, which were graded against just those values."""
    relays = (relay for result in solution.feeders if result.solved for relay in result.problem.devices)
    return {relay.id: relay.fixed for relay in relays if relay.fixed is not None} | solution.settings


def compare(assessment: Assessment, solution: Solution, in_service: Mapping[str, Setting]) -> Comparison:
    """Both are judged as `check` judges. A feeder without valid settings keeps those that it has."""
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
    """A stage that is off and a stage that is not mentioned act alike. So do a group and its bare values."""

    def acting(setting: Setting) -> Setting:
        return whole(setting, {name: own for name, own in setting.further.items() if own is not None})

    if one is None or other is None:
        return one is other
    is_same_group = None in (one.group, other.group) or one.group == other.group
    return is_same_group and acting(one).matches(acting(other))


def _identity(violation: Violation) -> tuple[str, tuple[str, ...], str]:
    return violation.rule, violation.relays, violation.element


def _gravity(violation: Violation) -> tuple[int, float]:
    """A fault that is not cleared comes first, then a trip of the wrong relay, by how far it is out."""
    first = ("sensitivity", "i2t", "max_trip", "selectivity", "high_set", "load")
    rank = first.index(violation.rule) if violation.rule in first else len(first)
    return rank, -(violation.shortfall or 0.0)


def _effects(
    feeder: Problem, before: Mapping[str, Setting], after: Mapping[str, Setting]
) -> Iterator[tuple[str, Effect]]:
    for part in feeder.parts:
        old, new = part.settings_in(before), part.settings_in(after)
        were, will_be = performances(part, old), performances(part, new)
        in_step = _in_step(part, old, new)
        for relay in (relay for relay in part.members if not relay.guest):
            name, settings = relay.id, (old.get(relay.id, relay.fixed), new.get(relay.id))
            if relay.element.fuse is None and not _is_same(*settings):
                yield name, Effect(part.measures, *settings, were[name], will_be[name], tuple(in_step[name]))


def _in_step(part: Part, old: Mapping[str, Setting], new: Mapping[str, Setting]) -> defaultdict[str, list[str]]:
    """For each relay, the neighbours that it has to change with."""
    found = defaultdict(list)
    for pair in part.gradings:
        if _is_graded(part.rules, pair, old, old):
            if _is_graded(part.rules, pair, old, new) is False:
                found[pair.faster.id].append(pair.slower.id)
            if _is_graded(part.rules, pair, new, old) is False:
                found[pair.slower.id].append(pair.faster.id)
    return found


def _is_graded(rules: Rules, pair: Grading, below: Mapping[str, Setting], above: Mapping[str, Setting]) -> bool | None:
    """With the primary's setting from `below` and the backup's from `above`. None if either is not known."""
    if not (is_drawable(pair.faster, below) and is_drawable(pair.slower, above)):
        return None
    held = (setting_of(pair.faster, below), setting_of(pair.slower, above))
    is_selective = lowest_margin(rules, pair, *held).margin_s >= required_margin_s(rules, pair)
    return is_selective and grading_shortfall_a(rules, pair, *held) <= 0


def performances(part: Part, settings: Mapping[str, Setting]) -> dict[str, Performance]:
    """Of each device in one part of a feeder."""
    above: defaultdict[str, list[Slack]] = defaultdict(list)
    below: defaultdict[str, list[Slack]] = defaultdict(list)
    for pair in part.gradings:
        primary, backup = pair.faster, pair.slower
        if is_drawable(primary, settings) and is_drawable(backup, settings):
            held = (setting_of(primary, settings), setting_of(backup, settings))
            margin_s = lowest_margin(part.rules, pair, *held).margin_s
            holds = margin_s >= required_margin_s(part.rules, pair)
            above[primary.id].append(Slack(margin_s, holds, backup.id))
            below[backup.id].append(Slack(margin_s, holds, primary.id))
    return {
        relay.id: Performance(*_times_s(relay, settings), _tightest(above[relay.id]), _tightest(below[relay.id]))
        for relay in part.members
    }


def _tightest(slacks: list[Slack]) -> Slack | None:
    return min(slacks, key=lambda slack: (slack.holds, slack.margin_s), default=None)


def _times_s(relay: Member, settings: Mapping[str, Setting]) -> tuple[float | None, float | None]:
    if relay.guest or not is_drawable(relay, settings):
        return None, None
    curve = characteristic(relay.element, setting_of(relay, settings))
    return curve.time_s(relay.currents.fault_min_a), curve.time_s(relay.currents.fault_max_a)
