"""Runs the daemon's control logic against a simulated network, in simulated time."""

import heapq
import itertools
import math
import random
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from recoord.control.actions import Action, Command, Decision, Derive, Job
from recoord.control.controller import Controller
from recoord.control.events import BadMessageError, Event, LoadReading, Order, RelayReport, SwitchPosition, Topology
from recoord.control.policy import Policy, Telemetry
from recoord.control.solving.jobs import Answer, work_on
from recoord.formats.tables.timeline import Change, Moment, announced
from recoord.protection.settings import Setting
from recoord.simulation.score import Score
from recoord.simulation.simulator import simulated_relays
from recoord.simulation.substation import Substation
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.study.outlook import Look, NextStateFinder
from recoord.study.study import Study

_EPOCH = 1_800_000_000.0
_LEAD_S = 10.0
"""The daemon starts this long before the first row."""
AFTERMATH_S = 60.0
"""The replay goes on for this long after the last row."""
_NEVER_SILENT_S = 1e12
_SOLVE_S, _LOOK_S, _MESSAGE_S = 0.05, 0.5, 0.01
_BUDGET_S = 2.0
_STATES_KEPT = 300
_FIRST_TICK_S, _TICK_GROWTH = 0.5, 0.25


class Delays(NamedTuple):
    """Says how long commands and telemetry take in a replay, and seeds the random part of that."""

    write_s: float = 1.0
    """This is the time from a command until its setting is in force."""
    telemetry_s: float = 2.0
    """Each position, and each set of readings, reaches the daemon at a random time within this."""
    seed: int = 0


class Replay:
    """Plays a timeline to the controller and a substation.

    No message is lost, so neither the feed nor a relay is ever taken for silent.
    """

    def __init__(
        self, study: Study, first: Mapping[str, Setting], policy: Policy, limits: Telemetry, delays: Delays
    ) -> None:
        self._now, self._delays, self._random = _EPOCH - _LEAD_S, delays, random.Random(delays.seed)
        policy = policy.model_copy(update={"relay_silence_s": _NEVER_SILENT_S})
        limits = limits.model_copy(update={"silence_s": _NEVER_SILENT_S, "assume_study": True})
        self._controller = Controller(study, policy, limits, automatic=True, now=self._now)
        self._relays = simulated_relays(first, study.devices)
        self._substation = Substation(study, self._relays, _EPOCH)
        self._solver = Solver()
        self._finder = None if study.network is None else NextStateFinder(study.network, remembered=_STATES_KEPT)
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._order, self._ticks = itertools.count(), 0
        self.alarms: list[tuple[float, str]] = []
        """These are the alarms that were raised, each with its time from the first row."""

    def run(self, moments: Iterable[Moment]) -> Score:
        self._controller.listening(self._now)
        self._controller.set_hold("disconnected", None, self._now)
        self._deliver([relay.report(self._now) for relay in self._relays.values()])
        at = _EPOCH
        for moment in moments:
            at = _EPOCH + moment.at_s
            self._run_until(at)
            self._feel(moment.changes)
        self._run_until(at + AFTERMATH_S)
        return self._substation.tally(self._now)

    def _after(self, delay_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._queue, (self._now + delay_s, next(self._order), action))

    def _run_until(self, end: float) -> None:
        while (at := min(self._queue[0][0] if self._queue else math.inf, self._substation.next_trip_at)) <= end:
            self._now = max(self._now, at)
            if at == self._substation.next_trip_at:
                self._feel()
            else:
                heapq.heappop(self._queue)[2]()
        self._now = end

    def _feel(self, changes: list[Change] | None = None) -> None:
        if self._now < _EPOCH:
            return
        messages = self._substation.advance(self._now, changes or ())
        prompt: list[Event] = [message for message in messages if isinstance(message, RelayReport)]
        late: list[list[Event]] = [[message] for message in messages if isinstance(message, SwitchPosition | Topology)]
        late.append([message for message in messages if isinstance(message, LoadReading)])
        for events in (events for events in late if events):
            self._after(self._random.uniform(0.0, self._delays.telemetry_s), partial(self._deliver, events))
        close, opened = announced(changes or ())
        if close or opened:
            order_id = str(next(self._order))
            prompt.append(Order(order_id, self._now, "prepare", by="the replay", close=close, open=opened))
        if prompt:
            self._after(_MESSAGE_S, partial(self._deliver, prompt))

    def _deliver(self, events: Iterable[Event]) -> None:
        for event in events:
            with suppress(BadMessageError):
                self._controller.accept(event, self._now)
        self._ticks += 1
        self._tick(self._ticks, self._now)

    def _tick(self, series: int, since: float) -> None:
        """Tick the controller.

        The daemon does so four times a second, but here it happens only while the controller waits, and ever more
        rarely.
        """
        if series == self._ticks:
            self._controller.tick(self._now)
            self._step()
            if any(control.state != "coordinated" for control in self._controller.controls):
                self._after(_FIRST_TICK_S + _TICK_GROWTH * (self._now - since), partial(self._tick, series, since))

    def _step(self) -> None:
        for action in self._controller.step(self._now):
            self._carry_out(action)

    def _carry_out(self, action: Action) -> None:
        if isinstance(action, Job):
            self._after(_SOLVE_S, partial(self._solved, work_on(action, self._solver, Deadline.after(_BUDGET_S))))
        elif isinstance(action, Derive):
            self._controller.derived(action, self._controller.area.conditions.study.layout_in(action.state))
            self._step()
        elif isinstance(action, Look):
            self._after(_LOOK_S, partial(self._look, action))
        elif isinstance(action, Decision):
            if action.alarm and (alarm := (self._now - _EPOCH, action.reason)) not in self.alarms[-1:]:
                self.alarms.append(alarm)
            for command in action.commands:
                self._after(self._delays.write_s, partial(self._write, command))

    def _solved(self, answer: Answer) -> None:
        self._controller.solved(answer, self._now)
        self._deliver(())

    def _look(self, look: Look) -> None:
        if self._finder is not None and self._controller.area.next_states.awaits(look):
            self._controller.looked(look, self._finder.look(look))
            self._deliver(())

    def _write(self, command: Command) -> None:
        if (report := self._relays[command.relay].receive(command, self._now)) is not None:
            self._after(_MESSAGE_S, partial(self._deliver, [report]))
            self._feel()
