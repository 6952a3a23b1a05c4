"""OpenDSS as the oracle and the judge. It reads the master itself, and uses nothing of recoord's but the settings."""

import os
import tempfile
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from dss import DSS

from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.opendss.conversion import import_opendss
from recoord.formats.studies.study import load_study
from tests.support.studies import ROOT

OWN = ROOT / "examples" / "feeder.dss"
FEEDERS = Path(os.environ.get("RECOORD_FEEDERS", ROOT.parent / "shared" / "feeders"))
MASTERS = {"ckt24": "master_ckt24.dss", "j1": "Master_withPV.dss", "m1": "Master_NoPV.dss", "cre21": "Master.txt"}
"""Those that are not called Master.dss."""
AS_KEPT = ("ckt24", "j1", "m1", "european_lv", "cre21")
"""The feeders from which nothing was taken out."""
IEC = {"iec-si": (0.14, 0.02), "iec-vi": (13.5, 1.0), "iec-ei": (80.0, 2.0), "iec-lti": (120.0, 1.0)}
_TWO = list(combinations((1, 2, 3), 2))
KINDS = [
    *(((phase,), (0,)) for phase in (1, 2, 3)),
    *((pair, (0, 0)) for pair in _TWO),
    ((1, 2, 3), (0, 0, 0)),
    *(((one,), (other,)) for one, other in _TWO),
    ((1, 2), (2, 3)),
]
"""The nodes at the two ends of a fault, in the order of recoord's kinds."""


def master(name):
    if name == "own":
        return OWN
    if not (path := FEEDERS / name / MASTERS.get(name, "Master.dss")).exists():
        pytest.skip(f"{path} is not there")
    return path


def imported(path, folder, relays=None):
    (folder / "study.toml").write_text(import_opendss(path, relays, Supplied()).toml)
    return load_study(folder / "study.toml")


class Feeder:
    def __init__(self, path, *, loaded):
        """With load, the regulators take their taps first. They never move during a fault."""
        self.engine = DSS.NewContext()
        self.engine.AllowChangeDir = False
        self._folder = tempfile.TemporaryDirectory()  # A regulator may be told to write a trace.
        self.engine.DataPath = self._folder.name
        self.run(f'redirect "{path}"', "set maxiterations=200 maxcontroliter=200")
        self.circuit = circuit = self.engine.ActiveCircuit
        self._disable("relay", "recloser", "fuse", "energymeter", "generator", "pvsystem")
        if loaded:
            self.run("solve")
        else:
            self._disable("load", "capacitor")
        self._disable("regcontrol", "capcontrol")
        self.run("set controlmode=time", "makebuslist")
        self._faults, self._on = set(), None
        self._solve()
        self.graph = nx.Graph()
        for name in circuit.AllElementNames:
            circuit.SetActiveElement(name)
            element = circuit.ActiveCktElement
            if name.startswith(("Line", "Transformer", "Reactor")) and element.Enabled and not element.IsOpen(1, 0):
                one, *others = (bus.partition(".")[0].lower() for bus in element.BusNames)
                self.graph.add_edges_from(((one, other) for other in others), name=name.lower())
        circuit.SetActiveElement("vsource.source")
        self._paths = nx.shortest_path(self.graph, circuit.ActiveCktElement.BusNames[0].partition(".")[0])
        self.nodes, self.kv = {}, {}
        for bus in self._paths:
            circuit.SetActiveBus(bus)
            self.nodes[bus], self.kv[bus] = set(circuit.ActiveBus.Nodes.tolist()), circuit.ActiveBus.kVBase * 3**0.5

    def run(self, *commands):
        for command in commands:
            self.engine.Text.Command = command

    def to_neutral_taps(self):
        """For a master that gives no taps, but whose own `solve` has moved them."""
        for name in self.circuit.AllElementNames:
            if name.lower().startswith("regcontrol."):
                self.circuit.SetActiveElement(name)
                unit, winding = (self.circuit.ActiveCktElement.Properties(x).Val for x in ("transformer", "winding"))
                self.run(f"edit transformer.{unit} wdg={winding} tap=1")

    def branches_to(self, bus):
        """From the source outward."""
        return [self.graph.edges[ends]["name"] for ends in nx.utils.pairwise(self._paths[bus])]

    def lines(self):
        """Those at medium voltage, from the source outward."""
        names = (self.branches_to(bus)[-1] for bus in list(self._paths)[1:] if self.kv[bus] > 1)
        return [name.removeprefix("line.") for name in names if name.startswith("line.")]

    def kinds_at(self, bus):
        return [n for n, ends in enumerate(KINDS) if {*ends[0], *ends[1]} - {0} <= self.nodes[bus]]

    def fault(self, bus, kind, ohm=1e-5):
        self.clear()
        ends = (".".join(map(str, (bus, *nodes))) for nodes in KINDS[kind])
        self._on = f"fault.kind{kind}"
        verb = "edit" if kind in self._faults else "new"
        self.run(
            "{} {} phases={} bus1={} bus2={} r={} enabled=yes".format(verb, self._on, len(KINDS[kind][0]), *ends, ohm)
        )
        self._faults.add(kind)
        self._solve()

    def clear(self):
        if self._on:
            self.run(f"disable {self._on}")
        self._on = None

    def currents_a(self, line):
        """The highest phase current, and the earth current."""
        self.circuit.SetActiveElement(f"line.{line}")
        element = self.circuit.ActiveCktElement
        currents = np.asarray(element.Currents).view(complex)[: element.NumPhases]
        return float(np.abs(currents).max()), float(abs(currents.sum()))

    def fault_currents_a(self):
        self.circuit.SetActiveElement(self._on)
        element, by_phase = self.circuit.ActiveCktElement, np.zeros(4, complex)
        np.add.at(by_phase, element.NodeOrder, np.asarray(element.Currents).view(complex))
        return float(np.abs(by_phase[1:]).max()), float(abs(by_phase[0]))

    def place_relays(self, settings):
        for line, setting in settings.items():
            keys = f"monitoredobj=line.{line} monitoredterm=1 shots=1"
            for word, inverse, stage in (
                ("phase", setting, setting.high_set),
                ("ground", setting.earth, setting.earth_high_set),
            ):
                if inverse is not None:
                    multiples = 1 + np.geomspace(1e-4, 19, 150)
                    factor, power = IEC[inverse.curve]
                    times_s = np.maximum(0.03, inverse.tds * factor / (multiples**power - 1))
                    points = f"npts=150 c_array={multiples.tolist()} t_array={times_s.tolist()}"
                    self.run(f"new tcc_curve.{word}_{line} {points}")
                    keys += f" {word}curve={word}_{line} {word}trip={inverse.pickup_a}"
                    keys += f" {word}inst={stage.pickup_a}" if stage else ""
            self.run(f"new relay.judge_{line} {keys}")

    def openings_s(self):
        """When each relay that is timing would open."""
        self.circuit.CtrlQueue.ClearQueue()
        self.run("reset controls")
        self._solve()
        self.circuit.Solution.SampleControlDevices()
        found = {}
        for row in [x.split(",") for x in self.circuit.CtrlQueue.Queue[1:] if x]:
            if int(row[3]) == 1:
                found[row[5].strip().lower().removeprefix("judge_")] = 3600 * int(row[1]) + float(row[2])
        return found

    def _solve(self):
        self.circuit.Solution.SolveNoControl()

    def _disable(self, *kinds):
        for name in self.engine.ActiveCircuit.AllElementNames:
            if name.lower().partition(".")[0] in kinds:
                self.run(f"disable {name}")


def judge(path, settings, cti_s, *, loaded):
    """All that goes wrong, and the number of faults that were tried.

    A zone ends at a transformer that lowers the voltage. Beyond it no relay need open, but none may before the nearest.
    """
    feeder, wrong, tried = Feeder(path, loaded=loaded), [], 0
    feeder.place_relays(settings)
    if on_load := feeder.openings_s():
        wrong.append(f"{on_load} trip without a fault")
    far_kv = {name: feeder.kv[bus] for bus in feeder.nodes for name in feeder.branches_to(bus)[-1:]}
    for bus in feeder.nodes:
        above = [x[5:] for x in reversed(feeder.branches_to(bus)) if x.startswith("line.") and x[5:] in settings]
        for kind in feeder.kinds_at(bus) if above else ():
            feeder.fault(bus, kind)
            times_s, tried = feeder.openings_s(), tried + 1
            nearest_s, in_zone = times_s.pop(above[0], np.inf), feeder.kv[bus] > 0.9 * far_kv[f"line.{above[0]}"]
            if nearest_s == np.inf and in_zone:
                wrong.append(f"{above[0]} does not open for the fault {KINDS[kind]} at {bus}")
            for name, time_s in times_s.items():
                if time_s <= nearest_s or (not loaded and name in above[1:2] and time_s < nearest_s + cti_s - 0.02):
                    wrong.append(f"{KINDS[kind]} at {bus}: {above[0]} after {nearest_s:.3f} s, {name} {time_s:.3f} s")
    return wrong, tried
