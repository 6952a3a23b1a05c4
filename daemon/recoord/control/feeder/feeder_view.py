"""One feeder as the daemon sees it now: its problem, the settings in force, and the verdict on those."""

from collections.abc import Mapping

from recoord.control.area.area import Area
from recoord.control.area.rejections.situation import Situation, situation_of
from recoord.control.readiness.expectation import Expectation, lowers
from recoord.control.relays.relay_view import UNAVAILABLE
from recoord.protection.checker import Verdict, check_feeder
from recoord.protection.problem import Problem
from recoord.protection.readiness import duties_of
from recoord.protection.settings import Setting
from recoord.solver.explain import Explanation


class FeederView:
    """Joins a feeder of the layout with the measured loads, the relays' reports and the next states.

    It decides nothing but which relays are planned around.
    """

    def __init__(self, area: Area, planned: Problem, now: float, *, deenergised: bool) -> None:
        """`planned` is the feeder as the layout has it.

        For a de-energised relay, it has the loads of the next states built in.
        """
        self._area, self.planned, self.deenergised = area, planned, deenergised
        self.problem = planned
        """The feeder as the solver and the checker get it: with the measured loads, and with the `pins` fixed."""
        self.pins: dict[str, Setting] = {}
        """The relays that are planned around, each with its setting in force."""
        self._verdict: tuple[Problem, dict[str, Setting], Verdict] | None = None
        self._expectation, self._next_states_version = Expectation(planned, [], False), -1
        self.refresh(now)

    @property
    def in_force(self) -> dict[str, Setting]:
        """The settings that the feeder's relays last reported, where those can be relied on."""
        views = self._area.views
        return {name: setting for name in self.planned.by_id if (setting := views[name].in_force) is not None}

    @property
    def is_outdated(self) -> bool:
        """Whether a switch has moved that may change this feeder, and the new zones have not yet been derived."""
        return self.planned.id in self._area.conditions.derivation.outdated

    @property
    def verdict(self) -> Verdict | None:
        """The checker's verdict on the settings that were last reported. It is None while any of them is unknown."""
        views = self._area.views
        in_force = {relay.id: views[relay.id].in_force for relay in self.problem.devices if relay.settable}
        known = {name: setting for name, setting in in_force.items() if setting is not None}
        if len(known) < len(in_force):
            return None
        if self._verdict is None or self._verdict[0] is not self.problem or self._verdict[1] != known:
            self._verdict = (self.problem, known, check_feeder(self.problem, known))
        return self._verdict[2]

    @property
    def is_broken(self) -> bool:
        return (verdict := self.verdict) is not None and bool(verdict.violations)

    @property
    def expectation(self) -> Expectation:
        """The feeder's next states.

        This stays the same object until they change, and is empty if no readiness is asked for.
        """
        next_states, relays = self._area.next_states, self.planned.by_id
        if self._next_states_version != next_states.version and not self.deenergised:
            self._next_states_version, old = next_states.version, self._expectation
            states = next_states.states_of(duties_of(self.planned)) if next_states.guards_pickups else []
            if (unsure := next_states.is_unsure(relays)) != old.unsure or states != old.states:
                self._expectation = Expectation(self.planned, states, unsure)
        return self._expectation

    @property
    def situation(self) -> Situation:
        """All that decides whether a rejection stands for this feeder."""
        in_force, broken = self.in_force, () if (verdict := self.verdict) is None else verdict.violations
        study = self._area.conditions.study
        return situation_of(study, self.planned, self.problem, in_force, broken, self.expectation.unmet(in_force))

    def load_a(self, name: str, now: float) -> float:
        """Return a relay's load as it is now. `problem` may lag behind this by a change that does not matter."""
        return self._area.conditions.load_a(self.planned, name, now)

    def refresh(self, now: float) -> None:
        """Bring the loads in `problem` up to date. It stays the same object if nothing has changed."""
        loaded = self.planned if self.deenergised else self._area.conditions.loaded(self.planned, now)
        if (problem := loaded.pinned(self.pins)) != self.problem:
            self.problem = problem

    def plan_for(self, planned: Problem, now: float) -> None:
        """Take the problem that a search has chosen for a de-energised relay."""
        self.planned = planned
        self.refresh(now)

    def follow_pins(self, now: float) -> list[str]:
        """Plan around the relays that cannot be set now. Return those for which that has changed."""
        pins = self._wanted_pins(now)
        moved = [name for name in {*pins, *self.pins} if pins.get(name) != self.pins.get(name)]
        if moved:
            self.pins = pins
            self.refresh(now)
        return moved

    @property
    def possible(self) -> dict[str, tuple[Setting, ...]]:
        return {name: self._area.views[name].possible for name in self.planned.by_id}

    def stuck_among(self, explanation: Explanation | None) -> tuple[str, ...]:
        """Return the relays that an explanation blames, and that are fixed only because they cannot be set just now."""
        names = () if explanation is None else explanation.relays
        return tuple(name for name in names if name in self.pins and self.planned.by_id[name].settable)

    def is_lowered_by(self, target: Mapping[str, Setting]) -> bool:
        return any(name in target and lowers(target[name], old) for name, old in self.in_force.items())

    def needs(self, target: Mapping[str, Setting]) -> bool:
        """Whether the target is more than a gain: it mends a broken rule, or is ready for a further next state.

        A target that was chosen for gain can become needed, when a command that was then in flight arrives.
        """
        return self.is_broken or self.expectation.readier_for(target, self.in_force) is not None

    def picked_up(self, now: float) -> str | None:
        """Return a relay of the feeder that is picked up or lately was, or None if there is none."""
        area = self._area
        return next((name for name in self.planned.by_id if area.views[name].sees_a_fault(area.policy, now)), None)

    def _wanted_pins(self, now: float) -> dict[str, Setting]:
        area, pins = self._area, {}
        policy = area.policy
        reading = area.listening.is_shorter_than(policy.relay_silence_s, now)
        for relay in self.planned.devices:
            view = area.views[relay.id]
            if (in_force := view.in_force) is None or relay.fuse is not None:
                continue
            state = view.state(policy, now)
            if relay.fixed is not None:
                stuck = not in_force.matches(relay.fixed)
            elif state == "silent" and reading and view.spoke_at < area.listening.since:
                stuck = relay.id in self.pins  # Its silence may have been ours.
            else:
                kept = view.before_panel is not None and policy.panel_change == "keep"
                stuck = kept or state in UNAVAILABLE
            if stuck:
                pins[relay.id] = in_force
        return pins
