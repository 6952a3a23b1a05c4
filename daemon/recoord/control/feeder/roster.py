"""Which feeders an area has just now, and which of them have news to deal with."""

from collections.abc import Iterable

from recoord.control import reasons as r
from recoord.control.actions import Decision
from recoord.control.area.area import Area
from recoord.control.feeder.deenergised_relays import DeenergisedRelays
from recoord.control.feeder.feeder_control import FeederControl
from recoord.control.feeder.phases import Queued
from recoord.control.reasons import Plain, Reason
from recoord.study.layout import Layout


class Roster:
    """Keeps one `FeederControl` for each feeder of the present layout, and replaces those that a switching changes."""

    def __init__(self, area: Area) -> None:
        self._area = area
        self.feeders: dict[str, FeederControl] = {}
        """By the feeder's id, which is that of the relay at its head."""
        self.feeder_of: dict[str, FeederControl] = {}
        """By the id of any energised relay."""
        self.deenergised = DeenergisedRelays(area)
        self.first_cause = Plain.START_UP
        """The cause that the first plans give."""
        self._layout: Layout | None = None
        self._changes: list[Reason] = []
        self._changed_at: float | None = None
        self._awake: dict[FeederControl, None] = {}

    @property
    def has_plan(self) -> bool:
        """Whether every radial feeder has a proposal for its present topology."""
        return self._layout is not None and all(c.proposal or c.not_radial for c in self.feeders.values())

    @property
    def controls(self) -> list[FeederControl]:
        """The controls of the feeders, and then those of the de-energised relays that are being made ready."""
        return [*self.feeders.values(), *self.deenergised.controls.values()]

    def control_of(self, relay: str) -> FeederControl | None:
        return self.feeder_of.get(relay) or self.deenergised.controls.get(relay)

    def is_current(self, control: FeederControl) -> bool:
        """Whether this control is still in use, and has not been replaced after a switching."""
        return self.control_of(control.planned.id) is control

    def wake(self, controls: Iterable[FeederControl]) -> None:
        """Have these advanced at the next step. The others are passed over, which keeps a step short."""
        self._awake |= dict.fromkeys(controls)

    def wake_all(self) -> None:
        self._awake = dict.fromkeys(self.controls)

    def is_awake(self, control: FeederControl | None) -> bool:
        return control in self._awake

    def take_awake(self) -> list[FeederControl]:
        """Return the controls that have been woken and are still in use, and let them sleep again."""
        awake, self._awake = self._awake, {}
        return list(filter(self.is_current, awake))

    def note_change(self, change: Reason, now: float) -> None:
        """Remember a change in the topology. The plans for the layout that follows give the last few as their cause."""
        self._changes = [*(seen for seen in self._changes[-5:] if seen != change), change]
        self._changed_at = self._changed_at or now

    def follow_layout(self, now: float) -> None:
        """If there is a new layout, keep the controls of the feeders that it leaves unchanged, and renew the rest."""
        area, layout = self._area, self._area.conditions.layout()
        if layout is self._layout:
            return
        area.next_states.follow(now, new_layout=True)
        first = self._layout is None
        cause = self.first_cause if first else r.Several(tuple(self._changes))
        old, self.feeders = self.feeders, {}
        for feeder in layout.feeders:
            control, not_radial = old.get(feeder.id), layout.hold_on(feeder)
            same = control is not None and (control.planned is feeder or control.planned == feeder)
            if control is not None and same and control.not_radial == not_radial:
                self.feeders[feeder.id] = old.pop(feeder.id)
                continue
            if not not_radial:
                area.flaps.note(feeder, now)
            self.feeders[feeder.id] = FeederControl(area, feeder, not_radial, cause, self._changed_at or now)
        for control in old.values():
            control.replan(cause, now)  # This withdraws its proposal. It is never advanced again.
            for name in control.planned.by_id:
                del self.feeder_of[name]
        for control in self.feeders.values():
            if control.planned.id not in self.feeder_of:
                self.feeder_of |= dict.fromkeys(control.planned.by_id, control)
                self.wake([control])
        self.deenergised.choose((name for name in area.views if name not in layout.in_service), now)
        if not any(isinstance(control.phase, Queued) for control in self.feeders.values()) and (old or first):
            area.outbox.add(Decision("plan", Plain.FEEDER_LEFT, plan=str(area.plans.next(now))))
        self._layout = layout
        if not area.conditions.derivation.pending:
            self._changes, self._changed_at = [], None
