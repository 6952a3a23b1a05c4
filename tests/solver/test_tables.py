"""What is kept from one solve to the next must be what would be made afresh."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.hpha import tables
from recoord.solver.hpha.run import Effort
from recoord.solver.hpha.tables import Shelf, tabulate
from recoord.solver.packing.tree import Changes, pack
from tests.support.relays import feeders_of, flat_relays, with_each
from tests.support.studies import feeder_of, random_feeder, scaled, solved, with_new_rules

NEVER = Deadline(math.inf)


def tabled(feeder, old=None, active=None, rows=None):
    packed = pack(feeder.parts[0], changes=Changes(active or {}, 0.02 if active else 0.0), known=rows)
    return packed.tree, tabulate(packed.tree, packed.keys(), 1200, old, NEVER)


def contents(tree, own):
    for v, up in enumerate(tree.parent):
        genes, above = (slice(own.tables.shape_from[x], own.tables.shape_to[x]) for x in (v, up))
        column, used = own.tables.backup_from[v], own.levels.used[v]
        yield own.tables.shapes[:, genes].tolist(), own.tables.own_k[:used, genes].tolist()
        yield own.tables.backup_inverse_k[:used, column + above.start : column + above.stop].tolist()


def with_relay(feeder, relay):
    return with_each(feeder, lambda old: relay if old.id == relay.id else old)


def changed(rng, feeder):
    """One relay gets other currents, or a leaf goes, comes or moves."""
    relays = list(flat_relays(feeder).values())
    leaf = rng.choice([x for x in relays[1:] if not feeder.parts[0].below[x.id]] or relays)
    others = [x for x in relays if x is not leaf]
    kind = rng.choice(["currents", "currents", "goes", "comes", "moves"]) if len(relays) > 3 else "comes"
    if kind == "currents":
        shifted = flat_relays(scaled(feeder, rng.uniform(0.9, 1.1), rng.uniform(0.9, 1.1)))
        return with_relay(feeder, rng.choice(list(shifted.values())))
    if kind == "comes":
        others = [*relays, replace(leaf, id=f"new{rng.random()}", backup=leaf.backup or leaf.id)]
    elif kind == "moves":
        others.append(replace(leaf, backup=rng.choice(others).id))
    return feeders_of(feeder.rules, others)[0]


def test_kept_rows_and_tables_equal_fresh_ones_after_any_change():
    reused = 0
    for seed in range(30):
        rng, feeder, old, rows = random.Random(seed), random_feeder(seed, 9), None, {}
        feeder = with_new_rules(feeder, seed) if seed % 2 else feeder
        active = solved(feeder).settings if seed % 3 else {}
        for _ in range(6):
            feeder, active = changed(rng, feeder), {x: own for x, own in active.items() if rng.random() < 0.9}
            (tree, old), (fresh_tree, fresh) = tabled(feeder, old, active, rows), tabled(feeder, None, active)
            assert np.array_equal(tree.relays, fresh_tree.relays) and (old is None) == (fresh is None)
            if old is not None:
                assert list(contents(tree, old)) == list(contents(tree, fresh))
                reused += int((~old.changed).sum())
    assert reused > 400


def test_a_change_at_one_relay_fills_only_the_tables_around_it():
    feeder = feeder_of("feeder-100")
    *_, leaf = flat_relays(scaled(feeder, 0.9, 1.1)).values()
    _, own = tabled(with_relay(feeder, leaf), tabled(feeder)[1])
    assert {x.id for x, is_new in zip(feeder.devices, own.changed, strict=True) if is_new} <= {leaf.id, leaf.backup}
    assert own.changed[-1]


@pytest.mark.parametrize("seed", range(8))
def test_a_warm_search_stays_valid_and_its_bound_holds_through_changes(seed):
    rng, feeder = random.Random(seed), random_feeder(seed, 8, properties=False, selectivity="range")
    feeder = with_new_rules(feeder, seed) if seed % 2 else feeder
    solver, active = Solver("hpha", effort=Effort(population=20, stall=150)), {}
    for _ in range(5):
        feeder = changed(rng, feeder)
        (result,), best = solver.solve([feeder], NEVER, active).feeders, solved(feeder)
        assert result.solved == best.solved
        if best.solved:
            assert result.lower_bound_s - 1e-6 <= best.objective_s <= result.objective_s + 1e-3
            assert result.objective_s < 1.15 * best.objective_s
        active = result.settings


def test_the_shelf_drops_what_was_used_longest_ago(monkeypatch):
    _, own = tabled(feeder_of("feeder-10"))
    monkeypatch.setattr(tables, "_MOST_KEPT_BYTES", 2.5 * own.size_bytes)
    shelf = Shelf()
    for name in "abac":
        shelf.put(name, own)
    assert [shelf.take(name) is own for name in "abcc"] == [True, False, True, False]
