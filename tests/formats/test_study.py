import math

import pytest

import recoord
from recoord import InputError, load_study
from recoord.formats.studies.device_builder import shipped_profiles
from recoord.protection.rules import Rules
from recoord.protection.settings import Capability, Grid
from tests.support.stated import stated
from tests.support.studies import CASES, CIGRE, ROOT

RELAY = '[[relays]]\nid = "R1"\nct_a = 300\nload_a = 100\nfault_min_a = 1500\nfault_max_a = 3000\n'


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return load_study(tmp_path / "s.toml")

    return write_and_load


def test_the_defaults_are_the_documented_ones(load):
    study = load(f"format = 1\n{RELAY}")
    assert study.rules == Rules(0.3, "range", 2, 5.0, None, 1.5, 1.2)
    dials = tuple((curve, Grid(0.05, 1.5, 0.01)) for curve in ("iec-si", "iec-vi", "iec-ei", "iec-lti"))
    assert study.devices[0].phase.capability == Capability(dials, Grid(0.5, 2.0, 0.05), 0.03, 20.0, math.inf, 1.0)


def test_a_relay_overrides_its_profile_and_the_profile_the_defaults(load):
    text = f"""format = 1
[relay_defaults]
min_trip_s = 0.05
max_multiple = 10
[models.mine]
curves = ["ieee", "us-u1"]
max_multiple = 30
tds = {{ ieee = {{ min = 0.1, max = 2, step = 0.1 }}, us = {{ min = 0.5, max = 15, step = 0.01 }} }}
{RELAY}model = "mine"\ncurves = ["ieee-vi", "us"]"""
    can = load(text).devices[0].phase.capability
    assert can.dial_of == {"ieee-vi": Grid(0.1, 2, 0.1), "us-u1": Grid(0.5, 15, 0.01)}
    assert (can.min_trip_s, can.max_multiple) == (0.05, 30)


@pytest.mark.parametrize("model", shipped_profiles())
def test_each_shipped_profile_gives_settings_and_is_marked_as_unconfirmed(load, model):
    study = load((CASES / "paper-1a.toml").read_text().replace("ct_a =", f'model = "{model.lower()}"\nct_a ='))
    solution = recoord.solve(study, budget_ms=1500)
    assert solution.solved and recoord.check(study, solution.settings) == []
    assert study.notes == (f"The profile of {model} is yet to be confirmed against its manual.",)


def test_a_fixed_relay_a_fuse_and_a_conductor_are_honoured_and_not_set():
    study = load_study(ROOT / "examples" / "devices.toml")
    solution = recoord.solve(study)
    assert (solution.status, set(solution.settings)) == ("optimal", {"feeder", "recloser"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RELAY, "format: is missing"),
        (f"format = 3\n{RELAY}", "this release reads format 1 or 2, not 3"),
        (f"format = 2\n[rules]\ntransfer_margin = 0.2\n{RELAY}", "rules.transfer_margin: should be 0 for off"),
        (f"format = 2\n[rules]\nride_through = [[0.1, 12]]\n{RELAY}", "rules.ride_through[#1]: should be a multiple"),
        (f"format = 1\n[rules]\ncti = 0.3\n{RELAY}", "rules.cti: unknown key; did you mean 'cti_s'?"),
        (f"format = 1\n{RELAY}bakcup = 'R0'", "relays[R1].bakcup: unknown key; did you mean 'backup'?"),
        (f"format = 1\n{RELAY}backup = 'R0'", "'R0' is not among the relays"),
        (f"format = 1\n{RELAY}backup = 'R1'", "loop, R1 -> R1"),
        (f"format = 1\n{RELAY}{RELAY}", "appears more than once"),
        (f"format = 1\n{RELAY}curves = ['iec-xi']", "no curve 'iec-xi'; the iec curves are iec-si, "),
        (f"format = 1\n{RELAY}model = 'SEL-715'", "did you mean 'SEL-751'?"),
        (f"format = 1\n{RELAY}model = 'SEL-751'\ncurves = ['iac']", "the model SEL-751 has none"),
        (f"format = 1\n{RELAY}tds = {{ min = 2, max = 1, step = 0.1 }}", "relays[R1].tds: max 1 is below min 2"),
        (f"format = 1\n{RELAY}max_multiple = nan", "relays[R1].max_multiple"),
        (f"format = 1\n{RELAY}fuse = {{ melt = [[100, 1], [200, 2]] }}", "time fall"),
        (f"format = 1\n{RELAY.replace('= 100', '= nan')}", "relays[R1].load_a: should be a finite number"),
        (f"format = 1\n{RELAY.replace('= 100', '= true')}", "relays[R1].load_a: should be a valid number, not True"),
        (f"format = 1\n{RELAY.replace('1500', '3500')}", "fault_min_a 3500 is above fault_max_a 3000"),
        (f"format = 1\n{RELAY.replace('= 100', '= 100,5')}", "write decimals with a point"),
        ("format = 1\nname = \u201cx\u201d", "curly quotes"),
        ("format = 1\nx = " + "[" * 5000, "nested too deeply"),
        ("format = 1\n" + "a." * 5000 + "a = 1", "nested too deeply"),
        ("#" * (17 * 2**20), "larger than the limit of 16 MiB"),
        (
            CIGRE.read_text().replace('to = "b2"', 'to = "bb2"'),
            "lines[L1-2].to: there is no bus 'bb2'; did you mean 'b2'?",
        ),
        (CIGRE.read_text().replace('to = "b2"', 'to = "b0"'), "joins b1 at 20 kV to b0 at 110 kV"),
        (CIGRE.read_text().replace('bus = "b1", line', 'bus = "b5", line'), "b5 is at neither end of the line L1-2"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_is_named_with_its_file_field_and_cause(load, text, message):
    with pytest.raises(InputError) as caught:
        load(text)
    assert "s.toml: " in str(caught.value) and message in str(caught.value)


def test_all_faults_are_reported_at_once(load):
    with pytest.raises(InputError) as caught:
        load(f"format = 1\n[rules]\ncti_s = -1\n{RELAY.replace('= 100', '= -1')}backup = 'R7'")
    assert len(caught.value.problems) == 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_study_saved_by_a_windows_editor_is_the_same_study(load, encoding):
    text = f"format = 1  # Süd\n{RELAY.replace('R1', 'Süd')}"
    assert stated(load(text.replace("\n", "\r\n"), encoding)) == stated(load(text))


def test_a_study_can_point_at_a_table(load, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "relays.csv").write_bytes((CASES / "relays.csv").read_bytes())
    paper = (CASES / "paper-1a.toml").read_text()
    study = load("relay_table = 'data\\relays.csv'\n" + paper.partition("[[relays]]")[0])
    assert study == load(paper)
