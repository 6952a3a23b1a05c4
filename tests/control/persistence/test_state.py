"""Saved state is written when it changes, and can be joined with what was heard while the journal was away."""

import json

from recoord.control.persistence.kinds import KINDS
from recoord.control.persistence.state import Unsaved, all_keys, export_state, merge_states
from tests.support.bench import Bench
from tests.support.grids import two_feeders
from tests.support.rejections import rejected


def state_of(bench):
    state = export_state(bench.controller, all_keys(bench.controller), bench.now)
    return {key: json.loads(json.dumps(value)) for key, value in state.items() if value is not None}


def test_every_change_to_a_saved_value_shows_as_unsaved():
    network, table, seen = rejected("tie"), Bench(), set()
    network.slow_to_derive, table.deaf = True, set(table.relays)
    changes = [
        (network, lambda: network.order("cancel_reject")),
        (network, lambda: network.order("prepare", close=("QA1-B1",), open=("QB1",))),
        (network, lambda: network.load("RB1", 130)),
        (network, lambda: network.switch("QB1", False)),
        (table, table.change),
        (network, network.finish_deriving),
    ]
    for bench, change in changes:
        unsaved, before = Unsaved(), state_of(bench)
        unsaved.mark_saved(unsaved.keys(bench.controller))
        change()
        after = state_of(bench)
        changed = {key for key in before.keys() | after.keys() if before.get(key) != after.get(key)}
        assert changed - {("feed", "")} <= set(unsaved.keys(bench.controller))
        seen |= {kind for kind, _ in changed}
    assert seen == KINDS.keys()


def test_a_journal_that_opens_late_keeps_its_pause_and_peaks_and_takes_the_newer_position():
    earlier, later = Bench(two_feeders()), Bench(two_feeders())
    earlier.order("pause")
    earlier.load("RA1", 120)
    earlier.switch("QA1-B1", True)
    later.wait(5)
    later.load("RA1", 100)
    later.switch("QA1-B1", False)
    saved = state_of(earlier)
    merged = merge_states(saved, state_of(later))
    assert merged["relay", "RA1"] == saved["relay", "RA1"]
    later.start(merged)
    area = later.controller.area
    assert "paused" in area.holds and not area.conditions.moved and later.load_of("RA1") == 120
