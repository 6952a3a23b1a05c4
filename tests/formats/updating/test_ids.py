"""Index ids that have shifted are refused, and names take their place."""

import random

import pytest

from tests.support.updates import LEVELS, Net


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("tables", ["switch", "line", "bus", "switch line", "switch line bus load"])
def test_renumbered_tables_are_refused(folder, tables, named, recorded):
    folder.run(net := Net(named=named), *LEVELS)
    if not recorded:
        folder.forget_the_import()
    for seed in range(4):
        rng, shifted = random.Random(seed), net.copy()
        shifted.drop_end(3)
        for table in tables.split():
            shifted.renumber(table, rng.sample(list(shifted[table]), len(shifted[table])) if seed else None)
        refusal = folder.refusal(shifted)
        assert "seem to have shifted" in refusal and "--ids name" in refusal


def test_the_names_show_a_shift_that_the_plant_does_not(folder, net):
    net["switch"][0]["name"], net["switch"][3]["name"] = "Q4", "Q1"
    assert "switches[sw0]: was 'Q1', which is now sw3" in folder.refusal(net)


def test_the_lines_data_show_a_shift_along_a_chain_without_names(folder):
    folder.run(net := Net(1, 4, named=False), *LEVELS)
    net.extend(4)
    for line, length_km in zip(net["line"].values(), (0.5, 1.01, 1.02, 1.03, 1.04), strict=True):
        line["length_km"] = length_km
    assert "lines[line0]: line1 now has its data" in folder.refusal(net)


def test_a_line_may_be_split_and_replaced_and_a_load_moved(folder, net):
    middle = net.add("bus", "new", vn_kv=20.0)
    net.add("line", "half", **{key: x for key, x in net["line"][1].items() if key != "name"} | {"from_bus": middle})
    net["line"][1]["to_bus"], net["load"][0]["bus"] = middle, middle
    net["line"][9], net["switch"][5]["element"] = net["line"].pop(5) | {"name": "relaid"}, 9
    assert "switches[sw5]: was at bus5 and line5, and is now at bus5 and line9" in folder.refusal(net)
    folder.edit('line = "line5"', 'line = "line9"')
    folder.update(net)
    assert folder.rows("loads")["load0"]["bus"] == folder.rows("lines")["line1"]["to"] == "bus7"


def test_loads_may_shift_unless_the_user_has_edited_them(folder, net):
    net.renumber("load", [1, 0, 2, 3, 4, 5])
    folder.update(net)
    folder.edit('bus = "bus2", mw = 0.1', 'bus = "bus2", mw = 0.7')
    net.renumber("load", [1, 0, 2, 3, 4, 5])
    assert "loads[load0]: was 'P2', which is now load1" in folder.refusal(net)


@pytest.mark.parametrize("recorded", [True, False])
def test_a_study_moves_to_names_and_then_survives_a_shift(folder, recorded):
    folder.run(net := Net(), *LEVELS, "--relays", "0,sw3,4")
    if not recorded:
        folder.forget_the_import()
    folder.edit('switch = "sw3", ct_a = 300 },', 'switch = "sw3", ct_a = 150 }, # plate')
    folder.edit('id = "sw4", switch', 'id = "Mill", switch')
    folder.append("loads", '{ id = "planned", bus = "bus4", mw = 1 }')
    shifted = net.copy()
    shifted.drop_end(3)
    for table in ("bus", "line", "switch", "load"):
        shifted.renumber(table)
    assert "the export that the study was last imported from" in folder.refusal(shifted, "--ids", "name")
    printed = folder.update(net, "--ids", "name")
    assert "renamed: relays[sw3] -> Q4" in printed and "0 added, 0 removed" in printed
    assert "removed: lines[L3]" in folder.update(shifted)
    assert [(x["id"], x["switch"]) for x in folder.data["relays"]] == [("Q1", "Q1"), ("Q4", "Q4"), ("Mill", "Q5")]
    assert '{ id = "Q4", switch = "Q4", ct_a = 150 }, # plate' in folder.study.read_text()
    assert folder.rows("loads")["planned"]["bus"] == "B4"
    assert "cannot go back" in folder.refusal(shifted, "--ids", "index")


def test_with_names_a_breaker_may_move_even_if_its_name_is_like_an_index(folder):
    net = Net()
    net["switch"][1]["name"] = "sw1"
    folder.run(net, *LEVELS, "--ids", "name")
    net["switch"][1]["bus"] = 2
    assert 'changed: switches[sw1].bus: "B1" -> "B2"' in folder.update(net)


def test_with_names_a_shift_among_unnamed_buses_is_still_refused(folder):
    net = Net(named=False)
    folder.run(net, *LEVELS, "--ids", "name")
    net.renumber("bus", [0, 4, 5, 6, 1, 2, 3])
    assert "Give these elements names" in folder.refusal(net)


def test_names_that_are_numbers_show_a_shift_too(folder):
    net = Net()
    for index, row in net["switch"].items():
        row["name"] = 100 + index
    folder.run(net, *LEVELS)
    net["switch"][0]["name"], net["switch"][3]["name"] = 103, 100
    assert "switches[sw0]: was '100', which is now sw3" in folder.refusal(net)
