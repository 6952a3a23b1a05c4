from collections import Counter

import pytest

from recoord.control import proposal
from recoord.protection.steps import StepChecker
from tests.simulation import simulate


@pytest.mark.parametrize("first", range(0, 300, 30))
def test_no_unsafe_step_and_convergence(first):
    totals = Counter()
    for seed in range(first, first + 30):
        _, violations, counts = simulate(seed)
        assert not violations, f"python -m tests.simulation 1 {seed}"
        totals += counts
    assert totals["commands"] > 100 and totals["crashes"] > 100


def test_it_fails_when_the_ordering_is_switched_off(monkeypatch):
    """Still one relay to a wave, each confirmed before the next, but in no particular order."""

    def unordered(_checker, state, target):
        return [{name: setting} for name, setting in target.items() if state[name] != (setting,)]

    monkeypatch.setattr(proposal, "plan_waves", unordered)
    monkeypatch.setattr(StepChecker, "check_wave", lambda *_: [])
    unsafe = [any(text.startswith("margin") for text in simulate(seed)[1]) for seed in range(20)]
    assert sum(unsafe) >= 8
