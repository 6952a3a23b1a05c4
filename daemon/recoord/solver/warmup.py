"""Compiles the kernels, or loads them from numba's cache, so that no budget pays for it."""

import math
from functools import cache

from recoord.protection.cases import Currents
from recoord.protection.checker import check_feeder
from recoord.protection.devices import Device, Element
from recoord.protection.rules import Rules
from recoord.protection.settings import Setting
from recoord.protection.tables import TableRow, table_problems
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.hpha.run import Effort
from recoord.solver.result import Engine

_DEVICES = {name: Device(name, (Element("phase", ct_a),)) for name, ct_a in (("head", 300.0), ("tail", 100.0))}
_ROWS = (
    TableRow("head", None, Currents(200.0, 1500.0, 3000.0)),
    TableRow("tail", "head", Currents(50.0, 900.0, 2000.0)),
)


@cache
def warm_checker() -> None:
    """Check a small feeder, so that the checker's kernels are ready."""
    settings = {relay.id: Setting(relay.ct_a * 1.5, 0.1, "iec-si") for relay in _DEVICES.values()}
    for rules in (Rules(selectivity="range"), Rules(selectivity="levels")):
        check_feeder(table_problems(rules, _DEVICES, _ROWS)[0], settings)


@cache
def warm_engine(engine: Engine) -> None:
    """Solve a small feeder, so that this engine's kernels are ready."""
    solver = Solver(engine, effort=Effort(population=2, stall=1))
    solver.solve(table_problems(Rules(), _DEVICES, _ROWS), Deadline(math.inf))
