"""Compiles the kernels, or loads them from numba's cache, so that no budget pays for it."""

import math
from functools import cache

from recoord.protection.checker import check_feeder
from recoord.protection.problem import Feeder, Relay, Rules
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.hpha import Effort
from recoord.solver.result import Engine

_RELAYS = (Relay("head", None, 300.0, 200.0, 1500.0, 3000.0), Relay("tail", "head", 100.0, 50.0, 900.0, 2000.0))


@cache
def warm_checker() -> None:
    settings = {relay.id: Setting(relay.ct_a * 1.5, 0.1, "iec-si") for relay in _RELAYS}
    for rules in (Rules(selectivity="range"), Rules(selectivity="levels")):
        check_feeder(Feeder(rules, _RELAYS), settings)


@cache
def warm_engine(engine: Engine) -> None:
    Solver(engine, effort=Effort(population=2, stall=1)).solve([Feeder(Rules(), _RELAYS)], Deadline(math.inf))
