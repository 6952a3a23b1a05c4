"""Works out what the states that may come next ask of the pickups, and whether settings are ready for them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

from recoord.protection.bands import Band
from recoord.protection.cases import grown_unbalance_a
from recoord.protection.checker import is_usable
from recoord.protection.devices import Device, Element
from recoord.protection.parts import Member
from recoord.protection.problem import Problem
from recoord.protection.rules import FORMAT_2, Rules
from recoord.protection.settings import ElementName, Fuse, Measured, Setting

Rank: TypeAlias = Literal["present", "prepared", "normal", "way_back", "unsure", "transfer"]
"""Where not all states can be covered, they count in this order. `unsure` stands for those that are not yet known.

The present state counts because the rules see only the study's load and a relay's own readings. They see neither the
drop in voltage, nor what another relay measured of load that has just been taken over.
"""
RANKS: tuple[Rank, ...] = get_args(Rank)

_Kind: TypeAlias = Literal["trips", "thin", "blind", "overreach", "inrush", "dip", "unset"]

PRESENT = "the present load"

FLOW_MARGIN = 1.05
"""The margin over the current of a load flow. It binds only if the drop in voltage uses most of `transfer_margin`."""
BARE_MARGIN = 1.02
"""The margin that is only just enough, for a state that cannot get its full margins."""


class Duty(NamedTuple):
    """A duty is what one state asks of one relay: the load that it must carry and the least fault that it must see."""

    relay: str
    load_a: float
    """The load at nominal voltage, which is how the rules count it."""
    fault_min_a: float
    flow_a: float = 0.0
    """The current with losses and the drop in voltage. It is 0 where no load flow has been run."""
    beyond_a: float = 0.0
    """The most that it carries for a fault past its zone, if it has a high-set stage."""
    earth: "Duty | None" = None
    """The duty of its earth element, if it has one that applies."""
    dip_a: float = 0.0
    """What its loads draw during an earth fault elsewhere, if it has a high-set stage."""

    def exceeds(self, other: "Duty | None") -> bool:
        """Whether this duty asks more than the other in any way, leaving the load flow aside."""
        if other is None or self.load_a > other.load_a or self.fault_min_a < other.fault_min_a:
            return True
        on_stage = self.beyond_a > other.beyond_a or self.dip_a > other.dip_a
        return on_stage or (self.earth is not None and self.earth.exceeds(other.earth))

    def joined(self, other: "Duty") -> "Duty":
        """Return a duty that asks all that either of the two asks."""
        earth = self.earth.joined(other.earth) if self.earth and other.earth else self.earth or other.earth
        load_a, fault_min_a = max(self.load_a, other.load_a), min(self.fault_min_a, other.fault_min_a)
        flow_a, beyond_a = max(self.flow_a, other.flow_a), max(self.beyond_a, other.beyond_a)
        return Duty(self.relay, load_a, fault_min_a, flow_a, beyond_a, earth, max(self.dip_a, other.dip_a))

    def with_load(self, load_a: float, unbalance_share: float) -> "Duty":
        """Return the duty with another load. The unbalance grows with it."""
        if (earth := self.earth) is not None:
            unbalance_a = grown_unbalance_a(earth.load_a, self.load_a, load_a, unbalance_share)
            earth = earth._replace(load_a=unbalance_a, dip_a=grown_unbalance_a(earth.dip_a, self.load_a, load_a, 0.0))
        return self._replace(load_a=load_a, earth=earth)

    @property
    def current_a(self) -> float:
        return max(self.load_a, self.flow_a)


def duties_of(feeder: Problem) -> dict[str, Duty]:
    """Return what a problem's own cases ask of each device."""
    if feeder.is_plain:
        return {name: Duty(name, role.phase.load_a, role.phase.fault_min_a) for name, role in feeder.roles.items()}
    phase, *earth = feeder.parts
    on_earth = {member.id: _duty_of(member, None) for part in earth for member in part.members if not member.guest}
    return {member.id: _duty_of(member, on_earth.get(member.id)) for member in phase.members}


def _duty_of(member: Member, earth: Duty | None) -> Duty:
    currents, has_stage = member.currents, member.element.has_stage
    beyond_a, dip_a = (max(currents.beyond_a, currents.reverse_a), currents.dip_a) if has_stage else (0.0, 0.0)
    return Duty(member.id, currents.load_a, currents.fault_min_a, 0.0, beyond_a, earth, dip_a)


class NextState(NamedTuple):
    """Describes a state that the network may be in next, and what it would ask of the relays."""

    name: str
    """The name completes the words "ready for" in a message."""
    rank: Rank
    duties: tuple[Duty, ...]
    """Relays for which the state is no harder than the present one may be left out."""


class Wish(NamedTuple):
    """A wish gives the bands that one feeder's pickups should lie in for a state, if that leaves it valid settings."""

    state: str
    rank: Rank
    bands: tuple[tuple[str, Band], ...]
    bare: bool = False
    """Whether it is the second best for its state, in which a relay only just carries its load and sees its faults."""
    element: ElementName = "phase"
    """Each element has wishes of its own, so that one that cannot be made ready costs the others nothing."""

    def is_met(self, settings: Mapping[str, Setting]) -> bool:
        """Whether the settings lie in all the bands. A device that has no entry in `settings` is passed over."""
        return all(band.admits(settings[name]) for name, band in self.bands if name in settings)


class Shortfall(NamedTuple):
    """Tells of a relay that is not ready for a state, and of the pickup that is at fault."""

    state: NextState
    duty: Duty
    kind: _Kind
    pickup_a: float = 0.0
    measures: Measured = "phase"

    def __str__(self) -> str:
        name, duty, pickup = self.duty.relay, self.duty, f"its pickup of {self.pickup_a:g} A"
        if self.measures == "earth":
            name, duty = f"the earth element of {name}", duty.earth or duty
        stage = f"the high-set stage of {name}, at {self.pickup_a:g} A,"
        if self.kind == "unset":
            return f"{name} has no known setting"
        if self.kind == "blind":
            return f"{name} would not be sure to see a fault of {duty.fault_min_a:.0f} A with {pickup}"
        if self.kind == "overreach":
            return f"{stage} would not be clear of the {duty.beyond_a:.0f} A of a fault beyond its zone"
        if self.kind == "dip":
            return f"{stage} would not be clear of the {duty.dip_a:.0f} A that its loads draw in a fault elsewhere"
        if self.kind == "inrush":
            return f"{stage} would not be clear of the inrush of {duty.load_a:.0f} A of load"
        return f"{name} would carry {duty.current_a:.0f} A, {'above' if self.kind == 'trips' else 'too near'} {pickup}"


def margin_for(rules: Rules, rank: Rank) -> float:
    """Return the factor by which a pickup must exceed a next state's load.

    A switching that an operator has announced gets a margin even where the study asks for none.
    """
    return rules.transfer_margin or (FORMAT_2.transfer_margin if rank == "prepared" else 1.0)


def band_for(rules: Rules, elements: Sequence[Element], duty: Duty, margin: float) -> Band:
    """Return the pickups with which a device's elements, the phase element first, are ready for a duty."""
    element, fuse = elements[0], elements[0].fuse
    above_a = max(margin * duty.load_a, min(margin, FLOW_MARGIN) * duty.flow_a)
    below_a = duty.fault_min_a / max(rules.sensitivity, element.capability.start_multiple)
    if fuse is not None:  # Its pickup is where it starts to melt, and it reaches as far as it clears.
        below_a = duty.fault_min_a / rules.sensitivity * fuse.melt[0][0] / fuse.clear[0][0]
    stage_a = max(_stage_needs_a(rules, duty).values()) if element.has_stage else 0.0
    earth = band_for(rules, elements[1:], duty.earth, margin) if duty.earth and elements[1:] else None
    return Band(above_a, below_a, stage_a, earth)


def _stage_needs_a(rules: Rules, duty: Duty) -> dict[_Kind, float]:
    """Return the currents that a high-set stage must be above, by the kind of shortfall if it is not."""
    outside_a, inrush_a = rules.high_set_factor * duty.beyond_a, rules.inrush_multiple * duty.load_a
    return {"overreach": outside_a, "inrush": inrush_a, "dip": duty.dip_a}


def shortfalls(
    rules: Rules, relays: Mapping[str, Device], state: NextState, possible: Mapping[str, Sequence[Setting]]
) -> list[Shortfall]:
    """Find why the relays are not ready for a state. `possible` has every setting that each relay may be on."""
    found = []
    for duty in state.duties:
        relay = relays[duty.relay]
        known = list(filter(is_usable, possible.get(duty.relay) or ([] if relay.fixed is None else [relay.fixed])))
        band = band_for(rules, relay.elements, duty, margin_for(rules, state.rank))
        if short := _short_of(rules, relay.fuse, duty, band, known):
            found.append(Shortfall(state, duty, *short))
        if (earth := relay.earth) and duty.earth and band.earth and (known or relay.fuse):
            parts = [own for setting in known if (own := setting.part("earth")) is not None]
            if short := _short_of(rules, earth.fuse, duty.earth, band.earth, parts if len(parts) == len(known) else []):
                found.append(Shortfall(state, duty, *short, "earth"))
    return found


def _short_of(
    rules: Rules, fuse: Fuse | None, duty: Duty, band: Band, known: list[Setting]
) -> tuple[_Kind, float] | None:
    """Return what is wrong with the elements on one current, and the pickup at fault, or None if they are ready."""
    pickups_a = [setting.pickup_a for setting in known] if fuse is None else [fuse.melt[0][0]]
    if not pickups_a:
        return "unset", 0.0
    if (lowest_a := min(pickups_a)) <= band.above_a:
        return "trips" if lowest_a < duty.current_a else "thin", lowest_a
    if max(pickups_a) >= band.below_a:
        return "blind", max(pickups_a)
    for stage in filter(None, (setting.high_set for setting in known)) if band.stage_above_a else ():
        for kind, needed_a in _stage_needs_a(rules, duty).items():
            if stage.pickup_a <= needed_a:
                return kind, stage.pickup_a
    return None


def wishes_for(feeder: Problem, states: Iterable[NextState]) -> tuple[Wish, ...]:
    """Return a feeder's wishes for these states, with the most important first.

    Within a rank the states with light loads come first, so that as many as possible are covered.
    """
    if feeder.rules.transfer_margin > feeder.rules.load_growth:  # Most next states leave a relay's load as it is.
        present = (duty for duty in duties_of(feeder).values() if duty.load_a)
        states = [*states, *(NextState(PRESENT, "present", (duty,)) for duty in present)]
    weighed = [entry for state in states for entry in _wishes_of(feeder, state)]
    weighed.sort(key=lambda entry: (RANKS.index(entry[0].rank), entry[0].bare, entry[1]))
    return tuple(wish for wish, _ in weighed)


def _wishes_of(feeder: Problem, state: NextState) -> Iterator[tuple[Wish, float]]:
    """Yield the wishes for one state, each with its highest load as a multiple of the CT's rating."""
    rules = feeder.rules
    duties = [(feeder.by_id[duty.relay], duty) for duty in state.duties if duty.relay in feeder.by_id]
    if not duties or not (rules.transfer_margin or state.rank == "prepared"):
        return
    margin = margin_for(rules, state.rank)
    bands: dict[ElementName, list[tuple[str, Band]]] = {}
    for relay, duty in duties:
        for element, band in _by_element(band_for(rules, relay.elements, duty, margin)):
            bands.setdefault(element, []).append((relay.id, band))
    weight = max(duty.load_a / relay.ct_a for relay, duty in duties)
    yield from ((Wish(state.name, state.rank, tuple(own), element=name), weight) for name, own in bands.items())
    for relay, duty in duties if state.rank != "prepared" else ():
        for element, band in _by_element(_bare_band(rules, relay.elements, duty, margin)) if relay.settable else ():
            yield Wish(state.name, state.rank, ((relay.id, band),), True, element), duty.current_a / relay.ct_a


def _by_element(band: Band) -> Iterator[tuple[ElementName, Band]]:
    """Split a band into one for each element and stage, which leaves all the others free."""
    yield "phase", Band(band.above_a, band.below_a)
    if band.stage_above_a:
        yield "high_set", Band(stage_above_a=band.stage_above_a)
    for element, own in _by_element(band.earth) if band.earth else ():
        yield "earth" if element == "phase" else "earth_high_set", Band(earth=own)


def _bare_band(rules: Rules, elements: Sequence[Element], duty: Duty, margin: float) -> Band:
    """Return the band with the least margins. A stage can always be raised or turned off, so it keeps its own."""
    reach = max(min(rules.sensitivity, BARE_MARGIN), elements[0].capability.start_multiple)
    earth = _bare_band(rules, elements[1:], duty.earth, margin) if duty.earth and elements[1:] else None
    stage_a = max(_stage_needs_a(rules, duty).values()) if elements[0].has_stage else 0.0
    return Band(min(margin, BARE_MARGIN) * duty.current_a, duty.fault_min_a / reach, stage_a, earth)


def bands_of(wishes: Iterable[Wish]) -> dict[str, Band]:
    """Return the band in which each relay meets all these wishes."""
    bands: dict[str, Band] = {}
    for name, band in (entry for wish in wishes for entry in wish.bands):
        bands[name] = band.within(bands.get(name, band))
    return bands
