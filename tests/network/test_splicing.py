import random

import pytest

from recoord.network.state import NORMAL_STATE
from recoord.network.transfers.splicing import Splicer
from recoord.network.zones.derivation import derive_zones
from recoord.protection.checker import check_feeder
from recoord.study.contingencies import assess, transfers
from tests.support.grids import random_grid, two_feeders
from tests.support.networks import as_study, random_case
from tests.support.studies import solved


def assert_as_derived_whole(network, moves):
    """Returns how many were spliced."""
    splicer, count = Splicer(network), 0
    for move in moves:
        if (spliced := splicer.case_after(*move)) is not None:
            count, whole = count + 1, derive_zones(network, NORMAL_STATE.switched(network, move.switching.positions))
            assert not whole.held and list(spliced.roles) == list(whole.case.roles)
            for ours, theirs in zip(spliced.roles.values(), whole.case.roles.values(), strict=True):
                currents = {key: getattr(theirs.phase, key) for key in ("load_a", "fault_min_a", "fault_max_a")}
                assert {key: getattr(ours.phase, key) for key in currents} == pytest.approx(currents, abs=0.011)
                assert ours.phase._replace(**currents) == theirs.phase and ours.earth == theirs.earth
                for pair, wanted in zip(ours.pairs, theirs.pairs, strict=True):
                    assert (pair.faster, pair.slower) == (wanted.faster, wanted.slower)
                    assert [span[:4] for span in pair.spans] == [pytest.approx(x[:4], abs=0.011) for x in wanted.spans]
    return count


def test_every_transfer_of_a_small_grid_is_spliced_as_it_is_derived():
    for seed in range(25):
        network = random_grid(random.Random(seed)).network
        moves = transfers(network)
        assert assert_as_derived_whole(network, moves) == len(moves) > 0


@pytest.mark.parametrize("name", ["mv_oberrhein", "case33bw"])
def test_transfers_of_a_published_network_are_spliced_as_they_are_derived(name, tmp_path):
    network = as_study(*random_case(name, seed=1, relays=14), tmp_path).network
    moves = transfers(network)
    assert assert_as_derived_whole(network, moves[:: len(moves) // 20]) >= 18


@pytest.mark.parametrize("keys", [{"generators": True}, {"elements": ["phase", "earth"]}])
def test_nothing_is_spliced_where_a_current_depends_on_more_than_its_path(keys):
    network = random_grid(random.Random(3), **keys).network
    assert transfers(network) and not assert_as_derived_whole(network, transfers(network))


def test_a_zone_that_reaches_through_a_transformer_is_derived_whole():
    def with_transformer(data):
        data["buses"].append({"id": "low", "kv": 10})
        unit = {"id": "T", "hv_bus": "A1", "lv_bus": "low", "mva": 5, "uk_percent": 6, "zone_reaches_through": True}
        data["transformers"] = [unit]

    network = two_feeders(edit=with_transformer).network
    assert transfers(network) and not assert_as_derived_whole(network, transfers(network))


@pytest.mark.parametrize("seed", range(6))
def test_contingencies_say_what_a_solve_and_a_check_of_each_state_say(seed):
    study = random_grid(random.Random(seed), generators=seed % 2)
    held = {name: x for feeder in study.layout().feeders for name, x in solved(feeder).settings.items()}
    moves = transfers(study.network)
    for move, outcome in zip(moves, assess(study, moves, held, 600), strict=True):
        feeders = study.layout(move.switching.positions).radial_feeders
        assert outcome.transfer == move
        assert [(x.rule, x.relays) for x in outcome.violations] == [
            (x.rule, x.relays) for feeder in feeders for x in check_feeder(feeder, held).violations
        ]
        assert [(x.status, x.objective_s) for x in outcome.solution.feeders] == [
            (x.status, x.objective_s and pytest.approx(x.objective_s, rel=1e-5))
            for x in (solved(feeder, "auto") for feeder in feeders)
        ]
