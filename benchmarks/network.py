"""Zones and fault currents against pandapower."""

import logging
import random
import tempfile
import warnings
from functools import partial
from pathlib import Path

import pandapower.shortcircuit

from benchmarks.measure import header, medians_s, ms, row
from tests.support.networks import as_study, line_switches, pandapower_zones, published


def oberrhein(folder):
    """The network, and its study with a relay at each of the 4 feeder heads and 16 more."""
    warnings.simplefilter("ignore")
    net = published("mv_oberrhein")
    heads = [int(switch) for switch in net.switch.index[net.switch.type == "CB"]]
    others = random.Random(2).sample(sorted(line_switches(net).keys() - set(heads)), 20 - len(heads))
    return net, as_study(net, heads + others, folder)


def zones():
    """mv_oberrhein with 20 relays: recoord's zones, loads and fault currents, against ever more of pandapower's."""
    with tempfile.TemporaryDirectory() as folder:
        net, study = oberrhein(Path(folder))
    logging.disable(logging.WARNING)

    def both_cases(**options):
        pandapower.shortcircuit.calc_sc(net, case="max", **options)
        pandapower.shortcircuit.calc_sc(net, case="min", fault="2ph", **options)

    theirs = {
        "currents at buses only: no zones, no line ends": both_cases,
        "currents through branches: no zones, no line ends": partial(
            both_cases, branch_results=True, return_all_currents=True
        ),
        "the same zones and currents, as in the tests": partial(
            pandapower_zones, net, [int(r.id[2:]) for r in study.relays]
        ),
    }
    ours_s, *theirs_s = medians_s([study.layout, *theirs.values()], 15)
    header("pandapower gives", "pandapower", "recoord", "ratio")
    for what, seconds in zip(theirs, theirs_s, strict=True):
        row(what, ms(seconds), ms(ours_s), f"{seconds / ours_s:.1f}")
