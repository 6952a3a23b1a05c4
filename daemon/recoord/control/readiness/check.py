"""Finds the next states that the relays are not ready for, counting every setting that may be in force."""

from collections.abc import Mapping
from typing import NamedTuple

from recoord.control.readiness.known_states import KnownNextStates
from recoord.control.relays.relay_view import RelayView
from recoord.control.telemetry.conditions import Conditions
from recoord.protection.readiness import NextState, Shortfall, shortfalls
from recoord.protection.settings import Setting


class Readiness(NamedTuple):
    """How many next states there are, and which of them the relays are not ready for."""

    states: int
    not_ready: dict[str, list[Shortfall]]
    """The shortfalls, by the name of the state. The states in which a relay would trip come first."""
    unknown: str | None
    """Why there may be further next states, or None if all are known."""


class ReadinessCheck:
    """Judges the whole area's readiness, for the status and for preparations.

    It works only when asked, and then only if something has changed.
    """

    def __init__(self, conditions: Conditions, next_states: KnownNextStates, views: Mapping[str, RelayView]) -> None:
        self._conditions, self._next_states, self._views = conditions, next_states, views
        self._version, self._states = -1, list[NextState]()
        self._judged: tuple[object, dict[str, list[Shortfall]]] = (None, {})
        self._verdicts: dict[tuple[str, int], tuple[NextState, object, list[Shortfall]]] = {}

    @property
    def states(self) -> list[NextState]:
        conditions, next_states = self._conditions, self._next_states
        if self._version != next_states.version:
            layout = conditions.layout()
            dead = dict.fromkeys(name for name in conditions.study.by_id if name not in layout.in_service)
            self._version = next_states.version
            self._states = next_states.states_of({**layout.duties, **dead}, layout.in_service)
        return self._states

    def summary(self) -> Readiness:
        next_states, states = self._next_states, self.states
        key = (self._version, possible := self._possible({}))
        if self._judged[0] != key:
            found: dict[str, list[Shortfall]] = {}
            for shortfall in sorted(self._shortfalls(possible), key=lambda shortfall: shortfall.kind != "trips"):
                found.setdefault(shortfall.state.name, []).append(shortfall)
            self._judged = (key, found)
        unknown = "looking ahead" if next_states.is_behind else next(iter(next_states.outlook.unsure.values()), None)
        names = {state.name for state in states if state.rank != "present"} | self._judged[1].keys()
        return Readiness(len(names), self._judged[1], unknown)

    def once_in_force(self, settings: Mapping[str, Setting]) -> list[Shortfall]:
        """Return the shortfalls that would be left once the relays have taken these settings."""
        return self._shortfalls(self._possible(settings))

    def _possible(self, settings: Mapping[str, Setting]) -> dict[str, tuple[Setting, ...]]:
        views, names = self._views, {duty.relay for state in self.states for duty in state.duties}
        return {name: (settings[name],) if name in settings else _known(views[name]) for name in names}

    def _shortfalls(self, possible: Mapping[str, tuple[Setting, ...]]) -> list[Shortfall]:
        """Judge every state.

        A switching changes few of an area's states and settings, so each state's last verdict is kept.
        """
        study, earlier, self._verdicts = self._conditions.study, self._verdicts, {}
        found = []
        for state in self.states:
            own = [possible[duty.relay] for duty in state.duties]
            verdict = earlier.get(key := (state.name, id(state.duties)))
            if verdict is None or verdict[0] != state or verdict[1] != own:
                verdict = (state, own, shortfalls(study.rules, study.by_id, state, possible))
            self._verdicts[key] = verdict
            found += verdict[2]
        return found


def _known(view: RelayView) -> tuple[Setting, ...]:
    return () if view.in_force is None else view.possible
