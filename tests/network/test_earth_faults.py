"""Earth faults on balanced networks, against pandapower."""

import tomllib

import pandapower as pp
import pandapower.networks
import pandapower.shortcircuit
import pytest

import recoord
from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.pandapower.conversion import import_pandapower
from recoord.formats.messages.results import zones_json
from recoord.formats.studies.study import study_from_data
from recoord.study.assessment import Assessment
from tests.support.elements import FOUR
from tests.support.grids import two_feeders

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
ZERO = {"vk0_percent": 10.0, "vkr0_percent": 0.4, "mag0_percent": 5000.0, "mag0_rx": 0.1, "si0_hv_partial": 0.7}


def substation(group, *, earthing=False, units=1, c0_nf=0.0, **neutral):
    """Two lines in series, each with a breaker. Buses 1, 2 and 3 are the ends of their zones."""
    net = pp.create_empty_network()
    hv, mv, middle, end = (pp.create_bus(net, kv) for kv in (110, 20, 20, 20))
    zero = {"x0x_max": 1.4, "r0x0_max": 0.15, "x0x_min": 1.8, "r0x0_min": 0.2}
    pp.create_ext_grid(net, hv, s_sc_max_mva=3000, s_sc_min_mva=1200, rx_max=0.1, rx_min=0.15)
    net.ext_grid[list(zero)] = list(zero.values())
    for mva in (25, 40)[:units]:
        pp.create_transformer_from_parameters(net, hv, mv, mva, 110, 21, 0.4, 12, 0, 0, vector_group=group, **ZERO)
    for key, ohm in neutral.items():
        net.trafo[key] = ohm
    if earthing:
        pp.create_transformer_from_parameters(
            net, mv, pp.create_bus(net, 0.4), 1, 20, 0.4, 1, 6, 0, 0, vector_group="YNd", **ZERO
        )
    for start, stop in ((mv, middle), (middle, end)):
        zero = {"r0_ohm_per_km": 0.7, "x0_ohm_per_km": 1.1, "c0_nf_per_km": c0_nf, "endtemp_degree": 160}
        line = pp.create_line_from_parameters(net, start, stop, 4.0, 0.2, 0.3, 0, 0.3, **zero)
        pp.create_switch(net, start, line, "l", type="CB")
    pp.create_load(net, end, 2.0)
    return net


def study_of(net, folder, elements=("phase",), **rules):
    pp.to_json(net, folder / "net.json")
    data = tomllib.loads(import_pandapower(folder / "net.json", None, Supplied(1000, 500, ct_a=200)).toml)
    data["relay_defaults"]["elements"] = list(elements)
    return study_from_data("net", data | {"rules": rules})


def theirs_a(net, case, **options):
    pandapower.shortcircuit.calc_sc(net, case=case, fault="1ph", **options)
    return 1e3 * net.res_bus_sc.ikss_ka


@pytest.mark.parametrize(
    "keys",
    [
        {"group": "Dyn"},
        {"group": "Dyn", "units": 2},
        {"group": "Dyn", "xn_ohm": 15.0},
        {"group": "Dyn", "rn_ohm": 12.0},
        {"group": "YNyn"},
        {"group": "Yyn"},
        {"group": "YNd", "earthing": True},
    ],
    ids=str,
)
def test_earth_faults_are_pandapowers(keys, tmp_path):
    if "rn_ohm" in keys and tuple(map(int, pp.__version__.split(".")[:2])) < (3, 5):
        keys = {"group": "Dyn"}  # It has no resistor before that.
    zones = zones_json(study_of(net := substation(**keys), tmp_path).layout())["relays"]
    highest_a, lowest_a = theirs_a(net, "max"), theirs_a(net, "min")
    for name, near in (("sw0", 1), ("sw1", 2)):
        ours_a = (zones[name]["earth_min_a"], zones[name]["earth_max_a"])
        assert ours_a == pytest.approx((lowest_a[near + 1], highest_a[near]), rel=1e-3)


def test_the_european_low_voltage_feeder(tmp_path):
    net = pandapower.networks.ieee_european_lv_asymmetric()
    net.line["endtemp_degree"] = 80.0
    net.ext_grid[["s_sc_min_mva", "rx_min", "x0x_min", "r0x0_min"]] = (8000.0, 0.1, 1.0, 0.1)
    (zone,) = zones_json(study_of(net, tmp_path).layout())["relays"].values()
    low_voltage = net.bus.index[net.bus.vn_kv < 1]
    assert zone["earth_max_a"] == pytest.approx(theirs_a(net, "max")[low_voltage].max(), rel=1e-3)
    assert zone["earth_min_a"] == pytest.approx(theirs_a(net, "min")[low_voltage].min(), rel=1e-3)


def test_a_fault_resistance_lowers_the_least_fault_and_the_cover_is_where_the_pickup_is_reached(tmp_path):
    study = study_of(net := substation("Dyn"), tmp_path, FOUR, fault_resistance_ohm=30.0)
    earth = study.layout().feeders[0].roles["sw1"].earth
    bolted = study_of(net, tmp_path, FOUR).layout().feeders[0].roles["sw1"].earth
    assert earth.fault_max_a == bolted.fault_max_a and earth.fault_min_a < 0.3 * bolted.fault_min_a
    assert bolted.loop.resistance_at(earth.fault_min_a) == pytest.approx(30.0, rel=1e-3)
    theirs_a(net, "min")
    z_ohm = sum(complex(*net.res_bus_sc.loc[3, [f"rk{n}_ohm", f"xk{n}_ohm"]]) for n in ("", "", "0"))
    assert earth.fault_min_a == pytest.approx(3**0.5 * 20e3 / abs(z_ohm + 90.0), rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"group": "YNd", "c0_nf": 300.0}, "isolated"),
        ({"group": "Dyn", "c0_nf": 300.0, "xn_ohm": 430.0}, "compensated"),
    ],
)
def test_an_unearthed_neutral_gets_a_clear_statement(keys, why, tmp_path):
    study = study_of(substation(**keys), tmp_path, FOUR)
    solution = recoord.solve(study)
    assert solution.status == "optimal" and all(setting.earth is None for setting in solution.settings.values())
    (caution,) = Assessment(study).cautions(solution.settings)
    assert f"does not apply to sw0, sw1, as the neutral is {why}" in caution.message


def test_a_healthy_cable_feeds_an_earth_fault_elsewhere_and_its_relay_waits(tmp_path):
    study = study_of(substation("Dyn", c0_nf=400.0, rn_ohm=40.0, xn_ohm=20.0), tmp_path, FOUR, unbalance_share=0.0)
    earth = study.layout().feeders[0].roles["sw0"].earth
    assert earth.reverse_a == pytest.approx(3 * 1.1 * 20e3 / 3**0.5 * 314.16 * 8 * 400e-9, rel=0.1)


def test_earth_elements_without_the_data_are_refused_by_name(tmp_path):
    net = substation("Dyn")
    net.line.loc[1, "x0_ohm_per_km"] = float("nan")
    assert "earth_min_a" not in zones_json(study_of(net, tmp_path).layout())["relays"]["sw0"]
    with pytest.raises(recoord.InputError, match=r"lines\[line1\]: r0_ohm_per_km and x0_ohm_per_km: missing"):
        study_of(net, tmp_path, FOUR)


def test_zero_sequence_data_alone_change_no_result():
    assert recoord.solve(two_feeders(elements=["phase"])).settings == recoord.solve(two_feeders()).settings
