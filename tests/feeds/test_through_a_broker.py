"""The real daemon and `recoord watch` behind a real broker, with relays that carry a load flow's currents."""

import asyncio
import json
import signal
import subprocess
import time

import pytest

from recoord.mqtt.connection import connect
from tests.support.feeds import EXAMPLES, NORMAL, Edge, edge_node, start_fed, write_fed_config
from tests.support.processes import RECOORD, need_tool, until
from tests.support.studies import ROOT

TAHU = ROOT / "tests" / "support" / "tahu"
EAGER = {"policy__min_interval_s": 0, "policy__flap_window_s": 0, "metrics__per_relay": True}


async def start_relays(rig):
    rig.use_study(EXAMPLES.parent / "network.toml")
    await rig.start_relays()


async def has_all_positions(rig):
    await until(lambda: rig.status.get("assumed_switches") == 0, "the births")
    await rig.coordinated()


@pytest.mark.slow
async def test_tahus_client_is_found_late_brings_a_transfer_by_alias_and_its_death_holds(rig):
    assert (TAHU / "node_modules").is_dir(), "`make test-slow` installs Tahu's client"
    command = [need_tool("node"), TAHU / "edge.js", str(rig.broker.port), json.dumps(NORMAL)]
    await start_relays(rig)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1) as node:
        try:
            assert await asyncio.to_thread(node.stdout.readline) == "born\n"
            daemon = await start_fed(rig, "sparkplug", **EAGER)
            await has_all_positions(rig)
            assert daemon.metric("recoord_feed_rebirth_requests_total") >= 1
            before = rig.in_force
            await rig.switch(["tie"], ["Q1"])
            assert not rig.is_valid()
            for change in (
                ["tie", "Closed", True],
                ["mill", "CB/Pos", 0],
                ["mill", "CB/Pos", 1],
                ["town", "I", -251.5],
            ):
                print(json.dumps(change), file=node.stdin)
            await until(lambda: daemon.metric("recoord_relay_load_amperes", relay="R3") == 251.5, "the load")
            await rig.coordinated()
            assert (
                rig.in_force != before and daemon.metric("recoord_messages_rejected_total", cause="sequence_gap") == 0
            )
        finally:
            node.kill()
    await until(lambda: rig.holds() == {"not_radial"} and daemon.metric("recoord_feed_troubles") == 1, "the hold")
    status = await rig.cli(daemon, "status")
    assert status.returncode == 1 and "the node sub1 is dead" in status.stdout


async def test_a_gap_and_a_restart_of_the_broker_are_mended_by_births_and_a_reload_adds_a_feed(rig):
    await start_relays(rig)
    async with edge_node(rig.mqtt) as (edge, send):
        daemon = await start_fed(rig, "sparkplug", **EAGER)
        await has_all_positions(rig)
        await rig.switch(["tie"], ["Q1"])
        edge.data("tie", "Closed", True)
        send(edge.data("mill", "CB/Pos", 1))
        await rig.coordinated()
        assert daemon.metric("recoord_messages_rejected_total", cause="sequence_gap") == 1
    rig.broker.stop()
    rig.broker.start()
    await until(
        lambda: "has not sent its birth" in " ".join(rig.status.get("alarms", ())) and rig.holds() == {"not_radial"}
    )
    write_fed_config(rig, "kepware", **EAGER, http__port=daemon.http_port)
    await until(lambda: rig.connection)
    values = [
        {"id": f"S.{x}.Pos", "v": 1 if x == "Q1" else 2, "q": True, "t": int(time.time() * 1e3)}
        for x in ("Q1", "Q2", "Q3", "tie")
    ]
    await rig.connection.publish(
        "scada/kepware", {"values": [*values, {"id": "S.R3.I", "v": "x", "q": False}]}, retain=True
    )
    daemon.process.send_signal(signal.SIGHUP)
    await until(lambda: daemon.logged("nothing has come on scada/kepware"), "the retained positions to stay in doubt")
    await rig.connection.publish("scada/kepware", {"values": [x | {"t": int(time.time() * 1e3)} for x in values]})
    await until(lambda: rig.status.get("alarms") == [], "the new feed's positions")
    await rig.coordinated()
    (entry,) = daemon.logged("bad_quality")
    assert (entry["topic"], entry["tag"]) == ("scada/kepware", "S.R3.I")


async def test_watch_says_what_each_message_comes_to_and_publishes_nothing(rig):
    config, _ = write_fed_config(rig, "sparkplug", "telegraf")
    output, edge, heard = rig.folder / "watch.txt", Edge(), []
    async with connect(rig.mqtt, "all", lambda topic, *_: heard.append(topic)) as listener:
        await listener.subscribe("#")
        with output.open("w") as file:
            watch = subprocess.Popen([*RECOORD, "watch", "--config", config], stdout=file)
        try:
            await until(lambda: "--rebirth asks for it" in output.read_text())
            assert heard == []
            for message in (*edge.births(), edge.data("town", "CB/Pos", 1, quality=0)):
                await listener.publish_bytes(*message)
            await listener.publish("scada/telegraf", {"name": "R1", "fields": {"I": "x", "U\n": 20}, "timestamp": 1})
            await listener.publish("recoord/north/telemetry/switch/Q7", {"ts": time.time(), "closed": True})
            await until(lambda: "Q7'" in output.read_text())
        finally:
            watch.send_signal(signal.SIGINT)
            assert await asyncio.to_thread(watch.wait) == 0
    lines = [line.strip() for line in output.read_text().splitlines()]
    assert {
        "sub1/mill/CB/Pos = 2: switch Q1 is closed",
        "sub1/mill/Ic = -900: relay R1 carries 90 A",
        "sub1/town/CB/Pos: refused (bad_quality): Quality: is 0, not 192",
        "R1/I: refused (invalid_value): value: should be a number, not 'x'",
        "R1/U\\n = 20: unmapped, as no point has it",
        "refused (unknown_id): the study has no switch 'Q7'",
        "8 messages; 10 of 18 points had a usable value",
    } <= set(lines)
    assert lines[-1].startswith("no usable value came for Q1/Pos, ")
