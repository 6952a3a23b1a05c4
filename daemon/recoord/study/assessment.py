"""Solves and checks a study without a daemon, for the commands and the Python API."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

from recoord.protection.cautions import Caution, feeder_cautions, transfer_cautions
from recoord.protection.checker import Verdict, Violation, check_feeder
from recoord.protection.problem import Problem
from recoord.protection.readiness import Shortfall, Wish, shortfalls, wishes_for
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.decompose.elements import quick_whole_settings
from recoord.solver.engine import Solver
from recoord.solver.explain import Explanation
from recoord.solver.result import FeederResult, Result, Solution
from recoord.study.deenergised_problem import problem_search
from recoord.study.outlook import Look, NextStateFinder, Outlook
from recoord.study.own_states import own_states
from recoord.study.study import Study

_CHECK_BUDGET_S = 10.0


class Assessment:
    """A study as it stands: its best settings, the verdict on any others, and the cautions that go with them."""

    def __init__(self, study: Study) -> None:
        self.study, self.layout = study, study.layout()

    @cached_property
    def outlook(self) -> Outlook:
        study = self.study
        if study.network is None:
            duties = map(self.layout.duties.__getitem__, study.by_id)
            return Outlook(tuple(state for x in duties for state in own_states(study, x.relay, x, x, ())))
        return NextStateFinder(study.network).look(Look(study.state))

    def solve(self, solver: Solver, budget: float | Deadline) -> Solution:
        """Return the best settings. A budget that is given in seconds begins after the look ahead."""
        feeders = self.layout.radial_feeders
        wishes = {feeder.id: self._wishes(feeder) for feeder in feeders}
        deadline = budget if isinstance(budget, Deadline) else Deadline.after(budget)
        solution = solver.solve(feeders, deadline, wishes=wishes)
        return replace(solution, feeders=(*solution.feeders, *self._held()), deenergised=self.deenergised_settings({}))

    def verdict(self, settings: Mapping[str, Setting], before_solving: Callable[[], None]) -> Verdict:
        """Check these settings against every rule.

        If they are not ready for some next state, the solver is needed to tell whether they could be, and
        `before_solving` is called first.
        """
        verdicts = [check_feeder(feeder, settings) for feeder in self.layout.radial_feeders]
        violations = [violation for verdict in verdicts for violation in verdict.violations]
        violations += [Violation("selectivity", tuple(x.problem.by_id), str(x.explanation)) for x in self._held()]
        return Verdict(
            (*violations, *self._unready(settings, before_solving)),
            sum(verdict.objective_s for verdict in verdicts),
            min((verdict.worst_margin_s for verdict in verdicts), default=math.inf),
        )

    def cautions(self, settings: Mapping[str, Setting]) -> list[Caution]:
        """Return what an engineer should know of these settings.

        An energised relay that has no setting gets no caution, because a violation or an explanation names it already.
        """
        in_service = self.layout.in_service
        found = [x for x in self._shortfalls(settings) if x.kind != "unset" or x.duty.relay not in in_service]
        own = (caution for feeder in self.layout.radial_feeders for caution in feeder_cautions(feeder, settings))
        return [*transfer_cautions(self.study.rules, self.study.by_id, found), *own, *self.layout.zones.cautions]

    def _held(self) -> list[FeederResult]:
        return [
            Result(feeder, "unknown", explanation=Explanation(tuple(feeder.by_id), (text,), complete=False))
            for feeder in self.layout.feeders
            if (why := self.layout.hold_on(feeder)) and (text := f"The feeder of {feeder.id} is not radial: {why}.")
        ]

    def _wishes(self, feeder: Problem) -> tuple[Wish, ...]:
        return wishes_for(feeder, self.outlook.concerning(feeder.by_id)) if self.study.rules.transfer_margin else ()

    def _shortfalls(self, settings: Mapping[str, Setting]) -> list[Shortfall]:
        possible, study = {name: (setting,) for name, setting in settings.items()}, self.study
        return [x for state in self.outlook.states for x in shortfalls(study.rules, study.by_id, state, possible)]

    def _unready(self, settings: Mapping[str, Setting], before_solving: Callable[[], None]) -> list[Violation]:
        """Return a violation for each next state that a feeder could be ready for at no cost to another."""
        if not self.study.rules.transfer_margin:
            return []
        found = [shortfall for shortfall in self._shortfalls(settings) if shortfall.kind != "unset"]
        if not found:
            return []
        before_solving()
        short = {shortfall.duty.relay for shortfall in found}
        feeders = [feeder for feeder in self.layout.radial_feeders if not short.isdisjoint(feeder.by_id)]
        wishes = {f.id: sorted(self._wishes(f), key=lambda wish: not wish.is_met(settings)) for f in feeders}
        better = self.deenergised_settings(settings)
        better |= Solver().solve(feeders, Deadline.after(_CHECK_BUDGET_S), wishes=wishes).settings
        unmet = {(x.state.name, x.duty.relay) for x in self._shortfalls({**settings, **better})}
        feeder_of = {name: feeder.by_id for feeder in feeders for name in feeder.by_id}
        neighbours = ((x, feeder_of.get(x.duty.relay, [x.duty.relay])) for x in found)
        avoidable = [x for x, names in neighbours if all((x.state.name, name) not in unmet for name in names)]
        cautions = transfer_cautions(self.study.rules, self.study.by_id, avoidable)
        return [Violation("transfer", caution.relays, caution.message) for caution in cautions]

    def deenergised_settings(self, in_force: Mapping[str, Setting]) -> dict[str, Setting]:
        """Return settings for the de-energised relays that have none, or that could be made readier."""
        found: dict[str, Setting] = {}
        for relay in self.study.devices if self.study.rules.transfer_margin else ():
            if relay.settable and relay.id not in self.layout.in_service:
                own = [in_force[relay.id]] if relay.id in in_force else []
                search = problem_search(self.study.rules, relay, self.outlook.concerning([relay.id]), own)
                if search is not None and (problem := search.run(Deadline(math.inf))) is not None:
                    setting = quick_whole_settings(problem, Deadline(math.inf)) or {}
                    found |= {} if check_feeder(problem, setting).violations else setting
        return found
