"""Earth and high-set elements: what they cost, what they gain, and large OpenDSS circuits."""

import statistics
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import header, medians_s, ms, row
from recoord.formats.studies.study import load_study
from recoord.protection.rules import FORMAT_2
from recoord.protection.settings import Grid
from recoord.protection.timing import characteristic
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from tests.support.elements import with_stage
from tests.support.opendss import AS_KEPT, FEEDERS, OWN, imported, master
from tests.support.processes import run
from tests.support.relays import FlatRelay, with_each
from tests.support.studies import CIGRE, case

_MEASURED = """
import atexit, resource, sys
from recoord.cli import main
engine_kb = lambda: resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
own_kb = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
atexit.register(lambda: print(own_kb() + engine_kb(), file=sys.stderr))
main()
"""


def _with_all_four(relay):
    """Earth faults run from 70% of the least phase fault to 105% of the highest. The unbalance is 10%."""
    can = with_stage(relay.capability, grid=(1.0, 40.0, 0.05))
    steps = (can.pickup_ct.max - can.pickup_ct.min) / can.pickup_ct.step
    on_earth = replace(can, pickup_ct=Grid(0.1, 1.0, 0.9 / steps))
    faults_a = (0.7 * relay.fault_min_a, 1.05 * relay.fault_max_a)
    earth = FlatRelay(relay.id, None, relay.ct_a, 0.1 * relay.load_a, *faults_a, on_earth, measures="earth")
    return replace(relay, capability=can, earth=earth)


def _phase_only(relay):
    spans = () if relay.earth and relay.kv == 1.0 else relay.spans  # A table's earth faults go with the element.
    return replace(relay, capability=replace(relay.capability, high_set=None), earth=None, spans=spans)


def _solve(feeders):
    """From nothing: no cache of the solver's or of the feeders' own."""
    return Solver().solve([replace(x) for x in feeders], Deadline.after(600))


def _studies():
    for name, rules in (("paper-2c", None), ("feeder-30", FORMAT_2), ("feeder-100", None), ("area-1000", None)):
        feeders = [with_each(replace(x, rules=rules or x.rules), _with_all_four) for x in case(name).layout().feeders]
        yield f"{name}, format {2 if rules else 1}", feeders
    yield "the demo's CIGRE network", load_study(CIGRE).layout().feeders
    with tempfile.TemporaryDirectory() as folder:
        yield (
            "examples/feeder.dss",
            imported(OWN, Path(folder), ["trunk1", "trunk3", "north1", "lane1"]).layout().feeders,
        )
        if (path := FEEDERS / "ieee8500" / "Master.dss").exists():
            yield "the 8500-node feeder", imported(path, Path(folder)).layout().feeders


def _clearing_s(feeders, settings):
    """Over zones and over faults spread evenly along each zone's impedance; and for a fault just beyond each relay."""
    along_s, near_s = [], []
    for member in (member for feeder in feeders for member in feeder.parts[0].members):
        curve, currents = characteristic(member.element, settings[member.id]), member.currents
        along_s += map(curve.time_s, 1 / np.linspace(1 / currents.fault_max_a, 1 / currents.fault_min_a, 50))
        near_s.append(curve.time_s(currents.fault_max_a))
    return statistics.mean(along_s), max(near_s)


def elements():
    """Medians, in turns, to a proven answer. Clearing times are those of phase faults."""
    header(
        "study", "phase only", "four elements", "ratio", "stages on", "mean clearing, without and with stages",
        "slowest close-in fault",
    )  # fmt: skip
    for name, four in _studies():
        one = [with_each(feeder, _phase_only) for feeder in four]
        without, whole = _solve(one), _solve(four)
        if not without.status == whole.status == "optimal":
            row(name, without.status, whole.status, "", "", "", "")
            continue
        one_s, four_s = medians_s([partial(_solve, one), partial(_solve, four)], 7)
        stages = f"{sum(x.high_set is not None for x in whole.settings.values())} of {len(whole.settings)}"
        times_s = zip(_clearing_s(one, without.settings), _clearing_s(four, whole.settings), strict=True)
        row(
            name, ms(one_s), ms(four_s), f"{four_s / one_s:.2f}", stages, *(f"{a:.3f} s, {b:.3f} s" for a, b in times_s)
        )


def opendss():
    """`import opendss` and then `solve`, with no further flag. The memory is a command's and its engine's together."""
    header("circuit", "buses in the study", "relays", "status", "import", "solve", "most memory")
    for name in ("ieee8500", "ckt5", "ckt7", *AS_KEPT):
        with tempfile.TemporaryDirectory() as folder:
            study, cells, most_kb = Path(folder) / "study.toml", [], 0
            for command in (("import", "opendss", master(name), "--out", folder), ("solve", study)):
                began = time.perf_counter()
                done = run("-c", _MEASURED, *command, command=[sys.executable])
                cells.append(f"{time.perf_counter() - began:.1f} s")
                most_kb = max(most_kb, int(done.stderr.split()[-1]))
            network, status = load_study(study).network, done.stdout.splitlines()[-1].partition(":")[0]
            row(name, f"{len(network.bus_kv):,}", len(network.placements), status, *cells, f"{most_kb / 1024:.0f} MB")
