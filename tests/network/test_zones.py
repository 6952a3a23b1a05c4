import math
import tomllib

import pytest
from numpy.linalg import LinAlgError

import recoord
from recoord.formats.studies.study import study_from_data
from recoord.protection.settings import Setting
from recoord.study.contingencies import transfers
from tests.support.bench import Bench
from tests.support.large_area import area_toml
from tests.support.relays import flat_relays
from tests.support.studies import CIGRE


def cigre(**more):
    """With phase elements only."""
    data = tomllib.loads(CIGRE.read_text())
    data["relay_defaults"]["elements"] = ["phase"]
    return study_from_data("cigre", data | {table: [*data.get(table, []), *rows] for table, rows in more.items()})


def relays_of(study, **positions):
    layout = study.layout({name.replace("_", "-"): closed for name, closed in positions.items()})
    return flat_relays(*layout.radial_feeders)


def line(name, start, end, km=2.0):
    return {"id": name, "from": start, "to": end, "length_km": km, "r_ohm_per_km": 0.3, "x_ohm_per_km": 0.3}


def test_a_transfer_changes_the_side_the_backup_and_the_load():
    study = cigre()
    before, after = relays_of(study), relays_of(study, S1=True, CB2_3=False)
    assert (before["R3-8"].backup, before["R3-4"].backup) == ("R2-3", "R2-3")
    assert (after["R3-8"].backup, after["R3-4"].backup) == ("R13-14", "R3-8")
    assert "R2-3" not in after and after["R1-2"].load_a == 0
    assert before["R8-9"].load_a == pytest.approx(math.hypot(1.4468, 0.5995) * 1e3 / (math.sqrt(3) * 20), rel=1e-3)
    assert study.layout({"S1": True, "CB2-3": False}).zones.zones["R3-8"].fed_from == "L3-8"


def test_what_lies_beyond_an_open_switch_is_not_energised():
    assert set(relays_of(cigre(), CB2_3=False)) == {"R1-2", "R12-13", "R13-14"}


def test_a_loop_holds_only_its_own_feeder():
    study = cigre()
    assert set(relays_of(study, S2=True)) == {"R12-13", "R13-14"}
    assert set(study.layout({"S2": True}).zones.held.values()) == {"a loop is closed through S2"}
    assert relays_of(study, S1=True) == {}


def test_an_unknown_position_holds_whatever_depends_on_it():
    study = cigre()
    assert set(relays_of(study, CB8_9=None)) == {"R12-13", "R13-14"}
    assert relays_of(study, S1=None) == {}
    assert "the position of CB8-9 is unknown" in study.layout({"CB8-9": None}).zones.held.values()


def with_lv(reaches=False, relay=False):
    transformer = {
        "id": "TL",
        "hv_bus": "b14",
        "lv_bus": "lv",
        "mva": 2.0,
        "uk_percent": 6.0,
        "zone_reaches_through": reaches,
    }
    return cigre(
        buses=[{"id": "lv", "kv": 0.4}, {"id": "lv2", "kv": 0.4}],
        transformers=[transformer],
        lines=[line("LL", "lv", "lv2", 0.01)],
        switches=[{"id": "Q", "bus": "lv", "line": "LL"}],
        relays=[{"id": "RL", "switch": "Q", "ct_a": 2000}] * relay,
    )


def test_a_zone_stops_at_a_transformer_unless_there_is_a_relay_beyond_or_the_study_says_so():
    plain_a = relays_of(cigre())["R13-14"].fault_min_a
    assert relays_of(with_lv())["R13-14"].fault_min_a == pytest.approx(plain_a)
    assert (
        relays_of(with_lv(reaches=True))["R13-14"].fault_min_a
        < relays_of(with_lv(relay=True))["R13-14"].fault_min_a
        < plain_a / 2
    )


def test_across_a_transformer_each_relay_has_its_own_current():
    study = with_lv(relay=True)
    three_phase, two_phase = relays_of(study)["RL"].spans
    assert three_phase.backup_max_a == pytest.approx(three_phase.max_a * 0.4 / 20, rel=1e-4)
    assert two_phase.backup_min_a == pytest.approx(two_phase.min_a * 0.4 / 20 * 2 / math.sqrt(3), rel=1e-4)
    assert recoord.solve(study).status == "optimal"


@pytest.mark.parametrize("unit", [{"kind": "synchronous", "xd_pu": 0.15}, {"kind": "inverter"}])
def test_generation_between_a_pair_blinds_the_backup_and_feeds_faults_on_other_feeders(unit):
    study = cigre(generators=[{"id": "G", "bus": "b3", "mva": 6.0} | unit])
    plain, relays, zones = relays_of(cigre()), relays_of(study), study.layout().zones.zones
    off, *on = relays["R3-4"].spans
    assert off.max_a == off.backup_max_a
    assert all(span.backup_min_a < 0.95 * span.min_a for span in on)
    assert relays["R3-4"].fault_max_a > 1.1 * plain["R3-4"].fault_max_a
    assert relays["R1-2"].reverse_a > 0 == relays["R3-4"].reverse_a == relays["R12-13"].reverse_a
    assert zones["R2-3"].blinding == zones["R3-4"].blinding == 0
    assert relays["R2-3"].load_a == pytest.approx(6e3 / (math.sqrt(3) * 20), abs=0.01)


def test_blinding_in_a_relays_own_zone_is_measured():
    study = cigre(generators=[{"id": "G", "bus": "b4", "mva": 5.0, "kind": "synchronous", "xd_pu": 0.15}])
    blinding = study.layout().zones.zones["R3-4"].blinding
    assert blinding > 0.04
    assert relays_of(study)["R3-4"].fault_min_a == pytest.approx(
        (1 - blinding) * relays_of(cigre())["R3-4"].fault_min_a, rel=1e-3
    )


def test_a_relay_that_would_trip_on_reverse_infeed_is_detected_and_set_clear_of_it():
    study = cigre(generators=[{"id": "G", "bus": "b10", "mva": 1.2, "kind": "synchronous", "xd_pu": 0.15}])
    assert ("reverse", ("R8-9",)) in [(v.rule, v.relays) for v in recoord.check(study, recoord.solve(cigre()).settings)]
    solution = recoord.solve(study)
    assert solution.status == "optimal" and recoord.check(study, solution.settings) == []


def substation(incomers, coupler_relay=False):
    """Two transformers onto two sections of one busbar, and a feeder from each section."""
    relays = [{"id": f"F{n}", "switch": f"f{n}", "ct_a": 300} for n in "12"] + [{"id": "D", "switch": "d", "ct_a": 100}]
    relays += [{"id": f"I{n}", "switch": f"i{n}", "ct_a": 800} | keys for n, keys in incomers.items()]
    relays += [{"id": "C", "switch": "c", "ct_a": 800}] * coupler_relay
    return study_from_data(
        "substation",
        {
            "format": 1,
            "buses": [{"id": "hv", "kv": 110}, *({"id": name, "kv": 20} for name in ("s1", "s2", "e1", "e2", "e3"))],
            "sources": [{"id": "grid", "bus": "hv", "fault_max_mva": 3000, "fault_min_mva": 1500}],
            "transformers": [
                {"id": f"T{n}", "hv_bus": "hv", "lv_bus": f"s{n}", "mva": mva, "uk_percent": 12}
                for n, mva in (("1", 25), ("2", 40))
            ],
            "lines": [line("L1", "s1", "e1"), line("L2", "s2", "e2"), line("L3", "e1", "e3")],
            "loads": [{"id": name, "bus": name, "mw": 3.0} for name in ("e1", "e2", "e3")],
            "switches": [
                *({"id": f"i{n}", "bus": f"s{n}", "transformer": f"T{n}"} for n in "12"),
                *({"id": f"f{n}", "bus": f"s{n}", "line": f"L{n}"} for n in "12"),
                {"id": "c", "bus": "s1", "to_bus": "s2"},
                {"id": "d", "bus": "e1", "line": "L3"},
            ],
            "relays": relays,
        },
    )


def test_parallel_transformers_are_a_stiffer_supply_and_no_loop():
    study = substation({})
    assert relays_of(study)["F1"].fault_max_a > 2 * relays_of(study, c=False)["F1"].fault_max_a
    assert recoord.solve(study).status == "optimal"


@pytest.mark.parametrize("second", [{}, {"fixed": {"pickup_a": 600.0, "tds": 0.3, "curve": "iec-si"}}])
def test_relays_on_parallel_transformers_each_back_up_the_feeders_with_their_share(second):
    study = substation({"1": {}, "2": second}, coupler_relay=True)
    feeder_relay = relays_of(study)["F1"]
    shares = {name: spans[0].backup_max_a / spans[0].max_a for name, spans in feeder_relay.backups}
    assert shares == pytest.approx({"I1": 25 / 65, "I2": 40 / 65}, rel=1e-3)
    assert "C couples transformers in parallel" in study.layout().zones.notes[0]
    settings = recoord.solve(study).settings
    assert settings and recoord.check(study, settings) == []
    too_fast = recoord.check(study, settings | {"I1": Setting(480.0, 0.05, "iec-ei")})
    assert ("F1", "I1") in [violation.relays for violation in too_fast]


def test_parallel_incomers_do_not_back_up_each_other_when_all_their_feeders_are_off():
    relays = relays_of(substation({"1": {}, "2": {}}), f1=False, f2=False)
    assert {name: relay.backups for name, relay in relays.items()} == {"I1": (), "I2": ()}


def test_the_daemon_follows_a_bus_coupler():
    bench = Bench(substation({"1": {}, "2": {}}))
    for closed in (False, True):
        bench.switch("c", closed)
        assert bench.valid and len(bench.controller.feeders) == (1 if closed else 2)
    assert bench.commands


def test_every_transfer_leaves_the_network_radial_and_supplied():
    study = cigre()
    moves = transfers(study.network)
    assert {close: sorted(o for c, o in moves if c == close) for close, _ in moves} == {
        "S1": ["CB1-2", "CB12-13", "CB13-14", "CB2-3", "CB3-8"],
        "S2": ["CB3-4", "CB3-8", "CB8-7"],
        "S3": ["CB3-4", "CB3-8", "CB8-9"],
    }
    for close, opened in moves:
        layout = study.layout({close: True, opened: False})
        assert not layout.zones.held and len(layout.zones.case.roles) == 7


def network(buses, relays, **tables):
    """Buses are named for their level: h is 110 kV, m 20 kV and l 0.4 kV. Each relay is on the switch of its name."""
    rows = [{"id": name, "kv": {"h": 110, "m": 20, "l": 0.4}[name[0]]} for name in buses.split()]
    sources = [{"id": "grid", "bus": buses.split()[0], "fault_max_mva": 600, "fault_min_mva": 400}]
    placed = [{"id": name, "switch": name, "ct_a": 400} | keys for name, keys in relays.items()]
    return study_from_data("network", {"format": 1, "buses": rows, "sources": sources, "relays": placed} | tables)


def transformer(name, high, low, mva=25):
    return {"id": name, "hv_bus": high, "lv_bus": low, "mva": mva, "uk_percent": 12}


def on(kind, **switches):
    return [{"id": name, "bus": bus, kind: element} for name, (bus, element) in switches.items()]


@pytest.mark.parametrize("position", [True, None])
def test_a_bypassed_breaker_is_a_loop(position):
    switches = on("to_bus", Q=("m0", "m1"), bypass=("m0", "m1")) + on("line", F=("m0", "B"))
    study = network(
        "m0 m1 m2 m3", {"Q": {}, "F": {}}, lines=[line("A", "m1", "m2"), line("B", "m0", "m3")], switches=switches
    )
    assert set(relays_of(study, bypass=position)) == {"F"}
    assert set(relays_of(study, bypass=False)) == {"F", "Q"}


def test_a_state_that_cannot_be_calculated_holds_every_feeder(monkeypatch):
    def fail(*_):
        raise LinAlgError("singular")

    bench = Bench(cigre())
    monkeypatch.setattr("recoord.study.layout.derive_zones", fail)
    bench.switch("S1", True)
    assert bench.holds == {"not_radial"} and bench.said("cannot be calculated")


def test_two_feeders_tied_at_low_voltage_are_a_loop():
    study = network(
        "m0 m1 m2 l1 l2",
        {"F": {}, "G": {}},
        lines=[line("A", "m0", "m1", 8), line("B", "m0", "m2", 8)],
        transformers=[transformer("T1", "m1", "l1", 2), transformer("T2", "m2", "l2", 2)],
        switches=on("line", F=("m0", "A"), G=("m0", "B")) + on("to_bus", tie=("l1", "l2")),
    )
    assert relays_of(study) == {} and len(relays_of(study, tie=False)) == 2


@pytest.mark.parametrize(("cable_km", "parallel"), [(0.03, True), (3.0, False)])
def test_transformers_are_in_parallel_over_short_cables_and_not_over_lines(cable_km, parallel):
    study = network(
        "h0 m1 m2 m3 m4",
        {"I": {}, "J": {}, "F": {}},
        transformers=[transformer("T1", "h0", "m1"), transformer("T2", "h0", "m2")],
        lines=[line("A", "m1", "m3", cable_km), line("B", "m2", "m3", cable_km), line("C", "m3", "m4")],
        switches=on("line", I=("m3", "A"), J=("m3", "B"), F=("m3", "C")),
    )
    assert [len(relay.backups) for relay in relays_of(study).values()] == ([0, 0, 2] if parallel else [])


@pytest.mark.parametrize(("supply", "fed"), ["hm", "mh"])
def test_two_pairs_of_transformers_in_either_direction(supply, fed):
    sides = {f"T{a}{b}": (f"{supply}{a}", f"{fed}{b + 2}") for a in (0, 1) for b in (0, 1)}
    switches = on("transformer", **{f"I{name}": (bus, name) for name, (_, bus) in sides.items()})
    switches += on("to_bus", coupler=(f"{supply}0", f"{supply}1")) + on("line", F=(f"{fed}2", "A"), G=(f"{fed}3", "B"))
    study = network(
        f"{supply}0 {supply}1 {fed}2 {fed}3 {fed}4 {fed}5",
        {row["id"]: {} for row in switches if row["id"] != "coupler"},
        transformers=[transformer(name, *sorted(ends)) for name, ends in sides.items()],
        switches=switches,
        lines=[line("A", f"{fed}2", f"{fed}4"), line("B", f"{fed}3", f"{fed}5")],
    )
    backups = {name: {backup for backup, _ in relays_of(study)[name].backups} for name in "FG"}
    assert backups == {"F": {"IT00", "IT10"}, "G": {"IT01", "IT11"}}


@pytest.mark.parametrize("dials", [(0.5, 0.22), (0.22, 0.5)])
def test_the_feeders_fit_under_the_tighter_of_two_fixed_incomers(dials):
    fixed = {
        n: {"fixed": {"pickup_a": 600.0, "tds": tds, "curve": "iec-si"}} for n, tds in zip("12", dials, strict=True)
    }
    study = substation(fixed)
    settings = recoord.solve(study).settings
    assert settings and recoord.check(study, settings) == []


def test_two_substations_tied_through_many_short_sections_are_a_loop():
    data = tomllib.loads(area_toml(1000, joined="by one grid"))
    data["switches"].append({"id": "across", "bus": "b0_49", "to_bus": "b10_49"})
    zones = study_from_data("tied", data).layout().zones
    assert {"R0_0", "R0_4", "R10_0"} <= zones.held.keys() and not zones.notes
