"""Zones follow from the state of the network, but deriving them takes time. This tracks how far the layout lags."""

import math
from collections.abc import Mapping

from recoord.control.actions import Derive
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.study.study import Study


class Derivation:
    """Compares the present state with that of the layout, and asks for a new layout when they differ."""

    def __init__(self, study: Study, moved: Mapping[str, bool | None]) -> None:
        """`moved` is the caller's own dictionary of positions.

        The caller has to call `note_switching` whenever it changes.
        """
        self._study, self._moved = study, moved
        self.version = 0
        """A counter that grows with every switching and every new layout."""
        self.pending: set[str] = set()
        """The switches that stand otherwise than the layout has them."""
        self._unsettled: frozenset[str] = frozenset()
        self.laid_out = NORMAL_STATE
        """The state that the layout was derived for."""
        self._normal = {} if study.network is None else study.network.normal_positions
        self.behind_since = math.inf
        """Since when some switch has been pending. It is infinite while none is."""
        self._again = False
        self._switched_at = -math.inf
        self._asked: Derive | None = None
        self._outdated: frozenset[str] | None = None

    @property
    def present(self) -> NetworkState:
        """The state that the telemetry shows now.

        It is made only when it is asked for, because thousands of positions may arrive one by one.
        """
        return NetworkState.of(self._moved)

    @property
    def outdated(self) -> frozenset[str]:
        """The relays whose zones may have changed, because a switch near them is pending or unsettled."""
        if self._outdated is None:
            self._outdated = frozenset()
            if switches := self.pending | self._unsettled:
                self._outdated = self._study.regions.relays_around(switches, (self.laid_out, self.present))
        return self._outdated

    @property
    def behind(self) -> dict[str, bool | None]:
        """The positions that the layout still has for the pending switches."""
        return {name: self.laid_out.moved.get(name, self._normal[name]) for name in self.pending}

    def note_switching(self, switch: str, at: float) -> None:
        self._switched_at = max(at, self._switched_at)
        self._compare(switch)
        self.behind_since = min(at, self.behind_since) if self.pending else math.inf

    def set_unsettled(self, switches: frozenset[str]) -> None:
        """Note the switches that may be moving.

        No zones are derived for that, but those around them are not relied on.
        """
        if (known := frozenset(switches & self._normal.keys())) != self._unsettled:
            self._unsettled, self._outdated = known, None

    def ask_again(self) -> None:
        """Have the layout derived again although no switch has moved, because the last attempt failed."""
        self._again = True

    def next_request(self) -> Derive | None:
        """Return a request for a new layout, if one is needed and none is under way."""
        return self.request_with({}) if (self.pending or self._again) and self._asked is None else None

    def request_with(self, others: Mapping[str, bool | None]) -> Derive | None:
        """Return a request for the present state, with the positions in `others` laid over it.

        Return None if there is nothing to derive.
        """
        if not (self.pending or others or self._again):
            return None
        state = self.present
        if known := {name: closed for name, closed in others.items() if name in self._normal}:
            state = state.switched(self._study.need_network(), known)
        self._asked = Derive(state, self._switched_at)
        return self._asked

    def take_answer(self, request: Derive) -> bool:
        """Note that this request has been answered. Return False if a later one has taken its place."""
        if request is not self._asked:
            return False
        self._asked, self._again, self.laid_out = None, False, request.state
        for switch in {*self.pending, *self.laid_out.moved, *self._moved}:
            self._compare(switch)
        if not self.pending:
            self._switched_at, self.behind_since = -math.inf, math.inf
        return True

    def _compare(self, switch: str) -> None:
        self.version, self._outdated = self.version + 1, None
        if self._moved.get(switch, "normal") == self.laid_out.moved.get(switch, "normal"):
            self.pending.discard(switch)
        else:
            self.pending.add(switch)
