"""Asks OpenDSS's engine for the circuit that it has built."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from recoord.formats.imports.opendss import circuit as c
from recoord.formats.imports.opendss.engine.elements import Elements, is_delta, number_of, numbers_of, terminals_of
from recoord.formats.imports.opendss.engine.neutrals import Neutrals
from recoord.formats.imports.opendss.engine.peaks import Scaling, read_peaks
from recoord.formats.imports.opendss.script.commands import Script
from recoord.protection.names import listed

_KM_PER_UNIT = {1: 1.609344, 2: 0.3048, 3: 1.0, 4: 1e-3, 5: 0.3048e-3, 6: 25.4e-6, 7: 1e-5, 8: 1e-6}
_REFUSED = ("autotrans", "upfc", "vsconverter", "gicline", "gictransformer")
_LEFT_OUT = ("isource", "vccs", "gicsource")
_ON_NODES = ("transformer", "capacitor", "load", "generator", "pvsystem", "storage", "indmach012")
_SERIES_ONLY = 1


class Reader:
    """Copies the engine's circuit into a `Circuit`. It closes open lines in the engine, so it can be used only once."""

    def __init__(self, engine: Any) -> None:
        self._engine, self._circuit = engine, engine.ActiveCircuit
        self._found, self._notes = c.Circuit(name=self._circuit.Name), Counter[str]()
        self._elements = Elements(engine)
        self._each = self._elements.each
        self._neutrals = Neutrals(self._found)
        self._left_out: dict[str, list[str]] = {}

    def read(self, script: Script, scaling: Scaling) -> c.Circuit:
        found = self._found
        self._engine.Text.Command = "makebuslist"
        for kind in _REFUSED:
            advice = "give it as a Transformer in star on both sides" if kind == "autotrans" else "disable it"
            found.problems += [f"{kind}.{name}: cannot be imported; {advice}" for name, _ in self._each(kind)]
        for kind in _LEFT_OUT:
            self._left_out[f"each {kind}"] = [name for name, _ in self._each(kind)]
        self._left_out["motors' fault infeed"] = [name for name, _ in self._each("indmach012")]
        self._read_capacitors()
        found.sources = [self._source(name, element) for name, element in self._each("vsource")]
        found.devices = list(self._devices())
        with self._elements.without(*_LEFT_OUT):
            read_peaks(self._elements, script, scaling, found, self._notes)
        self._read_branches()
        for kind in _ON_NODES:
            for name, element in self._each(kind):
                self._neutrals.add_other(f"{kind}.{name}", terminals_of(element))
        found.transformers = [self._transformer(name, element) for name, element in self._each("transformer")]
        for winding in (x for unit in found.transformers if unit.phases == 1 for x in unit.windings):
            if max(winding.nodes) > 3 and (ohm := self._neutrals.shared_earthing_ohm(winding)) is not None:
                winding.neutral_ohm = (ohm.real, ohm.imag)
        self._notes.update(self._neutrals.notes)
        self._notes.update({f"Left out: {what}: {listed(x)}": len(x) for what, x in self._left_out.items()})
        found.notes = dict(self._notes)
        return found

    def _read_capacitors(self) -> None:
        for name, element in self._each("capacitor"):
            if len(ends := terminals_of(element)) > 1 and ends[0].bus != ends[1].bus:
                self._found.problems.append(f"capacitor.{name}: one in series cannot be imported")
            self._add_shunt(f"capacitor-{name}", element, -sum(numbers_of(element, "kvar")), number_of(element, "kv"))

    def _add_shunt(self, name: str, element: Any, kvar: float, kv: float) -> None:
        at, delta = terminals_of(element)[0], is_delta(element)
        self._found.powers.append(c.Power(name=name, kind="shunt", at=at, delta=delta, kvar=kvar, kv=kv))

    def _source(self, name: str, element: Any) -> c.Source:
        if element.NumPhases != 3:
            self._found.problems.append(f"vsource.{name}: should have three phases")
        if any(terminals_of(element)[1].nodes):
            text = "its bus2 should be earth; add three times the impedance of its neutral to Z0"
            self._found.problems.append(f"vsource.{name}: {text}")
        (r1, x1), (r0, x0) = numbers_of(element, "z1"), numbers_of(element, "z0")
        bus, kv, pu = terminals_of(element)[0].bus, number_of(element, "basekv"), number_of(element, "pu")
        return c.Source(name=name, bus=bus, kv=kv, pu=pu, z1_ohm=(r1, x1), z0_ohm=(r0, x0))

    def _devices(self) -> Iterator[c.Device]:
        kinds: tuple[Any, ...] = ("relay", "recloser", "fuse")
        for kind, name in [(own, name) for own in kinds for name, _ in self._each(own)]:
            self._elements.activate(kind, name)
            value = self._elements.properties()
            on, delay_s = str(value["monitoredobj"]).lower(), value.get("delay", 0.0)
            device = c.Device(name=name, kind=kind, on=on, terminal=value["monitoredterm"])
            if kind == "fuse":
                device.phase = self._curve(value["fusecurve"], value["ratedcurrent"], 1.0, delay_s)
            elif kind == "recloser":
                device.phase = self._curve(value["phasedelayed"], value["phasetrip"], value["tdphdelayed"], delay_s)
                device.earth = self._curve(value["grounddelayed"], value["groundtrip"], value["tdgrdelayed"], delay_s)
            elif str(value["type"]).lower() != "current":
                self._left_out.setdefault("each relay that is not of the type current", []).append(name)
                continue
            yield device

    def _curve(self, name: str | None, amperes: float, dial: float, delay_s: float) -> list[tuple[float, float]]:
        """Return the points of a named curve in amperes and seconds.

        A delay bends the straight lines between a curve's points, so some more points are then added.
        """
        if not name:
            return []
        self._circuit.SetActiveClass("tcc_curve")
        self._circuit.ActiveClass.Name = name
        value = self._elements.properties()
        points = list(zip(value["c_array"], value["t_array"], strict=True))
        shares = (0.0, 0.25, 0.5, 0.75) if delay_s and len(points) < 50 else (0.0,)
        every = [(a * (b / a) ** k, s * (t / s) ** k) for (a, s), (b, t) in pairwise(points) for k in shares]
        return [(multiple * amperes, dial * time_s + delay_s) for multiple, time_s in [*every, *points[-1:]]]

    def _read_branches(self) -> None:
        """Read the lines and reactors.

        An open or disabled one has no admittance, so it is closed once that is noted.
        """
        opened: dict[str, list[bool]] = {}
        for kind in ("line", "reactor"):
            for name, element in self._each(kind, disabled_too=kind == "line"):
                numbers = range(1, element.NumTerminals + 1)
                each = [[element.IsOpen(end, phase) for phase in range(1, element.NumPhases + 1)] for end in numbers]
                if any(any(own) != all(own) for own in each):
                    self._found.problems.append(f"{kind}.{name}: only some of its phases are open; open all or none")
                opened[f"{kind}.{name}"] = [
                    any(own) or (not end and not element.Enabled) for end, own in enumerate(each)
                ]
                element.Enabled = True
                for number in (number for number, own in enumerate(each, 1) if any(own)):
                    element.Close(number, 0)
        self._engine.Text.Command = "makebuslist"
        self._circuit.Solution.BuildYMatrix(_SERIES_ONLY, True)
        switched = {str(x.Properties("switchedobj").Val).lower() for _, x in self._each("swtcontrol")}
        for kind in ("line", "reactor"):
            for name, element in self._each(kind):
                ends, count = terminals_of(element), element.NumConductors
                y = np.asarray(element.Yprim).view(np.complex128).reshape(-1, len(ends) * count)
                for end, is_open in zip(ends, opened[f"{kind}.{name}"], strict=True):
                    end.open = is_open
                self._neutrals.add_branch(f"{kind}.{name}", ends, y)
                if not any(1 <= node <= 3 for end in ends for node in end.nodes):
                    continue
                if len(ends) == 2 and ends[0].bus != ends[1].bus and (kind == "line" or any(ends[1].nodes)):
                    self._add_branch(name, kind, element, ends, y, f"line.{name}" in switched)
                elif kind == "reactor" and 1 <= ends[0].nodes[0] <= 3:
                    self._add_reactor(name, element, ends[0], y)
                else:
                    self._left_out.setdefault("each branch within one bus", []).append(f"{kind}.{name}")

    def _add_branch(self, name: str, kind: str, element: Any, ends: list[c.Terminal], y: Any, switched: bool) -> None:
        count = len(ends[0].nodes)
        kept = [place for place, node in enumerate(ends[0].nodes) if 1 <= node <= 3]
        self._notes["The neutral conductor of a line is taken to be earthed at both ends"] += len(kept) < count
        if not kept:
            return
        for end in ends:
            end.nodes = [end.nodes[place] for place in kept]
        series = -y[:count, count:][np.ix_(kept, kept)]
        z_ohm, shunt = np.linalg.inv(series), 2e6 * (y[np.ix_(kept, kept)] - series).imag
        branch = c.Branch(
            name=name if kind == "line" else f"reactor-{name}", ends=ends, r_ohm=z_ohm.real.tolist(),
            x_ohm=z_ohm.imag.tolist(), is_line=kind == "line",
        )  # fmt: skip
        if kind == "line":
            lines = self._circuit.Lines
            lines.Name = name
            branch.is_switch, branch.rating_a = switched or lines.IsSwitch, element.NormalAmps
            branch.km = lines.Length * _KM_PER_UNIT[lines.Units] if lines.Units and lines.Length else 1.0
            branch.b_us = float(1.5 * np.trace(shunt) - shunt.sum() / 2) / len(kept)
        self._found.branches.append(branch)

    def _add_reactor(self, name: str, element: Any, at: c.Terminal, y: Any) -> None:
        """Add a shunt reactor, with the power that it would take at 1 kV between phases."""
        kvar = -1e3 / 3 * float(np.trace(y[: len(at.nodes), : len(at.nodes)]).imag)
        kv = 1 / math.sqrt(3) if len(at.nodes) == 1 else 1.0
        self._add_shunt(f"reactor-{name}", element, kvar, kv)

    def _transformer(self, name: str, element: Any) -> c.Transformer:
        unit, windings = self._circuit.Transformers, []
        unit.Name = name
        for number, end in enumerate(terminals_of(element), 1):
            unit.Wdg = number
            neutral: complex | None = None
            if element.NumPhases == 3 and not unit.IsDelta:
                neutral = self._neutrals.earthing_ohm(f"transformer.{name}", end, complex(unit.Rneut, unit.Xneut))
            elif not unit.IsDelta:
                self._neutrals.add_unit(end, complex(unit.Rneut, unit.Xneut))
            windings.append(
                c.Winding(
                    bus=end.bus, nodes=end.nodes, open=element.IsOpen(number, 0), kv=unit.kV, kva=unit.kVA,
                    r_percent=unit.R, tap=unit.Tap, delta=unit.IsDelta,
                    neutral_ohm=None if neutral is None else (neutral.real, neutral.imag),
                )
            )  # fmt: skip
        leads = element.Properties("leadlag").Val.lower() in ("lead", "euro")
        x_percent = [unit.Xhl, unit.Xht, unit.Xlt]
        return c.Transformer(name=name, phases=element.NumPhases, windings=windings, x_percent=x_percent, leads=leads)
