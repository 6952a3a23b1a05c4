"""OpenDSS scripts as people keep them."""

import os
import sys
import tomllib

import pytest

import recoord
from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.opendss.conversion import import_opendss
from recoord.formats.imports.opendss.engine import worker
from tests.support.opendss import OWN, Feeder, imported
from tests.support.processes import run

CIRCUIT = OWN.read_text()


def tables(path, relays=("trunk1",)):
    data = tomllib.loads(import_opendss(path, relays, Supplied()).toml)
    return data.pop("assumptions"), data


def script(folder, text, name="Master.dss"):
    (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def files_in(folder):
    return sorted(path for path in folder.rglob("*"))


def test_a_master_as_people_keep_it_gives_the_same_study(tmp_path):
    head, _, rest = CIRCUIT.partition("New Linecode.main")
    codes, _, rest = f"New Linecode.main{rest}".partition("New Line.trunk1")
    (tmp_path / "Data").mkdir()
    (tmp_path / "Data" / "Line Codes.DSS").write_bytes(f"! Résumé\r\n{codes}".replace("\n", "\r\n").encode("cp1252"))
    (tmp_path / "Data" / "rest.dss").write_bytes(f"New Line.trunk1{rest}".encode("utf-16"))
    path = script(
        tmp_path,
        f"\ufeff{head}/* New Line.x\nshow it */\nset datapath=C:\\Users\\someone\\Documents\n"
        'RED "data\\line codes.dss" ! the codes\ncompile (C:\\Users\\someone\\valley\\DATA\\Rest)\n'
        "New Loadshape.day npts=24 mult=(file=missing.csv)\n~ action=normalize\nLoad.mill.daily=day\n"
        "New Monitor.m element=line.trunk1\n~ mode=1\nBuscoords xy.csv\nsolve mode=daily number=9999999\n"
        "Show Voltages LN Nodes\nplot circuit\nexport voltages\n\x1a",
    )
    notes, data = tables(path)
    assert data == tables(OWN)[1] and "Not carried out: buscoords, solve, show, plot, export" in " ".join(notes)


def test_it_starts_no_program_and_writes_only_the_study(tmp_path):
    (program := tmp_path / "program").write_text(f"#!/bin/sh\ntouch {tmp_path}/started\n")
    program.chmod(0o755)
    text = (
        f"{CIRCUIT}set editor={program} datapath={tmp_path}/made tracecontrol=yes recorder=yes demandinterval=yes\n"
        f"solve\nsh voltages\nfileedit {tmp_path}/Master.dss\ndoscmd {program}\nexp currents {tmp_path}/x.csv\n"
        f"save circuit dir={tmp_path}/saved\ndump debug\nalignfile {tmp_path}/Master.dss\n"
        "New EnergyMeter.m element=line.trunk1 action=zonedump\nNew Loadshape.s npts=1 mult=[1] action=dblsave\n"
        f"New Generator.g bus1=mill kv=12.47 kw=100 debugtrace=yes usermodel={program}\n"
    )
    path, environment = script(tmp_path, text), os.environ | {"HOME": str(tmp_path), "TMPDIR": str(tmp_path)}
    before = files_in(tmp_path)
    done = run("import", "opendss", path, "--out", tmp_path / "out", cwd=tmp_path, env=environment)
    assert done.returncode == 0, done.stderr
    written = [tmp_path / "out" / name for name in ("", "study.toml", "study.import.json")]
    assert files_in(tmp_path) == sorted([*before, *written])


def test_a_trace_file_under_an_abbreviated_name_is_not_written_either(tmp_path):
    path = script(tmp_path, f"{CIRCUIT}New Generator.g bus1=mill kv=12.47 kw=100 debugt=yes\n")
    done = run("import", "opendss", path, "--out", tmp_path / "out", cwd=tmp_path)
    assert done.returncode == 2 and "line 43" in done.stderr and files_in(tmp_path) == [path]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("redirect master.DSS", "line 1: redirects to Master.dss while that is being read"),
        ("\nredirect nowhere.dss", "line 2: the file 'nowhere.dss' is not in"),
        ("Hello world", "line 1: OpenDSS has no command 'Hello'"),
        ("New Linecode.x r1=1", "defines no circuit|OpenDSS says"),
        (f"{CIRCUIT}New Line.x bus1=mill bus2=y linecode=nothing", "line 43: OpenDSS says: .*nothing"),
        (f"{CIRCUIT}New Line.x phases=1 bus1=mill.1 bus2=y.2", "line.x: its two ends should have"),
        (f"{CIRCUIT}New Capacitor.x bus1=mill bus2=y kv=12.47", "capacitor.x: one in series"),
    ],
    ids=lambda text: text[-25:],
)
def test_a_fault_names_its_place_and_its_cause(text, message, tmp_path):
    with pytest.raises(recoord.InputError, match=message):
        tables(script(tmp_path, text))


def test_an_unknown_line_is_refused_with_a_suggestion():
    with pytest.raises(recoord.InputError, match=r"no line 'trunk9'; did you mean 'trunk\d'"):
        tables(OWN, ["trunk9"])


@pytest.mark.parametrize(
    ("does", "message"), [("kill -SEGV $$", "crashed on it: Segmentation"), ("exec sleep 60", "within the limit")]
)
def test_a_crash_or_a_hang_of_the_engine_is_an_error(does, message, tmp_path, monkeypatch):
    script(tmp_path, f"#!/bin/sh\n{does}\n", "engine").chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "engine"))
    monkeypatch.setattr(worker, "MAX_SECONDS", 0.3 if "sleep" in does else 60)
    with pytest.raises(recoord.InputError, match=message):
        tables(OWN)


def test_the_files_devices_switches_and_generators(tmp_path):
    text = CIRCUIT + (
        "New TCC_Curve.slow npts=3 c_array=[1.05 4 30] t_array=[40 0.9 0.12]\n"
        "New Relay.main monitoredobj=Line.TRUNK1 monitoredterm=1\n"
        "New Relay.v monitoredobj=line.trunk2 type=voltage kvbase=12.47\n"
        "New Recloser.r monitoredobj=line.trunk3 phasedelayed=slow phasetrip=200\n"
        "~ grounddelayed=slow groundtrip=170 delay=0.04\n"
        "New Fuse.f monitoredobj=line.north2 fusecurve=klink ratedcurrent=40\n"
        "New Line.tie bus1=quarry bus2=mill linecode=main length=4 units=km enabled=no\n"
        "New Line.spur bus1=mill bus2=yard switch=yes\nopen line.spur 2\n"
        "New Generator.hydro bus1=quarry kv=12.47 kw=200 kva=250 xdpp=0.22\n"
        "New PVSystem.roof phases=1 bus1=ridge.3 kv=7.2 kva=30 pmpp=30\n"
    )
    notes, data = tables(path := script(tmp_path, text), None)
    relays = {row["id"]: row for row in data["relays"]}
    assert relays.keys() == {"trunk1", "trunk3", "north2"} and relays["north2"]["fuse"]["melt"][0] == [80, 300]
    assert relays["trunk3"]["recloser"]["earth"][-1] == [5100, 0.16] and "slow curves" in " ".join(notes)
    assert {row["id"] for row in data["switches"] if row.get("closed") is False} == {"tie", "spur"}
    assert [(row["kind"], row.get("phases")) for row in data["generators"]] == [
        ("synchronous", None),
        ("inverter", "c"),
    ]
    solution = recoord.solve(imported(path, tmp_path), budget_ms=1e5)
    assert solution.solved and solution.settings.keys() == {"trunk1"}


@pytest.mark.parametrize(
    "station",
    [
        "windings=2 buses=[grid bar.1.2.3.4] conns=[delta wye] kvs=[69 12.47] kvas=[9000 9000] "
        "wdg=2 rneut=3 xneut=1 tap=1.025",
        "windings=2 buses=[grid bar.1.2.3.4] conns=[delta wye] kvs=[69 12.47] kvas=[9000 9000] leadlag=lead\n"
        "New Reactor.n phases=1 bus1=bar.4 r=0.2 x=2",
        "windings=3 buses=[grid bar aux] conns=[wye wye delta] kvs=[69 12.47 4.16] kvas=[9000 9000 3000] "
        "xhl=8 xht=15 xlt=6",
        "windings=2 buses=[bar grid] conns=[wye wye] kvs=[12.47 69] kvas=[9000 9000]\nTransformer.regb.taps=[1 1.05]",
    ],
)
def test_other_transformers_give_the_currents_of_opendss(station, tmp_path):
    head, _, rest = CIRCUIT.partition("New Transformer.station")
    unit, _, later = station.partition("\n")
    path = script(
        tmp_path, f"{head}New Transformer.station phases=3 {unit}\n{rest[rest.index('New Linecode') :]}{later}"
    )
    (relay,), theirs = imported(path, tmp_path, ["lane1"]).layout().roles.values(), Feeder(path, loaded=False)
    for bus, ours_a in (("church", relay.earth.fault_max_a), ("lane", relay.earth.fault_min_a)):
        theirs.fault(bus, 1)
        assert ours_a == pytest.approx(theirs.fault_currents_a()[1], rel=0.003)


def test_an_imported_study_needs_no_opendss(tmp_path):
    imported(OWN, tmp_path)
    code = "import sys; sys.modules['dss'] = None; from recoord.cli import main; main()"
    assert run("-c", code, "zones", tmp_path / "study.toml", command=[sys.executable]).returncode == 0
    done = run("-c", code, "import", "opendss", OWN, "--out", tmp_path, command=[sys.executable])
    assert done.returncode == 2 and "recoord[opendss]" in done.stderr
