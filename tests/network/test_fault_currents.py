import tomllib

import pandapower as pp
import pandapower.shortcircuit
import pytest

from recoord.formats.errors import InputError
from recoord.formats.studies import study as reader
from recoord.network import known_case
from recoord.network.faults import circuit
from recoord.network.loads import loadflow
from tests.support.networks import as_study, line_switches, pandapower_zones, published, random_case
from tests.support.relays import flat_relays
from tests.support.studies import CASES, CIGRE, case

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def derived(study):
    return flat_relays(*study.layout().radial_feeders)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("name", ["mv_oberrhein", "create_cigre_network_mv", "case33bw"])
def test_zones_and_currents_are_pandapowers(name, seed, tmp_path):
    net, relays = random_case(name, seed, machines=3 if seed % 3 == 0 else 0)
    ours, theirs = derived(as_study(net, relays, tmp_path)), pandapower_zones(net, relays)
    assert ours.keys() == theirs.keys()
    for relay, (backup, lowest_a, highest_a) in theirs.items():
        assert ours[relay].backup == backup
        assert (ours[relay].fault_min_a, ours[relay].fault_max_a) == pytest.approx((lowest_a, highest_a), rel=0.001)


def test_inverters_add_what_pandapower_adds(tmp_path):
    net = published("create_cigre_network_mv")
    relay = next(switch for switch, (_, bus, far) in line_switches(net).items() if (bus, far) == (8, 9))
    without_a = derived(as_study(net, [relay], tmp_path))[f"sw{relay}"].fault_max_a
    for bus in (2, 5, 7):
        pp.create_sgen(net, bus, 1.0, sn_mva=2.0, k=1.3)
    pandapower.shortcircuit.calc_sc(net, case="max")
    with_a = derived(as_study(net, [relay], tmp_path))[f"sw{relay}"].fault_max_a
    assert with_a == pytest.approx(1e3 * net.res_bus_sc.ikss_ka[8], rel=0.005)
    assert with_a > 1.1 * without_a


def test_off_nominal_ratios_parallel_transformers_and_low_voltage(tmp_path):
    net = pp.create_empty_network()
    hv, mv, end, lv, far = (pp.create_bus(net, kv) for kv in (110, 20, 20, 0.4, 0.4))
    pp.create_ext_grid(net, hv, s_sc_max_mva=3000, s_sc_min_mva=1000, rx_max=0.1, rx_min=0.1)
    for high, low, mva, rated in ((hv, mv, 25, (110, 21)), (hv, mv, 40, (110, 21)), (end, lv, 0.63, (20, 0.42))):
        pp.create_transformer_from_parameters(net, high, low, mva, *rated, 0.6, 9, 0, 0)
    for start, stop, km in ((mv, end, 3.0), (lv, far, 0.2)):
        line = pp.create_line_from_parameters(net, start, stop, km, 0.2, 0.1, 200, 0.3, endtemp_degree=80)
        pp.create_switch(net, start, line, "l", type="CB")
    ours = derived(as_study(net, None, tmp_path))
    pandapower.shortcircuit.calc_sc(net, case="max")
    assert [ours[name].fault_max_a for name in ("sw0", "sw1")] == pytest.approx(
        list(1e3 * net.res_bus_sc.ikss_ka[[mv, lv]]), rel=0.005
    )
    pandapower.shortcircuit.calc_sc(net, case="min", fault="2ph")
    assert ours["sw1"].fault_min_a == pytest.approx(1e3 * net.res_bus_sc.ikss_ka[far], rel=0.005)
    assert ours["sw0"].fault_min_a == pytest.approx(1e3 * net.res_bus_sc.ikss_ka[lv] * 0.42 / 20, rel=0.005)


def test_parallel_transformers_of_unequal_ratio_share_a_fault_as_in_pandapower(tmp_path):
    net = pp.create_empty_network()
    hv, mv, end = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, hv, s_sc_max_mva=3000, s_sc_min_mva=1000, rx_max=0.1, rx_min=0.1)
    for lv_kv in (20, 21):
        pp.create_switch(
            net, mv, pp.create_transformer_from_parameters(net, hv, mv, 25, 110, lv_kv, 0.3, 12, 0, 0), "t", type="CB"
        )
    pp.create_switch(
        net, mv, pp.create_line_from_parameters(net, mv, end, 20, 0.3, 0.35, 0, 0.3, endtemp_degree=80), "l", type="CB"
    )
    feeder = derived(as_study(net, None, tmp_path))["sw2"]
    pandapower.shortcircuit.calc_sc(net, case="min", fault="2ph", bus=end)
    assert feeder.fault_min_a == pytest.approx(1e3 * net.res_bus_sc.ikss_ka[end], rel=0.001)
    shares = [spans[0].backup_min_a / feeder.fault_min_a for _, spans in feeder.backups]
    assert shares == pytest.approx([0.528, 0.472], abs=0.01)


@pytest.mark.parametrize(
    "unit",
    [
        {"generator_type": "async", "lrc_pu": 6.0, "rx": 0.1, "current_source": False},
        {"generator_type": "async_doubly_fed", "max_ik_ka": 1.0, "kappa": 1.7, "rx": 0.1, "current_source": False},
    ],
)
def test_induction_generators_and_a_switch_with_an_impedance(tmp_path, unit):
    net = pp.create_empty_network()
    source, section, end = (pp.create_bus(net, 20) for _ in range(3))
    pp.create_ext_grid(net, source, s_sc_max_mva=200, s_sc_min_mva=100, rx_max=0.1, rx_min=0.1)
    pp.create_switch(net, source, section, "b", z_ohm=2.0)
    pp.create_switch(
        net,
        section,
        pp.create_line_from_parameters(net, section, end, 5, 0.3, 0.35, 0, 0.3, endtemp_degree=80),
        "l",
        type="CB",
    )
    pp.create_sgen(net, section, 4.0, sn_mva=5.0, k=1.2, **unit)
    ours = derived(as_study(net, None, tmp_path))["sw1"]
    pandapower.shortcircuit.calc_sc(net, case="max")
    assert ours.fault_max_a == pytest.approx(1e3 * net.res_bus_sc.ikss_ka[section], rel=0.005)


@pytest.mark.parametrize(
    ("module", "name", "value", "message"),
    [
        (circuit, "C_MAX", 1.0, r"numpy \S+ gives \d+ A for a known case of 8908 A"),
        (loadflow, "_STIFF_VA", 1e7, r"power-grid-model \S+ gives \d+ A for a known case of 882 A"),
    ],
)
def test_a_library_that_calculates_otherwise_stops_every_network_study_and_no_table_study(
    monkeypatch, module, name, value, message
):
    monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(reader, "miscalculation", known_case.miscalculation.__wrapped__)
    with pytest.raises(InputError, match=f"cigre-mv.toml: {message}"):
        reader.load_study(CIGRE)
    assert case("feeder-10").devices


def test_an_inverter_takes_from_each_of_two_parallel_transformers_half_of_what_it_takes_from_one():
    data = tomllib.loads((CASES / "parallel-transformers.toml").read_text())
    two = derived(reader.study_from_data("two", data))
    data |= {key: data[key][1:] for key in ("transformers", "switches", "relays")}
    data["transformers"][0]["mva"] = 50
    one = derived(reader.study_from_data("one", data))
    least_a = [min(span.backup_min_a for span in spans) for relays in (two, one) for _, spans in relays["F"].backups]
    assert least_a == pytest.approx([408.15, 408.15, 816.3], abs=0.1)
    assert two["T1"].fault_min_a == pytest.approx(one["T2"].fault_min_a / 2, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_with_machines_and_inverters_together_the_highest_current_is_pandapowers(seed, tmp_path):
    net, relays = random_case("create_cigre_network_mv", seed, machines=2)
    for bus in (2, 5, 9, 13):
        pp.create_sgen(net, bus, 1.0, sn_mva=2.0, k=1.3)
    ours, theirs = derived(as_study(net, relays, tmp_path)), pandapower_zones(net, relays)
    assert {name: ours[name].fault_max_a for name in theirs} == pytest.approx(
        {k: x[2] for k, x in theirs.items()}, rel=0.01
    )
