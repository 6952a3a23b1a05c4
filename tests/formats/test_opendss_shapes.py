"""A load is imported at the peak that its script describes, however the script describes it."""

import tomllib

import numpy as np
import pytest

import recoord
from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.opendss.conversion import import_opendss
from recoord.formats.imports.opendss.script import files
from recoord.formats.imports.opendss.script.commands import Script
from tests.support.opendss import imported
from tests.support.opendss_series import TimeSeries

BASE = """clear
new circuit.demo basekv=12.47 bus1=sub mvasc3=150 mvasc1=140
new linecode.c nphases=3 r1=0.2 x1=0.4 r0=0.6 x0=1.2 units=km
new line.head bus1=sub bus2=a linecode=c length=2 units=km
"""
DAY = "new loadshape.day npts=4 interval=6"
TOWN = "new load.town bus1=a kv=12.47 kw=1000 pf=0.95"


def script(folder, text):
    (path := folder / "Master.dss").write_text(BASE + text)
    return path


def load_a(folder, text):
    return imported(script(folder, text), folder, ["head"]).layout().roles["head"].phase.load_a


def read(folder, text):
    data = tomllib.loads(import_opendss(script(folder, text), ["head"], Supplied()).toml)
    return "\n".join(data["assumptions"]), data


def shape_of(folder, text):
    """The load shape `day`, as recoord reads it with no engine."""
    reader = Script(["new", "edit", "select", "more", "~", "set", "batchedit", "var", "clear"], ["object"])
    list(reader.read(script(folder, text)))
    return reader.shapes.by_class["loadshape"]["day"]


@pytest.mark.parametrize(
    ("text", "right_a", "note"),
    [
        (f"{DAY} mult=[900 1800 3200 1500] useactual=yes\n{TOWN} kw=1 daily=day", 160, "at its own peak"),
        (f"{DAY} mult=[0.4 0.6 2.4 0.6]\n{TOWN} kw=1500 daily=day", 181, "at its own peak"),
        (f"{TOWN} kw=2000\nset %growth=5 year=10", 155, "grown to the script's year 10"),
        ("new load.heat bus1=a.1 phases=1 kv=6.6 kw=500 pf=1 model=2", 82, "takes more than its kW"),
    ],
    ids=["shape in kW", "shape above one", "growth", "rated voltage"],
)
def test_a_load_is_at_its_peak_with_a_note(text, right_a, note, tmp_path):
    assert load_a(tmp_path, text) == pytest.approx(right_a, abs=0.5) and note in read(tmp_path, text)[0]


@pytest.mark.parametrize(
    "text",
    [
        f"{DAY} mult=[1 1 1 1]\n{TOWN} daily=day\nloadshape.day.mult=[1 2 3 1]",
        f"{DAY} mult=[9 20 3000 1] useactual=yes action=normalize\n{TOWN} daily=day",
        f"new loadshape.day npts=4 interval=(12 2 /) mult=[1 2 3 1]\n{TOWN} daily=day status=exempt\nset loadmult=2",
        f"{DAY} mult=[1 2 3 1]\n{TOWN} daily=day status=fixed\nset loadmult=2",
        f"{DAY} mult=[1 2 3 1]\nedit loadshape.default npts=4 interval=6 mult=[1 2 1 1]\n{TOWN} daily=default",
        f"new growthshape.g npts=2 csvfile=growth.csv\n{TOWN} growth=g\nset year=2030",
        f"{DAY} mult=[1 0.92 1 1]\nvsource.source.daily=day\n{TOWN} vminpu=0.7",
        f"{DAY} mult=[1 -3 1 1]\n{TOWN} pf=1 daily=day",
        f"{DAY} mult=[0 3 1 0]\nnew generator.g bus1=a kv=12.47 kw=1000 pf=1 daily=day\nset genmult=1.2",
        f"{DAY} mult=[0 -3 1 0]\nnew generator.g bus1=a kv=12.47 kw=500 pf=1 daily=day",
        f"{DAY} mult=[0 3 1 0]\nnew pvsystem.p bus1=a kv=12.47 pmpp=900 kva=900 daily=day\nvsource.source.pu=0.92",
        f"{TOWN} xfkva=1000\nnew energymeter.m line.head 1 peakcurrent=[90 90 90]\nsolve\nallocateloads",
        "new capacitor.c bus1=a kv=12.47 kvar=2400\nvsource.source.pu=1.06",
        f"{DAY} mult=[1 0 0 0]\n{TOWN} kvar=2000\nnew load.b bus1=a kv=12.47 kw=1 kvar=-1500 daily=day",
    ],
    ids=lambda text: text[-40:],
)
def test_a_lone_peak_is_that_of_opendss(text, tmp_path):
    (tmp_path / "growth.csv").write_text("2020, 1.05\n2025, 1.03\n")
    ours_a, theirs = load_a(tmp_path, text), TimeSeries(tmp_path / "Master.dss", ["head"])
    theirs.run("daily", 6, range(1, 5))
    assert ours_a == pytest.approx(theirs.phase_a["head"], rel=0.025)


@pytest.mark.parametrize(
    "text",
    [
        "new loadshape.day 3 1 [1 2 3]",
        "New object=LoadShape.Day np=3\n~ PMU=(1, 2, 3, 4)",
        "new loadshape.other npts=3 mult=[1 2 3]\nnew loadshape.day like=other\nedit loadshape.other mult=[0 0 0]",
        "new loadshape.day npts=3\nnew loadshape.other\nset object=loadshape.day\nmult=[1 2 3]",
        "new loadshape.day npts=3\nnew loadshape.other\nday.mult=[2 4 6] pbase=2 action=n",
        "new loadshape.day npts=3 csvfile=gone.csv\nnew loadshape.day mult=[1 2 3]",
        'var @data="data\\DAY.csv"\nnew loadshape.day npts=3 memorymapping=yes mult=(file=@data, column=2)',
        "new loadshape.day npts=3 interval=0 csvfile=C:\\Users\\someone\\Data\\day.csv",
        "new loadshape.day npts=3 interval=0 sngfile=day.sng",
    ],
    ids=lambda text: text[-40:],
)
def test_a_shape_means_the_same_however_it_is_written(text, tmp_path):
    (tmp_path / "Data").mkdir()
    (tmp_path / "Data" / "day.csv").write_text("4,1\n8,2\n24,3\n")
    np.array([4, 1, 8, 2, 24, 3], "<f4").tofile(tmp_path / "day.sng")
    shape = shape_of(tmp_path, text)
    assert shape.p.tolist() == [1, 2, 3] and not shape.faults


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf1,0.5\r\n2,2.5\r\n\r\n,\r\n",
        "Zeit\tLast\n1\t0.5\n2\t2.5".encode("utf-16"),
        "Journée d'été\n\nheure;charge\n1;0,5\n2;2,5\n".encode("cp1252"),
        b'"2024-01-01 00:00","0.5"\n"2024-01-01 01:00","2.5"\n',
        b"2024-01-01 00:00,0.5\n2024-01-01 01:00,2.5\n",
        b" 1 , 0.5\r 2 , 25e-1\r\x1a",
    ],
)
def test_a_file_as_people_save_it_gives_the_same_shape(content, tmp_path):
    (tmp_path / "day.csv").write_bytes(content)
    assert shape_of(tmp_path, f"{DAY} mult=(file=day.csv col=2)").p.tolist() == [0.5, 2.5]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("1\nn/a\n3", "csvfile=day.csv", r"line 5: loadshape.day: csvfile: .*day.csv: line 2: column 1 should be a"),
        ("1,n/a\n2,3", "mult=(file=day.csv col=2)", "line 1: column 2 should be a number"),
        ("0,5\n2,4\n", "csvfile=day.csv", "may be decimal commas"),
        ("1\n2", "mult=(file=day.csv col=3)", "has no column 3"),
        ("", "mult=[1 two 3]", "mult: 'two' should be a number"),
        ("", "useactual=yes csvfile=gone.csv", "'gone.csv' is missing, and it holds the kW"),
    ],
)
def test_a_faulty_shape_is_refused_if_it_is_used(content, keys, message, tmp_path):
    (tmp_path / "day.csv").write_text(content)
    with pytest.raises(recoord.InputError, match=message):
        read(tmp_path, f"{DAY} {keys}\n{TOWN} daily=day")


def test_a_missing_file_is_named_only_if_its_shape_is_used(tmp_path):
    notes, data = read(tmp_path, f"{DAY} csvfile=gone.csv\nnew loadshape.idle csvfile=idle.csv\n{TOWN} daily=day")
    assert "THE LOAD MAY BE UNDERSTATED" in notes and "gone.csv" in notes and "idle" not in notes
    assert data["loads"][0]["mw"] == 1


def test_data_past_the_limit_are_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    (tmp_path / "day.csv").write_text("2\n" * 501)
    assert "over the limit" in str(shape_of(tmp_path, f"{DAY} csvfile=day.csv").faults["p"])


def test_what_is_behind_an_open_switch_is_at_its_peak_too(tmp_path):
    _, data = read(
        tmp_path,
        f"{DAY} mult=[1 2 3 1]\nnew line.tie bus1=a bus2=b switch=y\nopen line.tie 1\n{TOWN} bus1=b daily=day\n"
        "new generator.g bus1=b kv=12.47 kw=100 pf=1 kva=100 xdpp=0.2 daily=day\nset %growth=10 year=2",
    )
    assert data["loads"][0]["mw"] == pytest.approx(3.3)
    assert (data["generators"][0]["mva"], data["generators"][0]["xd_pu"]) == pytest.approx((0.3, 0.6))


def test_the_highest_case_that_the_script_solves_counts(tmp_path):
    _, data = read(tmp_path, f"{TOWN}\nset %growth=10 year=2 loadmult=1.5\nsolve\nset year=0 loadmult=0.3\nsolve")
    assert data["loads"][0]["mw"] == pytest.approx(1.65)


def test_a_peak_that_has_no_load_flow_is_taken_at_nominal_voltage(tmp_path):
    notes, data = read(tmp_path, f"{DAY} mult=[1 200 3 1]\n{TOWN} daily=day vminpu=0 vlowpu=0")
    assert data["loads"][0]["mw"] == pytest.approx(200) and "the load flow has no solution" in notes


@pytest.mark.parametrize(
    ("control", "note"), [("transformer=r", ""), ("transformer=r band=0.001", ""), ("transformer=x", "No regulator")]
)
def test_a_regulator_raises_the_load_and_leaves_the_taps_of_the_study(control, note, tmp_path):
    plant = f"new transformer.r buses=[a b] kvs=[12.47 12.47] kvas=[9000 9000] xhl=.1\n{TOWN} bus1=b model=2\n"
    _, before = read(tmp_path, plant)
    notes, data = read(tmp_path, f"{plant}new regcontrol.r {control} winding=2 vreg=128 ptratio=60")
    assert data["transformers"] == before["transformers"] and note in notes
    assert (data["loads"][0]["mw"] > 1.1) != bool(note)
