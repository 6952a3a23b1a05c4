"""The real daemon, with relays that carry a load flow's currents and positions that come late."""

import asyncio
from itertools import starmap

from tests.support.processes import until
from tests.support.studies import CASES

TWO_FEEDERS = (CASES / "two-feeders.toml").read_text()
FORMAT_2 = TWO_FEEDERS.replace("format = 1", "format = 2")


async def start(rig, text, **keys):
    (rig.folder / "study.toml").write_text(text)
    rig.use_study(rig.folder / "study.toml")
    await rig.start_relays(scada=True)
    daemon = await rig.start_daemon(policy__min_interval_s=0, policy__flap_window_s=0, metrics__per_relay=True, **keys)

    def has_read(relay, current_a):
        return daemon.metric("recoord_relay_load_amperes", relay=relay) > current_a - 0.1

    await until(lambda: all(starmap(has_read, rig.live.substation.currents_a.items())), "the first readings")
    await rig.fresh_status()
    await until(lambda: rig.status.get("readiness", {}).get("unknown", "") is None, "the look ahead")
    return daemon


async def test_a_transfer_stays_in_service_out_and_back(rig):
    daemon = await start(rig, FORMAT_2)
    assert daemon.metric("recoord_next_states", readiness="ready") == daemon.metric("recoord_next_states") == 2
    for close, opened in (("tie", "QB"), ("QB", "tie"), ("tie", "QA"), ("QA", "tie")):
        await rig.switch([close], [opened])
        await rig.coordinated()
    assert not any(relay.picked_up for relay in rig.fleet.relays.values()) and not daemon.logged("picked up")
    assert daemon.metric("recoord_look_ahead_seconds_count") >= 5


async def test_in_format_1_the_trip_is_foretold_announced_and_happens(rig):
    daemon = await start(rig, TWO_FEEDERS)
    await until(lambda: "transfer" in {caution["kind"] for caution in rig.plan["cautions"]})
    status = await rig.cli(daemon, "status")
    assert status.returncode == 0 and "not ready for closing tie and opening QB: RA would carry 20" in status.stdout
    assert daemon.metric("recoord_next_states", readiness="trips") == 2
    rig.trips_expected = ["RA"]
    await rig.switch(["tie"], ["QB"])
    await until(lambda: rig.trips and daemon.logged("RA is picked up on load, and trips in about"))
    assert daemon.metric("recoord_relay_events_total", event="overload") == 1


async def test_prepare_waits_for_approval_and_the_relays_and_survives_a_kill(rig):
    daemon = await start(rig, TWO_FEEDERS, mode="advisory")
    preparing = asyncio.create_task(rig.cli(daemon, "prepare", "--close", "tie", "--open", "QB"))
    await until(lambda: rig.holds() == {"approval"} and rig.plan["settings"]["RA"]["pickup_a"] > 1.2 * 202)
    assert rig.plan["changes"] == ["RA"] and not rig.commands and not preparing.done()
    await rig.send("operator/order", {"id": "1", "action": "approve", "plan": rig.plan["id"]})
    result = await preparing
    assert result.returncode == 0 and rig.in_force["RA"].pickup_a > 1.2 * 202, result.stderr
    daemon.kill()
    await until(lambda: rig.status["online"] is False, "the will")
    daemon = await rig.restart(daemon)
    await until(lambda: [x["state"] for x in rig.status.get("prepared", ())] == ["ready"])
    looped = await rig.cli(daemon, "prepare", "--close", "tie")
    assert looped.returncode == 1 and "a loop is closed through tie" in looped.stdout
    await rig.switch(["tie"], ["QB"])
    await until(lambda: "seen" in [x["state"] for x in rig.status["prepared"]])
    cancelled = await rig.cli(daemon, "prepare", "--cancel")
    assert cancelled.returncode == 1 and "nothing is prepared" in cancelled.stdout


async def test_a_transfer_that_was_solved_in_idle_time_is_mended_without_a_solve(rig):
    rig.use_study(CASES / "two-feeders.toml")
    await rig.start_relays(carrying=False)
    daemon = await rig.start_daemon()
    await rig.coordinated()
    await until(lambda: daemon.metric("recoord_foreseen_states", state="solved") == 2)
    await rig.send("telemetry/switch/tie", {"closed": True})
    await until(lambda: "not_radial" in rig.holds())
    solves = daemon.metric("recoord_solves_total")
    rig.feeders = rig.study.layout({"tie": True, "QB": False}).feeders
    assert not rig.is_valid()
    await rig.send("telemetry/switch/QB", {"closed": False})
    await rig.coordinated()
    assert daemon.metric("recoord_stage_seconds_count", stage="look_up") == 1
    assert daemon.metric("recoord_solves_total") == solves
