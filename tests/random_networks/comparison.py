"""Compares each zone of a random network, as recoord derives it, with OpenDSS's currents at every bus and terminal."""

import math

import numpy as np

import recoord
from tests.random_networks import script, studies
from tests.random_networks.oracle import Circuit, Zones
from tests.random_networks.plant import random_plant
from tests.support.relays import flat_relays

TOLERANCE = 0.005
_SLACK_A = 0.5
_TO_EARTH, _BETWEEN_PHASES, _THREE_PHASES = slice(0, 3), slice(7, 11), 10
_PHASE, _EARTH = 0, 1
_K_G = 1.1 / (1 + script.MACHINE_XD * math.sqrt(1 - 0.85**2))
_CORRECTIONS = {
    "min": script.Corrections(1 / studies.LEAST_FAULT_SHARE, studies.HOT_RESISTANCE, False, _K_G),
    "max": script.Corrections(1.1, 1.0, True, _K_G),
}


def differences(seed, folder):
    """Returns a line for each figure that is wrong, and the number of figures that were compared."""
    comparison = _Comparison(plant := random_plant(seed))
    study = studies.study_of(plant, folder)
    layout = study.layout()
    ours = flat_relays(*layout.radial_feeders)
    if ours.keys() != comparison.zones.seats.keys():
        return [f"the relays are {sorted(ours)}, for {sorted(comparison.zones.seats)}: {layout.zones.held}"], 1
    parts = [part for feeder in layout.radial_feeders for part in feeder.parts]
    for name, relay in ours.items():
        members = {x.measures: x.by_id[name] for x in parts if name in x.by_id and not x.by_id[name].guest}
        comparison.compare(relay, members, layout.zones.zones[name].earth)
    solution = recoord.solve(study, budget_ms=1e5)
    if solution.solved and (broken := recoord.check(study, solution.settings)):
        comparison.wrong.append(f"the settings break a rule: {broken[0].message}")
    return comparison.wrong, comparison.count


class _Comparison:
    def __init__(self, plant):
        self.plant, self.zones, self.wrong, self.count = plant, Zones(plant), [], 0
        plain = (x for x in plant.switches if x.branch.units and not x.has_relay and plant.style != "imported")
        self._bushings = {switch.terminal for switch in plain}
        """The terminals of banks. They may have one phase, but no single-phase line leads to them."""
        self.loads_a = Circuit(plant, self.zones).load_currents_a()
        if plant.style == "imported":
            self.cases = dict.fromkeys(_CORRECTIONS, self._cases(None))
        else:
            self.cases = {level: self._cases(level) for level in _CORRECTIONS}

    def _cases(self, level):
        """With the generators off and on: the faults' currents, and what the inverters add to them."""
        plant, circuit = self.plant, Circuit(self.plant, self.zones, _CORRECTIONS.get(level, script.NONE))

        def faults_a():
            return {key: own * self._voltage_factor(level, key[1]) for key, own in circuit.fault_currents_a().items()}

        cases = [(off_a := faults_a(), {})]
        if plant.machines or plant.inverters:
            circuit.start_machines()
            on_a = faults_a() if plant.machines else off_a
            cases.append((on_a, circuit.inverter_currents_a() if plant.style == "balanced" else {}))
        return cases

    def _voltage_factor(self, level, bus):
        return 1.1 if level == "max" else 0.9 if level == "min" and self.zones.buses[bus].kv <= 1 else 1.0

    def compare(self, relay, members, earth):
        """`members` has the relay's elements by name, as its feeder's parts have them: with all of `beyond_a`."""
        name, zones = relay.id, self.zones
        self.count += 1
        if {backup for backup, _ in relay.backups} != zones.backups(name):
            self.wrong.append(f"{name}: the backups are {[x for x, _ in relay.backups]}, for {zones.backups(name)}")
            return
        doubt_a = self._inverters_at_most_a(name)
        self.expect(name, "fault_min_a", relay.fault_min_a, self._phase_a(name, name, "min"), under_a=doubt_a)
        self.expect(name, "fault_max_a", relay.fault_max_a, self._phase_a(name, name, "max"), over_a=doubt_a)
        for backup, spans in relay.backups:
            self._compare_backup(name, backup, spans)
        self.expect(name, "load_a", relay.load_a, 0.95 * self.loads_a[name], over_a=math.inf)
        self._compare_stage(name, "beyond_a", members["phase"], _PHASE)
        if earth is not None:
            self._compare_earth(name, earth, members["earth"] if relay.own_earth and not earth.idle else None)

    def _compare_backup(self, name, backup, spans):
        """A pair has the least current of the backup with the generators off first."""
        wanted_a = self._phase_a(name, backup, "min", cases=slice(1))
        self.expect(name, f"least current of {backup}", spans[0].backup_min_a, wanted_a)

    def _compare_earth(self, name, earth, member):
        buses = self.zones.zone(name, on_earth=True)
        least_a, most_a = (
            pick([case[name, bus][_TO_EARTH, _EARTH] for case, _ in self.cases[level] for bus in buses])
            for level, pick in (("min", np.nanmin), ("max", np.nanmax))
        )
        self.expect(name, "earth_min_a", 0.0 if earth.idle else earth.fault_min_a, least_a)
        self.expect(name, "earth_max_a", 0.0 if earth.idle else earth.fault_max_a, most_a)
        if member is not None:
            self._compare_stage(name, "earth beyond_a", member, _EARTH)

    def _compare_stage(self, name, what, member, measured):
        """A high-set stage must be above every fault that lies beyond its zone."""
        outside = self.zones.beyond(self.zones.seats[name][1]) - self.zones.zone(name)
        if member.element.has_stage and outside:
            most_a = np.nanmax([case[name, bus][:, measured] for case, _ in self.cases["max"] for bus in outside])
            self.expect(name, what, member.currents.beyond_a, most_a, over_a=math.inf)

    def _phase_a(self, name, relay, level, cases=slice(None)):
        """The least or the highest current through `relay`, of the faults that the phase element of `name` must see."""
        zones, found_a = self.zones, []
        has_one_phase = len(zones.buses[zones.seats[name][1]].phases) == 1
        left_to_earth = zones.zone(name, on_earth=True) if "earth" in self.plant.elements and not has_one_phase else ()
        for faults_a, inverters_a in self.cases[level][cases]:
            for bus in zones.zone(name):
                own_a = faults_a[relay, bus][:, _PHASE]
                if self.plant.style == "balanced":
                    # IEC 60909 takes two phases at this share, although one carries more above a delta-wye transformer.
                    share = math.sqrt(3) / 2 if level == "min" else 1.0
                    found_a.append(share * own_a[_THREE_PHASES] + inverters_a.get((relay, bus), 0.0))
                elif len(zones.buses[bus].phases) > 1:
                    found_a += [*own_a[_BETWEEN_PHASES]]
                elif bus not in left_to_earth and bus not in self._bushings:
                    found_a += [*own_a[_TO_EARTH]]
        return max(0.0, np.nanmin(found_a)) if level == "min" else np.nanmax(found_a)

    def _inverters_at_most_a(self, name):
        """By phase, the inverters' share is an estimate. It may only widen a range, and by no more than they give."""
        if self.plant.style == "balanced":
            return 0.0
        kva = sum(kva * (1 if len(nodes) == 3 else 3) for _, nodes, kva in self.plant.inverters)
        return 1.4 * kva / math.sqrt(3) / self.zones.buses[self.zones.seats[name][1]].kv

    def expect(self, name, what, ours_a, theirs_a, under_a=0.0, over_a=0.0):
        self.count += 1
        slack_a = _SLACK_A + TOLERANCE * theirs_a
        if not theirs_a - under_a - slack_a <= ours_a <= theirs_a + over_a + slack_a:
            self.wrong.append(f"{name}: {what} is {ours_a:.1f} A, and OpenDSS has {theirs_a:.1f} A")
