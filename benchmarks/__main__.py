"""python -m benchmarks [SECTION ...]"""

import asyncio
import inspect
import platform
import sys

from benchmarks import daemon, elements, network, size, solve_times, solvers, transfers, year
from recoord.cli.terminal import get_kernels
from recoord.solver.engine import CORES

SECTIONS = {
    "year": year.year,
    "engines": solvers.engines,
    "formats": solve_times.formats,
    "highs": solvers.highs,
    "cold": solvers.cold,
    "warm": solvers.warm,
    "budget": solvers.budget,
    "growth": solvers.growth,
    "elements": elements.elements,
    "opendss": elements.opendss,
    "zones": network.zones,
    "public": network.public,
    "size": size.size,
    "switching": size.switching,
    "contingencies": transfers.contingencies,
    "mending": transfers.mending,
    "latency": daemon.latency,
    "foreseen": daemon.foreseen,
    "flood": daemon.flood,
    "first": solve_times.first,
    "help": daemon.help_time,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"there is no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    get_kernels()
    print(f"{platform.machine()}, {CORES} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n## {name}: {inspect.getdoc(SECTIONS[name])}")
        if inspect.iscoroutine(running := SECTIONS[name]()):
            asyncio.run(running)
