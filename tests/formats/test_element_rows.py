"""Schedules with a row for each element give what the same settings give with a row for each relay."""

import csv
import random

import openpyxl
import pytest

from recoord import InputError, Setting, load_study
from recoord.formats.studies.settings_file import load_settings
from recoord.formats.tables.headers.element_names import OTHER, element_named
from tests.support.stated import stated

STUDY = """id,backup,ct_a,load_a,fault_min_a,fault_max_a,earth_min_a,earth_max_a
Main,,600/5,300,3000,8000,900,1500
Spur,Main,200/5,90,1200,4000,500,800
"""
RULES = "[relay_defaults]\nelements = ['phase', 'earth', 'high_set', 'earth_high_set']\n"
SETTINGS = {
    "Main": Setting(600, 0.3, "iec-si").with_elements(
        earth=Setting(120, 0.25, "iec-vi"), high_set=(5400, 0.1), earth_high_set=None
    ),
    "Spur": Setting(200, 0.1, "iec-si").with_elements(
        earth=Setting(40, 0.15, "iec-vi"), high_set=(2400, 0), earth_high_set=(600, 0.05)
    ),
}
CLEAN = """Relay,CT ratio,Function,Pickup (xIn),TMS,Curve,Delay (s)
Main,600/5,51,1.0,0.3,IEC SI,
,,50,9.0,,DT,0.1
,,51N,0.2,0.25,IEC VI,
Spur,200/5,51,1.0,0.1,IEC SI,
,,50,12.0,,DT,0
,,51N,0.2,0.15,IEC VI,
,,50N,3.0,,DT,0.05
"""
NAMES = [
    ("51", "51N", "50", "50N"),
    ("51P", "51G", "50P", "50G"),
    ("51P-1", "51N-1", "50P1", "50N1"),
    ("I>", "Ie>", "I>>", "Ie>>"),
    ("3I>", "Io>", "3I>>", "Io>>"),
    ("I>1", "IN>1", "I>2", "IN>2"),
    ("Phase", "Earth", "Phase", "Earth"),
    ("Phase TOC", "Ground TOC", "Phase IOC", "Ground IOC"),
    ("O/C", "E/F", "O/C high set", "E/F high-set"),
    ("Overcurrent (51)", "Earth fault (51N)", "Instantaneous", "Earth fault inst."),
    ("PHLPTOC1", "EFLPTOC1", "PHHPTOC1", "EFHPTOC1"),
]


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    (path := tmp_path_factory.mktemp("elements") / "rules.toml").write_text(RULES)
    return path


@pytest.fixture(scope="module")
def study(rules):
    (path := rules.with_name("study.csv")).write_text(STUDY)
    return load_study(path, rules)


@pytest.fixture
def read(study, tmp_path):
    def write_and_read(text):
        (path := tmp_path / "s.csv").write_text(text)
        return load_settings(path, study)

    return write_and_read


def random_layout(rng):
    """The study and its settings in one table, as rows of cells."""
    names, repeats, in_ms = rng.choice(NAMES), rng.random() < 0.5, rng.random() < 0.5
    delay_header = rng.choice(["Delay", "Time delay", "t", None])
    rows = []
    for line in STUDY.splitlines()[1:]:
        relay, backup, ct, load, *faults = line.split(",")
        setting = SETTINGS[relay]
        own = []
        for name, element in zip(
            names, (setting, setting.earth, setting.high_set, setting.earth_high_set), strict=True
        ):
            if isinstance(element, Setting):
                cells = [element.pickup_a, element.tds, element.curve, ""]
                own.append([name, *cells, *(faults[:2] if element is setting else faults[2:])])
            elif element is not None:
                delay = element.delay_s * (1000 if in_ms else 1)
                own.append(
                    [
                        name,
                        element.pickup_a,
                        *(("", "DT", delay) if delay_header else (element.delay_s, "DT", "")),
                        "",
                        "",
                    ]
                )
        own[1:] = rng.sample(own[1:], len(own) - 1)
        rows += [[*([relay, backup, ct, load] if repeats or row is own[0] else [""] * 4), *row] for row in own]
    if repeats:
        rng.shuffle(rows)
    header = ["Relay", "Upstream", "CT", "Load (A)", rng.choice(["Function", "Element", "Protection", "ANSI", "Type"])]
    header += ["Pickup (A)", rng.choice(["TMS", "Time dial"]), "Existing curve"]
    header += [f"{delay_header} ({'ms' if in_ms else 's'})" if delay_header else "Remarks", "Min fault", "Max fault"]
    order = rng.sample(range(len(header)), len(header))
    return [[row[place] for place in order] for row in (header, *rows)]


@pytest.mark.parametrize("seed", range(60))
def test_any_layout_gives_the_study_and_the_settings_of_a_row_for_each_relay(study, rules, tmp_path, seed):
    with (path := tmp_path / "t.csv").open("w", newline="") as file:
        csv.writer(file).writerows(random_layout(random.Random(seed)))
    own = load_study(path, rules)
    assert [x.earth.fault_min_a for x in sorted(own.table.values(), key=lambda x: x.id)] == [900, 500]
    for name, relay in own.table.items():
        expected = study.table[name]
        assert (relay.backup, own.by_id[name].ct_a) == (expected.backup, study.by_id[name].ct_a)
        for key in ("load_a", "fault_min_a", "fault_max_a"):
            assert getattr(relay.phase, key) == getattr(expected.phase, key)
        assert relay.earth.fault_max_a == expected.earth.fault_max_a
    assert load_settings(path, own) == SETTINGS


LAYOUTS = {
    "the clean table": CLEAN,
    "ditto marks": CLEAN.replace("\n,,", '\n"""","""",'),
    "a heading row for each relay": CLEAN.replace("/5,51,", "/5,,,,,\n,,51,"),
    "other functions": CLEAN + ",,27,0.8,,DT,3\n,,I>>>,20,,DT,0\n,,50-2,20,,DT,0\n,,SEF,0.02,,DT,5\n,,Alarms,,,,\n",
    "a directional element beside the plain one": CLEAN + ",,67,0.5,0.1,IEC SI,\n",
    "a directional element alone": CLEAN.replace("51N", "67N"),
    "a stage that is off": CLEAN.replace("Spur", ",,50N,OFF,,,\nSpur"),
    "a column of states": CLEAN.replace("(s)", "(s),Status").replace("Spur", ",,50N,4.0,,DT,0,Disabled\nSpur"),
    "the make under Relay": "\n".join(
        f"{line},{make}"
        for line, make in zip(CLEAN.replace("Relay", "Feeder").splitlines(), ["Relay", *["P122"] * 7], strict=True)
    ),
    "a total": CLEAN + "Total,,,,,,\n",
    "a CT of its own for earth": CLEAN.replace(",,51N,0.2,0.25", ",100/1,51N,1.2,0.25"),
    "a delay of 50 beside a time that was calculated": """Relay,Type,Pickup (A),TMS,Curve,Operating time (s),Delay (ms)
Main,P,600,0.3,NI,0.8,
Main,P,5400,,DT,0.14,100
Main,E,120,0.25,IEC VI,0.7,
Spur,P,200,0.1,NI,0.3,
Spur,P,2400,,DT,0.04,
Spur,E,40,0.15,IEC VI,0.3,
Spur,E,600,,DT,0.09,50
""",
    "a time setting": """Relay,Element,Current setting (A sec),Time setting,Curve
Main,I>,5,0.3,NI
,I>>,45,0.1,
,Ie>,1,0.25,IEC VI
,Ie>>,NIL,,
Spur,I>,5,0.1,NI
,I>>,60,0,
,Ie>,1,0.15,IEC VI
,Ie>>,15,0.05,
""",
    "stages in columns": """Feeder,Element,Pickup (A),TMS,Curve,Inst (A),Inst delay (s)
Main,50/51,600,0.3,NI,5400,0.1
,50/51N,120,0.25,IEC VI,off,
Spur,50/51,200,0.1,NI,2400,
,50N/51N,40,0.15,IEC VI,600,0.05
""",
    "two columns, and a dial or a delay": """Relay,Protection,Stage,Setting,Unit,TMS / Delay (ms),Curve
Main,Phase,Low set,5,A sec,0.3,NI
,,High set,9,xIn,100,
,Earth,Low set,20,%,0.25,IEC VI
Spur,Phase,Low set,200,A,0.1,NI
,,High set,2.4,kA,Inst,
,Earth,Low set,1,A sec,0.15,IEC VI
,,High set,3,xIn,50,
""",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_table_as_utilities_lay_it_out_gives_the_same_settings(read, name):
    assert read(LAYOUTS[name]) == SETTINGS


def test_a_workbook_with_merged_relays_gives_the_same_settings(study, tmp_path):
    book = openpyxl.Workbook()
    for line in CLEAN.splitlines():
        book.active.append([float(x) if x.replace(".", "").isdigit() else x or None for x in line.split(",")])
    for cells in ("A2:A4", "B2:B4", "A5:A8", "B5:B8"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "s.xlsx")
    assert load_settings(tmp_path / "s.xlsx", study) == SETTINGS


def test_a_column_whose_only_number_is_50_names_no_element(read):
    table = "Relay,Function,Pickup (A),TMS,Curve,Delay (ms),Hz\nMain,51,600,0.3,NI,,50\n,50,5400,,DT,50,50\n"
    assert read(table)["Main"] == Setting(600, 0.3, "iec-si").with_elements(earth=None, high_set=(5400, 0.05))


def test_rows_and_times_that_were_not_used_are_named(read, caplog):
    read(CLEAN.replace("0.3,IEC SI,", "0.3,IEC SI,0.04") + ",,I>>>,20,,DT,0\n")
    assert "does not model: row 9 (I>>>)" in caplog.text and "the times in the rows 2 were not used" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("Spur,200/5", ","), "cell C5 (row 5): Main has its phase element in row 2 too"),
        (CLEAN.replace("Main,600/5", ",600/5"), "cell A2 (row 2): is empty"),
        (CLEAN.replace(",50N,", ",5ON,"), "cell C8 (row 8): '5ON' is no element"),
        (CLEAN.replace(",50N,", ",,"), "cell C8 (row 8): is empty; say which element of Spur"),
        (CLEAN.replace(",51N,", ",O/C & E/F,"), "names both a phase and an earth element"),
        (CLEAN.replace("200/5,51,", "200/5,27,"), "Spur has no row for an inverse-time phase element"),
        (CLEAN.replace(",,50,9.0", ",400/5,50,9.0"), "cell B3 (row 3): 'CT ratio' of Main is 400/5 here, but 600/5"),
        (CLEAN.replace("9.0,,DT", "9.0,,IEC SI"), "cell F3 (row 3): a high-set stage has definite time"),
        (CLEAN.replace("9.0,,DT,0.1", "9.0,0.3,,"), "cell E3 (row 3): a high-set stage has no dial"),
        (CLEAN.replace("Delay (s)", "Stage time"), "'Stage time' may be the delay of this stage"),
        (CLEAN.replace("Delay (s)", "Delay (cycles)"), "the unit of the column 'Delay (cycles)' is unknown"),
        (CLEAN.replace("0.2,0.15", "0.2,fast"), "cell E7 (row 7, earth_tds): 'fast' is not a number"),
        (CLEAN.replace("12.0,,DT,0", "12,0,,DT,0,x"), "row 6: has more cells than the header"),
        ("id,Function,pickup_a,tds,curve\nMain,51,600,0.3,NI\nSpur,51N,40,0.1,NI\n", "Spur has no row for an inverse"),
    ],
    ids=lambda value: value[-30:] if "\n" not in value else "",
)
def test_what_is_in_doubt_is_refused_by_its_cell(read, text, message):
    with pytest.raises(InputError) as raised:
        read(text)
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("header", "cells"),
    [("Function", ("50/51", "67")), ("Protection", ("O/C & E/F", "Differential")), ("Earth function", ("51N", "51G"))],
)
def test_a_list_of_functions_leaves_a_row_for_each_relay_as_it_is(read, header, cells):
    settings = read(f"Relay,{header},I>,TMS,Curve\nMain,{cells[0]},600,0.3,NI\nSpur,{cells[1]},200,0.1,NI\n")
    assert [setting.pickup_a for setting in settings.values()] == [600, 200]


def test_relays_may_be_called_as_elements_are(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        "Feeder,Relay,Upstream,CT,Load,Min fault,Max fault\nA,51,,600,300,3000,8000\nA,50,51,200,90,1200,4000\n"
    )
    assert list(load_study(path).by_id) == ["51", "50"]


@pytest.mark.parametrize("text", ["50BF", "I2>", "U<", "46", "87T", "Sensitive E/F", "Ie>>>", "PHIPTOC1", "51V"])
def test_another_function_is_not_taken_for_an_overcurrent_element(text):
    assert element_named(text) == OTHER


ONE_ROW_EACH = """Relay,Upstream,CT,Load,Min fault,Max fault,Pickup (A),TMS,Curve,Function
Main,,600,300,3000,8000,600,0.3,IEC SI,{}
Spur,Main,200,90,1200,4000,200,0.1,IEC SI,{}
Yard,Main,200,90,1200,4000,150,0.1,IEC SI,{}
"""


@pytest.mark.parametrize(
    "cells",
    [
        ("50/51/50N/51N", "50/51/51N", "50/51G"),
        ("OC/EF", "OC+EF+inst", "DT"),
        ("IDMT", "67/67N", "50/51 + 67N"),
        ("Incomer", "Feeder", "Neutral"),
    ],
)
def test_a_column_that_describes_whole_relays_changes_nothing(tmp_path, cells):
    (plain := tmp_path / "plain.csv").write_text(ONE_ROW_EACH.format("", "", ""))
    (path := tmp_path / "t.csv").write_text(ONE_ROW_EACH.format(*cells))
    study = load_study(path)
    assert stated(study) == stated(load_study(plain))
    assert load_settings(path, study) == load_settings(plain, study)


def test_a_lone_earth_row_leaves_the_study_alone_and_its_refusal_names_the_way_out(tmp_path):
    (plain := tmp_path / "plain.csv").write_text(ONE_ROW_EACH.format("", "", ""))
    (path := tmp_path / "t.csv").write_text(ONE_ROW_EACH.format("50/51N", "Recloser", "50/51"))
    assert stated(load_study(path)) == stated(load_study(plain))
    with pytest.raises(InputError, match='--column "column J=ignore"'):
        load_settings(path, load_study(path))
    assert load_settings(path, load_study(path, columns={"column J": "ignore"}))["Main"].pickup_a == 600


@pytest.mark.parametrize("text", ["67/67N", "50/51 + 67N", "51 & 50N"])
def test_a_phase_function_beside_an_earth_function_is_not_taken_for_the_earth_element(text):
    assert element_named(text).measures == "both"


@pytest.mark.parametrize("status", ["Off", "Not in service", "Out-of-service", "Not active", "Spare"])
def test_a_stage_that_its_status_switches_off_is_not_read_as_set(read, caplog, status):
    settings = read(
        f"Relay,Function,Pickup (A),TMS,Curve,Status\nMain,51,600,0.3,IEC SI,On\nMain,50,5400,,DT,{status}\n"
    )
    assert settings["Main"].pickup_a == 600 and settings["Main"].high_set is None
    assert "were not used: Status" not in caplog.text


def test_a_second_stage_with_only_a_delay_is_the_high_set(read):
    settings = read("Relay,Function,Pickup (A),TMS,Curve,Delay (s)\nMain,I>1,600,0.3,IEC SI,\nMain,I>2,5400,,,0.1\n")
    assert settings["Main"].high_set == SETTINGS["Main"].high_set


@pytest.mark.parametrize(("stage", "is_noted"), [("High set", True), ("50", False), ("Phase inst", False)])
def test_a_stage_below_an_earth_row_that_may_be_either_is_noted(read, caplog, stage, is_noted):
    read(f"Relay,Function,Pickup (A),TMS,Curve\nMain,Phase,600,0.3,NI\n,Earth,120,0.2,NI\n,{stage},800,,\n")
    assert (f"read as phase stages: row 4 ({stage})" in caplog.text) == is_noted


@pytest.mark.parametrize("header", ["Stage status", "Element enabled"])
def test_a_status_counts_under_a_longer_header(read, header):
    settings = read(f"Relay,Function,Pickup (A),TMS,Curve,{header}\nMain,51,600,0.3,NI,Yes\nMain,50,5400,,DT,No\n")
    assert settings["Main"].high_set is None
