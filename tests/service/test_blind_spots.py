"""A real daemon, with clocks that step and a broker that drops, dawdles or passes on bad positions."""

import asyncio
import json
import sys
import time
from contextlib import suppress

import aiomqtt
import pytest

from recoord.formats.configs.daemon import Mqtt
from recoord.mqtt import connection
from tests.support.processes import Broker, http_get, until
from tests.support.rig import PREFIX, Rig
from tests.support.studies import CIGRE

WITH_A_CLOCK_TO_SET = """
import pathlib, time
true_time = time.time
time.time = lambda: true_time() + float(pathlib.Path("offset").read_text())
from recoord.cli import main
main()
"""


async def test_all_clocks_run_an_hour_fast_and_are_then_corrected(rig, monkeypatch):
    true_time, command = time.time, (sys.executable, "-c", WITH_A_CLOCK_TO_SET)

    def set_clocks(offset_s):
        (rig.folder / "next").write_text(str(offset_s))
        (rig.folder / "next").replace(rig.folder / "offset")
        monkeypatch.setattr(time, "time", lambda: true_time() + offset_s)

    async def follows(faults, loads):
        await rig.change(faults, loads, retain=True)
        await until(lambda: rig.status["ts"] < time.time() + 1, "a status by the right clock")
        await rig.coordinated()
        await until(lambda: not rig.status["alarms"])

    set_clocks(3600)
    await rig.start_relays()
    daemon = await rig.launch("run", *rig.write_config(), command=command).ready()
    await follows(1.2, 1.25)
    set_clocks(0)
    await follows(1.7, 1.25)
    assert daemon.logged("clock has stepped by -3600")
    daemon.kill()
    await rig.launch("run", daemon.config, daemon.http_port, command=command).ready()
    await follows(1.2, 1.6)


async def test_a_refused_position_shows_in_the_status_the_metrics_and_the_page(rig):
    rig.use_study(CIGRE)
    await rig.start_relays()
    daemon = await rig.start_daemon()
    await rig.coordinated()
    switch = rig.study.network.placements[0].switch
    await rig.send(f"telemetry/switch/{switch}", {"closed": 0})
    await rig.send("telemetry/switch/S11", {"closed": True})
    await until(lambda: daemon.metric("recoord_model_doubts") == 2)
    await rig.fresh_status()
    result, page = await rig.cli(daemon, "status"), http_get(daemon.http_port, "/")[1]
    assert result.returncode == 1
    assert all(text in result.stdout and text in page for text in ("its last message was refused", "did you mean"))
    await rig.send(f"telemetry/switch/{switch}", {"closed": True})
    await rig.coordinated()


async def test_every_retained_position_is_read_from_a_mosquitto_with_its_default_queue(tmp_path):
    count, study = 5000, tmp_path / "many.toml"
    buses = "".join(f'{{ id = "x{n}", kv = 20 }},\n' for n in range(count))
    switches = "".join(f'{{ id = "x{n}", bus = "b2", to_bus = "x{n}" }},\n' for n in range(count))
    text = CIGRE.read_text().replace("buses = [\n", f"buses = [\n{buses}")
    study.write_text(text.replace("switches = [\n", f"switches = [\n{switches}"))
    with Broker(tmp_path, "listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n") as broker:
        async with Rig(tmp_path, broker) as rig:
            rig.use_study(study)
            positions, now = rig.study.network.normal_positions, time.time()
            messages = [(f"{PREFIX}telemetry/switch/{x}", {"ts": now, "closed": positions[x]}) for x in positions]
            for topic, payload in messages:
                await rig.connection.publish(topic, payload, retain=True)
            await rig.start_daemon()
            await rig.fresh_status()
            assert len(positions) > count and rig.status["assumed_switches"] == 0


async def test_a_connection_that_the_broker_accepts_too_late_is_ended_without_its_will(rig, monkeypatch):
    """A proxy keeps the broker's answer back."""
    ended = asyncio.Event()

    async def dawdle(reader, writer):
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", rig.broker.port)
        with suppress(ConnectionError):
            while data := await reader.read(4096):
                to_broker.write(data)
        to_broker.write_eof()
        await from_broker.read()
        to_broker.close()
        writer.close()
        ended.set()

    monkeypatch.setattr(connection, "_TIMEOUT_S", 0.5)
    async with await asyncio.start_server(dawdle, "127.0.0.1", 0) as proxy:
        config = Mqtt(port=proxy.sockets[0].getsockname()[1])
        with pytest.raises(aiomqtt.MqttError):
            async with connection.connect(config, "slow", print, will=(PREFIX + "status", {"online": False})):
                pass
        await until(ended.is_set, "the end of the connection")
    await rig.connection.publish(PREFIX + "plan", {"id": "behind any will"})
    await until(lambda: rig.plan)
    assert not rig.status, json.dumps(rig.status)
