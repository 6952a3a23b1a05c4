"""Small pandapower networks that a test builds, and the studies that the import makes of them."""

import tomllib

import pandapower as pp

from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.pandapower.conversion import import_pandapower
from recoord.formats.studies.study import load_study
from tests.support.relays import flat_relays


def source(kv=20):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, kv), s_sc_max_mva=900, s_sc_min_mva=600, rx_max=0.1, rx_min=0.1)
    return net


def add_line(net, start, km=2.0, nf_per_km=0.0):
    end = pp.create_bus(net, net.bus.vn_kv[start])
    pp.create_line_from_parameters(net, start, end, km, 0.2, 0.1, nf_per_km, 0.4, endtemp_degree=80)
    return end


def imported(net, folder, **flags):
    pp.to_json(net, str(folder / "net.json"))
    (folder / "study.toml").write_text(import_pandapower(folder / "net.json", None, Supplied(**flags)).toml)
    study = load_study(folder / "study.toml")
    return study, flat_relays(*study.layout().radial_feeders)


def imported_tables(net, folder, relays=None, ids="index", **flags):
    """The study as its file has it."""
    pp.to_json(net, str(folder / "net.json"))
    return tomllib.loads(import_pandapower(folder / "net.json", relays, Supplied(**flags), ids).toml)
