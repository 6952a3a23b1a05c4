"""The public networks that the import is measured on, as their libraries give them."""

import math
import time
import warnings
from functools import partial
from typing import NamedTuple

import pandapower as pp
import pandapower.networks as published
from pandapower.protection.example_grids import three_radial_bus_net

from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.pandapower.conversion import import_pandapower
from recoord.formats.studies.study import load_study
from recoord.solver.engine import Solver
from recoord.study.assessment import Assessment

FLAGS = Supplied(fault_max_mva=2000, fault_min_mva=900, end_temp_c=160, generator_xd_pu=0.2)
"""Those of docs/first-study.md, and --generator-xd-pu."""


def _simbench(code):
    import simbench

    net = simbench.get_simbench_net(code)
    del net["profiles"]
    return net


NETWORKS = {
    **{
        f"SimBench MV {grid} {scenario}": partial(_simbench, f"1-MV-{grid}--{scenario}-sw")
        for grid in ("rural", "semiurb", "urban", "comm")
        for scenario in (0, 2)
    },
    "SimBench MV rural, no switches": partial(_simbench, "1-MV-rural--0-no_sw"),
    "SimBench MVLV rural": partial(_simbench, "1-MVLV-rural-all-0-sw"),
    "mv_oberrhein": published.mv_oberrhein,
    "mv_oberrhein, generation": partial(published.mv_oberrhein, "generation"),
    "mv_oberrhein, substations": partial(published.mv_oberrhein, include_substations=True),
    "CIGRE MV": published.create_cigre_network_mv,
    "CIGRE MV, PV and wind": partial(published.create_cigre_network_mv, "pv_wind"),
    "CIGRE MV, all generators": partial(published.create_cigre_network_mv, "all"),
    "CIGRE LV": published.create_cigre_network_lv,
    "case33bw": published.case33bw,
    "open ring": published.simple_mv_open_ring_net,
    "example_simple": published.example_simple,
    "Schutterwald": published.lv_schutterwald,
    "European LV feeder": published.ieee_european_lv_asymmetric,
    "Kerber village": published.create_kerber_dorfnetz,
    "three_radial_bus_net": three_radial_bus_net,
}


class Outcome(NamedTuple):
    buses: int
    study: object
    solution: object
    cautions: list
    load_share: float
    """The least of a relay's `load_a` over the current in pandapower's load flow."""
    seconds: float


def load_flow_a(net, network):
    """pandapower's current at each relay, in the state and at the loads that the file has."""
    try:
        pp.runpp(net, numba=False, max_iteration=50)
    except pp.LoadflowNotConverged:
        return {}
    switches, currents_a = {switch.id: switch for switch in network.switches}, {}
    for placement in network.placements:
        switch = switches[placement.switch]
        bus = int(switch.bus.removeprefix("bus"))
        table = switch.element.partition("/")[0].rstrip("0123456789")
        if table in ("line", "trafo", "trafo3w"):
            number = int(switch.element.partition("/")[0].removeprefix(table))
            side = next(x for x in ("from", "to", "hv", "mv", "lv") if net[table].loc[number].get(f"{x}_bus") == bus)
            currents_a[switch.id] = 1e3 * net[f"res_{table}"][f"i_{side}_ka"][number]
    return currents_a


def from_file_to_settings(net, folder):
    with warnings.catch_warnings(action="ignore"):
        pp.to_json(net, str(folder / "net.json"))
        began = time.perf_counter()
        (folder / "study.toml").write_text(import_pandapower(folder / "net.json", None, FLAGS).toml)
        assessment = Assessment(study := load_study(folder / "study.toml"))
        solution = assessment.solve(Solver(), 10.0)
        cautions, seconds = assessment.cautions(solution.settings), time.perf_counter() - began
        flows_a = load_flow_a(net, study.network)
    relays = assessment.layout.duties.values()
    share = min((x.load_a / flows_a[x.relay] for x in relays if flows_a.get(x.relay, 0) > 0.01), default=math.inf)
    return Outcome(len(net.bus), study, solution, cautions, share, seconds)
