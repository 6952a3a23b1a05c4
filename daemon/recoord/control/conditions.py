"""The present state of the network, from the study and the telemetry that has been accepted."""

import math
from collections.abc import Mapping
from dataclasses import replace

from recoord.control import reasons as r
from recoord.control.events import LoadReading, RejectedError, Row, SwitchPosition, Topology
from recoord.control.lookout import Surplus
from recoord.control.past import Left, Past
from recoord.control.peaks import Peak
from recoord.control.policy import Telemetry
from recoord.control.reasons import Plain, Reason
from recoord.control.study import Layout, Study
from recoord.network.zones import Zones
from recoord.protection.names import listed
from recoord.protection.problem import Feeder, Relay, TopologyError, split_feeders

_SURPLUS_STEP_CT = 0.01
"""A surplus is rounded up to this share of the CT's rating, so that not every reading calls for a new look ahead."""


class Conditions:
    """Each `accept_` method either takes its message whole, or raises `RejectedError` and changes nothing."""

    def __init__(self, study: Study, limits: Telemetry, started: float) -> None:
        self.study, self.limits = study, limits
        self.topology: Topology | None = None
        self.misfit: Topology | None = None
        """The last topology, if the study has since changed so that it no longer fits."""
        self.switches: dict[str, SwitchPosition] = {}
        self.peaks = {relay.id: Peak(limits.peak_window_s) for relay in study.relays}
        self.heard_at = started
        """The time of the newest telemetry. The feed has until `silence_s` after a first start to speak."""
        self._layout = study.layout()
        self._switched_ts: float | None = None
        self._served = {name: zone.serves for name, zone in self._layout.zones.zones.items()}
        self._serving_since: dict[str, float] = {}
        self._rows = {relay.id: row_of(relay) for relay in study.relays}
        self.normal = self._radial = _radial_relays(self._layout)
        """The relays that the study's normal state energises, with their currents there."""
        self.past = Past(limits.peak_window_s)
        self.over_pickup: dict[str, LoadReading] = {}
        """Each relay's latest reading, if that was too high to count as load."""

    @property
    def keeps_past(self) -> bool:
        """A network study needs it even without a `transfer_margin`, for the switchings that are announced."""
        return self.study.network is not None or bool(self.study.rules.transfer_margin)

    def unconfirmed(self) -> Reason | None:
        """Why the topology may not be acted on, if it may not."""
        if self.misfit is not None:
            return Plain.TOPOLOGY_MISFITS
        if self.limits.assume_study:
            return None
        if self.study.network is None:
            return None if self.topology is not None else Plain.AWAITING_TOPOLOGY
        missing = [name for name in self.study.network.normal_positions if name not in self.switches]
        return r.AwaitingPositions(tuple(missing)) if missing else None

    def layout(self) -> Layout:
        """With the loads of the study or the topology. It is the same object until something changes."""
        if self._switched_ts is not None:
            self._layout = self.study.layout({name: seen.closed for name, seen in self.switches.items()})
            self._note_what_is_left(self._switched_ts)
            for name, zone in self._layout.zones.zones.items():
                if name not in self._layout.zones.held and (served := self._served.get(name)) != zone.serves:
                    self._served[name], self._serving_since[name] = zone.serves, self._switched_ts
                    if served is not None:
                        self.peaks[name].restart(self._switched_ts)
            self._switched_ts = None
        return self._layout

    def stand(self, positions: Mapping[str, bool]) -> bool:
        """Whether the switches of a network study are in these positions."""
        normal = {} if self.study.network is None else self.study.network.normal_positions
        return all((self.switches[x].closed if x in self.switches else normal[x]) == positions[x] for x in positions)

    def surpluses(self, now: float) -> tuple[Surplus, ...]:
        """What has been measured beyond a network study's loads, now or in conditions that were lately left."""
        peaks = ((relay, self.peaks[name].highest_a(now)) for name, relay in self._radial.items())
        measured = ((relay.id, self._left(relay, now, peak_a)) for relay, peak_a in peaks if peak_a > relay.load_a)
        earlier = ((name, left) for name, entries in self.past.of.items() for left in entries)

        def heirs(left: Left) -> frozenset[str]:
            return frozenset(name for name, since in self._serving_since.items() if since >= left.at)

        found = [Surplus(name, frozenset(x.buses), x.surplus_mva) for name, x in measured]
        found += [Surplus(name, frozenset(x.buses), x.surplus_mva, heirs(x)) for name, x in earlier if x.surplus_mva]
        return tuple(found)

    def forget_peak(self, name: str, now: float) -> None:
        self.peaks[name].restart(now)
        self.past.forget(name)

    def loaded(self, feeder: Feeder, now: float) -> Feeder:
        """The feeder with each load raised to its measured peak."""
        loads = ((relay, self.load_a(relay, now)) for relay in feeder.relays)
        return feeder.with_relays(replace(relay, load_a=load_a) for relay, load_a in loads if load_a > relay.load_a)

    def load_a(self, relay: Relay, now: float) -> float:
        """What the settings of a relay of the layout must carry."""
        return max(relay.load_a, self.peaks[relay.id].highest_a(now))

    def accept_load(self, reading: LoadReading, now: float, fault_from_a: float) -> bool:
        """Returns whether the relay's peak rose."""
        peak = self.peaks.get(reading.relay)
        if peak is None:
            raise RejectedError("unknown_id", f"the study has no relay {reading.relay!r}")
        self.check_not_future(reading.ts, now)
        if reading.ts < now - self.limits.max_age_s:
            raise RejectedError("too_old", f"ts: {now - reading.ts:.0f} s old; max_age_s is {self.limits.max_age_s:g}")
        _check_order(reading.ts, peak.last_ts, same=reading.current_a == peak.last_a)
        self._hear(reading.ts, now)
        self.over_pickup.pop(reading.relay, None)
        if reading.current_a >= fault_from_a:
            self.over_pickup[reading.relay] = reading
            raise RejectedError("fault_current", f"current_a: {reading.current_a:g} A is fault current, not load")
        return peak.add(reading.ts, reading.current_a)

    def accept_switch(self, position: SwitchPosition, now: float) -> bool:
        """Returns whether the switch moved. Age is no fault in a position: it holds until a newer one comes."""
        network = self.study.network
        if network is None:
            raise RejectedError("wrong_study_kind", "a table study has no switches; send telemetry/topology")
        if position.switch not in network.normal_positions:
            raise RejectedError("unknown_id", f"the study has no switch {position.switch!r}")
        self.check_not_future(position.ts, now)
        last = self.switches.get(position.switch)
        if last is not None:
            _check_order(position.ts, last.ts, same=position == last)
        moved = position.closed != (network.normal_positions[position.switch] if last is None else last.closed)
        self.switches[position.switch] = position
        if moved:
            self._switched_ts = max(position.ts, self._switched_ts or position.ts)
        self._hear(position.ts, now)
        return moved

    def accept_topology(self, topology: Topology, now: float) -> bool:
        """Returns whether anything changed."""
        if self.study.network is not None:
            raise RejectedError("wrong_study_kind", "a network study takes telemetry/switch/<id>, not a topology")
        self.check_not_future(topology.ts, now)
        if self.topology is not None:
            _check_order(
                topology.ts, self.topology.ts, same=topology.ts == self.topology.ts and topology == self.topology
            )
        rows = {row.id: row for row in topology.rows}
        changed = [row for row in topology.rows if self._rows.get(row.id) != row]
        if unknown := [row.id for row in changed if row.id not in self.study.by_id]:
            raise RejectedError("unknown_id", f"relays: the study has no {listed(map(repr, unknown), 5)}")
        same_relays = len(topology.rows) == len(rows) and rows.keys() == self._rows.keys()
        if changed or not same_relays:
            same_tree = same_relays and all(self._rows[row.id].backup == row.backup for row in changed)
            self._layout = self._with_rows(changed) if same_tree else self._from_rows(topology.rows)
            self._note_what_is_left(topology.ts)
        self.topology, self.misfit, self._rows = topology, None, rows
        self._hear(topology.ts, now)
        return bool(changed) or not same_relays

    def check_not_future(self, ts: float, now: float) -> None:
        if ts > now + self.limits.max_future_s:
            raise RejectedError("future", f"ts: {ts - now:.1f} s ahead of this machine's clock")

    def _hear(self, ts: float, now: float) -> None:
        self.heard_at = max(self.heard_at, min(ts, now))

    def _note_what_is_left(self, ts: float) -> None:
        """Call it with the new layout in place, and before any peak is dropped."""
        before, self._radial = self._radial, _radial_relays(self._layout)
        for name, relay in before.items() if self.keeps_past else ():
            if (new := self._radial.get(name)) is not relay and new != relay:
                self.past.add(name, self._left(relay, ts, self.peaks[name].highest_before_a(ts)))

    def _left(self, relay: Relay, ts: float, load_a: float) -> Left:
        """A table study's peaks outlast a new topology, so only a network study's are kept here."""
        network = self.study.network
        if network is None or load_a <= relay.load_a:
            return Left(ts, relay.load_a, relay.fault_min_a)
        step_a = _SURPLUS_STEP_CT * (relay.ct_a if relay.fuse is None else relay.fuse.melt[0][0])
        surplus_mva = math.ceil((load_a - relay.load_a) / step_a) * step_a * math.sqrt(3) * relay.kv / 1e3
        buses = sorted(network.graph.bus_of[node] for node in self._served.get(relay.id, ()))
        return Left(ts, load_a, relay.fault_min_a, surplus_mva, tuple(buses))

    def _relay_of(self, row: Row) -> Relay:
        return replace(self.study.by_id[row.id], **row._asdict())

    def _with_rows(self, changed: list[Row]) -> Layout:
        relays = {row.id: self._relay_of(row) for row in changed}
        feeders = (
            feeder.with_relays(relays[name] for name in relays.keys() & feeder.by_id.keys())
            for feeder in self._layout.feeders
        )
        return Layout(tuple(feeders), Zones())

    def _from_rows(self, rows: tuple[Row, ...]) -> Layout:
        known = {name: relay for feeder in self._layout.feeders for name, relay in feeder.by_id.items()}
        place = {name: number for number, name in enumerate(self.study.by_id)}
        ordered = sorted(rows, key=lambda row: place[row.id])
        relays = [known[row.id] if self._rows.get(row.id) == row else self._relay_of(row) for row in ordered]
        try:
            return Layout(split_feeders(self.study.rules, relays), Zones())
        except TopologyError as error:
            raise RejectedError(error.cause, "; ".join(error.problems[:5])) from None


def _radial_relays(layout: Layout) -> dict[str, Relay]:
    return {relay.id: relay for feeder in layout.radial_feeders for relay in feeder.relays}


def row_of(relay: Relay) -> Row:
    return Row(relay.id, relay.backup, relay.load_a, relay.fault_min_a, relay.fault_max_a)


def _check_order(ts: float, last_ts: float, *, same: bool) -> None:
    """A feed with whole-second stamps can send two values with one `ts`; the later arrival counts."""
    if ts < last_ts:
        raise RejectedError("out_of_order", f"ts: {last_ts - ts:.3f} s before the last one accepted")
    if ts == last_ts and same:
        raise RejectedError("duplicate", "the same as the last one accepted")
