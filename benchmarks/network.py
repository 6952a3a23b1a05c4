"""Zones and fault currents against pandapower."""

import logging
import math
import random
import tempfile
import warnings
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandapower.shortcircuit

from benchmarks.measure import header, medians_s, ms, row
from tests.support.networks import as_study, line_switches, pandapower_zones, published
from tests.support.public_networks import NETWORKS, from_file_to_settings


def oberrhein(folder, relays=20):
    """The network, and its study with a relay at each of the 4 feeder heads and the others at random."""
    warnings.simplefilter("ignore")
    net = published("mv_oberrhein")
    heads = [int(switch) for switch in net.switch.index[net.switch.type == "CB"]]
    others = random.Random(2).sample(sorted(line_switches(net).keys() - set(heads)), relays - len(heads))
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
            pandapower_zones, net, [int(r.id[2:]) for r in study.devices]
        ),
    }
    # A copy of the study remembers no zones.
    ours_s, *theirs_s = medians_s([lambda: replace(study).layout(), *theirs.values()], 15)
    header("pandapower gives", "pandapower", "recoord", "ratio")
    for what, seconds in zip(theirs, theirs_s, strict=True):
        row(what, ms(seconds), ms(ours_s), f"{seconds / ours_s:.1f}")


def public():
    """Public networks from a pandapower file to settings, with the flags of docs/first-study.md and an xd of 0.2."""
    logging.disable(logging.WARNING)
    header("network", "buses", "relays", "status", "cautions", "least load_a / load flow", "time")
    failures = []
    for name, make in NETWORKS.items():
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            buses, study, solution, cautions, load_share, seconds = from_file_to_settings(make(), Path(folder))
        kinds = ", ".join(f"{count} {kind}" for kind, count in Counter(x.kind for x in cautions).items())
        share = f"{load_share:.3f}" if load_share < math.inf else "no load flow"
        row(name, f"{buses:,}", len(study.devices), solution.status, kinds, share, f"{seconds:.1f} s")
        failures += [f"{name}: {result.explanation}" for result in solution.feeders if not result.solved]
    print("", *failures, sep="\n")
