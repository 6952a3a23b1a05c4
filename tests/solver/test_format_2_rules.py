import math
import random
from dataclasses import replace

import pytest

from recoord.protection.bands import Band
from recoord.protection.checker import check_feeder, required_margin_s
from recoord.protection.curves import family_of
from recoord.protection.readiness import Wish
from recoord.protection.rules import FORMAT_2, Rules
from recoord.solver import attempt
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.exact.search import run_exact
from recoord.solver.hpha.run import Effort
from tests.support.brute_force import brute_force, offered
from tests.support.relays import FlatRelay, feeder_with, flat_relays
from tests.support.studies import capability, feeder_of, random_feeder, solved, with_new_rules


def small_feeder(seed):
    return with_new_rules(random_feeder(seed, 3 + seed % 2, coarse=True), seed)


def in_format_2(feeder, **rules):
    new = {"selectivity": "full", "ride_through": FORMAT_2.ride_through} | rules
    return replace(feeder, rules=replace(feeder.rules, **new))


@pytest.mark.parametrize("seed", range(250))
def test_the_exact_search_agrees_with_brute_force(seed):
    rng, feeder = random.Random(seed), small_feeder(seed)
    active = {r.id: rng.choice(offered(r)) for r in feeder.parts[0].members if r.settable} if seed % 3 == 0 else {}
    result = solved(feeder, rng.choice(["exact", "auto"]), active, 0.15)
    best_s = brute_force(feeder, active, 0.15, lambda _, pair: pair.cti_s - 1e-9)
    if result.cost_s != pytest.approx(best_s):
        assert brute_force(feeder, active, 0.15, required_margin_s) - 1e-9 <= result.cost_s < (best_s or math.inf)
    assert result.status == ("infeasible" if result.cost_s is None else "optimal")


def test_the_new_rules_bind_in_many_of_those_cases():
    pairs = [(solved(random_feeder(n, 3 + n % 2, coarse=True)), solved(small_feeder(n))) for n in range(120)]
    assert sum(new.solved and old.solved and new.cost_s > old.cost_s + 1e-6 for old, new in pairs) >= 8
    assert sum(old.solved and not new.solved for old, new in pairs) >= 8


@pytest.mark.parametrize("seed", range(40))
def test_the_hpha_finds_settings_where_there_are_any_and_its_bound_holds(seed):
    feeder = with_new_rules(random_feeder(seed, 7, properties=seed % 2), seed)
    best = solved(feeder)
    found = Solver("hpha", effort=Effort(stall=300)).solve([feeder], Deadline.after(600)).feeders[0]
    assert found.solved == best.solved
    if best.solved:
        assert found.lower_bound_s - 1e-6 <= best.cost_s <= found.cost_s + 1e-3 < 1.05 * best.cost_s


@pytest.mark.parametrize(("name", "dearer"), [("paper-2c-range", 0.20), ("feeder-10", 0.01), ("feeder-100", 0.0)])
def test_larger_feeders_are_still_proved(name, dearer):
    old, new = solved(feeder_of(name)), solved(in_format_2(feeder_of(name)))
    assert new.status == "optimal" and new.cost_s / old.cost_s - 1 == pytest.approx(dearer, abs=0.005)


def test_a_dip_that_the_search_for_cuts_misses_is_taken_from_the_checker(monkeypatch):
    def blind(packed, deadline, **more):
        return run_exact(packed._replace(tree=packed.tree._replace(whole_range=False)), deadline, **more)

    feeder = in_format_2(feeder_of("paper-2b"))
    best_s = solved(feeder).cost_s
    monkeypatch.setattr(attempt, "run_exact", blind)
    monkeypatch.setattr(attempt, "_RETRIES", 60)
    result = solved(feeder)
    assert result.status == "optimal" and result.cost_s == pytest.approx(best_s, rel=1e-4)


@pytest.mark.parametrize("engine", ["exact", "auto", "hpha"])
def test_a_feeder_can_be_kept_to_one_family(engine):
    mixed, feeder = solved(feeder_of("feeder-10")), in_format_2(feeder_of("feeder-10"), one_curve_family=True)
    assert [v.rule for v in check_feeder(feeder, mixed.settings).violations].count("curve_family") == 1
    result = Solver(engine, effort=Effort(stall=50)).solve([feeder], Deadline.after(600)).feeders[0]
    assert len({family_of(setting.curve) for setting in result.settings.values()}) == 1
    assert result.status == ("feasible" if engine == "hpha" else "optimal") and result.problem == feeder


class TestExplanations:
    @staticmethod
    def chain(rules, head, tail):
        return feeder_with(
            rules, FlatRelay("A", None, 100, 50, 2400, 6000, head), FlatRelay("B", "A", 400, 30, 1500, 3000, tail)
        )

    def test_pickups_that_cannot_be_graded(self):
        can = capability(["iec-si"])
        why = solved(self.chain(FORMAT_2, can, can)).explanation
        assert why.relays == ("A", "B") and "full selectivity" in str(why)
        assert 'change selectivity from "full" to "range"' in str(why) and "pickup_ct.max of A, B" in str(why)

    def test_a_surge_that_the_dial_cannot_outwait(self):
        relay = FlatRelay("A", None, 100, 50, 2400, 6000, capability(["iec-ei"], (0.05, 0.05, 0), (1, 1, 0)))
        why = solved(feeder_with(replace(FORMAT_2, ride_through=((6.0, 1.0),)), relay)).explanation
        assert "lower ride_through at 6 x load from 1 to 0.5" in str(why)

    def test_relays_that_share_no_family(self):
        result = solved(self.chain(Rules(one_curve_family=True), capability(["iec-si"]), capability(["us-u1"])))
        assert result.status == "infeasible" and "change one_curve_family from true to false" in str(result.explanation)

    @pytest.mark.parametrize("seed", range(60))
    def test_the_relays_that_are_named_have_no_settings_by_themselves(self, seed):
        feeder = with_new_rules(random_feeder(seed, 6, coarse=True, properties=False), seed)
        feeder = replace(feeder, rules=replace(feeder.rules, one_curve_family=False))
        result = solved(feeder)
        if result.solved or "no legal pickup" in str(result.explanation):
            assert result.solved == (result.explanation is None)
        else:
            head, *rest = (flat_relays(feeder)[name] for name in result.explanation.relays)
            assert solved(feeder_with(feeder.rules, replace(head, backup=None), *rest)).status == "infeasible"


@pytest.mark.parametrize("seed", range(120))
def test_wishes_are_taken_on_in_order_and_never_cost_a_feeder_its_settings(seed):
    rng = random.Random(seed)
    feeder = with_new_rules(random_feeder(seed, 4, properties=seed % 2), seed)

    def band(relay):
        limit_a = relay.ct_a * rng.uniform(0.6, 2.1)
        return relay.id, Band(limit_a) if rng.random() < 0.7 else Band(0.0, limit_a)

    wishes = [Wish(str(n), "transfer", tuple(map(band, rng.sample(feeder.devices, 2)))) for n in range(8)]
    bands = {}
    for wish in wishes:
        trial = bands | {name: new.within(bands.get(name, Band())) for name, new in wish.bands}
        bands = trial if solved(feeder.narrowed(trial)).solved else bands
    engine = ["exact", "auto", "hpha"][seed % 3]
    solver = Solver(engine, effort=Effort(stall=30))
    result = solver.solve([feeder], Deadline.after(600), wishes={feeder.id: wishes}).feeders[0]
    assert result.solved == solved(feeder).solved and not result.hurried
    assert not result.solved or result.problem == feeder.narrowed(bands)
    assert not result.solved or not check_feeder(result.problem, result.settings).violations
