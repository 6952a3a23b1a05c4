"""What an area knows of its next states, and when it has to look ahead again. study/outlook.py does the looking."""

from collections.abc import Iterable, Mapping, Set

from recoord.control.readiness.preparations import Preparations
from recoord.control.telemetry.conditions import Conditions
from recoord.network.transfers.next_states import Switching
from recoord.protection.readiness import Duty, NextState
from recoord.study.outlook import Look, Outlook, prepared_name
from recoord.study.own_states import own_states

_SETTLING_S = 300.0
"""Without a `transfer_margin`, no pickup is lowered for this long after a prepared switching.

By then the measured peaks keep the pickups high enough.
"""


class KnownNextStates:
    """Owns the answer to the last look ahead, and the announced switchings.

    It knows for which relays that answer is out of date.
    """

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self.preparations = Preparations()
        self.outlook = Outlook()
        self._version = 0
        self._wanted = None if conditions.study.network is None else Look()
        self._settling, self._contradicted, self._past_version = False, False, 0
        self._behind: tuple[int, Set[str]] = (-1, frozenset())
        self._asked: Look | None = None
        self._answered: Look | None = None

    @property
    def version(self) -> int:
        """A counter that grows whenever `states_of` or `is_unsure` may give another answer."""
        return self._version + self._conditions.derivation.version

    @property
    def is_behind(self) -> bool:
        """Whether the look ahead from the present state has yet to finish."""
        wanted, answered = self._wanted, self._answered
        if self._conditions.derivation.pending:
            return True
        return wanted is not None and (answered is None or answered.state != wanted.state)

    @property
    def _behind_for(self) -> Set[str]:
        """The relays for which the last look ahead is out of date: those around a switching, and their neighbours."""
        conditions = self._conditions
        if self._behind[0] != self.version:
            names: Set[str] = frozenset()
            if self.is_behind and self._answered is None:
                names = conditions.study.by_id.keys()
            elif self.is_behind and self._answered is not None:
                seen, laid_out = self._answered.state, conditions.derivation.laid_out
                present = conditions.derivation.present
                switched = seen.differences(present) | seen.differences(laid_out)
                names = conditions.study.regions.relays_around(switched, (seen, laid_out, present), neighbours=True)
            self._behind = (self.version, names)
        return self._behind[1]

    @property
    def is_current(self) -> bool:
        """Whether the last look ahead had the present state, and also the latest peaks and preparations."""
        return self._wanted == self._answered and not self._conditions.derivation.pending

    @property
    def guards_pickups(self) -> bool:
        """Whether next states limit the pickups at all.

        They do under a `transfer_margin`, and around an announced switching.
        """
        return bool(self._conditions.study.rules.transfer_margin or self.preparations.standing or self._settling)

    @property
    def is_due(self) -> bool:
        """Whether a look ahead is still to come whose answer may call for other pickups."""
        return self.guards_pickups and not self.is_current

    def has_seen(self, switching: Switching) -> bool:
        """Whether the look ahead from the present state has included this announced switching."""
        return not self.is_behind and self._answered is not None and switching in self._answered.prepared

    def is_unsure(self, relays: Iterable[str]) -> bool:
        """Whether any of these relays may have next states that are not known.

        No pickup may then be lowered for gain.
        """
        return self.guards_pickups and (
            self._settling
            or self._contradicted
            or any(name in self._behind_for or name in self.outlook.unsure for name in relays)
        )

    def states_of(self, relays: Mapping[str, Duty | None], others: Iterable[str] = ()) -> list[NextState]:
        """Return the next states that ask something of these relays.

        `relays` has each one's present duty, or None if it is de-energised. `others` may name further relays,
        such as those in a loop. For those, only the states from the look ahead are returned.
        """
        conditions, prepared = self._conditions, set(map(prepared_name, self.preparations.switchings))
        behind = self._behind_for

        def applies(state: NextState) -> bool:
            if state.rank == "prepared":
                return state.name in prepared
            return not behind or any(duty.relay not in behind for duty in state.duties)

        states = list(filter(applies, self.outlook.concerning([*relays, *others])))
        for name, present in relays.items():
            normal, past = conditions.normal.get(name), conditions.past.of.get(name, ())
            states += own_states(conditions.study, name, present, normal, [left.duty(name) for left in past])
        return states

    def follow(self, now: float, *, new_layout: bool = False) -> None:
        """Work out which look ahead is wanted, from the present state, peaks and preparations."""
        conditions, network = self._conditions, self._conditions.study.network
        changed = new_layout or self._past_version != conditions.past.version
        self._past_version = conditions.past.version
        if network is not None:
            before, surpluses = self._wanted, conditions.surpluses(now)
            self._wanted = wanted = Look(conditions.derivation.laid_out, self.preparations.switchings, surpluses)
            changed |= before is None or (before.state, before.prepared) != (wanted.state, wanted.prepared)
        settling = not conditions.study.rules.transfer_margin and now < self.preparations.seen_at + _SETTLING_S
        self._version += changed or settling != self._settling
        self._settling = settling

    def set_contradicted(self, contradicted: bool) -> None:
        """Note whether there is evidence against the topology. While there is, the next states count as unknown."""
        self._version += contradicted != self._contradicted
        self._contradicted = contradicted

    def next_look(self) -> Look | None:
        """Return the look ahead to start now, if any.

        One that is under way is given up for a new state or new preparations, but not for new peaks.
        """
        wanted, asked = self._wanted, self._asked
        if wanted is None or self.is_current or self._conditions.derivation.pending:
            return None
        if asked is not None and (asked.state, asked.prepared) == (wanted.state, wanted.prepared):
            return None
        self._asked = wanted
        return wanted

    def awaits(self, look: Look) -> bool:
        return look is self._asked

    def looked(self, look: Look, outlook: Outlook) -> None:
        """Take the answer to a look ahead, unless the switches have moved since it was asked for."""
        if self.awaits(look):
            self._asked = None
            if self._wanted is not None and look.state == self._wanted.state:
                self._answered, self.outlook = look, outlook
                self._version += 1
