"""A study: the rules, and either a table of relays or a network from which to derive one."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from recoord.network.model import Network
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.network.topology.regions import Regions
from recoord.network.topology.tracing import trace
from recoord.network.zones.derivation import Zones
from recoord.protection.devices import Device
from recoord.protection.rules import Rules
from recoord.protection.tables import TableRow, table_problems
from recoord.study.layout import Layout, NetworkLayouts


class Nameplate(NamedTuple):
    """What a setting sheet says of a relay, and no calculation needs.

    A field is None if the study does not state it.
    """

    model: str | None = None
    ct_secondary_a: float | None = None


class TableReading(NamedTuple):
    """How the user asked for the study's tables to be read, so that a table of settings is read in the same way."""

    relay_table: str | None = None
    """The path of the table that the relays came from."""
    encoding: str | None = None
    flags: tuple[tuple[str, str], ...] = ()
    columns: tuple[tuple[str, str], ...] = ()
    """Pairs of a header and the key that it stands for, as in `flags`."""


@dataclass(frozen=True)
class Study:
    """Holds all that the user's file says of an area.

    It never changes. The present state of the network is kept elsewhere.
    """

    name: str
    rules: Rules
    devices: tuple[Device, ...]
    network: Network | None = None
    assumptions: tuple[str, ...] = ()
    """The file says that these things were assumed in writing it."""
    notes: tuple[str, ...] = ()
    """These say what recoord assumed in reading the file."""
    given_positions: Mapping[str, bool] = field(default_factory=dict, hash=False)
    """The switch positions that the user asked to study, even normal ones, in the order that a report gives."""
    nameplates: Mapping[str, Nameplate] = field(default_factory=dict, hash=False)
    """The nameplate of each relay for which the study states any part of one."""
    table: Mapping[str, TableRow] = field(default_factory=dict, hash=False)
    """In a table study, this has each device's backup and currents. A network study derives those."""
    reading: TableReading = field(default_factory=TableReading, compare=False, repr=False)

    @cached_property
    def by_id(self) -> dict[str, Device]:
        return {relay.id: relay for relay in self.devices}

    @cached_property
    def line_ratings_a(self) -> dict[str, float]:
        """By relay, the rating of the line that its switch is on, where a network states one."""
        if (network := self.network) is None:
            return {}
        lines_a = {line.branch: line.rating_a for line in network.lines if line.rating_a < math.inf}
        switches_a = {x.id: lines_a[x.branch] for x in network.switches if x.branch in lines_a}
        return {x.device.id: switches_a[x.switch] for x in network.placements if x.switch in switches_a}

    @cached_property
    def state(self) -> NetworkState:
        """The state in which the network is studied. It is the normal one, unless the user gave positions."""
        return NORMAL_STATE if self.network is None else NORMAL_STATE.switched(self.network, self.given_positions)

    def switched(self, positions: Mapping[str, bool]) -> "Study":
        """Return the study with these switches in these positions, and all the others in their normal ones."""
        return replace(self, given_positions=dict(positions))

    def remarks(self) -> tuple[str, ...]:
        """Return the notes that the user should read about the study, with its switches as they stand."""
        if self.network is None:
            return self.notes
        return *self.notes, *trace(self.network, self.state).notes

    def layout(self, positions: Mapping[str, bool | None] | None = None) -> Layout:
        """Return the feeders as the study stands, or as they would be with these switches moved."""
        network = self.network
        return self.layout_in(self.state.switched(network, positions) if network and positions else self.state)

    def layout_in(self, state: NetworkState) -> Layout:
        """Return the feeders in this state of the network. A table study has only one layout."""
        if self.network is None:
            return self.layout_of(self.table.values())
        return self._network_layouts.whole(state)

    def layout_of(self, rows: Iterable[TableRow]) -> Layout:
        """Return the feeders of a table study with these rows in place of its own, or raise `TopologyError`."""
        return Layout(table_problems(self.rules, self.by_id, list(rows)), Zones())

    def need_network(self) -> Network:
        if self.network is None:
            raise TypeError(f"{self.name} is a table study")
        return self.network

    @property
    def regions(self) -> Regions:
        """The regions of a network study. For a table study this raises `TypeError`."""
        return self._network_layouts.regions

    @cached_property
    def _network_layouts(self) -> NetworkLayouts:
        return NetworkLayouts(self.need_network(), self.rules)
