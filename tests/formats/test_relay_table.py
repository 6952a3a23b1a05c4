import datetime
import re

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recoord import InputError, load_study
from recoord.formats.tables.numbers import parse_number
from tests.support.stated import stated
from tests.support.studies import CASES

CLEAN = (CASES / "relays.csv").read_text()
EXPECTED = stated(load_study(CASES / "relays.csv"))
CYRILLIC = "Щит5"
HEADER, _, BODY = CLEAN.partition("\n")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, **options):
        (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_study(tmp_path / "t.csv", **options)

    return write_and_load


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "excel's unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": f"Übersicht \u2013 Süd\n{CLEAN}".encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": EUROPEAN,
    "a sep line": f"sep=;\n{EUROPEAN}",
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "header case and units": f"ID, Backup ,CT (A),Load [A],Fault Min A,FAULT-MAX-A\n{BODY}",
    "title and empty rows": f"Feeder north, 2026\n\n,,,,,\n{CLEAN.replace('R3,R1', ',,,,,' + chr(10) + 'R3,R1')}\n\n",
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "a remarks column": CLEAN.replace("\n", ",remarks\n", 1).replace("3115.0", '3115.0,"new, 2025"'),
    "ct as a ratio": CLEAN.replace(",300,", ",300/5,").replace(",100,", ",100 : 1,"),
    "a dash for no backup": CLEAN.replace("R1,,", "R1,-,"),
    "thousands beside decimals": EUROPEAN.replace("1510,5", "1.510,5").replace("3115,0", "3\u00a0115,0"),
    "three decimals throughout a column": re.sub(r"(?m)(,\d)$", r"\g<1>00", EUROPEAN),
    "a row of units": f"{HEADER}\n,-,[A],(A),A,A\n{BODY}",
    "full-width digits": CLEAN.replace("199.5", "\uff11\uff19\uff19\uff0e\uff15"),
    "a backup in another case": CLEAN.replace("R3,R1", "R3,r1"),
    "plural headers": f"Relays,Backups,CT ratings,Max loads (A),Min faults (amps),Max fault currents\n{BODY}",
    "a total of the loads": f"{CLEAN}Total,,,549.7,,",
    "a total of every column": f"{CLEAN}TOTAL:,,1000,549.7,4357.3,9527.3",
    "a total that is called so in another column": f"{CLEAN},Total load,,549.7,,",
    "a total without a name": f"{CLEAN},,,549.7,,",
    "a total whose formulas have no value": f"{CLEAN}Totals,,,,,",
    "subtotals": CLEAN.replace("R3,R1", "Feeder 1 subtotal,,,330.3,,\nR3,R1") + "Grand total,,,549.7,,",
    "units in cells": CLEAN.replace("199.5", "199.5 A"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_table_as_people_save_it_gives_the_clean_result(load, name):
    assert stated(load(VARIANTS[name])) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1510.5", '"1,510"'), "cell E2 (row 2, fault_min_a): '1,510' is ambiguous"),
        (EUROPEAN.replace("1510,5", "1,510"), "cell E2 (row 2, fault_min_a): '1,510' is ambiguous"),
        (EUROPEAN.replace("1510,5", "1.510"), "cell E2 (row 2, fault_min_a): '1.510' is ambiguous"),
        (CLEAN.replace("1510.5", "1,510"), "row 2: has more cells than the header"),
        (CLEAN.replace("130.8", ""), "cell D3 (row 3, load_a): is empty"),
        (CLEAN.replace("130.8", "1.3 MW"), "cell D3 (row 3, load_a): '1.3 MW' has no unit that this column"),
        (CLEAN.replace("130.8", "-130.8"), "t.csv: relays[R2].load_a: should be greater than or equal to 0"),
        (CLEAN.replace("load_a", "laod_a"), "did you mean 'load_a'?"),
        (CLEAN.replace("fault_min_a", "fault_min_ka"), "cell E2 (row 2, fault_min_a): 1510.5 kA is beyond belief"),
        (CLEAN.replace("backup", "id"), "the column id appears twice"),
        (f"{CLEAN}Total,,1000,549.7,1,1", "row 7: 'Total' looks like a total"),
        (f"{CLEAN}Yhteensa,,1000,549.7,4357.3,9527.3", "row 7: 'Yhteensa' looks like a total"),
        (f"{HEADER}\n,,A,A,kA,kA\n{BODY}", "cell E1: the unit of the column 'fault_min_a kA' is unknown or unclear"),
        (CLEAN.replace("R3,R1", "R3,R 1"), "'R 1' is not among the relays; did you mean 'R1'?"),
        (CLEAN.replace("R3,R1", "R3,main").replace("R5", "MAIN").replace("R1", "Main"), "may be 'Main' or 'MAIN'"),
        (f"{CLEAN}Total,,,90,700,2000", "row 7: 'Total' looks like a total"),
        (HEADER, "has no relays"),
        ("", "has no header row"),
        (CLEAN.replace("R5", CYRILLIC).encode("cp1251"), "--encoding cp1251"),
        (b"PK\x03\x04 cut short", "is not a readable xlsx workbook"),
    ],
    ids=lambda value: repr(value[-25:]),
)
def test_what_is_ambiguous_or_wrong_is_named(load, content, message):
    with pytest.raises(InputError) as caught:
        load(content)
    assert message in str(caught.value)


def test_a_total_and_a_backup_in_another_case_are_noted(load):
    notes = " ".join(load(CLEAN.replace("R3,R1", "R3,r1") + "Total,,,549.7,,").notes)
    assert "taken for totals and not for relays: row 7 (Total)" in notes and "the backup 'r1' as 'R1'" in notes


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (CLEAN.replace("R1", "Total"), "Total"),
        (CLEAN.replace("R5", "Total"), "Total"),
        (f"{CLEAN}Total,,200,90,700,2000", "Total"),
        (f"{CLEAN}Total,,1000/5,549.7,4357.3,9527.3", "Total"),
        (f"{CLEAN}Total Garage,,200,549.7,700,2000", "Total Garage"),
    ],
    ids=["a backup", "with a backup", "with figures of its own", "with a CT ratio", "a customer"],
)
def test_a_relay_that_is_called_total_stays(load, content, name):
    assert name in load(content).by_id


def test_a_code_page_can_be_named_and_a_guessed_one_is_noted(load):
    assert load(CLEAN.replace("R5", CYRILLIC).encode("cp1251"), encoding="cp1251").devices[-1].id == CYRILLIC
    study = load(CLEAN.replace("R5", "Süd").encode("cp1252"))
    assert study.devices[-1].id == "Süd" and "Windows-1252" in study.notes[0]


def test_a_cell_of_curves_as_people_type_it(load):
    table = f'{HEADER},curves\nR1,,300,199.5,1510.5,3115.0,"IEC SI, ieee us_u2"'
    assert list(load(table).devices[0].phase.capability.dial_of) == ["iec-si", "ieee-mi", "ieee-vi", "ieee-ei", "us-u2"]


def test_the_rest_comes_from_a_rules_file(load):
    study, paper = load(CLEAN, rules=CASES / "paper-1b.toml"), load_study(CASES / "paper-1b.toml")
    assert (study.rules, stated(study)) == (paper.rules, stated(paper))


def workbook(path, edit=lambda sheet: None):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this file"])
    sheet = book.create_sheet("Relays")
    for row in (["Feeder north"], [], [None, *HEADER.upper().split(",")]):
        sheet.append(row)
    for name, backup, ct, *currents in (line.split(",") for line in BODY.splitlines()):
        sheet.append([None, name, backup or None, f"{ct}/5", *map(float, currents)])
    edit(sheet)
    book.save(path)
    return load_study(path)


def test_a_workbook_gives_the_clean_result(tmp_path):
    assert stated(workbook(tmp_path / "t.xlsx")) == EXPECTED


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda sheet: sheet.cell(5, 4, datetime.date(2026, 5, 30)), r"cell D5 .* format the cell as text"),
        (lambda sheet: sheet.cell(5, 6, "1,046"), r"cell F5 .* is ambiguous"),
        (lambda sheet: sheet.parent.copy_worksheet(sheet), "each hold such a table; name one with --sheet"),
    ],
)
def test_what_is_ambiguous_in_a_workbook_is_named(tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        workbook(tmp_path / "t.xlsx", edit)


@given(
    st.integers(0, 10**8),
    st.integers(0, 4),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
)
def test_a_number_is_read_rightly_or_refused_and_never_misread(digits, places, marks):
    value = digits / 10**places
    text = f"{value:,.{places}f}".translate({ord(","): marks[0], ord("."): marks[1]})
    try:
        assert parse_number(text, None) == pytest.approx(value)
    except ValueError as error:
        assert "ambiguous" in str(error) and re.fullmatch(r"\d{1,3}[.,]\d{3}", text)


def test_a_table_past_the_limit_is_refused_before_its_cells_are_read(tmp_path):
    rows = "".join(f"R{number},,200,80,900,oops\n" for number in range(50_001))
    (path := tmp_path / "relays.csv").write_text(f"id,backup,ct_a,load_a,fault_min_a,fault_max_a\n{rows}")
    with pytest.raises(
        InputError, match=r"^\S+: has 50001 rows below its header, which is more than the limit of 50000$"
    ):
        load_study(path)
