"""What a script means to OpenDSS is what the study has, and the notes name whatever it has not."""

import tomllib

import pytest

import recoord
from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.opendss.conversion import import_opendss
from tests.support.opendss import Feeder, imported

BASE = """clear
new circuit.t basekv=69 bus1=src mvasc3=900 mvasc1=700
new transformer.sub xhl=8 buses=[src bar] conns=[delta wye] kvs=[69 12.47] kvas=[10000 10000]
new linecode.c3 nphases=3 r1=.3 x1=.6 r0=.7 x0=1.9 c1=0 c0=0 units=km
new line.l1 bus1=bar bus2=a linecode=c3 length=2 units=km
new line.l2 like=l1 bus1=a bus2=b
new load.a bus1=a kv=12.47 kw=900
new load.b bus1=b kv=12.47 kw=500
"""
STAR = "edit transformer.sub wdg=2 bus=bar.1.2.3.4\n"
PHASES = "".join(f"new line.x{n} phases=1 bus1=b.{n} bus2=c.{n} switch=y\n" for n in (1, 2, 3))


def script(folder, text):
    (path := folder / "Master.dss").write_text(text)
    return path


def read(folder, text):
    data = tomllib.loads(import_opendss(script(folder, BASE + text), ["l1"], Supplied()).toml)
    return "\n".join(data["assumptions"]), data


def row(data, table, name):
    return next(x for x in data[table] if x["id"] == name)


def fuses(*ratings_a):
    return PHASES + "".join(f"new fuse.f{n} line.x{n} 1 ratedcurrent={a}\n" for n, a in enumerate(ratings_a, 1))


def test_fuses_on_each_phase_melt_as_the_fastest_and_clear_as_the_slowest(tmp_path):
    small, large = (row(read(tmp_path, fuses(a, a, a))[1], "relays", "x1")["fuse"] for a in (25, 100))
    notes, data = read(tmp_path, fuses(65, 100, 25))
    assert row(data, "relays", "x1")["fuse"] == {"melt": small["melt"], "clear": large["melt"]}
    assert "f1/f2/f3 on x1" in notes and "clear" not in small


def test_fuses_whose_curves_cross_are_enveloped(tmp_path):
    notes, data = read(
        tmp_path,
        f"{PHASES}new tcc_curve.p npts=2 c_array=[2 200] t_array=[100 .01]\n"
        "new tcc_curve.q npts=2 c_array=[2 200] t_array=[10 .1]\n"
        "new fuse.p line.x1 1 fusecurve=p ratedcurrent=10\nnew fuse.q line.x2 1 fusecurve=q ratedcurrent=10\n",
    )
    assert row(data, "relays", "x1")["fuse"] == {"melt": [[20, 10], [2000, 0.01]], "clear": [[20, 100], [2000, 0.1]]}
    assert "phases beside it: line.x3" in notes


def test_reclosers_trip_as_the_slowest_and_a_fuse_beside_them_is_named(tmp_path):
    text = "".join(f"new recloser.r{n} line.x{n} 1 phasetrip={a}\n" for n, a in ((1, 100), (2, 300), (3, 200)))
    notes, data = read(tmp_path, fuses(25) + text)
    alone = read(tmp_path, f"{PHASES}new recloser.r line.x1 1 phasetrip=300")[1]
    assert row(data, "relays", "x1") == row(alone, "relays", "x1") and "another device: f1 on x1" in notes


@pytest.mark.parametrize(
    "earthing",
    [
        "new reactor.n phases=1 bus1=bar.4 bus2=gnd.0 r=10 x=0",
        "new reactor.n phases=1 bus1=gnd.0 bus2=bar.4 r=10 x=3",
        "new line.n phases=1 bus1=bar.4 bus2=bar.0 r1=.01 x1=0 r0=.01 x0=0",
        "~ rneut=20\nnew reactor.n phases=1 bus1=bar.4 r=10 x=0\nnew reactor.m like=n bus1=bar.4 bus2=g.0",
        "~ rneut=20\nnew line.n phases=1 bus1=bar.4 bus2=bar.0 switch=y\nopen line.n 1",
    ],
)
def test_an_earthed_neutral_gives_the_earth_fault_of_opendss(earthing, tmp_path):
    path = script(tmp_path, BASE + STAR + earthing)
    (relay,), theirs = imported(path, tmp_path, ["l1"]).layout().roles.values(), Feeder(path, loaded=False)
    theirs.fault("b", 0)
    assert relay.earth.fault_min_a == pytest.approx(theirs.fault_currents_a()[1], rel=0.003)


@pytest.mark.parametrize(("far", "group"), [("new reactor.n phases=1 bus1=e.4 r=.01 x=0", "Dyn1"), ("", "Dy1")])
def test_a_neutral_conductor_earths_the_star_point_only_if_it_is_earthed(far, group, tmp_path):
    notes, data = read(tmp_path, f"{STAR}new line.four phases=4 bus1=bar.1.2.3.4 bus2=e.1.2.3.4\n{far}")
    assert row(data, "transformers", "sub")["vector_group"] == group and "line.four" in notes


@pytest.mark.parametrize(
    "control",
    [
        "action=open",
        "normal=open",
        "normal=open action=open delay=0",
        "state=open action=close",
        "action=open lock=yes",
        "action=open switchedterm=2",
        "action=open\nsolve\nclose line.tie 1",
        "action=open\nset controlmode=off",
    ],
)
def test_a_switch_control_leaves_its_line_as_a_solve_does(control, tmp_path):
    notes, data = read(
        tmp_path,
        "new fuse.f line.l2 1 ratedcurrent=100\nnew fuse.off line.l2 1 ratedcurrent=200 enabled=no\n"
        f"new line.tie bus1=b bus2=e switch=y\nnew swtcontrol.tie switchedobj=line.tie switchedterm=1 {control}",
    )
    theirs = Feeder(tmp_path / "Master.dss", loaded=True).circuit
    theirs.SetActiveElement("line.tie")
    is_open = any(theirs.ActiveCktElement.IsOpen(end, 0) for end in (1, 2))
    assert row(data, "switches", "tie").get("closed", True) != is_open
    assert ("so in the study: tie" in notes) == is_open and row(data, "relays", "l2")["fuse"].keys() == {"melt"}


def test_the_options_of_solve_count_as_those_of_set(tmp_path):
    _, data = read(tmp_path, f"solve mode=snap loadmult=2 tracecontrol=yes recorder=yes datapath={tmp_path}/made")
    assert row(data, "loads", "a")["mw"] == 1.8 and [x.name for x in tmp_path.iterdir()] == ["Master.dss"]


@pytest.mark.parametrize(
    "choice",
    [
        "set object=line.l2",
        "set element=Line.L2",
        "set class=line object=l2",
        "set object=line.l1\nset object=monitor.m\n~ mode=1\nset object=line.l2",
        "new swtcontrol.s switchedobj=line.l1\nnew fuse.f line.l2 1 ratedcurrent=100\nedit line.l2\nsolve",
    ],
)
def test_an_edit_goes_to_the_object_that_was_chosen(choice, tmp_path):
    _, data = read(tmp_path, f"new monitor.m line.l1 1\n{choice}\n~ length=10")
    lines = Feeder(tmp_path / "Master.dss", loaded=False).circuit.Lines
    ours_ohm = [x["length_km"] * x["r_matrix"][0][0] for x in data["lines"]]
    assert ours_ohm == pytest.approx([x.Length * x.Rmatrix[0] for x in lines], rel=1e-5)
    assert ours_ohm[1] == pytest.approx(5 * ours_ohm[0], rel=1e-5)


def test_the_notes_name_what_is_open_and_what_is_left_out(tmp_path):
    notes, _ = read(
        tmp_path,
        "new line.l4 like=l1 bus1=b_b bus2=c\nnew load.c bus1=c kv=12.47 kw=3000\nnew isource.i bus1=a amps=1\n"
        "new fuse.f line.l4 1\nsolve\nopen line.l2 1",
    )
    for text in ("3000 kW of load: c at c", "l4 between b_b and c", "isource: i", "of the study: f", "study: l2"):
        assert text in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{STAR}new reactor.n phases=1 bus1=bar.4 bus2=n.1 r=5 x=0", "bar.4 is also connected to reactor.n"),
        (f"{STAR}new capacitor.n phases=1 bus1=bar.4 kv=7.2", "bar.4 is also connected to capacitor.n"),
        (f"{STAR}~ rneut=9\nnew transformer.two like=sub buses=[src bar.1.2.3.4]", "connected to transformer.two"),
        ("edit vsource.source bus2=src.4.4.4\nnew reactor.n phases=1 bus1=src.4 r=5 x=0", "bus2 should be earth"),
        ("new transformer.t buses=[b.3.1.2 e.3.1.2] kvs=[12.47 .48]", "on the phases 1.2.3"),
    ],
    ids=lambda text: text[-25:],
)
def test_what_a_study_cannot_hold_is_refused(text, message, tmp_path):
    with pytest.raises(recoord.InputError, match=message):
        read(tmp_path, text)


def test_a_directory_is_not_taken_for_a_missing_file(tmp_path):
    with pytest.raises(recoord.InputError, match="is a directory; give the master file"):
        import_opendss(tmp_path, None, Supplied())


def test_a_load_behind_an_open_switch_counts_at_the_voltage_of_its_bus(tmp_path):
    notes, data = read(tmp_path, "new line.x bus1=b bus2=c enabled=no\nnew load.c bus1=c kv=7.2 kw=1000 model=2")
    assert row(data, "loads", "c")["mw"] == pytest.approx(3.0, rel=0.001) and "no load flow reached" in notes


def test_a_current_source_that_is_left_out_adds_no_load(tmp_path):
    assert read(tmp_path, "new isource.i bus1=b amps=500")[1]["relays"] == read(tmp_path, "")[1]["relays"]
