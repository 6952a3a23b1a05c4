"""The shipped Mosquitto config and ACL, with only paths and ports changed."""

import asyncio
import shutil

import aiomqtt
import pytest

from recoord.formats.configs.daemon import Mqtt
from recoord.mqtt.connection import connect
from recoord.simulation.demo.broker import free_port
from tests.support.feeds import edge_node, start_fed
from tests.support.processes import Broker, http_get, need_tool, run, until
from tests.support.rig import PREFIX, Rig
from tests.support.studies import ROOT

USERS = ("recoord", "control-centre", "gateway", "operator")
DEPLOY = ROOT / "deploy" / "mosquitto"


@pytest.fixture
def broker(tmp_path):
    def certificate(name, *more):
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key")
        request = ("req", "-x509", "-subj", f"/CN={name}", "-out", f"{name}.crt", *key, *more)
        run(*request, command=[need_tool("openssl")], cwd=tmp_path, check=True)

    signed = ("-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    for authority in ("ca", "other-ca"):
        certificate(authority, "-addext", "keyUsage=keyCertSign")
    certificate("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certificate("recoord", *signed)
    (tmp_path / "passwords").write_text("".join(f"{user}:secret-of-{user}\n" for user in USERS))
    run("-U", tmp_path / "passwords", command=[need_tool("mosquitto_passwd")], check=True)
    shutil.copy(DEPLOY / "acl", tmp_path)
    certificate_port = free_port()
    settings = (DEPLOY / "mosquitto.conf").read_text().replace("8883", "{port}").replace("8884", str(certificate_port))
    settings = settings.replace("/etc/mosquitto/recoord", str(tmp_path)).replace("/var/lib/mosquitto", str(tmp_path))
    with Broker(tmp_path, settings) as running:
        running.certificate_port = certificate_port
        running.login = lambda user, **keys: Mqtt.model_validate(
            {
                "port": running.port,
                "username": user,
                "password": f"secret-of-{user}",
                "ca_file": str(tmp_path / "ca.crt"),
            }
            | keys
        )
        yield running


async def test_who_may_publish_what(broker):
    allowed = {
        "relay/R1/set": "recoord", "plan": "recoord", "status": "recoord", "operator/reply": "recoord",
        "operator/order": "operator", "relay/R1/state": "gateway", "telemetry/topology": "control-centre",
    }  # fmt: skip
    allowed = {PREFIX + subtopic: user for subtopic, user in allowed.items()} | {
        "scada/kepware": "control-centre", "spBv1.0/grid/NDEATH/sub1": "control-centre",
        "spBv1.0/grid/DDATA/sub1/bay1": "control-centre", "spBv1.0/grid/NCMD/sub1": "recoord",
        "spBv1.0/grid/DCMD/sub1/bay1": None,
    }  # fmt: skip
    heard = []
    async with connect(broker.login("operator"), "test", lambda *message: heard.append(message[:2])) as listener:
        await listener.subscribe("#")
        for user in USERS:
            async with connect(broker.login(user), "test", lambda *_: None) as client:
                for topic in allowed:
                    await client.publish(topic, user)
        await listener.publish("recoord/end/operator/order", "end")
        await until(lambda: heard and heard[-1][1] == b'"end"')
    assert sorted(heard[:-1]) == sorted((topic, f'"{user}"'.encode()) for topic, user in allowed.items() if user)


async def test_the_daemon_gets_a_birth_under_the_acl(broker, tmp_path):
    async with Rig(tmp_path, broker, broker.login("operator")) as rig, edge_node(broker.login("control-centre")):
        login = {"mqtt__username": "recoord", "mqtt__password": "secret-of-recoord", "mqtt__ca_file": "ca.crt"}
        daemon = await start_fed(rig, "sparkplug", **login)
        await until(lambda: rig.status.get("assumed_switches") == 0 and daemon.metric("recoord_feed_troubles") == 0)


async def test_a_wrong_password_a_strange_broker_and_no_tls_or_user_are_refused(broker, tmp_path):
    for config in (
        broker.login("operator", password="wrong"),
        broker.login("operator", ca_file=str(tmp_path / "other-ca.crt")),
        broker.login("operator", host="localhost"),
        broker.login("operator", ca_file=None),
        broker.login(None, password=None),
    ):
        with pytest.raises(aiomqtt.MqttError):
            async with connect(config, "test", lambda *_: None):
                pass


@pytest.mark.parametrize("by_certificate", [False, True])
async def test_a_rollout_over_tls_under_the_acl(broker, tmp_path, by_certificate):
    (tmp_path / "mqtt-password").write_text("secret-of-recoord\n")
    keys = {"mqtt__username": "recoord", "mqtt__password_file": "credential:mqtt-password"}
    if by_certificate:
        keys = {
            "mqtt__port": broker.certificate_port,
            "mqtt__cert_file": "recoord.crt",
            "mqtt__key_file": "recoord.key",
        }
    async with Rig(tmp_path, broker, broker.login("operator")) as rig:
        await rig.start_relays(broker.login("gateway"))
        environment = {"CREDENTIALS_DIRECTORY": str(tmp_path)}
        daemon = await rig.start_daemon(
            mode="advisory", mqtt__ca_file="ca.crt", log__level="debug", environment=environment, **keys
        )
        async with connect(broker.login("control-centre"), "test", lambda *_: None) as centre:
            operator, rig.connection = rig.connection, centre
            await rig.change()
            await until(lambda: rig.holds() == {"approval"} and rig.plan["violations"])
            await rig.send("operator/order", {"id": "1", "action": "approve", "plan": rig.plan["id"]})
            await rig.fresh_status()
            assert not rig.commands
        rig.connection = operator
        await rig.send("operator/order", {"id": "2", "action": "approve", "plan": rig.plan["id"]})
        await rig.coordinated()
        shown = daemon.log_path.read_text() + (await asyncio.to_thread(http_get, daemon.http_port, "/"))[1]
        assert "secret-of" not in shown
