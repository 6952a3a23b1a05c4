"""Zones follow from switch positions, but that takes time. This tracks how far the layout is behind them."""

import math
from collections.abc import Mapping

from recoord.control.actions import Derive
from recoord.control.study import Study


class Derivation:
    def __init__(self, study: Study, moved: Mapping[str, bool | None]) -> None:
        """`moved` is watched, and `note_switching` is to be called whenever it changes."""
        self._study, self._moved = study, moved
        self.version = 0
        """It grows with every switching and every answer."""
        self.pending: set[str] = set()
        """The switches that the layout does not have as they stand."""
        self._unsettled: frozenset[str] = frozenset()
        self.laid_out: dict[str, bool | None] = {}
        """What was moved when the layout was asked for."""
        self._normal = {} if study.network is None else study.network.normal_positions
        self.behind_since = math.inf
        """Since when some switch has been pending."""
        self._again = False
        self._switched_at = -math.inf
        self._asked: Derive | None = None
        self._outdated: frozenset[str] | None = None

    @property
    def outdated(self) -> frozenset[str]:
        """The relays whose zones those switches, or the unsettled ones, may have changed."""
        if self._outdated is None:
            self._outdated = frozenset()
            if switches := self.pending | self._unsettled:
                self._outdated = self._study.regions.relays_around(switches, {**self.laid_out, **self._moved})
        return self._outdated

    @property
    def behind(self) -> dict[str, bool | None]:
        """Those switches, as the layout has them."""
        return {name: self.laid_out.get(name, self._normal[name]) for name in self.pending}

    def note_switching(self, switch: str, at: float) -> None:
        self._switched_at = max(at, self._switched_at)
        self._compare(switch)
        self.behind_since = min(at, self.behind_since) if self.pending else math.inf

    def set_unsettled(self, switches: frozenset[str]) -> None:
        """These may be moving. No zones are derived for that, but those around them are not relied on."""
        if (known := frozenset(switches & self._normal.keys())) != self._unsettled:
            self._unsettled, self._outdated = known, None

    def ask_again(self) -> None:
        """The last answer was a failure."""
        self._again = True

    def next_request(self) -> Derive | None:
        """One is under way at a time."""
        return self.request_with({}) if (self.pending or self._again) and self._asked is None else None

    def request_with(self, others: Mapping[str, bool | None]) -> Derive | None:
        """For the present positions, but for these. None if the layout is that already."""
        if not (self.pending or others or self._again):
            return None
        normal, positions = self._normal, {**self._moved, **others}
        moved = tuple((name, closed) for name, closed in positions.items() if closed != normal.get(name, closed))
        self._asked = Derive(moved, self._switched_at)
        return self._asked

    def take_answer(self, request: Derive) -> bool:
        """Returns whether it was still waited for."""
        if request is not self._asked:
            return False
        self._asked, self._again, self.laid_out = None, False, dict(request.positions)
        for switch in {*self.pending, *self.laid_out, *self._moved}:
            self._compare(switch)
        if not self.pending:
            self._switched_at, self.behind_since = -math.inf, math.inf
        return True

    def _compare(self, switch: str) -> None:
        self.version, self._outdated = self.version + 1, None
        if self._moved.get(switch, "normal") == self.laid_out.get(switch, "normal"):
            self.pending.discard(switch)
        else:
            self.pending.add(switch)
