"""Every command reads a schedule alike."""

import gc
import json
import os
import signal

import openpyxl
import pytest
from typer.testing import CliRunner

from recoord import InputError, load_study
from recoord.cli import app
from recoord.formats.configs.daemon import load_setup
from tests.support.stated import stated
from tests.support.studies import CASES, ROOT

SCHEDULE = ROOT / "examples" / "schedule.csv"
FLAGS = ("--column", "Speisung=backup", "--column", "Anregung=pickup_a (xIn)")


@pytest.fixture
def foreign(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        SCHEDULE.read_text().replace("Upstream", "Speisung").replace("I> (xIn)", "Anregung")
    )
    return path


@pytest.fixture
def invoke():
    """A command sets up its whole process, which here is that of the tests."""
    before = signal.getsignal(signal.SIGPIPE), gc.get_threshold()
    yield lambda *arguments: CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    signal.signal(signal.SIGPIPE, before[0])
    gc.set_threshold(*before[1])


@pytest.mark.parametrize("command", ["solve", "check", "zones"])
def test_the_readings_go_to_stderr_and_leave_the_json_whole(invoke, foreign, command):
    usual, mapped = invoke(command, SCHEDULE, "--json"), invoke(command, foreign, "--json", *FLAGS)
    assert json.loads(mapped.stdout) | {"solve_s": 0} == json.loads(usual.stdout) | {"solve_s": 0}
    assert mapped.stderr.count("'Anregung' as pickup_a (xIn)") == 1 and "not used" not in mapped.stderr


def test_replay_starts_from_the_settings_in_the_sheet(invoke, foreign, tmp_path):
    (events := tmp_path / "e.csv").write_text("time,event,id,value\n0,load,Farms,50\n60,load,Farms,55\n")
    usual = invoke("replay", SCHEDULE, events, "--settings", SCHEDULE, "--json")
    mapped = invoke("replay", foreign, events, "--settings", foreign, "--json", *FLAGS)
    assert mapped.exit_code == 0 and json.loads(mapped.stdout) == json.loads(usual.stdout)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(path)
    return path


@pytest.fixture
def book(tmp_path):
    """The example on one sheet, and an earlier issue of it with another load and another dial."""
    old = SCHEDULE.read_text().replace("540", "500").replace("0.40", "0.45")
    events = "time,event,id,value\n0,load,Farms,50\n{},load,Farms,55\n"
    return workbook(
        tmp_path / "b.xlsx", Old=old, New=SCHEDULE.read_text(), Day=events.format(60), Week=events.format(90)
    )


@pytest.mark.parametrize("command", ["solve", "check", "zones"])
def test_a_command_reads_the_sheet_that_is_named(invoke, book, command):
    usual, new, old = (
        json.loads(invoke(command, *arguments, "--json").stdout) | {"solve_s": 0}
        for arguments in ((SCHEDULE,), (book, "--sheet", "new"), (book, "--sheet", "Old"))
    )
    assert new == usual and (old != usual or command == "solve")


def test_the_settings_beside_a_study_may_be_on_any_sheet(invoke, book, tmp_path):
    def checked(*arguments):
        return json.loads(invoke("check", *arguments, "--json").stdout)

    usual, old = checked(SCHEDULE), checked(SCHEDULE, book, "--sheet", "Old")
    assert checked(SCHEDULE, book, "--sheet", "New") == usual != old
    assert checked(book, "--sheet", "New", "--settings-sheet", "Old") == old
    assert checked(workbook(tmp_path / "s.xlsx", Study=SCHEDULE.read_text()), book, "--sheet", "Old") == old
    (study := tmp_path / "s.toml").write_text("format = 1\nrelay_table = 'b.xlsx'\nrelay_table_sheet = 'New'\n")
    assert checked(study) == usual and checked(study, "--settings-sheet", "Old") == old
    assert stated(load_study(book, sheet="New")) == stated(load_study(study)) != stated(load_study(study, sheet="Old"))


def test_replay_and_report_take_all_their_tables_from_one_workbook(invoke, book, tmp_path):
    flags = ("--sheet", "New", "--settings", book, "--settings-sheet", "Old")
    day, week = (invoke("replay", book, book, *flags, "--events-sheet", x, "--json") for x in ("Day", "Week"))
    assert day.exit_code == week.exit_code == 0 and day.stdout != week.stdout
    assert invoke("report", book, *flags, "--max-plots", 0, "--out", tmp_path / "r.html").exit_code == 0
    assert "0.45" in (tmp_path / "r.html").read_text()


def test_a_sheet_that_is_not_named_or_is_not_there_is_refused(invoke, book):
    for arguments, message in (
        (("check", book), "'Old', 'New' each hold such a table; name one with --sheet"),
        (("check", SCHEDULE, book, "--sheet", "Newer"), "has no sheet 'Newer'; its sheets are 'Sheet', 'Old', 'New'"),
        (("check", book, "--sheet", "Day"), "that is the sheet 'Day'"),
        (("check", SCHEDULE, "--sheet", "New"), "there is no workbook"),
        (("zones", SCHEDULE, "--sheet", "New"), "is not a workbook"),
        (("zones", CASES / "paper-1a.toml", "--sheet", "New"), "has no relay table"),
    ):
        with pytest.raises(InputError, match=message):
            invoke(*arguments)


def test_the_daemon_takes_its_mapping_from_the_rules_file(foreign, tmp_path):
    (tmp_path / "rules.toml").write_text("[columns]\nSpeisung = 'backup'\n")
    (config := tmp_path / "c.toml").write_text("area = 'a'\nstudy = 't.csv'\nrules = 'rules.toml'\n")
    assert stated(load_setup(config).study) == stated(load_study(SCHEDULE))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((CASES / "paper-1a.toml",), "has no relay table that could hold the settings"),
        ((CASES / "relays.csv",), "the column pickup_a is missing"),
        ((SCHEDULE, "--column", "TMS"), "should be HEADER=KEY"),
    ],
)
def test_check_says_what_it_lacks(invoke, arguments, message):
    with pytest.raises(InputError, match=message):
        invoke("check", *arguments)


def test_rules_from_a_pipe_count_when_a_table_holds_its_own_settings(invoke, tmp_path):
    (rules := tmp_path / "rules.toml").write_text("[rules]\ncti_s = 0.9\n")
    reading, writing = os.pipe()
    with os.fdopen(reading):
        with os.fdopen(writing, "w") as pipe:
            pipe.write(rules.read_text())
        piped = invoke("check", SCHEDULE, "--rules", f"/dev/fd/{reading}")
    assert "CTI of 0.9 s" in piped.stdout and piped.stdout == invoke("check", SCHEDULE, "--rules", rules).stdout
