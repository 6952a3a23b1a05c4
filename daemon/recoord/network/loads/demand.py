"""Finds the highest load current that all that lies beyond a relay can draw, or send back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recoord.network.model import Network
from recoord.network.plant import Line
from recoord.network.topology.tracing import Trace
from recoord.protection.jit import Floats


class Demands(NamedTuple):
    """Lists all that draws or gives power, one to a row: the loads, generators and shunts, then the charged lines."""

    nodes: list[int]
    on_buses: int
    """This many of the rows, from the first on, are not lines."""
    powers: Floats
    """Each row is (load in MW, load in Mvar, generation in MVA, reactors in Mvar, capacitors in Mvar)."""


def demands_of(network: Network) -> Demands:
    node_of = network.graph.node_of
    rows = [(node_of[x.bus], (x.mw / x.voltage_pu, x.mvar / x.voltage_pu, 0.0, 0.0, 0.0)) for x in network.loads]
    rows += [(node_of[x.bus], (0.0, 0.0, x.mva, 0.0, 0.0)) for x in network.generators]
    rows += [(node_of[x.bus], (0.0, 0.0, 0.0, max(0.0, x.mvar), max(0.0, -x.mvar))) for x in network.shunts]
    on_buses = len(rows)
    for start, _, part, _ in network.graph.edges:
        if isinstance(part, Line) and part.charging_mvar:
            rows.append((start, (0.0, 0.0, 0.0, 0.0, part.charging_mvar)))
    return Demands([node for node, _ in rows], on_buses, np.array([powers for _, powers in rows]).reshape(-1, 5))


def highest_mva(sums: Floats) -> Floats:
    """Return the highest apparent power for each sum of rows of `Demands.powers`.

    It is the worst of full load, full generation and both together, with the reactors or with the capacitors in.
    """
    mw, mvar, made, reactors, capacitors = sums.T
    loaded = np.hypot(np.maximum(mw, made - mw), np.maximum(np.abs(mvar + reactors), np.abs(mvar - capacitors)))
    return np.asarray(np.maximum(loaded, np.hypot(made, np.maximum(reactors, capacitors))))


def powers_at_nodes(network: Network) -> Floats:
    """Return the sum of the rows of `Demands.powers` at each node of the graph, without the charging of lines."""
    nodes, on_buses, powers = demands_of(network)
    sums = np.zeros((len(network.graph.kv), powers.shape[1]))
    np.add.at(sums, nodes[:on_buses], powers[:on_buses])
    return sums


def supplied_mva(powers: Floats, steps: Sequence[tuple[int, int, int]]) -> list[float]:
    """Return the highest load at and beyond each node, given `powers_at_nodes` and the steps from the sources outward.

    A loop counts as opened where its two feeds meet.
    """
    sums = powers.copy()
    for _, node, onward in reversed(steps):
        sums[node] += sums[onward]
    return list(highest_mva(sums).tolist())


def carried_mva(found: Trace, relay: str, whole_mva: Floats) -> Floats:
    """Return how much of the whole load beyond a relay it may have to carry.

    A transformer in parallel has to carry the whole load when the others trip, but not beyond its rating.
    """
    if (rated := found.rated_shares.get(relay)) is None:
        return whole_mva
    return np.maximum(rated.share * whole_mva, np.minimum(whole_mva, rated.mva))


def rows_beyond(found: Trace, nodes: Sequence[int]) -> dict[str, list[int]]:
    """Return, for each relay, the places in `nodes` of those that lie beyond it."""
    rows: dict[str, list[int]] = {name: [] for name in found.seats}
    for row, node in enumerate(nodes):
        for name in found.supply[node].above if node in found.supply else ():
            rows[name].append(row)
    return rows


def beyond_each(network: Network, found: Trace) -> tuple[dict[str, float], dict[str, frozenset[str]]]:
    """Return each relay's highest load, and the buses that each relay serves."""
    nodes, on_buses, powers = demands_of(network)
    rows = rows_beyond(found, nodes)
    whole_mva = highest_mva(np.array([powers[own].sum(axis=0) for own in rows.values()]).reshape(-1, 5))
    load_mva = {name: float(carried_mva(found, name, mva)) for name, mva in zip(rows, whole_mva, strict=True)}
    buses = [network.graph.bus_of[node] for node in nodes[:on_buses]]
    serves = {name: frozenset(buses[row] for row in own if row < on_buses) for name, own in rows.items()}
    return load_mva, serves
