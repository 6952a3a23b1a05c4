"""Neither the cuts into pieces nor those into regions may show in any result."""

import random
import tomllib

import networkx as nx
import pytest

from recoord.formats.studies.study import study_from_data
from recoord.network.faults import pieces
from recoord.network.topology.meshes import find_meshes
from recoord.network.zones.derivation import derive_zones
from recoord.study import layout
from tests.support.large_area import area_toml


def random_network(seed):
    """Two substations, each of one to three transformers, with branching feeders, generators of both kinds and ties."""
    rng = random.Random(seed)
    data = {
        key: [] for key in ("buses", "sources", "transformers", "lines", "loads", "generators", "switches", "relays")
    }

    def switch(name, has_relay, **keys):
        data["switches"].append({"id": name} | keys)
        data["relays"] += [{"id": name, "switch": name, "ct_a": 400}] * has_relay

    feeder_buses = []
    for station in "AB":
        data["buses"] += [{"id": f"{station}h", "kv": 110}, {"id": f"{station}0", "kv": 20}]
        data["sources"].append({"id": station, "bus": f"{station}h", "fault_max_mva": 2000, "fault_min_mva": 900})
        high = rng.random() < 0.5
        for unit in (f"{station}T{n}" for n in range(rng.randint(1, 3))):
            rated = {"mva": rng.choice([25, 40]), "uk_percent": 12, "lv_kv": rng.choice([20, 21])}
            data["transformers"].append({"id": unit, "hv_bus": f"{station}h", "lv_bus": f"{station}0"} | rated)
            switch(f"{unit}h", high, bus=f"{station}h", transformer=unit)
            switch(f"{unit}l", True, bus=f"{station}0", transformer=unit)
        for number in range(1, 25):
            bus, before = f"{station}{number}", f"{station}{rng.randrange(max(0, number - 5), number)}"
            feeder_buses.append(bus)
            data["buses"].append({"id": bus, "kv": 20})
            ohms = {"length_km": rng.uniform(0.2, 2), "r_ohm_per_km": 0.3, "x_ohm_per_km": 0.3}
            data["lines"].append({"id": bus, "from": before, "to": bus} | ohms)
            data["loads"].append({"id": bus, "bus": bus, "mw": 0.2})
            switch(f"Q{bus}", before == f"{station}0" or rng.random() < 0.3, bus=before, line=bus)
            kind = rng.choice([{"kind": "inverter"}, {"kind": "inverter"}, {"kind": "synchronous", "xd_pu": 0.2}])
            data["generators"] += [{"id": bus, "bus": bus, "mva": rng.uniform(0.3, 2)} | kind] * (rng.random() < 0.3)
        data["generators"].append({"id": station, "bus": f"{station}0", "mva": 5, "kind": "inverter"})
    for number in range(3):
        one, other = rng.sample(feeder_buses, 2)
        switch(f"tie{number}", rng.random() < 0.5, bus=one, to_bus=other, closed=False)
    study = study_from_data("random", {"format": 2} | data)
    normal = study.network.normal_positions
    moved = {name: not normal[name] for name in rng.sample(sorted(normal), seed % 3)}
    return study, moved | {f"tie{n}": rng.choice([True, None]) for n in range(3) if rng.random() < 0.15}


def figures(zones):
    found = {}
    for name, (phase, _, pairs) in zones.case.roles.items():
        if name not in zones.held:
            ends_a = [pick(span[n] for span in pair.spans) for pair in pairs for n in range(4) for pick in (min, max)]
            currents_a = [phase.load_a, phase.fault_min_a, phase.fault_max_a, *ends_a]
            found[name] = pytest.approx(currents_a, rel=1e-5, abs=0.01)
            found[name, "reverse"] = pytest.approx(phase.reverse_a, abs=0.11)
    return found


def plain(found):
    return {key: value.expected for key, value in found.items()}


@pytest.mark.parametrize("seed", range(30))
def test_small_pieces_give_what_one_matrix_gives(seed, monkeypatch):
    study, moved = random_network(seed)
    monkeypatch.setattr(pieces, "_PIECE_POINTS", 10_000)
    whole = derive_zones(study.network, study.switched(moved).state)
    monkeypatch.setattr(pieces, "_PIECE_POINTS", [1, 3, 8][seed % 3])
    assert plain(figures(derive_zones(study.network, study.switched(moved).state))) == figures(whole)
    assert whole.held or any(role.phase.reverse_a for role in whole.case.roles.values())


@pytest.mark.parametrize("seed", range(30))
def test_regions_give_what_the_whole_network_gives(seed):
    study, moved = random_network(seed)
    whole, joined = derive_zones(study.network, study.switched(moved).state), study.layout(moved).zones
    assert joined.held.keys() == whole.held.keys() and plain(figures(joined)) == figures(whole)
    assert [name for name in joined.case.roles if name not in whole.held] == [
        name for name in whole.case.roles if name not in whole.held
    ]


def test_a_switching_derives_only_the_substations_that_it_touches(monkeypatch):
    study, sizes = study_from_data("area", tomllib.loads(area_toml(2000, joined="by ties"))), []
    before = study.layout()
    monkeypatch.setattr(
        layout, "derive_zones", lambda net, state: sizes.append(len(net.loads)) or derive_zones(net, state)
    )
    after = study.layout({"tie0": True, "Q0_3": False})
    study.layout({"tie0": True, "Q0_3": False, "S3": True, "Q30_2": False})
    assert sizes == [500, 1000]
    assert sum(old is new for old, new in zip(before.feeders, after.feeders, strict=True)) == 30


def test_a_mesh_past_the_limit_holds_its_own_region_and_says_so(monkeypatch):
    monkeypatch.setattr(pieces, "MAX_MESH_POINTS", 50)
    held = study_from_data("area", tomllib.loads(area_toml(1000))).layout({"tie0": True}).zones.held
    assert len(held) == 50 and "buses are meshed with each other; the limit is 50" in held["R9_4"]


@pytest.mark.parametrize("seed", range(60))
def test_the_meshes_are_the_blocks_that_networkx_finds(seed):
    rng = random.Random(seed)
    ends = [(rng.randrange(max(0, node - 4), node), node) for node in range(1, 30)]
    ends += sorted({(node, node + rng.randint(1, 5)) for node in rng.sample(range(24), seed % 9)} - set(ends))
    adjacent = [[(n, sum(edge) - node) for n, edge in enumerate(ends) if node in edge] for node in range(30)]
    blocks = [block for block in nx.biconnected_components(nx.Graph(ends)) if len(block) > 2]
    assert sorted(sorted(mesh.nodes) for mesh in find_meshes(adjacent, [0])) == sorted(map(sorted, blocks))
