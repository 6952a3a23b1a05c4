"""Cables in parallel are no loop, and a loop outside every zone holds nothing."""

import math
from dataclasses import replace

import pytest

import recoord
from recoord.formats.studies.study import study_from_data
from recoord.network.faults import pieces
from recoord.report.diagram.folding import fold
from recoord.study.assessment import Assessment
from recoord.study.contingencies import transfers
from tests.support.bench import Bench
from tests.support.opendss import Feeder, imported
from tests.support.studies import CASES

SOURCE_OHM = 20**2 / 200


def cable(name, start, end, km=4.0):
    return {"id": name, "from": start, "to": end, "length_km": km, "r_ohm_per_km": 0, "x_ohm_per_km": 0.5}


def feeder(lines, switches=(), relays=(), **tables):
    """The relay R lies between the buses s and a. Buses whose names begin with l have 400 V."""
    buses = dict.fromkeys(["s", "a", *(line[end] for line in lines for end in ("from", "to"))])
    data = {
        "format": 2,
        "buses": [{"id": name, "kv": 0.4 if name[0] == "l" else 20} for name in buses],
        "sources": [{"id": "grid", "bus": "s", "fault_max_mva": 200, "fault_min_mva": 200, "rx_max": 0, "rx_min": 0}],
        "lines": lines,
        "loads": [{"id": "town", "bus": "b", "mw": 2}],
        "switches": [{"id": "R", "bus": "s", "to_bus": "a"}, *switches],
        "relays": [{"id": name, "switch": name, "ct_a": 200} for name in ("R", *relays)],
    }
    return study_from_data("cables", data | tables)


def least_a(study, **positions):
    ((relay, *_),) = (feeder.roles.values() for feeder in study.layout(positions).radial_feeders)
    return relay.phase.fault_min_a


def two_phase_a(ohm):
    return pytest.approx(20e3 / 2 / (SOURCE_OHM + ohm), rel=1e-3)


TWINS = [cable("one", "a", "b"), cable("two", "b", "a")]
AT_EACH_END = [{"id": f"{name}-{bus}", "bus": bus, "line": name} for name in ("one", "two") for bus in "ab"]


def test_equal_cables_are_one_of_half_the_impedance():
    assert least_a(feeder(TWINS)) == least_a(feeder(TWINS, AT_EACH_END)) == two_phase_a(1.0)


def test_a_cable_that_is_open_at_one_end_is_live_up_to_there():
    study = feeder(TWINS, AT_EACH_END)
    assert least_a(study, **{"two-b": False}) == two_phase_a(2.0)
    assert least_a(study, **{"two-a": False}) == two_phase_a(4.0)


@pytest.mark.parametrize("ends", ["ab", "ba"])
def test_the_least_fault_of_unequal_cables_lies_along_the_longer(ends):
    study = feeder([cable("short", "a", "b", 2.0), cable("long", *ends, 10.0)])
    assert least_a(study) == two_phase_a((1.0 + 5.0) / 4)
    assert sorted(link.line for link in fold(study.network)[1] if link.line) == ["long", "short"]


def test_a_relay_on_one_of_them_makes_a_loop():
    assert feeder(TWINS, AT_EACH_END, relays=["one-a"]).layout().zones.held.keys() == {"R", "one-a"}


def test_a_ring_through_a_third_bus_is_still_a_loop():
    held = feeder([*TWINS, cable("three", "b", "c"), cable("four", "c", "a")]).layout().zones.held
    assert held == {"R": "a loop is closed through one, three, four"}


def test_a_ring_of_switches_is_no_loop():
    couplers = [{"id": name, "bus": "b", "to_bus": "c"} for name in ("first", "second")]
    assert least_a(feeder([cable("one", "a", "b"), cable("on", "c", "d")], couplers)) == two_phase_a(4.0)


def test_opening_one_of_two_cables_is_no_transfer():
    switches = [*AT_EACH_END, {"id": "Q", "bus": "s", "line": "other"}]
    switches.append({"id": "tie", "bus": "b", "to_bus": "c", "closed": False})
    study = feeder([*TWINS, cable("other", "s", "c")], switches, relays=["Q"])
    assert sorted(opened for _, opened in transfers(study.network)) == ["Q", "R"]


def test_the_daemon_follows_a_spare_cable_into_service():
    bench = Bench(feeder(TWINS, [AT_EACH_END[0] | {"closed": False}]))
    bench.switch("one-a", True)
    assert bench.valid and not bench.holds


def low_voltage_ring(**keys):
    ring = [cable(f"{start}-{end}", start, end, 0.05) for start, end in (("l1", "l2"), ("l2", "l3"), ("l3", "l1"))]
    unit = {"id": "T", "hv_bus": "b", "lv_bus": "l1", "mva": 1, "uk_percent": 6} | keys
    return feeder([cable("one", "a", "b"), *ring], transformers=[unit])


def test_a_loop_past_the_end_of_a_zone_holds_nothing_however_large(monkeypatch):
    monkeypatch.setattr(pieces, "MAX_MESH_POINTS", 2)
    assert least_a(low_voltage_ring()) == two_phase_a(2.0)


def test_the_same_loop_holds_a_zone_that_reaches_it():
    assert low_voltage_ring(zone_reaches_through=True).layout().zones.held.keys() == {"R"}


TIED_BEYOND_TWO_TRANSFORMERS = """clear
new circuit.demo basekv=12.47 bus1=sub mvasc3=150 mvasc1=140
new linecode.c nphases=3 r1=0.2 x1=0.4 r0=0.6 x0=1.2 c1=0 c0=0 units=km
new line.head bus1=sub bus2=m0 linecode=c length=1 units=km
{}
new transformer.near phases=3 buses=[m0 x] kvs=[12.47 4.16] kvas=[2000 2000] xhl=6
new transformer.far like=near buses=[m8 y]
new line.tie like=head bus1=x bus2=y
new load.town bus1=y kv=4.16 kw=900
"""


@pytest.mark.parametrize(("km", "is_held"), [(0.5, False), (4, True)])
def test_a_loop_that_is_closed_beyond_two_transformers_is_none_for_the_short_lines_before_them(km, is_held, tmp_path):
    trunk = (f"new line.m{n} like=head bus1=m{n} bus2=m{n + 1} length={km}" for n in range(8))
    (path := tmp_path / "Master.dss").write_text(TIED_BEYOND_TWO_TRANSFORMERS.format("\n".join(trunk)))
    zones, theirs = imported(path, tmp_path, ["head"]).layout().zones, Feeder(path, loaded=False)
    theirs.fault("m8", 7)
    assert bool(zones.held) == is_held
    assert is_held or zones.case.roles["head"].phase.fault_min_a == pytest.approx(
        theirs.currents_a("head")[0], rel=0.002
    )


@pytest.mark.parametrize("name", ["twin-span", "twin-service-cable"])
def test_imported_twin_cables_get_settings(name, tmp_path):
    assert recoord.solve(imported(CASES / "opendss" / f"{name}.dss", tmp_path)).status == "optimal"


def test_twin_cables_at_the_head_of_an_imported_feeder_share_a_breaker(tmp_path):
    text = (CASES / "opendss" / "twin-span.dss").read_text()
    (path := tmp_path / "Master.dss").write_text(text + "new line.beside like=head bus1=sub bus2=a\n")
    study, theirs = imported(path, tmp_path), Feeder(path, loaded=False)
    theirs.fault("b", 7)
    (relay,) = study.layout().roles.values()
    assert math.isclose(relay.phase.fault_min_a, theirs.fault_currents_a()[0], rel_tol=0.002)
    assert recoord.solve(study).status == "optimal"


def test_the_settings_are_ready_for_the_loss_of_one_cable():
    study = feeder(TWINS, AT_EACH_END)
    duties_a = {state.name: state.duties[0].fault_min_a for state in Assessment(study).outlook.states}
    assert duties_a["opening two-a"] == two_phase_a(4.0) and duties_a["opening one-b"] == two_phase_a(2.0)


def test_a_transfer_beyond_a_transformer_keeps_the_zone_that_a_relay_there_gives():
    low = [cable(name, "l1", "l2", 0.02) for name in ("old", "spare")]
    switches = [{"id": "Q", "bus": "l1", "line": "old"}, {"id": "far", "bus": "l2", "line": "old"}]
    switches.append({"id": "tie", "bus": "l1", "line": "spare", "closed": False})
    unit = {"id": "T", "hv_bus": "b", "lv_bus": "l1", "mva": 1, "uk_percent": 6}
    study = feeder([cable("one", "a", "b"), *low], switches, ["Q"], transformers=[unit])
    (state,) = (x for x in Assessment(study).outlook.states if x.name == "closing tie and opening far")
    assert state.duties[0].fault_min_a == pytest.approx(least_a(study, tie=True, far=False))


def test_twin_cables_that_no_relay_guards_are_both_named():
    lines = [cable("one", "s", "b"), cable("two", "s", "b"), cable("on", "a", "c")]
    (caution,) = feeder(lines).layout().zones.cautions
    assert "the 2 lines one, two" in caution.message


SOURCE = TIED_BEYOND_TWO_TRANSFORMERS.partition("new line.head")[0]


def lines(**own):
    return "".join(f"new line.{name} {keys}\n" for name, keys in own.items())


def km(one, other, length):
    return f"bus1={one} bus2={other} linecode=c length={length} units=km"


@pytest.mark.parametrize(
    ("text", "relays"),
    [
        (
            lines(head=km("sub", "a", 1), one=km("a", "b", 20), two=km("a", "b", 30))
            + "new load.big bus1=a kv=12.47 kw=9000\n",
            {"head", "one"},
        ),
        (
            lines(
                s1="bus1=sub bus2=x switch=y", s2="bus1=sub bus2=y switch=y", one=km("x", "b", 2), two=km("y", "b", 2)
            ),
            {"cb-s1"},
        ),
    ],
    ids=["unequal and far out", "each behind a switch"],
)
def test_imported_cables_that_need_a_relay_get_one_between_them(text, relays, tmp_path):
    (path := tmp_path / "Master.dss").write_text(SOURCE + text + "new load.far bus1=b kv=12.47 kw=500\n")
    zones = imported(path, tmp_path).layout().zones
    assert zones.case.roles.keys() == relays and not zones.held


def test_a_common_breaker_has_the_earth_current_of_all_its_cables(tmp_path):
    text = SOURCE + lines(one=km("sub", "b", 2), two=km("sub", "b", 2), three=km("sub", "b", 2))
    for phase in (1, 2, 3):
        text += f"new loadshape.s{phase} npts=3 interval=1 mult={[float(phase == hour) for hour in (1, 2, 3)]}\n"
        text += f"new load.l{phase} phases=1 bus1=b.{phase} kv=7.2 kw=1000 pf=1 daily=s{phase}\n"
    (path := tmp_path / "Master.dss").write_text(text)
    (relay,) = imported(path, tmp_path).layout().roles.values()
    assert relay.earth.load_a == pytest.approx(1000 / 7.2, rel=0.03)


@pytest.mark.parametrize("end", [1, 2])
def test_a_spare_cable_lies_behind_the_common_breaker_too(end, tmp_path):
    text = SOURCE + lines(two=km("sub", "b", 2), one=km("sub", "b", 2), spare=km("sub", "b", 2))
    (path := tmp_path / "Master.dss").write_text(text + f"new load.l bus1=b kv=12.47 kw=900\nopen line.spare {end}\n")
    study = imported(path, tmp_path)
    for zones in (study.layout().zones, study.layout({"spare": True}).zones):
        assert list(zones.case.roles) == ["one"] and not (zones.held or zones.cautions)


def test_a_relays_extra_load_is_added_in_every_state():
    def loads_a(extra_a):
        study = feeder(TWINS, AT_EACH_END)
        network = replace(study.network, placements=(replace(study.network.placements[0], extra_load_a=extra_a),))
        assessment = Assessment(replace(study, network=network))
        return [assessment.layout.roles["R"].phase.load_a, *(x.duties[0].load_a for x in assessment.outlook.states)]

    assert loads_a(40.0) == pytest.approx([load_a + 40 for load_a in loads_a(0.0)]) and len(loads_a(0.0)) > 2
