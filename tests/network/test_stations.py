import tomllib

import pytest

from recoord.formats.studies.study import study_from_data
from recoord.network.state import NetworkState
from recoord.network.transfers import stations
from recoord.network.transfers.next_states import Surveyor, Switching
from recoord.study.outlook import Look, NextStateFinder
from tests.support.large_area import area_toml


def on_one_grid():
    """Five substations of two short feeders each. The last two hang on a line with a switch, and ties join them all."""
    data = tomllib.loads(area_toml(2500, version=2, joined="by one grid"))

    def is_kept(row):
        places = [value[1:].split("_") for value in row.values() if str(value)[0] == "b" and "_" in value]
        return all(int(feeder) % 10 < 2 and int(place) < 20 for feeder, place in places)

    data |= {key: list(filter(is_kept, data[key])) for key in ("buses", "lines", "loads", "generators", "switches")}
    data["relays"] = [row for row in data["relays"] if row["switch"] in {x["id"] for x in data["switches"]}]
    data["buses"].append({"id": "far", "kv": 110})
    data["lines"].append(data["lines"][0] | {"id": "hv", "from": "hv", "to": "far", "length_km": 10})
    data["switches"].append({"id": "hv", "bus": "hv", "line": "hv"})
    for number, unit in enumerate(data["transformers"]):
        unit["hv_bus"] = "far" if number > 2 else "hv"
        data["switches"].append({"id": f"T{number}", "bus": unit["hv_bus"], "transformer": unit["id"]})
        data["relays"].append({"id": f"T{number}", "switch": f"T{number}", "ct_a": 300})
        ends = {"bus": f"b{10 * number}_19", "to_bus": f"b{10 * ((number + 1) % 5) + 1}_19"}
        data["switches"].append({"id": f"tie{number}", "closed": False} | ends)
    return study_from_data("one grid", data).network


def duties(outlook):
    return {(state.name, duty.relay): duty for state in outlook.states for duty in state.duties}


@pytest.mark.parametrize(
    "moved", [(), (("tie0", True), ("Q0_1", False)), (("T1", False), ("tie1", True)), (("hv", False), ("tie2", True))]
)
def test_leaving_the_other_substations_out_asks_the_same_of_each_relay(moved, monkeypatch):
    network, look = (
        on_one_grid(),
        Look(NetworkState.of(dict(moved)), (Switching(("tie4",), ("hv",)),) if not moved else ()),
    )
    apart = duties(NextStateFinder(network).look(look))
    monkeypatch.setattr(stations, "_FEWEST_STATIONS", 99)
    whole = duties(NextStateFinder(network).look(look))
    assert len(apart) > 50 and apart.keys() <= whole.keys()
    for state, relay in whole.keys() - apart.keys():
        assert state.endswith("opening hv") or whole[state, relay].load_a <= whole["the present load", relay].load_a
    for key, duty in apart.items():
        assert duty.load_a == whole[key].load_a and duty.flow_a == pytest.approx(whole[key].flow_a, rel=0.01)
        assert 0.99 * whole[key].fault_min_a < duty.fault_min_a
        if duty.fault_min_a > whole[key].fault_min_a + 0.002:  # A state that is cut from another errs low.
            _, tie, _, _, switch = key[0].split()
            after = Surveyor(network, look.state).after(Switching((tie,), (switch,)))
            assert duty.fault_min_a <= next(x.fault_min_a for x in after.duties if x.relay == duty.relay) + 0.002


def test_a_switching_costs_only_the_next_states_of_its_substation_and_its_neighbours():
    steps = []
    finder = NextStateFinder(on_one_grid(), lambda: steps.append(None))
    finder.look(Look())
    whole = len(steps)
    assert finder.look(Look(NetworkState.of({"Q0_1": None}))).unsure.keys() & {"R0_0", "R10_0", "R20_0"} == {
        "R0_0",
        "R10_0",
    }
    finder.look(Look(NetworkState.of({"Q0_1": False})))
    assert 0 < len(steps) - whole < whole / 2
