"""Published networks in random radial states, and what pandapower says of them.

The oracle finds zones with networkx and currents with pandapower, and uses nothing of recoord's.
"""

import copy
import random
import warnings
from functools import cache

import networkx as nx
import pandapower as pp
import pandapower.networks
import pandapower.shortcircuit
import pandapower.topology

from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.pandapower.conversion import import_pandapower
from recoord.formats.studies.study import load_study


@cache
def _published(name):
    with warnings.catch_warnings(action="ignore"):
        net = getattr(pandapower.networks, name)()
    net.ext_grid[["s_sc_max_mva", "s_sc_min_mva"]] = (150.0, 90.0) if name == "case33bw" else (2000.0, 900.0)
    net.ext_grid[["rx_max", "rx_min"]] = (0.1, 0.2)
    net.line["endtemp_degree"] = 120.0
    net.sgen = net.sgen.iloc[:0]
    for line in net.line.index.difference(net.switch.element[net.switch.et == "l"]):
        pp.create_switch(net, net.line.from_bus[line], line, "l", closed=bool(net.line.in_service[line]))
    net.line["in_service"] = True
    return net


def published(name):
    """With fault levels, and a switch on every line."""
    return copy.deepcopy(_published(name))


def shuffle_switches(net, rng, moves):
    """Close a tie and open the loop somewhere else."""
    lines = net.switch[net.switch.et == "l"]
    for _ in range(moves):
        tie = rng.choice(list(lines.index[~net.switch.closed[lines.index]]))
        net.switch.loc[tie, "closed"] = True
        graph = pandapower.topology.create_nxgraph(net)
        graph.add_edges_from(("grid", bus, ("source", 0)) for bus in net.ext_grid.bus)
        loop = [key[1] for *_, key in nx.find_cycle(graph) if key[0] == "line"]
        net.switch.loc[rng.choice(list(lines.index[lines.element.isin(loop)])), "closed"] = False


def _tree(net):
    graph = nx.Graph(pandapower.topology.create_nxgraph(net))
    graph.add_edges_from(("grid", bus) for bus in net.ext_grid.bus)
    return nx.bfs_tree(graph, "grid")


def line_switches(net):
    """For each line in the tree: the switch at its source end, if it has one; and its near and far bus."""
    tree, switches = _tree(net), net.switch[net.switch.et == "l"]
    open_lines, found = set(switches.element[~switches.closed]), {}
    for switch, line, bus in zip(switches.index, switches.element, switches.bus, strict=True):
        far = net.line.from_bus[line] + net.line.to_bus[line] - bus
        if line not in open_lines and tree.has_edge(bus, far):
            found[int(switch)] = (line, bus, far)
    return found


def random_case(name, seed, relays=8, machines=0):
    rng, net = random.Random(seed), published(name)
    shuffle_switches(net, rng, rng.randint(0, 6))
    for bus in rng.sample(list(net.bus.index[net.bus.vn_kv < 100][1:]), machines):
        kv = net.bus.vn_kv[bus]
        pp.create_gen(net, bus, 1.0, sn_mva=rng.uniform(1, 6), vn_kv=kv, xdss_pu=0.15, rdss_ohm=0.8, cos_phi=0.85)
    candidates = list(line_switches(net))
    return net, rng.sample(candidates, min(relays, len(candidates)))


def as_study(net, relays, folder):
    pp.to_json(net, str(folder / "net.json"))
    (folder / "study.toml").write_text(import_pandapower(folder / "net.json", relays, Supplied()).toml)
    return load_study(folder / "study.toml")


def _with_line_ends_as_buses(net):
    """A line that is open at one end is live up to there."""
    net = copy.deepcopy(net)
    for switch in net.switch.index[(net.switch.et == "l") & ~net.switch.closed]:
        line, bus = net.switch.element[switch], net.switch.bus[switch]
        end = pp.create_bus(net, net.bus.vn_kv[bus])
        net.line.loc[line, "from_bus" if net.line.from_bus[line] == bus else "to_bus"] = end
        net.switch.loc[switch, ["bus", "closed"]] = (end, True)
    return net


def _with_bus_behind(net, switch, line, bus):
    """A metre of line after the relay, so that pandapower can put a fault there and give the current through it."""
    behind = pp.create_bus(net, net.bus.vn_kv[bus])
    net.line.loc[line, "from_bus" if net.line.from_bus[line] == bus else "to_bus"] = behind
    net.switch.loc[switch, "bus"] = behind
    return pp.create_line_from_parameters(net, bus, behind, 0.001, 0.01, 0.01, 0, 1, endtemp_degree=20), behind


def pandapower_zones(net, relays):
    """{relay: (backup, lowest two-phase current in its zone, three-phase current at it)}, generators on and off."""
    placed = line_switches(net)
    net = _with_line_ends_as_buses(net)
    stubs = {switch: _with_bus_behind(net, switch, *placed[switch][:2]) for switch in relays}
    tree, starts = _tree(net), {behind: switch for switch, (_, behind) in stubs.items()}
    zones, backups = {switch: [] for switch in relays}, {}
    owner = {"grid": None}
    for above, bus in nx.bfs_edges(tree, "grid"):
        owner[bus] = starts.get(bus, owner[above])
        if bus in starts:
            backups[starts[bus]] = owner[above]
        if owner[bus] is not None:
            zones[owner[bus]].append(bus)
    lows, highs = {switch: [] for switch in relays}, {switch: [] for switch in relays}
    for running in (False, True) if len(net.gen) else (False,):
        net.gen["in_service"] = running
        infeed = running or len(net.sgen) > 0
        for case, fault, found in (("min", "2ph", lows), ("max", "3ph", highs)):
            with warnings.catch_warnings(action="ignore"):
                pandapower.shortcircuit.calc_sc(
                    net, case=case, fault=fault, branch_results=infeed, return_all_currents=infeed
                )
            for switch, (line, behind) in stubs.items():
                buses = zones[switch] if case == "min" else [behind]
                currents_ka = net.res_line_sc.ikss_ka[line] if infeed else net.res_bus_sc.ikss_ka
                found[switch].append(1e3 * currents_ka[buses].min())
    return {f"sw{s}": (None if backups[s] is None else f"sw{backups[s]}", min(lows[s]), max(highs[s])) for s in relays}
