"""Each kind of element, against pandapower's own load flow and fault currents."""

import inspect
import warnings

import pandapower as pp
import pandapower.networks
import pandapower.shortcircuit
import pytest

from recoord.formats.imports.pandapower import coverage
from recoord.network.loads.loadflow import LoadFlow
from tests.support.public_networks import NETWORKS, from_file_to_settings, load_flow_a
from tests.support.small_networks import add_line, imported, source

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def tapped(net, start):
    end = pp.create_bus(net, 10)
    keys = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, start, end, 12, 20, 10, 0.5, 12, 0, 0, **keys)
    return end


ELEMENTS = {
    "charging storage": lambda net: pp.create_storage(net, 1, 4.0, 10.0),
    "storage above its rating": lambda net: pp.create_storage(net, 1, 4.0, 10.0, q_mvar=3.0, sn_mva=2.0),
    "asymmetric generator": lambda net: pp.create_asymmetric_sgen(net, 1, 4.0, 4.0, 4.0),
    "asymmetric load that gives": lambda net: pp.create_asymmetric_load(net, 1, -4.0, -4.0, -4.0),
    "capacitor": lambda net: pp.create_shunt(net, 1, -3.0, step=2, max_step=2),
    "capacitor of a lower voltage": lambda net: pp.create_shunt(net, 1, -4.0, vn_kv=17.0),
    "reactor": lambda net: pp.create_shunt(net, 1, 4.0, 0.5),
    "overloaded motor": lambda net: pp.create_motor(net, 1, 3.0, 0.8, 90.0, loading_percent=150.0),
    "negative load": lambda net: pp.create_load(net, 1, -12.0),
    "scaled load": lambda net: pp.create_load(net, 1, 2.0, scaling=2.0),
    "generator that takes": lambda net: pp.create_sgen(net, 1, -4.0, sn_mva=5.0),
    "generator above its rating": lambda net: pp.create_sgen(net, 1, 6.0, sn_mva=6.0, scaling=2.0),
    "generator that absorbs": lambda net: pp.create_sgen(net, 1, 0.0, -4.0, sn_mva=4.0),
    "motor that is scaled down": lambda net: pp.create_motor(net, 1, 3.0, 0.8, 90.0, scaling=0.6),
    "heavy load on a fixed tap": lambda net: pp.create_load(net, add_line(net, tapped(net, 1), 0.5), 9.0, 5.5),
    "cable without load": lambda net: add_line(net, 1, 60.0, 600.0),
    "load at a low voltage": lambda net: pp.create_load(net, add_line(net, 1, 30.0), 6.0, 2.0),
}


@pytest.mark.parametrize("name", ELEMENTS)
def test_the_load_is_never_understated(name, tmp_path):
    net = source()
    pp.create_load(net, add_line(net, 0), 4.0, 0.5)
    ELEMENTS[name](net)
    study, relays = imported(net, tmp_path)
    flow_a = load_flow_a(net, study.network)["cb-line0"]
    assert flow_a > 150 and 0.97 * flow_a < relays["cb-line0"].load_a < 1.7 * flow_a


def test_a_reactive_load_counts_beside_full_generation(tmp_path):
    net = source()
    pp.create_sgen(net, add_line(net, 0), 4.0)
    pp.create_load(net, 1, 0.0, 3.0)
    study, relays = imported(net, tmp_path)
    assert relays["cb-line0"].load_a == pytest.approx(load_flow_a(net, study.network)["cb-line0"], rel=0.01)


def test_a_capacitor_that_may_be_out_does_not_lower_the_load(tmp_path):
    net = source()
    pp.create_load(net, add_line(net, 0), 4.0, 3.0)
    pp.create_shunt(net, 1, -3.0)
    assert imported(net, tmp_path)[1]["cb-line0"].load_a == pytest.approx(144.3, abs=0.1)


@pytest.mark.parametrize(
    ("scaling", "flag", "load_a", "said"),
    [(0.1, None, 115.5, "is no peak"), (0.6, None, 69.3, "taken to be that of the peak"), (0.1, 0.8, 92.4, "by 0.8")],
)
def test_a_light_scaling_is_not_taken_for_the_peak(tmp_path, scaling, flag, load_a, said):
    net = source()
    pp.create_load(net, add_line(net, 0), 4.0, scaling=scaling)
    study, relays = imported(net, tmp_path, load_scaling=flag)
    assert relays["cb-line0"].load_a == pytest.approx(load_a, abs=0.1) and said in " ".join(study.assumptions)


def assert_faults_are_pandapowers(net, relays, near_and_far):
    with warnings.catch_warnings(action="ignore"):
        pandapower.shortcircuit.calc_sc(net, case="max")
        highest_a = 1e3 * net.res_bus_sc.ikss_ka
        pandapower.shortcircuit.calc_sc(net, case="min", fault="2ph")
    for name, (near, far) in near_and_far.items():
        assert relays[name].fault_max_a == pytest.approx(highest_a[near], rel=1e-3)
        assert far is None or relays[name].fault_min_a == pytest.approx(1e3 * net.res_bus_sc.ikss_ka[far], rel=1e-3)


@pytest.mark.parametrize("units", [1, 2])
def test_three_winding_transformers_alone_and_in_parallel(units, tmp_path):
    net = source(110)
    mv = pp.create_bus(net, 20)
    ends = {"cb-line0": (mv, add_line(net, mv))}
    for number in range(1, units + 1):
        lv = pp.create_bus(net, 10)
        ends[f"cb-line{number}"] = (lv, add_line(net, lv))
        unit = pp.create_transformer3w_from_parameters(
            net, 0, mv, lv, 110, 20, 10, 63, 40, 25, 11, 6, 15, 0.3, 0.2, 0.3, 0, 0
        )
        pp.create_switch(net, mv, unit, "t3", type="CB")
    for _, far in ends.values():
        pp.create_load(net, far, 3.0)
    study, relays = imported(net, tmp_path)
    assert min(unit.z_pu.imag for unit in study.network.transformers) < 0
    assert_faults_are_pandapowers(net, relays, ends)
    assert [name for name, _ in relays["cb-line0"].backups] == [f"sw{n}" for n in range(units)]
    theirs_a, flows = load_flow_a(net, study.network), LoadFlow(study.network).run([study.state])
    assert flows.relay_a[0].tolist() == pytest.approx([*theirs_a.values()], rel=0.01)


@pytest.mark.parametrize("kv", [20, 10])
def test_an_impedance_at_one_voltage_or_between_two(kv, tmp_path):
    net = source()
    beyond = pp.create_bus(net, kv)
    pp.create_impedance(net, beyond, 0, 0.01, 0.08, 25)
    far = add_line(net, beyond)
    pp.create_switch(net, beyond, 0, "l", type="CB_IDTOC")
    assert_faults_are_pandapowers(net, imported(net, tmp_path)[1], {"sw0": (beyond, far)})


def test_a_generators_voltage_range_is_modelled_and_a_power_station_noted(tmp_path):
    net = source()
    add_line(net, 0)
    pp.create_gen(net, 0, 50.0, sn_mva=80.0, vn_kv=21.0, xdss_pu=0.15, rdss_ohm=0.05, cos_phi=0.8, pg_percent=7.5)
    assert_faults_are_pandapowers(net, imported(net, tmp_path)[1], {"cb-line0": (0, None)})
    net.gen["power_station_trafo"], net.line["armour"], net["cabinets"] = 0, 3.0, net.bus.copy()
    said = " ".join(imported(net, tmp_path)[0].assumptions)
    assert "(power_station_trafo)" in said and "does not know them: cabinets, line.armour" in said


def test_every_table_and_column_of_the_format_has_its_fate():
    net = pp.create_empty_network()
    tables = [name for name in net if hasattr(net[name], "columns")]
    assert len(tables) > 25 and [name for name in tables if not coverage.is_known_table(name)] == []
    makers = {
        "line": "line_from_parameters",
        "trafo": "transformer_from_parameters",
        "trafo3w": "transformer3w_from_parameters",
    }
    for table in coverage._MODELLED:
        optional = inspect.signature(getattr(pp, f"create_{makers.get(table, table)}")).parameters
        columns = {*net[table].columns, *optional} - {"net", "index", "kwargs", "geodata", "coords"}
        assert columns - coverage.known_columns(table) == set(), table


def test_heads_get_a_relay_unless_a_breaker_is_there_and_ratings_are_carried_over(tmp_path):
    net = source()
    bay = pp.create_bus(net, 20)
    pp.create_switch(net, 0, bay, "b", type="CB", in_ka=0.63)
    for start in (bay, 0, 0):
        add_line(net, add_line(net, start))
    pp.create_switch(net, 0, 2, "l", type="LBS", in_ka=0.2)
    study, relays = imported(net, tmp_path)
    assert {name: relay.ct_a for name, relay in relays.items()} == {"sw0": 800, "sw1": 200, "cb-line4": 400}
    assert [line.rating_a for line in study.network.lines] == [400, 400, 200, 400, 400, 400]
    assert sum(text.startswith("Added:") for text in study.assumptions) == 2 and not study.layout().zones.cautions


def test_a_double_circuit_gets_no_relays_so_that_those_beyond_it_get_settings(tmp_path):
    net = source()
    pp.create_load(net, far := add_line(net, 0), 1.0)
    pp.create_line_from_parameters(net, 0, far, 2.0, 0.2, 0.1, 0, 0.4)
    add_line(net, far)
    for bus, line in ((0, 0), (0, 1), (far, 2)):
        pp.create_switch(net, bus, line, "l", type="CB")
    study, relays = imported(net, tmp_path)
    assert list(relays) == ["sw2"] and "need directional protection: sw0, sw1" in " ".join(study.assumptions)
    assert [caution.kind for caution in study.layout().zones.cautions] == ["unprotected"]


def test_a_rated_transformer_in_parallel_need_not_carry_more_than_its_rating_or_its_share(tmp_path):
    net = source(110)
    load = pp.create_load(net, mv := pp.create_bus(net, 20), 0.0)
    for _ in range(2):
        pp.create_switch(
            net, mv, pp.create_transformer_from_parameters(net, 0, mv, 25, 110, 20, 0.3, 6, 0, 0), "t", type="CB"
        )
    for mw, mva in ((20, 20), (40, 25), (60, 30)):
        net.load.loc[load, "p_mw"] = mw
        assert imported(net, tmp_path)[1]["sw1"].load_a == pytest.approx(mva * 28.87, rel=1e-3)


WITHOUT_SETTINGS = {"SimBench MV rural 2": "sw94", "case33bw": "cb-line0", "three_radial_bus_net": "sw1"}
"""In each, a fault at the far end of this relay's zone draws less than 1.8 times its load."""


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(x, marks=[pytest.mark.slow] * x.startswith(("SimBench", "Schutterwald", "mv_oberrhein,")))
        for x in NETWORKS
    ],
)
def test_a_public_network_goes_from_file_to_settings(name, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        outcome = from_file_to_settings(NETWORKS[name](), tmp_path)
    assert outcome.load_share > 0.95
    if name in WITHOUT_SETTINGS:
        phase = outcome.solution.feeders[0].problem.roles[WITHOUT_SETTINGS[name]].phase
        assert outcome.solution.status == "infeasible" and phase.fault_min_a < 1.8 * phase.load_a
    else:
        assert outcome.solution.status == "optimal"
        assert ("unprotected" in {caution.kind for caution in outcome.cautions}) == (name == "Schutterwald")


@pytest.mark.slow
def test_the_lines_of_schutterwald_that_get_no_relay_are_named_and_get_one_once_their_ring_is_opened(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        net = NETWORKS["Schutterwald"]()
    flags = {"fault_max_mva": 2000, "fault_min_mva": 900}
    lines = "line1087, line1088, line1496, line8293, line8294, line8820, line8823, line13417 (8 in all)"
    note = imported(net, tmp_path, **flags)[0].assumptions[-1]
    assert lines in note and "closed through sw273, sw276, sw304, sw305" in note
    net.switch.loc[273, "closed"] = False
    assert not imported(net, tmp_path, **flags)[0].layout().zones.cautions
