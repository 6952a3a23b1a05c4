import csv
import json
import re
import warnings

import pytest
from playwright.async_api import expect

from recoord.formats.studies.study import load_study
from tests.support.processes import run, until
from tests.support.public_networks import NETWORKS, from_file_to_settings
from tests.support.reports import MARKUP, contents_of, html_of
from tests.support.studies import CASES, CIGRE, ROOT


async def test_the_report_is_whole_and_needs_nothing_else(page, tmp_path):
    out = tmp_path / "new" / "report.html"
    assert run("report", CASES / "paper-1c.toml", "--out", out, "--convergence").returncode == 0
    await page.goto(out.as_uri())
    assert page.requests == [out.as_uri()]
    assert await page.locator("figcaption").all_inner_texts() == [
        "R1 → R2 → R4",
        "R1 → R3 → R5",
        "Convergence of the HPHA",
    ]
    assert (await page.locator("figure svg").first.bounding_box())["height"] > 300
    text = await page.inner_text("body")
    assert "Objective 1.39381 s" in text and text.count("tightest margin: 0.40") == 2 and "fault levels only" in text
    row = await page.locator("table.margins tr", has_text="R4").locator("td").all_inner_texts()
    assert row[:10] == ["R4", "R2", "500.3", "0.007", "3.175", "3.168", "1512.5", "0.005", "0.406", "0.401"]
    async with page.expect_download() as download:
        await page.click("text=Settings as CSV")
    assert "R1,,420,6.15,us-u5,300,1.4" in (await (await download.value).path()).read_text()


async def test_users_text_stays_text_in_the_report_and_its_spreadsheet(page, tmp_path):
    table = (CASES / "relays.csv").read_text().replace("R4", MARKUP).replace("R5", "=1+1")
    (tmp_path / "t.csv").write_text(table)
    assert run("report", tmp_path / "t.csv", "--out", tmp_path / "r.html", "--csv", tmp_path / "s.csv").returncode == 0
    await page.goto((tmp_path / "r.html").as_uri())
    assert await page.locator("img").count() == 0 and MARKUP in await page.inner_text("table.settings")
    assert [row["id"] for row in csv.DictReader((tmp_path / "s.csv").read_text("utf-8-sig").splitlines())][
        -1
    ] == "'=1+1"


def test_a_report_without_valid_settings_is_written_and_exits_with_1(tmp_path):
    study, out = CASES / "feeder-20-infeasible.toml", tmp_path / "r.html"
    assert run("report", study, "--out", out, "--budget-ms", 60_000).returncode == 1
    assert "raise max_trip_s from 1 to 1.07" in out.read_text()


@pytest.mark.parametrize(
    ("study", "shown"),
    [
        (ROOT / "examples" / "devices.toml", "yet to be confirmed"),
        (ROOT / "examples" / "network.toml", "De-energised relays"),
        (CASES / "two-feeders.toml", "RA would carry 204 A"),
        (CASES / "island.toml", "may keep that section live"),
        (CIGRE, "IEC 60909"),
        (CASES / "paper-1c.toml", "are not plotted"),
    ],
    ids=lambda value: getattr(value, "stem", ""),
)
def test_a_report_of_any_kind_of_study(study, shown):
    assert shown in html_of(contents_of(load_study(study)), most_plots=1)


async def test_the_live_page_follows_a_rollout(page, rig):
    (rig.folder / "s.toml").write_text(rig.study_path.read_text().replace('"R4"', json.dumps(MARKUP)))
    rig.use_study(rig.folder / "s.toml")
    await rig.start_relays()
    daemon = await rig.start_daemon(mode="advisory")
    await page.goto(origin := f"http://127.0.0.1:{daemon.http_port}/")
    await expect(page.locator("#feeders .tag")).to_have_text("coordinated")
    await rig.change()
    await expect(page.locator("#feeders")).to_contain_text("waits for approval")
    await until(lambda: rig.plan["changes"])
    await expect(page.locator("#relays .new")).to_have_count(len(rig.plan["changes"]))
    await page.click(f"#relays a:text-is({json.dumps(MARKUP)})")
    await expect(page.locator("figcaption")).to_have_text(f"R1 → R2 → R3 → {MARKUP}")
    await page.locator("#plot img").scroll_into_view_if_needed()
    await expect(page.locator("#plot img")).to_have_js_property("complete", True)
    assert await page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth > 500)") == [True]
    assert "proposed" in await (await page.request.get(origin + await page.get_attribute("#plot img", "src"))).text()

    await rig.send("operator/order", {"id": "1", "action": "approve", "plan": rig.plan["id"], "by": MARKUP})
    await expect(page.locator("#decisions")).to_contain_text("every relay has confirmed")
    await expect(page.locator("#rollout")).to_contain_text("Waves sent")
    assert await page.locator("img").count() == 1 and all(url.startswith(origin) for url in page.requests)
    assert (await page.request.post(origin)).status == 405
    daemon.kill()
    await expect(page.locator("#stale")).to_be_visible()


async def test_the_live_page_stays_small_at_a_thousand_relays(page, rig):
    rig.use_study(CASES / "area-1000.toml")
    await rig.start_relays(heartbeat_s=8.0)
    daemon = await rig.start_daemon(solver__budget_ms=200)
    await page.goto(f"http://127.0.0.1:{daemon.http_port}/")
    assert await page.locator("#feeders tr").count() == 51 and len(await page.content()) < 100_000
    await page.fill("input", "F37R12")
    await page.click("button")
    await expect(page.locator("figcaption")).to_have_text(re.compile("^F37R1 .*F37R12$"))


async def test_the_live_page_names_the_states_that_would_trip_until_they_are_prepared_for(page, rig):
    (rig.folder / "s.toml").write_text((CASES / "two-feeders.toml").read_text().replace('"tie"', json.dumps(MARKUP)))
    rig.use_study(rig.folder / "s.toml")
    await rig.start_relays()
    daemon = await rig.start_daemon()
    await page.goto(f"http://127.0.0.1:{daemon.http_port}/")
    await expect(page.locator("#readiness")).to_contain_text(f"Closing {MARKUP} and opening QB: RA would carry 204 A")
    await expect(page.locator("#feeder")).to_contain_text("transfer_margin = 1.2")
    await rig.send("operator/order", {"id": "1", "action": "prepare", "close": [MARKUP], "open": ["QB"]})
    await expect(page.locator("#readiness")).to_contain_text("ready for 2 of 3")
    assert await page.locator("#readiness img").count() == 0


def test_the_report_states_the_voltage_factors_and_shows_a_backup_that_does_not_reach(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        from_file_to_settings(NETWORKS["CIGRE LV"](), tmp_path)
    assert run("report", tmp_path / "study.toml", "--out", tmp_path / "report.html").returncode == 0
    text = (tmp_path / "report.html").read_text()
    assert "at 20 kV, 1.10 for the highest fault currents, and 1.00 for the lowest; and at 0.4 kV, 1.10" in text
    assert (
        "and 0.90 for the lowest" in text and "is not sure to back up" in text and not re.search(r"\b(inf|nan)\b", text)
    )


async def test_a_report_with_further_elements_fits_a_laptop(page, tmp_path):
    assert run("report", ROOT / "examples" / "elements.toml", "--out", tmp_path / "r.html").returncode == 0
    await page.set_viewport_size({"width": 1200, "height": 900})
    await page.goto((tmp_path / "r.html").as_uri())
    boxes = page.locator(".scroll:has(table.settings, table.earth)")
    assert set(await boxes.evaluate_all("boxes => boxes.map(box => box.scrollWidth - box.clientWidth)")) == {0}
    text = await page.inner_text("body")
    assert "x CT; iec-" in text and not re.search(r"x CT;\S", text)
