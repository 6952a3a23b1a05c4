"""Each zone's currents on random networks, against OpenDSS. `make compare` tries 500 of them."""

import pytest

from recoord.network.topology import tracing
from tests.random_networks.comparison import differences
from tests.random_networks.plant import random_plant

QUICK = (3, 9, 14, 25, 34, 44)
"""They have every style, and each of the first five has shown a fault."""


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(100, 160))])
def test_each_zone_has_the_currents_of_opendss(seed, tmp_path):
    wrong, compared = differences(seed, tmp_path)
    assert wrong == [] and (compared > 20 or seed not in QUICK)


def test_the_comparison_notices_a_zone_whose_ends_are_missed(tmp_path, monkeypatch):
    find_zones = tracing._Walk.find_zones

    def with_one_end_each(walk):
        find_zones(walk)
        walk.found.zone_ends = {name: nodes[:1] for name, nodes in walk.found.zone_ends.items()}

    monkeypatch.setattr(tracing._Walk, "find_zones", with_one_end_each)
    assert any("_min_a" in line for line in differences(QUICK[1], tmp_path)[0])


def test_the_networks_have_every_kind_of_plant():
    plants = [random_plant(seed) for seed in range(500)]
    branches = [branch for plant in plants for branch in plant.branches]
    assert len({branch.windings for branch in branches if branch.windings}) == 11
    assert len({tuple(nodes for nodes, _ in branch.units) for branch in branches if branch.units}) >= 17
    assert {len(branch.phases) for branch in branches} == {1, 2, 3} and any(branch.is_twin for branch in branches)
    placed = {(x.branch.kind, x.branch.terminals.index(x.terminal)) for p in plants for x in p.switches if x.has_relay}
    assert placed == {(kind, end) for kind in ("line", "bank", "transformer") for end in (0, 1)} | {("transformer", 2)}
    for having in (lambda x: x.machines, lambda x: x.inverters, lambda x: True in x.moved.values()):
        assert sum(bool(having(plant)) for plant in plants) > 50
