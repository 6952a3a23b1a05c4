"""The controller with simulated relays and a clock of its own, and no I/O."""

import json
import math

from recoord.control.actions import Decision, Derive, DeriveAhead, Job, Reply, SolveAhead
from recoord.control.controller import Controller
from recoord.control.events import LoadReading, Order, Row, SwitchPosition, Topology
from recoord.control.persistence.state import all_keys, export_state, restore_state
from recoord.control.policy import Policy, Telemetry
from recoord.control.solving.jobs import repairs_for, work_on
from recoord.protection.checker import check_feeder
from recoord.simulation.simulator import simulated_relays
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.study.assessment import Assessment
from recoord.study.outlook import Look, NextStateFinder
from tests.support.studies import case


class Bench:
    def __init__(self, study=None, automatic=True, telemetry=None, first=None, finder=None, foreseen=0, **policy):
        self.foreseen, self.errands = foreseen, []
        self.study, self.now = study or case("feeder-10"), 1_800_000_000.0
        self._rules, self.automatic = (Policy(**policy), Telemetry(**telemetry or {})), automatic
        first = first or Assessment(self.study).solve(Solver("exact"), math.inf).settings
        self.finder, self.looks, self.slow_to_look = (
            finder or (self.study.network and NextStateFinder(self.study.network)),
            [],
            False,
        )
        self.derivations, self.slow_to_derive = [], False
        self.relays = simulated_relays(first, self.study.devices)
        self.deaf, self.mute, self.offset_s = set(), set(), 0.0
        self.decisions, self.commands, self.replies, self.jobs = [], [], [], []
        self.start({})

    def start(self, saved):
        self.controller = Controller(
            self.study,
            *self._rules,
            automatic=self.automatic,
            now=self.now,
            wall=self.wall,
            foreseen_states=self.foreseen,
        )
        restore_state(self.controller, saved, self.now)
        self.controller.listening(self.now)
        self.controller.set_hold("disconnected", None, self.now)
        self.wait(1)

    @property
    def wall(self):
        return self.now + self.offset_s

    def step_clocks(self, by_s):
        self.offset_s += by_s
        self.controller.read_clock(self.now, self.wall)

    def restart(self, clocks_step_s=0.0):
        state = export_state(self.controller, all_keys(self.controller), self.now)
        self.now, self.offset_s = self.wall + clocks_step_s, 0.0
        self.start({key: json.loads(json.dumps(value)) for key, value in state.items()})

    def settle(self):
        while actions := self.controller.step(self.now):
            self.now += 0.001
            for action in actions:
                if isinstance(action, Job):
                    self.jobs.append(action)
                    self.controller.solved(work_on(action, Solver(), Deadline(math.inf)), self.now)
                elif isinstance(action, DeriveAhead):
                    self.errands.append(action)
                    self.controller.derived_ahead(action, self.study.layout_in(action.state))
                elif isinstance(action, SolveAhead):
                    self.errands.append(action)
                    self.controller.solved_ahead(action, repairs_for(action.job, Solver(explains=False), math.inf))
                elif isinstance(action, Derive):
                    self.derivations.append(action)
                    if not self.slow_to_derive:
                        self.controller.derived(action, self.study.layout_in(action.state))
                elif isinstance(action, Look):
                    self.looks.append(action)
                    if not self.slow_to_look:
                        self.controller.looked(action, self.finder.look(action))
                elif isinstance(action, Reply):
                    self.replies.append(action)
                elif isinstance(action, Decision):
                    self.decisions.append(action)
                    self.commands += action.commands
                    for command in (command for command in action.commands if command.relay not in self.deaf):
                        report = self.relays[command.relay].receive(command, self.wall)
                        if command.relay not in self.mute:
                            self.controller.accept(report, self.now)

    def finish_deriving(self):
        self.controller.derived(self.derivations[-1], self.study.layout_in(self.derivations[-1].state))
        self.settle()

    def finish_looking(self):
        self.slow_to_look = False
        self.controller.looked(self.looks[-1], self.finder.look(self.looks[-1]))
        self.settle()

    def wait(self, seconds, step_s=1.0):
        for _ in range(round(seconds / step_s)):
            self.now += step_s
            for name in self.relays.keys() - self.mute:
                self.controller.accept(self.relays[name].report(self.wall), self.now)
            self.controller.tick(self.now)
            self.settle()

    def tell(self, event):
        self.controller.accept(event, self.now)
        self.settle()
        self.now += 0.001

    def rows(self, faults=1.0, loads=1.0):
        return tuple(
            Row(r.id, r.backup, r.phase.load_a * loads, r.phase.fault_min_a * faults, r.phase.fault_max_a * faults)
            for r in self.study.table.values()
        )

    def change(self, faults=1.2, loads=1.25):
        self.tell(Topology(self.wall, self.rows(faults, loads)))

    def load(self, relay, current_a):
        self.tell(LoadReading(relay, self.wall, current_a))

    def switch(self, name, closed):
        self.tell(SwitchPosition(name, self.wall, closed))

    def order(self, action, plan=None, **about):
        self.tell(Order(f"{self.now}", self.wall, action, plan, **about))
        return self.replies[-1]

    def load_of(self, relay):
        return self.controller.feeder_of[relay].view.load_a(relay, self.now)

    @property
    def in_force(self):
        return {name: relay.setting for name, relay in self.relays.items()}

    @property
    def holds(self):
        return {control.hold.cause for control in self.controller.feeders.values() if control.hold}

    @property
    def valid(self):
        conditions = self.controller.area.conditions
        feeders = [conditions.loaded(feeder, self.now) for feeder in conditions.layout().feeders]
        return not any(check_feeder(feeder, self.in_force).violations for feeder in feeders)

    def said(self, text):
        return [decision for decision in self.decisions if text in decision.reason]
