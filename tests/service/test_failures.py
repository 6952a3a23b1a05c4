import shutil
import signal
import socket
import sqlite3
import tempfile
from contextlib import closing

from recoord.control.actions import Command
from recoord.protection.steps import StepChecker
from tests.support.processes import Broker, http_get, until
from tests.support.rig import Rig


def watch_every_step(rig):
    """Check each command as the relay takes it, against what all the relays really hold."""
    faults, apply = [], rig.fleet.apply

    def checked(command: Command):
        state = {name: (setting,) for name, setting in rig.in_force.items()}
        faults.extend(StepChecker(rig.feeders[0]).check_wave(state, {command.relay: command.setting}))
        apply(command)

    rig.fleet.apply = checked
    return faults


def journal(rig, name="daemon"):
    return closing(sqlite3.connect(rig.folder / f"{name}-state" / "journal.sqlite3", isolation_level=None))


async def test_sigkill_in_mid_rollout(rig):
    await rig.start_relays(delay_s=1.0)
    faults, daemon = watch_every_step(rig), await rig.start_daemon()
    await rig.change()  # Not retained, so only the journal has it.
    await until(lambda: rig.commands)
    daemon.kill()
    await until(lambda: not rig.status["online"], "the will, which comes behind the whole wave")
    with journal(rig) as db:
        assert {(c["relay"], c["revision"]) for c in rig.commands} <= set(
            db.execute("SELECT relay, revision FROM commands")
        )
    assert not rig.is_valid()
    daemon = await rig.restart(daemon)
    await rig.coordinated()
    assert not faults and daemon.logged("before the restart")


async def test_a_lost_journal_waits_out_unknown_commands_and_revisions_keep_growing(rig):
    await rig.start_relays(delay_s=1.0)
    faults, daemon = watch_every_step(rig), await rig.start_daemon(policy__command_ttl_s=2)
    await rig.change(retain=True)
    await until(lambda: rig.commands)
    daemon.kill()
    await until(lambda: not rig.status["online"], "the will, which comes behind the whole wave")
    before = list(rig.commands)
    shutil.rmtree(rig.folder / "daemon-state")
    daemon = await rig.restart(daemon)
    await rig.coordinated()
    assert not faults and daemon.logged("waiting until its commands have expired")
    assert rig.commands[len(before)]["revision"] > max(command["revision"] for command in before)


async def test_a_broker_restart_that_loses_its_retained_messages(rig):
    await rig.start_relays()
    daemon = await rig.start_daemon()
    await rig.change(retain=True)
    await rig.coordinated()
    plan = rig.plan
    rig.broker.stop()
    await until(lambda: http_get(daemon.http_port, "/-/ready")[0] == 503 and rig.connection is None)
    assert http_get(daemon.http_port, "/-/healthy")[0] == 200
    rig.latest.clear()
    rig.broker.start()
    await until(lambda: rig.plan and rig.status.get("online"))
    assert rig.plan["settings"] == plan["settings"]
    await rig.change(1.7, 1.25)
    await rig.coordinated()
    assert daemon.metric("recoord_mqtt_disconnects_total") >= 1


async def test_while_the_journal_cannot_be_written_no_command_is_sent(rig):
    await rig.start_relays()
    daemon = await rig.start_daemon()
    with journal(rig) as db:
        db.execute("BEGIN EXCLUSIVE")
        await rig.change()
        await until(lambda: "journal" in rig.holds() and rig.plan["violations"])
        await rig.fresh_status()
        assert not rig.commands and daemon.metric("recoord_journal_errors_total") > 0
    await rig.coordinated()


async def test_a_journal_that_cannot_be_opened_holds_and_its_pause_counts_once_it_can(rig):
    await rig.start_relays()
    daemon = await rig.start_daemon()
    await rig.cli(daemon, "pause")
    await daemon.terminate()
    path = rig.folder / "daemon-state" / "journal.sqlite3"
    good = path.read_bytes()
    path.write_bytes(b"not a database, " * 100)
    daemon = await rig.restart(daemon)
    await rig.change()
    await until(lambda: rig.holds() == {"journal"} and rig.plan["violations"])
    path.with_suffix(".good").write_bytes(good)
    path.with_suffix(".good").replace(path)
    await until(lambda: rig.holds() == {"paused"})
    assert not rig.commands
    await rig.cli(daemon, "resume")
    await rig.coordinated()


async def test_a_denied_publish_ends_in_an_alarm_and_is_never_taken_for_success(tmp_path):
    (tmp_path / "acl").write_text("topic deny recoord/north/relay/+/set\ntopic readwrite recoord/#\n")
    with Broker(
        tmp_path, f"listener {{port}} 127.0.0.1\nallow_anonymous true\nacl_file {tmp_path / 'acl'}\n"
    ) as broker:
        async with Rig(tmp_path, broker) as rig:
            await rig.start_relays()
            daemon = await rig.start_daemon(policy__command_ttl_s=0.3, policy__attempts=2)
            await rig.change()
            await until(lambda: any("does not answer its commands" in alarm for alarm in rig.status["alarms"]))
            assert not rig.is_valid() and daemon.metric("recoord_recoordination_seconds_count") == 0
            assert daemon.metric("recoord_relay_events_total", event="timeout") >= 2
            assert daemon.metric("recoord_rule_broken_seconds_total") > 0


async def test_a_second_daemon_commands_nothing_until_the_first_is_gone(rig):
    await rig.start_relays()
    first = await rig.start_daemon("first", policy__command_ttl_s=2)
    leader = rig.status["instance"]
    second = await rig.start_daemon("second", policy__command_ttl_s=2)
    await rig.change()
    await rig.coordinated()
    assert second.metric("recoord_commands_total") == 0 < first.metric("recoord_commands_total")
    assert second.metric("recoord_holds", cause="standby") == 1 and rig.status["instance"] == leader

    same_folder = await rig.cli(first, "run")
    assert same_folder.returncode == 2 and "another daemon is running" in same_folder.stderr

    first.kill()
    await rig.change(1.7, 1.25, retain=True)
    await rig.coordinated()
    assert second.metric("recoord_commands_total") > 0 and rig.status["instance"] != leader


async def test_the_notify_protocol_and_reloads(rig):
    (rig.folder / "study.toml").write_text(original := rig.study_path.read_text())
    rig.use_study(rig.folder / "study.toml")
    await rig.start_relays()
    heard = []

    def lines():
        while True:
            try:
                heard.extend(sock.recv(4096).decode().split("\n"))
            except BlockingIOError:
                return heard

    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
        sock.bind(f"{folder}/notify")
        sock.setblocking(False)
        daemon = await rig.start_daemon(environment={"NOTIFY_SOCKET": f"{folder}/notify", "WATCHDOG_USEC": "4000000"})
        await until(lambda: lines().count("WATCHDOG=1") >= 2)
        assert heard.index("READY=1") < heard.index("WATCHDOG=1")

        rig.study_path.write_text(original.replace("cti_s", "cti"))
        daemon.process.send_signal(signal.SIGHUP)
        await until(lambda: lines().count("READY=1") == 2)
        await until(lambda: daemon.logged("did you mean 'cti_s'"))  # The next step logs it, just after READY.
        assert "RELOADING=1" in heard and not rig.commands
        assert daemon.metric("recoord_config_last_reload_successful") == 0
        await until(lambda: any("reload refused" in alarm for alarm in rig.status["alarms"]))

        rig.study_path.write_text(original.replace("cti_s = 0.3", "cti_s = 0.4"))
        rig.use_study(rig.study_path)
        daemon.process.send_signal(signal.SIGHUP)
        await until(lambda: lines().count("READY=1") == 3 and rig.is_valid())
        assert rig.commands and daemon.metric("recoord_config_last_reload_successful") == 1
        daemon.process.terminate()
        await until(lambda: "STOPPING=1" in lines())
