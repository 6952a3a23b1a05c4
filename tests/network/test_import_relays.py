"""Where the pandapower import puts relays, and which CTs it guesses for them."""

import pandapower as pp
import pytest

from recoord.solver.engine import Solver
from recoord.study.assessment import Assessment
from tests.support.small_networks import add_line, imported, imported_tables, source

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

UNRATED_KA = 99999.0


def switch_to_new_bus(net, bus, kind="CB", **keys):
    """The new bus, and the id of the switch."""
    end = pp.create_bus(net, net.bus.vn_kv[bus])
    return end, f"sw{pp.create_switch(net, bus, end, 'b', type=kind, **keys)}"


def cable(net, start, end, ka=0.4):
    return pp.create_line_from_parameters(net, start, end, 2.0, 0.2, 0.1, 0, ka, endtemp_degree=80)


def feeder(net, start, mw, ka=0.4):
    end = pp.create_bus(net, net.bus.vn_kv[start])
    cable(net, start, end, ka)
    pp.create_load(net, end, mw)
    return end


def busy_busbar():
    """The load of the whole network is 8,660 A."""
    net = source()
    pp.create_load(net, 0, 300.0)
    return net


def cts(net, folder, relays=None):
    return {row["id"]: row["ct_a"] for row in imported_tables(net, folder, relays)["relays"]}


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("disconnector_ka", [None, 0.25])
def test_an_unrated_breaker_is_rated_like_the_line_behind_its_disconnectors(tmp_path, closed, disconnector_ka):
    net = busy_busbar()
    before, _ = switch_to_new_bus(net, 0, "DS", closed=closed)
    after, breaker = switch_to_new_bus(net, before, closed=closed)
    head, _ = switch_to_new_bus(net, after, "DS", in_ka=disconnector_ka or float("nan"))
    feeder(net, head, 2.0)
    pp.create_switch(net, 0, head, "b", type="DS", closed=False)  # A bypass.
    assert cts(net, tmp_path)[breaker] == (300 if disconnector_ka else 400)


def test_two_breakers_in_series_and_a_load_above_the_rating(tmp_path):
    net = busy_busbar()
    middle, first = switch_to_new_bus(net, 0)
    head, second = switch_to_new_bus(net, middle)
    feeder(net, head, 18.0)
    assert cts(net, tmp_path) == {first: 600, second: 600}


def test_a_breaker_that_feeds_only_a_load_or_a_generator_is_rated_for_that(tmp_path):
    net = busy_busbar()
    (works, to_works), (farm, to_farm) = switch_to_new_bus(net, 0), switch_to_new_bus(net, 0, closed=False)
    pp.create_load(net, works, 6.0)
    pp.create_sgen(net, farm, 1.0, sn_mva=10.0)
    assert cts(net, tmp_path) == {to_works: 200, to_farm: 300}


def test_an_incomer_is_rated_like_its_transformer_even_above_a_single_feeder(tmp_path):
    net = source(110)
    pp.create_transformer_from_parameters(net, 0, foot := pp.create_bus(net, 20), 40, 110, 20, 0.3, 12, 0, 0)
    busbar, incomer = switch_to_new_bus(net, foot)
    head, outgoing = switch_to_new_bus(net, busbar)
    feeder(net, head, 2.0)
    assert cts(net, tmp_path) == {incomer: 1200, outgoing: 400}


@pytest.mark.parametrize("closed", [True, False])
def test_a_coupler_can_carry_a_whole_section(tmp_path, closed):
    net = source()
    section, coupler = switch_to_new_bus(net, 0, closed=closed)
    if not closed:
        pp.create_ext_grid(net, section, s_sc_max_mva=900, s_sc_min_mva=600, rx_max=0.1, rx_min=0.1)
    for busbar in (0, 0, section, section, section):
        feeder(net, busbar, 6.0, ka=0.3)
    assert cts(net, tmp_path)[coupler] == 600


@pytest.mark.parametrize(("coupled", "ct_a"), [(False, 600), (True, 1200)])
def test_a_breaker_is_rated_for_the_lines_behind_it_unless_a_coupler_can_add_to_them(tmp_path, coupled, ct_a):
    net = source(110)
    pp.create_transformer_from_parameters(net, 0, foot := pp.create_bus(net, 20), 40, 110, 20, 0.3, 12, 0, 0)
    (section, incomer), (other_section, _) = switch_to_new_bus(net, foot), switch_to_new_bus(net, foot)
    for busbar in (section, section, other_section, other_section):
        feeder(net, busbar, 2.0, ka=0.3)
    if coupled:
        pp.create_switch(net, section, other_section, "b", type="CB", closed=False)
    assert cts(net, tmp_path)[incomer] == ct_a


def test_the_breakers_of_a_ring_busbar_are_rated_like_its_largest_circuit(tmp_path):
    net = source()
    second, _ = switch_to_new_bus(net, 0)
    third, _ = switch_to_new_bus(net, second)
    pp.create_switch(net, third, 0, "b", type="CB")
    feeder(net, second, 2.0, ka=0.3)
    feeder(net, third, 2.0, ka=0.5)
    assert cts(net, tmp_path, relays=[0, 1, 2]) == {"sw0": 500, "sw1": 500, "sw2": 500}


def test_unrated_lines_go_by_their_own_load_and_a_tie_by_the_lighter_feeder(tmp_path):
    net = busy_busbar()
    head, breaker = switch_to_new_bus(net, 0)
    ends = feeder(net, head, 3.0, UNRATED_KA), feeder(net, 0, 6.0, UNRATED_KA)
    tie = pp.create_switch(net, ends[0], cable(net, *ends, UNRATED_KA), "l", type="CB", closed=False)
    assert cts(net, tmp_path) == {breaker: 200, "cb-line1": 400, f"sw{tie}": 200}


def twin_cables(net, start):
    """They feed a load, and a further line with a breaker of its own."""
    end = feeder(net, start, 4.0)
    cable(net, start, end)
    pp.create_load(net, add_line(net, end), 1.0)
    return pp.create_switch(net, end, net.line.index[-1], "l", type="CB")


def assert_solved_without_gaps(study):
    zones = study.layout().zones
    assert not zones.held and not zones.cautions and Assessment(study).solve(Solver(), 10.0).status == "optimal"


@pytest.mark.parametrize("with_disconnectors", [False, True])
def test_twin_cables_behind_one_breaker_get_one_relay_for_both(tmp_path, with_disconnectors):
    net = source()
    head, breaker = switch_to_new_bus(net, 0)
    beyond = f"sw{twin_cables(net, head)}"
    for line in (0, 1) if with_disconnectors else ():
        for column in ("from_bus", "to_bus"):
            net.line.loc[line, column] = switch_to_new_bus(net, net.line.loc[line, column], "DS")[0]
    study, relays = imported(net, tmp_path)
    assert {name: relay.ct_a for name, relay in relays.items()} == {breaker: 800, beyond: 400}
    assert [name for name, _ in relays[beyond].backups] == [breaker]
    assert_solved_without_gaps(study)


@pytest.mark.parametrize("with_switches", [False, True])
def test_twin_cables_without_a_breaker_are_given_one_in_common(tmp_path, with_switches):
    net = source()
    beyond = f"sw{twin_cables(net, 0)}"
    for line in (0, 1) if with_switches else ():
        pp.create_switch(net, 0, line, "l", type="LBS")
    study, relays = imported(net, tmp_path)
    assert {name: relay.ct_a for name, relay in relays.items()} == {"cb-line0": 800, beyond: 400}
    assert relays["cb-line0"].load_a == pytest.approx(144.3, abs=0.1)
    assert_solved_without_gaps(study)


@pytest.mark.parametrize("breakers", [1, 2])
def test_twin_cables_with_their_own_breakers_get_no_relay_and_are_named(tmp_path, breakers):
    net = source()
    beyond = f"sw{twin_cables(net, 0)}"
    for line in range(breakers):
        pp.create_switch(net, 0, line, "l", type="CB")
    study, relays = imported(net, tmp_path)
    assert list(relays) == [beyond] and not study.layout().zones.held
    assert "No relay's zone has line0, line1 (2 in all)" in study.assumptions[-1]


def test_twin_cables_with_their_own_breakers_are_left_to_a_relay_above_them(tmp_path):
    net = source()
    station = add_line(net, 0)
    beyond = f"sw{twin_cables(net, station)}"
    for line in (1, 2):
        pp.create_switch(net, station, line, "l", type="CB")
    pp.create_switch(net, 0, 0, "l", type="CB")
    study, relays = imported(net, tmp_path)
    assert relays.keys() == {"sw3", beyond}
    assert_solved_without_gaps(study)


def test_a_twin_that_is_open_is_a_feeder_of_its_own(tmp_path):
    net = source()
    beyond = f"sw{twin_cables(net, 0)}"
    pp.create_switch(net, 1, 1, "l", type="LBS", closed=False)
    study, relays = imported(net, tmp_path)
    assert relays.keys() == {"cb-line0", "cb-line1", beyond} and not study.layout().zones.held


def test_a_ring_of_breakers_past_the_end_of_a_zone_does_not_hold_the_feeder(tmp_path):
    net = source()
    station, low = add_line(net, 0), pp.create_bus(net, 0.4)
    pp.create_switch(net, 0, 0, "l", type="CB")
    pp.create_transformer_from_parameters(net, station, low, 0.63, 20, 0.4, 1.0, 6, 0, 0)
    corners = [feeder(net, low, 0.001) for _ in range(2)]
    cable(net, *corners)
    for line in (1, 2):
        pp.create_switch(net, low, line, "l", type="CB")
    study, relays = imported(net, tmp_path)
    assert list(relays) == ["sw0"] and not study.layout().zones.held
    assert "No relay's zone has line1, line2, line3 (3 in all)" in study.assumptions[-1]


def test_an_unrated_lateral_that_no_tie_can_feed_is_rated_for_its_own_load(tmp_path):
    net = source()
    feeder(net, feeder(net, 0, 20.0, UNRATED_KA), 0.3, UNRATED_KA)
    lateral = pp.create_switch(net, net.line.from_bus[1], 1, "l", type="CB")
    assert cts(net, tmp_path)[f"sw{lateral}"] == 50
