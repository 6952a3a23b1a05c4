"""Makes de-energised relays ready for the next states that would bring them into service."""

from collections.abc import Iterable

from recoord.control import reasons as r
from recoord.control.area.area import Area
from recoord.control.feeder.feeder_control import FeederControl
from recoord.control.reasons import Plain
from recoord.control.relays.relay_view import UNAVAILABLE
from recoord.study.deenergised_problem import problem_search


class DeenergisedRelays:
    """Keeps a `FeederControl` for each de-energised relay that reports and needs another setting.

    Each is a feeder of one relay.
    """

    def __init__(self, area: Area) -> None:
        self._area = area
        self.controls: dict[str, FeederControl] = {}
        self._seen: dict[str, object] = {}
        """For each de-energised relay that can be set, all that its problem last depended on."""

    def choose(self, names: Iterable[str], now: float) -> None:
        """Note which relays are de-energised now, and drop the controls of all others."""
        by_id = self._area.conditions.study.by_id
        self._seen = dict.fromkeys(name for name in names if by_id[name].settable)
        for name in self.controls.keys() - self._seen.keys():
            self._drop(name, now)

    def follow(self, now: float) -> list[FeederControl]:
        """Renew the control of each relay whose setting or next states have changed.

        Return the controls that are new.
        """
        area, next_states, fresh = self._area, self._area.next_states, []
        study = area.conditions.study
        for name in self._seen if next_states.guards_pickups or self.controls else ():
            view = area.views[name]
            wanted = next_states.guards_pickups and not next_states.is_unsure([name])
            possible = view.possible if wanted and view.state(area.policy, now) not in ("unknown", *UNAVAILABLE) else ()
            if (seen := (next_states.version, possible)) == self._seen[name]:
                continue
            self._seen[name], control = seen, self.controls.get(name)
            states = next_states.states_of({name: None})
            search = problem_search(study.rules, study.by_id[name], states, possible) if possible else None
            target = control and control.proposal and control.proposal.result.settings.get(name)
            finished = possible == (target,)
            if (search is None and finished) or (control is not None and control.problems == search):
                continue
            self._drop(name, now)
            if search is not None:
                # Until the search has chosen, the most lenient problem stands in, so that nothing looks hopeless.
                lenient = search.problems[-1]
                self.controls[name] = FeederControl(area, lenient, None, r.Deenergised(name), now, problems=search)
                fresh.append(self.controls[name])
        return fresh

    def _drop(self, name: str, now: float) -> None:
        if (control := self.controls.pop(name, None)) is not None:
            control.replan(Plain.NO_LONGER_TO_MAKE_READY, now)
