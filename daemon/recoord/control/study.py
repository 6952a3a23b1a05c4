"""A study: the rules, and either a table of relays or a network from which to derive one."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from recoord.network.model import Network
from recoord.network.zones import Zones, derive_zones
from recoord.protection.problem import Feeder, Relay, Rules, split_feeders


@dataclass(frozen=True)
class Layout:
    """The feeders under one set of conditions."""

    feeders: tuple[Feeder, ...]
    zones: Zones

    def hold_on(self, feeder: Feeder) -> str | None:
        """Why the feeder must be left alone, if it must."""
        held = self.zones.held
        return next((held[name] for name in feeder.by_id if name in held), None) if held else None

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

    @cached_property
    def by_id(self) -> dict[str, Relay]:
        return {relay.id: relay for relay in self.relays}

    def layout(self, positions: Mapping[str, bool | None] | None = None) -> Layout:
        """As the study stands, or with these switches moved."""
        zones = Zones(self.relays) if self.network is None else derive_zones(self.network, positions or {})
        return Layout(split_feeders(self.rules, zones.relays), zones)
