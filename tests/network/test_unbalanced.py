"""Imported OpenDSS feeders, against OpenDSS. Those from outside the project are slow tests."""

import random
import re

import numpy as np
import pytest

import recoord
from recoord.network.faults.circuit import Case
from recoord.network.faults.fault_kinds import AllFaults
from recoord.network.topology.tracing import trace
from tests.support.opendss import AS_KEPT, FEEDERS, OWN, Feeder, imported, judge, master

OUTSIDE = ("ieee13_sub", "ieee34", "ieee34_sc", "ieee37", "ieee123_sub", "dg_protection", "ckt5", "ckt7", "ieee8500")


def feeders(*outside):
    return pytest.mark.parametrize("name", ["own", *(pytest.param(x, marks=pytest.mark.slow) for x in outside)])


def carried(study, buses):
    """By the nearest device, which on a feeder without generators is the current of the fault itself."""
    network = study.network
    found, nodes = trace(network), [network.graph.node_of[bus] for bus in buses]
    questions = [(node, found.supply[node].guards[0]) for node in nodes]
    return AllFaults(network, found).carried(Case("max", True), questions), [name for _, name in questions]


def guarded_buses(study):
    network = study.network
    supply = trace(network).supply
    return [bus for bus in network.bus_kv if (fed := supply.get(network.graph.node_of[bus])) and fed.guards]


@feeders(*OUTSIDE, *AS_KEPT)
def test_every_kind_of_fault_is_within_1_percent_of_opendss(name, tmp_path):
    study, theirs = imported(master(name), tmp_path), Feeder(master(name), loaded=False)
    if name in AS_KEPT:
        theirs.to_neutral_taps()
    kv = study.network.bus_kv
    first, *_ = study.layout().zones.case.roles.values()
    buses = [bus for bus in guarded_buses(study) if kv[bus] == first.phase.kv]
    buses = random.Random(0).sample(buses, min(len(buses), 130 if len(buses) < 200 else 5))
    (phase_a, earth_a, _), relays = carried(study, buses)
    has_machines = any(unit.kind != "inverter" for unit in study.network.generators)
    for row, bus in enumerate(buses):
        assert np.flatnonzero(~np.isnan(phase_a[row])).tolist() == theirs.kinds_at(bus)
        for kind in theirs.kinds_at(bus):
            theirs.fault(bus, kind)
            # A machine feeds the fault too. Otherwise the relay differs from it only by the lines' charging current.
            wanted_a = theirs.currents_a(relays[row]) if has_machines else theirs.fault_currents_a()
            slack_a = max(0.01 * wanted_a[0], 3.0 * (name == "ieee37"))  # It is not earthed.
            assert (phase_a[row, kind], earth_a[row, kind]) == pytest.approx(wanted_a, abs=slack_a), (bus, kind)


@pytest.mark.slow
def test_the_published_currents_of_the_34_node_feeder(tmp_path):
    study, published_a = imported(master("ieee34_sc"), tmp_path, ["l1", "l32"]), {}
    for line in (FEEDERS / "ieee34_sc" / "SCSTDS_34BUS.TXT").read_text(errors="replace").splitlines():
        if found := re.match(r"(\S+) +L-G", line):
            own = published_a[found[1]] = np.zeros((3, 9))
        elif found := re.match(r" Ph-([ABC]) Max ,(.*)", line):
            own["ABC".index(found[1])] = [float(cell) for cell in found[2].split(",")]
    buses = [bus for bus in guarded_buses(study) if bus in published_a]
    assert len(buses) > 28
    for bus, ours_a in zip(buses, np.nan_to_num(carried(study, buses)[0].phase_a), strict=True):
        most_a, ratio = published_a[bus].max(axis=0), 4.16 / 24.9 if bus == "888" else 1.0
        assert ours_a == pytest.approx(
            ratio * np.array([*published_a[bus][:, 0], *most_a[[2, 4, 6, 8, 1, 3, 5, 7]]]), rel=0.01
        )


@feeders("ieee13_sub", "ieee34", "ieee37", "ieee123_sub", "ckt5", "ckt7", "ieee8500")
def test_load_and_unbalance_are_not_under_opendss_load_flow(name, tmp_path):
    theirs = Feeder(master(name), loaded=True)
    study = imported(master(name), tmp_path, random.Random(1).sample(theirs.lines(), 6))
    for relay, role in study.layout().zones.case.roles.items():
        phase_a, earth_a = theirs.currents_a(relay)
        assert role.phase.load_a >= 0.95 * phase_a - 0.5 and 1.3 * role.earth.load_a >= earth_a - 0.5


@pytest.mark.parametrize("seed", range(4))
@feeders("ieee13_sub", "ieee34", "ieee123_sub")
def test_opendss_relays_open_in_order_with_and_without_load(name, seed, tmp_path):
    head, *others = Feeder(path := master(name), loaded=False).lines()
    rng = random.Random(seed)
    solution = recoord.solve(
        imported(path, tmp_path, [head, *rng.sample(others, rng.randint(3, min(7, len(others))))]), budget_ms=1e5
    )
    assert solution.status == "optimal"
    for loaded in (False, True):
        wrong, tried = judge(path, solution.settings, 0.3, loaded=loaded)
        assert not wrong and tried > 70


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        ({"high_set": (1500.0, 0.0)}, "trunk1 0.010 s"),
        ({"earth_high_set": (1000.0, 0.0)}, "trunk1 0.010 s"),
        ({"earth": (150.0, 0.05, "iec-si")}, "trunk3 after"),
        ({"earth": (10.0, 1.0, "iec-si")}, "trip without a fault"),
    ],
)
def test_the_judge_catches_a_setting_that_is_wrong_on_purpose_and_so_does_the_checker(change, finding, tmp_path):
    settings = recoord.solve(study := imported(OWN, tmp_path, ["trunk1", "trunk3"]), budget_ms=1e5).settings
    settings["trunk1"] = settings["trunk1"].with_elements(**change)
    assert any(finding in text for text in judge(OWN, settings, 0.3, loaded=True)[0])
    assert recoord.check(study, settings)


def test_a_stage_is_above_a_fault_behind_a_service_transformer(tmp_path):
    stage = recoord.solve(imported(OWN, tmp_path, ["lane1"])).settings["lane1"].high_set
    theirs = Feeder(OWN, loaded=False)
    theirs.fault("house", 7)
    assert 1.3 * theirs.currents_a("lane1")[0] < stage.pickup_a < 2.5 * theirs.currents_a("lane1")[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ieee8500", "ckt5", "ckt7", *AS_KEPT])
def test_large_circuits_go_from_file_to_settings(name, tmp_path):
    assert recoord.solve(imported(master(name), tmp_path), budget_ms=1e5).status == "optimal"
