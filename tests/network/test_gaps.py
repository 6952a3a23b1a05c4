import json
import tomllib

import pytest

from recoord.formats.messages.area_json import plan_json
from recoord.formats.studies.study import load_study, study_from_data
from recoord.report.pages.live import render_live
from tests.support.bench import Bench
from tests.support.grids import grid
from tests.support.processes import run
from tests.support.studies import CASES, CIGRE

FEEDERS = {"A": [(1, 1), (1, 1)], "B": [(1, 1), (1, 1)]}


def gaps(study, **moved):
    return [(x.kind, x.relays, x.message) for x in study.layout(moved).zones.cautions]


def test_a_section_that_a_generator_may_keep_live_gets_a_caution_and_breaks_no_rule():
    result = run("check", CASES / "island.toml", CASES / "island-settings.csv", "--json")
    (caution,) = [x for x in json.loads(result.stdout)["cautions"] if x["kind"] == "island"]
    assert result.returncode == 0 and caution["relays"] == ["RA"]
    assert "the generator set may keep that section live. A fault there would draw 159 A at most" in caution["message"]
    assert gaps(load_study(CASES / "island.toml"), **{"in": True}) == []


def test_only_a_dead_section_with_a_generator_is_an_island_and_the_daemon_shows_it():
    unit = {"id": "pv", "bus": "A2", "kind": "inverter", "mva": 1.0}
    study = grid(FEEDERS, [], relays=["QA1", "QA2", "QB1"], generators=[unit])
    assert gaps(study) == gaps(study, QB1=False) == []
    assert [gaps(study, **{name: False})[0][:2] for name in ("QA1", "QA2")] == [("island", ("RA2",)), ("island", ())]
    bench = Bench(study)
    bench.switch("QA2", False)
    assert plan_json(bench.controller, bench.now)["cautions"][0]["kind"] == "island"
    assert "No source supplies the bus A2" in render_live("north", bench.controller, [], "", "", bench.now)


@pytest.mark.parametrize(("relays", "lines"), [(["QA1"], "the 2 lines B1, B2"), (["QA1", "QB2"], "the line B1")])
def test_lines_that_no_relay_guards_are_named(relays, lines):
    ((kind, _, message),) = gaps(grid(FEEDERS, [], relays=relays))
    assert kind == "unprotected" and f"No relay lies between a source and {lines}," in message


def test_a_line_that_only_brings_supply_is_no_feeder():
    data = tomllib.loads((CASES / "parallel-transformers.toml").read_text())
    data["buses"].append({"id": "grid", "kv": 110})
    data["sources"][0]["bus"] = "grid"
    data["lines"].append(data["lines"][0] | {"id": "hv", "from": "grid", "to": "hv"})
    assert gaps(study_from_data("supplied", data)) == gaps(load_study(CIGRE)) == []


def test_lines_beyond_the_end_of_a_zone_are_named_in_every_json(tmp_path):
    text = (CASES / "parallel-transformers.toml").read_text().replace('bus="mv",transformer', 'bus="hv",transformer')
    (path := tmp_path / "s.toml").write_text(text.replace(',{id="F",switch="F",ct_a=300}', ""))
    for command in ("zones", "solve"):
        (caution,) = [
            x for x in json.loads(run(command, path, "--json").stdout)["cautions"] if x["kind"] == "unprotected"
        ]
        assert caution["relays"] == ["T1", "T2"] and "No relay's zone has the line l, beyond t2" in caution["message"]
