"""The invariants of the simulation.

They go by what each relay really holds and which commands can still arrive, and never by what the controller believes.
The judge imports nothing of the product: its trip times, margins, reach and rules are in the files beside this one.
The world gives it the currents, and the solver's word on whether a feeder has any valid settings.
"""

import math

from tests.simulation.rules import TOLERANCE_S, broken_alone, broken_rules
from tests.simulation.scheme import Element, elements_of
from tests.simulation.trip_times import seconds_at


class Judge:
    """The part of a `World` that adds to its `violations`."""

    def _judge_blindness(self):
        alarms = self.status()["alarms"] if self.suspect else []
        for about in self.suspect:
            if not any((about or "topology") in alarm and "unknown" in alarm for alarm in alarms):
                self.violations.append(f"blind: no alarm says that {about or 'the topology'} is unknown")

    def _sees_a_fault(self, name):
        """As last reported, by a relay that has not gone silent since."""
        return self.now - self.picked_up.get(name, 0.0) <= self.policy.relay_silence_s

    def _settings(self):
        return {name: relay.setting for name, relay in self.relays.items()}

    def _held(self, device):
        return device.fixed if device.fixed or device.fuse else self.relays[device.id].setting

    def _may_come_to_hold(self, device):
        revision = 0 if device.fixed or device.fuse else self.relays[device.id].revision
        live = [c.setting for c in self.in_flight if c.relay == device.id and c.revision > revision and self._lives(c)]
        return [self._held(device), *live]

    def _lives(self, command):
        return self.dies_at[command] >= self.now

    def _judge(self, command, neighbours_may_hold):
        """The invariant, for one relay's move against whatever its neighbours may hold."""
        name = command.relay
        feeder = next((feeder for feeder in self.known_feeders() if any(x.id == name for x in feeder.relays)), None)
        if feeder is None:
            self.counts["standby commands"] += 1
            if not self.study.rules.transfer_margin or not self.is_known_dead(name):
                self.violations.append(f"not in a radial feeder: {name} was commanded")
            return None
        for element in (element for element in elements_of(feeder) if element.id == name):
            # A setting on the way to the last one may be slow for a while.
            broken = set(broken_alone(element, command.setting)) - {"max_trip", "max_backup_trip"}
            self.violations += [f"{rule}: {name} was commanded to {command.setting}" for rule in sorted(broken)]
            move = self.relays[name].setting, command.setting
            for pair in element.above:
                for other in neighbours_may_hold(pair.backup.device):
                    self._judge_pair(pair, *((own, other) for own in move))
            for pair in element.below:
                for other in neighbours_may_hold(pair.primary.device):
                    self._judge_pair(pair, *((other, own) for own in move))
        return feeder

    def _judge_pair(self, pair, before, after):
        """A move breaks no grading that held, and takes no margin below the CTI or below what it was."""
        if pair.has_graded_pickups(*before) and not pair.has_graded_pickups(*after):
            self.violations.append(f"grading: {pair.name}")
        for before_s, after_s in zip(pair.margins_s(*before), pair.margins_s(*after), strict=True):
            if after_s < min(pair.cti_s, before_s) - TOLERANCE_S:
                self.violations.append(f"margin: {pair.name} {before_s:.4f} -> {after_s:.4f}")

    def _judge_load(self):
        """In a state that was called ready, no device times on load. It would hold its feeder, and so go on to trip."""
        for device in self.hardware if self.called_ready else ():
            curve = Element(self.study.rules, device, device).curve(self._settings().get(device.id, device.fixed), True)
            if seconds_at(curve, self.currents_a.get(device.id, 0.0)) < math.inf:
                self.violations.append(f"trip: {device.id} is timing on load in {self.called_ready}")

    def _judge_stages(self, feeders, state):
        """In a state that was called ready, no high-set stage reaches past its zone."""
        broken = sorted(entry for feeder in feeders for entry in broken_rules(feeder, self._settings()))
        self.violations += [f"overreach after {state}: {name}" for rule, name in broken if rule == "high_set"]

    def _unconverged(self):
        """Every feeder that has valid settings must hold some, and the daemon must know it."""
        problems = []
        for feeder in self.known_feeders():
            control = self.controller.feeders.get(feeder.id)
            cause = control and control.hold and control.hold.cause
            at_rest = control is not None and (control.state == "coordinated" or cause == "no_safe_path")
            settled = at_rest and not broken_rules(feeder, self._settings())
            settled |= cause == "no_settings" and not self.can_be_solved(feeder)
            problems += (
                [] if settled else [f"convergence: {feeder.id} is {control and (control.hold or control.state)}"]
            )
        return problems
