from datetime import datetime, time

import openpyxl
import pytest

from recoord.formats.errors import InputError
from recoord.formats.tables.timeline import Change, Moment, read_timeline
from tests.support.grids import two_feeders
from tests.support.studies import case

EXPECTED = [
    Moment(0.0, [Change("scale", ("A1", "B1"), 0.5)]),
    Moment(5400.0, [Change("close", ("QA1-B1",)), Change("load", ("B1",), 1.25)]),
]


def read(tmp_path, text, study=None, encoding="utf-8"):
    (tmp_path / "e.csv").write_text(text, encoding)
    return read_timeline(tmp_path / "e.csv", study or two_feeders(), print)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("0", "5400"),
        ("8:00", "09:30:00"),
        ("23:00", "24:30"),
        ("2026-12-21 23:00", "2026-12-22 0:30"),
        ("21.12.2026 08:00", "21.12.2026 09:30"),
        ("2026-10-25T02:15:00+02:00", "2026-10-25T02:45:00+01:00"),
        ("1797740916", "1797746316"),
    ],
)
def test_times_as_people_write_them(tmp_path, first, second):
    text = f"time,event,id,value\n{first},scale,,0.5\n{second},close,QA1-B1,\n{second},load,B1,1.25\n"
    assert read(tmp_path, text) == EXPECTED


def test_a_table_as_a_spreadsheet_saves_it(tmp_path, capsys):
    rows = [
        "Monday;;;",
        "",
        "ID ;Time (s);Event;Value;Note",
        ";0;Scale;0,5;x",
        "",
        "QA1-B1;5400;CLOSE",
        "B1;5400;load;1,25",
    ]
    text = "\r\n".join(rows)
    assert read(tmp_path, text, encoding="utf-16") == EXPECTED
    assert "were not used: Note." in capsys.readouterr().out


@pytest.mark.parametrize("times", [(time(8), time(9, 30)), (datetime(2026, 1, 1, 23), datetime(2026, 1, 2, 0, 30))])
def test_a_workbook(tmp_path, times):
    book = openpyxl.Workbook()
    for row in (
        ["time", "event", "id", "value"],
        [times[0], "scale", None, 0.5],
        [times[1], "close", "QA1-B1"],
        [times[1], "load", "B1", 1.25],
    ):
        book.active.append(row)
    book.save(tmp_path / "e.xlsx")
    assert read_timeline(tmp_path / "e.xlsx", two_feeders(), print) == EXPECTED


def test_a_column_for_each_profile(tmp_path):
    assert read(tmp_path, "time,event,id,scale *1,load B1\n0,,,0.5,\n5400,close,QA1-B1,,\n5400,,,,1.25") == EXPECTED


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("9,shut,QA1,", "cell B3 (row 3, event): 'shut' is not among close, open"),
        ("9,open,QA_1,", "cell C3 (row 3, id): the study has no switch 'QA_1'; did you mean 'QA1'?"),
        ("9,open,,", "open needs the id of a switch"),
        ("9,open,QA1,1", "cell D3 (row 3, value): open takes no value"),
        ("9,load,A1,", "(row 3, value): is empty"),
        ("9,load,A1,-2", "-2 is outside 0 to"),
        ("9,scale,Z*,1", "the study has no load 'Z*'"),
        ("9,scale,,1,5", "row 3: has more cells than the header"),
        ("9,faults,,1", "faults needs a table study"),
        ("4,open,QA1,", "cell A3 (row 3, time): is before the row above"),
        (",open,QA1,", "(row 3, time): is empty"),
        ("inf,open,QA1,", "limit of ten years"),
        ("2026-01-01 00:00,open,QA1,", "some rows have a date and some have none"),
        ("01/02/2026 00:00,open,QA1,", "may have its day or its month first"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, f"time,event,id,value\n5,close,QA1,\n{row}\n10,close,QA1,")
    (problem,) = caught.value.problems
    assert "e.csv: " in problem and message in problem


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,event,id,value", "has no rows"),
        ("when,event,id\n0,open,R1", "needs a header row"),
        ("time,event,id,valeu\n0,open,R1,", "did you mean 'value'"),
        ("time,event,id,value\n0,backup,R2,R4", "would form a loop"),
        ("time,event,id,value\n0,generate,,1", "needs a network study"),
    ],
)
def test_a_bad_table_for_a_table_study(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, case("feeder-10"))
