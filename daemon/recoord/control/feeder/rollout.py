"""A proposal on its way to the relays: what holds it back, and its next wave."""

import math
from typing import NamedTuple

from recoord.control import reasons as r
from recoord.control.actions import Decision
from recoord.control.area.area import Area
from recoord.control.area.holds import Hold
from recoord.control.area.plans import Goal
from recoord.control.feeder.feeder_view import FeederView
from recoord.control.feeder.proposal import Proposal
from recoord.control.feeder.searches import SearchState
from recoord.control.stored_settings import setting_row
from recoord.control.waves.next_waves import FoundWaves, WaveSearch
from recoord.control.waves.ordering import OutOfTimeError, Wave
from recoord.control.waves.repair_path import RepairPath
from recoord.protection.bands import Band
from recoord.protection.checker import check_feeder
from recoord.protection.problem import Problem
from recoord.protection.settings import Setting
from recoord.protection.steps import Possible, StepChecker
from recoord.solver.deadline import Deadline

_NO_TIME = Deadline(-math.inf)


class _Course(NamedTuple):
    """The waves that are still to be sent, and what has to be in force for those to apply."""

    start: dict[str, Possible]
    target: dict[str, Setting]
    waves: list[Wave]
    given_up: dict[str, Band] | None = None
    """The bands to which a search has just found that no path from this start can keep."""


class Rollout:
    """Sends one proposal wave by wave, and owns its approval.

    Each wave is checked against all that may be in force when it goes out. An order that needs no bridge is worked
    out on the spot. For any other, the rollout asks for a search and sends nothing until that has answered.
    """

    def __init__(
        self,
        area: Area,
        view: FeederView,
        proposal: Proposal,
        path: RepairPath | None = None,
        *,
        approved: bool = False,
    ) -> None:
        self._area, self._view, self.proposal = area, view, proposal
        self.approved = approved
        self.waves_sent = 0
        self.started = 0.0
        self.search = SearchState()
        self._course = _Course({}, {}, []) if path is None else _Course(_certain(path.start), path.target, path.waves)
        self._checked = view.problem
        """The last problem against which the settings passed."""
        self._checker = StepChecker(view.problem)

    @property
    def wave_count(self) -> int:
        return self.waves_sent + len(self._course.waves)

    @property
    def target(self) -> dict[str, Setting]:
        """The proposal's settings for the relays that can be set just now."""
        return {
            relay.id: self.proposal.result.settings[relay.id] for relay in self._view.problem.devices if relay.settable
        }

    @property
    def awaits_an_answer(self) -> bool:
        return any(self._area.views[name].awaited for name in self._view.planned.by_id)

    @property
    def is_confirmed(self) -> bool:
        return all(self._area.views[name].possible == (setting,) for name, setting in self.target.items())

    @property
    def lowers_blindly(self) -> bool:
        """Whether this plan lowers a pickup although its list of next states may no longer be complete."""
        view, made_for = self._view, self.proposal.made_for
        made_unsure = made_for is not None and made_for.unsure
        return view.expectation.unsure and not made_unsure and view.is_lowered_by(self.proposal.result.settings)

    @property
    def waits_for_a_look(self) -> bool:
        """Whether this plan lowers a pickup only for gain, while a look ahead is due that may ask for a higher one."""
        view, target = self._view, self.target
        return self._area.next_states.is_due and view.is_lowered_by(target) and not view.needs(target)

    def waits_for_approval(self, now: float) -> bool:
        """Whether an approval would let commands out. In automatic mode, an approval overrides the rate limit."""
        early = now < self.proposal.not_before and not self.waves_sent
        return not self.approved and (early or not self._area.automatic)

    @property
    def has_begun(self) -> bool:
        return bool(self.waves_sent) or self.proposal.why == r.Plain.RESUMING

    def waits_for_an_operator(self, now: float) -> bool:
        """Whether it waits for an approval, or for the end of a pause that has kept all of it back."""
        return self.waits_for_approval(now) or ("paused" in self._area.holds and not self.has_begun)

    def approve(self) -> None:
        self.approved = True

    def stands_by_its_wave(self, now: float) -> bool:
        """Whether the wave that was last made may still be sent, after all that has been heard since."""
        view = self._view
        return bool(self.waves_sent) and not (view.is_outdated or view.picked_up(now) or self.lowers_blindly)

    def hold(self, now: float) -> Hold | None:
        """Return why no command may be sent now, or None if one may."""
        area, view, policy, proposal = self._area, self._view, self._area.policy, self.proposal
        for cause, reason in area.holds.items():
            return Hold(cause, reason)
        if not (area.automatic or self.approved):
            # News on another feeder can outdate this number. The latest plan includes this proposal too.
            number = area.plans.latest if area.plans.is_outdated(proposal.number) else proposal.number
            return Hold("approval", r.AwaitsApproval(number))
        if self.waits_for_approval(now) and not view.needs(proposal.result.settings):
            return Hold("rate_limit", r.RateLimited(policy.min_interval_s))
        if name := view.picked_up(now):
            return Hold("picked_up", r.PickedUp(name, policy.pickup_hold_s))
        reading = area.listening.is_shorter_than(policy.relay_silence_s, now)
        if reading and (mute := [name for name in self.target if area.views[name].spoke_at < area.listening.since]):
            return Hold("relay_unknown", r.NotHeard(tuple(mute)))
        return None

    def is_outgrown(self, now: float) -> bool:
        """Whether the target breaks a rule under the loads as they are now."""
        view = self._view
        view.refresh(now)
        if view.problem is not self._checked and check_feeder(view.problem, self.target).violations:
            return True
        self._checked = view.problem
        return False

    def send_next_wave(self, now: float) -> bool:
        """Put the next wave in the outbox.

        This is the only source of commands. Return False if no safe wave is known. Then `search` has either the search
        that is being waited for, or the reason why there is none.
        """
        if not self.search.is_due(now):
            return False
        search = self._wave_search()
        # The search is not made again for bands that it has just had to give up.
        gives_up = search.may_leave_bands and search.known and search.bands == self._course.given_up
        try:
            found = (search._replace(bands={}) if gives_up else search).run(_NO_TIME, self._checker_for)
        except OutOfTimeError:
            self.search.ask(search)
            return False
        if isinstance(found, str):
            self.searched(search, found)
            return False
        self.search.ended()
        wave, *rest = found.waves
        self._course = _Course(_certain(wave), search.target, rest)
        self._send(wave, search.state, now)
        return True

    def searched(self, search: WaveSearch, found: FoundWaves | str) -> None:
        """Take the waves that a search has found, or its reason why there are none.

        Conditions may have changed meanwhile. So the waves are still checked as they go, and a search that found none
        is then repeated.
        """
        if isinstance(found, FoundWaves):
            self.search.ended()
            given_up = None if found.within_bands else search.bands
            self._course = _Course(search.state, search.target, found.waves, given_up)
            return
        self.search.ended(r.Said(found), not_before=math.inf if search == self._wave_search() else -math.inf)
        self._course = _Course({}, {}, [])

    def _wave_search(self) -> WaveSearch:
        """Return the search for the next waves, as things stand now."""
        view, views, target, course = self._view, self._area.views, self.target, self._course
        state: dict[str, Possible] = {
            relay.id: (None,) if relay.fuse else views[relay.id].possible or (relay.fixed,)
            for relay in view.problem.devices
        }
        bands = view.expectation.bands_between(view.in_force, target)
        on_course = course.target == target and course.start.items() <= state.items()
        known = course.waves if on_course else []
        return WaveSearch(view.problem, bands, bool(bands) and view.needs(target), state, target, known)

    def _checker_for(self, problem: Problem) -> StepChecker:
        """Keep the checker while the problem is the same, because it remembers the margins that it has proved."""
        if problem != self._checker.feeder:
            self._checker = StepChecker(problem)
        return self._checker

    def _send(self, wave: Wave, state: dict[str, Possible], now: float) -> None:
        area, targets = self._area, self.proposal.result.settings
        self.started = self.started if self.waves_sent else now
        for name, setting in targets.items():
            area.goals[name] = Goal(setting, self.approved)
        self.waves_sent += 1
        commands = tuple(
            area.views[name].command(name, setting, area.policy, now, area.clock.wall(now))
            for name, setting in wave.items()
        )
        moves = tuple((name, new, new != targets[name]) for name, new in wave.items())
        reason = r.WaveSent(self.waves_sent, self.wave_count, moves)
        feeder, plan = self._view.planned.id, str(self.proposal.number)
        before = {name: tuple(map(setting_row, possible)) for name, possible in state.items()}
        area.outbox.add(Decision("wave", reason, feeder, plan, commands, details={"before": before}))


def _certain(settings: dict[str, Setting]) -> dict[str, Possible]:
    return {name: (setting,) for name, setting in settings.items()}
