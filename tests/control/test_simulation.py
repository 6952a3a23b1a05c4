from collections import Counter

import pytest

from recoord.control.readiness.known_states import KnownNextStates
from recoord.control.telemetry.track import Track
from recoord.control.waves import next_waves, repair_path
from recoord.protection.steps import StepChecker
from recoord.study import assessment
from tests.simulation import simulate


@pytest.mark.parametrize("first", [pytest.param(x, marks=[pytest.mark.slow] * (x >= 100)) for x in range(0, 200, 20)])
def test_no_unsafe_step_and_convergence(first):
    totals = Counter()
    for seed in range(first, first + 20):
        _, violations, counts = simulate(seed)
        assert not violations, f"python -m tests.simulation 1 {seed}"
        totals += counts
    assert totals["commands"] > 100 and totals["crashes"] > 50 and totals["called ready"] > 3
    assert totals["clock steps"] > 2 and totals["spoilt"] > 5


@pytest.mark.parametrize(("elements", "seeds", "fewest"), [(False, range(20), 8), (True, range(2, 30, 3), 2)])
def test_it_fails_when_the_ordering_is_switched_off(monkeypatch, elements, seeds, fewest):
    """Still one relay to a wave, each confirmed before the next, but in no particular order."""

    def unordered(_checker, state, target, _deadline):
        return [{name: setting} for name, setting in target.items() if state[name] != (setting,)]

    for module in (next_waves, repair_path):
        monkeypatch.setattr(module, "plan_waves", unordered)
    monkeypatch.setattr(StepChecker, "check_wave", lambda *_: [])
    unsafe = [any(text.startswith("margin") for text in simulate(seed, elements=elements)[1]) for seed in seeds]
    assert sum(unsafe) >= fewest


@pytest.mark.parametrize("kind", [2, 3], ids=["tables", "networks"])
def test_it_fails_when_readiness_is_switched_off(monkeypatch, kind):
    """The daemon then knows of no next state, and so names none as not ready."""
    monkeypatch.setattr(KnownNextStates, "states_of", lambda *_: [])
    monkeypatch.setattr(assessment, "wishes_for", lambda *_: ())
    tripped = [any(text.startswith("trip") for text in simulate(seed)[1]) for seed in range(kind, 80, 4)]
    assert sum(tripped) >= 2


def test_it_fails_when_a_refused_message_casts_no_doubt(monkeypatch):
    monkeypatch.setattr(Track, "refuse", lambda *_, **__: None)
    assert sum(any(text.startswith("blind") for text in simulate(seed)[1]) for seed in range(0, 40, 5)) >= 6


def test_plans_from_idle_time_are_among_those_that_are_judged():
    runs = [simulate(seed) for seed in (31, 39, 207, 231)]
    assert not any(violations for _, violations, _ in runs)
    assert sum(counts["plans looked up"] for _, _, counts in runs) >= 3


@pytest.mark.parametrize("seed", [219, 470, 1726, 1934])
def test_the_seeds_that_have_found_a_fault(seed):
    assert not simulate(seed)[1]
