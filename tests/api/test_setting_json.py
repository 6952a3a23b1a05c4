import json

import pytest

import recoord
from recoord import InputError, Setting, setting_from_json, setting_to_json
from tests.support.processes import run
from tests.support.studies import ROOT

PLAIN = Setting(315.0, 0.1, "iec-si")
ENTRY = {"pickup_a": 315, "tds": 0.1, "curve": "iec-si"}


@pytest.mark.parametrize("name", ["feeder", "elements", "groups"])
def test_it_is_the_json_that_solve_prints(name):
    path = ROOT / "examples" / f"{name}.toml"
    printed = json.loads(run("solve", path, "--json").stdout)["settings"]
    settings = recoord.solve(recoord.load_study(path)).settings
    assert settings and {relay: setting_to_json(setting) for relay, setting in settings.items()} == printed
    assert {relay: setting_from_json(entry) for relay, entry in printed.items()} == settings


@pytest.mark.parametrize(
    "setting",
    [
        PLAIN,
        PLAIN.in_group(2),
        PLAIN.with_elements(high_set=None),
        PLAIN.with_elements(earth=Setting(40, 0.2, "iec-vi"), high_set=(4800, 0), earth_high_set=(900, 0.05)),
    ],
    ids=str,
)
def test_nothing_is_lost_on_the_way_there_and_back(setting):
    assert setting_from_json(json.loads(json.dumps(setting_to_json(setting)))) == setting


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"pickup_a": 315, "curve": "iec-si"}, "tds: "),
        (ENTRY | {"pickup_a": -1}, "pickup_a: should be greater than 0"),
        (ENTRY | {"tds": float("nan")}, "tds: "),
        (ENTRY | {"tds": True}, "tds: "),
        (ENTRY | {"curve": "steep"}, "curve: "),
        (ENTRY | {"high_sett": None}, "did you mean 'high_set'"),
        (ENTRY | {"earth": {"pickup_a": 40}}, "earth.tds: "),
        (ENTRY | {"group": 0}, "group: "),
        ([315, 0.1, "iec-si"], "should be a dict"),
        (json.dumps(ENTRY), "should be a dict"),
        (None, "should be a dict"),
    ],
)
def test_bad_input_is_refused_by_field_and_cause(entry, words):
    with pytest.raises(InputError, match=words):
        setting_from_json(entry)


def test_a_bare_tuple_is_not_written():
    with pytest.raises(TypeError, match="should be a Setting, not tuple"):
        setting_to_json(tuple(PLAIN))
