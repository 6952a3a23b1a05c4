"""The judge owes nothing to the product's rules, and yet the two agree."""

import ast
import random
from dataclasses import fields, replace
from pathlib import Path

import pytest

from recoord.protection import checker, timing
from recoord.protection.checker import check_feeder
from recoord.protection.curves import CURVES
from recoord.protection.parts import Part
from recoord.protection.rules import FORMAT_2, Rules
from recoord.protection.settings import Capability, Fuse, Setting
from tests.simulation.evidence import Evidence, evidence_of
from tests.simulation.rules import broken_rules
from tests.simulation.scheme import elements_of
from tests.simulation.trip_times import SECONDS_AT_DIAL_1, relay_curve, seconds_at
from tests.support.elements import FOUR, random_whole_feeder
from tests.support.grids import random_grid
from tests.support.relays import FlatRelay, feeder_with
from tests.support.studies import random_feeder, solved, with_new_rules
from tests.support.table_studies import study_of

OWN = {f"tests.simulation.{name}" for name in ("judge", "rules", "scheme", "trip_times")}
OUTSIDE = {"dataclasses", "functools", "math", "numpy", "typing"}


def nodes_of(module):
    return list(ast.walk(ast.parse(Path(__file__).with_name(f"{module.split('.')[-1]}.py").read_text())))


@pytest.mark.parametrize("module", sorted(OWN))
def test_it_imports_nothing_of_the_product(module):
    imported = {node.module for node in nodes_of(module) if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes_of(module) if isinstance(node, ast.Import) for alias in node.names}
    assert imported <= OWN | OUTSIDE


@pytest.mark.parametrize("module", sorted(OWN))
def test_it_reads_only_plain_values_of_the_products_objects(module):
    """A rule can also come in through an object, as `feeder.problem` or `relay.backups` would."""
    kinds = (Evidence, FlatRelay, Rules, Capability, Fuse)
    derived = {name for kind in kinds for name in vars(kind)} - {x.name for kind in kinds for x in fields(kind)}
    used = {node.attr for node in nodes_of(module) if isinstance(node, ast.Attribute)}
    assert used & (derived | {"part", "matches", "problem"}) == set()


def test_it_notices_a_fault_that_the_checker_and_the_engines_share(monkeypatch):
    """Both take a backup's reach from one place. With no backup held to it, the product finds nothing wrong."""
    everyone = property(lambda part: frozenset((pair.faster.id, pair.slower.id) for pair in part.gradings))
    monkeypatch.setattr(Part, "out_of_reach", everyone)
    feeder = feeder_with(
        FORMAT_2, FlatRelay("head", None, 400, 50, 3000, 5000), FlatRelay("far", "head", 100, 20, 600, 2000)
    )
    settings = {"head": Setting(800, 0.3, "iec-si"), "far": Setting(100, 0.1, "iec-si")}
    assert not check_feeder(feeder, settings).violations
    assert broken_rules(evidence_of(feeder), settings) == {("sensitivity", "head")}


@pytest.mark.parametrize(("curve", "seconds"), [("iec-si", 2.971), ("iec-vi", 1.5), ("ieee-ei", 0.4065)])
def test_its_times_at_ten_times_the_pickup(curve, seconds):
    own = relay_curve(100, Capability(), Setting(100, 1.0, curve), None)
    assert seconds_at(own, 1000) == pytest.approx(seconds, abs=5e-4) and SECONDS_AT_DIAL_1.keys() == set(CURVES)


def feeders_for(seed):
    if seed % 4 == 3:
        study = random_grid(random.Random(seed), generators=True, elements=FOUR * (seed % 8 == 3))
        return list(map(evidence_of, study.layout().radial_feeders))
    if seed % 4 == 2:
        feeder = random_whole_feeder(seed)
        return [evidence_of(feeder, study_of("whole", feeder).table)]
    return [evidence_of(with_new_rules(random_feeder(seed, 5), seed) if seed % 4 else random_feeder(seed, 5))]


def disturbed(rng, setting):
    def scaled(value):
        return value * rng.choice([1, 1, rng.uniform(0.4, 2.5)])

    def inverse(own):
        return Setting(scaled(own.pickup_a), scaled(own.tds), own.curve)

    further = {
        name: own and (inverse(own) if name == "earth" else (scaled(own.pickup_a), own.delay_s))
        for name, own in setting.further.items()
    }
    return inverse(setting).with_elements(**further)


def test_it_agrees_with_the_checker_on_good_and_on_disturbed_settings():
    seen = set()
    for seed in range(60):
        rng = random.Random(seed)
        for feeder in feeders_for(seed):
            if not (result := solved(feeder.problem)).solved:
                continue
            assert not broken_rules(feeder, result.settings), seed
            for _ in range(5):
                settings = {name: disturbed(rng, setting) for name, setting in result.settings.items()}
                theirs = {(x.rule, x.relays[0]) for x in check_feeder(feeder.problem, settings).violations}
                assert broken_rules(feeder, settings) == theirs, seed
                seen |= {rule for rule, _ in theirs}
    assert seen >= set(checker.Rule.__args__) - {"transfer", "curve_family"}


def test_its_margins_are_the_checkers_to_ten_microseconds():
    compared = 0
    for seed in range(60):
        feeder, rng = random_feeder(seed, 5), random.Random(seed)
        feeder = replace(feeder, rules=replace(feeder.rules, selectivity=rng.choice(["range", "full"])))
        held = {x.id: Setting(rng.uniform(1, 2) * x.ct_a, rng.random(), rng.choice(CURVES)) for x in feeder.devices}
        own = [pair for element in elements_of(evidence_of(feeder)) for pair in element.above]
        for mine, theirs in zip(own, feeder.parts[0].gradings, strict=True):
            both = held[mine.primary.id], held[mine.backup.id]
            expected_s = timing.lowest_margin(feeder.rules, theirs, *both).margin_s
            assert min(mine.margins_s(*both)) == pytest.approx(expected_s, abs=1e-5), seed
            compared += abs(expected_s) < 10
    assert compared > 100
