"""Zones and fault currents against pandapower."""

import random
import tempfile
import warnings
from pathlib import Path

import pandapower.shortcircuit

from benchmarks.measure import header, median_s, ms, row
from tests.support.networks import as_study, line_switches, published


def oberrhein(folder):
    """The network, and its study with a relay at each of the 4 feeder heads and 16 more."""
    warnings.simplefilter("ignore")
    net = published("mv_oberrhein")
    heads = [int(switch) for switch in net.switch.index[net.switch.type == "CB"]]
    others = random.Random(2).sample(sorted(line_switches(net).keys() - set(heads)), 20 - len(heads))
    return net, as_study(net, heads + others, folder)


def zones():
    """mv_oberrhein with 20 relays. pandapower only computes its two cases; recoord also finds zones and loads."""
    with tempfile.TemporaryDirectory() as folder:
        net, study = oberrhein(Path(folder))

    def both_cases(**options):
        pandapower.shortcircuit.calc_sc(net, case="max", **options)
        pandapower.shortcircuit.calc_sc(net, case="min", fault="2ph", **options)

    ours_s = median_s(study.layout, 51)
    header("pandapower gives", "pandapower", "recoord", "ratio")
    for what, options in (
        ("currents at buses", {}),
        ("currents through branches", {"branch_results": True, "return_all_currents": True}),
    ):
        theirs_s = median_s(lambda options=options: both_cases(**options), 9)
        row(what, ms(theirs_s), ms(ours_s), f"{theirs_s / ours_s:.1f}")
