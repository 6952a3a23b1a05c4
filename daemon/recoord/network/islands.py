"""The parts of a network that no switching can join."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TypeVar

from recoord.network.joining import Groups
from recoord.network.model import Network

_Part = TypeVar("_Part")


def split_islands(network: Network) -> list[Network]:
    """Those that have a source and a relay."""
    graph = network.graph
    groups = Groups(len(graph.kv))
    for edge in graph.edges:
        groups.join(edge.start, edge.end)
    island_of = {bus: groups.find(node) for bus, node in graph.node_of.items()}
    if len(set(island_of.values())) == 1:
        return [network]
    bus_of_switch = {switch.id: switch.bus for switch in network.switches}

    def grouped(parts: Iterable[_Part], bus: Callable[[_Part], str]) -> defaultdict[int, tuple[_Part, ...]]:
        found: dict[int, list[_Part]] = {}
        for part in parts:
            found.setdefault(island_of[bus(part)], []).append(part)
        return defaultdict(tuple, {island: tuple(group) for island, group in found.items()})

    buses = grouped(network.bus_kv.items(), lambda entry: entry[0])
    lines = grouped(network.lines, lambda line: line.from_bus)
    transformers = grouped(network.transformers, lambda transformer: transformer.hv_bus)
    sources = grouped(network.sources, lambda source: source.bus)
    loads = grouped(network.loads, lambda load: load.bus)
    generators = grouped(network.generators, lambda generator: generator.bus)
    switches = grouped(network.switches, lambda switch: switch.bus)
    placements = grouped(network.placements, lambda placement: bus_of_switch[placement.switch])
    return [
        Network(dict(buses[n]), lines[n], transformers[n], sources[n], loads[n], generators[n], switches[n], placed)
        for n, placed in placements.items()
        if sources[n]
    ]
