"""Earth and high-set elements through a change: of the network, of the load and of the study."""

import tomllib

import pytest

from recoord.control.events import EarthRow, Row, Topology
from recoord.control.stored_settings import setting_json
from recoord.control.telemetry.topology_rows import message_row
from recoord.formats.studies.study import study_from_data
from recoord.network.faults.circuit import Case
from recoord.network.faults.fault_kinds import AllFaults
from recoord.network.topology.tracing import trace
from recoord.protection.checker import check_feeder
from recoord.solver.engine import Solver
from recoord.study.assessment import Assessment
from recoord.study.contingencies import transfers
from tests.support.bench import Bench
from tests.support.elements import FOUR, device_time_s, random_whole_feeder
from tests.support.grids import grid, two_feeders
from tests.support.studies import ROOT
from tests.support.table_studies import study_of

STAGED = ["phase", "high_set"]


def table():
    return tomllib.loads((ROOT / "examples" / "elements.toml").read_text())


def stage_faults(study, held):
    """What the checker has against the stages, in each state that a transfer leads to."""
    states = [study.layout(x.switching.positions) for x in transfers(study.network)]
    assert states
    found = (x for state in states for feeder in state.radial_feeders for x in check_feeder(feeder, held).violations)
    return [x.message for x in found if x.rule == "high_set"]


@pytest.mark.parametrize("seed", [140, *range(12)])
@pytest.mark.parametrize("change", [(1.2, 1.25), (0.85, 0.8)])
def test_waves_get_past_an_earth_pair_that_skips_a_relay(seed, change):
    study = study_of("whole", random_whole_feeder(seed, 5))
    bench = Bench(study, min_interval_s=1)
    bench.change(*change)
    bench.wait(3)
    assert "no_safe_path" not in bench.holds and (bench.valid or bench.holds)


def test_an_earth_element_that_cannot_be_made_ready_costs_the_phase_element_nothing():
    def low_earth(data):
        data["relay_defaults"]["earth"] = {"pickup_ct": {"min": 0.05, "max": 0.1, "step": 0.01}}

    alone = Bench(two_feeders(elements=["phase"], ride_through=[])).in_force
    both = Bench(two_feeders(elements=["phase", "earth"], ride_through=[], edit=low_earth)).in_force
    assert {name: x.pickup_a for name, x in both.items()} == {name: x.pickup_a for name, x in alone.items()}


def test_a_stage_is_made_ready_where_its_phase_element_cannot_be():
    study = two_feeders(elements=STAGED, edit=lambda data: data["relay_defaults"]["pickup_ct"].update(max=1.0))
    assert not stage_faults(study, Bench(study).in_force)


def test_a_stage_on_a_side_branch_is_ready_for_a_generator_that_moves():
    def side_branch(data):
        data["sources"][0] |= {"fault_max_mva": 60, "fault_min_mva": 50}
        rows = {(kind, row["id"]): row for kind in ("lines", "switches", "relays") for row in data[kind]}
        rows["lines", "C1"]["from"] = rows["switches", "QC1"]["bus"] = "A1"
        rows["lines", "B1"]["rating_a"] = 135
        for name in ("RA1", "RB1"):
            rows["relays", name] |= {"directional": True, "elements": ["phase"]}

    feeders = {"A": [(10, 4.5)], "C": [(16, 0.1), (3, 0.1)], "B": [(10, 0.3), (0.5, 0.3)]}
    unit = {"id": "g", "bus": "B2", "mva": 4.4, "kind": "synchronous", "xd_pu": 0.1}
    keys = {"relays": ["QA1", "QB1", "QC1", "QC2"], "elements": STAGED, "generators": [unit], "edit": side_branch}
    study = grid(feeders, [("A1", "B2")], **keys)
    assert not stage_faults(study, Bench(study).in_force)


@pytest.mark.parametrize(("xd_pu", "inrush"), [(0.1, 12), (0.15, 6)])
def test_a_stage_is_ready_for_the_reverse_infeed_of_a_generator_that_it_takes_over(xd_pu, inrush):
    unit = {"id": "g", "bus": "B2", "mva": 3, "kind": "synchronous", "xd_pu": xd_pu}
    keys = {"relays": ["QA1", "QB1"], "elements": STAGED, "generators": [unit], "inrush_multiple": inrush}
    study = grid({"A": [(3, 0.3)], "B": [(1, 0.3), (1, 0.3)]}, [("A1", "B2")], ride_through=[], max_trip_s=1.0, **keys)
    assert not stage_faults(study, Bench(study).in_force)


def test_an_earth_stage_is_ready_for_what_the_loads_that_it_takes_over_draw_in_a_dip():
    def four_wires(data):
        data["loads"] = [load | {"to_earth": True} for load in data["loads"]]
        data["relay_defaults"]["earth"] = {"pickup_ct": {"min": 0.05, "max": 1.0, "step": 0.01}}

    study = two_feeders(elements=FOUR, edit=four_wires)
    stage = Bench(study).in_force["RA1"].earth_high_set
    layouts = [study.layout(x.switching.positions) for x in transfers(study.network)]
    dip_a = max(f.roles["RA1"].earth.dip_a for x in layouts for f in x.radial_feeders if "RA1" in f.by_id)
    assert dip_a > 300 and (stage is None or stage.pickup_a > dip_a)


def test_a_stage_is_ready_for_the_load_of_other_branches_on_a_network_by_phase():
    def one_phase_load(data):
        data["loads"][0] |= {"phases": "a", "to_earth": True}

    feeders = {"A": [(3, 1.0), (3, 0.5)], "B": [(3, 1.0), (3, 0.5)]}
    study = grid(feeders, [("A1", "B1")], relays=["QA1", "QA2", "QB1", "QB2"], elements=FOUR, edit=one_phase_load)
    assert study.network.method.by_phase and not stage_faults(study, Bench(study).in_force)


@pytest.mark.parametrize("elements", [["phase"], STAGED])
def test_a_phase_element_outwaits_the_earth_fault_that_a_neutral_beyond_it_feeds(elements):
    def neutral_beyond(data):
        data["buses"].append({"id": "lv", "kv": 6})
        unit = {"id": "T", "hv_bus": "A2", "lv_bus": "lv", "mva": 5, "uk_percent": 6, "vector_group": "YNd1"}
        data["transformers"] = [unit]
        data["relays"][1]["elements"] = elements

    feeders = {"A": [(2, 0.3), (1, 0.3)], "B": [(0.3, 1)]}
    study = grid(feeders, [], relays=["QA1", "QA2", "QB1"], elements=FOUR, edit=neutral_beyond)
    held, network = Assessment(study).solve(Solver(), 30).settings, study.network
    faults, node = AllFaults(network, trace(network)), network.graph.node_of["B1"]
    carried = faults.carried(Case("max", False), [(node, "RB1"), (node, "RA2")])
    own_s, other_s = (
        device_time_s(study.by_id[name], held[name], carried.phase_a[row, 0], carried.earth_a[row, 0])
        for row, name in enumerate(("RB1", "RA2"))
    )
    assert carried.phase_a[1, 0] > 100 and other_s >= own_s + study.rules.cti_s


@pytest.mark.parametrize(("group", "unseen"), [("Dyn11", True), ("YNyn0", False), ("Yd1", False)])
def test_an_earthed_bus_that_no_earth_element_can_see_gets_a_caution(group, unseen):
    def through_a_transformer(data):
        data["buses"].append({"id": "lv", "kv": 6})
        unit = {"id": "T", "hv_bus": "A1", "lv_bus": "lv", "mva": 10, "uk_percent": 6, "vector_group": group}
        data["transformers"] = [unit | {"zone_reaches_through": True}]

    cautions = two_feeders(elements=FOUR, edit=through_a_transformer).layout().zones.cautions
    assert [x.relays for x in cautions if "No earth element is sure to see a fault at lv" in x.message] == [
        ("RA1",)
    ] * unseen


def test_the_earth_currents_of_a_row_count_for_a_relay_that_has_none_in_the_study():
    data = table()
    del data["relay_defaults"]["earth_high_set"], data["relays"][2]["earth_min_a"], data["relays"][2]["earth_max_a"]
    data["relays"][2]["elements"] = ["phase"]
    bench = Bench(study := study_from_data("a table", data))
    rows = list(map(message_row, study.table.values()))
    rows[2] = rows[2]._replace(earth=EarthRow(60, 480, None))
    bench.tell(Topology(bench.wall, tuple(rows)))
    bench.wait(2)
    data["relays"][2] |= {"earth_min_a": 60, "earth_max_a": 480}
    (feeder,) = study_from_data("as the row has it", data).layout().feeders
    assert bench.holds or not check_feeder(feeder, bench.in_force).violations


def test_a_relay_without_load_in_the_study_gets_the_assumed_unbalance_of_a_later_load():
    data = table()
    data["relays"] = [{key: value for key, value in data["relays"][0].items() if key != "unbalance_a"} | {"load_a": 0}]
    data["relay_defaults"]["earth"], data["rules"] = {}, {"unbalance_share": 0.3}
    bench = Bench(study_from_data("a table", data))
    bench.tell(Topology(bench.wall, (Row("R1", None, 400, 2400, 9800),)))
    bench.wait(2)
    assert bench.in_force["R1"].earth.pickup_a > 0.3 * 400


def test_an_element_that_the_study_drops_in_mid_rollout_is_commanded_no_more():
    bench, data = Bench(study_from_data("a table", table())), table()
    bench.deaf = set(bench.relays)
    bench.change(1.0, 1.5)
    data["relay_defaults"]["elements"] = ["phase", "earth", "earth_high_set"]
    data["relay_defaults"].pop("high_set", None)
    bench.study, bench.deaf, before = study_from_data("a table", data), set(), len(bench.commands)
    bench.restart()
    bench.wait(200, 2)
    assert before and not any("high_set" in command.setting.further for command in bench.commands[before:])
    assert not any("at its panel" in decision.reason for decision in bench.decisions)


def test_a_fixed_earth_element_cannot_be_checked_as_off():
    data = table()
    fixed = Bench(study_from_data("a table", data)).in_force["R3"]
    data["relays"][2]["fixed"] = {key: value for key, value in setting_json(fixed).items() if value}
    study = study_from_data("a table", data)
    held = Assessment(study).solve(Solver(), 30).settings | {"R3": fixed.with_elements(earth=None, earth_high_set=None)}
    assert [x.element for x in check_feeder(study.layout().feeders[0], held).violations] == ["earth"]
