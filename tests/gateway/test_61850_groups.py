"""Relays that only have a group selected."""

import tomllib
from contextlib import ExitStack, closing
from functools import partial

import pytest

from recoord.formats.configs.gateway import GatewayConfig
from recoord.gateway import worker
from recoord.gateway.discovery import discover
from recoord.gateway.one_shot import fall_back
from recoord.gateway.selector import connect
from recoord.protection.checker import is_usable
from tests.gateway.test_61850_sequence import DENIED, NEW, NEW_VALUES, OLD, OLD_VALUES, Station
from tests.support import ieds
from tests.support.ieds import CURVE, DIAL, FURTHER, LD, PICKUP, NativeIed, PythonIed
from tests.support.processes import until

FIRST, SECOND = OLD.in_group(1), NEW.in_group(2)
GROUPS = [{"number": 1, **OLD._asdict()}, {"number": 2, **NEW._asdict()}]
SELECT = "LLN0$SP$SGCB$ActSG"


@pytest.fixture
def station(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "_RETRY_S", 0.02)

    async def start(shows="SG", second=NEW_VALUES, count=2, kind=None, values=OLD_VALUES, **keys):
        kind = kind or partial(PythonIed, count=count, shows=shows)
        own = Station(stack, tmp_path, kind, values, **{"work_groups": [], "groups": GROUPS} | keys)
        own.writes = []
        if shows:
            own.ied.set_group(2, second)
        if isinstance(own.ied, PythonIed):
            own.ied.server.write_hooks.insert(0, lambda _client, name, _value: own.writes.append(name.item))
        return await own.start()

    with ExitStack() as stack:
        yield start


@pytest.mark.parametrize("shows", ["SE", "SG", None], ids=["editable", "read-only", "no settings"])
async def test_61850_a_relay_with_two_groups_gets_one_write_and_is_read_back(station, shows):
    own = await station(shows)
    assert own.reports[0].setting == FIRST
    report = await own.command(SECOND)
    assert (report.setting, report.revision, report.error, report.not_protecting) == (SECOND, 1, None, None)
    assert own.ied.active == 2 and own.writes == [SELECT]
    own.stop()
    await own.start()
    assert (own.reports[-1].setting, own.reports[-1].revision) == (SECOND, 1)
    assert fall_back(own.config) == [("R1", True, f"group 1 is active with {OLD}")] and own.writes == [SELECT] * 2


async def test_61850_a_group_is_selected_on_the_other_server_too(station):
    own = await station(kind=NativeIed)
    assert (await own.command(SECOND)).setting == SECOND and own.ied.active == 2


async def test_61850_a_group_that_is_not_as_approved_is_left_at_once_and_not_tried_again(station):
    own = await station(second=NEW_VALUES | {DIAL: 0.1})
    report = await own.command(SECOND)
    assert "group 2 holds 412.5 A, dial 0.1, iec-vi, not the approved 412.5 A, dial 0.23" in report.error
    assert (report.setting, report.revision, own.ied.active) == (FIRST, 0, 1)
    assert "when last selected" in (await own.command(SECOND, revision=2)).error and own.writes == [SELECT] * 2


async def test_61850_an_active_group_that_is_not_as_approved_is_reported_as_it_reads(station):
    own = await station(values=OLD_VALUES | {DIAL: 0.5})
    assert own.reports[0].setting == FIRST._replace(tds=0.5) and "not the approved" in own.reports[0].not_protecting
    (visit,) = fall_back(own.config)
    assert not visit.fine and "not the approved" in visit.text


async def test_61850_all_elements_of_a_group_are_compared(station):
    further = {"earth": {"pickup_a": 0.5, "tds": 0.2, "curve": "iec-si"}, "high_set": {"pickup_a": 50_000.0}}
    own = await station(
        values=OLD_VALUES | FURTHER, second=NEW_VALUES | {"PTOC3.OpDlTmms.setVal": 300},
        groups=[group | further for group in GROUPS], earth={"logical_node": "PTOC2"},
        high_set={"logical_node": "PTOC3"},
    )  # fmt: skip
    first, second = own.config.relays[0].approved.values()
    assert own.reports[0].setting == first and own.reports[0].not_protecting is None
    assert "high_set 50000 A after 0.3 s, not the approved" in (await own.command(second)).error


async def test_61850_a_dial_is_not_compared_until_its_scale_is_stated(station):
    own = await station(groups=[GROUPS[0] | {"curve": "ieee-vi"}], values=OLD_VALUES | {"PTOC1.TmACrv.setCharact": 2})
    assert "state it in dial_scales" in own.reports[0].not_protecting


@pytest.mark.parametrize(
    ("setting", "why"),
    [
        (NEW, "names no group"),
        (NEW.in_group(3), "group 3 is not among its groups"),
        (SECOND._replace(tds=0.5), "the gateway's config has 412.5 A, dial 0.23"),
    ],
)
async def test_61850_only_a_command_for_an_approved_group_is_carried_out(station, setting, why):
    own = await station(None)
    assert why in (await own.command(setting)).error and not own.writes


async def test_61850_no_group_is_selected_during_a_fault_or_the_fallback(station):
    own = await station()
    own.ied.pick_up(True)
    assert "picked up" in (await own.command(SECOND)).error
    own.ied.pick_up(False)
    own.ledger.set_fallen_back(True)
    assert "the fallback is in force" in (await own.command(SECOND, revision=2)).error and not own.writes


@pytest.mark.parametrize(
    ("answer", "why"), [(DENIED, "rejected activating group 2"), (True, "group 1 is still active")]
)
async def test_61850_a_relay_that_stays_in_its_group_is_reported_so(station, answer, why):
    own = await station()
    own.ied.server.write_hooks.insert(0, lambda *_: answer)
    report = await own.command(SECOND)
    assert why in report.error and (report.setting, report.revision) == (FIRST, 0)


async def test_61850_a_selection_whose_answer_is_lost_is_confirmed_after_reconnecting(station):
    own = await station()

    def cut_after_the_write(_client, _name, _value):
        own.cable.requests_until_cut = 0

    own.ied.server.write_hooks.insert(0, cut_after_the_write)
    assert (await own.command(SECOND)).setting == SECOND and own.outcomes == ["interrupted"]


@pytest.mark.parametrize("shows", ["SG", None])
async def test_61850_a_group_that_the_config_lacks_is_left_alone_and_never_passes_for_a_known_one(station, shows):
    own = await station(shows, count=3)
    with closing(connect(own.config, own.config.relays[0].model_copy(update={"fallback_group": 3}))) as panel:
        panel.fall_back()
    await until(lambda: own.reports[-1].setting.group == 3)
    assert is_usable(own.reports[-1].setting) == bool(shows)
    assert "group 3 is active, which is not among" in (await own.command(SECOND)).error


async def test_61850_a_settable_relay_is_not_written_to_by_a_command_for_a_group(station):
    own = await station("SE", count=3, second=OLD_VALUES, groups=None, work_groups=[2, 3])
    assert "config has no groups" in (await own.command(SECOND)).error and not own.writes


@pytest.mark.parametrize(("shows", "remark"), [("SG", ""), (None, "; not compared, as the relay does not show it")])
async def test_61850_the_dry_run_names_the_group_and_what_it_cannot_compare(station, shows, remark):
    own = await station(shows)
    with closing(connect(own.config, own.config.relays[0])) as link:
        assert link.rehearse(link.read(), SECOND).partition(":")[0] == f"would select group 2{remark}"
    assert not own.writes


@pytest.mark.parametrize("shows", ["SG", None])
def test_61850_discovery_gives_groups_to_a_relay_that_cannot_be_edited(tmp_path, shows):
    with closing(PythonIed(tmp_path, OLD_VALUES, count=2, shows=shows)) as ied:
        text = "\n".join(discover(f"127.0.0.1:{ied.port}"))
    filled = text.replace("# { number", "{ number").replace('?, tds = ?, curve = "?"', '9, tds = 1, curve = "iec-si"')
    (entry,) = GatewayConfig.model_validate({"area": "a"} | tomllib.loads(filled)).relays
    assert (entry.logical_device, entry.logical_node, list(entry.approved)) == (LD, "PTOC1", [1, 2])
    assert (entry.approved[1] == FIRST) == bool(shows)


async def test_61850_a_curve_outside_the_groups_is_compared_too(station, monkeypatch):
    monkeypatch.setattr(ieds, "_SCL", ieds._SCL.replace('"setCharact" fc="SE"', '"setCharact" fc="SP"'))
    own = await station(values={PICKUP: 300.0, DIAL: 0.1}, second={})
    assert "number-0, not the approved" in own.reports[0].not_protecting
    own.ied.model.set(f"{LD}/{CURVE}[SP]", 9)
    await until(lambda: own.reports[-1][3:] == (FIRST, False, None, None), "the curve to agree")


async def test_61850_one_control_block_in_another_device_serves_without_grref(station, monkeypatch):
    node = '<LN lnClass="PTOC" inst="1" lnType="PTOC"/>'
    other = f'</LDevice><LDevice inst="OC"><LN0 lnClass="LLN0" inst="" lnType="LLN0"/>{node}'
    monkeypatch.setattr(ieds, "_SCL", ieds._SCL.replace(node, other))
    own = await station(None, logical_device="IEDOC")
    assert (await own.command(SECOND)).setting == SECOND and own.ied.active == 2
    assert 'logical_device = "IEDOC"' in discover(f"127.0.0.1:{own.ied.port}")
