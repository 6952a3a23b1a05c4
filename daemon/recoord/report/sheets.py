"""Builds each relay's setting sheet, as rows that the page and the workbook both set out."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from recoord.protection.cases import Role
from recoord.protection.curves import formula_of
from recoord.protection.devices import Device
from recoord.protection.groups import group_of
from recoord.protection.names import listed
from recoord.protection.parts import Member
from recoord.protection.problem import Problem
from recoord.protection.settings import STAGE_OF, ElementName, Setting, Stage
from recoord.protection.timing import characteristic
from recoord.report.comparison import Performance, performances, proposed_settings
from recoord.report.contents import Contents
from recoord.report.curve_names import curve_name, name_on_model
from recoord.study.study import Nameplate, Study

ELEMENT_NAMES: dict[ElementName, str] = {
    "phase": "Phase, 51", "high_set": "High-set, 50", "earth": "Earth, 51N", "earth_high_set": "Earth high-set, 50N",
}  # fmt: skip
SIGNATORIES = ("Calculated", "Checked", "Approved", "Applied and tested")
_USUAL_SECONDARIES_A = (1.0, 5.0)
_TEST_MULTIPLES = (2.0, 5.0, 10.0)
_STAGE_TEST_MULTIPLE = 1.2
_EARTH_RATIO = "Earth values are for the phase CTs' ratio. A core-balance CT needs its own secondary values."


class Values(NamedTuple):
    """Holds the values of one element. If the element is off or not given, there is only `curve`, which says so."""

    curve: str
    primary_a: float | None = None
    times_in: float | None = None
    tds: float | None = None
    delay_s: float | None = None


class ElementRow(NamedTuple):
    """Holds the values that one element is to be set to, beside those that it has in service."""

    element: ElementName
    new: Values
    old: Values | None
    """This is None if no settings in service were given at all."""

    @property
    def changes(self) -> bool:
        return self.old is not None and self.old != self.new


class CheckPoint(NamedTuple):
    """Gives a current to inject when an element is tested, and the time in which it should then trip."""

    element: ElementName
    multiple: float
    primary_a: float
    times_in: float
    time_s: float


class Service(NamedTuple):
    """Says which currents one inverse-time element was set for, and how it performs on them."""

    member: Member
    performance: Performance


@dataclass(frozen=True)
class SettingSheet:
    """Holds all that is printed on one relay's sheet."""

    relay: Device
    facts: list[tuple[str, str]]
    secondaries_a: tuple[float, ...]
    """This has the CT's secondary rating, or the two usual ones if it is not stated."""
    rows: list[ElementRow]
    tests: list[CheckPoint]
    duties: list[Service]
    notes: list[str]
    group: int | None

    @property
    def secondary_headings(self) -> list[str]:
        stated = len(self.secondaries_a) == 1
        return ["Secondary A" if stated else f"Secondary A, if {rated_a:g} A CT" for rated_a in self.secondaries_a]


def setting_sheets(contents: Contents) -> list[SettingSheet]:
    """Return a sheet for every relay that has a valid setting or a fixed one, in the study's order."""
    duties: defaultdict[str, list[Service]] = defaultdict(list)
    feeder_of: dict[str, Problem] = {}
    for result in (result for result in contents.solution.feeders if result.solved):
        feeder_of |= dict.fromkeys(result.problem.by_id, result.problem)
        for part in result.problem.parts:
            found = performances(part, result.settings)
            for member in (member for member in part.members if not member.guest):
                duties[member.id].append(Service(member, found[member.id]))
    maker, settings = _Maker(contents), proposed_settings(contents.solution)
    relays = (relay for relay in contents.study.devices if relay.id in settings)
    return [maker.sheet(feeder_of.get(relay.id), relay, settings[relay.id], duties[relay.id]) for relay in relays]


class _Maker:
    """Makes the sheets of one report. It works out once what all of them need."""

    def __init__(self, contents: Contents) -> None:
        self._contents, self._study = contents, contents.study
        self._sites = _sites(contents.study)
        self._cautions: dict[str, list[str]] = {}
        for caution in contents.cautions:
            for name in caution.relays:
                self._cautions.setdefault(name, []).append(caution.kind.replace("_", " "))
        self._partners = _changing_neighbours(contents)

    def sheet(self, feeder: Problem | None, relay: Device, setting: Setting, duties: list[Service]) -> SettingSheet:
        role = feeder.roles[relay.id] if feeder else None
        plate = self._study.nameplates.get(relay.id, Nameplate())
        model, secondary_a = plate.model, plate.ct_secondary_a or self._contents.ct_secondary_a
        ratio = f"{relay.ct_a:g}/{secondary_a:g} A" if secondary_a else f"{relay.ct_a:g} A; secondary not stated"
        facts = [("Model", model or "not stated"), ("CT ratio", ratio)]
        facts += [("Feeder", feeder.id if feeder else "none: it is de-energised")]
        facts += [("Setting group", self._group_in_words(relay, setting))] if setting.group is not None else []
        facts += [("Backup", listed(role.backups if role else (), 3) or "none")]
        facts += [("Place", self._sites[relay.id])] if relay.id in self._sites else []
        facts += [("Switching", self._contents.switching)] if self._contents.switching else []
        return SettingSheet(
            relay, facts, (secondary_a,) if secondary_a else _USUAL_SECONDARIES_A,
            list(self._rows(relay, setting, model)), list(_test_points(relay, setting)), duties,
            list(self._notes(relay, role, setting, model, has_ratio=bool(secondary_a))),
            setting.group,
        )  # fmt: skip

    def _group_in_words(self, relay: Device, setting: Setting) -> str:
        comparison = self._contents.comparison
        if comparison is None or (old := comparison.in_service.get(relay.id)) is None:
            return f"select {setting.group}"
        active = group_of(relay, old)
        return f"select {setting.group}; {'no approved group' if active is None else active.group} is in service"

    def _rows(self, relay: Device, setting: Setting, model: str | None) -> Iterator[ElementRow]:
        comparison = self._contents.comparison
        old = comparison.in_service.get(relay.id, relay.fixed) if comparison else None
        for element in ELEMENT_NAMES:
            # A stage that is in service and that the study does not name was not graded, so it has to go.
            if element in relay.element_names or (old is not None and _element_of(old, element) is not None):
                was = Values("not given") if old is None else _values(relay, _element_of(old, element), model)
                yield ElementRow(element, _values(relay, _element_of(setting, element), model), comparison and was)

    def _notes(
        self, relay: Device, role: Role | None, setting: Setting, model: str | None, *, has_ratio: bool
    ) -> Iterator[str]:
        if relay.fixed is not None:
            yield "The study fixes this setting. The other relays are graded against it."
        if setting.group is not None:
            yield "Only select the group. Its values are approved already: compare them, and change none."
        if role is None:
            yield "This setting is ready for the switchings that would energise the relay. It is graded with no other."
        if not has_ratio:
            yield "Read the CT's secondary rating from its plate, and strike out the column that does not apply."
        curves = dict.fromkeys(own.curve for own in (setting, setting.earth) if own is not None)
        for curve in curves:
            yield f"{curve_name(curve, model)}: t = {formula_of(curve)}, at M times the pickup."
        if all(name_on_model(curve, model) for curve in curves):
            yield "Confirm the ranges in the manual of the relay's firmware."
        else:
            yield "The curve's name on this relay is not known. Choose the one with that formula in its manual."
        if partners := self._partners.get(relay.id):
            yield f"The margins hold only once these neighbours have their new settings too: {listed(partners)}."
        if relay.earth is not None:
            idle = role and role.earth and role.earth.idle
            yield f"The earth element does not apply: {idle}." if idle else _EARTH_RATIO
        if kinds := self._cautions.get(relay.id):
            yield f"See the report's cautions on this relay: {listed(dict.fromkeys(kinds))}."


def _changing_neighbours(contents: Contents) -> dict[str, list[str]]:
    """Return, for each relay that changes, its backups and primaries that change too."""
    changes, found = contents.comparison.changes if contents.comparison else {}, defaultdict(list)
    for pair in (pair for result in contents.solution.feeders for pair in result.problem.parts[0].gradings):
        if pair.faster.id in changes and pair.slower.id in changes:
            found[pair.faster.id].append(pair.slower.id)
            found[pair.slower.id].append(pair.faster.id)
    return found


def _sites(study: Study) -> Mapping[str, str]:
    if (network := study.network) is None:
        return {}
    switches = {switch.id: switch for switch in network.switches}
    placed = ((placement.device.id, switches[placement.switch]) for placement in network.placements)
    return {name: f"switch {x.id} at bus {x.bus}, {network.bus_kv[x.bus]:.4g} kV" for name, x in placed}


def _element_of(setting: Setting, element: ElementName) -> Setting | Stage | None:
    return setting if element == "phase" else setting.further.get(element)


def _values(relay: Device, own: Setting | Stage | None, model: str | None) -> Values:
    if own is None:
        return Values("off")
    own = own.without_noise()
    if isinstance(own, Stage):
        return Values("definite time", own.pickup_a, own.pickup_a / relay.ct_a, delay_s=own.delay_s)
    return Values(curve_name(own.curve, model), own.pickup_a, own.pickup_a / relay.ct_a, own.tds)


def _test_points(relay: Device, setting: Setting) -> Iterator[CheckPoint]:
    """Yield a relay's test points. An inverse-time element is tested below its stage, which would trip first."""
    for side in relay.elements:
        if (own := setting.part(side.name)) is None:
            continue
        curve = characteristic(side, own)
        points = [(side.name, x, own.pickup_a) for x in _TEST_MULTIPLES if x * own.pickup_a < 0.95 * curve.stage_a]
        stage = [(STAGE_OF[side.name], _STAGE_TEST_MULTIPLE, curve.stage_a)] * (curve.stage_a < math.inf)
        for element, multiple, pickup_a in (*points, *stage):
            current_a = multiple * pickup_a
            yield CheckPoint(element, multiple, current_a, current_a / relay.ct_a, curve.time_s(current_a))
