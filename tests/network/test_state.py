"""A network's state as one value, checked against a plain table of every switch's position."""

import pickle
import random

import pytest

from recoord.network.state import NORMAL_STATE, NetworkState
from tests.support.grids import random_grid, two_feeders


@pytest.mark.parametrize("seed", range(10))
def test_a_state_follows_any_run_of_switchings(seed):
    rng = random.Random(seed)
    network = random_grid(rng).network
    state, table = NORMAL_STATE, dict(network.normal_positions)
    for _ in range(30):
        positions = {name: rng.choice([True, False, None]) for name in rng.sample(sorted(table), 2)}
        before, changed = state, {name for name, closed in positions.items() if closed != table[name]}
        state, table = state.switched(network, positions), table | positions
        assert {name: state.position_of(network, name) for name in table} == table
        assert state.differences(before) == changed
        assert state.unknown == sorted(name for name in table if table[name] is None)
        assert state.open_switches(network) == {name for name in table if not table[name]}
        assert state.with_unknown_closed(network).open_switches(network) == {x for x in table if table[x] is False}
        assert NetworkState.combined(state.divided(len).values()) == state
        assert len({state, NORMAL_STATE.switched(network, table), pickle.loads(pickle.dumps(state))}) == 1
    assert state.switched(network, network.normal_positions) == NORMAL_STATE


def test_a_study_lays_further_positions_over_its_own_state():
    study = two_feeders()
    head = study.network.placements[0]
    opened = study.switched({head.switch: False})
    assert head.device.id not in opened.layout().in_service
    assert opened.layout({head.switch: True}) == opened.layout_in(NORMAL_STATE) == study.layout()
