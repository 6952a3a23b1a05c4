"""Decides whose turn it is at the solver.

One job runs at a time, and whatever changes meanwhile is solved once, afterwards.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from recoord.control.actions import CutShort, Job, Timing
from recoord.control.area.area import Area
from recoord.control.feeder.feeder_control import FeederControl
from recoord.control.feeder.phases import Queued, Solving
from recoord.control.reasons import Plain
from recoord.control.solving.idle_plans import IdlePlans
from recoord.control.solving.jobs import Answer, SearchJob


class _Running(NamedTuple):
    """The job that the solver has now, and the feeders that wait for its answer."""

    job: Job
    controls: list[FeederControl]
    started: float


class _Priority(NamedTuple):
    """A feeder's place in the queue.

    The lowest goes first, so repairs come before gains, and short budgets before long. Among equals, a search goes
    before a solve, because it finishes work that has been begun.
    """

    can_wait: bool
    patient: bool
    is_solve: bool


class Scheduler:
    """Owns the running job. It makes jobs of the queued feeders, and hands each its answer."""

    def __init__(self, area: Area, is_current: Callable[[FeederControl], bool], job_relays: int) -> None:
        """`job_relays` is about how many relays one budget is asked to cover."""
        self._area, self._is_current, self._job_relays = area, is_current, job_relays
        self._running: _Running | None = None
        self._cut_short = False

    @property
    def is_repairing(self) -> bool:
        return self._running is not None and self._running.job.urgent

    @property
    def is_idle(self) -> bool:
        return self._running is None

    def look_up(self, controls: Iterable[FeederControl], idle_plans: IdlePlans, now: float) -> list[FeederControl]:
        """Give each feeder with a broken rule the plan that was solved in idle time, if that still fits.

        Return the feeders that got one.
        """
        area, answered = self._area, []
        for control in controls if self._may_plan(now) else ():
            view, since = control.view, control.since or now
            if control.need is None or view.is_outdated or area.flaps.calm_at(view.planned, now) > now:
                continue
            view.refresh(now)
            if view.is_broken and (found := idle_plans.take_plan(view)) is not None:
                control.take_turn(now)
                control.solved(*found, now, cut_short=False)
                answered.append(control)
                if not isinstance(control.phase, Queued):
                    area.outbox.add(Timing("look_up", now - since))
        return answered

    def schedule(self, controls: Sequence[FeederControl], now: float) -> None:
        """Start a job if none is running.

        Cut a running one short if a repair waits behind it, or if nobody needs its answer any more.
        """
        area = self._area
        waiting = {c: _priority(c) for c in controls if (c.need or c.wanted_search) and not c.view.is_outdated}
        if not (waiting and self._may_plan(now)):
            return
        if self._running is None:
            self._start(waiting, now)
            return
        job, running, _ = self._running
        wanted = any(_waits_for(c, job) and self._is_current(c) for c in running)
        overtaken = not job.urgent and not all(priority.can_wait for priority in waiting.values())
        if not self._cut_short and (overtaken or not wanted):
            self._cut_short = True
            area.outbox.add(CutShort())

    def solved(self, answer: Answer, now: float) -> list[FeederControl]:
        """Hand out the answer to the running job, and return the controls that got a part of it."""
        if self._running is None:
            return []
        (job, controls, started), self._running, results = self._running, None, answer.solution.feeders
        if isinstance(job, SearchJob):
            # A search that had to give way is still wanted, and so gets another turn.
            if not (self._cut_short and isinstance(answer.finding, Plain)):
                controls[0].searched(job.search, answer.finding, now)
            return controls
        self._area.outbox.add(Timing("solve", now - started))
        answers = [(c, result) for c, result in zip(controls, results, strict=True) if self._is_current(c)]
        for control, result in answers:
            control.solved(result, answer.paths.get(control.planned.id), now, cut_short=self._cut_short)
        return [control for control, _ in answers]

    def _may_plan(self, now: float) -> bool:
        return self._area.listening.since <= now and "disconnected" not in self._area.holds

    def _start(self, waiting: dict[FeederControl, _Priority], now: float) -> None:
        area = self._area
        first, *others = sorted(waiting, key=lambda control: (waiting[control], control.since or now))
        priority = waiting[first]
        if (search := first.wanted_search) is not None:
            self._run(SearchJob((), {}, 0.0, not priority.can_wait, False, {}, search), [first], now)
            return
        batch, relays = [first], len(first.planned.devices)
        for control in others:
            relays += len(control.planned.devices)
            if relays > self._job_relays or waiting[control] != priority:
                break
            batch.append(control)
        problems = [control.begin_solve(now) for control in batch]
        feeders, wishes = tuple(feeder for feeder, _ in problems), {feeder.id: own for feeder, own in problems}
        active = area.expected(name for feeder in feeders for name in feeder.by_id)
        job = Job(feeders, active, area.policy.change_cost_s, not priority.can_wait, priority.patient, wishes)
        self._run(job, batch, now)
        area.outbox.add(Timing("wait", now - (first.since or now)))

    def _run(self, job: Job, controls: list[FeederControl], now: float) -> None:
        self._running, self._cut_short = _Running(job, controls, now), False
        self._area.outbox.add(job)


def _waits_for(control: FeederControl, job: Job) -> bool:
    return control.wanted_search is job.search if isinstance(job, SearchJob) else isinstance(control.phase, Solving)


def _priority(control: FeederControl) -> _Priority:
    view, need = control.view, control.need
    patient = need is not None and need.patient
    can_wait = patient or view.deenergised or (view.verdict is not None and not view.is_broken)
    return _Priority(can_wait, patient, is_solve=need is not None)
