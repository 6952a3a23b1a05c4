"""Small networks on which a zone's lowest fault is not at its end, or its relay has no generator beyond it."""

import pytest

import recoord
from recoord.formats.studies.study import load_study
from tests.support.opendss import Feeder, imported
from tests.support.relays import flat_relays
from tests.support.studies import CASES

SCRIPTS = CASES / "opendss"


def relays_of(study, **positions):
    return flat_relays(*study.layout(positions).radial_feeders)


@pytest.mark.parametrize("relays", [None, ["head"]])
def test_the_least_earth_fault_lies_before_a_delta_wye_transformer(relays, tmp_path):
    study = imported(SCRIPTS / "earth-min-before-dyn.dss", tmp_path, relays)
    assert relays_of(study)["head"].earth.fault_min_a == pytest.approx(587, abs=1)


def test_it_does_so_on_a_balanced_network_too():
    study = load_study(CASES / "earth-min-before-dyn.toml")
    assert relays_of(study)["head"].earth.fault_min_a == pytest.approx(884, abs=1)


def test_a_relay_that_cannot_see_its_far_earth_fault_is_not_called_solved(tmp_path):
    study = imported(SCRIPTS / "earth-blind-solved.dss", tmp_path, ["head", "works"])
    assert relays_of(study)["head"].earth.fault_min_a == pytest.approx(318, abs=1)
    assert recoord.solve(study).status == "infeasible"


def test_the_phase_element_sees_a_single_phase_line_that_the_earth_element_cannot(tmp_path):
    (path := tmp_path / "Master.dss").write_text(
        (SCRIPTS / "earth-min-before-dyn.dss").read_text()
        + "new line.lane phases=1 bus1=m.2 bus2=p.2 rmatrix=[1] xmatrix=[0.8] cmatrix=[0] length=3\n"
    )
    theirs = Feeder(path, loaded=False)
    theirs.fault("p", 1)
    head = relays_of(imported(path, tmp_path, ["head", "works"]))["head"]
    assert head.fault_min_a == pytest.approx(theirs.currents_a("head")[0], rel=0.002)


def test_a_relay_needs_no_generator_beyond_it(tmp_path):
    study = imported(SCRIPTS / "pv-two-relays.dss", tmp_path, ["head", "spur"])
    assert recoord.solve(study).status == "optimal"


def test_a_switch_may_take_the_last_inverter_away_from_a_relay(tmp_path):
    study = imported(SCRIPTS / "pv-switched-off.dss", tmp_path)
    assert relays_of(study, farm=False).keys() == {"north", "south"}
    assert recoord.solve(study.switched({"farm": False})).status == "optimal"


def test_an_inverter_on_one_phase_takes_three_times_as_much_from_that_phase(tmp_path):
    def lost_a(inverter):
        text = (SCRIPTS / "pv-two-relays.dss").read_text().replace("bus1=a kv=12.47 kva=50", f"{inverter} kva=500")
        (path := tmp_path / "Master.dss").write_text(text)
        study = imported(path, tmp_path, ["head"])
        blinding = study.layout().zones.zones["head"].blinding
        return relays_of(study)["head"].fault_min_a * blinding / (1 - blinding)

    assert lost_a("phases=1 bus1=a.2 kv=7.2") == pytest.approx(3 * lost_a("bus1=a kv=12.47"), rel=0.03)
