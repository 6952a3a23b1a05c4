"""OpenDSS's own time series, as the oracle for the load that a relay carries."""

import tempfile

import networkx as nx
import numpy as np
from dss import DSS, DSSException

TOO_MANY_CONTROL_STEPS = 485
WHOLE_MATRIX = 2


class TimeSeries:
    """OpenDSS reads the master and its shapes itself. `phase_a` and `earth_a` are the highest of each line so far."""

    def __init__(self, path, lines):
        self.engine = DSS.NewContext()
        self.engine.AllowChangeDir = False
        self._folder = tempfile.TemporaryDirectory()  # A regulator may be told to write a trace.
        self.engine.DataPath = self._folder.name
        self.engine.Text.Command = f'redirect "{path}"'
        self.engine.Text.Command = "set maxiterations=200 maxcontroliter=200"
        self.engine.Text.Command = "calcvoltagebases"
        self.circuit = self.engine.ActiveCircuit
        self.circuit.Solution.BuildYMatrix(WHOLE_MATRIX, False)
        self.phase_a, self.earth_a = dict.fromkeys(lines, 0.0), dict.fromkeys(lines, 0.0)
        self.unsolved = 0

    def snapshot(self):
        self.engine.Text.Command = "set mode=snapshot"
        self._solve()

    def run(self, mode, step_h, steps):
        """Solves these steps, which are counted from 1."""
        self.engine.Text.Command = f"set mode={mode} stepsize={step_h}h number=1 controlmode=static"
        for step in steps:
            self.circuit.Solution.dblHour = (step - 1) * step_h
            self._solve()

    def in_loops(self):
        """The lines that lie in a closed loop or beside another, or that are disabled. None has a load of its own."""
        graph, ends = self._graph()
        bridges = set(map(frozenset, nx.bridges(graph)))
        return {line for line in self.phase_a if frozenset(ends.get(f"line.{line}", ())) not in bridges}

    def _graph(self):
        graph, ends = nx.MultiGraph(), {}
        for _ in self.circuit.PDElements:
            element = self.circuit.ActiveCktElement
            one, *others = ends[element.Name.lower()] = [bus.partition(".")[0].lower() for bus in element.BusNames]
            graph.add_edges_from((one, other) for other in others if not element.IsOpen(1, 0))
        return graph, ends

    def _buses_beyond_each_line(self):
        graph, ends = self._graph()
        self.circuit.SetActiveElement("vsource.source")
        tree = nx.bfs_tree(graph, self.circuit.ActiveCktElement.BusNames[0].partition(".")[0].lower())
        for line in self.phase_a:
            one, other = ends[f"line.{line}"]
            far = other if tree.has_edge(one, other) else one
            yield {far, *nx.descendants(tree, far)}

    def steps_of_peaks(self, count):
        """The steps of a yearly run at which the summed kW peak beyond some line, on some phase or on all together."""
        shapes, rows = {}, {}
        for load in self.circuit.Loads:
            element = self.circuit.ActiveCktElement
            rows[element.BusNames[0].partition(".")[0].lower(), load.Name] = load.Yearly, load.kW, element.NodeOrder[0]
        for shape in self.circuit.LoadShapes:
            shapes[shape.Name] = np.resize(shape.Pmult, count)
        steps = set()
        for buses in self._buses_beyond_each_line():
            kw = {}
            for (bus, _), (shape, own_kw, node) in rows.items():
                if shape and bus in buses:
                    kw[shape, node] = kw.get((shape, node), 0.0) + own_kw
            for nodes in ({1}, {2}, {3}, {1, 2, 3}):
                total = sum((x * shapes[shape] for (shape, node), x in kw.items() if node in nodes), np.zeros(count))
                steps.add(int(total.argmax()) + 1)
        return sorted(steps)

    def _solve(self):
        try:
            self.engine.Text.Command = "solve"
        except DSSException as error:
            if error.args[0] != TOO_MANY_CONTROL_STEPS:
                raise
        if not self.circuit.Solution.Converged:  # A load's model has a step at vminpu and at vmaxpu.
            self.unsolved += 1
            return
        for line in self.phase_a:
            self.circuit.SetActiveElement(f"line.{line}")
            element = self.circuit.ActiveCktElement
            currents = np.asarray(element.Currents).view(complex)[: element.NumPhases]
            self.phase_a[line] = max(self.phase_a[line], float(np.abs(currents).max()))
            self.earth_a[line] = max(self.earth_a[line], float(abs(currents.sum())))
