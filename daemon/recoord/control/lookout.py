"""Looks ahead from a network's switch positions. It is slow beside the control loop, and so runs off it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from power_grid_model.errors import PowerGridError

from recoord.network.islands import split_islands
from recoord.network.model import Network
from recoord.network.next_states import Prospect, Surveyor, Switching
from recoord.protection.readiness import PRESENT, Duty, NextState, Rank

NORMAL = "the normal state"


class Surplus(NamedTuple):
    """Load that a relay has measured beyond the study's. It may lie at any of the buses that the relay supplied."""

    relay: str
    buses: frozenset[str]
    mva: float
    heirs: frozenset[str] = frozenset()
    """The relays that have been given other buses since, and whose own readings may therefore not show it."""


@dataclass(frozen=True)
class Look:
    """A request to look ahead. The answer goes to `Controller.looked`."""

    positions: tuple[tuple[str, bool | None], ...] = ()
    """Of the switches that do not stand as they normally do."""
    prepared: tuple[Switching, ...] = ()
    surpluses: tuple[Surplus, ...] = ()


@dataclass(frozen=True, eq=False)
class Outlook:
    states: tuple[NextState, ...] = ()
    unsure: dict[str, str] = field(default_factory=dict)
    """The relays whose next states cannot be told, and why."""
    refused: dict[Switching, str] = field(default_factory=dict)
    """The prepared switchings that lead to no state that could be protected, and why."""
    undecided: dict[Switching, str] = field(default_factory=dict)
    """Those of which nothing can be said for now, and why."""

    @cached_property
    def numbers_of(self) -> dict[str, list[int]]:
        """For each relay, the places in `states` of those that ask something of it."""
        numbers: dict[str, list[int]] = {}
        for number, state in enumerate(self.states):
            for duty in state.duties:
                numbers.setdefault(duty.relay, []).append(number)
        return numbers

    def concerning(self, relays: Iterable[str]) -> list[NextState]:
        return [self.states[n] for n in sorted({n for name in relays for n in self.numbers_of.get(name, ())})]


class _View(NamedTuple):
    """From one state of one island."""

    surveyor: Surveyor
    serves: dict[str, int]
    prospects: list[tuple[str, Rank, Prospect]]


def prepared_name(switching: Switching) -> str:
    return f"the prepared state after {switching}"


class Lookout:
    """Remembers what it has seen from recent states, so that a switching costs only its own island's next states."""

    def __init__(self, network: Network, pause: Callable[[], None] = lambda: None, remembered: int = 8) -> None:
        """`pause` is called between steps, and may wait or raise. Each island has `remembered` states kept."""
        self._network, self._pause, self._remembered = network, pause, remembered
        self._views: dict[int, dict[Switching, _View]] = {}

    @cached_property
    def _islands(self) -> list[Network]:
        return split_islands(self._network)

    def look(self, look: Look) -> Outlook:
        states: list[NextState] = []
        unsure: dict[str, str] = {}
        refused: dict[Switching, str] = {}
        undecided: dict[Switching, str] = {}
        for number, island in enumerate(self._islands):
            moved = {name: closed for name, closed in look.positions if name in island.normal_positions}
            prepared = [s for s in look.prepared if not island.normal_positions.keys().isdisjoint(s.positions)]
            why = next((f"the position of {name} is unknown" for name, closed in moved.items() if closed is None), "")
            looped = False
            try:
                if not why:
                    view = self._view(number, {name: bool(closed) for name, closed in moved.items()})
                    found, looped = list(view.prospects), view.surveyor.held
                    for switching in prepared:
                        if isinstance(after := view.surveyor.after(switching), str):
                            refused[switching] = after
                        else:
                            found.append((prepared_name(switching), "prepared", after))
                    states += _with_surpluses(island, view.serves, found, look.surpluses)
            except PowerGridError as error:
                why = f"the network cannot be calculated ({' '.join(str(error).split())[:200]})"
            if why:
                undecided |= dict.fromkeys(prepared, why)
            if why or looped:
                unsure |= dict.fromkeys((x.device.id for x in island.placements), why or "a loop is closed")
        return Outlook(tuple(states), unsure, refused, undecided)

    def _view(self, number: int, moved: Mapping[str, bool]) -> _View:
        island, views = self._islands[number], self._views.setdefault(number, {})
        back = Switching(*(tuple(sorted(name for name in moved if moved[name] != closed)) for closed in (True, False)))
        if (view := views.pop(back, None)) is None:
            surveyor = Surveyor(island, island.normal_positions | dict(moved), self._pause)
            prospects: list[tuple[str, Rank, Prospect]] = []
            wholes: list[tuple[str, Rank, Switching]] = [(PRESENT, "present", Switching()), (NORMAL, "normal", back)]
            for name, rank, switching in wholes if moved else wholes[:1]:
                if not isinstance(after := surveyor.after(switching), str):
                    prospects.append((name, rank, after))
            prospects += [(str(p.switching), "transfer", p) for p in surveyor.prospects() if p.switching != back]
            view = _View(surveyor, surveyor.serves_now(), prospects)
        views[back] = view
        if len(views) > self._remembered:
            del views[next(iter(views))]
        return view


def _with_surpluses(
    island: Network, serves: dict[str, int], found: list[tuple[str, Rank, Prospect]], surpluses: Iterable[Surplus]
) -> list[NextState]:
    """A relay keeps its surplus, and is given the whole of any that may lie in the load that it takes over."""
    node_of = island.graph.node_of
    own = [x for x in surpluses if x.buses and x.buses <= node_of.keys()]
    if not own:
        return [NextState(name, rank, prospect.duties) for name, rank, prospect in found]
    placed = [(x.heirs | {x.relay}, sum(1 << node_of[bus] for bus in x.buses), x.mva) for x in own]
    kv = {edge.relay: island.graph.kv[edge.start] for edge in island.graph.edges if edge.relay}

    def raised(duty: Duty, served: int) -> Duty:
        before = serves.get(duty.relay, 0)
        kept = _most_within(
            [(bits, mva) for names, bits, mva in placed if duty.relay in names and bits & served & before]
        )
        taken = _most_within([(bits, mva) for _, bits, mva in placed if bits & served & ~before])
        extra_a = round((kept + taken) * 1e3 / (math.sqrt(3) * kv[duty.relay]), 2)
        return duty._replace(load_a=duty.load_a + extra_a, flow_a=duty.flow_a + extra_a)

    return [NextState(name, rank, tuple(map(raised, p.duties, p.serves))) for name, rank, p in found]


def _most_within(surpluses: list[tuple[int, float]]) -> float:
    """Surpluses on separate buses add up. Those that overlap are the same load, measured by several relays."""
    groups: list[tuple[int, float]] = []
    for bits, mva in sorted(surpluses, key=lambda entry: entry[0].bit_count()):
        inner = [group for group in groups if group[0] & bits]
        groups = [group for group in groups if not group[0] & bits]
        for other, _ in inner:
            bits |= other
        groups.append((bits, max(mva, sum(inner_mva for _, inner_mva in inner))))
    return sum(mva for _, mva in groups)
