"""Large networks and tables: what the commands cost, and how the daemon keeps up."""

import asyncio
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.daemon import running, until_first_command_s
from benchmarks.measure import header, ms, row
from tests.support.large_area import area_toml
from tests.support.processes import run, until

_PROBE = """
import http.client, select, sys, time
connection, longest_s = http.client.HTTPConnection("127.0.0.1", int(sys.argv[1])), 0.0
while not select.select([sys.stdin], [], [], 0.02)[0]:
    began = time.perf_counter()
    connection.request("GET", "/-/healthy")
    assert connection.getresponse().read() == b"healthy\\n"
    longest_s = max(longest_s, time.perf_counter() - began)
print(longest_s)
"""


_COMMAND = """
import atexit, importlib, re, sys, time
from recoord.cli import main
for module in ("loading", "tables"):
    importlib.import_module(f"recoord.cli.{module}")
began_s = time.process_time()
memory_kb = lambda: re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
atexit.register(lambda: print(time.process_time() - began_s, memory_kb(), file=sys.stderr))
main()
"""


def _zones(path):
    """The command's exit status, its processor time after the imports, and its most memory in MB."""
    result = run("-c", _COMMAND, "zones", path, "--json", command=[sys.executable])
    work_s, memory_kb = map(float, result.stderr.split()[-2:])
    return result.returncode, work_s, memory_kb / 1024


def _table(rows):
    return "id,backup,ct_a,load_a,fault_min_a,fault_max_a\n" + "".join(f"R{n},,200,80,900,3000\n" for n in range(rows))


def size():
    """`recoord zones --json` on made-up areas and tables. The work is its processor time after the imports."""
    header("substations joined", "buses", "exit status", "work", "work / that of 1,000", "memory")
    with tempfile.TemporaryDirectory() as name:
        for joined in ("not at all", "by one grid"):
            paths = {buses: Path(name) / f"{buses}.toml" for buses in (1000, 10_000, 49_500)}
            for buses, path in paths.items():
                path.write_text(area_toml(buses, joined=joined))
            turns = [[_zones(path) for path in paths.values()] for _ in range(3)]
            costs = [
                [statistics.median(column) for column in zip(*own, strict=True)] for own in zip(*turns, strict=True)
            ]
            for buses, (status, work_s, memory_mb) in zip(paths, costs, strict=True):
                row(joined, f"{buses:,}", status, ms(work_s), f"{work_s / costs[0][1]:.1f}", f"{memory_mb:.0f} MB")
        header("rows of a relay table", "exit status", "work", "memory")
        for rows in (5000, 50_000, 60_000):
            (path := Path(name) / "relays.csv").write_text(_table(rows))
            status, work_s, memory_mb = _zones(path)
            row(f"{rows:,}", status, ms(work_s), f"{memory_mb:.0f} MB")


async def _transfers(rig, trials):
    """Each is to a state that has not been seen, so that no zones are remembered."""
    times_s = []
    for tie in range(5):
        for opened in (f"Q{2 * tie + side}_{section}" for section in (1, 2, 3) for side in (0, 1)):
            for close, opening in ((f"tie{tie}", opened), (opened, f"tie{tie}")) if len(times_s) < trials else ():
                await rig.send(f"telemetry/switch/{close}", {"closed": True})
                rig.feeders = rig.study.layout({close: True, opening: False}).feeders
                await asyncio.sleep(0.5)
                message = (f"telemetry/switch/{opening}", {"closed": False})
                if opening == opened and not rig.is_valid():
                    times_s.append(await until_first_command_s(rig, message))
                else:
                    await rig.send(*message)
                await rig.fresh_status()
                await until(lambda: rig.status["feeders"]["coordinated"] == len(rig.feeders))
    return times_s


async def switching():
    """A transfer in the first substation of a made-up area, and the health route's slowest answer meanwhile."""
    header("format", "substations joined", "buses", "to first command", "/ one substation", "slowest health route")
    for version, joined in ((1, "not at all"), (2, "by ties")):
        alone_s = None
        for buses in (500, 10_000):

            def study(folder, text=area_toml(buses, version=version, joined=joined)):  # noqa: B008
                (folder / "area.toml").write_text(text)
                return folder / "area.toml"

            async with running(study) as (rig, daemon):
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
                probe = await asyncio.create_subprocess_exec(
                    sys.executable, "-c", _PROBE, str(daemon.http_port), **pipes
                )
                middle_s = statistics.median(await _transfers(rig, 15))
                slowest_s = float((await probe.communicate(b"stop"))[0])
            alone_s = alone_s or middle_s
            row(version, joined, f"{buses:,}", ms(middle_s), f"{middle_s / alone_s:.2f}", ms(slowest_s))
