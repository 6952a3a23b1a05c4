import math
import random

import pytest

from recoord.control.waves.repair_path import repair_path
from recoord.protection.checker import check_feeder
from recoord.protection.curves import FAMILIES
from recoord.protection.rules import FORMAT_2, Rules
from recoord.protection.settings import Setting
from recoord.protection.steps import StepChecker
from recoord.solver.deadline import Deadline
from tests.control.waves.test_ordering import waves_for
from tests.support.bench import Bench
from tests.support.fewest_waves import fewest_waves
from tests.support.relays import FlatRelay, feeder_with, feeders_of
from tests.support.studies import capability, random_tree, scaled, solved
from tests.support.table_studies import study_of

NEVER = Deadline(math.inf)
CAN = capability(FAMILIES["iec"], dial=(0.05, 1.5, 0.01), pickup=(0.5, 2.5, 0.1))


def until_mended(feeder, held, waves):
    for count, wave in enumerate([{}, *waves]):
        if not check_feeder(feeder, held := held | wave).violations:
            return count
    raise AssertionError("it is never mended")


@pytest.mark.parametrize("rules", [Rules(), FORMAT_2], ids=["format 1", "format 2"])
def test_every_wave_is_safe_no_rule_breaks_again_and_the_mend_comes_sooner(rules):
    plain = ours = least = 0
    for seed in range(40):
        rng = random.Random(seed)
        (before,) = feeders_of(rules, random_tree(rng, 8, CAN))
        after = scaled(before, rng.uniform(0.7, 1.3), rng.uniform(0.7, 1.4))
        feeder = before.with_roles(dict(rng.sample(list(after.roles.items()), 5)))
        held = solved(before).settings
        target = solved(feeder, active=held, change_cost_s=0.005).settings
        if not (held and target and check_feeder(feeder, held).violations):
            continue
        waves, settings = repair_path(feeder, (), held, target, NEVER).waves, held
        count = until_mended(feeder, held, waves)
        for number, wave in enumerate(waves, 1):
            assert not StepChecker(feeder).check_wave({name: (own,) for name, own in settings.items()}, wave)
            settings = settings | wave
            assert number < count or {x.rule for x in check_feeder(feeder, settings).violations} <= {"max_trip"}
        direct = until_mended(feeder, held, waves_for(feeder, held, target))
        assert settings == target and count <= direct
        plain, ours = plain + direct, ours + count
        if rules == Rules():
            least += (bound := fewest_waves(feeder, held))
            assert bound <= count
    assert 20 < ours < 0.9 * plain
    assert not least or ours < 1.15 * least


def chain():
    """Each is far slower than it need be, but for the head, whose pickup the load has passed."""
    relays = [FlatRelay("A", None, 200, 150, 2000, 5000, CAN), FlatRelay("B", "A", 100, 60, 1500, 4000, CAN)]
    feeder = feeder_with(Rules(), *relays, FlatRelay("C", "B", 100, 30, 1000, 3000, CAN))
    return feeder, {name: Setting(200, tds, "iec-si") for name, tds in zip("ABC", (0.9, 0.6, 0.3), strict=True)}


def test_the_one_relay_that_breaks_a_rule_goes_first_and_the_gain_follows():
    feeder, held = chain()
    target = solved(feeder).settings
    assert until_mended(feeder, held, waves_for(feeder, held, target)) == 3
    waves = repair_path(feeder, (), held, target, NEVER).waves
    assert [list(wave) for wave in waves] == [["A"], ["C"], ["B"], ["A"]] and until_mended(feeder, held, waves) == 1


def test_settings_that_break_no_rule_take_the_plain_way():
    feeder, held = chain()
    feeder = feeder.with_loads({"A": 100})
    assert repair_path(feeder, (), held, solved(feeder).settings, NEVER) is None


def test_the_controller_mends_first_and_then_reaches_its_plan():
    feeder, held = chain()
    calm = feeder.with_loads({"A": 100})
    bench = Bench(study_of("chain", calm), first=held, min_gain=1.0)
    bench.load("A", 150)
    assert [command.relay for command in bench.commands] == list("ACBA")
    assert not check_feeder(feeder, held | {"A": bench.commands[0].setting}).violations
    assert bench.in_force == bench.controller.feeders["A"].proposal.result.settings
