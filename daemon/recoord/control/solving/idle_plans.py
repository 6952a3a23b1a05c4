"""Works out the zones and the repairs of the likeliest next states in idle time, so that a switching needs no solve.

No plan from here is trusted. It is checked like any answer of the solver, against the conditions as they turn out.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from recoord.control.actions import DeriveAhead, Job, SolveAhead
from recoord.control.area.area import Area
from recoord.control.feeder.feeder_view import FeederView
from recoord.control.readiness.expectation import Expectation, identity
from recoord.control.solving.jobs import Answer
from recoord.control.waves.repair_path import RepairPath
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.network.transfers.next_states import Switching
from recoord.protection.problem import Problem
from recoord.protection.readiness import NextState, Wish, duties_of
from recoord.protection.settings import Setting
from recoord.solver.result import FeederResult
from recoord.study.layout import Layout
from recoord.study.own_states import own_states

_MOST_SIZE = 400_000
"""How much may be kept, counted in entries of sets and tables. This comes to about 30 MB."""
_SIZE_OF_A_RELAY = 8
_STATES_LEFT = 2


class _Plan(NamedTuple):
    """One feeder's repair in a state that may come, with all that it was solved from."""

    problem: Problem
    active: dict[str, Setting]
    unsure: bool
    """Whether it was solved to keep pickups from falling, as a plan must be while the next states are unknown."""
    wishes: frozenset[Wish]
    given_up: frozenset[object]
    result: FeederResult
    path: RepairPath | None


@dataclass
class _Foreseen:
    """What has been worked out for one state of the network."""

    layout: Layout
    size: int
    job: Job | None = None
    """The job that `plans` were solved for."""
    plans: dict[str, _Plan] = field(default_factory=dict)


class IdlePlans:
    """Owns the layouts and the plans from idle time. It chooses which state to work on next, and which to forget."""

    def __init__(self, area: Area, most_states: int) -> None:
        self._area, self._most = area, most_states if area.conditions.study.network is not None else 0
        self._states: dict[NetworkState, _Foreseen] = {}
        self._wanted: dict[NetworkState, None] = {}
        self._waiting: list[NetworkState] = []
        """The wanted states that have not been gone over since the last change. The likeliest is last."""
        self._asked: DeriveAhead | SolveAhead | None = None
        self._listed_for: object = None
        self._present = NORMAL_STATE
        self._left: list[NetworkState] = []
        self._operated: Counter[str] = Counter()

    @property
    def counts(self) -> dict[str, int]:
        waiting = min(len(self._wanted), len(self._waiting) + (self._asked is not None))
        return {"solved": len(self._wanted) - waiting, "waiting": waiting}

    def layout_of(self, state: NetworkState) -> Layout | None:
        foreseen = self._states.get(state)
        return None if foreseen is None else foreseen.layout

    def take_plan(self, view: FeederView) -> tuple[FeederResult, RepairPath | None] | None:
        """Return the plan that was solved in idle time for this feeder, and forget it.

        Return None if a relay has changed since, or if the plan misses a next state that is now required.
        """
        foreseen = self._states.get(self._area.conditions.derivation.laid_out)
        if foreseen is None or (plan := foreseen.plans.pop(view.planned.id, None)) is None:
            return None
        foreseen.job, result, problem, expectation = None, plan.result, view.problem, view.expectation
        settable = {relay.id for relay in problem.devices if relay.settable}
        if result.settings.keys() != settable or plan.active != self._area.expected(problem.by_id):
            return None
        if expectation.unsure != plan.unsure or not plan.given_up.issuperset(_unmet(expectation.wishes, result)):
            return None
        is_proven = problem == plan.problem and frozenset(expectation.wishes) == plan.wishes
        return result if is_proven else replace(result, status="feasible", lower_bound_s=0.0), plan.path

    def follow(self) -> None:
        """List the states again if the present one, what may follow it, or a setting in force has changed."""
        area, conditions = self._area, self._area.conditions
        if not self._most or not area.next_states.is_current:
            return
        present = conditions.derivation.laid_out
        if present != self._present:
            self._operated.update(present.differences(self._present))
            self._left = [self._present, *(x for x in self._left if x != present)][:_STATES_LEFT]
            self._present = present
        if self._listed_for != (stamp := (area.next_states.outlook, area.expected(area.views))):
            self._listed_for, self._wanted = stamp, dict.fromkeys(self._likeliest()[: self._most])
            self._waiting = list(reversed(self._wanted))
            self._make_room()

    def next_errand(self, pins: Callable[[], Mapping[str, Setting]], now: float) -> DeriveAhead | SolveAhead | None:
        """Return the next piece of work for idle time, unless one is under way.

        A state that is up to date gets an empty job, so that no step has to go over many states.
        """
        if self._asked is None and self._waiting and self._area.next_states.is_current:
            state = self._waiting[-1]
            if (foreseen := self._states.get(state)) is None:
                self._asked = DeriveAhead(state)
            else:
                job = self._job_for(foreseen.layout, pins(), now)
                self._asked = SolveAhead(self._waiting.pop(), replace(job, feeders=()) if job == foreseen.job else job)
            return self._asked
        return None

    def derived(self, request: DeriveAhead, layout: Layout) -> None:
        if request is not self._asked:
            return
        self._asked, present = None, self._area.conditions.layout().zones.zones
        if layout.failed:
            self._forget(request.state)
            return
        own = (zone for name, zone in layout.zones.zones.items() if zone is not present.get(name))
        size = _SIZE_OF_A_RELAY * len(layout.zones.case.roles) + sum(len(zone.serves) for zone in own)
        self._states[request.state] = _Foreseen(layout, size)
        self._make_room()

    def solved(self, request: SolveAhead, answer: Answer) -> None:
        if request is not self._asked:
            return
        self._asked, job = None, request.job
        if job.feeders and (foreseen := self._states.get(request.state)) is not None:
            foreseen.job, foreseen.plans, problems = job, {}, {feeder.id: feeder for feeder in job.feeders}
            for result in (result for result in answer.solution.feeders if result.solved and not result.hurried):
                name, problem = result.problem.id, problems[result.problem.id]
                active = {relay: job.active[relay] for relay in problem.by_id if relay in job.active}
                wishes = frozenset(wish for wish in job.wishes[name] if wish.rank != "unsure")
                unsure, given_up = any(wish.rank == "unsure" for wish in job.wishes[name]), _unmet(wishes, result)
                foreseen.plans[name] = _Plan(problem, active, unsure, wishes, given_up, result, answer.paths.get(name))

    def _likeliest(self) -> list[NetworkState]:
        """Return the next states, the likeliest first.

        Announced and half-done switchings lead, then the way back, and then the transfers. Among those, much used
        switches come first.
        """
        conditions, outlook = self._area.conditions, self._area.next_states.outlook

        def after(switchings: Iterable[Switching]) -> Iterator[NetworkState]:
            for switching in sorted(switchings, key=lambda x: -sum(map(self._operated.__getitem__, x.positions))):
                yield self._present.switched(conditions.study.need_network(), switching.positions)

        prepared = (x for x in self._area.next_states.preparations.switchings if x not in outlook.refused)
        known = (state for state in self._left if not state.unknown)
        states = (*after(prepared), *after(outlook.openings), *known, NORMAL_STATE, *after(outlook.transfers))
        return [state for state in dict.fromkeys(states) if state != self._present]

    def _make_room(self) -> None:
        """Forget states until the rest fit.

        The oldest of those that are no longer wanted go first, and then the least likely.
        """
        size, count = sum(foreseen.size for foreseen in self._states.values()), len(self._states)
        if size > _MOST_SIZE or count > self._most:
            for state in [*(x for x in self._states if x not in self._wanted), *reversed(self._wanted)]:
                if (foreseen := self._forget(state)) is not None:
                    size, count = size - foreseen.size, count - 1
                if size <= _MOST_SIZE and count <= self._most:
                    return

    def _forget(self, state: NetworkState) -> _Foreseen | None:
        if self._wanted.pop(state, False) is None and state in self._waiting:
            self._waiting.remove(state)
        return self._states.pop(state, None)

    def _job_for(self, layout: Layout, pins: Mapping[str, Setting], now: float) -> Job:
        """Return the job that the scheduler would make just after a switching to this layout.

        At that moment the look ahead from there has not finished.
        """
        area, conditions = self._area, self._area.conditions
        present = {feeder.id: feeder for feeder in conditions.layout().radial_feeders}
        problems, wishes, active = [], {}, dict[str, Setting]()
        for feeder in layout.radial_feeders:
            if (old := present.get(feeder.id)) is feeder or old == feeder:
                continue
            expected = area.expected(feeder.by_id)
            if all(relay.id in expected for relay in feeder.devices if relay.settable):
                problem = conditions.loaded_in(layout, feeder, now).pinned({x: pins[x] for x in expected if x in pins})
                possible = {name: (setting,) for name, setting in expected.items()}
                wishes[feeder.id] = self._expectation(layout, feeder, now).with_floors(problem, possible)
                problems.append(problem)
                active |= expected
        return Job(tuple(problems), active, area.policy.change_cost_s, False, False, wishes)

    def _expectation(self, layout: Layout, feeder: Problem, now: float) -> Expectation:
        conditions, guards = self._area.conditions, self._area.next_states.guards_pickups
        states: list[NextState] = []
        for name, duty in duties_of(feeder).items() if guards else ():
            past = [left.duty(name) for left in conditions.past_after(layout, name, now)]
            states += own_states(conditions.study, name, duty, conditions.normal.get(name), past)
        return Expectation(feeder, states, guards)


def _unmet(wishes: Iterable[Wish], result: FeederResult) -> frozenset[object]:
    return frozenset(identity(wish) for wish in wishes if not wish.is_met(result.settings))
