import json
import pickle

import pytest

import recoord
from recoord.control.actions import Command
from recoord.control.events import BadMessageError, RelayReport
from recoord.formats.errors import InputError
from recoord.formats.messages.payloads import command_json, parse_command, parse_event, state_json
from recoord.formats.messages.problem_json import feeder_from_json, feeder_to_json
from recoord.formats.messages.results import solution_json
from recoord.formats.studies.settings_file import load_settings
from recoord.formats.studies.study import load_study, study_from_data
from recoord.protection.settings import Setting
from recoord.report.rows import settings_csv
from tests.support.groups import random_grouped_feeder
from tests.support.studies import ROOT

EXAMPLE = ROOT / "examples" / "groups.toml"
PHASE = {"pickup_a": 200, "tds": 0.1, "curve": "iec-si"}
FIRST, SECOND = ({"number": number, **PHASE} for number in (1, 2))
ROW = {"id": "R", "ct_a": 100, "load_a": 50, "fault_min_a": 900, "fault_max_a": 3000}


def relay_with(defaults=None, **keys):
    row = ROW | {"earth_min_a": 500, "earth_max_a": 2000} | keys
    return study_from_data("s", {"format": 2, "relay_defaults": defaults or {}, "relays": [row]}).by_id["R"]


def test_a_relay_has_the_elements_of_its_groups_and_a_stage_that_one_omits_is_off():
    relay = relay_with(groups=[SECOND | {"earth": PHASE}, FIRST | {"earth": PHASE, "high_set": {"pickup_a": 2500}}])
    assert relay.element_names == ("phase", "earth", "high_set")
    assert [(x.group, x.high_set) for x in relay.groups] == [(1, (2500, 0)), (2, None)]


def test_groups_come_from_the_defaults_unless_the_relay_is_fixed_or_says_that_it_has_none():
    defaults = {"groups": [FIRST, SECOND]}
    assert [len(relay_with(defaults, **keys).groups) for keys in ({}, {"groups": []}, {"fixed": PHASE})] == [2, 0, 0]


def test_a_relay_table_gets_its_groups_through_a_model_in_the_rules(tmp_path):
    (tmp_path / "t.csv").write_text(f"{','.join(ROW)},backup,model\n{','.join(map(str, ROW.values()))},,bay\n")
    (tmp_path / "r.toml").write_text("[[models.bay.groups]]\nnumber = 4\npickup_a = 200\ntds = 0.1\ncurve = 'iec-si'")
    assert recoord.solve(load_study(tmp_path / "t.csv", tmp_path / "r.toml")).settings["R"].group == 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"groups": [FIRST, FIRST]}, r"relays\[R\].groups: the number 1 appears more than once"),
        ({"groups": [PHASE]}, r"groups\[.*\].number"),
        ({"groups": [FIRST | {"number": 0}]}, r"groups\[.*\].number"),
        ({"groups": [FIRST, SECOND | {"earth": PHASE}]}, "group 1 has no earth, and another has"),
        ({"groups": [FIRST], "elements": ["phase", "earth"]}, "groups: they have no earth"),
        ({"groups": [FIRST], "fixed": PHASE}, "groups excludes fixed"),
        ({"groups": [FIRST | {"high_set": {"pickup_a": 20}}]}, "high_set.pickup_a: 20 A is not above the 200 A"),
        ({"groups": [FIRST | {"high_set": {"pickup_a": 2500, "delay_s": 50}}]}, "if milliseconds are meant"),
    ],
)
def test_bad_groups_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        relay_with(**keys)


def test_what_solve_writes_carries_the_group_and_is_taken_by_check(tmp_path):
    study = load_study(EXAMPLE)
    solution = recoord.solve(study)
    (tmp_path / "s.json").write_text(json.dumps(written := solution_json(solution)))
    (tmp_path / "s.csv").write_text(settings_csv(study, solution))
    assert [entry.get("group") for entry in written["settings"].values()] == [1, None, 1]
    assert load_settings(tmp_path / "s.json", study) == load_settings(tmp_path / "s.csv", study) == solution.settings
    assert not recoord.check(study, solution.settings)


def test_a_settings_file_may_give_just_the_group(tmp_path):
    study, path = load_study(EXAMPLE), tmp_path / "s.json"
    path.write_text(json.dumps({"settings": {"R1": {"group": 2}, "R2": PHASE | {"group": "A"}}}))
    assert load_settings(path, study) == {"R1": study.by_id["R1"].groups[1], "R2": Setting(**PHASE)}
    path.write_text(json.dumps({"settings": {"R1": {"group": 3}}}))
    with pytest.raises(InputError, match=r"s\.json: settings\.R1\.group: should be one of its groups, 1, 2"):
        load_settings(path, study)


def test_a_table_with_the_wrong_group_for_its_values_breaks_a_rule(tmp_path):
    study = load_study(EXAMPLE)
    (tmp_path / "s.csv").write_text("Relay,Pickup (A),TMS,Curve,Active group\nR3,100,0.2,IEC VI,SG2\n")
    broken = recoord.check(study, load_settings(tmp_path / "s.csv", study))
    assert any("group 2 of R3 is approved as 150 A" in violation.message for violation in broken)


def test_a_command_and_a_state_carry_the_group():
    setting = Setting(200.0, 0.1, "iec-si").in_group(2)
    command, report = Command("R", 1, 9.0, setting), RelayReport("R", 9.0, 1, setting)
    assert command_json(command)["group"] == 2 and tuple(setting) == (200, 0.1, "iec-si") != setting
    assert parse_command("relay/R/set", json.dumps(command_json(command)).encode()) == command
    assert parse_event("relay/R/state", json.dumps(state_json(report)).encode(), False) == report
    assert pickle.loads(pickle.dumps(setting)) == setting
    with pytest.raises(BadMessageError, match="group: "):
        parse_event("relay/R/state", json.dumps(state_json(report) | {"group": 0}).encode(), False)


def test_a_problem_with_groups_survives_the_journal():
    feeder = random_grouped_feeder(1, 3, 1.0)
    assert feeder_from_json(json.loads(json.dumps(feeder_to_json(feeder)))) == feeder
