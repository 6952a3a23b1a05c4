"""Holds the feeders under one set of conditions, and derives those of a network from its state."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from numpy.linalg import LinAlgError

from recoord.network.faults.pieces import MeshTooLargeError
from recoord.network.model import Network
from recoord.network.state import NetworkState
from recoord.network.topology.regions import Region, Regions
from recoord.network.zones.derivation import Zones, derive_zones
from recoord.protection.cases import Case, Currents, Role
from recoord.protection.devices import Device
from recoord.protection.linking import TopologyError
from recoord.protection.problem import Problem, problems_of
from recoord.protection.readiness import Duty, duties_of
from recoord.protection.rules import Rules

_SPARE_STATES = 16


@dataclass(frozen=True)
class Layout:
    """The feeders and the zones that one state of a network, or one topology, gives."""

    feeders: tuple[Problem, ...]
    zones: Zones
    failed: bool = False
    """Whether this only stands in for a layout that could not be derived. The controller then asks again later."""

    def hold_on(self, feeder: Problem) -> str | None:
        """Return why the feeder must be left alone, such as a loop or an unknown position, or None if it is radial."""
        held = self.zones.held
        return next((held[name] for name in feeder.by_id if name in held), None) if held else None

    @cached_property
    def in_service(self) -> frozenset[str]:
        """The relays that are energised, or may be.

        That includes those in a loop or at an unknown switch, which are in no feeder.
        """
        return frozenset(self.zones.held).union(*(feeder.by_id for feeder in self.feeders))

    @cached_property
    def roles(self) -> dict[str, Role]:
        """The role of each relay in any of the feeders."""
        return {name: role for feeder in self.feeders for name, role in feeder.roles.items()}

    @cached_property
    def duties(self) -> dict[str, Duty]:
        """What this layout asks of each relay on a radial feeder."""
        return {name: duty for feeder in self.radial_feeders for name, duty in duties_of(feeder).items()}

    @property
    def radial_feeders(self) -> tuple[Problem, ...]:
        return tuple(feeder for feeder in self.feeders if self.hold_on(feeder) is None)


def all_held(rules: Rules, relays: tuple[Device, ...], why: str) -> Layout:
    """Return a layout in which every relay must be left alone, for this reason."""
    case = Case({relay.id: Role(Currents(0.0, 0.0, 0.0)) for relay in relays})
    return Layout(problems_of(rules, relays, case), Zones(case, held=dict.fromkeys(case.roles, why)))


class NetworkLayouts:
    """Derives a network's layouts.

    It remembers each region's feeders, so that a switching costs only the regions that it touches.
    """

    def __init__(self, network: Network, rules: Rules) -> None:
        self.regions, self._rules = Regions(network), rules
        self._place = {placement.device.id: place for place, placement in enumerate(network.placements)}
        self._of_region = lru_cache(2 * self.regions.count + _SPARE_STATES)(self._derived)

    def whole(self, state: NetworkState) -> Layout:
        layouts = [self._of_region(region) for region in self.regions.split(state)]
        parts, place = [layout.zones for layout in layouts], self._place
        zones = Zones(
            Case(dict(sorted((x for part in parts for x in part.case.roles.items()), key=lambda x: place[x[0]]))),
            {name: zone for part in parts for name, zone in part.zones.items()},
            {name: why for part in parts for name, why in part.held.items()},
            tuple(note for part in parts for note in part.notes),
            tuple(caution for part in parts for caution in part.cautions),
        )
        feeders = (feeder for layout in layouts for feeder in layout.feeders)
        return Layout(tuple(sorted(feeders, key=lambda feeder: place[feeder.id])), zones)

    def _derived(self, region: Region) -> Layout:
        network, state = self.regions.network_of(region.cells), region.state
        try:
            zones = derive_zones(network, state)
            devices = (network.devices[name] for name in zones.case.roles)
            return Layout(problems_of(self._rules, devices, zones.case), zones)
        except (LinAlgError, MeshTooLargeError, TopologyError) as error:
            # No switch position may end the daemon.
            why = f"the network cannot be calculated in this state ({' '.join(str(error).split())[:200]})"
            placed = (x for x in network.placements if x.switch in state.moved or network.normal_positions[x.switch])
            return all_held(self._rules, tuple(x.device for x in placed), why)
