"""Drives the real control logic through a hostile day, then heals it and demands convergence.

The world's relays carry current, pick up on it and trip.
"""

import heapq
import itertools
import json
import math
import random
from collections import Counter

from recoord.control.actions import Decision, Derive, DeriveAhead, Job, SolveAhead, Timing
from recoord.control.controller import Controller
from recoord.control.events import BadMessageError, LoadReading, RelayReport, Unreadable
from recoord.control.persistence.state import Unsaved, export_state, restore_state
from recoord.control.policy import Policy, Telemetry
from recoord.control.solving.jobs import repairs_for, work_on
from recoord.control.telemetry.track import OldNewsError
from recoord.formats.messages.area_json import status_json
from recoord.simulation.simulator import SimulatedRelay
from recoord.simulation.substation import commission
from recoord.simulation.timers import Timers
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.study.outlook import Look, NextStateFinder
from tests.simulation.evidence import hardware_of
from tests.simulation.judge import Judge

POLICY = Policy(
    command_ttl_s=3.0,
    pickup_hold_s=2.0,
    retry_after_s=10.0,
    relay_silence_s=20.0,
    min_interval_s=30.0,
    flap_window_s=20.0,
)
START = 1_800_000_000.0
HOSTILE_S, HEALING_S, QUIET_S = 60.0, 600.0, 40.0
SHED = 0.01
"""The share of the load that is left after a trip, until the next switching."""


class World(Judge):
    """A subclass has the study, the switchings and the currents."""

    policy = POLICY

    def __init__(self, seed, verbose=False, elements=False):
        self.rng = rng = random.Random(seed)
        self.verbose, self.now, self.hostile = verbose, START, True
        self.violations, self.counts, self.has_elements = [], Counter(), elements
        self.bad_feed, self.offset_s, self.suspect = seed % 5 in (0, 3), 0.0, set()
        """With a bad feed, clocks step and messages are spoilt. The suspects have had no good message since."""
        self._queue, self._order = [], itertools.count()
        self.foreseen_states = 6 if seed % 8 == 7 else 0
        while True:
            self.study = self.make_study()
            if (first := commission(self.study, Solver("exact"))).solved and first.settings:
                break
        self.relays = {name: SimulatedRelay(name, setting) for name, setting in first.settings.items()}
        self.hardware = list(map(hardware_of, self.study.devices))
        self.loss, self.lateness = rng.choice([0.0, 0.1, 0.3]), rng.choice([0.0, 0.1, 0.3])
        self.crash_rate = rng.choice([0.0, 0.02, 0.1, 1.0])
        self.offline, self.in_flight, self.last_revision, self.last_command_at = set(), [], {}, START
        self.stamped_at, self.dies_at = {}, {}
        """The true time of each report's stamp, and of each command's expiry."""
        self.picked_up, self.epoch = {}, 0
        """What has reached the daemon. The epoch grows with each change in the conditions that it knows."""
        self.timers, self.faulted, self.currents_a = Timers(self.study.by_id), set(), {}
        self.called_ready = None
        """The present state, if the daemon called it ready just before it came about."""
        self.journal, self.solver = {}, Solver(rng.choice(["auto", "exact"]))
        self.finder = self.study.network and NextStateFinder(self.study.network)
        self.begin()
        self._start_daemon()

    def run(self):
        for name in self.relays:
            self._after(0.0, self._heartbeat, name)
        self._after(0.0, self._tick)
        self._after(0.0, self._feed)
        self.let_flow()
        for _ in range(self.rng.randint(6, 16)):
            self._after(self.rng.uniform(1, HOSTILE_S), self._mishap)
        for _ in range(self.rng.randint(2, 6) if self.bad_feed else 0):
            self._after(self.rng.uniform(1, HOSTILE_S), self.rng.choice([self._step_clocks, self._spoil, self._spoil]))
        self._after(HOSTILE_S + 0.001, self._heal)
        while self.now < START + HOSTILE_S + HEALING_S and not self.violations:
            self.now, _, action, arguments = heapq.heappop(self._queue)
            action(*arguments)
            quiet = self.now > max(self.last_command_at, START + HOSTILE_S) + QUIET_S
            if action == self._tick and quiet and not self._unconverged():
                return self
        self.violations = self.violations or self._unconverged() or ["convergence: the commands never end"]
        return self

    @property
    def wall(self):
        return self.now + self.offset_s

    def status(self):
        return status_json(self.controller, self.now)

    def loaded(self, feeder):
        """Return the feeder with each load raised to the highest reading that the daemon has heard."""
        roles = feeder.roles.items()
        return feeder.with_loads({name: max(role.phase.load_a, self.peaks.get(name, 0.0)) for name, role in roles})

    def can_be_solved(self, feeder):
        return Solver("exact").solve([self.with_all_peaks(feeder.problem)], Deadline(math.inf)).solved

    def _after(self, delay_s, action, *arguments):
        heapq.heappush(self._queue, (self.now + delay_s, next(self._order), action, arguments))

    def _transmit(self, action, *arguments):
        """Returns the number of copies that will arrive."""
        rng = self.rng
        copies = 1 if not self.hostile else 0 if rng.random() < self.loss else 2 if rng.random() < self.lateness else 1
        for _ in range(copies):
            late = self.hostile and rng.random() < self.lateness
            self._after(rng.uniform(0.5, 6.0) if late else rng.uniform(0.001, 0.05), action, *arguments)
        return copies

    # The daemon's shell.

    def _start_daemon(self, lost_journal=False):
        self.controller = Controller(
            self.study,
            self.policy,
            Telemetry(),
            automatic=True,
            now=self.now,
            wall=self.wall,
            foreseen_states=self.foreseen_states,
        )
        self.unsaved = Unsaved()
        if lost_journal:
            self.journal, self.picked_up, self.called_ready, self.suspect = {}, {}, None, set()
            self.forget()
            if self.bad_feed:  # With the clocks put back too, only a relay's own report keeps the revisions growing.
                self.last_revision = {}
            self.epoch += 1
            self.controller.distrust(self.now)
        restore_state(self.controller, self.journal, self.now)
        self.controller.listening(self.now)
        self.controller.set_hold("disconnected", None, self.now)

    def _crash(self, lost_journal=False):
        self.counts["crashes"] += 1
        self._start_daemon(lost_journal)

    def _save(self):
        keys = self.unsaved.keys(self.controller)
        state = export_state(self.controller, keys, self.now)
        self.unsaved.mark_saved(keys)
        self.journal |= {key: json.loads(json.dumps(value)) for key, value in state.items()}

    def _step(self):
        crash = self.hostile and self.rng.random() < self.crash_rate
        actions, unfinished = self.controller.step(self.now), False
        self._judge_blindness()
        self._save()
        for action in actions:
            if isinstance(action, Job):
                answer = work_on(action, self.solver, Deadline(math.inf))
                if crash:  # Or a daemon that crashes after every step would never get as far as a command.
                    self.controller.solved(answer, self.now)
                    unfinished = True
                    continue
                self._after(self.rng.uniform(0.001, 0.1), self._solved, self.controller, answer)
            elif isinstance(action, DeriveAhead | SolveAhead):
                self._after(self.rng.uniform(0.001, 0.1), self._worked_ahead, self.controller, action)
            elif isinstance(action, Timing):
                self.counts["plans looked up"] += action.stage == "look_up"
            elif isinstance(action, Derive) and crash:
                self.controller.derived(action, self.study.layout_in(action.state))
                unfinished = True
            elif isinstance(action, Derive):
                self._after(self.rng.uniform(0.001, 0.3), self._derived, self.controller, action)
            elif isinstance(action, Look) and crash:
                self.controller.looked(action, self.finder.look(action))
                unfinished = True
            elif isinstance(action, Look):
                self._after(self.rng.uniform(0.05, 2.0), self._looked, self.controller, action)
            elif isinstance(action, Decision):
                if self.verbose:
                    print(f"{self.now - START:8.3f} {action.kind} {action.feeder or ''}: {action.reason}")
                self.counts["bridges"] += action.reason.count("a bridge")
                if action.commands and not (crash and self.rng.random() < 0.3):  # It may die between journal and wire.
                    self._send(action.commands)
        if unfinished:
            self._step()
        elif crash:
            self._crash()
            for name in self.relays:  # The broker hands a new daemon the retained states.
                if (report := self.controller.area.views[name].report) is not None:
                    self._accept(report)

    def _derived(self, controller, request):
        if controller is self.controller:
            controller.derived(request, self.study.layout_in(request.state))
            self._step()

    def _looked(self, controller, look):
        if controller is self.controller:
            controller.looked(look, self.finder.look(look))
            self._step()

    def _worked_ahead(self, controller, request):
        if controller is self.controller:
            if isinstance(request, DeriveAhead):
                controller.derived_ahead(request, self.study.layout_in(request.state))
            else:
                controller.solved_ahead(request, repairs_for(request.job, self.solver, math.inf))
            self._step()

    def _solved(self, controller, answer):
        if controller is self.controller:
            controller.solved(answer, self.now)
            self._step()

    def _tick(self):
        self.controller.tick(self.now)
        self._step()
        self._after(1.0 if self.hostile else 2.0, self._tick)

    def _accept(self, event):
        try:
            matters = self.controller.accept(event, self.now)
        except BadMessageError as error:
            doubted = not isinstance(event, RelayReport | LoadReading) and not isinstance(error, OldNewsError)
            self.epoch += doubted and self.doubt(getattr(event, "switch", None))
            return doubted
        if isinstance(event, RelayReport):
            self.picked_up[event.relay] = self.stamped_at.get(event.ts, event.ts) if event.picked_up else 0.0
        else:
            self.suspect -= set() if isinstance(event, LoadReading) else {getattr(event, "switch", None)}
            self.epoch += self.hear(event)
        return matters

    def _deliver(self, event):
        if self._accept(event):
            self._step()

    # The relays, the feed, and what goes wrong.

    def _heartbeat(self, name):
        self._report(name)
        self._after(self.rng.uniform(4.0, 9.0), self._heartbeat, name)

    def _report(self, name, report=None):
        if name not in self.offline:
            self.stamped_at[self.wall] = self.now
            self._transmit(self._deliver, report or self.relays[name].report(self.wall))

    def send(self, events):
        for event in events:
            self._transmit(self._deliver, event)

    def _feed(self):
        self.send(self.telemetry())
        self._after(15.0, self._feed)

    def let_flow(self, share=1.0):
        self.currents_a = {name: share * current_a for name, current_a in self.flows_a().items()}
        self._feel()

    def _feel(self):
        while self.timers.take_trip(self.now) is not None:
            self.counts["trips"] += 1
            self.let_flow(SHED)
        self.timers.carry(self.now, self.currents_a, self._settings(), {})
        self._judge_load()
        if self.timers.due_at < math.inf:
            self._after(self.timers.due_at - self.now + 1e-6, self._feel)
        for name, relay in self.relays.items():
            if relay.picked_up != (name in self.faulted | self.timers.picked_up):
                relay.picked_up = not relay.picked_up
                self._report(name)

    def _switch(self, back):
        self.controller.tick(self.now)
        self._step()
        readiness = self.status()["readiness"]
        self.called_ready = None
        calm = readiness["unknown"] is None and not self.timers.picked_up
        self.called_ready = self.switch(back, {state["state"] for state in readiness["not_ready"]} if calm else None)
        self.counts["switchings"] += 1
        self.counts["called ready"] += self.called_ready is not None
        if self.verbose:
            print(f"{self.now - START:8.3f} the world switches; called ready: {self.called_ready}")
        self.let_flow()

    def _mishap(self):
        rng = self.rng
        name = rng.choice(list(self.relays))
        kind = rng.choice(
            ["switch"] * 4 + ["return"] * 2 + ["load", "load", "refuse", "reboot", "fault", "lost journal"]
        )
        if kind in ("switch", "return"):
            self._switch(kind == "return")
        elif kind == "load":
            self.called_ready = None
            self.change_load(name)
            self.let_flow()
        elif kind == "refuse":
            self.relays[name].refusal = "settings are locked"
            self._after(rng.uniform(2, 30), setattr, self.relays[name], "refusal", None)
        elif kind == "reboot":
            self.offline.add(name)
            self._after(rng.uniform(2, 30), self._come_back, name)
        elif kind == "fault":
            self._pick_up(name, True)
            self._after(rng.uniform(0.1, 4), self._pick_up, name, False)
        else:
            self._crash(lost_journal=True)

    def _step_clocks(self):
        """A command that has expired stays so: docs/failures.md says that nothing can prevent the opposite."""
        by_s = self.rng.choice([-3600.0, -20.0, 20.0, 3600.0])
        self.counts["clock steps"] += 1
        self.offset_s += by_s
        self.dies_at = {c: at - by_s * (at >= self.now) for c, at in self.dies_at.items()}
        self.controller.read_clock(self.now, self.wall)
        self._step()

    def _spoil(self):
        """Word of a change that cannot be used. Half the time something has really changed."""
        if self.rng.random() < 0.5:
            self._switch(back=False)
        event = self.other_news(self.rng.choice([0.0, self.wall + 9, self.wall * 1000]))
        about = getattr(event, "switch", None)
        if self.rng.random() < 0.3 or (event.ts == 0 and not self.has_heard_of(about)):
            event = Unreadable(about, self.rng.getrandbits(32), BadMessageError("invalid_value", "closed: is 0"))
        self.counts["spoilt"] += 1
        self.suspect.add(about)
        self.called_ready = None
        self._accept(event)
        self._step()

    def _come_back(self, name):
        self.offline.discard(name)
        self._report(name)

    def _pick_up(self, name, picked_up):
        (self.faulted.add if picked_up else self.faulted.discard)(name)
        self._feel()

    def _heal(self):
        self.hostile = False
        self.send(self.telemetry())
        self._after(20.0, self._relieve)

    def _relieve(self):
        """A relay that is picked up holds its feeder, so operators take load off one that is slow to trip."""
        if self.timers.picked_up:
            self.let_flow(SHED)

    def _send(self, commands):
        self.last_command_at = self.now
        self.counts["commands"] += len(commands)
        self.dies_at |= {command: command.expires - self.offset_s for command in commands}
        self.in_flight = [c for c in self.in_flight if self._lives(c)]
        if None in self.suspect:
            self.violations.append("blind: a command was sent while the topology was in doubt")
        self.in_flight += [c for c in commands if self._transmit(self._arrive, c, self.epoch)]
        for command in commands:
            feeder = self._judge(command, self._may_come_to_hold)
            if feeder is not None and any(self._sees_a_fault(name) for name in feeder.problem.by_id):
                self.violations.append(f"picked up: {command.relay} was commanded during a fault")
            if feeder is not None and feeder.problem.roles[command.relay].backup in [c.relay for c in commands]:
                self.violations.append(f"wave: {command.relay} is in one wave with its backup")
            if command.revision <= self.last_revision.get(command.relay, 0):
                self.violations.append(f"revision: that of {command.relay} did not grow")
            self.last_revision[command.relay] = command.revision

    def _arrive(self, command, epoch):
        relay = self.relays[command.relay]
        if command.relay in self.offline or not self._lives(command) or command.revision <= relay.revision:
            return
        if epoch == self.epoch and relay.refusal is None:  # A command in flight cannot know of newer conditions.
            self._judge(command, lambda other: [self._held(other)])
        self._report(command.relay, relay.receive(command, self.wall))
        self._feel()
