"""Takes each load and generator of a circuit at the peak that the script describes for it.

The engine works out what multipliers, growth, shapes and load models mean. It is asked first for each load's nominal
power at the extremes of its shapes, and then for the currents in the load flows of some real moments.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from recoord.formats.imports.opendss.circuit import Circuit, Power
from recoord.formats.imports.opendss.engine.elements import Elements, is_delta, number_of, terminals_of
from recoord.formats.imports.opendss.engine.load_flows import WHOLE_MATRIX, LoadFlows, Unit
from recoord.formats.imports.opendss.engine.moments import Moment, extremes_of, moments_of
from recoord.formats.imports.opendss.engine.series import Series, series_of
from recoord.formats.imports.opendss.engine.switching import CONTROLS_OFF
from recoord.formats.imports.opendss.script.commands import Script
from recoord.formats.imports.opendss.script.shapes import put_points

_LOADS = ("load", "indmach012")
_GENERATORS = ("generator", "pvsystem", "storage")
_SWITCHING = ("relay", "recloser", "fuse", "swtcontrol")
_INVERTER_MODEL = 7
_NODES_TO_SOLVE = 120_000
"""This limits the circuit's nodes times the moments of one mode, and so the time that the load flows take."""
_FEWEST_MOMENTS, _MOST_MOMENTS = 12, 200
_NOTICEABLE = 1.005
_NOTICEABLE_KVAR = 0.02
"""Leading reactive power gets a capacitor of its own if it is more than this share of the load's kVA."""
_CORE_AT_HIGH_VOLTAGE = 1.1


class Scaling(NamedTuple):
    """The highest value of each option that scales the whole circuit, wherever the script solves and at its end."""

    loadmult: float = 1.0
    genmult: float = 1.0
    year: int = 0
    growth_percent: float = -100.0

    def raised_to(self, engine: Any) -> "Scaling":
        if not engine.NumCircuits:
            return self
        now = engine.ActiveCircuit.Solution
        year, growth_percent = max((self.year, self.growth_percent), (now.Year, now.pctGrowth))
        return Scaling(max(self.loadmult, now.LoadMult), max(self.genmult, now.GenMult), year, growth_percent)


def read_peaks(elements: Elements, script: Script, scaling: Scaling, found: Circuit, notes: Counter[str]) -> None:
    """Add the loads, the generators, the buses' voltages and the lines' highest currents to `found`.

    The taps are left as the script set them.
    """
    engine, circuit = elements.engine, elements.circuit
    controls_act = circuit.Solution.ControlMode != CONTROLS_OFF
    engine.Text.Command = "set loadmult={} genmult={} year={} %growth={}".format(*scaling)
    notes[f"The loads are multiplied by the script's highest loadmult, {scaling.loadmult:g}"] = scaling.loadmult > 1
    notes[f"The loads have grown to the script's year {scaling.year}"] = scaling.year > 0
    series = series_of(elements, script, notes)
    loads, generators = (_units(elements, kinds) for kinds in (_LOADS, _GENERATORS))
    most = min(_MOST_MOMENTS, max(_FEWEST_MOMENTS, _NODES_TO_SOLVE // max(1, circuit.NumNodes)))
    moments = {"snapshot": [Moment()]} | {mode: moments_of(x.shapes, x.load_kw, most) for mode, x in series.items()}
    ratings = {unit: _rating_kva(elements, unit) for unit in loads + generators if unit.kind != "load"}
    flows = LoadFlows(elements)
    with elements.without(*_SWITCHING):  # They would act in a load flow, and be reset by a change of mode.
        with elements.without(*_GENERATORS):
            nominal = _nominal_kva(elements, [unit for unit in loads if unit.kind == "load"], series)
            flows.run(loads, moments, controlled=False)
        controlled = controls_act and _add_voltage_controls(engine, script, notes)
        if controlled or generators:
            flows.run(loads + generators, moments, controlled=controlled)
        engine.Text.Command = "set mode=snapshot controlmode=off"
    text = "The load flow has no solution, so the loads' currents are those at nominal voltage"
    notes[text if not flows.solved else f"At some moments, {text[0].lower()}{text[1:]}"] = flows.failed
    found.voltages, found.peaks_a = flows.voltages, flows.peaks_a
    for unit in loads + generators:
        if unit.kind == "load":
            rated_kv = number_of(elements.activate("load", unit.name), "kv")
            found.powers += _load_powers(unit, nominal[unit], rated_kv, notes)
        else:
            found.powers += _rated_powers(elements, unit, ratings[unit], series, scaling)
    cores = list(_cores(elements))
    notes["A transformer's no-load loss and magnetising current are a load on its second winding"] = len(cores)
    found.powers += cores
    followed = (pair for own in series.values() for pair in own.followed.items())
    varying = {name for (kind, name), shape in followed if kind == "load" and len(shape.p) > 1}
    text = "A load that follows a shape is at its own peak, so a relay's load is the sum of peaks that may not coincide"
    notes[text] = len(varying)


def _units(elements: Elements, kinds: tuple[str, ...]) -> list[Unit]:
    return [
        Unit(kind, name, terminals_of(element)[0], element.NumPhases, delta=is_delta(element))
        for kind in kinds
        for name, element in elements.each(kind)
    ]


def _add_voltage_controls(engine: Any, script: Script, notes: Counter[str]) -> bool:
    """Give the engine the controls of regulators and capacitors, and say whether there are any that can act."""
    for place, text in script.voltage_controls:
        try:
            engine.Text.Command = text
        except Exception as error:
            where = place.replace("\\", "/").rpartition("/")[2]
            cause = " ".join(str(error.args[-1]).split())[:200]
            notes[f"No regulator or capacitor control acts on the loads, as OpenDSS says of {where}: {cause}"] = 1
            engine.Text.Command = "disable regcontrol.*"
            return False
    return bool(script.voltage_controls)


def _nominal_kva(elements: Elements, loads: list[Unit], series: Mapping[str, Series]) -> dict[Unit, list[complex]]:
    """Return each load's power at rated voltage: as written, at the extremes of each mode, and in a snapshot.

    The engine tells that only through the load's admittance, which it works out anew after an edit. This needs no load
    flow, so it also serves for a load behind an open switch.
    """
    engine, circuit = elements.engine, elements.circuit
    powers, rated_kv = dict[Unit, list[complex]](), dict[Unit, float]()
    for unit, (_, element) in zip(loads, elements.each("load"), strict=True):
        powers[unit] = [complex(number_of(element, "kw"), number_of(element, "kvar"))]
        rated_kv[unit] = number_of(element, "kv") / (1.0 if unit.delta or unit.phases not in (2, 3) else math.sqrt(3))
    extremes = [(mode, moment) for mode, own in series.items() for moment in extremes_of(own.shapes)]
    for mode, moment in [*extremes, ("snapshot", Moment())] if loads else ():
        put_points(engine, moment)
        engine.Text.Command = f"set mode={mode}"
        engine.Text.Command = "batchedit load..* class=1"
        circuit.Solution.BuildYMatrix(WHOLE_MATRIX, True)
        for unit, (_, element) in zip(loads, elements.each("load"), strict=True):
            siemens = -complex(element.Yprim.view(complex)[1 if unit.delta else unit.phases])
            powers[unit].append(1e3 * unit.phases * rated_kv[unit] ** 2 * siemens.conjugate())
    return powers


def _load_powers(unit: Unit, nominal_kva: list[complex], kv: float, notes: Counter[str]) -> Iterator[Power]:
    """Yield a load at its peak, with an inverter if it exports at times and a capacitor if its power factor varies."""
    common: dict[str, Any] = {"name": unit.name, "at": unit.at, "delta": unit.delta}
    kw, kvar = [x.real for x in nominal_kva], [x.imag for x in nominal_kva]
    if min(kw) < 0:
        rating_kva = max(abs(x) for x in nominal_kva if x.real < 0)
        yield Power(kind="inverter", kw=rating_kva, current_kva=unit.given.current_kva, **common)
    if max(kw) < 0:
        return
    peak = complex(max(kw), max(kvar))
    # Reactive power cancels that of the other sign beside it, so the study must not count on more than is always there.
    leading_kvar = max(peak.imag * (max(0.0, x.real) / peak.real if peak.real else 1.0) - x.imag for x in nominal_kva)
    widest_kva = math.hypot(max(kw), max(map(abs, kvar)))
    is_higher = unit.taken.kva > _NOTICEABLE * widest_kva > 0
    notes["A load takes more than its kW, as its model does at the voltage that it has"] += is_higher
    scale = unit.taken.kva / widest_kva if is_higher else 1.0
    current_kva = unit.taken.current_kva * (abs(peak) / widest_kva if widest_kva else 0.0)
    yield Power(kind="load", kw=scale * peak.real, kvar=scale * peak.imag, kv=kv, current_kva=current_kva, **common)
    if leading_kvar > _NOTICEABLE_KVAR * widest_kva > 0:
        notes["A load that leads more, or lags less, at some times than at its peak is also a capacitor"] += 1
        scale = max(scale, unit.taken.current_kva / widest_kva)
        yield Power(kind="shunt", kvar=-scale * leading_kvar, **common | {"name": f"load-{unit.name}"})


def _rating_kva(elements: Elements, unit: Unit) -> tuple[float, complex]:
    """Return a unit's rating and the power that is written for it. Ask before any load flow has changed them."""
    element = elements.activate(unit.kind, unit.name)
    if unit.kind != "generator":
        return number_of(element, "kva"), 0j
    written = complex(number_of(element, "kw"), number_of(element, "kvar"))
    return max(number_of(element, "kva"), abs(written)), written


def _rated_powers(
    elements: Elements, unit: Unit, rating: tuple[float, complex], series: Mapping[str, Series], scaling: Scaling
) -> Iterator[Power]:
    """Yield what a motor, generator, PV system or store takes and gives: its rating, or more if it is driven harder."""
    element, (kva, written) = elements.activate(unit.kind, unit.name), rating
    name = {"generator": unit.name, "indmach012": f"motor-{unit.name}"}.get(unit.kind, f"{unit.kind}-{unit.name}")
    common: dict[str, Any] = {"name": name, "at": unit.at, "delta": unit.delta}
    taken_kw = kva if unit.kind == "indmach012" else 0.0
    if unit.kind == "storage":
        taken_kw = number_of(element, "kwrated")
    if taken_kw := max(taken_kw, unit.taken.kva):
        yield Power(kind="load", kw=taken_kw, current_kva=unit.taken.current_kva, **common)
    if unit.kind == "generator":
        kind: Any = "inverter" if number_of(element, "model") == _INVERTER_MODEL else "machine"
        # The load flows miss a generator that is behind an open switch, or that is not dispatched.
        shapes = [x.followed[unit.kind, unit.name] for x in series.values() if (unit.kind, unit.name) in x.followed]
        peaks_kva = [
            float(np.abs(x.points()).max() if x.actual else scaling.genmult * abs(written) * x.points().real.max())
            for x in shapes
        ]
        current_kva = unit.given.current_kva or max(peaks_kva, default=0.0)
        yield Power(kind=kind, kw=kva, xd_pu=number_of(element, "xdpp"), current_kva=current_kva, **common)
    elif unit.kind != "indmach012":
        yield Power(kind="inverter", kw=kva, current_kva=unit.given.current_kva, **common)


def _cores(elements: Elements) -> Iterator[Power]:
    """Yield what each transformer draws with no load. OpenDSS puts that on the second winding."""
    for name, element in elements.each("transformer"):
        loss_percent, magnetising_percent = number_of(element, "%noloadloss"), number_of(element, "%imag")
        if loss_percent > 0 or magnetising_percent > 0:
            at, unit = terminals_of(element)[1], elements.circuit.Transformers
            unit.Name, unit.Wdg = name, 1
            kva_per_percent = _CORE_AT_HIGH_VOLTAGE * unit.kVA / 100
            unit.Wdg = 2
            kw, kvar = kva_per_percent * max(0.0, loss_percent), kva_per_percent * magnetising_percent
            yield Power(name=f"transformer-{name}", kind="load", at=at, delta=unit.IsDelta, kw=kw, kvar=kvar)
