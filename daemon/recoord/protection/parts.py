"""A part of a problem: the elements that are graded together on one current, with all that is asked of them.

A device trips on its fastest element. So two devices are graded if their elements are, pair by pair, and the phase
elements can be checked and solved apart from the earth elements. The checker, the engines and the waves work on parts,
and need not know which current a part stands for, or how many cases it came from.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from recoord.protection.bands import ANY_PICKUP, Band
from recoord.protection.cases import Currents, Span
from recoord.protection.devices import STRICT_A, Element
from recoord.protection.linking import linked_groups
from recoord.protection.rules import Rules
from recoord.protection.settings import Measured, Setting

_CLEAR_A = 1e-5


class Member(NamedTuple):
    """A member is one element in a part. A device has at most one there, so the member goes by the device's id."""

    id: str
    element: Element
    currents: Currents
    given: bool = False
    """Whether there is no setting to choose, as it is fixed, pinned, or has a fuse's curve."""
    fixed: Setting | None = None
    """The setting that it is given. It has none if it has a fuse's curve, or if it is off."""
    pinned: bool = False
    """Whether it is given for the moment only, and not by the study."""
    guest: bool = False
    """Whether it is set in another part, and is only graded here, like a phase element under an earth element."""
    ready: Band = ANY_PICKUP
    """The pickups that are ready for the next states that have been taken on."""
    cti_s: float | None = None
    """The interval by which its backups must be slower, where that differs from the rule."""

    @property
    def settable(self) -> bool:
        return not (self.given or self.guest)

    @property
    def adjustable(self) -> bool:
        """Whether the study lets it be set in this part, even if it is pinned just now."""
        return self.pinned or not (self.given or self.guest)

    @property
    def groups(self) -> tuple[Setting, ...]:
        """The approved groups that are to be chosen among, each as far as it concerns this element."""
        return () if self.given else self.element.capability.group_parts

    def share_of(self, setting: Setting | None) -> Setting | None:
        """Return what a device's whole setting gives this element. That is None if it is off, or takes no setting."""
        return None if setting is None or self.element.fuse is not None else setting.part(self.element.name)

    def setting_in(self, settings: Mapping[str, Setting]) -> Setting | None:
        """Return its entry among the settings of a part, or else the setting that it is given."""
        return None if self.element.fuse is not None else settings.get(self.id, self.fixed)

    def pinned_at(self, setting: Setting | None) -> "Member":
        """Return the member with this setting taken as given for the moment."""
        return self._replace(given=True, fixed=setting, pinned=self.adjustable)

    def only_graded(self) -> "Member":
        """Return the member without any of the rules that concern it alone, so that only its pairs bind it."""
        element = self.element
        if element.rating_a or element.i2t_a2s:
            element = replace(element, rating_a=None, i2t_a2s=None)
        return self._replace(element=element, currents=Currents(kv=self.currents.kv), ready=ANY_PICKUP)

    def within(self, band: Band) -> "Member":
        """Return the member with its pickups kept within a further band."""
        return self._replace(ready=self.ready.within(band))


class Grading(NamedTuple):
    """A grading is a pair of a case, with its two members and the margin that the rules ask of them."""

    faster: Member
    slower: Member
    spans: tuple[Span, ...]
    cti_s: float
    share: float
    """This share of the slower member's time counts. It is under 1 only between two fuses."""
    fully: bool
    """Whether the two are also graded below the range of faults, and in their pickups."""
    excused: bool = False
    """Whether the slower member need not see all these faults, whatever the rules say: see `with_reach_settled`."""
    covered: tuple[Span, ...] = ()
    """The further faults whose margin holds if that for `spans` does. They matter only to steps from a broken rule."""

    def regraded(self, rules: Rules, faster: Member, slower: Member) -> "Grading":
        """Return the same pair under other rules, or with other members."""
        return grading_of(rules, faster, slower, self.spans, self.excused)._replace(covered=self.covered)

    def pickup_ratio(self, rules: Rules) -> float:
        """Return the least ratio of the slower member's pickup to the faster's, or 0 if any will do.

        At that ratio the pickups are graded, and the faster member starts first.
        """
        if not self.fully:
            return 0.0
        faster, slower = self.faster, self.slower
        currents = max(span.backup_min_a / span.min_a for span in self.spans if span.min_a)
        starts = currents * faster.element.capability.start_multiple / slower.element.capability.start_multiple
        graded = rules.pickup_grading * faster.currents.kv / slower.currents.kv
        return max(graded * (1.0 - 1e-10), starts * (1.0 + 1e-7))


def grading_of(rules: Rules, faster: Member, slower: Member, spans: tuple[Span, ...], excused: bool = False) -> Grading:
    """Apply the rules to a pair."""
    cti_s, share, lower, upper = faster.cti_s, 1.0, faster.element.fuse, slower.element.fuse
    if cti_s is None:
        both_fuses = lower and upper and not (lower.recloser or upper.recloser)
        cti_s, share = (0.0, rules.fuse_ratio) if both_fuses and rules.fuse_ratio else (rules.cti_s, 1.0)
    fully = rules.selectivity == "full" and faster.adjustable and slower.adjustable
    return Grading(faster, slower, spans, cti_s, share, fully, excused)


@dataclass(frozen=True)
class Part:
    """A part has the members that are graded on one current, with the gradings that link them.

    The slower member of each grading comes before the faster one.
    """

    rules: Rules
    measures: Measured
    members: tuple[Member, ...]
    gradings: tuple[Grading, ...]
    """These are in the order of their faster members."""

    @property
    def id(self) -> str:
        return self.members[0].id

    @cached_property
    def by_id(self) -> dict[str, Member]:
        return {member.id: member for member in self.members}

    @cached_property
    def above(self) -> dict[str, list[Grading]]:
        """For each member, the gradings in which it is the faster."""
        found: dict[str, list[Grading]] = {member.id: [] for member in self.members}
        for grading in self.gradings:
            found.setdefault(grading.faster.id, []).append(grading)
        return found

    @cached_property
    def below(self) -> dict[str, list[Grading]]:
        """For each member, the gradings in which it is the slower."""
        found: dict[str, list[Grading]] = {member.id: [] for member in self.members}
        for grading in self.gradings:
            found[grading.slower.id].append(grading)
        return found

    def backup_of(self, name: str) -> str | None:
        """Return the first member that this one has to be faster than, if there is any."""
        return above[0].slower.id if (above := self.above[name]) else None

    def settings_in(self, settings: Mapping[str, Setting]) -> dict[str, Setting]:
        """Return what the devices' whole settings give the members. One that is off gets no entry."""
        given = ((member.id, member.share_of(settings.get(member.id))) for member in (self.members if settings else ()))
        return {name: own for name, own in given if own is not None}

    @cached_property
    def out_of_reach(self) -> frozenset[tuple[str, str]]:
        """The ids of each (faster, slower) in which the slower is excused from seeing to the end of the other's zone.

        That is where even its least pickup cannot. All members can have their least pickups at once, so no reach is
        given up for the sake of another.
        """
        rules = self.rules
        excused = {(x.faster.id, x.slower.id) for x in self.gradings if x.excused}
        least_a: dict[str, float] = {}
        for member in reversed(self.members) if rules.backup_reach == "where_possible" else ():
            below, element = self.below[member.id], member.element
            graded_a = max((least_a[x.faster.id] * x.pickup_ratio(rules) for x in below), default=0.0)
            lowest_a = max(rules.load_growth * member.currents.load_a + STRICT_A, graded_a)
            least_a[member.id] = _least_pickup_a(member, lowest_a)
            starts = 1.0 if element.fuse else element.capability.start_multiple
            needed_a = least_a[member.id] * max(rules.sensitivity, starts) + _CLEAR_A
            unseen = (x for x in below if any(span.to_reach and span.backup_min_a < needed_a for span in x.spans))
            excused.update((x.faster.id, member.id) for x in unseen)
        return frozenset(excused)

    @cached_property
    def lowest_backed_up(self) -> dict[str, tuple[float, str]]:
        """For each backup, the least current of a fault in a zone that it must back up, and whose zone that is."""
        lowest: dict[str, tuple[float, str]] = {}
        unreached = self.out_of_reach
        for grading in self.gradings:
            zone, name = grading.faster.id, grading.slower.id
            for span in () if unreached and (zone, name) in unreached else grading.spans:
                if span.to_reach and (name not in lowest or (span.backup_min_a, zone) < lowest[name]):
                    lowest[name] = (span.backup_min_a, zone)
        return lowest

    def beyond_a(self, member: Member) -> tuple[float, str | None]:
        """Return the most current for a fault past a member's zone, and the next device, if that fault lies at one."""
        at_next = ((span.backup_max_a, x.faster.id) for x in self.below.get(member.id, ()) for span in x.spans)
        return max([*at_next, (member.currents.beyond_a, None)], key=lambda entry: entry[0])

    def with_reach_settled(self) -> "Part":
        """Return the same part, in which the same backups stay excused when members are pinned or taken away."""
        if self.rules.backup_reach == "required":
            return self
        gradings = tuple(x._replace(excused=(x.faster.id, x.slower.id) in self.out_of_reach) for x in self.gradings)
        return Part(replace(self.rules, backup_reach="required"), self.measures, self.members, gradings)

    def with_rules(self, rules: Rules) -> "Part":
        gradings = tuple(x.regraded(rules, x.faster, x.slower) for x in self.gradings)
        return Part(rules, self.measures, self.members, gradings)

    def with_members(self, changed: Iterable[Member]) -> "Part":
        """Return the part with some of its members exchanged for others of the same id."""
        if not (new := {member.id: member for member in changed}):
            return self
        gradings = (
            x.regraded(self.rules, new.get(x.faster.id, x.faster), new.get(x.slower.id, x.slower))
            if x.faster.id in new or x.slower.id in new
            else x
            for x in self.gradings
        )
        return Part(self.rules, self.measures, tuple(new.get(x.id, x) for x in self.members), tuple(gradings))

    def pinned(self, settings: Mapping[str, Setting]) -> "Part":
        """Return the part with these members taken as given, on these settings."""
        return self.with_members(self.by_id[name].pinned_at(setting) for name, setting in settings.items())

    def only(self, names: Iterable[str]) -> "Part":
        """Return the part with just these members, in this order, and the gradings among them."""
        kept = {name: self.by_id[name] for name in names}
        gradings = tuple(x for name in kept for x in self.above[name] if x.slower.id in kept)
        return Part(self.rules, self.measures, tuple(kept.values()), gradings)

    def split(self) -> list["Part"]:
        """Return the smaller parts that no grading links with each other."""
        backups = ((name, [x.slower.id for x in own]) for name, own in self.above.items())
        return [self.only(names) for names in linked_groups(backups)]


def _least_pickup_a(member: Member, lowest_a: float) -> float:
    """Return the least pickup from `lowest_a` upward. For a fuse it is the current from which it clears."""
    element = member.element
    if element.fuse is not None:
        return element.fuse.clear[0][0]
    if member.given:
        return 0.0 if member.fixed is None else member.fixed.pickup_a
    if pickups_a := [group.pickup_a for group in member.groups]:
        return min((own for own in pickups_a if own >= lowest_a), default=max(pickups_a))
    start_a, step_a, steps = element.steps_from(element.capability.pickup_ct, lowest_a)
    return start_a + step_a * steps
