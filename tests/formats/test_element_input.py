"""Earth and high-set elements as people write them, in studies and in settings."""

import json
from typing import Literal

import pytest

from recoord import InputError, load_study
from recoord.control.policy import Section
from recoord.formats.reading import validate
from recoord.formats.studies.network import TransformerRow
from recoord.formats.studies.settings_file import load_settings
from recoord.protection.settings import Setting, Stage
from tests.support.processes import run
from tests.support.studies import CIGRE

RELAY = """[[relays]]
id = "R1"
ct_a = 300
load_a = 100
fault_min_a = 1500
fault_max_a = 3000
earth_min_a = 900
earth_max_a = 2500
"""
ALL = 'elements = ["phase", "earth", "high_set", "earth_high_set"]\n'
EARTH = "earth = { pickup_a = 60, tds = 0.1, curve = 'iec-si' }"
FIXED = RELAY.replace("R1", "R0") + f"fixed = {{ pickup_a = 300, tds = 0.1, curve = 'iec-si', {EARTH} }}\n"
PHASE = Setting(300, 0.1, "iec-si")


@pytest.fixture
def load(tmp_path):
    def write_and_load(text):
        (tmp_path / "s.toml").write_text(f"format = 2\n{text}")
        return load_study(tmp_path / "s.toml")

    return write_and_load


@pytest.fixture
def read(tmp_path, load):
    def write_and_read(headers, cells, elements=""):
        (tmp_path / "s.csv").write_text(f"id,pickup_a,tds,curve,{headers}\nR1,300,0.1,iec-si,{cells}\n", "utf-8")
        return load_settings(tmp_path / "s.csv", load(RELAY + elements))["R1"]

    return write_and_read


@pytest.mark.parametrize("header", ["50P", "50", "50P pickup", "I>>", "I >> (A)", "I\u00bb", "IOC", "Inst (A)"])
def test_a_high_set_column_is_read_under_its_usual_names(read, header):
    assert read(header, 2000) == PHASE.with_elements(high_set=(2000, 0))


@pytest.mark.parametrize("header", ["50N", "50N pickup", "50G", "Ie>>", "I0>>", "Ground inst pickup", "Earth IOC"])
def test_so_is_an_earth_high_set_column(read, header):
    setting = read(f"51N pickup,51N TDS,51N curve,{header}", "60,0.2,iec-vi,500", ALL)
    assert setting == PHASE.with_elements(earth=Setting(60, 0.2, "iec-vi"), earth_high_set=(500, 0))


@pytest.mark.parametrize(
    ("headers", "cells", "stage"),
    [
        ("I>>,t>>", "1500,0.05", "high_set"),
        ("50P,50P delay (s)", "1500,0.05", "high_set"),
        ("I>> (kA),t>> (ms)", "1.5,50", "high_set"),
        ("50N,50N delay", "1500,0.05", "earth_high_set"),
        ("Ie>>/In,te>>", "5,50 ms", "earth_high_set"),
    ],
)
def test_a_delay_goes_with_its_stage(read, headers, cells, stage):
    assert read(headers, cells, ALL).further[stage] == Stage(1500, 0.05)


@pytest.mark.parametrize("header", ["I", "I>>>", "t>", "Install", "50 kA", "50BF", "51P delay"])
def test_a_column_that_only_looks_like_a_stage_is_passed_over_and_named(read, caplog, header):
    assert read(header, 2000) == PHASE
    assert caplog.messages == [f"note: These columns of s.csv were not used: {header}."]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("I>> (x Is)", "high_set_a takes A, primary A, secondary A, kA, xIn"),
        ("50P delay (cycles)", "high_set_delay_s takes s, ms"),
        ("I>>", "look like secondary amperes or multiples of In"),
        ("Gnd inst pickp", "did you mean 'earth_high_set_a'"),
        ("Inst pickp", "did you mean 'high_set_a'"),
    ],
)
def test_a_stage_in_an_unknown_unit_or_misspelt_is_refused(read, header, message):
    with pytest.raises(InputError, match=message):
        read(header, 2)


def test_an_unknown_key_of_a_json_setting_is_named(load, tmp_path, caplog):
    (tmp_path / "s.json").write_text(json.dumps({"settings": {"R1": PHASE._asdict() | {"highset": 2000}}}))
    assert load_settings(tmp_path / "s.json", load(RELAY)) == {"R1": PHASE}
    assert caplog.messages == ["note: These keys of the settings in s.json were not used: highset."]


@pytest.mark.parametrize("command", [("check", CIGRE), ("contingencies", CIGRE, "--settings")], ids=lambda x: x[0])
def test_commands_name_on_stderr_the_columns_that_they_pass_over(tmp_path, command):
    rows = "".join(f"{relay.id},300,0.1,iec-si,x\n" for relay in load_study(CIGRE).devices)
    (tmp_path / "s.csv").write_text(f"id,pickup_a,tds,curve,Stage 2\n{rows}")
    result = run(*command, tmp_path / "s.csv")
    assert "note: These columns of s.csv were not used: Stage 2.\n" in result.stderr and "Stage 2" not in result.stdout


def test_a_stage_at_zero_is_off_in_a_table_and_is_told_how_to_be_so_in_json(read, load, tmp_path):
    assert read("50P", 0) == PHASE and read("50P", 0, ALL).further["high_set"] is None
    (tmp_path / "s.json").write_text(json.dumps({"settings": {"R1": PHASE._asdict() | {"high_set": {"pickup_a": 0}}}}))
    with pytest.raises(InputError, match="greater than 0, not 0; leave it empty for off"):
        load_settings(tmp_path / "s.json", load(RELAY))


def test_a_schedule_with_earth_columns_still_serves_a_study_of_phase_elements(read, caplog):
    assert read("Ground pickup,50N", "60,500") == PHASE
    assert "were not checked: the study has no earth elements" in caplog.text


def test_a_table_for_an_element_that_no_settable_relay_has_gets_a_remark(load):
    defaults = "[relay_defaults]\nearth = { curves = ['iec-si'] }\n"
    text = f"{defaults}[models.mine]\nhigh_set = {{ delay_s = 0.05 }}\n{FIXED}{RELAY}model = 'mine'\n"
    assert load(text).remarks() == (
        'relay_defaults.earth has no effect, since no relay that it would set has "earth"; add it to elements.',
        'models.mine.high_set has no effect, since no relay that it would set has "high_set"; add it to elements.',
    )
    assert load(text + ALL + RELAY.replace("R1", "R2")).remarks() == ()


@pytest.mark.parametrize("stage", ["high_set", "earth_high_set"])
@pytest.mark.parametrize(
    ("place", "text"),
    [
        ("relay_defaults", f"[relay_defaults]\n{ALL}SLOW{RELAY}{RELAY.replace('R1', 'R2')}"),
        ("models.mine", f"[models.mine]\nSLOW{RELAY}{ALL}model = 'mine'"),
        ("relays[R1]", f"{RELAY}{ALL}SLOW"),
    ],
    ids=["defaults", "profile", "relay"],
)
def test_a_delay_in_milliseconds_is_refused_where_it_was_written(load, stage, place, text):
    with pytest.raises(InputError) as raised:
        load(text.replace("SLOW", f"{stage} = {{ delay_s = 50 }}\n"))
    (problem,) = raised.value.problems
    assert problem.endswith(
        f"{place}.{stage}.delay_s: 50 s is above max_trip_s, which is 5 s; if milliseconds are meant, write 0.05"
    )
    assert load(text.replace("SLOW", f"{stage} = {{ delay_s = 5 }}\n"))


@pytest.mark.parametrize(
    ("value", "problem"),
    [
        (12, "lv_neutral: should be a table of keys and values or 'compensated', not 12"),
        ("solid", "lv_neutral: should be a table of keys and values or 'compensated', not 'solid'"),
        ({"r_ohms": 12}, "lv_neutral.r_ohms: unknown key; did you mean 'r_ohm'?"),
        ({"r_ohm": "12"}, "lv_neutral.r_ohm: should be a valid number, not '12'"),
    ],
)
def test_a_wrong_neutral_is_one_line_in_the_words_of_the_file(value, problem):
    problems = []
    row = {"id": "T", "hv_bus": "a", "lv_bus": "b", "mva": 25, "uk_percent": 12, "ur_percent": 0.3}
    validate(TransformerRow, row | {"vector_group": "Dyn11", "lv_neutral": value}, problems)
    assert problems == [problem]


def test_no_union_shows_the_names_of_its_types():
    class Table(Section):
        waits: dict[str, list[float | Literal["never"]]]
        names: str | list[str]
        dials: dict[Literal["iec"], float]

    problems = []
    validate(Table, {"waits": {"float": [1.0, "x"]}, "names": ["a", 2], "dials": {"us": 1.0}}, problems)
    assert problems == [
        "waits.float[#2]: should be a valid number or 'never', not 'x'",
        "names[#2]: should be a valid string, not 2",
        "dials.us: should be 'iec', not 'us'",
    ]


@pytest.mark.parametrize("cell", ["", "-", "Off", "No", "Disabled"])
def test_a_table_whose_stages_are_all_off_has_only_phase_settings(read, cell):
    assert read("IOC,50N", f"{cell},{cell}") == PHASE
