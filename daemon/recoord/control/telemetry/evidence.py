"""Signs that the network is not as the daemon takes it to be. Each is an alarm."""

from difflib import get_close_matches

from recoord.control import reasons as r
from recoord.control.reasons import Reason
from recoord.control.telemetry.conditions import Conditions

_NOISE_CT = 0.02
_NOISE_A = 1.0
_POSITION_LATE_S = 2.0
"""A reading may come this long before the position that explains it."""
_MOST_STRAYS = 20
_MOST_TO_SUGGEST_FROM = 5000


class Evidence:
    """Collects the signs against the model.

    They are unknown positions, current through a relay that is taken as de-energised, and stray messages.
    """

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self._strays: dict[str | None, tuple[Reason, float]] = {}
        """The stray messages by switch, or under None for a topology.

        Each has its alarm, and the time when it last came.
        """
        self._loaded_since: dict[str, float] = {}
        self.loaded_though_dead: list[r.LoadedThoughDead] = []

    def note_stray(self, switch: str | None, now: float) -> None:
        """Note a position or a topology that the study has no place for."""
        if switch in self._strays:
            self._strays[switch] = (self._strays[switch][0], now)
        elif len(self._strays) < _MOST_STRAYS:
            network = self._conditions.study.network
            known = [] if network is None or len(network.switches) > _MOST_TO_SUGGEST_FROM else network.normal_positions
            like = get_close_matches((switch or "")[:128], known, n=1)
            self._strays[switch] = (r.Stray(switch and switch[:128], like[0] if like else None), now)

    def follow(self, now: float) -> None:
        """Forget old strays, and find the de-energised relays that read a current.

        Each gets a moment's grace, in case the position that explains it is late.
        """
        conditions = self._conditions
        max_age_s, in_service = conditions.limits.max_age_s, conditions.layout().in_service
        self._strays = {key: entry for key, entry in self._strays.items() if now - entry[1] <= max_age_s}
        currents_a = {}
        dead = (relay for relay in conditions.study.devices if relay.id not in in_service)
        for relay in (relay for relay in dead if relay.id not in conditions.derivation.outdated):
            peak, high = conditions.peaks[relay.id], conditions.over_pickup.get(relay.id)
            at, current_a = (peak.last_ts, peak.last_a or 0.0) if high is None else (high.ts, high.current_a)
            recent = at > max(now - max_age_s, conditions.dead_since.get(relay.id, 0.0))
            if recent and current_a > max(_NOISE_A, _NOISE_CT * relay.ct_a):
                currents_a[relay.id] = current_a
        self._loaded_since = {name: self._loaded_since.get(name, now) for name in currents_a}
        lasting = (name for name, since in self._loaded_since.items() if now - since >= _POSITION_LATE_S)
        self.loaded_though_dead = [r.LoadedThoughDead(name, currents_a[name]) for name in lasting]

    @property
    def against_the_model(self) -> list[Reason]:
        doubts = (self._why_unknown(name) for name, closed in self._conditions.moved.items() if closed is None)
        return [*doubts, *self.loaded_though_dead, *(why for why, _ in self._strays.values())]

    def _why_unknown(self, switch: str) -> Reason:
        doubt, lost = self._conditions.tracks[switch].doubt, self._conditions.feeds.unknown.get(switch)
        return r.PositionLost(switch, lost) if lost and lost == doubt else r.PositionUnknown(switch, doubt)
