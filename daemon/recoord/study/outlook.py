"""Looks ahead: finds the next states from the present state of a network, with the currents in each.

That takes many load flows, so the service runs it on a thread of its own. known_states.py keeps the answer.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from numpy.linalg import LinAlgError
from power_grid_model.errors import PowerGridError

from recoord.network.faults.pieces import MeshTooLargeError
from recoord.network.model import Network
from recoord.network.plant import amperes
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.network.topology.regions import Region, joined
from recoord.network.transfers.next_states import Prospect, Surveyor, Switching
from recoord.network.transfers.stations import Stations, Surroundings
from recoord.protection.readiness import PRESENT, Duty, NextState, Rank

NORMAL = "the normal state"


class Surplus(NamedTuple):
    """Load that a relay has measured beyond that of the study.

    It may lie at any of the buses that the relay supplied.
    """

    relay: str
    buses: frozenset[str]
    mva: float
    heirs: frozenset[str] = frozenset()
    """The relays that have been given other buses since. Their own readings may not show this load yet."""


@dataclass(frozen=True)
class Look:
    """A request to look ahead, which finds the next states from this state.

    The answer goes to `Controller.looked`.
    """

    state: NetworkState = NORMAL_STATE
    prepared: tuple[Switching, ...] = ()
    surpluses: tuple[Surplus, ...] = ()


@dataclass(frozen=True, eq=False)
class Outlook:
    """The answer to a `Look`: the next states, and what could not be found out."""

    states: tuple[NextState, ...] = ()
    unsure: dict[str, str] = field(default_factory=dict)
    """The relays whose next states cannot be told, and why."""
    refused: dict[Switching, str] = field(default_factory=dict)
    """The prepared switchings that lead to no state that could be protected, and why."""
    undecided: dict[Switching, str] = field(default_factory=dict)
    """The prepared switchings of which nothing can be said for now, and why."""
    transfers: tuple[Switching, ...] = ()
    """The switchings that lead to the credible next states."""
    openings: tuple[Switching, ...] = ()
    """The switchings that may open a loop that is closed now."""

    @cached_property
    def numbers_of(self) -> dict[str, list[int]]:
        """For each relay, the places in `states` of those that ask something of it."""
        numbers: dict[str, list[int]] = {}
        for number, state in enumerate(self.states):
            for duty in state.duties:
                numbers.setdefault(duty.relay, []).append(number)
        return numbers

    def concerning(self, relays: Iterable[str]) -> list[NextState]:
        """Return the states that ask something of any of these relays."""
        return [self.states[n] for n in sorted({n for name in relays for n in self.numbers_of.get(name, ())})]


class _View(NamedTuple):
    """What lies ahead of one state of one region, or of two regions with open switches between them."""

    looped: bool
    openings: list[Switching]
    serves: dict[str, int]
    prospects: list[tuple[str, Rank, Prospect]]


def prepared_name(switching: Switching) -> str:
    return f"the prepared state after {switching}"


class NextStateFinder:
    """Answers each `Look`.

    It remembers what it has found for recent states, so that a switching costs only the next states around it.
    """

    def __init__(self, network: Network, pause: Callable[[], None] = lambda: None, remembered: int = 24) -> None:
        """`pause` is called between steps, and may wait or raise.

        Beside the views in use, `remembered` older ones are kept.
        """
        self._network, self._pause, self._remembered = network, pause, remembered
        self._views: dict[tuple[Surroundings, frozenset[str], bool], _View] = {}
        self._after = lru_cache(remembered)(self._prepared_prospect)

    @cached_property
    def _regions(self) -> Stations:
        return Stations(self._network)

    def look(self, look: Look) -> Outlook:
        regions = self._regions.split(look.state)
        region_of = {cell: region for region in regions for cell in region.cells}
        surpluses: defaultdict[int, list[Surplus]] = defaultdict(list)
        for surplus in look.surpluses:
            for cell in self._regions.cells_of(surplus.buses):
                surpluses[cell].append(surplus)
        prepared: defaultdict[Region, list[Switching]] = defaultdict(list)
        for switching in look.prepared:
            prepared[joined(self._regions.touched(regions, switching.positions))].append(switching)
        states: list[NextState] = []
        unsure: dict[str, str] = {}
        refused: dict[Switching, str] = {}
        undecided: dict[Switching, str] = {}
        transfers, openings = list[Switching](), list[Switching]()
        alone, ties = set(regions), {region: set[str]() for region in prepared} | self._regions.ties(regions)
        for part, own_ties in ties.items():
            is_alone = part in alone and bool(self._regions.network_of(part.cells).placements)
            if not (is_alone or own_ties or prepared[part]):
                continue
            region, _ = surroundings = self._regions.surroundings(part, region_of)
            network = self._regions.network_of(region.cells)
            if not (network.sources and network.placements):
                continue
            why, looped = next((f"the position of {name} is unknown" for name in region.state.unknown), None), False
            try:
                if not why:
                    view = self._view(surroundings, frozenset(own_ties), is_alone)
                    found, looped = list(view.prospects), view.looped
                    transfers += (x.switching for _, rank, x in found if rank != "present")
                    openings += view.openings
                    for switching in prepared[part]:
                        if isinstance(after := self._after(region, switching), str):
                            refused[switching] = after
                        else:
                            found.append((prepared_name(switching), "prepared", after))
                    near = dict.fromkeys(surplus for cell in region.cells for surplus in surpluses[cell])
                    states += _with_surpluses(network, view.serves, found, near)
            except (PowerGridError, LinAlgError, MeshTooLargeError) as error:
                why = f"the network cannot be calculated ({' '.join(str(error).split())[:200]})"
            if why:
                undecided |= dict.fromkeys(prepared[part], why)
            if why or looped:
                unsure |= dict.fromkeys((x.device.id for x in network.placements), why or "a loop is closed")
        for key in list(self._views)[: -len(ties) - self._remembered]:
            del self._views[key]
        return Outlook(tuple(states), unsure, refused, undecided, tuple(transfers), tuple(openings))

    def _surveyor(self, region: Region) -> Surveyor:
        return Surveyor(self._regions.network_of(region.cells), region.state, self._pause)

    def _prepared_prospect(self, region: Region, switching: Switching) -> Prospect | str:
        return self._surveyor(region).after(switching)

    def _view(self, surroundings: Surroundings, ties: frozenset[str], alone: bool) -> _View:
        """Return the transfers over these ties.

        For a region that is looked at alone, add its present state, its normal one, and the loss of each of its cables
        in parallel.
        """
        if (view := self._views.pop((surroundings, ties, alone), None)) is None:
            region, kept_closed = surroundings
            surveyor, moved = self._surveyor(region), region.state.moved
            back = Switching(*(tuple(name for name in moved if moved[name] != closed) for closed in (True, False)))
            prospects: list[tuple[str, Rank, Prospect]] = []
            wholes: list[tuple[str, Rank, Switching]] = [(PRESENT, "present", Switching()), (NORMAL, "normal", back)]
            for name, rank, switching in (wholes if moved else wholes[:1]) if alone else ():
                if not isinstance(after := surveyor.after(switching), str):
                    prospects.append((name, rank, after))
            single = [*surveyor.prospects(ties, kept_closed), *(surveyor.cable_outages() if alone else ())]
            prospects += [(str(p.switching), "transfer", p) for p in single if p.switching != back]
            view = _View(surveyor.held, surveyor.openings(), surveyor.serves_now(), prospects)
        self._views[surroundings, ties, alone] = view
        return view


def _with_surpluses(
    network: Network, serves: dict[str, int], found: list[tuple[str, Rank, Prospect]], surpluses: Collection[Surplus]
) -> list[NextState]:
    """Return the states with the measured surpluses added to their loads.

    A relay keeps its own surplus, and is given the whole of any that may lie in the load that it takes over.
    """
    if not surpluses:
        return [NextState(name, rank, prospect.duties) for name, rank, prospect in found]
    node_of = network.graph.node_of
    bits_of = {x: sum(1 << node_of[bus] for bus in x.buses & node_of.keys()) for x in surpluses}
    kv = {edge.relay: network.graph.kv[edge.start] for edge in network.graph.edges if edge.relay}

    share = network.method.unbalance_share

    def raised(duty: Duty, served: int) -> Duty:
        before = serves.get(duty.relay, 0)
        own = [x for x in surpluses if duty.relay == x.relay or duty.relay in x.heirs]
        kept = _most_within([(bits_of[x], x.mva) for x in own if bits_of[x] & served & before])
        taken = _most_within([(bits, x.mva) for x, bits in bits_of.items() if bits & served & ~before])
        extra_a = round(amperes(kept + taken, kv[duty.relay]), 2)
        return duty._replace(flow_a=duty.flow_a + extra_a).with_load(duty.load_a + extra_a, share)

    return [NextState(name, rank, tuple(map(raised, p.duties, p.serves))) for name, rank, p in found]


def _most_within(surpluses: list[tuple[int, float]]) -> float:
    """Return the most load that these surpluses can come to.

    Those on separate buses add up. Those that overlap are the same load, measured by several relays.
    """
    groups: list[tuple[int, float]] = []
    for bits, mva in sorted(surpluses, key=lambda entry: entry[0].bit_count()):
        inner = [group for group in groups if group[0] & bits]
        groups = [group for group in groups if not group[0] & bits]
        for other, _ in inner:
            bits |= other
        groups.append((bits, max(mva, sum(inner_mva for _, inner_mva in inner))))
    return sum(mva for _, mva in groups)
