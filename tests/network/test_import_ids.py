"""Ids from a pandapower file's own names."""

import random
import warnings

import pandapower as pp
import pandapower.networks
import pytest

from recoord.formats.errors import InputError
from recoord.formats.fields import as_name, topic_level
from tests.support.small_networks import add_line, imported_tables, source

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

FLAGS = {"fault_max_mva": 2000, "fault_min_mva": 900, "generator_xd_pu": 0.2}


def named_feeders(*switch_names):
    """A line for each name, with a breaker of that name at its head."""
    net = source()
    for number, name in enumerate(switch_names):
        add_line(net, 0)
        pp.create_switch(net, 0, number, "l", type="CB", name=name)
    net.bus["name"] = ["Town", *(f"End {n}" for n in net.line.index)]
    net.line["name"] = [f"L{n}" for n in net.line.index]
    return net


def ids_of(tables, table):
    return [row["id"] for row in tables[table]]


def relay_ids(net, folder, relays=None):
    return ids_of(imported_tables(net, folder, relays, "name"), "relays")


def exported_again(net, rng):
    """Give every row another index, and another place in its table."""
    new = {}
    for table in ("bus", "line", "trafo", "trafo3w", "switch", "load", "sgen", "gen", "storage", "shunt", "ext_grid"):
        new[table] = dict(zip(net[table].index, rng.sample(range(5000), len(net[table])), strict=True))
    switched = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
    net.switch["element"] = [new[switched[x.et]][x.element] for x in net.switch.itertuples()]
    for table, indices in new.items():
        for column in (x for x in net[table].columns if x == "bus" or x.endswith("_bus")):
            net[table][column] = net[table][column].map(new["bus"])
        net[table] = net[table].rename(index=indices).sort_index()


def rows_by_id(tables):
    rows = {name: x for name, x in tables.items() if isinstance(x, list) and name != "assumptions"}
    return {name: {row["id"]: row for row in own} for name, own in rows.items()}


def cigre():
    return pandapower.networks.create_cigre_network_mv("all")


def cigre_with_poor_names():
    net = cigre()
    net.switch["name"], net.line["name"], net.trafo["name"] = None, "cable", ""
    net.bus.loc[[13, 14], "name"] = None
    return net


def twin_cables():
    net = named_feeders("Q1")
    pp.create_line_from_parameters(net, 0, 1, 2.0, 0.2, 0.1, 0, 0.4, name="K")
    net.switch["type"] = "LBS"
    return net


@pytest.mark.parametrize("build", [cigre, cigre_with_poor_names, twin_cables, pandapower.networks.example_simple])
@pytest.mark.parametrize("seed", range(2))
def test_an_export_with_other_indices_gives_the_same_rows(tmp_path, build, seed):
    with warnings.catch_warnings(action="ignore"):
        net = build()
    first = imported_tables(net, tmp_path, ids="name", **FLAGS)
    exported_again(net, random.Random(seed))
    assert rows_by_id(imported_tables(net, tmp_path, ids="name", **FLAGS)) == rows_by_id(first)
    assert first["relays"] and "Only their order" not in " ".join(first["assumptions"])


def test_a_name_is_taken_then_an_mrid_and_then_the_place(tmp_path):
    net = named_feeders("Q1", "Q0", "Q0", "Q0", None, None)
    net.switch["origin_id"] = ["_a", "_b", "_c", None, "_e", None]
    tables = imported_tables(net, tmp_path, ids="name")
    assert ids_of(tables, "relays") == ["Q1", "_b", "_c", "Q0-Town-L3", "_e", "sw-Town-L5"]
    said = " ".join(tables["assumptions"])
    assert "goes by its mRID: switch _b, switch _c, switch _e" in said and "connected: switch Q0-Town-L3" in said


def test_what_only_its_order_tells_apart_is_named_in_a_note(tmp_path):
    net = named_feeders("Q1")
    for mw in (1.0, 2.0):
        pp.create_load(net, 1, mw)
    pp.create_load(net, add_line(net, 1), 3.0)
    tables = imported_tables(net, tmp_path, ids="name")
    assert ids_of(tables, "loads") == ["load-End 0", "load-End 0-2", "load2"] and "bus2" in ids_of(tables, "buses")
    assert "are relied on: load load-End 0, load load-End 0-2, load load2 (3 in all)." in " ".join(
        tables["assumptions"]
    )


def test_every_id_is_valid_in_a_study_and_in_a_topic(tmp_path):
    long = "x" * 200
    net = named_feeders("=E01+Q0/1#", " Süd\u00a0\n", 17, 18.0, long + "a", long + "b", "a/b", "a+b", "nan")
    names = relay_ids(net, tmp_path)
    assert names[:4] == ["=E01_Q0_1_", "Süd", "17", "18"] and names[6:] == ["a_b-Town-L6", "a_b-Town-L7", "sw-Town-L8"]
    assert [topic_level(as_name(name)) for name in names] == names and len(set(names)) == 9


def test_elements_of_different_kinds_keep_a_name_that_they_share(tmp_path):
    net = named_feeders("L0")
    pp.create_load(net, 1, 1.0, name="Farm")
    pp.create_storage(net, 1, 1.0, 2.0, q_mvar=0.1, name="Farm")
    tables = imported_tables(net, tmp_path, ids="name")
    assert ids_of(tables, "switches") == ids_of(tables, "lines") == ["L0"] and ids_of(tables, "generators") == ["Farm"]
    assert ids_of(tables, "loads") == ["Farm", "Farm-storage"] and ids_of(tables, "shunts") == ["Farm-storage-l"]


def test_taking_an_element_out_of_service_renames_no_other(tmp_path):
    net = named_feeders("Q0", "Q0")
    net.line.loc[1, "in_service"] = False
    assert relay_ids(net, tmp_path) == ["Q0-Town-L0"]


def test_an_added_breaker_does_not_take_the_name_of_one_in_the_file(tmp_path):
    net = named_feeders("cb-L0")
    net.switch["bus"] = 1
    assert relay_ids(net, tmp_path) == ["cb-L0", "cb-L0-Town"]


def test_relays_are_chosen_by_id_name_or_mrid(tmp_path):
    net = named_feeders("Q1", "Town, north", "a/b", "Q0", "Q0", "7", "Town")
    net.switch["origin_id"] = [f"_{n}" for n in range(7)]
    words = ["Town", " north", " a/b", "_4", "_0", 7, "", "Q1"]
    assert relay_ids(net, tmp_path, words) == ["Town, north", "a_b", "_4", "Q1", "7"]
    with pytest.raises(InputError, match="several switches are called 'Q0'; give one of _3, _4"):
        relay_ids(net, tmp_path, ["Q0"])
    with pytest.raises(InputError, match="there is no switch 'q1' in service; did you mean 'Q1'"):
        relay_ids(net, tmp_path, ["q1"])


def test_by_default_ids_are_indices_whatever_the_names(tmp_path):
    net = named_feeders("Q1", "Q2")
    assert ids_of(imported_tables(net, tmp_path, ["sw1", " 0", ""]), "relays") == ["sw1", "sw0"]
    with pytest.raises(InputError, match="--relays: should be switch numbers with commas between, not '0,Q2'"):
        imported_tables(net, tmp_path, ["0", "Q2"])
