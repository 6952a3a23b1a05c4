"""What an engineer signs: the report's files from the command, and its pages on the screen and on paper."""

import hashlib
import json
import re
import shutil
from dataclasses import replace

import openpyxl
import pypdfium2
import pytest

from recoord.formats.studies.study import load_study
from tests.support.grids import grid
from tests.support.large_area import area_toml
from tests.support.processes import run
from tests.support.reports import CHECKSUM, MARKUP, best_settings, contents_of, html_of
from tests.support.studies import CIGRE, ROOT

EXAMPLES = ROOT / "examples"


async def printed(page, paper):
    """The text of each page. Nothing may reach into the margins at the sides."""
    pages = []
    for sheet in pypdfium2.PdfDocument(await page.pdf(format=paper)):
        text = sheet.get_textpage()
        boxes = [text.get_rect(number) for number in range(text.count_rects())]
        assert min(box[0] for box in boxes) > 25 and max(box[2] for box in boxes) < sheet.get_width() - 25
        pages.append(text.get_text_bounded())
    return pages


def test_one_schedule_gives_the_comparison_the_sheets_and_checksums_of_every_file(tmp_path):
    shutil.copy(EXAMPLES / "rules.toml", study := tmp_path / "study.toml")
    study.write_text('relay_table = "t.csv"\n' + study.read_text())
    (table := tmp_path / "t.csv").write_text((EXAMPLES / "schedule.csv").read_text().replace("Upstream", "Above it"))
    flags = ("--settings", table, "--column", "Above it=backup", "--kv", 11, "--max-plots", 1)
    result = run("report", study, "--out", tmp_path / "r.html", "--xlsx", tmp_path / "r.xlsx", *flags)
    assert result.returncode == 0, result.stderr
    html, book = (tmp_path / "r.html").read_text(), openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert all(f"{hashlib.sha256(x.read_bytes()).hexdigest()}  {x.name}" in html for x in (study, table))
    assert "(9) IEC Normal Inverse" in html and "300/5 A" in html and "at 11 kV" in html
    assert book.sheetnames[:4] == ["Summary", "Settings", "Broken today", "Changes"] and "Farms" in book.sheetnames
    assert book["Broken today"]["E2"].value.startswith("No rule") and book["Changes"].max_row > 1

    refused = run("report", study, "--out", tmp_path / "r.html", "--csv", table, *flags[2:])
    assert refused.returncode == 2 and "would be overwritten" in refused.stderr and "Above it" in table.read_text()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--ct-secondary-a", 120), "as 1 or 5"),
        (("--kv", 11), "states its own voltages"),
        (("--xlsx", "r.html"), "given to --out too"),
    ],
)
def test_flags_that_would_mislead_are_refused_before_anything_is_written(tmp_path, flags, said):
    result = run("report", EXAMPLES / "network.toml", "--out", "r.html", *flags, cwd=tmp_path)
    assert result.returncode == 2 and said in result.stderr and not list(tmp_path.iterdir())


async def test_eight_relays_print_with_a_page_for_each_sheet_on_a4_and_letter(page):
    study = replace(load_study(CIGRE), name="A name that is rather long, as names of studies tend to be, " * 2)
    in_service = best_settings(study.switched({"S1": True, "CB3-8": False}))
    await page.set_content(html_of(contents_of(study, in_service, study_files=[CHECKSUM] * 2), most_plots=1))
    assert await page.locator("svg.one-line .relay").count() == 8
    assert await page.evaluate("document.documentElement.scrollWidth") == 1280
    await page.click("svg.one-line a:has-text('R8-7')")
    assert await page.locator(":target h2").text_content() == "Setting sheet: R8-7"
    for paper in ("A4", "Letter"):
        pages = await printed(page, paper)
        assert "broken today" in pages[0] and "Signature" in pages[0]
        for relay, text in zip(study.devices, pages[-8:], strict=True):
            assert f"Setting sheet: {relay.id}" in text and "Applied and tested" in text and CHECKSUM.sha256 in text
    await page.check("#only-sheets")
    assert len(await printed(page, "A4")) == 8


async def test_users_text_stays_text_in_the_diagram_the_plots_and_the_sheets(page):
    ending = '"></text></svg></style><img src=x>'

    def rename(data):
        text = json.dumps(data).replace('"RA1"', json.dumps(MARKUP))
        data |= json.loads(re.sub(r'"(Q?A2|grid)"', lambda name: json.dumps(name[1] + ending.replace("/", "")), text))
        data["relay_defaults"]["relay_type"] = ending

    study = replace(grid({"A": [(2, 1), (2, 1)]}, [], relays=["QA1", "QA2"], edit=rename), name=ending)
    in_service = {name: setting._replace(tds=0.05) for name, setting in best_settings(study).items()}
    await page.set_content(html_of(contents_of(study, in_service, study_files=[CHECKSUM._replace(name=ending)]), 1))
    assert await page.locator("img, script").count() == 0 and not page.requests
    assert f"relay {MARKUP}" in await page.locator("svg.one-line title").all_text_contents()
    assert await page.locator(".sheet h2").first.text_content() == f"Setting sheet: {MARKUP}"
    assert "$\\x" in await page.text_content("figure.plot svg")


@pytest.mark.slow
async def test_a_thousand_relays_start_with_a_summary_and_have_a_page_each(page, tmp_path):
    (tmp_path / "s.toml").write_text(area_toml(10_000, joined="by one grid"))
    flags = ("--out", tmp_path / "r.html", "--xlsx", tmp_path / "r.xlsx", "--max-plots", 3, "--budget-ms", 300_000)
    assert run("report", tmp_path / "s.toml", *flags).returncode == 0
    assert len(openpyxl.load_workbook(tmp_path / "r.xlsx", read_only=True).sheetnames) == 1003
    page.set_default_timeout(600_000)
    await page.goto((tmp_path / "r.html").as_uri())
    assert await page.locator("svg.one-line .relay").count() == 1000
    assert (await page.locator("#summary").bounding_box())["height"] < 900
    pages = await printed(page, "Letter")
    assert "200 feeders, 1,000 devices" in pages[0] and "The tightest margin is 0.300 s" in pages[0]
    assert all("Setting sheet:" in text and "Applied and tested" in text for text in pages[-1000:])
