import random
from dataclasses import replace

import pytest

import recoord
from recoord.formats.studies.study import load_study
from recoord.protection.cases import Span
from recoord.protection.checker import check_feeder, required_margin_s
from recoord.protection.rules import FORMAT_2, Rules
from recoord.protection.settings import Setting
from tests.support.brute_force import brute_force, offered
from tests.support.relays import FlatRelay, changed, feeders_of
from tests.support.studies import CASES, capability, iec_capability, solved


def substation(seed, share, can, feeders):
    rng, rules = random.Random(seed), replace(FORMAT_2, max_trip_s=4.0) if seed % 2 else Rules()
    relays = [
        FlatRelay(name, None, 800 * x, 500 * x, 6000 * x, 9000 * x, can) for name, x in (("I", share), ("J", 1 - share))
    ]
    for number in range(feeders):
        low_a = rng.uniform(900, 3500)
        first, second = ((Span(low_a, 9000, x * low_a, x * 9000),) for x in (share, 1 - share))
        own = {"spans": first, "parallel_backups": (("J", second),)}
        relays.append(FlatRelay(f"F{number}", "I", 200, rng.uniform(50, 130), low_a, 9000, can, **own))
        relays += [FlatRelay(f"D{number}", f"F{number}", 100, 40, 0.7 * low_a, low_a, can)] * (feeders > 2)
    if share != 0.5:
        relays[1] = replace(relays[1], ct_a=relays[0].ct_a, load_a=relays[0].load_a * rng.uniform(0.7, 1))
    (feeder,) = feeders_of(rules, relays)
    return feeder


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_holds_and_equal_transformers_get_a_proof(seed):
    rng, share = random.Random(seed), [0.5, 0.4, 0.6][seed % 3]
    feeder = substation(seed, share, capability(("iec-si", "iec-vi"), (0.05, 0.5, 0.075), (1.0, 2.0, 0.5)), 2)
    (part,) = feeder.parts
    active = {r.id: rng.choice(offered(r)) for r in part.members if part.above[r.id]} if seed % 4 == 0 else {}
    result, best_s = solved(feeder, "exact", active, 0.1), brute_force(feeder, active, 0.1, required_margin_s)
    assert result.solved == (best_s is not None)
    if result.solved:
        assert result.lower_bound_s - 1e-6 <= best_s <= result.cost_s + 1e-6 <= 1.05 * best_s
    assert share != 0.5 or result.status in ("optimal", "infeasible")


def test_under_unequal_transformers_the_gap_is_small():
    results = [solved(substation(seed, 25 / 65, iec_capability(), 6), "auto") for seed in range(1, 40, 2)]
    gaps = sorted(1 - result.lower_bound_s / result.cost_s for result in results)
    assert gaps[10] < 0.01 and gaps[-1] < 0.06
    assert not any(check_feeder(result.problem, result.settings).violations for result in results)


def test_a_second_backup_that_leaves_no_room_is_proved_and_named():
    feeder = substation(1, 0.5, iec_capability(), 3)
    result = solved(changed(feeder, "J", fixed=Setting(400.0, 0.08, "iec-si")))
    assert result.status == "infeasible" and "J being fixed" in str(result.explanation)


def test_the_usual_substation_is_proved(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        (CASES / "parallel-transformers.toml").read_text().replace("format = 1", "format = 2")
    )
    solution = recoord.solve(load_study(path))
    assert (solution.status, solution.gap) == ("optimal", 0.0)
