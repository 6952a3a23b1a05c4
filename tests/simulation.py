"""Drives the real control logic through a hostile day, then heals it and demands convergence.

    python -m tests.simulation 10000      # that many seeds, on all cores
    python -m tests.simulation 1 4711     # one seed, with every decision printed

The world knows what each relay really holds and which commands can still arrive. It judges by that, and never by
what the controller believes.
"""

import heapq
import itertools
import json
import math
import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from recoord.control.controller import Controller
from recoord.control.events import Decision, Job, LoadReading, RejectedError, RelayReport, Row, Topology
from recoord.control.policy import Policy, Telemetry
from recoord.control.saved import all_keys, export_state, restore_state
from recoord.control.study import Study
from recoord.field.simulator import SimulatedRelay
from recoord.protection.checker import check_feeder, relay_violations
from recoord.protection.curves import CURVES
from recoord.protection.problem import Rules, split_feeders
from recoord.protection.timing import lowest_margin
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from tests.support.studies import capability, iec_capability, random_tree, with_properties

START = 1_800_000_000.0
HOSTILE_S, HEALING_S, QUIET_S = 60.0, 600.0, 40.0
POLICY = Policy(
    command_ttl_s=3.0,
    pickup_hold_s=2.0,
    retry_after_s=10.0,
    relay_silence_s=20.0,
    min_interval_s=30.0,
    flap_window_s=20.0,
)
TOLERANCE_S = 1.1e-4


def best_settings(feeders):
    return Solver("exact").solve(feeders, Deadline(math.inf))


class World:
    def __init__(self, seed, verbose=False):
        self.rng = rng = random.Random(seed)
        self.verbose, self.now, self.hostile = verbose, START, True
        self.violations, self.counts = [], Counter()
        self._queue, self._order = [], itertools.count()
        while True:
            can = capability(CURVES, pickup=(0.5, 2.5, 0.25)) if rng.random() < 0.4 else iec_capability()
            relays = [r for name in "AB"[: rng.randint(1, 2)] for r in random_tree(rng, rng.randint(2, 6), can, name)]
            if rng.random() < 0.4:
                relays = [replace(relay, spans=()) for relay in with_properties(rng, relays)]
            self.study = Study("simulated", Rules(), tuple(relays))
            if (first := best_settings(self.study.layout().feeders)).solved and first.settings:
                break
        self.relays = {name: SimulatedRelay(name, setting) for name, setting in first.settings.items()}
        self.loss, self.lateness = rng.choice([0.0, 0.1, 0.3]), rng.choice([0.0, 0.1, 0.3])
        self.crash_rate = rng.choice([0.0, 0.02, 0.1, 1.0])
        self.offline, self.in_flight, self.last_revision, self.last_command_at = set(), [], {}, START
        self.base_rows = tuple(Row(r.id, r.backup, r.load_a, r.fault_min_a, r.fault_max_a) for r in relays)
        self.rows, self.past_rows = self.base_rows, [self.base_rows]
        self.known_rows, self.peaks, self.picked_up, self.epoch = self.rows, {}, {}, 0
        """The conditions that have reached the daemon, which are the present ones as far as it can know."""
        self.journal, self.solver = {}, Solver(rng.choice(["auto", "exact"]))
        self._start_daemon()

    def run(self):
        for name in self.relays:
            self._after(0.0, self._heartbeat, name)
        self._after(0.0, self._tick)
        self._after(0.0, self._feed)
        for _ in range(self.rng.randint(6, 16)):
            self._after(self.rng.uniform(1, HOSTILE_S), self._mishap)
        self._after(HOSTILE_S + 0.001, self._heal)
        while self.now < START + HOSTILE_S + HEALING_S and not self.violations:
            self.now, _, action, arguments = heapq.heappop(self._queue)
            action(*arguments)
            quiet = self.now > max(self.last_command_at, START + HOSTILE_S) + QUIET_S
            if action == self._tick and quiet and not self._unconverged():
                return self
        self.violations = self.violations or self._unconverged() or ["convergence: the commands never end"]
        return self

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
        self.controller = Controller(self.study, POLICY, Telemetry(), automatic=True, now=self.now)
        if lost_journal:
            self.journal, self.peaks, self.picked_up, self.known_rows = {}, {}, {}, self.base_rows
            self.epoch += 1
            self.controller.distrust(self.now)
        restore_state(self.controller, self.journal, self.now)
        self.controller.listening(self.now)
        self.controller.set_hold("disconnected", None, self.now)

    def _crash(self, lost_journal=False):
        self.counts["crashes"] += 1
        self._start_daemon(lost_journal)

    def _save(self):
        area = self.controller.area
        state = export_state(self.controller, area.unsaved if self.journal else all_keys(self.controller))
        area.unsaved.clear()
        self.journal |= {key: json.loads(json.dumps(value)) for key, value in state.items()}

    def _step(self):
        crash = self.hostile and self.rng.random() < self.crash_rate
        actions = self.controller.step(self.now)
        self._save()
        for action in actions:
            if isinstance(action, Job):
                results = self.solver.solve(action.feeders, Deadline(math.inf), action.active, action.change_cost_s)
                if crash:  # Or a daemon that crashes after every step would never get as far as a command.
                    self.controller.solved(results.feeders, self.now)
                    return self._step()
                self._after(self.rng.uniform(0.001, 0.1), self._solved, self.controller, results.feeders)
            elif isinstance(action, Decision):
                if self.verbose:
                    print(f"{self.now - START:8.3f} {action.kind} {action.feeder or ''}: {action.reason}")
                self.counts["bridges"] += action.reason.count("a bridge")
                if action.commands and not (crash and self.rng.random() < 0.3):  # It may die between journal and wire.
                    self._send(action.commands)
        if crash:
            self._crash()
            for name in self.relays:  # The broker hands a new daemon the retained states.
                if (report := self.controller.area.views[name].report) is not None:
                    self._accept(report)
        return None

    def _solved(self, controller, results):
        if controller is self.controller:
            controller.solved(results, self.now)
            self._step()

    def _tick(self):
        self.controller.tick(self.now)
        self._step()
        self._after(1.0 if self.hostile else 2.0, self._tick)

    def _accept(self, event):
        try:
            matters = self.controller.accept(event, self.now)
        except RejectedError:
            return False
        if isinstance(event, Topology) and event.rows != self.known_rows:
            self.known_rows, self.epoch = event.rows, self.epoch + 1
        elif isinstance(event, LoadReading):
            self.peaks[event.relay] = max(event.current_a, self.peaks.get(event.relay, 0.0))
            self.epoch += 1
        elif isinstance(event, RelayReport):
            self.picked_up[event.relay] = event.ts if event.picked_up else 0.0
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
            self._transmit(self._deliver, report or self.relays[name].report(self.now))

    def _feed(self):
        self._transmit(self._deliver, Topology(self.now, self.rows))
        self._after(15.0, self._feed)

    def _mishap(self):
        rng = self.rng
        name = rng.choice(list(self.relays))
        kind = rng.choice(["topology"] * 5 + ["return", "load", "load", "refuse", "reboot", "fault", "lost journal"])
        if kind in ("topology", "return"):
            self.rows = self._new_rows() if kind == "topology" else rng.choice(self.past_rows)
            self.past_rows.append(self.rows)
            self._transmit(self._deliver, Topology(self.now, self.rows))
        elif kind == "load":
            current_a = min(
                self.study.by_id[name].load_a * rng.uniform(0.9, 1.4), 0.99 * self.relays[name].setting.pickup_a
            )
            if self.controller.area.views[name].report is not None:
                self._transmit(self._deliver, LoadReading(name, self.now, current_a))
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

    def _come_back(self, name):
        self.offline.discard(name)
        self._report(name)

    def _pick_up(self, name, picked_up):
        self.relays[name].picked_up = picked_up
        self._report(name)

    def _new_rows(self):
        rng = self.rng
        faults = rng.uniform(0.7, 1.2)
        rows = [
            row._replace(
                load_a=row.load_a * rng.uniform(0.7, 1.3),
                fault_min_a=row.fault_min_a * faults,
                fault_max_a=row.fault_max_a * faults,
            )
            for row in self.base_rows
        ]
        moved = rng.randrange(1, len(rows))
        hosts = [row.id for row in rows[:moved] if self.study.by_id[row.id].fuse is None]
        if rng.random() < 0.5 and rows[moved].backup is not None:
            rows[moved] = rows[moved]._replace(backup=rng.choice(hosts))
        elif rng.random() < 0.2 and all(row.backup != rows[moved].id for row in rows):
            del rows[moved]
        return tuple(rows)

    def _heal(self):
        self.hostile = False
        self._transmit(self._deliver, Topology(self.now, self.rows))

    # The judge.

    def _feeders(self):
        relays = [
            replace(
                self.study.by_id[row.id], **row._replace(load_a=max(row.load_a, self.peaks.get(row.id, 0.0)))._asdict()
            )
            for row in self.known_rows
        ]
        return split_feeders(self.study.rules, relays)

    def _sees_a_fault(self, name):
        """As last reported, by a relay that has not gone silent since."""
        return self.now - self.picked_up.get(name, 0.0) <= POLICY.relay_silence_s

    def _held(self, relay):
        return self.relays[relay.id].setting if relay.settable else relay.fixed

    def _may_come_to_hold(self, relay):
        revision = self.relays[relay.id].revision if relay.settable else 0
        live = [
            c.setting for c in self.in_flight if c.relay == relay.id and c.revision > revision and c.expires >= self.now
        ]
        return [self._held(relay), *live]

    def _judge(self, command, neighbours_may_hold):
        """The invariant, for one relay's move against whatever its neighbours may hold."""
        name, feeder = command.relay, next((f for f in self._feeders() if command.relay in f.by_id), None)
        if feeder is None:
            self.violations.append(f"de-energised: {name} was commanded")
            return None
        broken = [v for v in relay_violations(feeder, feeder.by_id[name], command.setting) if "trip" not in v.rule]
        self.violations += [f"{violation.rule}: {violation.message}" for violation in broken]
        for pair in (pair for pair in feeder.pairs if name in (pair.primary.id, pair.backup.id)):
            is_primary = pair.primary.id == name
            for other in neighbours_may_hold(pair.backup if is_primary else pair.primary):
                before_s, after_s = (
                    lowest_margin(feeder.rules, pair, *((own, other) if is_primary else (other, own))).margin_s
                    for own in (self.relays[name].setting, command.setting)
                )
                if after_s < min(pair.cti_s, before_s) - TOLERANCE_S:
                    self.violations.append(
                        f"margin: {pair.primary.id}-{pair.backup.id} {before_s:.4f} -> {after_s:.4f}"
                    )
        return feeder

    def _send(self, commands):
        self.last_command_at = self.now
        self.counts["commands"] += len(commands)
        self.in_flight = [c for c in self.in_flight if c.expires >= self.now]
        self.in_flight += [c for c in commands if self._transmit(self._arrive, c, self.epoch)]
        for command in commands:
            feeder = self._judge(command, self._may_come_to_hold)
            if feeder is not None and any(self._sees_a_fault(name) for name in feeder.by_id):
                self.violations.append(f"picked up: {command.relay} was commanded during a fault")
            if feeder is not None and feeder.by_id[command.relay].backup in [c.relay for c in commands]:
                self.violations.append(f"wave: {command.relay} is in one wave with its backup")
            if command.revision <= self.last_revision.get(command.relay, 0):
                self.violations.append(f"revision: that of {command.relay} did not grow")
            self.last_revision[command.relay] = command.revision

    def _arrive(self, command, epoch):
        relay = self.relays[command.relay]
        if command.relay in self.offline or self.now > command.expires or command.revision <= relay.revision:
            return
        if epoch == self.epoch and relay.refusal is None:  # A command in flight cannot know of newer conditions.
            self._judge(command, lambda other: [self._held(other)])
        self._report(command.relay, relay.receive(command, self.now))

    def _unconverged(self):
        """Every feeder that has valid settings must hold some, and the daemon must know it."""
        actual, problems = {name: relay.setting for name, relay in self.relays.items()}, []
        for feeder in self._feeders():
            control = self.controller.feeders.get(feeder.id)
            cause = control and control.hold and control.hold.cause
            if not check_feeder(feeder, actual).violations:
                settled = control is not None and (control.state == "coordinated" or cause == "no_safe_path")
            else:
                settled = cause == "no_settings" and not best_settings([feeder]).solved
            problems += (
                [] if settled else [f"convergence: {feeder.id} is {control and (control.hold or control.state)}"]
            )
        return problems


def simulate(seed):
    world = World(seed).run()
    return seed, world.violations, world.counts


def main(count, first=0):
    if count == 1:
        violations = World(first, verbose=True).run().violations
        print(violations)
        return bool(violations)
    totals, failed = Counter(), 0
    with ProcessPoolExecutor() as pool:
        for done, (seed, violations, counts) in enumerate(
            pool.map(simulate, range(first, first + count), chunksize=20), 1
        ):
            totals += counts
            failed += bool(violations)
            if violations:
                print(f"seed {seed}: {violations[0]}", flush=True)
            if done % 1000 == 0:
                print(f"{done} of {count}", file=sys.stderr)
    print(f"{count} seeds, {failed} with a violation; {dict(totals)}")
    return failed > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:] or ["10000"])))
