"""The invariants. They go by what each relay really holds and which commands can still arrive, and never by what the
controller believes.
"""

import math
from functools import partial

from recoord.control.policy import Policy
from recoord.formats.messages.area_json import status_json
from recoord.protection.checker import check_feeder, grading_shortfall_a, relay_violations
from recoord.protection.elements import acting, part_of, parts_of
from recoord.protection.timing import margin_below_zone, margin_in_zone
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver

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


class Judge:
    """The part of a `World` that adds to its `violations`."""

    def _judge_blindness(self):
        alarms = status_json(self.controller, self.now)["alarms"] if self.suspect else []
        for about in self.suspect:
            if not any((about or "topology") in alarm and "unknown" in alarm for alarm in alarms):
                self.violations.append(f"blind: no alarm says that {about or 'the topology'} is unknown")

    def _sees_a_fault(self, name):
        """As last reported, by a relay that has not gone silent since."""
        return self.now - self.picked_up.get(name, 0.0) <= POLICY.relay_silence_s

    def _held(self, relay):
        return self.relays[relay.id].setting if relay.settable else relay.fixed

    def _may_come_to_hold(self, relay):
        revision = self.relays[relay.id].revision if relay.settable else 0
        live = [c.setting for c in self.in_flight if c.relay == relay.id and c.revision > revision and self._lives(c)]
        return [self._held(relay), *live]

    def _lives(self, command):
        return self.dies_at[command] >= self.now

    def _judge(self, command, neighbours_may_hold):
        """The invariant, for one relay's move against whatever its neighbours may hold."""
        name, feeder = command.relay, next((f for f in self.known_feeders() if command.relay in f.by_id), None)
        if feeder is None:
            self.counts["standby commands"] += 1
            if not self.study.rules.transfer_margin or not self.is_known_dead(name):
                self.violations.append(f"not in a radial feeder: {name} was commanded")
            return None
        for part in (part for part in parts_of(feeder).every if name in part.by_id):
            self._judge_part(part, command, lambda relay: neighbours_may_hold(feeder.by_id[relay.id]))
        return feeder

    def _judge_part(self, feeder, command, neighbours_may_hold):
        name, relay = command.relay, feeder.by_id[command.relay]
        broken = [v for v in relay_violations(feeder, relay, part_of(relay, command.setting)) if "trip" not in v.rule]
        self.violations += [f"{violation.rule}: {violation.message}" for violation in broken]
        for pair in (pair for pair in feeder.pairs if name in (pair.primary.id, pair.backup.id)):
            is_primary = pair.primary.id == name
            neighbour = pair.backup if is_primary else pair.primary
            for other in (acting(neighbour, whole) for whole in neighbours_may_hold(neighbour)):
                moves = (acting(relay, whole) for whole in (self.relays[name].setting, command.setting))
                held = [(own, other) if is_primary else (other, own) for own in moves]
                measures = [partial(margin_in_zone, feeder.rules, pair)]
                if feeder.rules.grades_fully(pair.primary, pair.backup):
                    measures.append(partial(margin_below_zone, pair))
                    if [grading_shortfall_a(feeder.rules, pair, *both) > 0 for both in held] == [False, True]:
                        self.violations.append(f"grading: {pair.primary.id}-{pair.backup.id}")
                for before_s, after_s in ([measure(*both).margin_s for both in held] for measure in measures):
                    if after_s < min(pair.cti_s, before_s) - TOLERANCE_S:
                        self.violations.append(
                            f"margin: {pair.primary.id}-{pair.backup.id} {before_s:.4f} -> {after_s:.4f}"
                        )

    def _unconverged(self):
        """Every feeder that has valid settings must hold some, and the daemon must know it."""
        actual, problems = {name: relay.setting for name, relay in self.relays.items()}, []
        for feeder in self.known_feeders():
            control = self.controller.feeders.get(feeder.id)
            cause = control and control.hold and control.hold.cause
            if not check_feeder(feeder, actual).violations:
                settled = control is not None and (control.state == "coordinated" or cause == "no_safe_path")
                settled |= cause == "no_settings" and not best_settings([self.with_all_peaks(feeder)]).solved
            else:
                settled = cause == "no_settings" and not best_settings([self.with_all_peaks(feeder)]).solved
            problems += (
                [] if settled else [f"convergence: {feeder.id} is {control and (control.hold or control.state)}"]
            )
        return problems
