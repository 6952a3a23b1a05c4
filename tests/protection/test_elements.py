import copy
import pickle
import random
from dataclasses import replace

import numpy as np
import pytest

import recoord
from recoord.formats.studies.settings_file import load_settings
from recoord.formats.studies.study import study_from_data
from recoord.protection.rules import FORMAT_2, Rules
from recoord.protection.settings import Setting
from recoord.protection.timing import margin_in_zone
from recoord.report.rows import settings_csv
from tests.support.elements import FOUR, device_time_s
from tests.support.relays import FlatRelay, feeder_with
from tests.support.studies import CASES

WHOLE = Setting(400.0, 0.2, "iec-vi").with_elements(
    earth=(80.0, 0.15, "iec-si"), high_set=(4800.0, 0.0), earth_high_set=None
)


def table(rules=None, tail=None, **head):
    rows = [
        {"id": "A", "ct_a": 400, "load_a": 200, "fault_min_a": 2000, "fault_max_a": 8000, "earth_min_a": 900},
        {"id": "B", "ct_a": 200, "load_a": 80, "fault_min_a": 1000, "fault_max_a": 3000, "earth_min_a": 500},
    ]
    rows[0] |= {"earth_max_a": 8500, "unbalance_a": 40} | head
    rows[1] |= {"earth_max_a": 3300, "backup": "A"} | (tail or {})
    rows = [{key: value for key, value in row.items() if value is not None} for row in rows]
    return study_from_data(
        "t", {"format": 2, "rules": rules or {}, "relay_defaults": {"elements": FOUR}, "relays": rows}
    )


def test_a_whole_setting_is_still_a_tuple_of_three_and_is_equal_only_where_all_its_elements_are():
    pickup_a, tds, curve = WHOLE
    assert isinstance(WHOLE, recoord.Setting) and (pickup_a, tds, curve) == (400.0, 0.2, "iec-vi")
    assert (WHOLE.earth.pickup_a, WHOLE.high_set.pickup_a, WHOLE.earth_high_set) == (80.0, 4800.0, None)
    others = [Setting(*WHOLE), WHOLE.with_elements(high_set=None), WHOLE.with_elements(earth=(80.0, 0.16, "iec-si"))]
    assert all(other != WHOLE and WHOLE != other and not other.matches(WHOLE) for other in others)  # noqa: SIM300
    same = [
        pickle.loads(pickle.dumps(WHOLE)),
        copy.deepcopy(WHOLE),
        WHOLE._replace(tds=0.2),
        eval(repr(WHOLE), {"Setting": Setting, "Stage": type(WHOLE.high_set)}),
    ]
    assert len({WHOLE, *same}) == 1 and WHOLE.with_elements(high_set=(4800.001, 0.0)).matches(WHOLE)


@pytest.mark.parametrize("seed", range(60))
def test_the_proof_finds_the_least_margin_of_two_combined_curves(seed):
    rng = random.Random(seed)
    relays = [FlatRelay(name, backup, 100.0, 0.0, 600.0, 6000.0) for name, backup in (("P", "B"), ("B", None))]
    held = [
        Setting(
            rng.uniform(100, 400), rng.uniform(0.05, 0.6), rng.choice(["iec-si", "iec-vi", "iec-ei"])
        ).with_elements(high_set=rng.choice([None, *[(rng.uniform(300, 7000), rng.choice([0.0, 0.1, 0.4]))] * 3]))
        for _ in relays
    ]
    steps_a = [x.high_set.pickup_a * k for x in held if x.high_set for k in (1.0, 1 + 1e-12)]
    currents_a = [a for a in (*np.geomspace(600, 6000, 3000), *steps_a) if 600 <= a <= 6000.001]
    sampled_s = min(
        device_time_s(relays[1], held[1], a, 0) - device_time_s(relays[0], held[0], a, 0) for a in currents_a
    )
    (pair,) = feeder_with(Rules(), *relays).parts[0].gradings
    proved_s = margin_in_zone(Rules(), pair, *held).margin_s
    assert sampled_s - 1e-3 <= proved_s <= sampled_s + 2e-6


def test_a_schedule_whose_high_set_stage_overreaches_breaks_a_rule():
    study = recoord.load_study(CASES / "high-set.csv")
    found = recoord.check(study, load_settings(CASES / "high-set.csv", study))
    assert {(x.rule, x.relays) for x in found} >= {("high_set", ("INC1", "F1")), ("selectivity", ("F1", "INC1"))}


@pytest.mark.parametrize(
    ("change", "rule", "element"),
    [
        ({"earth": (50.0, 0.5, "iec-si")}, "load", "earth"),
        ({"earth": (440.0, 0.3, "iec-si")}, "sensitivity", "earth"),
        ({"earth": (100.0, 0.05, "iec-ei")}, "selectivity", "earth"),
        ({"earth": None}, "setting", "earth"),
        ({"high_set": (4000.0, 0.0)}, "high_set", "high_set"),
        ({"earth_high_set": (4000.0, 0.0)}, "high_set", "earth_high_set"),
        ({"high_set": (4401.0, 0.0)}, "setting", "high_set"),
    ],
)
def test_each_rule_of_each_element(change, rule, element):
    settings = recoord.solve(study := table()).settings
    assert settings["A"].high_set.pickup_a == 4300  # The highest phase current at B is that of an earth fault.
    assert not recoord.check(study, settings)
    found = recoord.check(study, settings | {"A": settings["A"].with_elements(**change)})
    assert (rule, element) in {(x.rule, x.element) for x in found}


def test_a_setting_without_one_of_its_elements_is_not_valid():
    settings = recoord.solve(study := table()).settings
    found = recoord.check(study, settings | {"B": Setting(*settings["B"])})
    assert {x.element for x in found if x.rule == "setting"} == set(FOUR[1:])


def test_a_fixed_relay_has_all_four_and_one_that_overreaches_is_explained():
    earth = {"pickup_a": 200, "tds": 0.3, "curve": "iec-si"}
    fixed = {"pickup_a": 600, "tds": 0.3, "curve": "iec-si", "earth": earth, "earth_high_set": {"pickup_a": 5000}}
    assert recoord.solve(table(fixed=fixed | {"high_set": {"pickup_a": 5000, "delay_s": 0.1}})).status == "optimal"
    (result,) = recoord.solve(table(fixed=fixed | {"high_set": {"pickup_a": 3500}})).feeders
    assert result.status == "infeasible" and "high-set pickup 3500 A is not above 4290.0 A" in str(result.explanation)
    assert "lower high_set_factor from 1.3 to 1.06" in str(result.explanation)


def test_an_earth_element_without_a_legal_pickup_is_explained_in_its_own_words():
    (result,) = recoord.solve(table(unbalance_a=600)).feeders
    assert "Of the earth elements: A has no legal pickup" in str(result.explanation)
    assert "unbalance 600 A" in str(result.explanation)


@pytest.mark.parametrize("neutral", ["isolated", "compensated"])
def test_an_unearthed_neutral_turns_the_earth_elements_off(neutral):
    keys = {"neutral": neutral, "earth_min_a": None, "earth_max_a": None}
    solution = recoord.solve(study := table(tail=keys, **keys))
    assert solution.status == "optimal" and solution.settings["A"].further["earth"] is None
    assert not recoord.check(study, solution.settings)


def test_earth_currents_that_are_left_out_are_estimated_on_the_safe_side_and_told():
    study = table(tail={"elements": ["phase"], "earth_min_a": None, "earth_max_a": None})
    assert "No earth currents are given for B" in study.remarks()[0]
    settings = recoord.solve(study).settings
    assert settings["A"].earth_high_set is None and not settings["B"].further


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"earth_min_a": None, "earth_max_a": None}, r"relays\[A\].earth_min_a: is missing"),
        ({"earth_min_a": 9000}, "earth_min_a 9000 is above"),
        ({"elements": ["earth"]}, 'should include "phase"'),
        ({"elements": ["phase", "earth_high_set"]}, 'goes with "earth"'),
        ({"elements": ["phase"], "earth": {"curves": ["iec-si"]}}, "earth: has no effect"),
        ({"rules": {"fault_resistance_ohm": 20}}, "a table has no impedances"),
    ],
)
def test_bad_keys_are_named(keys, text):
    with pytest.raises(recoord.InputError, match=text):
        table(**keys)


def test_a_settings_table_keeps_every_element(tmp_path):
    study = table(tail={"elements": ["phase", "high_set"], "high_set": {"delay_s": 0.05}}, earth_max_a=4000)
    solution = recoord.solve(study)
    (tmp_path / "s.csv").write_text(settings_csv(study, solution))
    assert solution.settings["A"].earth_high_set is None and solution.settings["B"].high_set.delay_s == 0.05
    assert load_settings(tmp_path / "s.csv", study) == solution.settings


def test_a_relay_table_names_elements_in_words_or_by_number(tmp_path):
    (path := tmp_path / "r.csv").write_text(
        "id,backup,ct_a,load_a,fault_min_a,fault_max_a,Earth min (A),Earth max (A),Unbalance (A),Elements\n"
        "A,,400,200,2000,8000,900,8500,40,51 51N 50 50N\n"
        "B,A,200,80,1000,3000,500,3300,,Phase; earth; high-set; earth_high_set\n"
    )
    assert replace(recoord.load_study(path), name="study", rules=FORMAT_2, notes=()) == table()


def test_the_stage_counts_toward_the_conductors_limit():
    settings = recoord.solve(study := table(i2t_a2s=6e6)).settings
    slow = settings["A"]._replace(pickup_a=400.0, tds=0.1, curve="iec-si")
    broken = [
        {x.rule for x in recoord.check(study, settings | {"A": own})}
        for own in (slow, slow.with_elements(high_set=None))
    ]
    assert ["i2t" in rules for rules in broken] == [False, True]
