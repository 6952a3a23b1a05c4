"""Derives the relays of the coordination problem, with their backups and currents, from one state of a network."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from recoord.network.model import Network
from recoord.network.plant import Switch
from recoord.network.state import NetworkState
from recoord.network.topology.tracing import Trace, trace
from recoord.network.zones.currents import ZoneCurrents
from recoord.network.zones.gaps import gap_cautions
from recoord.protection.cautions import Caution
from recoord.protection.names import listed
from recoord.protection.problem import Relay

_SAME = 0.01


class Zone(NamedTuple):
    """Says what one relay protects and serves, in one state of the network."""

    fed_from: str
    """The bus or branch on the source side of the relay's switch."""
    serves: frozenset[str]
    """The buses with a load, a generator or a shunt beyond the relay."""
    blinding: float
    """The share of its lowest fault current that the relay loses when the generators run."""
    earth: Relay | None = None
    """This has the relay's earth currents, if the network has the data for them."""


@dataclass(frozen=True)
class Zones:
    """Holds all that is derived for the relays in one state of a network, with the notes and cautions on it."""

    relays: tuple[Relay, ...] = ()
    """These are the relays that are energised, or may be. The currents of a held one mean nothing."""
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
    one, other = ({relay.id: relay for relay in zones.relays} for zones in (if_open, if_closed))
    affected = [name for name in one | other if not _alike(one.get(name), other.get(name))]
    affected += [name for name in if_closed.held if name not in if_open.held]
    for edge in network.graph.edges:
        if isinstance(edge.part, Switch) and edge.part.id in unknown:
            supplies = [closed_trace.supply[node] for node in (edge.start, edge.end) if node in closed_trace.supply]
            affected += [guard for supply in supplies for guard in supply.guards]
    reason = f"the position of {listed(unknown)} is unknown"
    # What is live only if the switch is closed is not de-energised. It forms feeders like any other, which are held.
    perhaps = tuple(relay for relay in if_closed.relays if relay.id not in one)
    return replace(if_open, relays=if_open.relays + perhaps, held=dict.fromkeys(affected, reason) | if_open.held)


def _alike(one: Relay | None, other: Relay | None) -> bool:
    """Whether a relay is energised in both of two states, with the same backups and nearly the same currents."""
    return (
        one is not None
        and other is not None
        and [name for name, _ in one.backups] == [name for name, _ in other.backups]
        and all(
            math.isclose(getattr(one, name), getattr(other, name), rel_tol=_SAME)
            for name in ("load_a", "fault_min_a", "fault_max_a", "reverse_a", "beyond_a")
        )
        and (one.earth is other.earth or _alike(one.earth, other.earth))
    )


def zones_of(network: Network, found: Trace) -> Zones:
    """Return the zones of a state that has already been traced."""
    if not found.seats:
        return Zones((), {}, found.held, tuple(found.notes), gap_cautions(network, found))
    currents, graph = ZoneCurrents(network, found), network.graph
    relays, zones = [], {}
    for placement in network.placements:
        name = placement.device.id
        if (seat := found.seats.get(name)) is None:
            continue
        relay, earth = currents.relay(placement), currents.earth_side(placement)
        relays.append(replace(relay, earth=earth) if network.has_further_elements else relay)
        start, _, switch, _ = graph.edges[seat.edge]
        fed_from = switch.element if isinstance(switch, Switch) and seat.upstream != start else graph.bus_of[start]
        blinding = round(1.0 - relay.fault_min_a / currents.spans(name, name)[0].min_a, 4)
        zones[name] = Zone(fed_from, currents.serves[name], blinding, earth)
    return Zones(tuple(relays), zones, found.held, tuple(found.notes), gap_cautions(network, found))
