"""Studies from before there were records. released-study.toml is what the first release made of examples/net.json."""

import shutil
from pathlib import Path

from tests.support.studies import ROOT
from tests.support.updates import LEVELS

CIRCUIT = (ROOT / "examples" / "feeder.dss").read_text()


def test_a_released_study_needs_no_flags_and_loses_no_edit_in_silence(folder):
    folder.out.mkdir()
    shutil.copy(Path(__file__).with_name("released-study.toml"), folder.study)
    folder.edit('id = "sw0", switch = "sw0", ct_a = 400', 'id = "East", switch = "sw0", ct_a = 600')
    folder.edit(
        "delta_wye = true, rating_mva = 25.0", "delta_wye = false, rating_mva = 30, zone_reaches_through = true"
    )
    folder.edit("fault_min_mva = 900.0", "fault_min_mva = 700")
    folder.edit("length_km = 1.5", "length_km = 1.8")
    folder.edit('id = "sw4"', 'id = "tie"')
    folder.append("loads", '{ id = "planned", bus = "bus4", mw = 1 }')
    folder.append("assumptions", '"The works is planned."')
    before, export = folder.data, ROOT / "examples" / "net.json"
    printed = folder.update(export)
    assert "changed: lines[line4].length_km: 1.8 -> 1.5" in printed and "left out: relays[sw3]" in printed
    assert "has no record of its import" in folder.stderr and " ".join(LEVELS) in folder.stderr
    for key in ("format", "relays", "transformers", "sources", "loads", "switches", "relay_defaults"):
        assert folder.data[key] == before[key]
    assert "The works is planned." in folder.data["assumptions"]
    folder.edit("length_km = 1.5", "length_km = 1.8")
    assert folder.update(export).endswith("The study is up to date.\n") and "no record" not in folder.stderr


def test_plant_comes_and_goes_and_a_switch_closes(folder, net):
    folder.forget_the_import()
    folder.edit('line = "line1" }', 'line = "line1", closed = false }')
    net.extend(3)
    net.drop_end(6)
    assert "relays[sw5]: its switch sw5 is gone" in folder.refusal(net)
    folder.drop('{ id = "sw5", switch')
    printed = folder.update(net)
    assert "changed: switches[sw1].closed: false -> none" in printed and "5 added, 4 removed" in printed
    assert list(folder.rows("relays")) == ["sw0", "sw1", "sw2", "sw3", "sw4", "sw6"]


def test_a_new_load_is_not_taken_for_one_of_the_users_on_the_same_bus(folder, net):
    folder.forget_the_import()
    folder.append("loads", '{ id = "planned", bus = "bus1", mw = 1 }')
    folder.edit('"load1"', '"Dairy"')
    folder.append("assumptions", '"Counted on site (7 in all)."')
    net.add("load", "farm", bus=1, p_mw=0.2)
    assert 'changed: assumptions: "Counted on site (7 in all)." -> none' in folder.update(net)
    loads = folder.rows("loads")
    assert (loads["planned"]["mw"], loads["load6"]["mw"]) == (1, 0.2) and "load1" not in loads


def test_an_opendss_study_keeps_its_own_choice_of_relays(folder):
    folder.run(CIRCUIT, "--relays", "trunk3,north1")
    folder.forget_the_import()
    folder.append("switches", '{ id = "Q4", bus = "church", line = "trunk4" }')
    before = folder.data
    printed = folder.update(CIRCUIT.replace("New Capacitor", "! New Capacitor"))
    assert 'removed: shunts[capacitor-church]: { id = "capacitor-church", bus = "church", ' in printed
    assert (folder.data["relays"], folder.data["switches"]) == (before["relays"], before["switches"])
    folder.update(CIRCUIT)
    assert (folder.data["relays"], folder.data["switches"]) == (before["relays"], before["switches"])
    assert list(folder.rows("shunts")) == ["capacitor-church"]


def test_the_currents_of_the_load_flows_reach_a_relay_that_lacks_them(folder):
    text = (
        "new circuit.d basekv=12.47 bus1=sub mvasc3=200 mvasc1=200\nnew line.head bus1=sub bus2=a\n"
        "new transformer.t buses=[a m] conns=[wye delta] kvs=[12.47 4.16] kvas=[2000 2000] xhl=3\n"
        "new load.other phases=1 bus1=sub.1 kv=7.2 kw=3000\nnew load.own bus1=m kv=4.16 kw=20\n"
    )
    folder.run(text, "--relays", "head")
    fresh = folder.rows("relays")["head"]
    folder.forget_the_import()
    folder.edit(f", extra_load_a = {fresh['extra_load_a']}", "")
    folder.edit(f"unbalance_a = {fresh['unbalance_a']}", "unbalance_a = 1.0")
    folder.update(text)
    assert folder.rows("relays")["head"] == fresh
