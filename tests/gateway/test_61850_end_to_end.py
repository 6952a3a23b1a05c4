import json
import re
import socket
from contextlib import ExitStack, closing

import pytest

from recoord.formats.configs.gateway import STANDARD_CURVES, load_gateway_config
from recoord.formats.errors import InputError
from recoord.protection.checker import check_feeder
from recoord.protection.settings import Setting
from recoord.simulation.demo.broker import free_port
from tests.support.ieds import CURVE, DIAL, LD, PICKUP, NativeIed, PythonIed
from tests.support.processes import http_get, need_tool, run, until
from tests.support.studies import CASES, ROOT, scaled

CURVE_OF = {number: curve for curve, number in STANDARD_CURVES.items()}


def active_setting(ied):
    values = ied.group(ied.active)
    return Setting(values[PICKUP], values[DIAL], CURVE_OF[values[CURVE]]).without_noise()


@pytest.fixture
def ieds(rig):
    """The paper's five relays, on both kinds of server."""
    rig.use_study(CASES / "paper-1b.toml")
    with ExitStack() as stack:
        yield {
            name: stack.enter_context(closing(kind(rig.folder, {PICKUP: a, DIAL: tds, CURVE: STANDARD_CURVES[curve]})))
            for (name, (a, tds, curve)), kind in zip(
                rig.commissioned().items(), [NativeIed, PythonIed] * 3, strict=False
            )
        }


def gateway_config(rig, ports):
    http_port = free_port()
    text = "area = 'north'\nstate_dir = 'gateway'\ntimeout_s = 30\n"
    text += f"mqtt.port = {rig.broker.port}\nhttp.port = {http_port}\n"
    for name, port in ports.items():
        text += f"[[relays]]\nid = '{name}'\nhost = '127.0.0.1'\nport = {port}\nlogical_device = '{LD}'\n"
        groups = rig.study.by_id[name].groups if name in rig.study.by_id else ()
        text += "units = 'primary'\nfallback_group = 1\n" + "work_groups = [2, 3]\n" * (not groups)
        for group in groups:
            text += f"[[relays.groups]]\nnumber = {group.group}\n"
            text += "".join(f"{key} = {value!r}\n" for key, value in group._asdict().items())
    (rig.folder / "gateway.toml").write_text(text)
    return rig.folder / "gateway.toml", http_port


async def change(rig):
    rig.feeders = [scaled(feeder, 1.3, 1.25) for feeder in rig.feeders]
    await rig.send("telemetry/topology", rig.topology())


def broken_rules(rig, ieds):
    return check_feeder(rig.feeders[0], {name: active_setting(ied) for name, ied in ieds.items()}).violations


async def test_61850_from_telemetry_to_read_back_past_a_relay_that_hangs_and_then_to_the_fallback(rig, ieds):
    commissioned = rig.commissioned()
    with socket.create_server(("127.0.0.1", 0)) as hung:
        ports = {"hung": hung.getsockname()[1]} | {name: ied.port for name, ied in ieds.items()}
        gateway = await rig.launch("gateway", *gateway_config(rig, ports)).ready()
        daemon = await rig.start_daemon()
        await change(rig)
        await until(lambda: daemon.metric("recoord_recoordination_seconds_count") == 1, "the last read-back")
        await rig.fresh_status()
        assert not broken_rules(rig, ieds) and len(rig.commands) >= 3
        assert not gateway.logged("cannot be read"), "the rollout waited until the hung relay had timed out"
    assert {name: active_setting(ied) for name, ied in ieds.items()} == {
        n: Setting(**s) for n, s in rig.plan["settings"].items()
    }
    assert gateway.metric("recoord_gateway_commands_total", outcome="applied") == len(rig.commands)
    assert gateway.metric("recoord_gateway_relay_reachable") == 5
    assert daemon.metric("recoord_relay_events_total") == 0

    result = await rig.cli(gateway, "gateway", "--fallback")
    assert result.returncode == 1 and result.stdout.count("group 1 is active") == 5 and "hung: " in result.stdout
    await until(lambda: daemon.logged("the fallback is in force"), "the daemon's repair to be refused")
    assert {name: active_setting(ied) for name, ied in ieds.items()} == commissioned
    assert (await rig.cli(gateway, "gateway", "--resume")).returncode == 0
    await rig.cli(daemon, "resume")
    await until(lambda: not broken_rules(rig, ieds))

    metrics = http_get(gateway.http_port, "/metrics")[1]
    assert run("check", "metrics", command=[need_tool("promtool")], input=metrics).returncode == 0
    documented = (ROOT / "docs" / "gateway.md").read_text()
    assert [name for name in re.findall(r"# TYPE (recoord_\w+)", metrics) if f"`{name}`" not in documented] == []
    assert await gateway.terminate() == 0


async def test_61850_a_change_on_a_feeder_of_grouped_and_settable_relays(rig):
    rig.use_study(ROOT / "examples" / "groups.toml")
    first = {name: {PICKUP: a, DIAL: x, CURVE: STANDARD_CURVES[y]} for name, (a, x, y) in rig.commissioned().items()}
    with (
        closing(PythonIed(rig.folder, first["R1"], count=2, shows=None)) as blind,
        closing(PythonIed(rig.folder, first["R2"])) as settable,
        closing(NativeIed(rig.folder, first["R3"])) as showing,
    ):
        showing.set_group(2, {PICKUP: 150.0})
        ports = {"R1": blind.port, "R2": settable.port, "R3": showing.port}
        await rig.launch("gateway", *gateway_config(rig, ports)).ready()
        daemon = await rig.start_daemon()
        rig.feeders = [scaled(feeder, 1.0, 1.5) for feeder in rig.feeders]
        await rig.send("telemetry/topology", rig.topology())
        await until(lambda: daemon.metric("recoord_recoordination_seconds_count") == 1, "the last read-back")
        held = {"R1": rig.study.by_id["R1"].groups[1], "R2": active_setting(settable), "R3": active_setting(showing)}
        assert (blind.active, showing.active) == (2, 2) and not check_feeder(rig.feeders[0], held).violations
    await until(lambda: rig.plan["settings"]["R3"]["group"] == 2, "the plan")
    assert {(x["relay"], x.get("group")) for x in rig.commands} == {("R1", 2), ("R2", None), ("R3", 2)}
    assert daemon.metric("recoord_relay_events_total") == 0


async def test_61850_a_dry_run_says_what_it_would_write_and_writes_nothing(rig, ieds):
    writes = []
    ieds["R2"].server.write_hooks.insert(0, lambda _client, name, _value: writes.append(name))
    plan = json.loads(run("solve", rig.study_path, "--json").stdout) | {
        "id": "1",
        "reason": "",
        "changes": [],
        "violations": [],
    }
    plan["settings"]["R2"] = {"pickup_a": 330.0, "tds": 0.5, "curve": "iec-vi"}
    await rig.send("plan", plan, retain=True)
    result = run(
        "gateway", "--dry-run", "--config", gateway_config(rig, {name: ied.port for name, ied in ieds.items()})[0]
    )
    assert result.returncode == 0 and result.stdout.count("nothing would be written") == 4 and not writes
    assert (
        "would write StrVal.setMag.f = 330, TmMult.setMag.f = 0.5, TmACrv.setCharact = 10 in group 2" in result.stdout
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[2, 3]", "[1, 2]", "must not hold the fallback_group"),
        ("[2, 3]", "[2, 2]", "two different groups"),
        ('units = "primary"', "", "units is missing"),
        ("groups = [  #", "work_groups = [3, 4]\ngroups = [  #", "groups and work_groups exclude each other"),
        ("number = 1,", "number = 3,", "groups has no group 1, which is the fallback_group"),
        ('"iec-vi" }', '"iec-vi", earth = { pickup_a = 9, tds = 1, curve = "iec-si" } }', "needs earth.logical_node"),
        ("ct_secondary_a = 5", "", "secondary units need ct_secondary_a"),
        ('"us-u2"]', '"us-u3"]', "no number for us-u3"),
        ('10103\nlogical_device = "R2', '10102\nlogical_device = "R1', "undo each other's setting groups"),
    ],
)
def test_61850_a_config_that_could_do_harm_is_refused(tmp_path, old, new, message):
    (tmp_path / "g.toml").write_text((ROOT / "examples" / "gateway.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_gateway_config(tmp_path / "g.toml")
