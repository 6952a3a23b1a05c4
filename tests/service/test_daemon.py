import asyncio
import json
import socket
import time

from recoord.control.stored_settings import setting_from_json
from recoord.formats.messages.contract import CHANNELS
from recoord.formats.messages.payloads import parse
from recoord.protection.settings import Setting
from recoord.service.journal.history import read_history
from tests.support.opendss import OWN, imported
from tests.support.processes import http_get, run, until
from tests.support.studies import CASES, CIGRE


async def test_telemetry_in_and_checked_settings_out(rig):
    await rig.start_relays()
    daemon = await rig.start_daemon()
    assert rig.plan["status"] == "optimal" and not rig.commands
    await rig.change()
    await rig.coordinated()
    assert {name: Setting(**entry) for name, entry in rig.plan["settings"].items()} == rig.in_force
    assert rig.plan["violations"] and {command["relay"] for command in rig.commands} == set(rig.plan["changes"])
    assert daemon.metric("recoord_recoordination_seconds_count") == 1
    assert daemon.metric("recoord_commands_total") == len(rig.commands)
    assert daemon.metric("recoord_worst_margin_seconds") > 0.2999 and daemon.metric("recoord_violations") == 0
    assert http_get(daemon.http_port, "/-/healthy")[0] == 200
    for _, subtopic, payload in rig.heard:
        parse(CHANNELS[subtopic.rpartition("/")[2]].model, json.dumps(payload).encode())

    pickup_a = rig.in_force["R4"].pickup_a
    await rig.send("telemetry/load/R4", {"current_a": 0.8 * pickup_a})
    await until(lambda: rig.in_force["R4"].pickup_a > 1.2 * pickup_a)
    assert await daemon.terminate() == 0
    await until(lambda: rig.status["online"] is False)
    assert all("timestamp" in entry for entry in daemon.log)


async def test_a_network_study_runs_on_switch_positions(rig):
    rig.use_study(CIGRE)
    await rig.start_relays(scada=True)
    await rig.start_daemon(policy__min_interval_s=0)
    await rig.switch(close=["S1"])
    await until(lambda: rig.holds() == {"not_radial"})
    await rig.switch(open=["CB3-8"])
    await rig.coordinated()
    assert "R3-8" in rig.status["deenergised"] and rig.commands


async def test_bad_messages_are_counted_and_logged_and_not_used(rig):
    await rig.start_relays()
    daemon = await rig.start_daemon()
    plan = rig.plan["id"]
    looped = rig.topology()
    looped["relays"][0]["backup"] = "R4"
    for cause, subtopic, payload in (
        ("malformed", "telemetry/topology", b"\xff{"),
        ("invalid_value", "telemetry/load/R4", b'{"ts": 1, "current_a": NaN}'),
        ("oversized", "telemetry/load/R4", b" " * 100_000),
        ("too_deep", "relay/R4/state", b"[" * 1000),
        ("unknown_id", "telemetry/load/R\u00e9", {"current_a": 1}),
        ("future", "telemetry/load/R4", {"current_a": 70, "ts": time.time() * 1000}),
        ("loop", "telemetry/topology", looped),
    ):
        await rig.send(subtopic, payload)
        await until(lambda: daemon.metric("recoord_messages_rejected_total", cause=cause) == 1, cause)  # noqa: B023
        assert [e for e in daemon.log if e.get("cause") == cause and e["topic"].endswith(subtopic) and e["detail"]]
    await rig.fresh_status()
    assert rig.plan["id"] == plan and not rig.commands


async def test_advisory_mode_and_the_operators_commands(rig):
    await rig.start_relays()
    await rig.send("operator/order", {"id": "x", "action": "pause"}, retain=True)
    daemon = await rig.start_daemon(mode="advisory")
    await rig.change(1.1, 1.3)
    outdated = (await until(lambda: rig.plan["violations"] and rig.plan))["id"]
    await rig.change()
    await until(lambda: rig.plan["id"] != outdated and rig.holds() == {"approval"})
    status = await rig.cli(daemon, "status")
    assert status.returncode == 1 and f"plan {rig.plan['id']} waits for approval" in status.stdout
    refused = await rig.cli(daemon, "approve", outdated)
    assert refused.returncode == 1 and "outdated" in refused.stdout and not rig.commands
    plan = rig.plan["id"]
    assert (await rig.cli(daemon, "approve", plan)).returncode == 0
    await rig.coordinated()
    assert daemon.metric("recoord_messages_rejected_total", cause="retained_command") == 1

    def journalled():
        decisions = read_history(rig.folder / "daemon-state", 100, plan)
        return sum(bool(c["confirmed"]) for decision in decisions for c in decision["commands"]) == len(rig.commands)

    await until(journalled, "the read-backs in the journal")
    history = await rig.cli(daemon, "history", "--plan", plan, "--json")
    decisions = json.loads(history.stdout)["decisions"]
    sent = [command for decision in decisions for command in decision["commands"]]
    assert history.returncode == 0 and [c["revision"] for c in sent] == [c["revision"] for c in rig.commands]
    assert all(command["confirmed"] for command in sent)
    assert "no rule is broken" in (await rig.cli(daemon, "history", "--plan", plan)).stdout
    assert "approve from" in (await rig.cli(daemon, "history")).stdout


async def test_a_desk_without_the_journal_reviews_and_rejects_and_the_rejection_survives_a_kill(rig):
    await rig.start_relays()
    daemon, desk = await rig.start_daemon(mode="advisory"), rig.folder / "desk.toml"
    desk.write_text(f'area = "north"\nmqtt.port = {rig.broker.port}\n')

    async def at_desk(*arguments):
        return await asyncio.to_thread(run, *arguments, "--config", desk)

    await rig.change()
    await until(lambda: rig.plan["violations"] and rig.holds() == {"approval"})
    review = json.loads((await at_desk("review", "--json")).stdout)
    assert [change["relay"] for change in review["feeders"][0]["changes"]] == rig.plan["changes"]
    assert (await at_desk("reject", review["plan"])).returncode == 0
    daemon.kill()
    await until(lambda: rig.status["online"] is False, "the will")
    await rig.restart(daemon)
    await until(lambda: rig.holds() == {"rejected"})
    assert "Nothing waits for approval" in (await at_desk("review")).stdout
    assert (await at_desk("reject", "--cancel")).returncode == 0
    await until(lambda: rig.holds() == {"approval"})
    assert not rig.commands


async def test_a_pause_survives_a_kill(rig):
    await rig.start_relays()
    daemon = await rig.start_daemon()
    assert (await rig.cli(daemon, "pause")).returncode == 0
    daemon.kill()
    await until(lambda: rig.status["online"] is False, "the will")
    assert "did not answer" in (await rig.cli(daemon, "resume", "--timeout-s", "0.5")).stderr
    daemon = await rig.restart(daemon)
    await rig.change()
    await until(lambda: rig.plan["violations"])
    await rig.fresh_status()
    assert rig.status["paused"] and not rig.commands
    assert (await rig.cli(daemon, "resume")).returncode == 0
    await rig.coordinated()


async def test_above_the_stated_rate_load_is_shed_and_the_newest_reading_kept(rig):
    await rig.start_relays()
    daemon = await rig.start_daemon(telemetry__max_load_rate=10, metrics__per_relay=True)
    await asyncio.gather(*(rig.send("telemetry/load/R4", {"current_a": 33 + step / 100}) for step in range(401)))
    await until(lambda: daemon.metric("recoord_relay_load_amperes", relay="R4") == 37)
    assert daemon.metric("recoord_messages_shed_total") > 100 and daemon.logged("shedding")


async def test_a_large_area_starts_from_retained_messages_and_explains_the_feeder_that_it_cannot_solve(rig):
    rig.use_study(CASES / "area-1000.toml")
    await rig.start_relays(heartbeat_s=8.0)
    topology = rig.topology()
    topology["relays"][19]["load_a"] = 900
    await rig.send("telemetry/topology", topology | {"ts": time.time() - 86_400}, retain=True)
    await rig.start_daemon(solver__budget_ms=100, policy__min_gain=0.5)
    await until(lambda: [feeder["status"] for feeder in rig.plan["feeders"]].count("unknown") == 0)
    assert rig.plan["status"] == "infeasible" and len(rig.plan["settings"]) == 980 and not rig.commands
    assert "has no legal pickup" in rig.plan["feeders"][0]["explanation"]["message"]


def test_a_bad_config_stops_start_up_for_good_and_a_taken_port_for_now(tmp_path):
    config = tmp_path / "c.toml"
    config.write_text("study = 'missing.toml'\narea = 'north'\nmode = 'auto'")
    for verb in ("run", "check-config"):
        result = run(verb, "--config", config)
        assert result.returncode == 2 and "mode:" in result.stderr and "missing.toml: cannot be read" in result.stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        config.write_text(
            f"study = '{CASES / 'feeder-10.toml'}'\narea = 'north'\nhttp.port = {port}\nmqtt.port = {port}"
        )
        result = run("run", "--config", config)
    assert result.returncode == 75 and "cannot listen" in result.stderr


async def test_an_imported_opendss_feeder_has_all_four_elements_set_and_shown(rig, tmp_path):
    imported(OWN, tmp_path, ["trunk1", "trunk3", "lane1"])
    rig.use_study(tmp_path / "study.toml")
    await rig.start_relays()
    daemon = await rig.start_daemon(metrics__per_relay=True)
    await rig.coordinated()
    before = rig.in_force["trunk3"]
    await rig.send("telemetry/load/trunk3", {"current_a": 0.98 * before.pickup_a})
    await until(lambda: rig.in_force["trunk3"].earth.pickup_a > before.earth.pickup_a)
    await rig.coordinated()
    assert all(command.keys() >= {"earth", "high_set", "earth_high_set"} for command in rig.commands)
    assert {name: setting_from_json(entry) for name, entry in rig.plan["settings"].items()} == rig.in_force
    pickup_a = daemon.metric("recoord_relay_element_pickup_amperes", element="earth", relay="trunk3")
    assert pickup_a == rig.in_force["trunk3"].earth.pickup_a
    assert "earth faults" in http_get(daemon.http_port, "/")[1]
    assert (
        "Earth current"
        in (await asyncio.to_thread(http_get, daemon.http_port, "/plot.svg?relay=lane1&element=earth"))[1]
    )
    history = await rig.cli(daemon, "history", "--plan", rig.plan["id"])
    assert history.returncode == 0 and "earth_high_set" in history.stdout
