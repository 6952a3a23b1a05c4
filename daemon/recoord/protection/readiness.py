"""What the states that may come next ask of the pickups, and whether settings are ready for them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias, get_args

from recoord.protection.checker import is_usable
from recoord.protection.problem import FORMAT_2, Band, Feeder, Relay, Rules
from recoord.protection.settings import Setting

Rank: TypeAlias = Literal["present", "prepared", "normal", "way_back", "unsure", "transfer"]
"""Where not all states can be covered, they count in this order. `unsure` stands for those that are not yet known.

The present state counts because the rules see only the study's load and a relay's own readings. They see neither the
drop in voltage, nor what another relay measured of load that has just been taken over.
"""
RANKS: tuple[Rank, ...] = get_args(Rank)

PRESENT = "the present load"

FLOW_MARGIN = 1.05
"""Over the current of a load flow. It binds only where the drop in voltage has used up most of `transfer_margin`."""
BARE_MARGIN = 1.02
"""Just enough, in a state that cannot get its full margins."""


class Duty(NamedTuple):
    """What one state asks of one relay."""

    relay: str
    load_a: float
    """At nominal voltage, as the rules count it."""
    fault_min_a: float
    flow_a: float = 0.0
    """With losses and the drop in voltage, where a load flow has been run."""

    @property
    def current_a(self) -> float:
        return max(self.load_a, self.flow_a)


class NextState(NamedTuple):
    name: str
    """It completes the words "ready for"."""
    rank: Rank
    duties: tuple[Duty, ...]
    """Relays for which the state is no harder than the present one may be left out."""


class Wish(NamedTuple):
    """The bands that one feeder's pickups should lie in, if that leaves it valid settings."""

    state: str
    rank: Rank
    bands: tuple[tuple[str, Band], ...]
    bare: bool = False
    """It is the second best for its state: a relay carries its load and sees its faults, but only just."""

    def is_met(self, settings: Mapping[str, Setting]) -> bool:
        """Devices without an entry are passed over."""
        return all(above < settings[name].pickup_a < below for name, (above, below) in self.bands if name in settings)


class Shortfall(NamedTuple):
    """A relay that is not ready for a state."""

    state: NextState
    duty: Duty
    kind: Literal["trips", "thin", "blind", "unset"]
    pickup_a: float = 0.0

    def __str__(self) -> str:
        name, load_a, pickup = self.duty.relay, self.duty.current_a, f"its pickup of {self.pickup_a:g} A"
        if self.kind == "unset":
            return f"{name} has no known setting"
        if self.kind == "blind":
            return f"{name} would not be sure to see a fault of {self.duty.fault_min_a:.0f} A with {pickup}"
        return f"{name} would carry {load_a:.0f} A, {'above' if self.kind == 'trips' else 'too near'} {pickup}"


def margin_for(rules: Rules, rank: Rank) -> float:
    """A switching that an operator has announced gets a margin even where the study asks for none."""
    return rules.transfer_margin or (FORMAT_2.transfer_margin if rank == "prepared" else 1.0)


def band_for(rules: Rules, relay: Relay, duty: Duty, margin: float) -> Band:
    above_a = max(margin * duty.load_a, min(margin, FLOW_MARGIN) * duty.flow_a)
    if relay.fuse is not None:  # Its pickup is where it starts to melt, and it reaches as far as it clears.
        return Band(above_a, duty.fault_min_a / rules.sensitivity * relay.fuse.melt[0][0] / relay.fuse.clear[0][0])
    return Band(above_a, duty.fault_min_a / max(rules.sensitivity, relay.capability.start_multiple))


def shortfalls(
    rules: Rules, relays: Mapping[str, Relay], state: NextState, possible: Mapping[str, Sequence[Setting]]
) -> list[Shortfall]:
    """Why the settings are not ready for a state. `possible` has every setting that each relay may hold."""
    found = []
    for duty in state.duties:
        relay = relays[duty.relay]
        pickups_a = _pickups_a(relay, possible.get(duty.relay, ()))
        above_a, below_a = band_for(rules, relay, duty, margin_for(rules, state.rank))
        if not pickups_a:
            found.append(Shortfall(state, duty, "unset"))
        elif (lowest_a := min(pickups_a)) <= above_a:
            found.append(Shortfall(state, duty, "trips" if lowest_a < duty.current_a else "thin", lowest_a))
        elif max(pickups_a) >= below_a:
            found.append(Shortfall(state, duty, "blind", max(pickups_a)))
    return found


def _pickups_a(relay: Relay, settings: Sequence[Setting]) -> list[float]:
    if relay.fuse is not None:
        return [relay.fuse.melt[0][0]]
    known = settings or ([] if relay.fixed is None else [relay.fixed])
    return [setting.pickup_a for setting in known if is_usable(setting)]


def wishes_for(feeder: Feeder, states: Iterable[NextState]) -> tuple[Wish, ...]:
    """Most important first. Within a rank the light states come first, so that as many as possible are covered."""
    if feeder.rules.transfer_margin > feeder.rules.load_growth:  # Most next states leave a relay's load as it is.
        present = (Duty(relay.id, relay.load_a, relay.fault_min_a) for relay in feeder.relays if relay.load_a)
        states = [*states, *(NextState(PRESENT, "present", (duty,)) for duty in present)]
    weighed = [entry for state in states for entry in _wishes_of(feeder, state)]
    weighed.sort(key=lambda entry: (RANKS.index(entry[0].rank), entry[0].bare, entry[1]))
    return tuple(wish for wish, _ in weighed)


def _wishes_of(feeder: Feeder, state: NextState) -> Iterator[tuple[Wish, float]]:
    """Each with how heavy it is."""
    rules = feeder.rules
    duties = [(feeder.by_id[duty.relay], duty) for duty in state.duties if duty.relay in feeder.by_id]
    if not duties or not (rules.transfer_margin or state.rank == "prepared"):
        return
    margin = margin_for(rules, state.rank)
    bands = tuple((relay.id, band_for(rules, relay, duty, margin)) for relay, duty in duties)
    yield Wish(state.name, state.rank, bands), max(duty.load_a / relay.ct_a for relay, duty in duties)
    for relay, duty in duties if state.rank != "prepared" else ():
        if relay.settable:
            reach = max(min(rules.sensitivity, BARE_MARGIN), relay.capability.start_multiple)
            bare = Band(min(margin, BARE_MARGIN) * duty.current_a, duty.fault_min_a / reach)
            yield Wish(state.name, state.rank, ((relay.id, bare),), bare=True), duty.current_a / relay.ct_a


def bands_of(wishes: Iterable[Wish]) -> dict[str, Band]:
    bands: dict[str, Band] = {}
    for name, band in (entry for wish in wishes for entry in wish.bands):
        bands[name] = band.within(bands.get(name, band))
    return bands


def narrowed(feeder: Feeder, bands: Mapping[str, Band]) -> Feeder:
    """The feeder with readiness as a hard rule."""
    relays = map(feeder.by_id.__getitem__, bands)
    return feeder.with_relays(replace(relay, ready=relay.ready.within(bands[relay.id])) for relay in relays)
