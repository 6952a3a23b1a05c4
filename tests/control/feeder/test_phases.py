import re

import pytest

from recoord.control.feeder import feeder_control
from recoord.control.feeder.phases import TRANSITIONS, Need, Queued, Settled, Trigger, after
from recoord.control.reasons import Plain
from tests.simulation import simulate
from tests.support.studies import ROOT


def test_the_manual_draws_the_table():
    drawn = re.findall(r"(\w+) --> (\w+): (\w+)", (ROOT / "docs" / "architecture.md").read_text())
    assert drawn == [(old.__name__, new.__name__, trigger.name) for (old, trigger), new in TRANSITIONS.items()]


def test_a_transition_that_is_not_in_the_table_is_refused():
    with pytest.raises(RuntimeError, match="CONFIRMED does not lead from Queued to Settled"):
        after(Queued(Need(Plain.START_UP)), Trigger.CONFIRMED, Settled())


def test_the_fault_simulation_takes_every_transition(monkeypatch):
    taken = set()

    def noted(phase, trigger, following):
        taken.add((type(phase), trigger))
        return after(phase, trigger, following)

    monkeypatch.setattr(feeder_control, "after", noted)
    for seed in range(300):
        simulate(seed)
        if taken == TRANSITIONS.keys():
            break
    assert taken == TRANSITIONS.keys()
