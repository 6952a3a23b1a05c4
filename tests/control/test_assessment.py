"""A study without a daemon: readiness, and cautions."""

import math
from dataclasses import replace

import pytest

import recoord
from recoord.protection.rules import FORMAT_2
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.study import layout
from recoord.study.assessment import Assessment
from recoord.study.outlook import NextStateFinder
from tests.support.grids import grid, two_feeders
from tests.support.studies import CASES, ROOT, case


def solved_with_cautions(study):
    assessment = Assessment(study)
    settings = assessment.solve(Solver(), math.inf).settings
    return settings, assessment.cautions(settings)


def test_format_1_keeps_its_settings_and_names_each_cure():
    settings, cautions = solved_with_cautions(case("two-feeders"))
    assert settings["RA"].pickup_a == 130
    assert [(c.kind, *c.relays) for c in cautions] == [
        ("transfer", "RB"),
        ("transfer", "RA"),
        ("surge", "RA"),
        ("surge", "RB"),
    ]
    assert (
        "`transfer_margin = 1.2`" in cautions[1].message
        and "`ride_through = [[12, 0.1], [6, 1]]`" in cautions[2].message
    )
    settings, (crossing,) = solved_with_cautions(recoord.load_study(CASES / "inverted-pickups.csv"))
    assert (settings["FDR"].pickup_a, settings["REC"].pickup_a) == (110, 200)
    assert crossing.relays == ("REC", "FDR") and '`selectivity = "full"`' in crossing.message


@pytest.mark.parametrize("key", ["transfer_margin = 1.2", "ride_through = [[12, 0.1], [6, 1]]"])
def test_each_key_cures_its_caution_in_format_1(tmp_path, key):
    (tmp_path / "s.toml").write_text(f"{(CASES / 'two-feeders.toml').read_text()}\n[rules]\n{key}\n")
    _, cautions = solved_with_cautions(recoord.load_study(tmp_path / "s.toml"))
    assert cautions and not any(key in caution.message for caution in cautions)


def test_format_2_grades_the_pickups_of_a_relay_table(tmp_path):
    (tmp_path / "rules.toml").write_text("format = 2\nrelay_defaults.pickup_ct = { min = 0.2, max = 2.0, step = 0.05 }")
    settings, cautions = solved_with_cautions(
        recoord.load_study(CASES / "inverted-pickups.csv", tmp_path / "rules.toml")
    )
    assert settings["FDR"].pickup_a >= 1.05 * settings["REC"].pickup_a and not cautions


def test_a_transfer_load_comes_from_a_column(tmp_path):
    (tmp_path / "t.csv").write_text(
        "id,backup,ct_a,load_a,fault_min_a,fault_max_a,Transfer load (A)\nA,,200,50,2400,6000,300"
    )
    (tmp_path / "rules.toml").write_text("format = 2")
    assert recoord.solve(recoord.load_study(tmp_path / "t.csv", tmp_path / "rules.toml")).settings["A"].pickup_a == 370
    assert "a transfer onto A" in solved_with_cautions(recoord.load_study(tmp_path / "t.csv"))[1][0].message


def test_a_relay_on_an_open_tie_gets_a_setting_in_format_2_only():
    study = recoord.load_study(ROOT / "examples" / "network.toml")
    solution = recoord.solve(study)
    assert "R4" in solution.settings and not recoord.check(study, solution.settings)
    assert not Assessment(study).cautions(solution.settings)
    assert "R4" not in recoord.solve(replace(study, rules=replace(study.rules, transfer_margin=0.0))).settings


def test_the_normal_state_counts_however_many_switchings_away_it_is():
    feeders = {"A": [(1, 0.1), (1, 2), (1, 2)], "B": [(1, 1)]}
    study = grid(feeders, [], relays=["QA1", "QB1"]).switched({"QA2": False, "QA3": False})
    assert recoord.solve(study).settings["RA1"].pickup_a > 1.2 * 120


def test_check_finds_a_rule_broken_only_where_the_settings_could_have_been_ready():
    tight = {"RA1": Setting(140, 0.3, "iec-ei"), "RB1": Setting(260, 0.3, "iec-ei")}
    assert [(v.rule, v.relays) for v in recoord.check(two_feeders(), tight)] == [("transfer", ("RA1",))]
    small = two_feeders(ct_a=70)
    settings, cautions = solved_with_cautions(small)
    assert not recoord.check(small, settings) and [caution.kind for caution in cautions] == ["transfer"] * 2


def test_a_margin_above_the_load_growth_holds_for_the_present_load_too():
    study = case("feeder-10")
    study = replace(study, rules=replace(study.rules, load_growth=1.0, transfer_margin=1.6))
    settings = recoord.solve(study).settings
    assert all(settings[relay.id].pickup_a > 1.6 * relay.phase.load_a for relay in study.table.values())


def test_a_fuse_that_crosses_its_backup_is_a_caution_without_a_key():
    study = recoord.load_study(ROOT / "examples" / "devices.toml")
    assert study.rules == FORMAT_2
    settings = recoord.solve(study).settings | {"recloser": Setting(132, 0.05, "iec-si")}
    (caution,) = Assessment(study).cautions(settings)
    assert caution.relays == ("spur", "recloser") and "fault range only" in caution.message


def test_the_budget_begins_when_the_zones_and_the_next_states_are_there(monkeypatch):
    order = []
    for owner, name in ((layout, "derive_zones"), (NextStateFinder, "look"), (Deadline, "after")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, name=name, real=real: order.append(name) or real(*given))
    assert Assessment(two_feeders()).solve(Solver(), 60.0).solved
    assert order[-3:] == ["derive_zones", "look", "after"]
