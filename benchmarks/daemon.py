"""The real daemon behind a real Mosquitto."""

import asyncio
import itertools
import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import asynccontextmanager, contextmanager
from functools import partial
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.feed_flooder import tags_of
from benchmarks.measure import header, median_s, ms, row
from benchmarks.network import oberrhein
from recoord.mqtt.connection import connect, encode
from recoord.protection.checker import check_feeder
from recoord.solver.engine import CORES
from recoord.study.contingencies import assess, transfers
from tests.support.processes import RECOORD, Broker, http_get, need_tool, run, until
from tests.support.rig import Rig
from tests.support.studies import CASES, case, scaled, solved

_AS_SHIPPED = {"solver__budget_ms": 100, "policy__min_gain": 1.0, "policy__flap_window_s": 0}
"""But that only broken rules cause commands, and that a trial may repeat an earlier one."""
_LATENCY_COLUMNS = ("trials", "plans looked up", "median", "p99", "bare round trip", "median / round trip")
_WITH_PUBLIC_READER = (sys.executable, "-P", Path(__file__).with_name("public_reader.py"))
_FEEDS = {
    "sparkplug": {"kind": "sparkplug", "group": "grid", "points": "points.csv"},
    "json": {
        "kind": "json", "topic": "scada/#", "points": "points.csv", "each": "values", "tag": "id", "value": "v",
        "time": "t", "time_unit": "ms", "quality": "q", "good": [True],
    },
}  # fmt: skip


@asynccontextmanager
async def running(study, **keys):
    need_tool("mosquitto")
    with tempfile.TemporaryDirectory() as name, Broker(Path(name)) as broker:
        async with Rig(Path(name), broker) as rig:
            rig.use_study(study(Path(name)))
            await rig.start_relays(heartbeat_s=9.0, carrying=False)  # A load flow would take the daemon's cores.
            daemon = await rig.start_daemon(**_AS_SHIPPED | keys)
            await rig.coordinated()
            yield rig, daemon


async def _bare_round_trip_s(rig):
    """Client, broker, client, broker, client, at QoS 1."""
    inbox, times_s = {side: asyncio.Queue() for side in ("ping", "pong")}, []

    def receive(topic, *_):
        inbox[topic].put_nowait(time.perf_counter())

    async with connect(rig.mqtt, "ping", receive) as one, connect(rig.mqtt, "pong", receive) as other:
        await one.subscribe("pong")
        await other.subscribe("ping")
        for _ in range(300):
            began = time.perf_counter()
            sending = asyncio.create_task(one.publish("ping", {}))
            await inbox["ping"].get()
            await asyncio.gather(sending, other.publish("pong", {}))
            times_s.append(await inbox["pong"].get() - began)
            await asyncio.sleep(0.002)
    return statistics.median(times_s)


async def until_first_command_s(rig, *messages):
    """The payloads are encoded before the clock starts."""
    encoded = [(subtopic, encode(payload | {"ts": time.time()})) for subtopic, payload in messages]
    rig.heard.clear()
    began = time.perf_counter()
    for subtopic, payload in encoded:
        await rig.send(subtopic, payload)
    await asyncio.sleep(0.1)
    await until(lambda: rig.commands, "a command")
    return next(at for at, subtopic, _ in rig.heard if subtopic.endswith("/set")) - began


async def _change_first_feeder(rig, trials, pause_s=0.15):
    """Random changes, each of which breaks a rule and can be mended."""
    rng, base, times_s = random.Random(1), rig.feeders[0], []
    while len(times_s) < trials:
        feeder = scaled(base, rng.uniform(0.8, 1.25), rng.uniform(0.8, 1.2))
        if check_feeder(feeder, rig.in_force).violations and solved(feeder).solved:
            rig.feeders = [feeder, *rig.feeders[1:]]
            times_s.append(await until_first_command_s(rig, ("telemetry/topology", rig.topology())))
            await until(lambda feeder=feeder: not check_feeder(feeder, rig.in_force).violations)
            await asyncio.sleep(pause_s)
    return sorted(times_s)


def _first_feeder_alone(folder):
    head, *relays = (CASES / "area-1000.toml").read_text().split("[[relays]]")
    names = case("area-1000").layout().feeders[0].by_id
    (folder / "alone.toml").write_text("[[relays]]".join([head, *(r for r in relays if r.split('"')[1] in names)]))
    return folder / "alone.toml"


def _oberrhein(version, folder):
    oberrhein(folder, 18)
    study = folder / "study.toml"
    study.write_text(study.read_text().replace("format = 2", f"format = {version}"))
    return study


async def _idle(rig):
    """Until the daemon has looked ahead, solved what it has seen, and has no rollout left."""
    (daemon,) = rig.services
    while True:
        await rig.fresh_status()
        busy = rig.status["feeders"].get("planning") or rig.status["feeders"].get("rolling_out")
        if not (busy or daemon.metric("recoord_foreseen_states", state="waiting")):
            return


async def _transfers(rig, trials):
    """Make, then break. The clock starts at the message that ends the loop, once the daemon has fallen idle."""
    moves, times_s = transfers(rig.study.network), []
    random.Random(1).shuffle(moves)
    for move in itertools.cycle(moves):
        (outcome,) = assess(rig.study, [move], rig.in_force, 1.0)
        for close, opened in (move, move[::-1]) if outcome.solvable and not outcome.survives else ():
            await rig.send(f"telemetry/switch/{close}", {"closed": True})
            rig.feeders = rig.study.layout({close: True, opened: False}).feeders
            await _idle(rig)
            message = (f"telemetry/switch/{opened}", {"closed": False})
            if rig.is_valid():
                await rig.send(*message)
            else:
                times_s.append(await until_first_command_s(rig, message))
            await until(rig.is_valid)
            await asyncio.sleep(0.15)
        if len(times_s) >= trials:
            break
    return sorted(times_s)


async def _latency(name, study, trial, count, **keys):
    async with running(study, **keys) as (rig, daemon):
        times_s, bare_s = await trial(rig, count), await _bare_round_trip_s(rig)
        looked_up = daemon.metric("recoord_stage_seconds_count", stage="look_up")
    middle_s, slow_s = statistics.median(times_s), times_s[int(0.99 * len(times_s))]
    row(name, len(times_s), f"{looked_up:.0f}", ms(middle_s), ms(slow_s), ms(bare_s), f"{middle_s / bare_s:.1f}")
    return middle_s


async def latency():
    """From a telemetry message to the first command, with a budget of 100 ms and the journal synced to disk."""
    header("study", *_LATENCY_COLUMNS)
    await _latency("feeder-10", lambda _: CASES / "feeder-10.toml", _change_first_feeder, 100)
    in_area_s = await _latency("one feeder of area-1000", lambda _: CASES / "area-1000.toml", _change_first_feeder, 40)
    alone_s = await _latency("that feeder alone", _first_feeder_alone, _change_first_feeder, 40)
    print(f"\nIn the area / alone: {in_area_s / alone_s:.2f}")


async def foreseen():
    """As `latency`, for transfers of mv_oberrhein with 18 relays, with and without the work in idle time."""
    header("study", *_LATENCY_COLUMNS)
    for version, states in ((1, 500), (2, 500), (2, 0)):
        name = f"format {version}, {'foreseen' if states else 'not foreseen'}"
        await _latency(name, partial(_oberrhein, version), _transfers, 15, solver__foreseen_states=states)


@contextmanager
def _busy_machine():
    """Two processes for each core that only count."""
    spinning = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(2 * CORES)]
    try:
        yield
    finally:
        for process in spinning:
            process.kill()
            process.wait()


async def _flood(rate, seconds, feed=None, *, public=False, note=""):
    feeders = case("area-1000").layout().feeders[1:]
    last_a = {name: round(role.phase.load_a + 0.001, 4) for feeder in feeders for name, role in feeder.roles.items()}

    def study(folder):
        (folder / "points.csv").write_text("tag,relay\n" + "".join(f"{tag},{x}\n" for tag, x in tags_of(last_a)))
        return CASES / "area-1000.toml"

    feeds, command = [_FEEDS[feed]] if feed else [], _WITH_PUBLIC_READER if public else RECOORD
    async with running(study, metrics__per_relay=True, feeds=feeds, command=command) as (rig, daemon):
        port = str(rig.broker.port)
        module = ("benchmarks.feed_flooder", port, feed) if feed else ("benchmarks.flooder", port)
        arguments = ("-m", *module, str(rate), str(seconds))
        flooder = await asyncio.create_subprocess_exec(sys.executable, *arguments, stdin=asyncio.subprocess.PIPE)
        flooding = asyncio.create_task(flooder.communicate(json.dumps(last_a).encode()))
        process, memory_mb = psutil.Process(daemon.process.pid), []

        async def sample():
            while True:
                await asyncio.sleep(seconds / 12)
                memory_mb.append(process.memory_info().rss / 2**20)

        rig.spawn(sample())
        process.cpu_percent()
        times_s = await _change_first_feeder(rig, seconds // 2, pause_s=1.5)
        await flooding
        busy, memory_mb = process.cpu_percent(), memory_mb[:]
        await rig.fresh_status()
        await asyncio.sleep(1.0)
        samples = [
            s for f in text_string_to_metric_families(http_get(daemon.http_port, "/metrics")[1]) for s in f.samples
        ]
        loads_a = {s.labels["relay"]: s.value for s in samples if s.name == "recoord_relay_load_amperes"}
        lost = sum(loads_a[name] != current_a for name, current_a in last_a.items())
        shed = f"{daemon.metric('recoord_messages_shed_total'):,.0f}{', logged' * bool(daemon.logged('shedding'))}"
        memory = f"{memory_mb[1]:.0f} to {memory_mb[-1]:.0f} MB"
        row(
            f"{feed or 'native'}, {rate:,}/s for {seconds} s{', by aiomqtt alone' * public}{note}",
            f"{busy:.0f}%",
            memory,
            lost,
            shed,
            ms(statistics.median(times_s)),
            ms(times_s[-1]),
        )


async def flood():
    """Load readings into area-1000, singly and in a feed's batches, while one feeder's topology changes every 2 s."""
    header("load", "daemon's CPU", "memory", "newest readings lost", "shed", "to first command, median", "longest")
    await _flood(10, 30)
    await _flood(2000, 30, public=True)
    await _flood(2000, 30)
    await _flood(5000, 30)
    await _flood(8000, 20)
    await _flood(20_000, 60, "sparkplug")
    await _flood(20_000, 60, "json")
    with _busy_machine():
        for rate, public in ((10, False), (2000, True), (2000, False)):
            await _flood(rate, 30, public=public, note=", busy")


def help_time():
    """`recoord --help` against an interpreter that does nothing."""
    header("python -c pass", "recoord --help")
    row(ms(median_s(lambda: run("-c", "pass", command=[sys.executable]), 21)), ms(median_s(lambda: run("--help"), 21)))
