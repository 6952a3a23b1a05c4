"""Finds the waves that a rollout still has to send, from the point that it has reached."""

from collections.abc import Callable
from typing import NamedTuple

from recoord.control.waves.ordering import NoSafePathError, Wave, plan_waves
from recoord.protection.bands import Band
from recoord.protection.problem import Problem
from recoord.protection.settings import Setting
from recoord.protection.steps import Possible, StepChecker
from recoord.solver.deadline import Deadline

_BRIDGES_S = 5.0


def with_time_for_bridges(deadline: Deadline) -> Deadline:
    """Return the deadline for a job's bridges, which is later than the job's own and is cancelled along with it.

    A solve that is short of time gives slower settings, but a search for bridges that is short of time gives nothing.
    """
    return deadline.before(reserve_s=-_BRIDGES_S)


class FoundWaves(NamedTuple):
    """The waves that lead to a target. The first has passed the checker."""

    waves: list[Wave]
    within_bands: bool


class WaveSearch(NamedTuple):
    """All that a rollout's next waves depend on. None of it changes, so another thread can work on it."""

    problem: Problem
    bands: dict[str, Band]
    """The pickups that keep a bridge ready for all the next states that the target is ready for."""
    may_leave_bands: bool
    """Whether the bands are given up if no path keeps to them. That is so only if the target is more than a gain."""
    state: dict[str, Possible]
    target: dict[str, Setting]
    known: list[Wave]
    """Waves from this state that were found earlier. They are kept if the first still passes the checker."""

    def run(self, deadline: Deadline, checker_for: Callable[[Problem], StepChecker] = StepChecker) -> FoundWaves | str:
        """Return the waves, or the reason why there are none. Raise `OutOfTimeError` if bridges take too long."""
        ready = self.problem.narrowed(self.bands)
        for problem in (ready, self.problem) if self.may_leave_bands and ready is not self.problem else (ready,):
            try:
                return FoundWaves(self._checked_waves(checker_for(problem), deadline), problem is ready)
            except NoSafePathError as error:
                why = str(error)
        return why

    def _checked_waves(self, checker: StepChecker, deadline: Deadline) -> list[Wave]:
        if self.known and not checker.check_wave(self.state, self.known[0]):
            return self.known
        waves = plan_waves(checker, self.state, self.target, deadline)
        if faults := checker.check_wave(self.state, waves[0]):
            raise NoSafePathError(f"the checker refused the next wave: {faults[0].message}")
        return waves
