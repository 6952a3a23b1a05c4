"""A study: the rules, and either a table of relays or a network from which to derive one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from power_grid_model.errors import PowerGridError

from recoord.network.model import Network
from recoord.network.tracing import trace
from recoord.network.zones import Zones, derive_zones
from recoord.protection.problem import Feeder, Relay, Rules, TopologyError, split_feeders


@dataclass(frozen=True)
class Layout:
    """The feeders under one set of conditions."""

    feeders: tuple[Feeder, ...]
    zones: Zones

    def hold_on(self, feeder: Feeder) -> str | None:
        """Why the feeder must be left alone, if it must."""
        held = self.zones.held
        return next((held[name] for name in feeder.by_id if name in held), None) if held else None

    @cached_property
    def in_service(self) -> frozenset[str]:
        """The relays that are energised, or that may be: one in a loop or at an unknown switch is in no feeder."""
        return frozenset(self.zones.held).union(*(feeder.by_id for feeder in self.feeders))

    @property
    def radial_feeders(self) -> tuple[Feeder, ...]:
        return tuple(feeder for feeder in self.feeders if self.hold_on(feeder) is None)


@dataclass(frozen=True)
class Study:
    name: str
    rules: Rules
    relays: tuple[Relay, ...]
    """Every device. In a network study, their backups and currents are not filled in."""
    network: Network | None = None
    assumptions: tuple[str, ...] = ()
    """What the file says was assumed in writing it."""
    notes: tuple[str, ...] = ()
    """What was assumed in reading it."""
    positions: tuple[tuple[str, bool], ...] = ()
    """Switches that stand otherwise than the network has them normally."""

    @cached_property
    def by_id(self) -> dict[str, Relay]:
        return {relay.id: relay for relay in self.relays}

    def switched(self, positions: Mapping[str, bool]) -> "Study":
        return replace(self, positions=tuple(positions.items()))

    def remarks(self) -> tuple[str, ...]:
        """What its user should know of the study as it stands."""
        if self.network is None:
            return self.notes
        return *self.notes, *trace(self.network, self.network.normal_positions | dict(self.positions)).notes

    def layout(self, positions: Mapping[str, bool | None] | None = None) -> Layout:
        """As the study stands, or with these switches moved."""
        if self.network is None:
            return Layout(split_feeders(self.rules, self.relays), Zones(self.relays))
        try:
            zones = derive_zones(self.network, dict(self.positions) | dict(positions or {}))
            return Layout(split_feeders(self.rules, zones.relays), zones)
        except (PowerGridError, TopologyError) as error:
            # No switch position may end the daemon.
            why = f"the network cannot be calculated in this state ({' '.join(str(error).split())[:200]})"
            return Layout(
                split_feeders(self.rules, self.relays), Zones(self.relays, held=dict.fromkeys(self.by_id, why))
            )
