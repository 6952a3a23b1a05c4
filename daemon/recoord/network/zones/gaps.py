"""Warns of what no setting protects: lines in no zone, some earth faults, and sections that generators keep live."""

from collections import defaultdict
from collections.abc import Iterator

from recoord.network.faults.circuit import machine_pu
from recoord.network.faults.earthing import Islands
from recoord.network.faults.transformers import turns_into_earth_current
from recoord.network.model import Network
from recoord.network.plant import C_MAX, Generator, Line, amperes
from recoord.network.topology.tracing import Trace
from recoord.network.topology.walks import steps_outward
from recoord.protection.cautions import Caution
from recoord.protection.joining import Groups
from recoord.protection.names import listed


def gap_cautions(network: Network, found: Trace) -> tuple[Caution, ...]:
    kinds = (_unprotected, _unseen_earth_faults, _ungraded_earth_elements, _islands)
    return tuple(caution for kind in kinds for caution in kind(network, found))


def _unprotected(network: Network, found: Trace) -> Iterator[Caution]:
    """Yield cautions for the energised lines that lie in no relay's zone."""
    edges, supply = network.graph.edges, found.supply
    beyond_barrier, unguarded = [], []
    on_loops, has_loop = {index for mesh in found.meshes for index in mesh.edges}, False
    supplying = _supply_lines(network, found)
    for index in found.closed_edges:
        start, _, part, _ = edges[index]
        if isinstance(part, Line) and start in supply and start not in found.inside:
            if supply[start].guards:
                beyond_barrier.append((part.id, supply[start]))
            elif index not in supplying or supply[start].barriers:
                unguarded.append(part.id)
                has_loop |= index in on_loops
    if unguarded:
        text = f"No relay lies between a source and {_lines(unguarded)}, so none clears a fault there."
        advice = "Open the loop that is closed there, and place" if has_loop else "Place"
        yield Caution("unprotected", (), f"{text} {advice} one at the head of each feeder.")
    if beyond_barrier:
        guards = tuple(dict.fromkeys(guard for _, fed in beyond_barrier for guard in fed.guards))
        units = listed(dict.fromkeys(edges[fed.barriers[-1]].part.id for _, fed in beyond_barrier))
        text = f"No relay's zone has {_lines([name for name, _ in beyond_barrier])}, beyond {units}."
        yield Caution("unprotected", guards, f"{text} Place relays there, or set zone_reaches_through.")


def _unseen_earth_faults(network: Network, found: Trace) -> Iterator[Caution]:
    """Yield a caution for each zone that goes on beyond a transformer that passes no earth current."""
    if not any(device.earth for device in network.devices.values()):
        return
    islands, unseen = Islands(network, found), defaultdict[tuple[str, ...], list[str]](list)
    for bus, node in network.graph.node_of.items():
        guards = found.supply[node].guards if node in found.inside else ()
        beyond = all(islands.of(found.seats[name].upstream) != islands.of(node) for name in guards)
        if guards and beyond and not islands.why_unearthed(node):
            unseen[tuple(guards)].append(bus)
    for guards, buses in unseen.items():
        text = f"No earth element is sure to see a fault at {listed(buses)}, as its earth current does not pass the"
        text += f" transformer between there and {listed(guards)}."
        yield Caution("unprotected", guards, f"{text} Place a relay with one beyond it.")


def _ungraded_earth_elements(network: Network, found: Trace) -> Iterator[Caution]:
    """Yield a caution for each device beyond a bank in open wye that has earth elements above the bank.

    Those elements feel the faults between phases that the device is meant to clear.
    """
    if not any(unit.bank for unit in network.transformers):
        return
    for name, seat in found.seats.items():
        fed = found.supply[seat.upstream]
        if not any(turns_into_earth_current(found.transformers_between(x, seat.upstream)) for x in fed.guards):
            continue
        above = [x for x in sorted(fed.above) if network.devices[x].earth]
        if above := [x for x in above if turns_into_earth_current(found.transformers_between(x, seat.upstream))]:
            yield Caution(
                "ungraded",
                (name, *above),
                f"A fault between phases beyond {name} is earth current for {listed(above)}, as a transformer between "
                f"them is fed from phase and neutral. Those earth elements are not graded over {name}, and may trip "
                "first.",
            )


def _lines(sections: list[str]) -> str:
    names = list(dict.fromkeys(sections))
    return f"the line {names[0]}" if len(names) == 1 else f"the {len(names)} lines {listed(names)}"


def _supply_lines(network: Network, found: Trace) -> set[int]:
    """Return the edges that only bring supply to relays. Up to the first transformer, the grid protects them."""
    graph = network.graph
    steps = steps_outward(found.adjacent, graph.roots, lambda _, node: not found.supply[node].guards)
    to_relays = {seat.upstream for seat in found.seats.values()}
    to_others = {graph.node_of[part.bus] for parts in (network.loads, network.generators) for part in parts}
    supplying = set(found.on_cycles) if found.seats else set()
    for index, node, other in reversed(steps):
        for leading in (to_relays, to_others):
            if other in leading:
                leading.add(node)
        if other in to_others:
            supplying.discard(index)
        elif other in to_relays:
            supplying.add(index)
    feeding_others = {index for index, _, _ in steps} - supplying
    for cycle in found.side_by_side:  # The walk has passed only one of the cables in parallel.
        if not feeding_others.isdisjoint(cycle.edges):
            supplying -= cycle.edges
    return supplying


def _islands(network: Network, found: Trace) -> Iterator[Caution]:
    """Yield a caution for each section that has a generator, but no source."""
    graph = network.graph
    cut_off = [unit for unit in network.generators if graph.node_of[unit.bus] not in found.supply]
    if not cut_off:
        return
    dead = [edge for n in found.closed_edges if (edge := graph.edges[n]).start not in found.supply]
    groups = Groups(len(graph.kv))
    for edge in dead:
        groups.join(edge.start, edge.end)
    units: defaultdict[int, list[Generator]] = defaultdict(list)
    for unit in cut_off:
        units[groups.find(graph.node_of[unit.bus])].append(unit)
    relays: defaultdict[int, dict[str, float]] = defaultdict(dict)
    for edge in dead:
        if edge.relay is not None:
            relays[groups.find(edge.start)][edge.relay] = graph.kv[edge.start]
    for island, own in units.items():
        mva = sum(_fault_mva(unit, network.bus_kv[unit.bus]) for unit in own)
        kv = next(iter(relays[island].values()), network.bus_kv[own[0].bus])
        section = listed(relays[island]) or f"the bus {own[0].bus}"
        feeding = f"the generator{'s' * (len(own) > 1)} {listed(unit.id for unit in own)}"
        yield Caution(
            "island",
            tuple(relays[island]),
            f"No source supplies {section}, but {feeding} may keep that section live. A fault there would draw "
            f"{amperes(mva, kv):.0f} A at most, at {kv:g} kV, and no setting is checked for it.",
        )


def _fault_mva(unit: Generator, bus_kv: float) -> float:
    return unit.mva * unit.fault_pu if unit.kind == "inverter" else C_MAX / abs(machine_pu(unit, bus_kv))
