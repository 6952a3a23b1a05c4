"""Turns a network into parts and links, with as much detail as stays readable."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from recoord.network.model import Network
from recoord.network.plant import PHASES, Line, Switch, Transformer
from recoord.network.topology.walks import adjacency
from recoord.protection.joining import Groups
from recoord.protection.names import listed
from recoord.report.diagram.parts import Link, Part

_MOST_BUSES_IN_FULL = 50
_MOST_PLAIN_SWITCHES = 40
_MOST_IN_A_BLOCK = 30


def fold(network: Network) -> tuple[list[Part], list[Link]]:
    """Return the parts of a network's diagram, with the sources first, and their links, which have no direction yet."""
    return _Folding(network).result()


class _Folding:
    """Decides which edges of a network are drawn, and folds the others into runs of buses."""

    def __init__(self, network: Network) -> None:
        self._network, self._graph = network, network.graph
        self._groups = Groups(len(self._graph.kv))
        self._busbars = set(self._graph.roots)
        """These buses are drawn by themselves, with their voltage."""
        self._drawn = set(range(len(self._graph.edges)))
        if len(network.bus_kv) > _MOST_BUSES_IN_FULL:
            self._fold()
        else:
            self._busbars |= self._buses_at_transformers()
        self._parts: list[Part] = []
        self._links: list[Link] = []
        self._place_of: dict[int, int] = {}

    def _fold(self) -> None:
        """Leave only the sources, the switches that matter, and the transformers on the way to those."""
        edges = self._graph.edges
        switches = {index for index, edge in enumerate(edges) if isinstance(edge.part, Switch)}
        plain = {index for index in switches if edges[index].relay is None and edges[index].is_normally_closed}
        crowded = len(plain) > max(_MOST_PLAIN_SWITCHES, len(switches) // 2)
        kept = switches - plain if crowded else switches
        self._drawn = kept | self._transformers_on_the_way(kept)
        self._busbars |= self._buses_at_transformers()
        self._drawn |= {index for index, edge in enumerate(edges) if not self._busbars.isdisjoint(edge[:2])}
        self._drawn |= self._forks()
        for index, edge in enumerate(edges):
            if index not in self._drawn:
                self._groups.join(edge.start, edge.end)

    def _forks(self) -> set[int]:
        """Return the edges at which the ways to drawn parts divide. With them a large run keeps its shape."""
        edges, runs = self._graph.edges, Groups(len(self._graph.kv))
        meeting = [{index for index, _ in own} for own in adjacency(len(self._graph.kv), edges, range(len(edges)))]
        for index, (start, end, _, _) in enumerate(edges):
            if index not in self._drawn:
                runs.join(start, end)
        tips = [node for node, own in enumerate(meeting) if len(own) == 1]
        for tip in tips:
            for index in meeting[tip] - self._drawn:
                meeting[tip].clear()
                meeting[onward := edges[index].other(tip)].discard(index)
                tips += [onward] * (len(meeting[onward]) == 1)
        sizes = Counter(map(runs.find, self._graph.node_of.values()))
        forks = (own for node, own in enumerate(meeting) if len(own) > 2 and sizes[runs.find(node)] > _MOST_IN_A_BLOCK)
        return {index for own in forks for index in own if not isinstance(edges[index].part, Transformer)}

    def _transformers_on_the_way(self, switches: set[int]) -> set[int]:
        """Return the transformers that lead to these switches. One that supplies only load is folded into its run."""
        edges, islands = self._graph.edges, Groups(len(self._graph.kv))
        transformers = {index for index, edge in enumerate(edges) if isinstance(edge.part, Transformer)}
        for index, edge in enumerate(edges):
            if index not in switches and index not in transformers:
                islands.join(edge.start, edge.end)
        terminals = (*self._graph.roots, *(node for index in switches for node in edges[index][:2]))
        needed = {islands.find(node) for node in terminals}
        feeding = defaultdict(list)
        for index in transformers:
            feeding[islands.find(edges[index].end)].append(index)
        queue, kept = list(needed), set()
        for island in queue:
            for index in feeding[island]:
                kept.add(index)
                if (above := islands.find(edges[index].start)) not in needed:
                    needed.add(above)
                    queue.append(above)
        stars = {edges[index].end for index in kept} & self._graph.stars
        return kept | {index for index in transformers if edges[index].start in stars}

    def _buses_at_transformers(self) -> set[int]:
        graph = self._graph
        drawn = (graph.edges[index].part for index in self._drawn)
        return {graph.node_of[bus] for x in drawn if isinstance(x, Transformer) for bus in (x.hv_bus, x.lv_bus)}

    def result(self) -> tuple[list[Part], list[Link]]:
        for source, node in zip(self._network.sources, self._graph.roots, strict=True):
            detail = f"source {source.id}: fault level {source.fault_min_mva:g} to {source.fault_max_mva:g} MVA"
            self._parts.append(Part("source", source.id, detail=detail, nodes=(node,)))
        self._add_buses()
        self._links += [Link(place, self._place(node), node) for place, node in enumerate(self._graph.roots)]
        units: dict[object, list[int]] = {}
        for index in sorted(self._drawn):
            start, end, part, relay = self._graph.edges[index]
            if isinstance(part, Line):
                self._links.append(Link(self._place(start), self._place(end), start, part.id))
            elif isinstance(part, Switch):
                self._add(self._switch(part, relay, (start, end)))
            else:
                star = next((node for node in (start, end) if node in self._graph.stars), None)
                bank = part.id if _has_three_phases(part) else (start, end)
                units.setdefault(bank if star is None else star, []).append(index)
        for indices in units.values():
            self._add(self._transformer(indices))
        return _without_joints(self._parts, self._links)

    def _place(self, node: int) -> int:
        return self._place_of[self._groups.find(node)]

    def _add(self, part: Part) -> None:
        self._links += [Link(len(self._parts), self._place(node), node) for node in part.nodes]
        self._parts.append(part)

    def _add_buses(self) -> None:
        network, graph, find = self._network, self._graph, self._groups.find
        members, folded = defaultdict(list), defaultdict(list)
        for node in range(len(graph.kv)):
            members[find(node)].append(node)
        for index, edge in enumerate(graph.edges):
            if index not in self._drawn and isinstance(edge.part, Switch):
                folded[find(edge.start)].append(edge.part.id)
        loads_mw: defaultdict[int, float] = defaultdict(float)
        for load in network.loads:
            loads_mw[find(graph.node_of[load.bus])] += load.mw
        generating = {find(graph.node_of[unit.bus]) for unit in network.generators}
        for group, nodes in members.items():
            buses = [graph.bus_of[node] for node in nodes if node < len(graph.node_of) and node not in graph.stars]
            kv = f"{max(graph.kv[node] for node in nodes):.4g} kV"
            is_run = len(buses) > 1 or bool(folded[group])
            note = kv if group in self._busbars else ""
            detail = f"{listed(buses, 12)}; {kv}" + (f"; load {loads_mw[group]:.3g} MW" if group in loads_mw else "")
            name = next(iter(buses or folded[group]), "")
            self._place_of[group] = len(self._parts)
            self._parts.append(
                Part(
                    "run" if is_run else "bus", name, note, detail, tuple(nodes), folded=tuple(folded[group]),
                    buses=len(buses), has_load=group in loads_mw, has_generator=group in generating,
                )
            )  # fmt: skip

    def _switch(self, switch: Switch, relay: str | None, nodes: tuple[int, int]) -> Part:
        where = f"between {switch.bus} and {switch.element}" if switch.kind == "bus" else None
        where = where or f"at {switch.bus}, on the {switch.kind} {switch.element}"
        return Part(
            "switch", switch.id, detail=f"switch {switch.id} {where}", nodes=nodes, relay=relay,
            device=self._network.devices[relay].phase.kind if relay else "relay", normally_open=not switch.closed,
        )  # fmt: skip

    def _transformer(self, indices: Sequence[int]) -> Part:
        """Return one symbol for the edge of a transformer, the legs of a star, or a bank of single units."""
        edges = [self._graph.edges[index] for index in indices]
        units = [edge.part for edge in edges if isinstance(edge.part, Transformer)]
        nodes = tuple(dict.fromkeys(node for edge in edges for node in edge[:2] if node not in self._graph.stars))
        leg = next((unit for unit in units if unit.to_star), None)
        name = leg.id.rpartition("/")[0] if leg else listed((unit.id for unit in units), 1)
        voltages = "/".join(f"{self._graph.kv[node]:.4g}" for node in nodes)
        note = f"{(leg or units[0]).mva:.3g} MVA" if _has_three_phases(units[0]) else "single units"
        detail = f"transformer {name if leg else listed(unit.id for unit in units)}: {voltages} kV"
        return Part("transformer", name, note, detail, nodes)


def _has_three_phases(unit: Transformer) -> bool:
    return unit.phases_at(unit.hv_bus) == PHASES


def _without_joints(parts: Sequence[Part], links: Sequence[Link]) -> tuple[list[Part], list[Link]]:
    """Remove the nodes without a bus, which lie behind switches, and make one conductor of the two links at each."""
    whole = dict(enumerate(links))
    meeting = defaultdict(set)
    for number, link in whole.items():
        meeting[link.start].add(number)
        meeting[link.end].add(number)
    kept: dict[int, int] = {}
    for place, part in enumerate(parts):
        if part.name or len(meeting[place]) not in (0, 2):
            kept[place] = len(kept)
        elif meeting[place]:
            first, second = sorted(meeting[place])
            one, other = whole[first], whole.pop(second)
            start, end = (link.start + link.end - place for link in (one, other))
            whole[first] = Link(start, end, one.node, one.line or other.line)
            meeting[end] = meeting[end] - {second} | {first}
    renumbered = (link._replace(start=kept[link.start], end=kept[link.end]) for link in whole.values())
    return [parts[place] for place in kept], [link for link in renumbered if link.start != link.end]
