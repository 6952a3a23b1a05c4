"""The shared cases, and random studies that use every rule and relay property."""

import csv
import random
from dataclasses import replace
from pathlib import Path

from recoord.formats.studies.study import load_study
from recoord.protection.cases import Span
from recoord.protection.curves import CURVES, FAMILIES
from recoord.protection.rules import FORMAT_2, Rules
from recoord.protection.settings import Capability, Fuse, Grid, Setting
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from tests.support.relays import FlatRelay, feeders_of, table_study, with_each

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
CIGRE = ROOT / "daemon" / "recoord" / "simulation" / "demo" / "cigre-mv.toml"
OPTIMA = {row["study"]: row["optimum_s"] for row in csv.DictReader((CASES / "optima.csv").read_text().splitlines())}
FUSE = Fuse(
    melt=((80, 300), (150, 2.0), (400, 0.12), (1500, 0.01)), clear=((95, 300), (180, 2.0), (500, 0.14), (2000, 0.02))
)


def case(name):
    return load_study(CASES / f"{name}.toml")


def feeder_of(name):
    (feeder,) = case(name).layout().feeders
    return feeder


def solved(feeder, engine="exact", active=None, change_cost_s=0.0, seed=0):
    """With so long a budget that the machine's speed plays no part."""
    return Solver(engine, seed=seed).solve([feeder], Deadline.after(600), active, change_cost_s).feeders[0]


def capability(curves, dial=(0.05, 10.0, 0.01), pickup=(0.5, 2.0, 0.05), **limits):
    return Capability(tuple((curve, Grid(*dial)) for curve in curves), Grid(*pickup), **limits)


def scaled(feeder, faults=1.0, loads=1.0):
    def scale(r):
        low_a, high_a = r.fault_min_a * faults, r.fault_max_a * faults
        return replace(r, load_a=r.load_a * loads, fault_min_a=low_a, fault_max_a=high_a)

    return with_each(feeder, scale)


def random_tree(rng, count, can, prefix="R", deepest=4):
    """Fault currents fall and loads add up along the feeder, as they do on a real one."""
    parents, depths, highs = [None], [0], [rng.uniform(4000, 7000)]
    for index in range(1, count):
        parent = rng.choice([other for other in range(index) if depths[other] < deepest])
        parents.append(parent)
        depths.append(depths[parent] + 1)
        highs.append(highs[parent] * rng.uniform(0.6, 0.85))
    loads = [rng.uniform(0.3, 1.0) * min(40, 400 / count) for _ in parents]
    for index in range(count - 1, 0, -1):
        loads[parents[index]] += loads[index]
    return [
        FlatRelay(
            f"{prefix}{index + 1}",
            None if parent is None else f"{prefix}{parent + 1}",
            next(size for size in (50, 100, 200, 300, 400, 600) if size > 1.15 * load),
            round(load, 1),
            round(high * rng.uniform(0.4, 0.6), 1),
            round(high, 1),
            can,
        )
        for index, (parent, load, high) in enumerate(zip(parents, loads, highs, strict=True))
    ]


def with_properties(rng, relays):
    """Give some relays a pair's own CTI, an I²t limit, a rating, reverse infeed, other currents, or no freedom."""
    backups = {relay.backup for relay in relays}
    changed = []
    for relay in relays:
        low, high, share = relay.fault_min_a, relay.fault_max_a, rng.uniform(0.7, 1.15)
        options = [
            {"cti_s": rng.choice([0.15, 0.45])},
            {"i2t_a2s": high**2 * rng.uniform(0.4, 1.5)},
            {"rating_a": relay.ct_a * rng.uniform(1.4, 2.0)},
            {"reverse_a": relay.ct_a * rng.uniform(1.0, 1.8)},
            {"spans": (Span(low, high, low, high), Span(1.1 * low, 1.1 * high, share * low, share * high))},
        ]
        if relay.backup is None:
            options.append({"fixed": Setting(relay.ct_a * 2.0, rng.uniform(0.2, 0.5), "iec-si")})
        elif relay.id not in backups:
            options += [{"fuse": FUSE}, {"fixed": Setting(relay.ct_a * 1.8, 0.07, "iec-vi")}]
        changed.append(replace(relay, **rng.choice(options)) if rng.random() < 0.5 else relay)
    return changed


def random_feeder(seed, count, *, coarse=False, properties=True, selectivity=None):
    rng = random.Random(seed)
    limits = {
        "min_trip_s": rng.choice([0.0, 0.03, 0.1]),
        "max_multiple": rng.choice([8.0, 20.0, float("inf")]),
        "max_current_ct": rng.choice([30.0, float("inf")]),
        "start_multiple": rng.choice([1.0, 1.1, 1.3]),
    }
    if coarse:
        can = capability(rng.sample(CURVES, 2), (0.1, rng.choice([1.0, 2.5]), 0.3), (1.0, 2.0, 0.5), **limits)
    else:
        can = capability(rng.sample(CURVES, 4), (0.05, 10.0, 0.05), (0.5, 2.0, 0.25), **limits)
    rules = Rules(
        cti_s=rng.choice([0.2, 0.3]),
        selectivity=selectivity or rng.choice(["range", "levels"]),
        fault_levels=rng.choice([2, 2, 3, 5]),
        max_trip_s=rng.choice([2.0, 5.0]),
        max_backup_trip_s=rng.choice([None, None, 4.0]),
    )
    relays = random_tree(rng, count, can)
    (feeder,) = feeders_of(rules, with_properties(rng, relays) if properties else relays)
    return feeder


def with_new_rules(feeder, seed):
    """Full selectivity, with some of the other rules of format 2, and some relays at another voltage."""
    rng = random.Random(seed)
    rules = replace(
        feeder.rules,
        selectivity="full",
        pickup_grading=rng.choice([1.0, 1.05, 1.05, 1.3]),
        ride_through=rng.choice([(), FORMAT_2.ride_through, ((3.0, 4.0),)]),
        one_curve_family=rng.random() < 0.25,
    )
    return with_each(replace(feeder, rules=rules), lambda x: replace(x, kv=rng.choice([20.0, 20.0, 20.0, 22.0])))


def synthetic_area(feeders, size=20, seed=0):
    rng, can = random.Random(seed), capability(CURVES)
    relays = [relay for number in range(feeders) for relay in random_tree(rng, size, can, f"F{number + 1}R")]
    return table_study("synthetic", Rules(), relays)


def iec_capability():
    return capability(FAMILIES["iec"], (0.05, 1.5, 0.01), (0.5, 2.5, 0.1))
