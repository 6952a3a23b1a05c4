"""The checker finds every rule that a feeder's settings break. It knows nothing of how they were found."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from recoord.protection.cases import Role
from recoord.protection.curves import CURVE_INDEX, family_of
from recoord.protection.devices import Device
from recoord.protection.groups import why_not_approved
from recoord.protection.names import listed
from recoord.protection.parts import Grading, Member, Part
from recoord.protection.problem import Problem
from recoord.protection.rules import Rules
from recoord.protection.settings import STAGE_OF, ElementName, Measured, Setting, are_phase_only
from recoord.protection.timing import (
    PRECISION_S,
    Characteristic,
    Margin,
    characteristic,
    lowest_margin,
    margin_in_zone,
    mean_trip_s,
)

Rule: TypeAlias = Literal[
    "setting", "load", "sensitivity", "rating", "max_trip", "max_backup_trip", "i2t", "reverse", "selectivity",
    "pickup_grading", "ride_through", "curve_family", "transfer", "high_set",
]  # fmt: skip
RANGE_TOLERANCE_S = 1e-4
"""Over a range of faults, a margin may fall short of the CTI by this much."""
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Violation:
    """Describes one broken rule. For selectivity and grading, `relays` is the primary and then its backup."""

    rule: Rule
    relays: tuple[str, ...]
    message: str
    current_a: float | None = None
    shortfall: float | None = None
    """How far the rule is missed, in `unit`. It is infinite where a relay does not trip at all."""
    unit: Literal["s", "A", "A2s"] | None = None
    element: ElementName = "phase"

    def found_on(self, measured: Measured) -> "Violation":
        """Return the violation as it is reported, once it is known which current its part measures."""
        if measured == "phase":
            return self
        element = STAGE_OF[measured] if self.element == "high_set" else measured
        return replace(self, element=element, message=f"{measured} element: {self.message}")


@dataclass(frozen=True)
class Verdict:
    """A verdict lists the rules that some settings break, and gives their objective and their lowest margin."""

    violations: tuple[Violation, ...]
    objective_s: float
    """The sum of the mean trip times. It is infinite if a relay has no usable setting or misses a fault in its zone."""
    worst_margin_s: float


def check_feeder(feeder: Problem, settings: Mapping[str, Setting]) -> Verdict:
    """Check whole settings against every rule. Fixed relays and fuses need no entry in `settings`."""
    if feeder.is_plain and are_phase_only([settings.get(device.id) for device in feeder.devices]):
        return check_part(feeder.parts[0], settings)
    verdicts = [(part, check_part(part, part.settings_in(settings))) for part in feeder.parts]
    violations = [x for relay in feeder.devices for x in misfit_violations(relay, settings.get(relay.id))]
    violations += [x.found_on(part.measures) for part, verdict in verdicts for x in verdict.violations]
    objective_s, worst_s = sum(x.objective_s for _, x in verdicts), min(x.worst_margin_s for _, x in verdicts)
    return Verdict(tuple(violations), objective_s, worst_s)


def misfit_violations(relay: Device, setting: Setting | None) -> list[Violation]:
    """Check that a setting has just the elements that the device has, and is one of its groups if it has any.

    A relay takes its whole setting or none of it. A phase stage that the study does not name is let through, since the
    other rules can judge it even so.
    """
    if setting is None or relay.fuse is not None:
        return []
    own, given = relay.element_names[1:], setting.further
    texts = {name: f"{relay.id} has no setting for its element {name}" for name in own if name not in given}
    if relay.fixed is not None and relay.fixed.earth is not None and given.get("earth", relay.fixed) is None:
        texts["earth"] = f"{relay.id} is fixed with its earth element at {relay.fixed.earth}, not off"
    for name, value in given.items():
        if value is not None and name not in (*own, "high_set"):
            texts[name] = f"{relay.id} has a setting for {name}, but the study gives it no such element"
    if relay.fixed is None and (why := why_not_approved(relay, setting)) is not None:
        texts["phase"] = why
    return [Violation("setting", (relay.id,), text, element=name) for name, text in texts.items()]


def check_part(part: Part, settings: Mapping[str, Setting]) -> Verdict:
    """Check the settings of the elements that are graded together on one current."""
    rules, usable = part.rules, usable_settings(part, settings)
    violations: list[Violation] = []
    curves: dict[str, Characteristic] = {}
    objective_s = 0.0 if len(usable) == len(part.members) else math.inf
    for member in part.members:
        if (setting := usable.get(name := member.id)) is not None:
            curves[name] = characteristic(member.element, setting)
            objective_s += 0.0 if member.guest else mean_trip_s(rules, member, setting, curves[name])
        violations += relay_violations(part, member, setting or member.setting_in(settings), curves.get(name))
    worst_s = math.inf
    for pair in part.gradings:
        if (faster := pair.faster.id) in usable and (slower := pair.slower.id) in usable:
            primary, backup = usable[faster], usable[slower]
            margin = lowest_margin(rules, pair, primary, backup, curves)
            # Where only the backup trips below the zone, the margin in the zone is the figure that can be plotted.
            figure = margin if margin.margin_s > -math.inf else margin_in_zone(rules, pair, primary, backup)
            worst_s = min(worst_s, figure.margin_s)
            if pair.fully and (missing_a := grading_shortfall_a(rules, pair, primary, backup)) > 0:
                violations.append(_grading_violation(rules, pair, backup, missing_a))
            if margin.margin_s < required_margin_s(rules, pair):
                violations.append(_selectivity_violation(pair, margin))
    if rules.one_curve_family:
        violations += _family_violations(part, usable)
    return Verdict(tuple(violations), objective_s, worst_s)


def usable_settings(part: Part, settings: Mapping[str, Setting]) -> dict[str, Setting | None]:
    """Return the setting of each member whose trip times can be worked out. A fuse is among them, with None."""
    usable: dict[str, Setting | None] = {}
    for member in part.members:
        if member.element.fuse is not None:
            usable[member.id] = None
        elif (setting := settings.get(member.id, member.fixed)) is not None and is_usable(setting):
            usable[member.id] = setting
    return usable


def grading_shortfall_a(rules: Rules, pair: Grading, primary: Setting | None, backup: Setting | None) -> float:
    """Return how much higher the backup's pickup must be for `pickup_grading`, or 0 if that holds or does not apply."""
    if backup is None or not pair.fully:
        return 0.0
    if primary is None:  # It is off, so no pickup lies above its own.
        return math.inf
    needed_a = rules.pickup_grading * primary.pickup_a * pair.faster.currents.kv / pair.slower.currents.kv
    return needed_a - backup.pickup_a if backup.pickup_a < needed_a * (1.0 - _ROUNDING) else 0.0


def required_margin_s(rules: Rules, pair: Grading) -> float:
    """Return the least margin that `timing` may report for a pair, if the pair is to count as keeping its CTI."""
    return pair.cti_s - (_ROUNDING if rules.selectivity == "levels" else RANGE_TOLERANCE_S - PRECISION_S)


def is_usable(setting: Setting) -> bool:
    """Whether a trip time can be worked out from each element of a setting. It need not be one that a relay offers."""
    usable = setting.curve in CURVE_INDEX and 0 < setting.pickup_a < math.inf and 0 <= setting.tds < math.inf
    if not (usable and (further := setting.further)):
        return usable
    return all(
        is_usable(own) if isinstance(own, Setting) else own is None or (own.pickup_a > 0 and own.delay_s >= 0)
        for own in further.values()
    )


def carries_load(rules: Rules, pickup_a: float, load_a: float) -> bool:
    """Whether a pickup is above a load with the growth that the rules allow for. This is the paper's equation 12."""
    return pickup_a > rules.load_growth * load_a + _ROUNDING


def bears_load(rules: Rules, relay: Device, role: Role, setting: Setting, load_a: float) -> tuple[bool, bool]:
    """Return whether a setting keeps each of the two rules that depend on the load: its growth, and its surges."""
    if not (rules.ride_through or setting.further) or not is_usable(setting):
        return carries_load(rules, setting.pickup_a, load_a), True
    loaded, carries, rides = role.with_load(load_a, rules.unbalance_share), True, True
    for element in relay.elements:
        if (currents := loaded.of(element.name)) is not None and (own := setting.part(element.name)) is not None:
            curve = characteristic(element, own)
            carries &= carries_load(rules, own.pickup_a, currents.load_a)
            rides &= curve.stage_a > rules.inrush_multiple * currents.load_a
            rides &= not any(surge_violations(rules, Member(relay.id, element, currents), curve))
    return carries, rides


def relay_violations(
    part: Part, member: Member, setting: Setting | None, known: Characteristic | None = None
) -> list[Violation]:
    """Check the rules that concern one member alone. `known` is its characteristic, if that is at hand."""
    if member.guest:
        return []
    rules, element = part.rules, member.element
    found = []
    for text in () if element.fuse else _off_range(member, setting, known_usable=known is not None):
        found.append(Violation("setting", (member.id,), text))
    if known or element.fuse or (setting is not None and is_usable(setting)):
        clearing = known or characteristic(element, setting)
        melting = characteristic(element, setting, as_backup=True) if element.fuse else clearing
        found += _pickup_violations(part, member, clearing, melting)
        found += _time_violations(part, member, clearing, melting)
        found += surge_violations(rules, member, melting) if rules.ride_through or member.currents.dip_a else ()
        found += _stage_violations(part, member, setting) if setting is not None and setting.further else ()
    return found


def surge_violations(rules: Rules, member: Member, melting: Characteristic) -> Iterator[Violation]:
    """Yield a violation for each surge of load, and each dip in voltage, that a member does not outwait."""
    element, currents = member.element, member.currents
    for multiple, wait_s in rules.ride_through:
        surge_a = multiple * currents.load_a
        if (time_s := melting.time_s(surge_a)) < wait_s - _ROUNDING:
            text = (
                f"{member.id} {_trips(time_s)} on {surge_a:g} A, which is {multiple:g} x its {element.load_word}; "
                f"it must ride through that for {wait_s:g} s"
            )
            yield Violation("ride_through", (member.id,), text, surge_a, wait_s - time_s, "s")
    if currents.dip_a and (time_s := melting.time_s(currents.dip_a)) < rules.wait_on_dip_s - _ROUNDING:
        text = (
            f"{member.id} {_trips(time_s)} on {currents.dip_a:g} A, which its loads draw while a fault elsewhere "
            f"unbalances the voltage; dip_wait_s is {rules.wait_on_dip_s:g}"
        )
        yield Violation("ride_through", (member.id,), text, currents.dip_a, rules.wait_on_dip_s - time_s, "s")


def _stage_violations(part: Part, member: Member, setting: Setting) -> Iterator[Violation]:
    """Check that a high-set stage is on offer, and is clear of every current on which it must not trip."""
    if (stage := setting.high_set) is None:
        return
    rules, name, element, currents = part.rules, member.id, member.element, member.currents
    offered, is_free = element.capability.high_set, not (member.given or member.groups)
    if offered is not None and is_free and stage.pickup_a / element.ct_a not in offered.pickup_ct:
        text = f"{name}: high-set pickup {stage.pickup_a:g} A is not among {offered.pickup_ct.times(element.ct_a)} A"
        yield Violation("setting", (name,), text, element="high_set")
    beyond_a, device = part.beyond_a(member)
    factor, where = rules.high_set_factor, "beyond its zone" if device is None else f"at {device}"
    inrush = f"an inrush of {rules.inrush_multiple:g} x its {element.load_word}"
    limits: list[tuple[Rule, float, float, str]] = [
        ("high_set", factor, beyond_a, f"{factor:g} x the {beyond_a:g} A of a fault {where}"),
        ("high_set", factor, currents.reverse_a, f"{factor:g} x its reverse infeed of {currents.reverse_a:g} A"),
        ("high_set", rules.inrush_multiple, currents.load_a, inrush),
        ("transfer", 1.0, member.ready.stage_above_a, "what a next state calls for"),
    ]
    for rule, multiple, current_a, what in limits:
        if stage.pickup_a <= (needed_a := multiple * current_a):
            wrong = f"is not above {needed_a:.1f} A" if needed_a < math.inf else "is not off"
            text = f"{name}: high-set pickup {stage.pickup_a:g} A {wrong}, which is {what}"
            relays = (name, device) if device is not None and current_a == beyond_a else (name,)
            yield Violation(rule, relays, text, current_a, needed_a - stage.pickup_a, "A", "high_set")


def _off_range(member: Member, setting: Setting | None, *, known_usable: bool) -> Iterator[str]:
    """Say in which ways a setting is not one that the member can take."""
    element, can = member.element, member.element.capability
    if setting is None:
        yield f"{member.id} has no setting"
    elif not (known_usable or is_usable(setting)):
        yield f"{member.id}: no trip time follows from {setting}"
    elif member.given:
        if not setting.matches(member.fixed):
            yield f"{member.id} is fixed at {member.fixed or 'off'}, not {setting}"
    elif not can.groups:  # A group is approved as a whole, and so `misfit_violations` judges it.
        dial = can.dial_of.get(setting.curve)
        if dial is None:
            yield f"{member.id} does not offer the curve {setting.curve}"
        elif setting.tds not in dial:
            yield f"{member.id}: dial {setting.tds:g} is not among {dial}"
        if setting.pickup_a / element.ct_a not in can.pickup_ct:
            yield f"{member.id}: pickup {setting.pickup_a:g} A is not among {can.pickup_ct.times(element.ct_a)} A"


def _pickup_violations(
    part: Part, member: Member, clearing: Characteristic, melting: Characteristic
) -> Iterator[Violation]:
    """Check a member's pickup against its load, its rating, its next states and the least fault that it must see.

    `clearing` and `melting` differ only for a fuse, which starts to melt before it clears.
    """
    rules, name, element, currents = part.rules, member.id, member.element, member.currents
    pickup_a, ready = melting.pickup_a, member.ready
    if not carries_load(rules, pickup_a, currents.load_a):
        needed_a, load = rules.load_growth * currents.load_a, f"{element.load_word} of {currents.load_a:g} A"
        text = f"{name}: pickup {pickup_a:g} A is not above {rules.load_growth:g} x its {load}"
        yield Violation("load", (name,), text, currents.load_a, max(0.0, needed_a - pickup_a), "A")
    if element.rating_a is not None and pickup_a > element.rating_a + _ROUNDING:
        text = f"{name}: pickup {pickup_a:g} A is above its rating of {element.rating_a:g} A"
        yield Violation("rating", (name,), text, element.rating_a, pickup_a - element.rating_a, "A")
    if not ready.above_a < pickup_a < ready.below_a:
        side, limit_a = ("above", ready.above_a) if pickup_a <= ready.above_a else ("below", ready.below_a)
        text = f"{name}: pickup {pickup_a:g} A is not {side} the {limit_a:.1f} A that a next state calls for"
        yield Violation("transfer", (name,), text, None, abs(pickup_a - limit_a), "A")
    reach_a = max(clearing.pickup_a * rules.sensitivity, clearing.inverse_start_a)  # This is the paper's equation 13.
    own = (currents.fault_min_a, name)
    fault_a, zone = min(own, part.lowest_backed_up.get(name) or own)
    if reach_a >= fault_a - _ROUNDING:
        where = "its own zone" if zone == name else f"the zone of {zone}"
        text = (
            f"{name}: pickup {pickup_a:g} A needs more than {reach_a:g} A, but a fault in {where} gives {fault_a:g} A"
        )
        relays = (name,) if zone == name else (name, zone)
        yield Violation("sensitivity", relays, text, fault_a, max(0.0, reach_a - fault_a), "A")


def _time_violations(
    part: Part, member: Member, clearing: Characteristic, melting: Characteristic
) -> Iterator[Violation]:
    """Check that a member trips soon enough for its faults and its conductor, and outwaits any reverse infeed."""
    rules, name, element, currents = part.rules, member.id, member.element, member.currents
    time_s = clearing.time_s(currents.fault_min_a)
    if time_s > rules.max_trip_s + _ROUNDING:  # This is the paper's equation 10.
        text = f"{name} {_trips(time_s)} at {currents.fault_min_a:g} A; max_trip_s is {rules.max_trip_s:g}"
        yield Violation("max_trip", (name,), text, currents.fault_min_a, time_s - rules.max_trip_s, "s")
    if (limit_s := rules.max_backup_trip_s) is not None and (lowest := part.lowest_backed_up.get(name)):
        fault_a, zone = lowest
        if (time_s := clearing.time_s(fault_a)) > limit_s + _ROUNDING:
            text = f"{name} {_trips(time_s)} at {fault_a:g} A in the zone of {zone}; max_backup_trip_s is {limit_s:g}"
            yield Violation("max_backup_trip", (name, zone), text, fault_a, time_s - limit_s, "s")
    if element.i2t_a2s is not None:
        # I²t has no interior maximum on a relay's curve; on a fuse's it can peak only at a given point.
        # A stage counts if it is quick enough at the highest fault, and so at every one that it sees.
        low_a, high_a, inverse = currents.fault_min_a, currents.fault_max_a, clearing.without_stage()
        if clearing.stage_s * high_a**2 <= element.i2t_a2s:
            high_a = min(high_a, clearing.stage_a)
        currents_a = [a for a in (low_a, high_a, *clearing.points[:, 0].tolist()) if low_a <= a <= high_a]
        heat, fault_a = max(((a * a * inverse.time_s(a), a) for a in currents_a), default=(0.0, low_a))
        if heat > element.i2t_a2s * (1 + _ROUNDING):
            text = (
                f"{name} lets through {heat:.4g} A²s at {fault_a:g} A; its conductor stands {element.i2t_a2s:.4g} A²s"
            )
            yield Violation("i2t", (name,), text, fault_a, heat - element.i2t_a2s, "A2s")
    if currents.reverse_a and (time_s := melting.time_s(currents.reverse_a)) < rules.reverse_wait_s - _ROUNDING:
        text = (
            f"{name} {_trips(time_s)} on {currents.reverse_a:g} A of reverse infeed to a fault outside its zone; "
            f"it must wait {rules.reverse_wait_s:g} s"
        )
        yield Violation("reverse", (name,), text, currents.reverse_a, rules.reverse_wait_s - time_s, "s")


def _trips(time_s: float) -> str:
    return f"trips after {time_s:.3f} s" if time_s < math.inf else "does not trip"


def _family_violations(part: Part, settings: Mapping[str, Setting | None]) -> Iterator[Violation]:
    """Check that all the members that can be set use one family of curves."""
    first_of: dict[str, str] = {}
    for name, setting in settings.items():
        if setting is not None and part.by_id[name].adjustable:
            first_of.setdefault(family_of(setting.curve), name)
    if len(first_of) > 1:
        mixture = listed(f"{family} at {name}" for family, name in first_of.items())
        text = f"the feeder of {part.id} mixes families of curves, {mixture}; one_curve_family is set"
        yield Violation("curve_family", tuple(first_of.values()), text)


def _grading_violation(rules: Rules, pair: Grading, backup: Setting | None, shortfall_a: float) -> Violation:
    pickup_a = characteristic(pair.slower.element, backup).pickup_a
    text = (
        f"{pair.slower.id}: pickup {pickup_a:g} A is under {pickup_a + shortfall_a:.1f} A, which is "
        f"{rules.pickup_grading:g} x that of its primary {pair.faster.id}"
    )
    return Violation("pickup_grading", (pair.faster.id, pair.slower.id), text, None, shortfall_a, "A")


def _selectivity_violation(pair: Grading, margin: Margin) -> Violation:
    primary, backup, shortfall_s = pair.faster.id, pair.slower.id, pair.cti_s - margin.margin_s
    if margin.margin_s == -math.inf:
        text = f"backup {backup} trips at {margin.current_a:.1f} A, where its primary {primary} does not"
    elif pair.share != 1.0:
        text = (
            f"at {margin.current_a:.1f} A the fuse {primary} clears {shortfall_s:.4f} s later than {pair.share:.0%} of "
            f"the melting time of the fuse {backup}"
        )
    else:
        text = (
            f"the margin from {primary} to its backup {backup} is {margin.margin_s:.4f} s at {margin.current_a:.1f} A, "
            f"{shortfall_s:.4f} s short of the CTI of {pair.cti_s:g} s"
        )
    return Violation("selectivity", (primary, backup), text, margin.current_a, shortfall_s, "s")
