import random
from dataclasses import replace

import pytest

from recoord.protection.bands import Band
from recoord.protection.cases import Span
from recoord.protection.checker import check_feeder
from recoord.protection.groups import group_of
from recoord.protection.readiness import Wish
from recoord.protection.rules import Rules
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from tests.support.brute_force import brute_force, offered
from tests.support.groups import best_of_all_groups, grouped, random_grouped_feeder
from tests.support.relays import FlatRelay, feeders_of, with_each
from tests.support.studies import iec_capability, random_feeder, solved, with_new_rules

FAST, SLOW = Setting(200.0, 0.05, "iec-si"), Setting(300.0, 0.4, "iec-si")


def relay(name, backup=None, *groups):
    own = FlatRelay(name, backup, 200.0, 50.0, 1500.0, 3000.0, iec_capability())
    if groups and groups[0].earth:
        own = replace(own, earth=replace(own, backup=None, load_a=5.0, measures="earth"))
    return grouped(own, *groups) if groups else own


def feeder_with(*relays, rules=None):
    (feeder,) = feeders_of(rules or Rules(), relays)
    return feeder


@pytest.mark.parametrize("seed", range(30))
def test_grouped_and_settable_phase_elements_agree_with_brute_force(seed):
    rng, feeder = random.Random(seed), random_feeder(seed, 3, coarse=True)
    feeder = with_new_rules(feeder, seed) if seed % 2 else feeder
    (chosen,) = rng.sample([x for x in feeder.parts[0].members if x.settable], 1)
    feeder = with_each(feeder, lambda x: grouped(x, *rng.sample(offered(chosen), 10)) if x.id == chosen.id else x)
    active = {x.id: rng.choice(offered(x)) for x in feeder.parts[0].members if x.settable} if seed % 3 == 0 else {}
    result = solved(feeder, "exact", active, 0.15)
    assert result.cost_s == pytest.approx(brute_force(feeder, active, 0.15, lambda _, pair: pair.cti_s - 1e-9))
    assert result.status == ("infeasible" if result.cost_s is None else "optimal")


@pytest.mark.parametrize("seed", range(14))
def test_groups_with_all_elements_agree_with_brute_force(seed):
    feeder = random_grouped_feeder(seed, 4, (1.0, 0.5)[seed % 2])
    best_s = best_of_all_groups(feeder)
    for engine in ("exact", "hpha") if seed % 4 == 0 else ("auto",):
        result = solved(feeder, engine)
        assert result.objective_s == pytest.approx(best_s)
        assert result.status == ("infeasible" if best_s is None else "feasible" if engine == "hpha" else "optimal")
        assert all(x in feeder.by_id[name].groups for name, x in result.settings.items() if feeder.by_id[name].groups)


def test_a_feeder_with_too_many_combinations_to_try_is_proven():
    result = solved(random_grouped_feeder(1, 20, 1.0, groups=6))
    assert result.status == "optimal" and result.lower_bound_s == pytest.approx(result.objective_s)


def test_a_grouped_relay_without_an_earth_element_is_graded_under_one_exactly():
    lower = relay("B", "A", Setting(200.0, 0.1, "iec-si"), Setting(700.0, 0.05, "iec-ei"))
    upper = relay("A", None, SLOW.with_elements(earth=(100.0, 0.3, "iec-si")))
    lower = replace(lower, earth=FlatRelay("B", None, 200.0, 0.0, 800.0, 3000.0, measures="earth", borrowed=True))
    result = solved(feeder := feeder_with(upper, lower))
    assert (result.status, result.settings["B"].group) == ("optimal", 1)
    assert result.objective_s == pytest.approx(best_of_all_groups(feeder))


def test_a_relay_under_transformers_in_parallel_takes_a_group():
    half = (Span(1500.0, 3000.0, 750.0, 1500.0),)
    heads = [replace(relay(name), fault_min_a=900.0) for name in ("T1", "T2")]
    lower = replace(relay("B", "T1", SLOW, FAST), spans=half, parallel_backups=(("T2", half),))
    result = solved(feeder_with(*heads, lower))
    assert (result.status, result.settings["B"]) == ("optimal", FAST.in_group(2))


def test_of_two_equal_groups_the_relay_stays_in_its_own():
    feeder = feeder_with(relay("A", None, FAST, FAST))
    assert [solved(feeder, active={"A": FAST.in_group(x)}).settings["A"].group for x in (1, 2)] == [1, 2]


def test_a_next_state_is_covered_only_where_one_group_is_ready_in_all_its_elements():
    feeder = feeder_with(relay("A", None, *(x.with_elements(earth=y) for x, y in ((FAST, SLOW), (SLOW, FAST)))))
    on_phase = Wish("a", "transfer", (("A", Band(250.0)),))
    on_earth = Wish("b", "transfer", (("A", Band(earth=Band(250.0))),), element="earth")
    for wishes, group in (([on_phase, on_earth], 2), ([on_earth, on_phase], 1)):
        assert Solver().solve([feeder], Deadline.after(600), wishes={"A": wishes}).settings["A"].group == group


def test_a_backup_is_excused_from_reaching_only_if_none_of_its_groups_does():
    far, high = replace(relay("B", "A", FAST), fault_min_a=500.0), Setting(600.0, 0.2, "iec-si")
    for groups, chosen in (([high, SLOW], SLOW), ([high], high)):
        feeder = feeder_with(relay("A", None, *groups), far, rules=Rules(backup_reach="where_possible"))
        assert solved(feeder).settings["A"][:3] == chosen


def test_groups_that_cannot_be_graded_are_explained_with_one_that_would_do():
    result = solved(feeder_with(relay("A", None, FAST, FAST._replace(tds=0.1)), relay("B", "A", FAST)))
    assert result.status == "infeasible" and "A having only the groups 1, 2" in str(result.explanation)
    (further,) = (x for x in result.explanation.relaxations if x.key == "groups" and x.relays == ("A",))
    freed = solved(feeder_with(relay("A"), relay("B", "A", FAST))).settings["A"]
    assert str(further) == f"approve a further group for A ({freed})"


def test_each_group_that_is_illegal_by_itself_is_named_with_its_fault():
    why = str(
        solved(feeder_with(relay("A", None, FAST._replace(pickup_a=60), FAST._replace(pickup_a=1400)))).explanation
    )
    assert "In group 1, A: pickup 60 A is not above" in why and "In group 2, A: pickup 1400 A needs more" in why


def test_elements_that_need_different_groups_are_explained():
    crossed = (x.with_elements(earth=y) for x, y in ((FAST, SLOW), (SLOW, FAST)))
    result = solved(feeder_with(relay("A", None, *crossed), relay("B", "A", FAST.with_elements(earth=FAST))))
    assert result.status == "infeasible"
    assert "At A, phase faults allow group 2, and earth faults allow group 1." in str(result.explanation)


@pytest.mark.parametrize(
    ("setting", "why"),
    [
        (FAST.with_elements(earth=SLOW), "is not among its approved groups, 1, 2"),
        (FAST.with_elements(earth=FAST).in_group(2), "group 2 of A is approved as 300 A"),
        (FAST.with_elements(earth=FAST).in_group(3), "group 3 is not among its approved groups"),
        (FAST.with_elements(earth=FAST, high_set=(9000.0, 0.0)), "is not among its approved groups"),
    ],
)
def test_the_checker_refuses_what_is_not_one_whole_group(setting, why):
    feeder = feeder_with(relay("A", None, *(x.with_elements(earth=x) for x in (FAST, SLOW))))
    (violation,) = check_feeder(feeder, {"A": setting}).violations
    assert violation.rule == "setting" and why in violation.message and group_of(feeder.by_id["A"], setting) is None


def test_the_checker_takes_a_groups_values_without_its_number_and_off_the_relays_grid():
    odd = Setting(123.4, 0.123, "us-u3")
    assert not check_feeder(feeder_with(relay("A", None, odd)), {"A": odd}).violations
    assert "has no groups" in check_feeder(feeder_with(relay("A")), {"A": FAST.in_group(1)}).violations[0].message
