"""Where the import puts relays, and which CTs it gives them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from typing import NamedTuple

from recoord.formats.imports.findings import Findings, Row
from recoord.formats.imports.placing import CT_SIZES_A, ct_for
from recoord.network.demand import beyond_each, demands_of, highest_mva
from recoord.network.joining import Groups
from recoord.network.model import Line, Network, Placement, Switch, Transformer, amperes
from recoord.network.tracing import Trace, trace
from recoord.protection.names import listed
from recoord.protection.problem import Relay


class _Head(NamedTuple):
    line: str
    bus: str
    switch: str | None
    """One that is on the line there already."""
    meshed: bool


def add_head_breakers(network: Network, guarded: Set[str], switches: list[Row], findings: Findings) -> list[str]:
    """The further switches that need a relay, for every feeder to have one. Those that are new join `switches`."""
    chosen: list[str] = []
    for line, bus, switch, meshed in _unguarded_heads(network, guarded):
        if meshed:
            findings.assume("A line that leaves a busbar as part of a closed loop is given no relay")
        elif switch is None:
            findings.assume(
                "Added: a breaker with a relay, named cb- and its line, at each feeder head without a switch"
            )
            name = f"cb-{line}" if not chosen or chosen[-1] != f"cb-{line}" else f"cb-{line}-{bus}"
            switches.append({"id": name, "bus": bus, "line": line})
            chosen.append(name)
        else:
            findings.assume("Added: a relay on the switch at each feeder head that has no breaker, as if it were one")
            chosen.append(switch)
    return chosen


def without_loop_breakers(network: Network, switches: Sequence[str], findings: Findings) -> list[str]:
    """Relays on a closed loop cannot be graded, and hold all that it feeds. Above every relay, it is only a supply."""
    placed = _with_relays(network, switches)
    found, edges = trace(placed, placed.normal_positions), placed.graph.edges
    topmost = (mesh for mesh in found.meshes if not any(found.supply[node].guards for node in mesh.entries))
    looped = {
        relay: None for mesh in topmost for n in sorted(mesh.edges) if (relay := edges[n].relay or "") in found.held
    }
    text = f"No relay is on the breakers of a closed loop, which need directional protection: {listed(looped, 12)}"
    findings.assume(text, len(looped))
    return [name for name in switches if name not in looped]


def _with_relays(network: Network, switches: Sequence[str]) -> Network:
    return replace(network, placements=tuple(Placement(Relay(x, None, 1.0, 0.0, 0.0, 0.0), x) for x in switches))


def relay_rows(
    network: Network, switches: Sequence[str], ratings_a: Mapping[str, float], findings: Findings
) -> list[Row]:
    """A relay on each of these switches, with its name. `ratings_a` are those of some switches."""
    if findings.supplied.ct_a is not None:
        return [{"id": name, "switch": name, "ct_a": findings.supplied.ct_a} for name in switches]
    text = "Each CT is the next standard size above its branch's rating and its load; set them with --ct-a"
    findings.assume(text, len(switches))
    placed = _with_relays(network, switches)
    load_mva, _ = beyond_each(placed, trace(placed, placed.normal_positions))
    total_mva = float(highest_mva(demands_of(network).powers.sum(axis=0)))
    by_id = {switch.id: switch for switch in network.switches}
    branches = {part.branch: part for parts in (network.lines, network.transformers) for part in parts}
    rows = []
    for name in switches:
        kv, branch = network.bus_kv[by_id[name].bus], branches.get(by_id[name].branch)
        rated_a = min(ratings_a.get(name, math.inf), branch.rating_a if isinstance(branch, Line) else math.inf)
        if isinstance(branch, Transformer):
            rated_a = min(rated_a, amperes(branch.mva, kv))
        elif rated_a > CT_SIZES_A[-1]:
            rated_a = amperes(total_mva, kv)
        needed_a = max(rated_a, amperes(load_mva.get(name, 0.0), kv))
        rows.append({"id": name, "switch": name, "ct_a": ct_for(needed_a)})
    return rows


def _unguarded_heads(network: Network, guarded: Set[str]) -> list[_Head]:
    """Each line that leaves the busbar of a source or a transformer, unless one of these switches is its breaker."""
    graph, found = network.graph, trace(network, network.normal_positions)
    couplers = [edge for edge in graph.edges if isinstance(edge.part, Switch) and edge.part.kind == "bus"]
    busbars, bays = Groups(len(graph.kv)), Groups(len(graph.kv))
    for start, end, coupler, _ in couplers:
        if network.normal_positions[coupler.id]:
            busbars.join(start, end)
            if coupler.id not in guarded:
                bays.join(start, end)
    feeding = {busbars.find(graph.node_of[bus]) for bus in _feeding_buses(network, found)}
    # A breaker may also be drawn between two buses, the second of which has nothing but the line.
    buses = [bus for line in network.lines for bus in (line.from_bus, line.to_bus)]
    buses += [bus for unit in network.transformers for bus in (unit.hv_bus, unit.lv_bus)]
    attached = Counter(bays.find(graph.node_of[bus]) for bus in (*buses, *(source.bus for source in network.sources)))
    behind_breakers = {bays.find(node) for edge in couplers if edge.part.id in guarded for node in edge[:2]}
    switches: dict[tuple[str, str], list[str]] = {}
    for switch in network.switches:
        if switch.kind == "line":
            switches.setdefault((switch.element, switch.bus), []).append(switch.id)
    meshed = {graph.edges[index].part for mesh in found.meshes for index in mesh.edges}
    return [
        _Head(line.id, bus, own[0] if own else None, line in meshed)
        for line in network.lines
        for bus in (line.from_bus, line.to_bus)
        if busbars.find(node := graph.node_of[bus]) in feeding
        and guarded.isdisjoint(own := switches.get((line.id, bus), []))
        and not (attached[bays.find(node)] == 1 and bays.find(node) in behind_breakers)
    ]


def _feeding_buses(network: Network, found: Trace) -> list[str]:
    rank = {node: rank for rank, node in enumerate(found.supply)}
    buses = [source.bus for source in network.sources]
    for start, end, part, _ in network.graph.edges:
        if isinstance(part, Transformer) and start in rank:
            buses.append(part.lv_bus if rank[start] < rank[end] else part.hv_bus)
    return buses
