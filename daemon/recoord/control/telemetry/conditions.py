"""The present state of the network, from the study and the telemetry that has been accepted."""

import math
from collections.abc import Mapping

from recoord.control import reasons as r
from recoord.control.actions import Derive
from recoord.control.clock import Clock
from recoord.control.events import (
    BadMessageError,
    FeedLoad,
    FeedPosition,
    FeedState,
    LoadReading,
    Row,
    SwitchPosition,
    Topology,
    Unreadable,
)
from recoord.control.policy import Telemetry
from recoord.control.reasons import Plain, Reason
from recoord.control.telemetry.derivation import Derivation
from recoord.control.telemetry.past import Past, PastConditions, extended
from recoord.control.telemetry.peaks import Peak
from recoord.control.telemetry.topology_rows import fingerprint_of, message_row, table_row
from recoord.control.telemetry.track import Fingerprint, Track
from recoord.network.zones.derivation import Zones
from recoord.protection.linking import TopologyError
from recoord.protection.names import listed
from recoord.protection.problem import Problem
from recoord.protection.readiness import Duty
from recoord.study.layout import Layout
from recoord.study.outlook import Surplus
from recoord.study.study import Study

TOPOLOGY = ""
"""The key in `Conditions.tracks` for a table study's topology. The other keys are the ids of switches."""

_SURPLUS_STEP_CT = 0.01
"""A surplus is rounded up to this share of the CT's rating, so that not every reading calls for a new look ahead."""
_POSITION_LATE_S = 10.0
"""A feed's current may come this long before the position that explains it."""


class Conditions:
    """Owns the switch positions or the topology, the layout that follows from them, and the measured loads.

    Each `accept_` method either takes its message whole, or raises `BadMessageError`. A position or a topology that is
    refused leaves the old one in doubt, because the refused one may have been true.
    """

    def __init__(self, study: Study, limits: Telemetry, clock: Clock, started: float) -> None:
        self.study, self.limits, self.clock = study, limits, clock
        self.topology: Topology | None = None
        self.misfit: Topology | None = None
        """The last topology, if the study has since changed so that it no longer fits."""
        self.switches: dict[str, SwitchPosition] = {}
        self.feeds = FeedState()
        self.tracks: dict[str, Track] = {}
        """The recent messages about each switch, or under `TOPOLOGY` about the topology."""
        self.moved: dict[str, bool | None] = {}
        """The switches that are not known to stand as they normally do. True is closed, and None is unknown."""
        self.dead_since: dict[str, float] = {}
        self.peaks = {relay.id: Peak(limits.peak_window_s) for relay in study.devices}
        self.heard_at = started
        """The time of the newest telemetry. The feed has until `silence_s` after a first start to speak."""
        self._layout = study.layout()
        self.derivation = Derivation(study, self.moved)
        self._served = {name: zone.serves for name, zone in self._layout.zones.zones.items()}
        self._serving_since: dict[str, float] = {}
        self._rows = {name: message_row(row) for name, row in study.table.items()}
        self.normal = self._layout.duties
        """What the study's normal state asks of each relay that it energises."""
        self.past = Past(limits.peak_window_s)
        self.over_pickup: dict[str, LoadReading] = {}
        """Each relay's latest reading, if that was too high to count as load. Its `ts` is a steady time."""

    @property
    def keeps_past(self) -> bool:
        """Whether the way back is kept.

        A network study needs it even without a `transfer_margin`, for announced switchings.
        """
        return self.study.network is not None or bool(self.study.rules.transfer_margin)

    @property
    def topology_doubt(self) -> str | None:
        return self.tracks[TOPOLOGY].doubt if TOPOLOGY in self.tracks else None

    def unconfirmed(self) -> Reason | None:
        """Return why the topology may not be acted on yet, or None if it may."""
        if self.misfit is not None:
            return Plain.TOPOLOGY_MISFITS
        if self.limits.assume_study:
            return None
        if self.study.network is None:
            return None if self.topology is not None else Plain.AWAITING_TOPOLOGY
        missing = [name for name in self.study.network.normal_positions if name not in self.switches]
        return r.AwaitingPositions(tuple(missing)) if missing else None

    def layout(self) -> Layout:
        """Return the present feeders, with the loads of the study or the topology, and not the measured ones.

        It is the same object until something changes. After a switching it is partly outdated until `derived` has been
        called, and `derivation.outdated` says for which relays.
        """
        return self._layout

    def derived(self, request: Derive, layout: Layout) -> None:
        """Take up a new layout, unless its request has been overtaken.

        A relay that now serves other buses loses its peak.
        """
        if self.derivation.take_answer(request):
            self._take_up(layout, request.at)
            for name, zone in layout.zones.zones.items():
                served = self._served.get(name)
                if served is not zone.serves and served != zone.serves and name not in layout.zones.held:
                    self._served[name], self._serving_since[name] = zone.serves, request.at
                    if served is not None:
                        self.peaks[name].restart(request.at)

    def derive_now(self, but: Mapping[str, bool | None], now: float) -> None:
        """Derive the layout at once, however long that takes. The positions in `but` replace the present ones."""
        for name in but.keys() & self.tracks.keys():
            self.derivation.note_switching(name, now)
        if (request := self.derivation.request_with(but)) is not None:
            self.derived(request, self.study.layout_in(request.state))

    @property
    def reported(self) -> dict[str, bool]:
        """For each switch that has ever been reported, whether its position is known now."""
        return {name: self.position_of(name) is not None for name in self.tracks if name != TOPOLOGY}

    def position_of(self, switch: str) -> bool | None:
        return self.moved.get(switch, self.study.network is not None and self.study.network.normal_positions[switch])

    def stand(self, positions: Mapping[str, bool]) -> bool:
        """Whether the switches of a network study are in these positions."""
        return all(self.position_of(name) == closed for name, closed in positions.items())

    def surpluses(self, now: float) -> tuple[Surplus, ...]:
        """Return the load measured beyond a network study's, now or in conditions that were lately left."""
        peaks = ((duty, self.peaks[name].highest_a(now)) for name, duty in self._layout.duties.items())
        measured = ((duty.relay, self._left(duty, now, peak_a)) for duty, peak_a in peaks if peak_a > duty.load_a)
        earlier = ((name, left) for name, entries in self.past.of.items() for left in entries)

        def heirs(left: PastConditions) -> frozenset[str]:
            return frozenset(name for name, since in self._serving_since.items() if since >= left.at)

        found = [Surplus(name, frozenset(x.buses), x.surplus_mva) for name, x in measured]
        found += [Surplus(name, frozenset(x.buses), x.surplus_mva, heirs(x)) for name, x in earlier if x.surplus_mva]
        return tuple(found)

    def forget_peak(self, name: str, now: float) -> None:
        self.peaks[name].restart(now)
        self.past.forget(name)

    def loaded(self, feeder: Problem, now: float) -> Problem:
        """Return the feeder with each relay's load raised to its measured peak."""
        return feeder.with_loads(self._peaks_above_a(feeder, now))

    def loaded_in(self, layout: Layout, feeder: Problem, now: float) -> Problem:
        """Return what `loaded` would give after a switching to that layout.

        A relay that would serve other buses then gets no peak.
        """
        zones, peaks_a = layout.zones.zones, self._peaks_above_a(feeder, now)
        return feeder.with_loads({x: peak_a for x, peak_a in peaks_a.items() if self._served.get(x) == zones[x].serves})

    def past_after(self, layout: Layout, name: str, now: float) -> list[PastConditions]:
        """Return the way back that a relay would have, if a switching led to that layout now."""
        past = self.past.of.get(name, [])
        if name not in self._layout.duties or _is_unchanged(name, self._layout, layout):
            return past
        return extended(past, self._left(self._layout.duties[name], now, self.peaks[name].highest_a(now)))

    def load_a(self, feeder: Problem, name: str, now: float) -> float:
        """Return the load that a relay's setting must carry: the feeder's, or the measured peak if that is higher."""
        return max(feeder.roles[name].phase.load_a, self.peaks[name].highest_a(now))

    def accept_load(self, reading: LoadReading, now: float, fault_from_a: float) -> bool:
        """Take in a reading, and return whether the relay's peak rose.

        A current of `fault_from_a` or more is refused.
        """
        peak = self._peak_of(reading.relay)
        at = self.clock.not_in_future(reading.ts, now)
        if at < now - self.limits.max_age_s:
            raise BadMessageError("too_old", f"ts: {now - at:.0f} s old; max_age_s is {self.limits.max_age_s:g}")
        if at < peak.last_ts:
            raise BadMessageError("out_of_order", f"ts: {peak.last_ts - at:.3f} s before the last one accepted")
        if at == peak.last_ts and reading.current_a == peak.last_a:
            raise BadMessageError("duplicate", "the same as the last one accepted")
        self._hear(at, now)
        return self._measure(reading.relay, peak, at, reading.current_a, fault_from_a)

    def accept_feed_load(self, load: FeedLoad, now: float, fault_from_a: float) -> bool:
        """Take in a feed's current, and return whether the relay's peak rose.

        A value that arrived before a switching may be out of date, and only waiting for the next poll. It counts once
        it has stayed the same for `max_age_s` after the switching.
        """
        peak = self._peak_of(load.relay)
        if load.came_at < now:
            switched_at = max(since.get(load.relay, -math.inf) for since in (self._serving_since, self.dead_since))
            if load.came_at + _POSITION_LATE_S < switched_at > now - self.limits.max_age_s:
                return False
        return self._measure(load.relay, peak, max(now, peak.last_ts), load.current_a, fault_from_a)

    def accept_feed_position(self, position: FeedPosition, now: float) -> None:
        """Take in a feed's position.

        The feed has put its messages in order, so the position counts from its arrival, and not from its stamp.
        """
        name, closed, retained_at = position
        track, last = self._track_of(name), self.switches.get(name)
        agrees = last is not None and last.closed == closed
        if not agrees and retained_at is not None and retained_at < track.at - self.limits.max_future_s:
            error = BadMessageError("out_of_order", "it was retained before the last one accepted")
            self._refuse(name, (retained_at, closed), error, now, retained=False)
            raise error
        if track.doubt or not agrees:
            self.switches[name] = SwitchPosition(name, self.clock.wall(now), closed)
            track.accept((self.switches[name].ts, closed), now, now)
            self.place_switch(name, now)

    def accept_feed_state(self, state: FeedState, now: float) -> None:
        network, before, self.feeds = self.study.network, self.feeds, state
        for name, why in state.unknown.items() if state.unknown is not before.unknown else ():
            if network is not None and name in network.normal_positions and before.unknown.get(name) != why:
                self._track_of(name).doubt = why
                self.place_switch(name, now)
        self.derivation.set_unsettled(state.unsettled)
        self._hear(state.heard_at, now)

    def accept_switch(self, position: SwitchPosition, now: float, *, retained: bool = False) -> None:
        name, fingerprint = position.switch, (position.ts, position.closed)
        track = self._track_of(name)
        try:
            at = track.check(fingerprint, self.clock, now)
        except BadMessageError as error:
            self._refuse(name, fingerprint, error, now, retained=retained)
            raise
        track.accept(fingerprint, at, now)
        self.switches[name] = position
        self.place_switch(name, at)
        self._hear(at, now)

    def accept_topology(self, topology: Topology, now: float, *, retained: bool = False) -> bool:
        """Take in a table study's topology, and return whether it differs from the last."""
        track, fingerprint = self._track_of(None), fingerprint_of(topology)
        try:
            at = track.check(fingerprint, self.clock, now)
            changed = self.place_topology(topology, at)
        except BadMessageError as error:
            self._refuse(None, fingerprint, error, now, retained=retained)
            raise
        track.accept(fingerprint, at, now)
        self._hear(at, now)
        return changed

    def accept_unreadable(self, message: Unreadable, now: float, *, retained: bool = False) -> None:
        """Put the switch or the topology in doubt, and then raise the message's error."""
        self._track_of(message.switch)
        self._refuse(message.switch, (0.0, str(message.checksum)), message.error, now, retained=retained)
        raise message.error

    def place_switch(self, name: str, at: float) -> None:
        """Bring `moved` in line with the switch's last position and any doubt on it.

        `at` is the steady time of the change.
        """
        normal = self.study.network is not None and self.study.network.normal_positions[name]
        closed = None if self.tracks[name].doubt else self.switches[name].closed if name in self.switches else normal
        if closed != self.moved.get(name, normal):
            self.moved[name] = closed
            if closed == normal:
                del self.moved[name]
            self.derivation.note_switching(name, at)

    def place_topology(self, topology: Topology, at: float) -> bool:
        """Build the layout for a topology, and return whether it differs from the last."""
        rows = {row.id: row for row in topology.rows}
        changed = [row for row in topology.rows if self._rows.get(row.id) != row]
        if unknown := [row.id for row in changed if row.id not in self.study.by_id]:
            raise BadMessageError("unknown_id", f"relays: the study has no {listed(map(repr, unknown), 5)}")
        same_relays = len(topology.rows) == len(rows) and rows.keys() == self._rows.keys()
        if changed or not same_relays:
            same_tree = same_relays and all(self._rows[row.id].backup == row.backup for row in changed)
            self._take_up(self._with_rows(rows, changed) if same_tree else self._from_rows(topology.rows), at)
        self.topology, self.misfit, self._rows = topology, None, rows
        return bool(changed) or not same_relays

    def _peak_of(self, relay: str) -> Peak:
        if (peak := self.peaks.get(relay)) is None:
            raise BadMessageError("unknown_id", f"the study has no relay {relay!r}")
        return peak

    def _measure(self, relay: str, peak: Peak, at: float, current_a: float, fault_from_a: float) -> bool:
        self.over_pickup.pop(relay, None)
        if current_a >= fault_from_a:
            self.over_pickup[relay] = LoadReading(relay, at, current_a)
            raise BadMessageError("fault_current", f"current_a: {current_a:g} A is fault current, not load")
        return peak.add(at, current_a)

    def _track_of(self, switch: str | None) -> Track:
        network = self.study.network
        if switch is None and network is not None:
            raise BadMessageError("wrong_study_kind", "a network study takes telemetry/switch/<id>, not a topology")
        if switch is not None and network is None:
            raise BadMessageError("wrong_study_kind", "a table study has no switches; send telemetry/topology")
        if switch is not None and network is not None and switch not in network.normal_positions:
            raise BadMessageError("unknown_id", f"the study has no switch {switch!r}")
        return self.tracks.setdefault(switch or TOPOLOGY, Track())

    def _refuse(
        self, switch: str | None, fingerprint: Fingerprint, error: BadMessageError, now: float, *, retained: bool
    ) -> None:
        self.tracks[switch or TOPOLOGY].refuse(fingerprint, error, retained=retained)
        if switch is not None:
            self.place_switch(switch, now)

    def _hear(self, ts: float, now: float) -> None:
        self.heard_at = max(self.heard_at, min(ts, now))

    def _peaks_above_a(self, feeder: Problem, now: float) -> dict[str, float]:
        peaks = ((name, role, self.peaks[name].highest_a(now)) for name, role in feeder.roles.items())
        return {name: peak_a for name, role, peak_a in peaks if peak_a > role.phase.load_a}

    def _take_up(self, layout: Layout, ts: float) -> None:
        """Put a new layout in place, and add the conditions that relays leave with the old one to their way back.

        Call this before any peak is dropped.
        """
        old = self._layout
        self.dead_since |= dict.fromkeys(old.in_service - layout.in_service, ts)
        for name, duty in old.duties.items() if self.keeps_past else ():
            if not _is_unchanged(name, old, layout):
                self.past.add(name, self._left(duty, ts, self.peaks[name].highest_before_a(ts)))
        self._layout = layout

    def _left(self, duty: Duty, ts: float, load_a: float) -> PastConditions:
        """Describe a relay's present conditions, for when it has left them.

        Only in a network study do they include its peak, since a table study's peaks outlast a new topology anyway.
        """
        if self.study.network is None or load_a <= duty.load_a:
            return PastConditions.of(ts, duty)
        relay, kv = self.study.by_id[duty.relay], self._layout.roles[duty.relay].phase.kv
        step_a = _SURPLUS_STEP_CT * (relay.ct_a if relay.fuse is None else relay.fuse.melt[0][0])
        surplus_mva = math.ceil((load_a - duty.load_a) / step_a) * step_a * math.sqrt(3) * kv / 1e3
        buses = tuple(sorted(self._served.get(relay.id, ())))
        return PastConditions.of(ts, duty.with_load(load_a, self.study.rules.unbalance_share), surplus_mva, buses)

    def _with_rows(self, rows: Mapping[str, Row], changed: list[Row]) -> Layout:
        """Return the layout with new currents. A feeder whose rows are the same stays the same object."""
        study, names = self.study, {row.id for row in changed}

        def renewed(feeder: Problem) -> Problem:
            return study.layout_of(table_row(study, rows[name]) for name in feeder.by_id).feeders[0]

        return Layout(tuple(x if names.isdisjoint(x.by_id) else renewed(x) for x in self._layout.feeders), Zones())

    def _from_rows(self, rows: tuple[Row, ...]) -> Layout:
        place = {name: number for number, name in enumerate(self.study.by_id)}
        try:
            return self.study.layout_of(table_row(self.study, row) for row in sorted(rows, key=lambda x: place[x.id]))
        except TopologyError as error:
            raise BadMessageError(error.cause, "; ".join(error.problems[:5])) from None


def _is_unchanged(name: str, old: Layout, new: Layout) -> bool:
    """Whether a relay on a radial feeder of the old layout has the same pairs, currents and duty in the new one."""
    return old.duties[name] == new.duties.get(name) and old.roles[name] == new.roles[name]
