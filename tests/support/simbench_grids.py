"""SimBench's medium-voltage grids (University of Kassel and others; Open Database License), with relays."""

import warnings

import networkx as nx

from tests.support.networks import line_switches


def semiurban():
    """The grid at each load's highest value of the year, and the switches of its relays.

    Each feeder has one at its head, and one half way along its longest branch.
    """
    import simbench

    with warnings.catch_warnings(action="ignore"):
        net = simbench.get_simbench_net("1-MV-semiurb--0-sw")
    net.ext_grid[["s_sc_max_mva", "s_sc_min_mva", "rx_max", "rx_min"]] = (3000.0, 1500.0, 0.1, 0.1)
    net.line["endtemp_degree"] = 160.0
    for column, suffix in (("p_mw", "_pload"), ("q_mvar", "_qload")):
        for name in net.profiles["load"].filter(like=suffix):
            peak = net.profiles["load"][name].max()
            net.profiles["load"][name] /= peak
            net.load.loc[net.load.profile == name.removesuffix(suffix), column] *= peak
    placed = line_switches(net)
    tree = nx.DiGraph((near, far, {"switch": switch}) for switch, (_, near, far) in placed.items())
    heads = [switch for switch in placed if net.switch.type[switch] == "CB"]
    middles = []
    for head in heads:
        path = max(nx.shortest_path(tree, placed[head][2]).values(), key=len)
        middles += [tree.edges[path[len(path) // 2 - 1], path[len(path) // 2]]["switch"]] if len(path) > 2 else []
    return net, heads + middles
