import json
import re

import pytest
from playwright.async_api import expect

from recoord.report.pages import live
from tests.support.bench import Bench
from tests.support.grids import two_feeders
from tests.support.large_area import area_toml
from tests.support.processes import http_get
from tests.support.reports import MARKUP
from tests.support.studies import CIGRE


def html_of(bench):
    return live.render_live("north", bench.controller, [], "", "", bench.now)


@pytest.mark.parametrize("advice", [{}, {"advice": ["Ring <them>.", "Wait."]}])
def test_each_alarm_has_its_advice_if_there_is_any(monkeypatch, advice):
    bench = Bench(two_feeders())
    status = {key: value for key, value in live.status_json(bench.controller, bench.now).items() if key != "advice"}
    monkeypatch.setattr(live, "status_json", lambda *_: status | {"alarms": ["grave", "slight"]} | advice)
    shown = [re.sub("<.*?>", "", text) for text in re.findall(r'<p class="alarm paired">(.*?)</p>', html_of(bench))]
    assert shown == (
        ["grave What to do: Ring &lt;them&gt;.", "slight What to do: Wait."] if advice else ["grave", "slight"]
    )


@pytest.mark.parametrize("assume_study", [True, False])
def test_a_switch_that_was_never_reported_is_unknown_or_said_to_be_assumed(assume_study):
    bench = Bench(two_feeders(), telemetry={"assume_study": assume_study})
    bench.switch("QA1", True)
    unknown = set(live.scene_now(bench.controller, bench.now).state.unknown)
    assert unknown == (set() if assume_study else {"QB1", "QA1-B1"})
    assert ("drawn as the study has them: 2" in html_of(bench)) == assume_study


async def test_the_diagram_follows_the_switches_and_the_plot_opens_on_the_relays_that_change(page, rig):
    (rig.folder / "s.toml").write_text(CIGRE.read_text().replace('"S2"', json.dumps(MARKUP)))
    rig.use_study(rig.folder / "s.toml")
    await rig.start_relays(carrying=False)
    daemon = await rig.start_daemon(mode="advisory")
    await page.goto(origin := f"http://127.0.0.1:{daemon.http_port}/")
    await expect(page.locator('[data-switch="S1"] .switch')).to_have_class("switch open")
    assert MARKUP in await page.locator("[data-switch]").evaluate_all("parts => parts.map(x => x.dataset.switch)")

    await rig.send("telemetry/switch/CB3-8", {"closed": False})
    await rig.send("telemetry/switch/S1", {"closed": True})
    await expect(page.locator('[data-switch="S1"] .switch')).to_have_class("switch closed")
    await expect(page.locator("#approval")).to_contain_text("R13-14")
    await expect(page.locator("#diagram svg.one-line .relay.changes", has_text="R13-14")).to_be_visible()
    await expect(page.locator("#plot figcaption").first).to_contain_text("R12-13 → R13-14")

    await rig.send("telemetry/switch/CB3-4", {"closed": False})
    await rig.send("telemetry/switch/CB8-9", {"closed": None})
    await expect(page.locator('[data-switch="CB8-9"] .switch')).to_have_class("switch unknown")
    await expect(page.locator('[data-bus="b5"]')).to_have_class("dead")
    await expect(page.locator('[data-bus="b10"]')).to_have_class("unknown")
    assert await page.locator("#diagram img").count() == 0 and all(url.startswith(origin) for url in page.requests)
    assert http_get(daemon.http_port, "/diagram?sheet=99&relay=none")[0] == 200

    # A diagram that cannot be fetched, or that is of another moment than the page, must not pass for the present one.
    await page.route("**/diagram?*", lambda route: route.abort())
    await rig.send("telemetry/switch/CB3-4", {"closed": True})
    await expect(page.locator("#undrawn")).to_be_visible()
    await page.route("**/diagram?*", lambda route: route.fulfill(body="old", headers={"Diagram-Version": "0"}), times=1)
    await expect(page.locator("#diagram")).to_have_text("old")
    await page.unroute_all()
    await expect(page.locator('[data-bus="b5"]')).to_have_class("live")


@pytest.mark.slow
async def test_at_a_thousand_relays_the_diagram_shows_one_sheet_and_leads_to_a_dead_section(page, rig):
    (rig.folder / "s.toml").write_text(area_toml(10_000, joined="by one grid"))
    rig.use_study(rig.folder / "s.toml")
    await rig.start_relays(carrying=False, heartbeat_s=8.0)
    daemon = await rig.start_daemon(mode="advisory", solver__budget_ms=200)
    await page.goto(f"http://127.0.0.1:{daemon.http_port}/?relay=R0_0")
    await expect(page.locator(".sheets a")).to_have_count(20)
    assert await page.locator("svg.one-line .relay").count() == 50 and len(await page.content()) < 400_000
    await rig.send("telemetry/switch/Q137_2", {"closed": False})
    await page.locator(".sheets a:has(.tag.dead)").click(timeout=60_000)
    await expect(page.locator('[data-switch="Q137_2"] .switch')).to_have_class("switch open")
    await expect(page.locator("[data-run].dead")).to_have_count(3)
