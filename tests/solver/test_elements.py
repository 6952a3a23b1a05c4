import math
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from recoord.formats.studies.study import study_from_data
from recoord.protection.cautions import feeder_cautions
from recoord.protection.checker import check_feeder, required_margin_s
from recoord.protection.rules import FORMAT_2
from recoord.protection.settings import Fuse, Setting
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.hpha.run import Effort
from tests.support.brute_force import brute_force
from tests.support.elements import device_time_s, random_whole_feeder, with_stage
from tests.support.relays import FlatRelay, feeders_of, flat_relays, with_each
from tests.support.studies import FUSE, feeder_of, random_feeder, scaled, solved, with_new_rules


def staged(feeder, delay_s=0.0, grid=(1.0, 60.0, 0.25)):
    return with_each(
        feeder, lambda x: replace(x, capability=with_stage(x.capability, delay_s, grid)) if x.settable else x
    )


@pytest.mark.parametrize("seed", range(40))
def test_with_stages_it_agrees_with_brute_force_over_every_stage(seed):
    feeder = random_feeder(seed, 2 + seed % 2, coarse=True)
    feeder = staged(with_new_rules(feeder, seed) if seed % 3 == 0 else feeder, seed % 4 // 3 * 0.2, (4.0, 64.0, 15.0))
    result = solved(feeder)
    best_s = brute_force(feeder, {}, 0.0, lambda _, pair: pair.cti_s - 1e-9)
    if result.cost_s != pytest.approx(best_s):
        assert brute_force(feeder, {}, 0.0, required_margin_s) - 1e-9 <= result.cost_s < (best_s or math.inf)
    assert result.status == ("infeasible" if result.cost_s is None else "optimal")


@pytest.mark.parametrize("limit", [{"i2t_a2s": 1e12}, {"rating_a": 1e6}])
@pytest.mark.parametrize("seed", range(12))
def test_a_conductor_limit_that_is_far_off_changes_nothing_for_devices_without_an_earth_element(seed, limit):
    feeder = random_whole_feeder(seed, share=0.5)
    free, limited = solved(feeder), with_each(feeder, lambda relay: replace(relay, **limit))
    assert (solved(limited).status, solved(limited).settings) == (free.status, free.settings)
    if free.solved:
        guests = {x.id: free.settings[x.id] for x in feeder.devices if x.settable and x.earth is None}
        assert solved(limited.pinned(guests)).solved


def test_an_earth_element_that_starts_before_a_relay_without_one_gets_a_caution_that_says_why():
    earth = {"earth_min_a": 460, "earth_max_a": 740}
    below = {"id": "R2", "backup": "R1", "ct_a": 200, "load_a": 120, "fault_min_a": 1150, "fault_max_a": 3600, **earth}
    above = {"id": "R1", "ct_a": 400, "load_a": 210, "fault_min_a": 2400, "fault_max_a": 9800, **earth}
    above |= {"elements": ["phase", "earth"], "earth": {"tds": {"min": 0.05, "max": 10, "step": 0.01}}}
    (feeder,) = study_from_data("a table", {"format": 2, "relays": [above, below]}).layout().feeders
    settings = {"R2": Setting(300, 0.1, "iec-si"), "R1": Setting(600, 0.3, "iec-si")}
    settings["R1"] = settings["R1"].with_elements(earth=Setting(60, 1.0, "iec-si"))
    (crossing,) = (x for x in feeder_cautions(feeder, settings) if x.kind == "crossing")
    assert "R2 has no earth element" in crossing.message


def least_margin_s(feeder, settings):
    """Of whole devices: each against its backup, and against the nearest earth element above it."""
    least_s, relays = math.inf, flat_relays(feeder)
    for relay in (x for x in relays.values() if x.backup):
        above = [relays[relay.backup]]
        while above[-1].backup and not above[-1].own_earth:
            above.append(relays[above[-1].backup])
        faults_a = [(a, 0.0, above[0]) for a in np.linspace(relay.fault_min_a, relay.fault_max_a, 60)]
        faults_a += [
            (a, a, x) for a in np.linspace(relay.earth.fault_min_a, relay.earth.fault_max_a, 60) for x in above
        ]
        for phase_a, earth_a, backup in faults_a:
            seen_a = phase_a if backup is above[0] else 0.0
            backup_s = device_time_s(backup, settings.get(backup.id), seen_a, earth_a, as_backup=True)
            if backup_s < math.inf:
                least_s = min(least_s, backup_s - device_time_s(relay, settings.get(relay.id), phase_a, earth_a))
    return least_s


@pytest.mark.parametrize("engine", ["exact", "hpha"])
def test_whole_devices_keep_the_cti_for_phase_and_earth_faults(engine):
    statuses = Counter()
    for seed in range(60):
        feeder, solver = random_whole_feeder(seed), Solver(engine, effort=Effort(population=10, stall=30))
        (result,) = solver.solve([feeder], Deadline.after(600)).feeders
        statuses[result.status] += 1
        if result.solved:
            assert least_margin_s(feeder, result.settings) > 0.3 - 1e-4, seed
            assert all(tuple(x.further) == feeder.by_id[name].element_names[1:] for name, x in result.settings.items())
        else:
            assert result.explanation.conflicts
    assert statuses["optimal"] + statuses["feasible"] >= 40


def test_with_every_element_everywhere_the_answer_is_proved_and_the_engines_agree():
    for seed in range(8):
        feeder = random_whole_feeder(seed, share=1.0)
        exact, genetic = solved(feeder), solved(feeder, "hpha")
        assert exact.status in ("optimal", "infeasible") and exact.solved == genetic.solved
        assert not exact.solved or exact.objective_s - 1e-6 <= genetic.objective_s <= 1.02 * exact.objective_s


def test_stages_make_the_backups_faster_and_are_off_where_they_would_cover_nothing():
    plain = feeder_of("feeder-30")
    before, after = solved(plain), solved(staged(plain))
    assert after.objective_s < 0.9 * before.objective_s
    stages = {name: setting.high_set for name, setting in after.settings.items()}
    assert None in stages.values()
    relays = flat_relays(plain)
    for name, stage in stages.items():
        relay, next_a = relays[name], max((x.fault_max_a for x in relays.values() if x.backup == name), default=0)
        floor_a = max(1.3 * next_a, 12 * relay.load_a)
        if stage is None:
            assert floor_a + 0.25 * relay.ct_a >= min(relay.fault_max_a, 60 * relay.ct_a)
        else:
            assert floor_a < stage.pickup_a < relay.fault_max_a


def test_a_stage_that_is_still_valid_is_not_worth_a_change():
    feeder = staged(feeder_of("feeder-10"), grid=(1.0, 60.0, 0.01))
    first = solved(feeder).settings
    lighter = scaled(feeder, loads=0.97)
    assert solved(lighter).settings != first and solved(lighter, active=first, change_cost_s=0.05).settings == first


@pytest.mark.parametrize(
    ("slower", "ratio", "status"), [(8.0, 0.75, "optimal"), (2.0, 0.75, "infeasible"), (8.0, 0.0, "infeasible")]
)
def test_two_fuses_follow_the_75_percent_rule_and_not_the_cti(slower, ratio, status):
    upper = Fuse(*(tuple((a, slower * s) for a, s in points) for points in (FUSE.melt, FUSE.clear)))
    relays = [
        FlatRelay("U", None, 1.0, 20.0, 1000.0, 1400.0, fuse=upper),
        FlatRelay("L", "U", 1.0, 10.0, 900.0, 1200.0, fuse=FUSE),
    ]
    (feeder,) = feeders_of(replace(FORMAT_2, fuse_ratio=ratio), relays)
    assert solved(feeder).status == status
    messages = [violation.message for violation in check_feeder(feeder, {}).violations]
    assert len(messages) == (status == "infeasible") and all(("75%" in text) == bool(ratio) for text in messages)


def test_an_earth_element_is_slowed_for_a_relay_below_it_that_has_none():
    rng = random.Random(0)
    for seed in rng.sample(range(1000), 200):
        feeder = random_whole_feeder(seed, 2, share=0.5)
        head, tail = flat_relays(feeder).values()
        if head.own_earth and tail.settable and not tail.own_earth and (result := solved(feeder)).solved:
            assert result.status == "feasible" and 0 < result.lower_bound_s < result.cost_s
            assert least_margin_s(feeder, result.settings) == pytest.approx(0.3, abs=0.06)
            return
    pytest.fail("no such feeder was drawn")
