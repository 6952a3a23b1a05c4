"""Derives the case of one state of a network, which gives each energised device its currents and its pairs."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from recoord.network.model import Network
from recoord.network.plant import Switch
from recoord.network.state import NetworkState
from recoord.network.topology.tracing import Trace, trace
from recoord.network.zones.currents import ZoneCurrents
from recoord.network.zones.gaps import gap_cautions
from recoord.protection.cases import Case, Currents, Role
from recoord.protection.cautions import Caution
from recoord.protection.names import listed

_SAME = 0.01


class Zone(NamedTuple):
    """Says what one relay protects and serves, in one state of the network."""

    fed_from: str
    """The bus or branch on the source side of the relay's switch."""
    serves: frozenset[str]
    """The buses with a load, a generator or a shunt beyond the relay."""
    blinding: float
    """The share of its lowest fault current that the relay loses when the generators run."""
    earth: Currents | None = None
    """This has the relay's earth currents, if the network has the data for them."""


@dataclass(frozen=True)
class Zones:
    """Holds all that is derived for the relays in one state of a network, with the notes and cautions on it."""

    case: Case = field(default_factory=Case)
    """This has the roles of the devices that are energised, or may be. The currents of a held one mean nothing."""
    zones: dict[str, Zone] = field(default_factory=dict)
    held: dict[str, str] = field(default_factory=dict)
    """The relays whose feeders must be left alone, and why."""
    notes: tuple[str, ...] = ()
    cautions: tuple[Caution, ...] = ()


def derive_zones(network: Network, state: NetworkState) -> Zones:
    """Return the zones in one state of a network. The relays that depend on an unknown position are held."""
    if_open = zones_of(network, trace(network, state))
    if not (unknown := state.unknown):
        return if_open
    closed_trace = trace(network, state.with_unknown_closed(network))
    if_closed = zones_of(network, closed_trace)
    one, other = if_open.case.roles, if_closed.case.roles
    affected = [name for name in {**one, **other} if not _alike(one.get(name), other.get(name))]
    affected += [name for name in if_closed.held if name not in if_open.held]
    for edge in network.graph.edges:
        if isinstance(edge.part, Switch) and edge.part.id in unknown:
            supplies = [closed_trace.supply[node] for node in (edge.start, edge.end) if node in closed_trace.supply]
            affected += [guard for supply in supplies for guard in supply.guards]
    reason = f"the position of {listed(unknown)} is unknown"
    # What is live only if the switch is closed is not de-energised. It forms feeders like any other, which are held.
    roles = {**one, **{name: role for name, role in other.items() if name not in one}}
    return replace(if_open, case=Case(roles), held=dict.fromkeys(affected, reason) | if_open.held)


def _alike(one: Role | None, other: Role | None) -> bool:
    """Whether a relay is energised in both of two states, with the same pairs and nearly the same currents."""
    if one is None or other is None or [x.slower for x in one.pairs] != [x.slower for x in other.pairs]:
        return False
    return all(
        math.isclose(getattr(own, name), getattr(theirs, name), rel_tol=_SAME)
        for own, theirs in ((one.phase, other.phase), (one.earth or Currents(), other.earth or Currents()))
        for name in ("load_a", "fault_min_a", "fault_max_a", "reverse_a", "beyond_a")
    )


def zones_of(network: Network, found: Trace) -> Zones:
    """Return the zones of a state that has already been traced."""
    if not found.seats:
        return Zones(Case(), {}, found.held, tuple(found.notes), gap_cautions(network, found))
    currents, graph = ZoneCurrents(network, found), network.graph
    roles, zones = {}, {}
    for placement in network.placements:
        name = placement.device.id
        if (seat := found.seats.get(name)) is None:
            continue
        role = roles[name] = currents.role(placement)
        start, _, switch, _ = graph.edges[seat.edge]
        fed_from = switch.element if isinstance(switch, Switch) and seat.upstream != start else graph.bus_of[start]
        blinding = round(1.0 - role.phase.fault_min_a / currents.spans(name, name)[0].min_a, 4)
        zones[name] = Zone(fed_from, currents.serves[name], blinding, role.earth or currents.earth(placement))
    return Zones(Case(roles), zones, found.held, tuple(found.notes), gap_cautions(network, found))
