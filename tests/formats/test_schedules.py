"""One sheet with a study and its settings, as engineers type it."""

import csv
import io
import re
import shlex

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recoord import InputError, Setting, load_study
from recoord.cli.loading import column_flags
from recoord.formats.studies.settings_file import load_settings
from recoord.formats.tables.headers.header_words import meaning_of
from recoord.study.study import Nameplate
from tests.support.stated import stated
from tests.support.studies import CIGRE

CLEAN = {
    "id": ("IN", "F1", "F2"),
    "backup": ("", "IN", "F1"),
    "ct_a": ("1200/1", "400/5", "200/5"),
    "load_a": (620, 210, 95),
    "fault_min_a": (5200, 2400, 950),
    "fault_max_a": (13100, 12800, 3600),
    "pickup_a": (1200, 480, 160),
    "tds": (0.35, 0.2, 0.1),
    "curve": ("iec-si", "iec-si", "iec-vi"),
}
SETTINGS = {"IN": Setting(1200, 0.35, "iec-si"), "F1": Setting(480, 0.2, "iec-si"), "F2": Setting(160, 0.1, "iec-vi")}
SECONDARY, OF_IN = (1, 6, 4), (1, 1.2, 0.8)
HEADERS = {
    "id": ["Relay", "Relay ID", "Device", "Feeder", "Relay name"],
    "backup": ["Upstream", "Upstream relay", "Fed from", "Back-up"],
    "ct_a": ["CT", "CT ratio", "CTR"],
    "load_a": ["Max load", "Load max", "Peak load", "Load current", "Ib"],
    "fault_min_a": ["Min fault", "Ik min", 'Ik"min', "Isc,min", "Minimum short-circuit current"],
    "fault_max_a": ["Max fault", "Ik max", "Isc max", "Ik", "Isc", "Ik3 max", "Fault level"],
    "pickup_a": ["Pickup", "I>", "Pick-up", "51P pickup", "Start value", "Current setting"],
    "tds": ["TMS", "Time multiplier", "Time dial", "TD", "I> TMS"],
    "curve": ["Curve", "Characteristic", "IDMT curve"],
}
# Each unit's spellings, and the cells of a column in it.
UNITS = {
    **{
        key: [(["A", "amps"], CLEAN[key]), (["kA"], [x / 1000 for x in CLEAN[key]])]
        for key in ("load_a", "fault_min_a", "fault_max_a")
    },
    "pickup_a": [
        (["A", "A primary", "prim. A"], CLEAN["pickup_a"]),
        (["A sec", "secondary A"], SECONDARY),
        (["xIn", "\u00d7 In", "pu", "x CT"], OF_IN),
        (["%", "% In"], (100, 120, 80)),
    ],
}


def changed(**columns):
    """The clean columns as (header, cells). Each of `columns` takes the place of its key, or is added."""
    return [*({key: (key, cells) for key, cells in CLEAN.items()} | columns).values()]


def rows_of(columns):
    return [*zip(*((header, *cells) for header, cells in columns), strict=True)]


def write(path, rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    path.write_text(text.getvalue(), "utf-8")
    return path


def read_both(path, **options):
    study = load_study(path, **options)
    return stated(study), load_settings(path, study)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("schedules")


@pytest.fixture(scope="module")
def clean(folder):
    return stated(load_study(write(folder / "clean.csv", rows_of(changed())))), SETTINGS


@pytest.fixture
def sheet(tmp_path):
    return lambda **columns: write(tmp_path / "t.csv", rows_of(changed(**columns)))


def refusal(path, **options):
    with pytest.raises(InputError) as raised:
        read_both(path, **options)
    return str(raised.value)


def flags_in(message):
    """Those that a message offers, as a shell would pass them."""
    return [column_flags(shlex.split(flag)) for flag in re.findall(r'--column ("[^"]*")', message)]


@st.composite
def typed_rows(draw):
    place, columns, below = draw(st.sampled_from(["{} ({})", "{} [{}]", "{}\n({})", "below", "cells"])), [], []
    comma = draw(st.booleans())
    for key in draw(st.permutations(list(CLEAN))):
        header, unit, cells = draw(st.sampled_from(HEADERS[key])), "", CLEAN[key]
        if key in UNITS:
            spellings, cells = draw(st.sampled_from(UNITS[key]))
            unit = draw(st.sampled_from(spellings))
        if key == "curve":
            cells = (draw(st.sampled_from(["NI", "SI", "C1"])), "IEC Normal Inverse", "IEC VI")
        cells = [x if isinstance(x, str) else f"{x:g}".replace(".", "," if comma else ".") for x in cells]
        if unit and place == "cells":
            cells = [f"{cell} {unit}" for cell in cells]
        elif unit and place != "below":
            header = place.format(header, unit)
        columns.append((draw(st.sampled_from([str, str.upper, str.lower]))(header), cells))
        below.append(unit)
    header, *body = rows_of(columns)
    title = [["11 kV schedule, rev C"], []] if draw(st.booleans()) else []
    return [*title, header, *([below] if place == "below" else []), *body], ";" if comma else ","


@given(typed_rows())
def test_any_mix_of_the_forms_gives_the_clean_result(folder, clean, typed):
    assert read_both(write(folder / "typed.csv", *typed)) == clean


@pytest.mark.parametrize("key", [key for key in HEADERS if key != "curve"])
def test_each_header_gives_the_clean_result(sheet, clean, key):
    for header in HEADERS[key]:
        assert read_both(sheet(**{key: (header, CLEAN[key])})) == clean, header


@pytest.mark.parametrize(
    "columns",
    [
        {"backup": ("Upstream", ("Source", "IN", "F1"))},
        {"ct_a": ("CT", ("1,200:1", "400-5", "200/5/5 A"))},
        {
            "ct_a": ("CT primary", (1200, 400, 200)),
            "x": ("CT secondary (A)", (1, 5, 5)),
            "pickup_a": ("I> sec", SECONDARY),
        },
        {"ct_a": ("CT ratio", (1200, 80, 40)), "x": ("CT primary (A)", (1200, 400, 200))},
        {"x": ("pickup_ct", OF_IN), "y": ("Pickup (A sec)", SECONDARY), "z": ("Isc max (kA)", (13.1, 12.8, 3.6))},
        {"pickup_a": ("I> (A)", (1200, "", 160)), "x": ("I> (xIn)", ("", 1.2, 0.8))},
        {"pickup_a": ("Plug setting", ("100%", "120 %", "80%"))},
        {"x": ("Plug setting", OF_IN)},
        {"x": ("Plug setting", (100, 120, 80))},
        {"x": ("Plug setting (A)", SECONDARY)},
        {"pickup_a": ("Tap", SECONDARY), "x": ("Pickup (A primary)", (1200, 480, "")), "tds": ("TMS", CLEAN["tds"])},
        {
            "pickup_a": ("Pickup (A)", SECONDARY),
            "x": ("Pickup (A primary)", CLEAN["pickup_a"]),
            "tds": ("TMS", CLEAN["tds"]),
        },
        {"id": ("Relay", CLEAN["id"]), "x": ("Relay ID", CLEAN["id"])},
        {"backup": ("Fed from", CLEAN["backup"]), "x": ("Upstream relay", ("-", "IN", "F1"))},
        {"tds": ("Time dials", CLEAN["tds"]), "pickup_a": ("Pickups (xIn)", OF_IN), "id": ("Feeders", CLEAN["id"])},
        {"load_a": ("Max load", CLEAN["load_a"]), "x": ("Loads", "abc")},
        {"load_a": ("Max loads", CLEAN["load_a"]), "curve": ("Characteristics", CLEAN["curve"])},
        {"load_a": ("Max loads", CLEAN["load_a"]), "curve": ("Characteristic(s)", CLEAN["curve"])},
        {"curve": ("Curve (IEC)", ("Normal Inverse", "SI", "Very Inverse")), "load_a": ("Max load", CLEAN["load_a"])},
        {"curve": ("Curve", ("NI", "NI", "VI")), "x": ("Curve family", ("IEC", "IEC", "IEC"))},
    ],
    ids=lambda columns: " ".join(header for header, _ in columns.values()),
)
def test_other_ways_to_say_the_same(sheet, clean, columns):
    assert read_both(sheet(**columns)) == clean


def test_a_workbook_with_merged_headings_gives_the_clean_result(tmp_path, clean):
    book = openpyxl.Workbook()
    book.active.append(["Relay", "Upstream", "CT", "Load (A)", "Fault level (kA)", None, "Overcurrent"])
    book.active.append([None, None, None, None, "min", "max", "I> (xIn)", "TMS", "Curve"])
    columns = changed(fault_min_a=("", (5.2, 2.4, 0.95)), fault_max_a=("", (13.1, 12.8, 3.6)), pickup_a=("", OF_IN))
    for row in rows_of(columns)[1:]:
        book.active.append(row)
    for cells in ("A1:A2", "E1:F1", "G1:I1"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "t.xlsx")
    assert read_both(tmp_path / "t.xlsx") == clean


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"ct_a": ("CT ratio", ("1200/1", 80, 40))}, "cell C3 (row 3, ct_a): a bare CT ratio of 80 is ambiguous"),
        ({"pickup_a": ("Pickup", SECONDARY)}, "IN, F1, F2 in 'Pickup', such as 1, look like secondary amperes"),
        ({"pickup_a": ("I> (A)", OF_IN)}, "or multiples of In"),
        ({"pickup_a": ("Plug setting", OF_IN)}, "a plug setting of 1.2 has several meanings"),
        ({"fault_max_a": ("Isc", (13.1, 12.8, 3.6))}, "'Isc' states no unit, and 13.1 looks like kA"),
        ({"load_a": ("Max load", (0.62, 0.21, 0.095))}, "'Max load' states no unit, and 0.62 looks like kA"),
        ({"x": ("pickup_ct", (1, 1.2, 2))}, "for F2: 'pickup_a' is 160 in G4, but 'pickup_ct' is 2 in J4, which makes"),
        (
            {"x": ("Plug setting", (1, 1.5, 0.8)), "tds": ("TMS", CLEAN["tds"])},
            "for F1: 'pickup_a' is 480 in G3, but 'Plug setting' is 1.5 in J3, which makes 600 A",
        ),
        (
            {"x": ("Plug setting", (1, 1.2, 4)), "tds": ("TMS", CLEAN["tds"])},
            "for F2: 'pickup_a' is 160 in G4, but 'Plug setting' is 4 in J4",
        ),
        ({"x": ("Plug setting", (2, 2, 2)), "tds": ("TMS", CLEAN["tds"])}, "contradict each other for IN"),
        ({"backup": ("Fed from", CLEAN["backup"]), "x": ("Fed by", ("", "IN", "IN"))}, "which differ in row 4"),
        ({"x": ("TMS", (0.35, 0.25, 0.1))}, "for F1: 'tds' is 0.2 in H3, but 'TMS' is 0.25 in J3"),
        ({"x": ("Isc max (kA)", (13.1, 12.8, 4.6))}, "row 4, fault_max_a): two columns contradict each other"),
        ({"x": ("Characteristic", ("NI", "C2", "C2"))}, "for F1: 'curve' is iec-si"),
        ({"x": ("Model", ("P123", "", ""))}, "model: 'P123' is not among"),
        ({"x": ("CT primary (A)", (1200, 600, 200))}, "for F1: 'ct_a' is 400/5"),
        ({"curve": ("Curve", ("NI", "NI", "Very Inverse"))}, "fits several families: iec-vi, ieee-vi, us-u3, iac-vi"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_a_doubt_is_named_with_a_flag_that_settles_it(sheet, clean, columns, message):
    path = sheet(**columns)
    said = refusal(path)
    assert message in said
    outcomes = []
    for flags in flags_in(said):
        try:
            relays, settings = read_both(path, columns=flags)
        except InputError:
            continue
        outcomes.append(([(row.phase.load_a, row.phase.fault_max_a, x.ct_a) for x, row in relays[1:]], settings))
    assert ([(row.phase.load_a, row.phase.fault_max_a, x.ct_a) for x, row in clean[0][1:]], SETTINGS) in outcomes


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"ct_a": ("CT", (1200, 400, 200)), "pickup_a": ("I> (A sec)", SECONDARY)}, "secondary rating is not known"),
        ({"ct_a": ("CT", ("1200/1", "800-400/5", "200/5"))}, "give only the tap that is in use"),
        ({"load_a": ("Max load (MVA)", (12, 4, 2))}, "load_a takes A, kA"),
        ({"fault_min_a": ("Ik2", (5200, 2400, 950))}, "the column fault_min_a is missing; the others are Ik2"),
        ({"pickup_a": ("Proposed pickup", CLEAN["pickup_a"])}, "the column pickup_a is missing"),
        ({"pickup_a": ("I> (xIn)", (1, "6 A", 0.8))}, "is in amperes, in a column of xIn"),
        ({"pickup_a": ("I> (xIn)", CLEAN["pickup_a"])}, "1200 xIn is beyond belief"),
        ({"curve": ("Curve", ("NI",) * 3), "x": ("Curve family", ("GE",) * 3)}, "no family of curves 'GE'"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_what_cannot_be_known_is_refused(sheet, columns, message):
    assert message in refusal(sheet(**columns))


def test_a_first_row_without_numbers_is_not_taken_for_headings(tmp_path):
    header, *body = rows_of(changed(x=("Kind", ("", "", ""))))
    path = write(tmp_path / "t.csv", [header, ["F9", *[""] * 8, "Feeder"], *body])
    assert "cell C2 (row 2, ct_a): is empty" in refusal(path)


def test_each_reading_is_noted_once_and_no_used_column_is_called_unused(sheet, caplog):
    path = sheet(tds=("TMS", CLEAN["tds"]), pickup_a=("I> [xIn]", OF_IN), x=("Remarks", "abc"))
    study = load_study(path)
    assert "'I> [xIn]' as pickup_a (xIn); 'TMS' as tds; 'curve' as curve." in study.notes[0]
    assert study.notes[1] == "These columns of t.csv were not used: Remarks."
    assert load_settings(path, study) == SETTINGS and caplog.messages == []


def test_a_flag_or_the_rules_file_maps_any_header(sheet, clean, tmp_path):
    path = sheet(backup=("Vorgeordnet", CLEAN["backup"]), pickup_a=("Anregung", SECONDARY), x=("Load", "abc"))
    assert "under [columns]" in refusal(path)
    flags = {"vorgeordnet": "backup", "Anregung": "pickup (secondary A)", "column J": "ignore"}
    assert read_both(path, columns=flags) == clean
    entries = "".join(f'"{header}" = "{key}"\n' for header, key in (flags | {"Anregung": "ignore"}).items())
    (rules := tmp_path / "rules.toml").write_text(f"[columns]\n{entries}")
    assert read_both(path, rules=rules, columns={"Anregung": flags["Anregung"]}) == clean
    assert "the column pickup_a is missing" in refusal(path, rules=rules)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[columns]\nA = 'laod_a'", "rules.toml: columns.A: there is no key 'laod_a'; did you mean 'load_a'?"),
        ("[columns]\nA = 'load_a (xIn)'", "has no unit that load_a takes: A, kA"),
        ("[columns]\nMax.load = 'load_a'", "quote a header with a dot"),
        ("columns = 3", "columns: should be a table"),
    ],
)
def test_a_bad_mapping_is_named(sheet, tmp_path, text, message):
    (tmp_path / "rules.toml").write_text(text)
    assert message in refusal(sheet(), rules=tmp_path / "rules.toml")


def test_the_curve_in_service_holds_the_solver_unless_it_is_freed(sheet):
    def offered(path, **options):
        relays, settings = read_both(path, **options)
        assert settings == SETTINGS
        (device, _), *_ = relays
        return list(device.phase.capability.dial_of)

    assert offered(sheet()) == ["iec-si"]
    assert len(offered(sheet(), columns={"curve": "curve_in_service"})) == 4
    assert offered(sheet(x=("curves", ("C1 C3",) * 3))) == ["iec-si", "iec-ei"]


@pytest.mark.parametrize(
    "extra",
    [
        ("Characteristic", ("DT", "NI", "VI")),
        ("Relay type", ("P123", "CDG11", "SEL-751")),
        ("CTI value (ms)", (400, 400, 400)),
        ("Ik1 max (kA)", (1, 1, 1)),
        ("Max load", (1, 2, 3)),
        ("Ik2 max (A)", (11300, 11000, 3100)),
        ("Peak load (A)", ("tbc", "?", "")),
        ("Feeder", ("a", "a", "b")),
        ("Rating (amperes)", (630, 400, 400)),
        ("Neutral", ("NER", "solid", "")),
        ("Unbalance", ("5%", "", "")),
        ("CT secondary", ("old", 5, 3)),
        ("TMS", ("0,5", "fixed", "")),
    ],
    ids=lambda extra: extra[0],
)
def test_a_column_that_the_first_release_passed_over_leaves_the_study_as_it_was(tmp_path, extra):
    columns = changed()[:6]
    before = load_study(write(tmp_path / "a.csv", rows_of(columns)))
    assert stated(load_study(write(tmp_path / "b.csv", rows_of([*columns, extra])))) == stated(before)


def test_a_table_of_settings_alone_takes_its_cts_from_the_study(sheet, tmp_path, caplog):
    study = load_study(sheet())

    def settings(*columns):
        own = [("Relay", CLEAN["id"]), ("TMS", CLEAN["tds"]), ("Curve", CLEAN["curve"]), *columns]
        return load_settings(write(tmp_path / "s.csv", rows_of(own)), study)

    assert settings(("I> (A sec)", SECONDARY)) == settings(("I> (xIn)", OF_IN), ("CTR", (1200, 80, 40))) == SETTINGS
    other_ct = ("CT", ("1200/1", "600/5", "200/5"))
    with pytest.raises(InputError, match=r"row 3, ct_a\): the study gives F1 another CT, of 400/5"):
        settings(("I> (xIn)", OF_IN), other_ct)
    assert settings(("I> (A)", CLEAN["pickup_a"]), other_ct) == SETTINGS and "differ in the CT of F1" in caplog.text
    assert settings(("I>", (1200, 6, 160)))["F1"].pickup_a == 6 and "pickups of F1 in 'I>'" in caplog.text


def test_settings_may_have_a_total_and_names_in_another_case(sheet, tmp_path):
    names = ("IN", "F1", "Total")
    study = load_study(sheet(id=("id", names)))
    rows = [("Relay", "I>", "TMS", "Curve"), *zip(("in", "F1", "TOTAL"), *[*CLEAN.values()][-3:], strict=True)]
    settings = load_settings(write(tmp_path / "s.csv", [*rows, ("Sum", 1840, 0.65, "")]), study)
    assert settings == dict(zip(names, SETTINGS.values(), strict=True))


def test_secondary_amperes_are_doubted_against_a_network_study_too(tmp_path):
    study = load_study(CIGRE)
    rows = [("Relay", "I>", "TMS", "Curve"), *((relay.id, 4.5, 0.1, "NI") for relay in study.devices)]
    with pytest.raises(InputError, match="look like secondary amperes"):
        load_settings(write(tmp_path / "s.csv", rows), study)


def test_earth_settings_may_have_a_ct_of_their_own(sheet, tmp_path):
    (rules := tmp_path / "rules.toml").write_text("[relay_defaults]\nelements = ['phase', 'earth']")
    path = sheet(
        a=("Ik1 min (kA)", (0.9, 0.8, 0.5)),
        b=("Ik1 max (kA)", (1.2, 1.1, 0.8)),
        c=("CBCT", ("", "100/1", "")),
        d=("Ie> (xIn)", (0.1, 0.6, "off")),
        e=("Earth fault TMS", (0.3, 0.2, "")),
        f=("E/F curve", ("NI", "NI", "")),
    )
    relays, settings = read_both(path, rules=rules)
    (_, row), *_ = relays
    assert row.earth.fault_min_a == 900
    assert [x.earth for x in settings.values()] == [Setting(120, 0.3, "iec-si"), Setting(60, 0.2, "iec-si"), None]


def test_a_named_code_page_reaches_the_settings_unless_they_are_unicode(tmp_path):
    names = ("Ввод", "F1", "F2")
    path = write(tmp_path / "t.csv", rows_of(changed(id=("id", names), backup=("backup", ("", *names[:2])))))
    (typed := tmp_path / "typed.csv").write_bytes(path.read_text("utf-8").encode("cp1251"))
    study = load_study(typed, encoding="cp1251")
    assert tuple(load_settings(typed, study)) == tuple(load_settings(path, study)) == names


def test_nameplates_come_from_columns_and_from_keys(sheet, tmp_path):
    (rules := tmp_path / "rules.toml").write_text("[relay_defaults]\nct_secondary_a = 5.0\nrelay_type = 'CDG11'")
    path = sheet(
        ct_a=("CT", ("1200/1", 400, 200)), x=("Relay type", ("=P123 <b>", "", "")), y=("model", ("", "SEL-751", ""))
    )
    assert load_study(path).nameplates == {"IN": Nameplate("=P123 <b>", 1), "F1": Nameplate("SEL-751")}
    plates = load_study(path, rules).nameplates
    assert (plates["IN"].ct_secondary_a, plates["F2"]) == (1, Nameplate("CDG11", 5))


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Characteristics", "IEC VI"),
        ("Characteristic(s)", "IEC VI"),
        ("Characteristics", "rural"),
        ("Neutrals", "2 x 95 Al"),
    ],
)
def test_a_plural_that_the_last_release_passed_over_leaves_the_study_as_it_was(tmp_path, header, cell):
    text = "Relay,Upstream,CT primary,Max load,Min fault,Max fault{}\nA,,600,300,3000,9000{}\n"
    (plain := tmp_path / "plain.csv").write_text(text.format("", ""))
    (path := tmp_path / "t.csv").write_text(text.format(f",{header}", f",{cell}"))
    study = load_study(path)
    assert stated(study) == stated(load_study(plain))
    assert any(header in note for note in study.notes)


@pytest.mark.parametrize("header", ["Characteristics", "Characteristic(s)"])
def test_a_plural_that_does_not_bind_the_solver_still_gives_the_curves_in_service(sheet, header):
    path = sheet(load_a=("Max load", CLEAN["load_a"]), curve=(header, CLEAN["curve"]))
    assert load_settings(path, load_study(path)) == SETTINGS


def test_the_number_of_setting_groups_is_not_taken_for_the_active_one():
    assert meaning_of("Setting group").key == "group" and meaning_of("Setting groups") is None
