"""An update takes the plant from the export, and keeps what the user wrote."""

import random

import pytest

from recoord.formats.studies.study import load_study
from tests.support.studies import ROOT
from tests.support.updates import LAYOUTS, LEVELS, Folder, Net, with_a_table_for_each_row

GROUPS = 'groups = [{ number = 1, pickup_a = 100, tds = 0.2, curve = "iec-vi" }]'
CIRCUIT = (ROOT / "examples" / "feeder.dss").read_text()


def test_the_plant_follows_the_export_and_no_other_line_changes(folder, net):
    folder.edit(
        'id = "sw0", switch = "sw0", ct_a = 300 },', f'id = "North", switch = "sw0", ct_a = 600, {GROUPS} }}, # plate'
    )
    folder.edit(
        "[relay_defaults]", "# Agreed with the grid.\n[rules]\ncti_s   = 0.25\n\n[relay_defaults]\nmin_trip_s = 0.04"
    )
    folder.drop('{ id = "sw1", switch')
    before = folder.study.read_text()
    net["line"][1]["length_km"], net["switch"][4]["closed"] = 2.5, False
    net.extend(3)
    net.drop_end(6)
    printed = folder.update(net)
    assert "changed: lines[line1].length_km: 1.02 -> 2.5\n" in printed
    assert "changed: switches[sw4].closed: none -> false\n" in printed
    assert 'added: buses[bus7]: { id = "bus7", kv = 20.0 }\n' in printed and "removed: lines[line5]" in printed
    assert "left out: relays[sw1]" in printed and "5 added, 5 removed, " in printed
    assert [relay.id for relay in load_study(folder.study).devices] == ["North", "sw2", "sw3", "sw4", "sw6"]
    lost = set(before.splitlines()[1:]) - set(folder.study.read_text().splitlines())
    ids = {line.split('"')[1] for line in lost if "in all" not in line}
    assert ids == {"line1", "sw4", "bus6", "line5", "load5", "sw5"}
    assert (folder.out / "study.1.toml").read_text() == before


def test_a_value_of_the_users_stays_and_is_reported_each_time(folder, net):
    folder.edit("length_km = 1.01", "length_km = 1.5, parallel = 2")
    net["line"][0] |= {"length_km": 1.7, "r_ohm_per_km": 0.3}
    assert "conflict: lines[line0].length_km: your 1.5 stays, though the export went from 1.01 to 1.7" in folder.update(
        net
    )
    assert "kept: lines[line0].length_km = 1.5; the export has 1.7" in folder.update(net)
    line = folder.rows("lines")["line0"]
    assert (line["length_km"], line["parallel"], line["r_ohm_per_km"]) == (1.5, 2, 0.3)


def test_a_ct_changes_only_with_a_new_flag_and_never_if_it_is_the_users(folder, net):
    folder.edit('switch = "sw1", ct_a = 300', 'switch = "sw1", ct_a = 250')
    net["line"][0]["max_i_ka"] = 0.5
    assert "kept: relays[sw0].ct_a = 300; a new import has 500" in folder.update(net)
    folder.update(net, "--ct-a", "800")
    assert [folder.rows("relays")[name]["ct_a"] for name in ("sw1", "sw2")] == [250, 800]


def test_the_format_and_the_users_own_assumptions_stay(folder, net):
    folder.edit(f"format = {folder.data['format']}", "format = 1")
    folder.append("assumptions", '"Levels are from the grid\'s letter # 7."')
    folder.update(net, "--fault-max-mva", "2500")
    notes = "\n".join(folder.data["assumptions"])
    assert folder.data["format"] == 1 and "letter # 7" in notes and "given 2500" in notes and "given 2000" not in notes


@pytest.mark.parametrize(("table", "name"), [("switches", "sw4"), ("lines", "line4"), ("buses", "bus5")])
def test_plant_that_the_user_has_renamed_still_follows_the_export(folder, net, table, name):
    folder.edit(f'"{name}"', '"K7"')
    net["line"][4]["length_km"], net["switch"][4]["closed"] = 3.0, False
    net.extend(5)
    folder.update(net)
    assert "K7" in folder.rows(table) and f'"{name}"' not in folder.study.read_text()
    assert (folder.data["lines"][4]["length_km"], folder.data["switches"][4]["closed"]) == (3.0, False)


def test_a_real_breaker_takes_the_place_of_a_switch_that_the_user_made_up(folder, net):
    net.extend(3, breaker=False)
    folder.update(net)
    folder.append("switches", '{ id = "mine", bus = "bus3", line = "line6" }')
    folder.append("relays", '{ id = 7, switch = "mine", ct_a = 75 }')
    assert "kept: switches[mine], which is not in the export" in folder.update(net)
    net.add("switch", "Q", bus=3, element=6, et="l", type="CB", closed=True)
    folder.update(net)
    net["switch"][6]["closed"] = False
    folder.update(net)
    assert folder.rows("switches")["mine"]["closed"] is False and "sw6" not in folder.study.read_text()
    assert folder.rows("relays")[7] == {"id": 7, "switch": "mine", "ct_a": 75}


def test_all_that_cannot_be_matched_is_named_at_once(folder, net):
    folder.edit('id = "sw5", switch', 'id = "Mill", switch')
    folder.edit("length_km = 1.06", "length_km = 1.06, parallel = 2")
    folder.append("loads", '{ id = "planned", bus = "bus6", mw = 1 }')
    folder.append("loads", '{ id = "load6", bus = "bus1", mw = 1 }')
    net.extend(3)
    net.drop_end(6)
    refusal = folder.refusal(net)
    assert "relays[Mill]: its switch sw5 is gone from the export" in refusal
    assert "lines[line5]: is gone from the export, but you edited its parallel" in refusal
    assert "loads[planned]: its bus bus6 is gone" in refusal and "loads[load6]: is yours" in refusal


def test_a_study_that_would_not_load_is_not_written(folder, net):
    folder.edit("fault_min_mva = 900.0", "fault_min_mva = 1500")
    assert "fault_min_mva is above fault_max_mva" in folder.refusal(net, "--fault-max-mva", "1000")


def test_comments_on_what_is_removed_move_to_the_end(folder, net):
    folder.edit('  { id = "bus6", kv = 20.0 },', '  # To be closed down.\n  { id = "bus6", kv = 20.0 }, # checked')
    folder.edit('{ id = "bus5", kv = 20.0 },', '{ id = "bus5", kv = 20.0 }, # checked')
    net.drop_end(6)
    assert "as its row or key is gone: # To be closed down." in folder.update(net)
    text = folder.study.read_text()
    assert '  { id = "bus5", kv = 20.0 }, # checked\n' in text
    assert text.endswith('# { id = "bus6", kv = 20.0 },  # checked\n') and "\n# To be closed down.\n" in text


def test_an_opendss_study_keeps_its_relays_and_the_switches_that_carry_them(folder):
    folder.run(CIRCUIT, "--relays", "trunk1,Line.Trunk3,north1,lane1")
    folder.edit('id = "trunk3", switch', 'id = "Church", switch')
    folder.edit('{ id = "works",', '{ id = "works", zone_reaches_through = true,')
    folder.drop('{ id = "lane1", switch')
    folder.drop('{ id = "lane1", bus')
    folder.append("switches", '{ id = "Q4", bus = "church", line = "trunk4" }')
    folder.append("relays", '{ id = "Quarry", switch = "Q4", ct_a = 100 }')
    printed = folder.update(CIRCUIT.replace("length=3.2", "length=4"), "--relays", "trunk1,lane1", "--ids", "name")
    assert "changed: lines[trunk4].length_km: 3.2 -> 4.0" in printed and "removed: relays[north1]" in printed
    assert folder.rows("relays").keys() == {"trunk1", "Church", "Quarry"}
    assert folder.rows("switches").keys() == {"trunk1", "trunk3", "Q4"}
    assert folder.rows("transformers")["works"]["zone_reaches_through"] is True


def test_a_fuse_follows_the_export_beside_the_users_own_subtables(folder):
    circuit = f"{CIRCUIT}New Fuse.f monitoredobj=line.north1 ratedcurrent=40\n"
    folder.run(circuit, "--relays", "trunk1,lane1")
    data = folder.data
    data["relays"].sort(key=lambda relay: "fuse" in relay)
    melt = data["relays"][-1].pop("fuse")["melt"]
    text = with_a_table_for_each_row(data) + f"\n[relays.fuse]  # T link\nmelt = {melt}\n"
    group = '\n[[relays.groups]]  # winter\nnumber = 1\npickup_a = 100\ntds = 0.2\ncurve = "iec-vi"\n'
    folder.study.write_text(text.replace('\n[[relays]]\nid = "lane1"', f'{group}\n[[relays]]\nid = "lane1"'))
    folder.update(circuit.replace("ratedcurrent=40", "ratedcurrent=80"), "--relays", "trunk1,trunk3")
    relays, text = folder.rows("relays"), folder.study.read_text()
    assert list(relays) == ["trunk1", "north1", "trunk3"] and relays["north1"]["fuse"]["melt"][0][0] == 2 * melt[0][0]
    assert group in text and "[relays.fuse]  # T link\n" in text and "has lost the comment" in folder.stderr


def test_a_switch_that_the_user_removed_comes_back_when_the_export_opens_it(folder, net):
    folder.drop('{ id = "sw2", switch')
    folder.drop('{ id = "sw2", bus')
    assert "left out: switches[sw2]" in folder.update(net)
    net["switch"][2]["closed"] = False
    folder.update(net)
    assert folder.rows("switches")["sw2"]["closed"] is False and "sw2" not in folder.rows("relays")


@pytest.mark.parametrize("seed", range(9))
def test_weeks_of_edits_and_exports_give_a_fresh_import_with_the_edits(folder, tmp_path, capsys, seed):
    rng, net, layout = random.Random(seed), Net(3, 3), LAYOUTS[seed % len(LAYOUTS)]
    (tmp_path / "fresh").mkdir()
    fresh, edits, comments = Folder(tmp_path / "fresh", capsys), {}, []
    folder.run(net, *LEVELS)
    staying = ("0", "1", "3", "4")  # The indices of what is on the buses 1, 2, 4 and 5, which are never dropped.
    for week in range(3):
        data = folder.data
        for table, key in (("relays", "ct_a"), ("relays", "cti_s"), ("lines", "parallel"), ("loads", "mw")):
            row = rng.choice([row for row in data[table] if row["id"].lstrip("adeilnosw") in staying])
            row[key] = edits.setdefault((table, row["id"]), {})[key] = rng.randint(2, 60)
        lines = layout(data).split("\n")
        comments = [f'# week {week}, it\'s "note" {n}' for n in range(8)]
        for comment in comments:
            at = rng.randrange(len(lines))
            lines[at : at + 1] = rng.choice([[comment, lines[at]], [f"{lines[at]} {comment}"]])
        folder.study.write_text("\n".join(lines))
        starts = {row["from_bus"] for row in net["line"].values()}
        end = rng.choice([bus for bus in net["bus"] if bus not in starts and bus not in (1, 2, 4, 5)])
        net.extend(rng.choice([bus for bus in net["bus"] if bus != end]))
        net.drop_end(end)
        rng.choice(list(net["load"].values()))["p_mw"] = rng.randint(1, 9) / 10
        rng.choice(list(net["line"].values()))["x_ohm_per_km"] = rng.randint(1, 9) / 10
        rng.choice(list(net["switch"].values()))["closed"] ^= True
        if week == 1:
            net.add("load", "farm", bus=1, p_mw=0.2)
        folder.update(net)
        fresh.run(net, *LEVELS, "--force")
        for table in ("buses", "sources", "lines", "loads", "switches", "relays"):
            assert folder.rows(table) == {x: row | edits.get((table, x), {}) for x, row in fresh.rows(table).items()}
        assert all(comment in folder.study.read_text() for comment in comments)
