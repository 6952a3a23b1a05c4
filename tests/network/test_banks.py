"""Banks of single-phase transformers. The random networks compare their fault currents with OpenDSS's."""

import math
import tomllib

import pytest

import recoord
from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.opendss.conversion import import_opendss
from recoord.formats.studies.study import study_from_data
from tests.support.opendss import Feeder, imported
from tests.support.studies import CASES

TRUNK = """clear
new circuit.demo basekv=12.47 bus1=sub mvasc3=150 mvasc1=140
new linecode.c nphases=3 r1=0.2 x1=0.4 r0=0.6 x0=1.2 c1=0 c0=0 units=km
new line.head bus1=sub bus2=a linecode=c length=2 units=km
"""


def units(kvs, *buses):
    rows = (
        f"new transformer.u{n} phases=1 kvs=[{kvs}] kvas=[250 250] xhl=3 buses=[{x}]\n" for n, x in enumerate(buses)
    )
    return "".join(rows)


def works(kv):
    return (
        f"new line.works bus1=m bus2=n linecode=c length=0.02 units=km\nnew load.w bus1=n kv={kv} kw=300 conn=delta\n"
    )


OPEN_WYE = units("7.2 4.16", "a.1 m.1.2", "a.2 m.2.3") + works(4.16)
BANKS = {
    "delta-wye": units("12.47 2.4", "a.1.2 m.1", "a.2.3 m.2", "a.3.1 m.3") + works(4.16),
    "delta-wye to low voltage": units("12.47 0.277", "a.1.2 m.1", "a.2.3 m.2", "a.3.1 m.3") + works(0.48),
    "open wye": OPEN_WYE,
    "open wye to low voltage": units("7.2 0.48", "a.3 m.1.2", "a.1 m.2.3") + works(0.48),
    "open delta": units("12.47 4.16", "a.1.2 m.1.2", "a.3.2 m.3.2") + works(4.16),
    "an earthed corner": units("12.47 4.16", "a.1.2 m.1.0", "a.2.3 m.0.3")
    + "new load.w phases=1 bus1=m.1.3 kv=4.16 kw=200 conn=delta\n",
    "one phase of a star": units("7.2 0.277", "a.1 m.1", "a.2 m.2", "a.3 m.3")
    + "new load.w phases=1 bus1=m.2 kv=0.277 kw=200\n",
    "two earth returns": units("12.47 12.7", "a.2.3 m.1", "a.3.1 n.1")
    + "".join(f"new load.{bus} phases=1 bus1={bus}.1 kv=12.7 kw=150\n" for bus in "mn"),
}


def script(folder, text):
    (path := folder / "Master.dss").write_text(TRUNK + text)
    return path


@pytest.mark.parametrize("name", BANKS)
def test_the_load_behind_a_bank_reaches_the_phases_that_it_does_in_opendss(name, tmp_path):
    path = script(tmp_path, BANKS[name])
    study = imported(path, tmp_path, ["head"])
    (relay,), (phase_a, earth_a) = study.layout().roles.values(), Feeder(path, loaded=True).currents_a("head")
    assert not study.network.extra_loads_a["head"] and 0.97 * phase_a < relay.phase.load_a < 1.06 * phase_a
    assert relay.earth.load_a == pytest.approx(max(earth_a, 0.1 * relay.phase.load_a), rel=0.06)
    assert recoord.solve(study).status == "optimal"


@pytest.mark.parametrize("name", ["swer", "twin-step-down"])
def test_an_earth_return_and_units_in_parallel_get_settings(name, tmp_path):
    study = imported(CASES / "opendss" / f"{name}.dss", tmp_path)
    assert recoord.solve(study).settings.keys() == {"head"}


def test_a_relay_on_an_earth_return_sees_its_far_end(tmp_path):
    study = imported(path := CASES / "opendss" / "swer.dss", tmp_path, ["head", "wire"])
    (theirs := Feeder(path, loaded=False)).fault("e", 0)
    assert study.layout().roles["wire"].earth.fault_min_a == pytest.approx(theirs.currents_a("wire")[1], rel=0.01)


def test_an_earth_element_above_an_open_wye_bank_keeps_its_stage_clear_and_gets_a_caution(tmp_path):
    study = imported(path := script(tmp_path, OPEN_WYE), tmp_path, ["head", "works"])
    (theirs := Feeder(path, loaded=False)).fault("m", 10)
    assert recoord.solve(study).settings["head"].earth_high_set.pickup_a > 1.29 * theirs.currents_a("head")[1] > 500
    assert [x.relays for x in study.layout().zones.cautions if x.kind == "ungraded"] == [("works", "head")]


def test_a_banks_id_does_not_depend_on_the_order_of_its_units(tmp_path):
    lines = OPEN_WYE.splitlines(keepends=True)
    for text in (OPEN_WYE, "".join([lines[1], lines[0], *lines[2:]])):
        assert [unit.id for unit in imported(script(tmp_path, text), tmp_path).network.transformers] == ["u0"]


def test_a_relay_before_an_earthed_wye_delta_bank_gets_the_current_that_other_loads_drive_through_it(tmp_path):
    text = "new line.spur like=head bus1=a bus2=b\n" + units("7.2 4.16", "b.1 m.1.2", "b.2 m.2.3", "b.3 m.3.1")
    path = script(tmp_path, text + "new load.village phases=1 bus1=a.1 kv=7.2 kw=2000\n")
    study, phase_a = imported(path, tmp_path, ["head", "spur"]), Feeder(path, loaded=True).currents_a("spur")[0]
    assert study.layout().roles["spur"].phase.load_a == pytest.approx(phase_a, rel=0.02) and phase_a > 10


def test_a_load_passes_the_same_windings_whichever_of_two_unlike_station_transformers_feeds_it(tmp_path):
    study = imported(CASES / "opendss" / "unlike-station-transformers.dss", tmp_path, ["i1", "i2", "f"])
    assert [relay.phase.load_a for relay in study.layout().roles.values()] == pytest.approx([108.5] * 3, rel=0.005)
    assert not any(study.network.extra_loads_a.values())


SERVICE = (
    "new transformer.pole phases=1 windings=3 buses=[a.2 m.1.0 m.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]\n"
    "~ xhl=2 xht=2.6 xlt=1.4\nnew line.drop phases=2 bus1=m.1.2 bus2=n.1.2 r1=0.01 r0=0.02 x1=0.003 x0=0.01 c1=0 c0=0\n"
    "new load.house phases=1 bus1=n.1.2 kv=0.24 kw=3\nnew load.lamps phases=1 bus1=n.2 kv=0.12 kw=4\n"
)


def test_a_service_transformer_is_folded_unless_a_relay_lies_behind_it(tmp_path):
    path = script(tmp_path, SERVICE)
    assert "banks" not in tomllib.loads(import_opendss(path, ["head"], Supplied()).toml)
    (relay,) = imported(path, tmp_path, ["drop"]).layout().roles.values()
    (theirs := Feeder(path, loaded=False)).fault("n", 1)
    assert relay.earth.fault_min_a == pytest.approx(theirs.currents_a("drop")[1], rel=0.002)
    assert relay.phase.load_a == pytest.approx(Feeder(path, loaded=True).currents_a("drop")[0], rel=0.03)


@pytest.mark.parametrize(
    "earthing",
    ["new reactor.n phases=1 bus1=m.4 r=3 x=1", "batchedit transformer..* wdg=2 rneut=9 xneut=0", ""],
)
def test_the_star_point_of_a_bank_is_earthed_as_in_opendss(earthing, tmp_path):
    text = units("12.47 2.4", "a.1.2 m.1.4", "a.2.3 m.2.4", "a.3.1 m.3.4") + works(4.16) + earthing
    (relay,) = imported(path := script(tmp_path, text), tmp_path, ["works"]).layout().roles.values()
    (theirs := Feeder(path, loaded=False)).fault("n", 0)
    assert relay.earth.fault_min_a == pytest.approx(theirs.currents_a("works")[1], rel=0.005, abs=0.1)
    assert bool(relay.earth.idle) != bool(earthing)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            units("7.2 2.4", "a.1 m.1") + units("7.2 4.16", "a.2 m.2").replace("u0", "u1"),
            "different voltages between the phases of m",
        ),
        (units("7.2 2.4", "a.1 m.1.4", "a.2 m.2.0"), "more than one star point at m"),
        ("new transformer.t phases=1 windings=3 buses=[a.1.2 m.1.0 m.0.2] kvs=[12.47 12.7 12.7]", "a duplex earth"),
        ("new transformer.t phases=2 buses=[a.1.2 m.1.2] kvs=[12.47 4.16]", "has 2 phases"),
        ("new transformer.t phases=1 windings=3 buses=[a.1 m.1 n.1] kvs=[7.2 2.4 2.4]", "exactly two buses"),
        (units("7.2 2.4", "sub.1 m.1") + "new line.x phases=1 bus1=m.1 bus2=a.1", "by the transformers that feed them"),
    ],
    ids=lambda text: text[-25:],
)
def test_a_refusal_names_its_cause(text, message, tmp_path):
    with pytest.raises(recoord.InputError, match=message):
        import_opendss(script(tmp_path, text), ["head"], Supplied())


UNIT = {"hv": "ab", "lv": "an", "mva": 0.2, "hv_kv": 22, "lv_kv": 12.7, "uk_percent": 4}


def typed(*banks):
    """A stiff source, and a relay before the banks whose zone reaches through them."""
    data = {
        "format": 2,
        "buses": [{"id": name, "kv": 22} for name in ("grid", "hv", "lv")],
        "sources": [{"id": "grid", "bus": "grid", "fault_max_mva": 1e6, "fault_min_mva": 1e6}],
        "banks": [
            {"id": f"B{number}", "hv_bus": "hv", "lv_bus": "lv", "zone_reaches_through": True, "units": own}
            for number, own in enumerate(banks)
        ],
        "switches": [{"id": "Q", "bus": "grid", "to_bus": "hv"}],
        "relays": [{"id": "R", "switch": "Q", "ct_a": 50}],
    }
    return study_from_data("typed", data)


@pytest.mark.parametrize("banks", [[[UNIT]], [[UNIT, UNIT]], [[UNIT], [UNIT]]])
def test_a_typed_bank_lets_through_what_its_impedance_allows(banks):
    ((relay,),) = (feeder.roles.values() for feeder in typed(*banks).layout().radial_feeders)
    assert math.isclose(relay.phase.fault_min_a, sum(map(len, banks)) * 200 / 22 / 0.04, rel_tol=1e-3)


@pytest.mark.parametrize(
    ("banks", "message"),
    [
        ([[UNIT | {"lv": "ax"}]], "should be the conductors of a winding"),
        ([[UNIT | {"lv_kv": 22}]], r"lv_kv: 22 kV does not suit the bus lv, which has 12.7 kV on an"),
        ([[UNIT | {"lv": "anb", "lv_kv": 22}]], "has two halves_uk_percent"),
        ([[UNIT], [UNIT | {"hv": "bc", "lv": "bn"}]], "give all their units in one bank"),
    ],
)
def test_a_typed_bank_that_cannot_be_right_is_refused(banks, message):
    with pytest.raises(recoord.InputError, match=message):
        typed(*banks)
