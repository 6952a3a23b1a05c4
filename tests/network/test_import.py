import json
import re
import warnings

import pandapower as pp
import pandapower.networks
import pytest

from recoord.formats.errors import InputError
from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.pandapower.conversion import import_pandapower
from recoord.formats.studies.study import load_study
from tests.support.networks import published
from tests.support.processes import run

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def test_missing_data_is_named_taken_by_flags_and_each_assumption_printed(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        pp.to_json(pandapower.networks.mv_oberrhein(), str(tmp_path / "net.json"))
    command = ("import", "pandapower", tmp_path / "net.json", "--out", tmp_path / "out", "--relays", "99,265")
    refused = run(*command)
    assert refused.returncode == 2 and not (tmp_path / "out").exists()
    assert (
        "s_sc_max_mva: is missing; give it with --fault-max-mva" in refused.stderr and "s_sc_min_mva" in refused.stderr
    )
    done = run(*command, "--fault-max-mva", "2000", "--fault-min-mva", "900")
    assert (done.returncode, done.stdout) == (0, "")
    for text in ("endtemp_degree is given 250", "s_sc_max_mva is given 2000", "is an inverter", "Each CT"):
        assert text in done.stderr
    zones = json.loads(run("zones", tmp_path / "out" / "study.toml", "--json").stdout)["relays"]
    assert zones.keys() == {"sw99", "sw265"}
    assert all(100 < zone["load_a"] < zone["fault_min_a"] < zone["fault_max_a"] for zone in zones.values())
    assert "--force" in run(*command, "--fault-max-mva", "2500", "--fault-min-mva", "900").stderr


@pytest.fixture
def saved(tmp_path):
    def save(edit_net=lambda net: None, edit_json=lambda content: None):
        net = published("create_cigre_network_mv")
        edit_net(net)
        content = json.loads(pp.to_json(net))
        edit_json(content["_object"])
        (tmp_path / "net.json").write_text(json.dumps(content))
        return tmp_path / "net.json"

    return save


def test_by_default_each_circuit_breaker_gets_a_relay_and_each_feeder_head_too(saved):
    toml = import_pandapower(saved(), None, Supplied()).toml
    assert re.findall(r'switch = "(\w+)", ct_a = (\d+)', toml) == [
        ("sw6", "150"),
        ("sw7", "150"),
        ("sw8", "150"),
        ("sw18", "200"),
    ]


def test_nothing_that_the_file_names_is_imported_or_called(saved, tmp_path, monkeypatch):
    (tmp_path / "named_in_the_file.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)

    def name_a_module(tables):
        tables["extra"] = {"_module": "named_in_the_file", "_class": "Thing", "_object": "{}"}
        tables["bus"]["_module"] = "named_in_the_file"

    assert 'id = "bus14"' in import_pandapower(saved(edit_json=name_a_module), None, Supplied()).toml


def test_a_name_stays_text(saved):
    path = saved(lambda net: net.update(name='x"\n[rules]\ncti_s = 0 \U0001f50c'))
    assert 'name = "x\\" [rules] cti_s = 0 \U0001f50c"' in import_pandapower(path, None, Supplied()).toml


@pytest.mark.parametrize(
    ("edits", "relays", "message"),
    [
        ({}, [999], "there is no switch 999"),
        (
            {"edit_net": lambda net: pp.create_impedance(net, 1, 12, 0.1, 0.1, 10, xtf_pu=0.2)},
            None,
            "the same both ways",
        ),
        ({"edit_net": lambda net: net.ext_grid.drop(0, inplace=True)}, None, "ext_grid: none is in service"),
        (
            {"edit_net": lambda net: pp.create_ward(net, 1, 0.1, 0.1, 0.1, 0.1)},
            None,
            "ward 0: cannot be imported",
        ),
        (
            {"edit_net": lambda net: pp.create_gen(net, 3, 1.0)},
            None,
            "xdss_pu: is missing; give it with --generator-xd-pu",
        ),
        ({"edit_net": lambda net: net.line.pop("x_ohm_per_km")}, None, "line 0: x_ohm_per_km: is missing"),
        ({"edit_json": lambda tables: tables.pop("bus")}, None, "has no bus table"),
        (
            {"edit_json": lambda tables: tables["line"].update(_object="/some/other/file.json")},
            None,
            "line: is not a table",
        ),
    ],
)
def test_what_cannot_be_imported_is_named(saved, edits, relays, message):
    with pytest.raises(InputError, match=message):
        import_pandapower(saved(**edits), relays, Supplied())


def test_lines_that_no_zone_covers_an_unused_flag_and_a_study_without_relays_are_all_told(saved, tmp_path):
    imported = import_pandapower(saved(), [6, 7], Supplied(fault_min_mva=1.0))
    assert any("--fault-min-mva is not used" in text for text in imported.assumptions)
    (tmp_path / "s.toml").write_text(imported.toml)
    assert "beyond trafo0, trafo1 are in no relay's zone" in load_study(tmp_path / "s.toml").remarks()[0]
    (tmp_path / "s.toml").write_text(import_pandapower(saved(), [], Supplied()).toml)
    with pytest.raises(InputError, match="relays: there are none"):
        load_study(tmp_path / "s.toml")
