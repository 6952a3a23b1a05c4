import itertools
import time
from contextlib import ExitStack, closing

import pytest
from open61850.data import FloatData

from recoord.control.actions import Command
from recoord.formats.configs.gateway import GatewayConfig
from recoord.gateway import worker
from recoord.gateway.ledger import Ledger
from recoord.protection.settings import Setting
from tests.support.ieds import CURVE, DIAL, FURTHER, HIGH_SET, LD, PICKUP, Cable, NativeIed, PythonIed
from tests.support.processes import until

OLD, NEW = Setting(300.0, 0.1, "iec-si"), Setting(412.5, 0.23, "iec-vi")
OLD_VALUES = {PICKUP: 300.0, DIAL: 0.1, CURVE: 9}
NEW_VALUES = {PICKUP: 412.5, DIAL: 0.23, CURVE: 10}
WHOLE_OLD, WHOLE_NEW = (pytest.approx(values | {HIGH_SET: 4000}) for values in (OLD_VALUES, NEW_VALUES))
BOTH_SERVERS = pytest.mark.parametrize("kind", [PythonIed, NativeIed], ids=["open61850", "libiec61850"])
DENIED = 3


class Station:
    """One real worker, on a cable to one server."""

    def __init__(self, stack, folder, kind=PythonIed, values=OLD_VALUES, **keys):
        folder.mkdir(exist_ok=True)
        self.ied = stack.enter_context(closing(kind(folder, values)))
        self.cable = stack.enter_context(closing(Cable(self.ied.port)))
        relay = {"id": "R1", "host": "127.0.0.1", "port": self.cable.port, "logical_device": LD, "units": "primary"}
        relay |= {"fallback_group": 1, "work_groups": [2, 3]} | keys
        self.config = GatewayConfig.model_validate(
            {"area": "a", "poll_s": 0.02, "timeout_s": 20.0, "settle_s": 0.1, "relays": [relay]}
        )
        self.ledger, self.reports, self.outcomes = Ledger(folder), [], []
        stack.callback(self.stop)

    async def start(self):
        count = len(self.reports)
        self.worker = worker.Worker(
            self.config,
            self.config.relays[0],
            self.ledger,
            self.reports.append,
            lambda outcome, _: self.outcomes.append(outcome),
        )
        self.worker.start()
        await until(lambda: len(self.reports) > count, "a first report")
        return self

    def stop(self):
        self.worker.stop()
        self.worker.join()

    async def command(self, setting, revision=1, ttl_s=60):
        """Returns the report that follows, or None if the command is ignored."""
        outcomes, sent_at = len(self.outcomes), time.time()
        self.worker.offer(Command("R1", revision, sent_at + ttl_s, setting))
        await until(lambda: len(self.outcomes) > outcomes, "an outcome")
        if self.outcomes[-1] == "ignored":
            return None
        return await until(
            lambda: (last := self.reports[-1]).ts > sent_at and (last.revision == revision or last.error) and last
        )


@pytest.fixture
def station(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "_RETRY_S", 0.02)
    with ExitStack() as stack:
        yield lambda *arguments, **keys: Station(stack, tmp_path, *arguments, **keys).start()


@BOTH_SERVERS
async def test_61850_commands_alternate_between_the_work_groups_and_spare_the_fallback(station, kind):
    at = await station(kind)
    assert at.reports[-1][2:6] == (0, OLD, False, None)
    assert (await at.command(NEW))[2:6] == (1, NEW, False, None)
    assert (at.ied.active, at.ied.group(2), at.ied.group(3)) == (2, WHOLE_NEW, WHOLE_OLD)
    assert (await at.command(OLD._replace(tds=0.07), 2)).setting == OLD._replace(tds=0.07)
    assert (at.ied.active, at.ied.group(1), at.ied.group(2)) == (3, WHOLE_OLD, WHOLE_NEW)


@BOTH_SERVERS
@pytest.mark.parametrize("lose_only_the_answer", [False, True])
async def test_61850_a_cut_at_any_step_leaves_a_whole_setting_and_the_state_says_which(
    tmp_path, monkeypatch, kind, lose_only_the_answer
):
    monkeypatch.setattr(worker, "_RETRY_S", 0.02)
    endings = []
    for step in itertools.count():
        with ExitStack() as stack:
            at = Station(stack, tmp_path / str(step), kind)
            at.config = at.config.model_copy(update={"poll_s": 5.0})  # So that the requests counted are the command's.
            await at.start()
            at.cable.lose_only_the_answer, at.cable.requests_until_cut = lose_only_the_answer, step
            at.worker.offer(Command("R1", 7, time.time() + 60, NEW))
            await until(lambda: at.outcomes)  # noqa: B023
            if at.outcomes == ["applied"]:
                break
            at.worker._config = at.config.model_copy(update={"poll_s": 0.02})
            await until(lambda: len(at.reports) > 1, f"the state after a cut at {step}")  # noqa: B023
            is_new = at.ied.active != 1
            assert at.ied.group(at.ied.active) == (WHOLE_NEW if is_new else WHOLE_OLD) and at.ied.group(1) == WHOLE_OLD
            assert at.reports[1][2:4] == ((7, NEW) if is_new else (0, OLD))
            assert (await at.command(NEW, 8)).setting == NEW
            endings.append(is_new)
    assert len(endings) > 15 and endings == sorted(endings) and True in endings


@pytest.mark.parametrize(
    ("units", "stored"),
    [({"units": "secondary", "ct_secondary_a": 5.0}, 412.5 / 70), ({"units": "per_unit"}, 412.5 / 350)],
)
async def test_61850_units_are_converted_and_32_bit_floats_do_not_look_like_drift(station, units, stored):
    at = await station(values=OLD_VALUES | {PICKUP: 1.0}, ct_a=350.0, **units)
    assert (await at.command(NEW)).setting == NEW
    assert at.ied.group(2)[PICKUP] == pytest.approx(stored) and at.ied.group(2)[PICKUP] != stored
    at.stop()
    assert (await at.start()).reports[-1].setting == NEW


async def test_61850_a_curve_needs_a_number(station):
    at = await station(curve_numbers={"us-u3": 35}, curves=["iec-si", "us-u3"], dial_scales={"us": 1})
    for revision, curve in enumerate(("iac-vi", "iec-vi"), 1):
        assert f"cannot take the curve {curve}" in (await at.command(NEW._replace(curve=curve), revision)).error
        at.reports[-1] = at.reports[-1]._replace(error=None)
    assert (await at.command(NEW._replace(curve="us-u3"), 3)).setting.curve == "us-u3" and at.ied.group(2)[CURVE] == 35


def reject_the_dial(at):
    at.ied.server.write_hooks.insert(0, lambda _client, name, _value: DENIED if "TmMult" in name.item else None)


def round_the_pickup(at):
    def hook(_client, name, value):
        if "StrVal" in name.item:
            at.ied.model.set(name, FloatData(float(round(value.value))))
            return True
        return None

    at.ied.server.write_hooks.insert(0, hook)


def when_confirmed(action):
    return lambda at: setattr(at.ied.engine, "on_confirm", lambda *_: action(at))


@pytest.mark.parametrize(
    ("trouble", "error", "confirmed"),
    [
        (reject_the_dial, "rejected writing TmMult", False),
        (round_the_pickup, "staged 412 A", False),
        (
            lambda at: at.ied.engine.set_values(LD, 2, {HIGH_SET: 9000.0}),
            f"groups 1 and 2 differ in {LD}/{HIGH_SET}",
            False,
        ),
        (lambda at: at.ied.pick_up(True), "picked up", False),
        (lambda at: at.ied.engine.select_active(LD, 4), "neither a work group nor the fallback", False),
        (lambda at: at.ledger.set_fallen_back(True), "the fallback is in force", False),
        (when_confirmed(lambda at: DENIED), "rejected confirming", False),
        (when_confirmed(lambda at: at.ied.pick_up(True)), "picked up", True),
        (when_confirmed(lambda at: at.ied.engine.set_values(LD, 1, {HIGH_SET: 1.0})), "edited meanwhile", True),
        (lambda at: setattr(at.ied.engine, "on_active", lambda *_: DENIED), "rejected activating", True),
    ],
)
async def test_61850_a_refusal_says_why_and_leaves_the_active_group_alone(station, trouble, error, confirmed):
    at = await station()
    trouble(at)
    active = at.ied.active
    report = await at.command(NEW)
    assert error in report.error and (report.revision, report.setting, at.ied.active) == (0, OLD, active)
    assert (at.ied.group(2)[CURVE] == 10) == confirmed


async def test_61850_a_pick_up_that_stops_a_command_is_reported_however_short(station):
    at = await station()
    at.ied.engine.on_confirm = lambda *_: at.ied.pick_up(True)
    at.ied.server.write_hooks.insert(
        0, lambda _client, name, _: at.ied.pick_up(False) if "EditSG" in name.item else None
    )
    await at.command(NEW)
    assert next(report for report in at.reports if report.error).picked_up


async def test_61850_a_command_that_expires_midway_is_not_activated(station):
    at = await station()
    at.ied.engine.on_confirm = lambda *_: time.sleep(3.0)
    assert "expired" in (await at.command(NEW, ttl_s=2.9)).error and at.ied.active == 1


async def test_61850_revision_and_expiry_are_honoured_across_a_restart(station):
    at = await station()
    assert await at.command(NEW, 5, ttl_s=-1) is None
    await at.command(NEW, 5)
    at.stop()
    await at.start()
    assert at.reports[-1].revision == 5
    assert await at.command(OLD, 5) is None and await at.command(OLD, 4) is None and at.ied.active == 2


async def test_61850_the_start_signal_and_changes_at_the_panel_are_reported(station):
    at = await station()
    at.ied.pick_up(True)
    await until(lambda: at.reports[-1].picked_up)
    at.ied.engine.set_values(LD, 1, {DIAL: 0.35, CURVE: 40})
    await until(lambda: at.reports[-1].setting == Setting(300, 0.35, "number-40"))
    assert at.reports[-1].revision == 0


ELEMENTS = {
    "earth": {"logical_node": "PTOC2", "units": "per_unit", "ct_a": 100},
    "high_set": {"logical_node": "PIOC1", "off_a": 40_000},
    "earth_high_set": {"logical_node": "PTOC3", "off_a": 50_000, "timed": True},
}
FOUR_OLD = OLD.with_elements(earth=(50.0, 0.2, "iec-si"), high_set=(4000.0, 0.0), earth_high_set=None)
FOUR_NEW = NEW.with_elements(earth=(80.0, 0.15, "iec-ei"), high_set=None, earth_high_set=(2500.0, 0.05))


@BOTH_SERVERS
async def test_61850_all_four_elements_change_with_one_switch_of_the_group(station, kind):
    at = await station(kind, OLD_VALUES | FURTHER, **ELEMENTS)
    assert at.reports[-1].setting == FOUR_OLD
    assert (await at.command(FOUR_NEW))[2:6] == (1, FOUR_NEW, False, None)
    written = dict(zip(FURTHER, (0.8, 0.15, 12, 2500, 50), strict=True)) | {HIGH_SET: 40_000}
    assert (at.ied.active, at.ied.group(2)) == (2, pytest.approx(NEW_VALUES | written))
    assert (await at.command(FOUR_OLD, 2)).setting == at.ledger.load("R1").applied == FOUR_OLD


@pytest.mark.parametrize(
    ("setting", "why"),
    [
        (NEW, "has earth, earth_high_set, high_set"),
        (FOUR_NEW.with_elements(earth=None), "cannot be turned off"),
        (FOUR_NEW.with_elements(high_set=(3000.0, 0.1)), "needs a stage that is timed"),
        (FOUR_NEW.with_elements(high_set=(45_000.0, 0.0)), "not below off_a"),
        (FOUR_NEW.with_elements(earth=(80.0, 1.0, "us-u1")), "cannot take the curve"),
    ],
)
async def test_61850_a_relay_takes_its_whole_setting_or_none(station, setting, why):
    at = await station(PythonIed, OLD_VALUES | FURTHER, **ELEMENTS)
    report = await at.command(setting)
    assert why in report.error and report.setting == FOUR_OLD and at.ied.group(2) == at.ied.group(1)


async def test_61850_an_earth_element_that_has_started_holds_the_change(station):
    at = await station(PythonIed, OLD_VALUES | FURTHER, **ELEMENTS)
    at.ied.pick_up(True, "PTOC2")
    assert "picked up" in (await at.command(FOUR_NEW)).error and at.ied.active == 1
