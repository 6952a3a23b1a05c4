"""From CGMES, through pandapower's own cim2pp, to settings."""

import math
import warnings

import pandapower as pp
import pytest
from pandapower.converter.cim.cim2pp.from_cim import from_cim

from recoord.formats.errors import InputError
from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.pandapower.conversion import import_pandapower
from recoord.formats.studies.study import load_study
from recoord.solver.engine import Solver
from recoord.study.assessment import Assessment
from tests.support.cgmes import mrid, substation
from tests.support.relays import flat_relays
from tests.support.small_networks import imported_tables

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def converted(model, folder):
    with warnings.catch_warnings(action="ignore"):
        return from_cim(file_list=model.write(folder), ignore_errors=False)


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    return converted(substation(), tmp_path_factory.mktemp("cgmes"))


@pytest.fixture(scope="module")
def study(net, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    pp.to_json(net, str(folder / "net.json"))
    (folder / "study.toml").write_text(import_pandapower(folder / "net.json", None, Supplied(), "name").toml)
    return load_study(folder / "study.toml")


def test_a_node_breaker_model_gets_settings(study):
    assessment = Assessment(study)
    solution = assessment.solve(Solver(), 10.0)
    relays = flat_relays(*assessment.layout.radial_feeders)
    assert solution.status == "optimal" and not assessment.layout.zones.cautions
    assert {name: [backup for backup, _ in relay.backups] for name, relay in relays.items()} == {
        "T1 HV": [], "T1 LV": ["T1 HV"], "North": ["T1 LV"], "Works": ["T1 LV"],
        "T2 HV": [], "T2 LV": ["T2 HV"], "South": ["T2 LV"],
    }  # fmt: skip
    assert relays["South"].load_a == pytest.approx(math.hypot(4.0, 1.2) / (math.sqrt(3) * 0.020), rel=0.001)
    assert study.network.sources[0].fault_min_mva == pytest.approx(math.sqrt(3) * 110 * 9)
    assert "does not know" not in " ".join(study.assumptions)


def test_each_unrated_breaker_is_rated_like_its_own_plant(net, study):
    assert net.switch.in_ka.isna().all() and (net.switch.et == "b").all()
    assert {relay.id: relay.ct_a for relay in study.devices} == {
        "T1 HV": 300, "T1 LV": 1200, "T2 HV": 150, "T2 LV": 800, "Coupler": 1200,
        "North": 500, "South": 400, "Tie": 300, "Spare": 200, "Works": 100,
    }  # fmt: skip


def test_disconnectors_whose_names_repeat_go_by_their_mrids(study):
    switches = {switch.id: switch for switch in study.network.switches}
    assert switches[mrid("North Q1")].bus == "A" and not switches[mrid("Spare Q9")].closed


def test_a_machine_that_cim2pp_takes_for_a_current_source_is_a_machine(net, study):
    (machine,) = study.network.generators
    assert net.sgen.current_source.all() and (machine.id, machine.kind, machine.xd_pu) == ("CHP", "synchronous", 0.15)


def test_a_grid_that_cim2pp_takes_for_a_generator_is_a_source_and_needs_its_fault_levels(tmp_path):
    net = converted(substation(grid_controls_voltage=False), tmp_path)
    assert net.ext_grid.empty
    with pytest.raises(InputError, match="s_sc_max_mva: is missing; give it with --fault-max-mva"):
        imported_tables(net, tmp_path)
    tables = imported_tables(net, tmp_path, ids="name", fault_max_mva=3000, fault_min_mva=1700)
    assert [(row["bus"], row["fault_min_mva"]) for row in tables["sources"]] == [("HV", 1700)]
    assert [row["id"] for row in tables["generators"]] == ["CHP"]


def test_zeros_for_unknown_values_count_as_missing_and_a_switch_on_one_bus_is_left_out(tmp_path):
    model = substation()
    model.switch("Breaker", "Retained", 20, "A", "A")
    net = converted(model, tmp_path)
    net.ext_grid["s_sc_min_mva"], net.line["endtemp_degree"] = 0.0, 0.0
    tables = imported_tables(net, tmp_path, ids="name", fault_min_mva=1500)
    assert tables["sources"][0]["fault_min_mva"] == 1500 and tables["lines"][0]["end_temp_c"] == 250
    assert "Retained" not in [row["id"] for row in tables["switches"]]
