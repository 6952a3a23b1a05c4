import math
import random
from dataclasses import replace

import pytest

from recoord.protection.cautions import feeder_cautions
from recoord.protection.checker import check_feeder, required_margin_s
from recoord.protection.rules import FORMAT_2
from recoord.protection.settings import Setting
from recoord.protection.timing import characteristic
from tests.support.bench import Bench
from tests.support.brute_force import brute_force
from tests.support.relays import FlatRelay, feeder_with, table_study, with_each
from tests.support.studies import iec_capability, random_feeder, solved, with_new_rules

CAN = iec_capability()
INCOMER = FlatRelay("I", None, 800, 600, 5000, 8000, CAN)
SUBSTATION = (
    INCOMER,
    FlatRelay("long", "I", 200, 100, 700, 8000, CAN),
    FlatRelay("short", "I", 200, 100, 1300, 8000, CAN),
)


def with_reach(feeder, reach):
    return replace(feeder, rules=replace(feeder.rules, backup_reach=reach))


def with_weak_ends(seed, count, **keys):
    rng, feeder = random.Random(seed), random_feeder(seed, count, **keys)
    feeder = with_new_rules(feeder, seed) if seed % 2 else feeder

    def weakened(relay):
        is_end = not feeder.parts[0].below[relay.id] and relay.settable and not relay.spans
        return replace(relay, fault_min_a=relay.ct_a * rng.uniform(2.0, 4.0)) if is_end else relay

    return with_reach(with_each(feeder, weakened), "where_possible")


def test_the_reach_is_kept_where_it_can_be_had_and_the_rest_gets_a_caution():
    feeder = feeder_with(FORMAT_2, *SUBSTATION)
    result = solved(feeder)
    assert result.status == "optimal" and 1.2 * result.settings["I"].pickup_a < 1300
    (caution,) = feeder_cautions(feeder, result.settings)
    assert caution[:2] == ("no_backup", ("long", "I")) and "may carry 700 A" in caution.message
    too_high = check_feeder(feeder, result.settings | {"I": Setting(1200.0, 0.3, "iec-si")})
    assert [(v.rule, v.relays) for v in too_high.violations] == [("sensitivity", ("I", "short"))]


def test_where_it_is_required_the_explanation_offers_it():
    why = solved(with_reach(feeder_with(FORMAT_2, *SUBSTATION), "required")).explanation
    assert 'change backup_reach from "required" to "where_possible"' in str(why)


@pytest.mark.parametrize("seed", range(120))
def test_the_exact_search_agrees_with_brute_force(seed):
    feeder = with_weak_ends(seed, 3 + seed % 2, coarse=True)
    result, best_s = solved(feeder), brute_force(feeder, {}, 0.0, lambda _, pair: pair.cti_s - 1e-9)
    if result.cost_s != pytest.approx(best_s):
        assert brute_force(feeder, {}, 0.0, required_margin_s) - 1e-9 <= result.cost_s < (best_s or math.inf)
    assert result.status == ("infeasible" if result.cost_s is None else "optimal")


def test_it_changes_nothing_where_all_reach_can_be_had_and_grades_wherever_the_backup_trips():
    gained = 0
    for feeder in (with_weak_ends(seed, 7, properties=False, selectivity="range") for seed in range(80)):
        result, strict = solved(feeder), solved(with_reach(feeder, "required"))
        (part,) = feeder.parts
        assert not strict.solved or (result.settings == strict.settings and not part.out_of_reach)
        gained += result.solved and not strict.solved
        for primary, backup, _, cti_s, *_ in part.gradings if result.solved else ():
            own, above = (characteristic(x.element, result.settings[x.id]) for x in (primary, backup))
            low_a, high_a = primary.currents.fault_min_a, primary.currents.fault_max_a
            currents_a = (low_a * (high_a / low_a) ** (n / 400) for n in range(401))
            assert all(above.time_s(a) - own.time_s(a) > cti_s - 1e-4 for a in currents_a)
    assert gained >= 20


def test_the_daemon_gives_a_reach_up_as_the_load_grows_and_takes_it_back():
    bench = Bench(table_study("substation", replace(FORMAT_2, transfer_margin=0.0), SUBSTATION), min_interval_s=0.0)
    bench.change(faults=1.0, loads=1.3)
    assert bench.valid and not bench.holds and 1.2 * bench.in_force["I"].pickup_a > 1300
    assert len(bench.controller.feeders["I"].proposal.cautions) == 2
    bench.change(faults=1.0, loads=1.0)
    assert bench.valid and not bench.holds and 1.2 * bench.in_force["I"].pickup_a < 1300
