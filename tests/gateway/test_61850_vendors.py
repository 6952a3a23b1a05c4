"""Relays as vendors model them: on a made-up model of that kind, and in slow tests on two real ones."""

import os
import tomllib
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path

import pytest
from open61850.data import BitStringData
from open61850.server import IedModel, MmsServer

from recoord.control.events import RelayReport
from recoord.formats.configs.gateway import GatewayConfig
from recoord.formats.errors import InputError
from recoord.formats.messages.area_json import status_json
from recoord.gateway.attributes import RefusedError
from recoord.gateway.device import Device
from recoord.gateway.discovery import discover
from recoord.gateway.one_shot import fall_back
from recoord.gateway.selector import connect
from recoord.protection.settings import Setting
from tests.support.bench import Bench
from tests.support.nested_groups import NestedGroups
from tests.support.processes import run
from tests.support.studies import CASES, ROOT

MODELS = Path(os.environ.get("RECOORD_RELAY_MODELS", ROOT.parent / "shared" / "relay-models"))
OWN, LD = CASES / "nested-devices.cid", "BAYPhase"
OLD, NEW = Setting(300.0, 0.1, "iec-si"), Setting(412.5, 0.23, "iec-vi")


class Served:
    def __init__(self, path, device, node):
        self.model, self.device, self.node = IedModel.from_scl(path), device, node
        self.server = MmsServer(self.model, host="127.0.0.1", port=0)
        self.groups = NestedGroups(self.server)
        self.server.start()
        self.set_everywhere(
            {"StrVal.setMag.f": 300.0, "TmMult.setMag.f": 0.1, "TmACrv.setCharact": 9, "Mode.setVal": 1}
        )

    def close(self):
        self.server.stop()

    def set_everywhere(self, values, node=None, device=None):
        for group in range(1, self.groups.count + 1):
            self.groups.set_values(
                device or self.device, group, {f"{node or self.node}.{x}": v for x, v in values.items()}
            )

    def config(self, *others, **keys):
        relay = {"id": "R1", "host": "127.0.0.1", "port": self.server.port, "logical_device": self.device}
        relay |= {"logical_node": self.node, "units": "primary", "fallback_group": 1, "work_groups": [2, 3]} | keys
        return GatewayConfig.model_validate(
            {"area": "a", "timeout_s": 60.0, "relays": [relay, *(relay | x for x in others)]}
        )

    def connect(self, *others, **keys):
        config = self.config(*others, **keys)
        return closing(Device(config.relays[0], config.timeout_s, config.relays))


@pytest.fixture
def served():
    with ExitStack() as stack:
        yield lambda path=OWN, device=LD, node="PTOC1": stack.enter_context(closing(Served(path, device, node)))


def real(name):
    if not (path := MODELS / f"siprotec-{name}.scd").exists():
        pytest.skip(f"{path} is not there")
    return path


MODELS_AND_ELEMENTS = [
    (None, LD, "PTOC1"),
    pytest.param("7sj85", "Vienna_north_ProtVI3p1_5051OC3phase1", "II_PTOC1", marks=pytest.mark.slow),
    pytest.param("7ut86", "AA2__E01Q01A1Ln2_5051OC3phase1", "II_PTOC1", marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("name", "device", "node"), MODELS_AND_ELEMENTS)
def test_61850_a_whole_change_and_the_fallback_through_grref(served, name, device, node):
    relay = served(path := real(name) if name else OWN, device, node)
    with relay.connect() as link:
        link.change(NEW, nullcontext)
        assert link.read()[1:5] == (2, NEW, False, None)
    (visit,) = fall_back(relay.config())
    assert visit.fine and visit.text == f"group 1 is active with {OLD}"
    lines = discover(str(path))
    (entry,) = GatewayConfig.model_validate({"area": "a"} | tomllib.loads("\n".join(lines))).relays
    assert (entry.logical_node, entry.units) == (node, "primary") and any(device in line for line in lines)
    live = discover(f"127.0.0.1:{relay.server.port}")
    assert [x for x in live[4:] if "number = 1" not in x] == [x for x in lines[4:] if "number = 1" not in x]


@pytest.mark.parametrize(
    ("attribute", "value", "why"),
    [
        ("PTOC1.Beh.stVal[ST]", 5, "PTOC1 is switched off (PTOC1.Beh.stVal)"),
        ("PTOC1.Beh.stVal[ST]", 2, "PTOC1 is blocked (PTOC1.Beh.stVal)"),
        ("LLN0.Beh.stVal[ST]", 3, "PTOC1 is in test mode (LLN0.Beh.stVal)"),
        ("PTOC1.Str.q[ST]", BitStringData(b"\x40\x00", 3), "PTOC1 is reported with bad quality (PTOC1.Str.q)"),
        ("Mode.setVal", 5, "PTOC1 is switched off (PTOC1.Mode.setVal)"),
    ],
)
def test_61850_an_element_that_would_not_trip_says_so_and_is_not_written(served, attribute, value, why):
    relay = served()
    if "[" in attribute:
        relay.model.set(f"{LD}/{attribute}", value)
    else:
        relay.set_everywhere({attribute: value})
    with relay.connect() as link, pytest.raises(RefusedError, match="phase: PTOC1 is"):
        assert link.read().not_protecting == why
        link.change(NEW, nullcontext)


def test_61850_an_earth_element_in_another_device_reads_as_off_while_it_is(served):
    relay = served()
    values = {"StrVal.setMag.f": 0.2, "TmMult.setMag.f": 0.1, "TmACrv.setCharact": 9, "Mode.setVal": 5}
    relay.set_everywhere(values, "PTOC1", "BAYEarth")
    with relay.connect(
        earth={"logical_device": "BAYEarth", "logical_node": "PTOC1", "units": "per_unit", "ct_a": 400}
    ) as link:
        assert link.read()[2:5] == (OLD.with_elements(earth=None), False, "PTOC1 is switched off (PTOC1.Mode.setVal)")
        with pytest.raises(RefusedError, match="earth: PTOC1 is switched off"):
            link.change(whole := NEW.with_elements(earth=(100.0, 0.2, "iec-si")), nullcontext)
        relay.set_everywhere({"Mode.setVal": 1}, "PTOC1", "BAYEarth")
        link.change(whole, nullcontext)
        assert link.read().setting == whole


@pytest.mark.parametrize(("mode", "why"), [(5, None), (2, "PTOC1 is blocked (PTOC1.Mode.setVal)")])
def test_61850_an_element_that_may_be_off_raises_an_alarm_only_if_it_is_blocked(served, mode, why):
    relay = served()
    relay.set_everywhere({"StrVal.setMag.f": 0.2, "Mode.setVal": mode}, "PTOC1", "BAYEarth")
    with relay.connect(earth={"logical_device": "BAYEarth", "logical_node": "PTOC1", "off_a": 8000}) as link:
        assert link.read()[2:5] == (OLD.with_elements(earth=None), False, why)


@pytest.mark.parametrize(("name", "device", "node"), MODELS_AND_ELEMENTS)
def test_61850_a_group_is_selected_and_the_fallback_taken_through_grref(served, name, device, node):
    relay = served(real(name) if name else OWN, device, node)
    values = {"StrVal.setMag.f": 412.5, "TmMult.setMag.f": 0.23, "TmACrv.setCharact": 10}
    relay.groups.set_values(device, 2, {f"{node}.{path}": value for path, value in values.items()})
    config = relay.config(work_groups=[], groups=[{"number": 1, **OLD._asdict()}, {"number": 2, **NEW._asdict()}])
    with closing(connect(config, config.relays[0])) as link:
        link.change(NEW.in_group(2), nullcontext)
        assert link.read()[1:5] == (2, NEW.in_group(2), False, None)
    assert fall_back(config) == [("R1", True, f"group 1 is active with {OLD}")]


def test_61850_the_dry_run_says_when_a_relay_has_too_few_groups_for_a_second_change(served):
    with served().connect(work_groups=[3, 4]) as link:
        assert link.rehearse(link.read(), NEW).endswith("only 3 groups, so a second change would be refused")


def test_the_daemon_raises_an_alarm_for_a_relay_that_is_not_protecting_and_leaves_it_alone():
    bench = Bench()
    bench.mute = {"R2"}
    bench.tell(RelayReport("R2", bench.wall + 0.1, 0, bench.in_force["R2"], not_protecting="PTOC1 is blocked"))
    bench.restart()
    bench.change(1.0, 1.1)
    status = status_json(bench.controller, bench.now)
    assert status["alarms"][0] == "R2 is not protecting: PTOC1 is blocked" and status["relays"]["not_protecting"] == 1
    assert bench.said("R2 is not protecting") and "R2" not in {command.relay for command in bench.commands}


@pytest.mark.parametrize(
    ("device", "keys", "setting", "why"),
    [
        ("BAYEarth", {}, NEW, "has its pickup in per unit, and the config's units are primary"),
        (
            "BAYEarth",
            {"units": "per_unit", "ct_a": 10},
            NEW,
            "StrVal.setMag.f = 41.25 is outside the relay's 0.05 to 20",
        ),
        (LD, {"units": "per_unit", "ct_a": 400}, NEW, "has its pickup in amperes"),
        (LD, {}, NEW._replace(tds=0.01), "TmMult.setMag.f = 0.01 is outside"),
        (LD, {}, NEW._replace(curve="ieee-vi"), "state it in dial_scales"),
        (LD, {"work_groups": [4, 5]}, NEW, "has 3 groups"),
    ],
)
def test_61850_what_the_relay_publishes_is_checked_before_anything_is_written(served, device, keys, setting, why):
    relay, writes = served(OWN, device), []
    relay.server.write_hooks.insert(0, lambda _client, name, _value: writes.append(name))
    with relay.connect(**keys) as link, pytest.raises(RefusedError, match=why):
        link.change(setting, nullcontext)
    assert not writes


def test_61850_a_dial_is_written_and_read_in_the_vendors_scale(served):
    relay = served()
    with relay.connect(dial_scales={"ieee": 5.0}) as link:
        link.change(wanted := NEW._replace(curve="ieee-vi"), nullcontext)
        assert link.read().setting == wanted
    assert relay.groups.values(LD, 2)["PTOC1.TmMult.setMag.f"].value == pytest.approx(1.15)


def test_61850_two_relays_that_share_a_control_block_are_refused(served):
    with served().connect({"id": "R2", "logical_device": "BAYEarth"}) as link:
        with pytest.raises(RefusedError, match="shares the setting groups of BAYApplication with R2"):
            link.change(NEW, nullcontext)
        assert link.read().setting == OLD


def test_61850_the_fallback_and_the_dry_run_need_nothing_but_the_relays(served, tmp_path):
    relay = served(OWN, "BAYEarth")
    with relay.connect(units="per_unit", ct_a=400) as link:
        link.change(NEW, nullcontext)
    (tmp_path / "file").touch()
    (path := tmp_path / "g.toml").write_text(
        f"area = 'a'\ntimeout_s = 60\nstate_dir = 'file/state'\nmqtt.port = {relay.server.port}\nmqtt.username = 'g'\n"
        f"mqtt.password_file = 'credential:mqtt-password'\n[[relays]]\nid = 'R1'\nhost = '127.0.0.1'\n"
        f"port = {relay.server.port}\nlogical_device = 'BAYEarth'\nunits = 'primary'\nfallback_group = 1\n"
        "work_groups = [2, 3]\n"
    )
    done = run("gateway", "--fallback", "--config", path)
    assert done.returncode == 0 and "group 1 is active" in done.stdout and "stop that now" in done.stderr
    dry = run("gateway", "--dry-run", "--config", path)
    assert dry.returncode == 1 and "would refuse: phase: the relay has its pickup in per unit" in dry.stdout


@pytest.mark.parametrize("text", ["", "<SCL", '<!DOCTYPE x [<!ENTITY a "b">]><SCL/>', "<SCL/>"])
def test_61850_a_file_without_a_relay_is_refused_by_name(text, tmp_path):
    (path := tmp_path / "x.scd").write_text(text)
    with pytest.raises(InputError, match=r"x\.scd: "):
        discover(str(path))
