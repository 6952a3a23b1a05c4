"""Large networks and tables: what the commands cost, and how the daemon keeps up."""

import asyncio
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.daemon import running, until_first_command_s
from benchmarks.measure import header, medians_s, ms, row
from recoord.formats.studies.study import load_study
from tests.support.large_area import area_toml
from tests.support.processes import RECOORD, until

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


def _cost(*arguments):
    """The command's exit status, its processor time, and its most memory in MB."""
    process = subprocess.Popen([*RECOORD, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return process.returncode, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def _table(rows):
    return "id,backup,ct_a,load_a,fault_min_a,fault_max_a\n" + "".join(f"R{n},,200,80,900,3000\n" for n in range(rows))


def size():
    """`recoord zones --json` on made-up areas. The work is reading and deriving, without the start of Python."""
    header("substations joined", "buses", "work", "work / that of 1,000", "whole command", "memory")
    with tempfile.TemporaryDirectory() as name:
        for joined in ("not at all", "by one grid"):
            paths = {buses: Path(name) / f"{buses}.toml" for buses in (1000, 10_000, 49_500)}
            for buses, path in paths.items():
                path.write_text(area_toml(buses, joined=joined))
            works_s = medians_s([lambda path=path: load_study(path).layout() for path in paths.values()], 3)
            for (buses, path), work_s in zip(paths.items(), works_s, strict=True):
                status, command_s, memory_mb = _cost("zones", path, "--json")
                if status:
                    raise SystemExit(f"zones failed on {buses} buses")
                row(
                    joined, f"{buses:,}", ms(work_s), f"{work_s / works_s[0]:.1f}", ms(command_s), f"{memory_mb:.0f} MB"
                )
        header("rows of a relay table", "exit status", "whole command", "memory")
        for rows in (5000, 50_000, 60_000):
            (path := Path(name) / "relays.csv").write_text(_table(rows))
            status, command_s, memory_mb = _cost("zones", path, "--json")
            row(f"{rows:,}", status, ms(command_s), f"{memory_mb:.0f} MB")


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
