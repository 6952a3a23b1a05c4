"""pandapower's xlsx files."""

import subprocess
import sys
import warnings
import zipfile

import openpyxl
import pandapower as pp
import pandapower.networks
import pytest

from recoord.formats.errors import InputError
from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.pandapower import file, workbook_file
from recoord.formats.imports.pandapower.conversion import import_pandapower
from tests.support.public_networks import FLAGS
from tests.support.small_networks import add_line, source

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def save_as_xlsx(net, path):
    pp.to_excel(net, str(path))
    return path


def awkward_network():
    net = source()
    net.update(name="Town", f_hz=60.0)
    for number, name in enumerate(("=E01-Q0", "007", "inf")):
        pp.create_load(net, add_line(net, 0, nf_per_km=200.0), 1 / 3, in_service=number != 1)
        pp.create_switch(net, 0, number, "l", type="CB", name=name, closed=number != 2)
    net.line.loc[0, "max_i_ka"] = float("inf")
    net.line["armour"], net["cabinets"] = 3.0, net.bus.copy()
    return net


def multivoltage():
    net = pandapower.networks.example_multivoltage()
    net.xward["in_service"] = False
    return net


@pytest.mark.parametrize("build", [awkward_network, multivoltage])
def test_a_workbook_gives_the_same_study_as_the_json(tmp_path, build):
    with warnings.catch_warnings(action="ignore"):
        net = build()
    pp.to_json(net, str(tmp_path / "net.json"))
    workbook = save_as_xlsx(net, tmp_path / "net.xlsx")
    for ids in ("index", "name"):
        ours, theirs = (import_pandapower(path, None, FLAGS, ids) for path in (workbook, tmp_path / "net.json"))
        assert ours == theirs and "relays = [" in ours.toml


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return save_as_xlsx(awkward_network(), tmp_path_factory.mktemp("clean") / "net.xlsx")


def study_after(edit, clean, folder):
    book = openpyxl.load_workbook(clean)
    edit(book)
    book.save(folder / "net.xlsx")
    return import_pandapower(folder / "net.xlsx", None, Supplied()).toml


def put(sheet, column, value):
    """An edit of the first row. A column of None is the index."""

    def edit(book):
        book[sheet].cell(2, [cell.value for cell in book[sheet][1]].index(column) + 1).value = value

    return edit


def test_empty_rows_a_hidden_sheet_and_another_file_name_change_nothing(clean, tmp_path):
    def edit(book):
        book["line"].insert_rows(3, 2)
        book["bus"].insert_rows(1)
        book["load"].sheet_state = "hidden"

    expected = import_pandapower(clean, None, Supplied()).toml
    assert study_after(edit, clean, tmp_path) == expected
    assert import_pandapower((tmp_path / "net.xlsx").rename(tmp_path / "net"), None, Supplied()).toml == expected


def test_a_formula_gives_the_result_that_was_saved_with_it(clean, tmp_path):
    with pytest.raises(InputError, match=r"line 0: length_km: should be a number, not '=3\+4'"):
        study_after(put("line", "length_km", "=3+4"), clean, tmp_path)
    with zipfile.ZipFile(tmp_path / "net.xlsx") as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, content.replace(b"<f>3+4</f><v></v>", b"<f>3+4</f><v>7</v>"))
    assert "length_km = 7.0" in import_pandapower(tmp_path / "new.xlsx", None, Supplied()).toml


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (put("line", None, None), "line: cell A2: should have the row's index, a whole number, but is empty"),
        (put("line", None, 0.5), "line: cell A2: should have the row's index, a whole number, but has 0.5"),
        (put("line", None, 1), "line: cell A3: the index 1 appears more than once"),
        (put("line", "length_km", "2,5"), "line 0: length_km: should be a number, not '2,5'"),
        (put("parameters", "f_hz", "60 Hz"), "f_hz: should be a frequency such as 50 or 60, not '60 Hz'"),
        (put("switch", "closed", "no"), "switch 0: closed: should be a number, not 'no'"),
        (lambda book: book["bus"].cell(1, 20, "vn_kv"), "bus: the column 'vn_kv' appears more than once"),
        (lambda book: book["bus"].cell(1, 257, "far"), "bus: has more than the limit"),
        (lambda book: book.remove(book["bus"]), "is not a network saved by pandapower.to_excel"),
    ],
)
def test_a_fault_in_a_sheet_is_named(clean, tmp_path, edit, message):
    with pytest.raises(InputError, match=f"net.xlsx: {message}"):
        study_after(edit, clean, tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"PK\x03\x04 cut short", "is not a readable xlsx workbook"), (b"\xd0\xcf\x11\xe0", "old or encrypted Excel")],
)
def test_what_is_no_workbook_is_refused(tmp_path, content, message):
    (tmp_path / "net.xlsx").write_bytes(content)
    with pytest.raises(InputError, match=message):
        import_pandapower(tmp_path / "net.xlsx", None, Supplied())


def test_the_limits_of_size_hold(clean, tmp_path, monkeypatch):
    monkeypatch.setattr(file, "MAX_NETWORK_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "net.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2**21)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        import_pandapower(tmp_path / "net.xlsx", None, Supplied())
    monkeypatch.setattr(workbook_file, "MAX_SHEET_ROWS", 4)
    with pytest.raises(InputError, match="bus: has more than the limit of 4 rows"):
        import_pandapower(clean, None, Supplied())


def test_neither_pandapower_nor_pandas_is_needed(clean, tmp_path):
    script = "import runpy, sys; sys.modules.update(pandapower=None, pandas=None)\n"
    script += "runpy.run_module('recoord', run_name='__main__')"
    command = [sys.executable, "-c", script, "import", "pandapower", clean, "--out", tmp_path, "--ids", "name"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert 'id = "=E01-Q0"' in (tmp_path / "study.toml").read_text()
