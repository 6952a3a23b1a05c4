"""The commands run in processes that cannot import graphlay, as in an install without the extra `diagram`."""

import os
import tomllib

import pytest
from playwright.async_api import expect

from tests.support.processes import http_get, run
from tests.support.studies import CIGRE, ROOT

NOTE = "The one-line diagram needs graphlay"


@pytest.fixture
def no_graphlay(tmp_path):
    """The environment also reaches the daemon's process that draws."""
    (folder := tmp_path / "site").mkdir()
    (folder / "sitecustomize.py").write_text("import sys\nsys.modules['graphlay'] = None\n")
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}


@pytest.mark.parametrize(("study", "has_network"), [(CIGRE, True), (ROOT / "examples" / "feeder.toml", False)])
def test_the_report_says_so_where_the_diagram_would_be(no_graphlay, tmp_path, study, has_network):
    done = run("report", study, "--out", tmp_path / "r.html", "--max-plots", 1, env=os.environ | no_graphlay)
    assert done.returncode == 0, done.stderr
    html = (tmp_path / "r.html").read_text()
    assert (NOTE in html, 'id="diagram"' in html, 'href="#diagram"' in html) == (has_network,) * 3
    assert '<svg class="one-line"' not in html and "<svg" in html and 'id="relay-1"' in html


async def test_the_daemon_runs_and_its_page_says_so(no_graphlay, page, rig):
    rig.use_study(CIGRE)
    await rig.start_relays(carrying=False)
    daemon = await rig.start_daemon(mode="advisory", environment=no_graphlay)
    await page.goto(f"http://127.0.0.1:{daemon.http_port}/")
    await expect(page.get_by_text(NOTE)).to_be_visible()
    await page.wait_for_function("() => document.querySelector('#plot img').naturalWidth > 0")
    await expect(page.locator("#undrawn")).to_be_hidden()
    assert not [url for url in page.requests if "/diagram" in url]
    status, text = http_get(daemon.http_port, "/diagram")
    assert status == 404 and NOTE in text


def test_graphlay_is_an_extra_within_demo_and_all():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    assert "graphlay" not in str(project["dependencies"]) and "graphlay" in str(extras["diagram"])
    assert "diagram" in str(extras["demo"]) and "diagram" in str(extras["all"])
