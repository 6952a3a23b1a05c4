"""Defines the coordination problem: some devices, the cases that their settings must serve, and the rules."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

from recoord.protection.bands import ANY_PICKUP, Band
from recoord.protection.cases import Case, Role, Span
from recoord.protection.devices import Device
from recoord.protection.linking import linked_groups
from recoord.protection.parts import Grading, Member, Part, grading_of
from recoord.protection.rules import Rules
from recoord.protection.settings import Measured, Setting

_SAME_RATIO = 1.0001


@dataclass(frozen=True)
class Problem:
    """A problem has the devices of one feeder, and all that is asked of them.

    They can be set without regard to any other devices. Every rule has to hold in each case, but a backup that is
    excused from reaching a zone in one case is so in all. The objective is taken over the whole range of faults that
    the cases give an element. Each backup comes before the devices that it backs up, so no two cases may pair two
    devices in opposite ways.
    """

    rules: Rules
    devices: tuple[Device, ...] = field(hash=False)  # The cases name them, and are much quicker to hash.
    cases: tuple[Case, ...]
    pins: frozenset[str] = frozenset()
    """The devices whose settings are fixed for the moment only, and not by the study."""
    ready: Mapping[str, Band] = field(default_factory=dict, hash=False)
    """By device, the pickups that are ready for the next states that have been taken on."""
    excused: frozenset[tuple[Measured, str, str]] = frozenset()
    """The current and the two devices of each pair that `with_reach_settled` has excused."""

    @property
    def id(self) -> str:
        return self.devices[0].id

    @cached_property
    def by_id(self) -> dict[str, Device]:
        return {device.id: device for device in self.devices}

    @cached_property
    def roles(self) -> Mapping[str, Role]:
        """What all the cases together ask of each device."""
        return reduce(Case.joined, self.cases).roles

    @cached_property
    def is_plain(self) -> bool:
        """Whether only phase currents matter, and no device has a high-set stage or approved groups."""
        for device in self.devices:
            can = device.elements[0].capability
            if len(device.elements) > 1 or can.high_set or can.groups:
                return False
        return not any(role.earth for role in self.roles.values())

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """The phase part, and then any earth parts.

        Earth current does not pass every transformer, nor has every device an earth element, so there may be several.
        """
        if self.is_plain:
            return (self._part("phase"),)
        every = (self._part("phase"), *(x for x in self._part("earth").split() if x.gradings or not x.members[0].guest))
        return tuple(_with_limits(_without_covered_spans(part)) for part in every)

    def with_roles(self, changed: Mapping[str, Role]) -> "Problem":
        """Return the problem with other roles for some devices in its first case. Their backups must stay the same."""
        return replace(self, cases=(Case({**self.cases[0].roles, **changed}), *self.cases[1:])) if changed else self

    def with_loads(self, loads_a: Mapping[str, float]) -> "Problem":
        """Return the problem with other loads on some devices in its first case."""
        roles, share = self.cases[0].roles, self.rules.unbalance_share
        return self.with_roles({name: roles[name].with_load(load_a, share) for name, load_a in loads_a.items()})

    def pinned(self, settings: Mapping[str, Setting]) -> "Problem":
        """Return the problem with these devices taken as given, on these settings."""
        if not settings:
            return self
        devices = tuple(replace(x, fixed=settings[x.id]) if x.id in settings else x for x in self.devices)
        return replace(self, devices=devices, pins=self.pins.union(x for x in settings if self.by_id[x].settable))

    def narrowed(self, bands: Mapping[str, Band]) -> "Problem":
        """Return the problem in which it is a rule that these devices' pickups lie within these bands."""
        narrower = {name: self.ready.get(name, ANY_PICKUP).within(band) for name, band in bands.items()}
        return replace(self, ready={**self.ready, **narrower}) if bands else self

    def with_reach_settled(self) -> "Problem":
        """Return the same problem, in which the same backups stay excused when devices are pinned."""
        if self.rules.backup_reach == "required":
            return self
        excused = frozenset((part.measures, *names) for part in self.parts for names in part.out_of_reach)
        return replace(self, rules=replace(self.rules, backup_reach="required"), excused=excused)

    def _part(self, measured: Measured) -> Part:
        """Gather all that is graded on one current, whether or not it is linked."""
        members: dict[str, Member] = {}
        gradings: list[Grading] = []
        rules, roles, ready, pins, excused = self.rules, self.roles, self.ready, self.pins, self.excused
        for device in self.devices:
            name, fixed, role = device.id, device.fixed, roles[device.id]
            if (currents := role.of(measured)) is None:
                continue
            element = device.element(measured) or device.phase
            guest, band = element.name != measured, ready[name].of(measured) if name in ready else ANY_PICKUP
            given, pinned = fixed is not None or element.fuse is not None, name in pins and not guest
            fixed = fixed and fixed.part(element.name)
            member = Member(name, element, currents, given, fixed, pinned, guest, band, device.cti_s)
            members[name] = member = member.only_graded() if guest else member
            for pair in role.pairs:
                if pair.measures == measured and (slower := members.get(pair.slower.device)) is not None:
                    is_excused = (measured, name, slower.id) in excused if excused else False
                    gradings.append(grading_of(rules, member, slower, pair.spans, is_excused))
        return Part(rules, measured, tuple(members.values()), tuple(gradings))


def problems_of(rules: Rules, devices: Iterable[Device], *cases: Case) -> tuple[Problem, ...]:
    """Return one problem for each feeder that the energised devices form, or raise `TopologyError`."""
    roles = reduce(Case.joined, cases).roles
    by_id = {device.id: device for device in devices if device.id in roles}
    return tuple(
        Problem(
            rules,
            tuple([by_id[name] for name in names]),
            tuple(Case({name: case.roles[name] for name in names if name in case.roles}) for case in cases),
        )
        for names in linked_groups((name, roles[name].backups) for name in by_id)
    )


def _with_limits(part: Part) -> Part:
    """Give each stage all of its `beyond_a`, so that it stays clear of that when other members are left out."""
    staged = (member for member in part.members if member.element.has_stage and not member.guest)
    return part.with_members(x._replace(currents=x.currents._replace(beyond_a=part.beyond_a(x)[0])) for x in staged)


def _without_covered_spans(part: Part) -> Part:
    """Set aside the faults that a pair is graded on already through others. Each span costs the search two levels."""

    def needed(grading: Grading) -> Grading:
        kept = [span for span in grading.spans if span.to_reach]
        for span in sorted((span for span in grading.spans if not span.to_reach), key=lambda span: -span.max_a):
            kept += [] if any(_covers(other, span, to_zero=grading.fully) for other in kept) else [span]
        return grading._replace(spans=tuple(kept), covered=tuple(span for span in grading.spans if span not in kept))

    return replace(part, gradings=tuple(map(needed, part.gradings)))


def _covers(one: Span, other: Span, *, to_zero: bool) -> bool:
    """Whether a pair that keeps its margin for one span keeps it for the other too.

    With `to_zero`, the pair is graded below the first span as well.
    """
    if not (one.min_a and other.min_a):
        return False
    ratios = [(x.backup_min_a / x.min_a, x.backup_max_a / x.max_a) for x in (one, other)]
    within = (to_zero or one.min_a <= other.min_a) and other.max_a <= one.max_a
    return within and max(ratios[1]) <= min(ratios[0]) * _SAME_RATIO
