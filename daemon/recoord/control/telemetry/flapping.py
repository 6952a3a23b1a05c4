"""When conditions keep returning to where they were, the daemon plans for all of them at once."""

from collections import defaultdict, deque
from dataclasses import replace

from recoord.protection.cases import Case, Role
from recoord.protection.problem import Problem

_REMEMBERED = 16
_RETURNS = 2
"""How many returns count as flapping. There and back is an ordinary transfer; there, back and there again is not."""


class FlapWatch:
    """Remembers the conditions that each relay has lately been in, and tells when they are flapping."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._latest: dict[str, Role] = {}
        self._left: dict[str, deque[tuple[float, Role]]] = {}
        """The conditions that each relay has been in, and when it left them."""

    def note(self, feeder: Problem, now: float) -> None:
        for name, role in feeder.roles.items():
            last = self._latest.get(name, role)
            if last is not role and last != role:
                self._left.setdefault(name, deque(maxlen=_REMEMBERED)).append((now, last))
            self._latest[name] = role

    def calm_at(self, feeder: Problem, now: float) -> float:
        """Return when the feeder will no longer count as flapping. That is `now` if it is not flapping."""
        ends = [self._left[name][-1][0] + self._window_s for name in feeder.by_id if self._flaps(name, now)]
        return max(ends, default=now)

    def envelope(self, feeder: Problem, now: float) -> Problem:
        """Return the feeder with further cases, in which its flapping relays have the roles that they lately had.

        Those keep only the pairs that the feeder has now.
        """
        earlier: defaultdict[int, dict[str, Role]] = defaultdict(dict)
        for name, present in feeder.roles.items():
            for number, role in enumerate(self._recent(name, now) if self._flaps(name, now) else ()):
                pairs = tuple(pair for pair in role.pairs if any(pair[:2] == own[:2] for own in present.pairs))
                earlier[number][name] = Role(role.phase, role.earth if present.of("earth") else None, pairs)
        return replace(feeder, cases=(*feeder.cases, *map(Case, earlier.values()))) if earlier else feeder

    def _recent(self, name: str, now: float) -> list[Role]:
        return [role for left_at, role in self._left.get(name, ()) if now - left_at < self._window_s]

    def _flaps(self, name: str, now: float) -> bool:
        recent = self._recent(name, now)
        if len(recent) <= _RETURNS:
            return False
        seen = [*recent, self._latest[name]]
        return sum(role in seen[:index] for index, role in enumerate(seen)) >= _RETURNS
