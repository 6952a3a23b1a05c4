import io
import zipfile
from dataclasses import replace

from recoord.report.sheets import setting_sheets
from recoord.report.workbook.tabs import workbook_of
from tests.support.reports import best_settings, contents_of, rows_of, table_of, workbook


def test_users_text_stays_text_in_the_workbook():
    names = ["=1+1", "@SUM(A1)", "-2", "Summary", "a:b[c]?", "it's", "x" * 40 + "1", "x" * 40 + "2", "r", "R"]
    study = replace(table_of(*names, relay_type="=2+2"), name="=A1\x07", assumptions=("=3+3",))
    contents = contents_of(study, {name: x._replace(tds=1.0) for name, x in best_settings(study).items()})
    book = workbook(contents)
    assert [row[0] for row in rows_of(book["Settings"])[1:]] == names and ["=3+3"] in rows_of(book["Summary"])
    for (cell,) in book["Settings"].iter_rows(min_row=2, max_col=1):
        tab = book[cell.hyperlink.location.removesuffix("!A1").strip("'")]
        assert tab["A1"].value == f"Setting sheet: {cell.value}" and len(tab.title) <= 31
    with zipfile.ZipFile(io.BytesIO(workbook_of(contents, setting_sheets(contents)))) as parts:
        assert not any(b"<f>" in parts.read(name) or b"\x07" in parts.read(name) for name in parts.namelist())
