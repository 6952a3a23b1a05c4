"""The problem of finding a setting for a relay that is de-energised now, and that a next state brings into service.

Such a relay is solved alone, without a backup, because which backup it will have depends on the switching.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from recoord.protection.elements import FAR_A
from recoord.protection.problem import Band, Feeder, Relay, Rules
from recoord.protection.readiness import Duty, NextState, wishes_for
from recoord.protection.settings import STAGE_OF, Capability, Grid, Setting
from recoord.solver.cover import Cover
from recoord.solver.deadline import Deadline
from recoord.solver.whole import quick_whole_settings

_NO_LIMIT_S = 1e9


class ProblemSearch(NamedTuple):
    """The problems that a de-energised relay may be solved for, the strictest first. Each is a feeder of that relay."""

    problems: tuple[Feeder, ...]

    def run(self, deadline: Deadline) -> Feeder | None:
        """Return the first problem that has settings, or else the last. Return None if the time runs out."""
        for problem in self.problems[:-1]:
            if quick_whole_settings(problem, deadline):
                return problem
            if not deadline.left_s:
                return None
        return self.problems[-1]


def deenergised_problem(
    rules: Rules, relay: Relay, states: Sequence[NextState], held: Sequence[Setting] = ()
) -> Feeder | None:
    """Return a feeder of this one relay for the solver, or None if its setting needs no change. It has no deadline."""
    search = problem_search(rules, relay, states, held)
    return None if search is None else search.run(Deadline(math.inf))


def problem_search(
    rules: Rules, relay: Relay, states: Sequence[NextState], held: Sequence[Setting]
) -> ProblemSearch | None:
    """Return the search for this relay's problem without running it, or None if its setting needs no change.

    `held` has every setting that the relay may hold, beginning with the one that it last reported.
    """
    feeder = Feeder(rules, (_alone(relay),))
    band = Cover(feeder, wishes_for(feeder, states)).by_pickups_alone().get(relay.id)
    if band is None or (held and all(map(band.admits, held))):
        return None
    rules = replace(rules, load_growth=1.0, transfer_margin=0.0, max_trip_s=_NO_LIMIT_S, one_curve_family=False)
    duties = [duty for state in states for duty in state.duties if duty.relay == relay.id]
    alone = _within(rules, feeder.relays[0], band, duties, held[0] if held else None)
    if relay.groups:
        rules = replace(rules, inrush_multiple=0.0)  # The band has that, in the states where a group can keep it.
    relays = [_in_groups_no_faster(alone, held[0]), alone] if relay.groups and held else [alone]
    problems = [Feeder(own, (x,)) for x in relays for own in (rules, replace(rules, ride_through=()))]
    return ProblemSearch(tuple(problems))


def _alone(relay: Relay) -> Relay:
    earth = relay.own_earth and replace(_alone(relay.own_earth), idle=None, traced=True)
    return replace(relay, backup=None, load_a=0.0, fault_min_a=FAR_A, fault_max_a=FAR_A, i2t_a2s=None, earth=earth)


def _within(rules: Rules, alone: Relay, band: Band, duties: list[Duty], held: Setting | None) -> Relay:
    """Return the relay with its pickup confined to the band.

    Its high-set stages are switched off, since it is not known which device will come after it. Those of an approved
    group cannot be.
    """
    stage_a = band.stage_above_a if alone.groups else FAR_A if alone.has_stage else 0.0
    load_a = max((duty.load_a for duty in duties if duty.load_a <= band.above_a), default=0.0)
    fault_a = band.below_a * max(rules.sensitivity, alone.capability.start_multiple)
    earth = alone.own_earth
    if earth is not None and band.earth is not None:
        earth = _within(rules, earth, band.earth, [x.earth for x in duties if x.earth], held and held.part("earth"))
    elif earth is not None:
        earth = replace(earth, idle="no next state gives it an earthed neutral")
    return replace(
        alone, load_a=load_a, fault_min_a=fault_a, fault_max_a=fault_a, earth=earth,
        ready=Band(band.above_a, band.below_a, stage_a),
        capability=alone.capability if held is None else _no_faster(alone.capability, held),
    )  # fmt: skip


def _in_groups_no_faster(alone: Relay, held: Setting) -> Relay:
    """Return the relay with only the groups that keep its curves and lower no dial, if it has any.

    `_no_faster` gives the reason.
    """

    def is_no_faster(group: Setting) -> bool:
        sides = ((group.part(measured), held.part(measured)) for measured in STAGE_OF)
        return all(new.curve == old.curve and new.tds >= old.tds for new, old in sides if new and old)

    kept = {group.group for group in filter(is_no_faster, alone.groups)}

    def narrowed(side: Relay) -> Relay:
        return side.with_groups(group for group in side.groups if group.group in kept)

    return replace(narrowed(alone), earth=alone.earth and narrowed(alone.earth)) if kept else alone


def _no_faster(can: Capability, held: Setting) -> Capability:
    """Allow only the present curve, and no lower dial.

    Those were graded over the relays that are de-energised along with this one.
    """
    dial = can.dial_of.get(held.curve)
    if dial is None or held.tds not in dial:
        return can
    return replace(can, dials=((held.curve, Grid(held.tds, max(held.tds, dial.max), dial.step)),))
