"""Decides where the import puts relays when it is not told, and writes notes on the lines that it cannot protect."""

from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from recoord.formats.imports.findings import Findings, Row
from recoord.formats.imports.ids import as_id, numbered
from recoord.formats.imports.placing import put_behind_breaker
from recoord.network.model import Graph, Network, Placement
from recoord.network.plant import Line, Switch, Transformer
from recoord.network.topology.meshes import Adjacency, Mesh, find_meshes, long_lines
from recoord.network.topology.tracing import trace
from recoord.network.topology.walks import adjacency, steps_outward
from recoord.protection.devices import Device, Element
from recoord.protection.joining import Groups
from recoord.protection.names import listed

_MOST_NAMED = 12
_MOST_LOOPS = 20


class _Head(NamedTuple):
    """The place where a feeder leaves a busbar."""

    lines: list[str]
    """There is more than one line if they are cables in parallel."""
    bus: str
    switches: list[str]
    """These switches are already on the lines at that bus."""


def with_relays(network: Network, switches: Sequence[str]) -> Network:
    """Return the network with a relay on each of these switches, which has the switch's id and no data."""
    return replace(network, placements=tuple(Placement(Device(x, (Element("phase", 1.0),)), x) for x in switches))


def busbars_of(network: Network, apart_at: Set[str] = frozenset()) -> Groups:
    """Group the buses that closed switches join, leaving aside the switches in `apart_at`."""
    busbars = Groups(len(network.graph.kv))
    for start, end, part, _ in network.graph.edges:
        if isinstance(part, Switch) and part.kind == "bus" and part.closed and part.id not in apart_at:
            busbars.join(start, end)
    return busbars


def without_loop_breakers(network: Network, switches: Sequence[str], findings: Findings) -> list[str]:
    """Return the switches without those on a closed loop.

    Relays on a closed loop cannot be graded, and hold all that it feeds. So they are left out, unless the loop would
    hold a relay above it all the same.
    """
    placed = with_relays(network, switches)
    found, edges = trace(placed), placed.graph.edges
    held_on = {
        mesh: [relay for index in sorted(mesh.edges) if (relay := edges[index].relay or "") in found.held]
        for mesh in found.meshes
    }
    if not (held := {relay for relays in held_on.values() for relay in relays}):
        return list(switches)
    rest = trace(with_relays(network, [name for name in switches if name not in held]))
    looped = {
        relay: None
        for mesh, relays in held_on.items()
        if not any(guard in rest.held for node in mesh.entries for guard in rest.supply[node].guards)
        for relay in relays
    }
    text = "No relay is on the breakers of a closed loop, which need directional protection"
    findings.assume(f"{text}: {listed(looped, _MOST_NAMED)}", len(looped))
    return [name for name in switches if name not in looped]


def add_head_breakers(
    network: Network, guarded: Set[str], breakers: Set[str], tables: dict[str, list[Row]], findings: Findings
) -> list[str]:
    """Return the further switches that need a relay for every feeder to have one, and add new ones to `tables`.

    `guarded` are the switches that have a relay so far, and `breakers` all the circuit breakers of the file.
    """
    heads = _unguarded_heads(network, guarded, breakers)
    looped = _lines_on_loops(network, {line for head in heads for line in head.lines[1:]})
    taken = set(network.normal_positions)
    chosen = []
    for lines, bus, switches in heads:
        if not looped.isdisjoint(lines):
            findings.assume("A line that leaves a busbar as part of a closed loop is given no relay", len(lines))
        elif len(lines) == 1 and switches:
            findings.assume("Added: a relay on the switch at each feeder head that has no breaker, as if it were one")
            chosen.append(min(switches))
        else:
            names = chain([as_id(f"cb-{lines[0]}")], numbered(as_id(f"cb-{lines[0]}-{bus}")))
            taken.add(name := next(x for x in names if x not in taken))
            chosen.append(name)
            if len(lines) == 1:
                text = "Added: a breaker with a relay, named cb- and its line, at each feeder head without a switch"
                tables["switches"].append({"id": name, "bus": bus, "line": lines[0]})
            else:
                text = "Added: one breaker with a relay, and a bus behind it, for feeder cables that are in parallel"
                tables["switches"].append(put_behind_breaker(name, bus, lines, tables, tables["switches"]))
            findings.assume(text)
    return chosen


def unprotected_loop_notes(network: Network) -> list[str]:
    """Return a note for each closed loop that leaves lines in no relay's zone, with the lines and the remedy."""
    found, graph = trace(network), network.graph
    # The trace passes over cables in parallel, but those with a breaker each are a loop that has lost its relays.
    adjacent = adjacency(len(graph.kv), graph.edges, found.closed_edges)
    notes: list[str] = []
    for mesh in find_meshes(adjacent, graph.roots):
        on_loop = [graph.edges[index] for index in sorted(long_lines(mesh, graph))]
        if len(notes) < _MOST_LOOPS and any(edge.start not in found.inside for edge in on_loop):
            edges = (graph.edges[index] for index in sorted(_edges_fed_by(mesh, graph, adjacent)))
            lines = {x.part.id: None for x in edges if isinstance(x.part, Line) and x.start not in found.inside}
            through = [x.id for x in mesh.switches(graph.edges)] or dict.fromkeys(edge.part.id for edge in on_loop)
            notes.append(
                f"No relay's zone has {listed(lines, _MOST_NAMED)} ({len(lines)} in all). They lie on or behind a loop "
                f"that is closed through {listed(through)}, and overcurrent relays cannot be graded on a loop. "
                "If it is open in service, open it in the file and import again."
            )
    return notes


def _edges_fed_by(mesh: Mesh, graph: Graph, adjacent: Adjacency) -> set[int]:
    """Return the edges of the loop, and those that it feeds as far as the next relays."""

    def is_in_zone(index: int, node: int) -> bool:
        return node not in mesh.nodes and not graph.edges[index].relay

    return {*mesh.edges, *(x[0] for x in steps_outward(adjacent, sorted(mesh.nodes - mesh.entries), is_in_zone))}


def _lines_on_loops(network: Network, twins: Set[str]) -> set[str]:
    """Return the lines on closed loops, leaving out the `twins`, which only double a cable behind one breaker."""
    switches = tuple(x for x in network.switches if not (x.kind == "line" and x.element in twins))
    single = replace(network, lines=tuple(x for x in network.lines if x.id not in twins), switches=switches)
    parts = (single.graph.edges[index].part for index in trace(single).on_cycles)
    return {part.id for part in parts if isinstance(part, Line)}


def _unguarded_heads(network: Network, guarded: Set[str], breakers: Set[str]) -> list[_Head]:
    """Return where lines leave the busbar of a source or a transformer without one of the `guarded` switches."""
    node_of, busbars = network.graph.node_of, busbars_of(network)
    feeding = {busbars.find(node_of[bus]) for bus in _feeding_buses(network)}
    in_own_bay = _buses_in_bays(network, guarded, busbars)
    switches: dict[tuple[str, str], list[str]] = {}
    for switch in network.switches:
        if switch.kind == "line":
            switches.setdefault((switch.element, switch.bus), []).append(switch.id)
    # A cable that is open, or has a breaker of its own, is a circuit by itself.
    single = {x.element for x in network.switches if x.kind == "line" and (x.id in breakers or not x.closed)}
    heads: dict[tuple[str, str, str | None], _Head] = {}
    for line, bus, far_bus in _line_ends(network):
        own = switches.get((line, bus), [])
        if busbars.find(node_of[bus]) in feeding and guarded.isdisjoint(own) and bus not in in_own_bay:
            head = heads.setdefault((bus, far_bus, line if line in single else None), _Head([], bus, []))
            head.lines.append(line)
            head.lines.sort()
            head.switches.extend(own)
    return list(heads.values())


def _buses_in_bays(network: Network, guarded: Set[str], busbars: Groups) -> set[str]:
    """Return the buses that lie behind a feeder's own breaker.

    A breaker may be drawn between two buses. It is a feeder's own if a single circuit lies behind it.
    """
    node_of, bays = network.graph.node_of, busbars_of(network, apart_at=guarded)
    circuits: dict[int, set[object]] = {}
    for _, bus, far_bus in _line_ends(network):
        circuits.setdefault(bays.find(node_of[bus]), set()).add(busbars.find(node_of[far_bus]))
    others = [(unit, bus) for unit in network.transformers for bus in (unit.hv_bus, unit.lv_bus)]
    for part, bus in (*others, *((source, source.bus) for source in network.sources)):
        circuits.setdefault(bays.find(node_of[bus]), set()).add(part)
    couplers = (x for x in network.switches if x.kind == "bus" and x.id in guarded)
    behind_breakers = {bays.find(node_of[bus]) for x in couplers for bus in (x.bus, x.element)}
    own_bays = {bay for bay in behind_breakers if len(circuits.get(bay, ())) == 1}
    return {bus for bus, node in node_of.items() if bays.find(node) in own_bays}


def _line_ends(network: Network) -> Iterator[tuple[str, str, str]]:
    """Yield for each end of each line the line's id, the bus there, and the bus at its other end."""
    for line in network.lines:
        yield line.id, line.from_bus, line.to_bus
        yield line.id, line.to_bus, line.from_bus


def _feeding_buses(network: Network) -> list[str]:
    rank = {node: rank for rank, node in enumerate(trace(network).supply)}
    buses = [source.bus for source in network.sources]
    for start, end, part, _ in network.graph.edges:
        if isinstance(part, Transformer) and start in rank:
            buses.append(part.lv_bus if rank[start] < rank[end] else part.hv_bus)
    return buses
