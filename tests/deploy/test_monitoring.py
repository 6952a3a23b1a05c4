import asyncio
import json
import math
import re
import subprocess
import urllib.parse

import yaml

from recoord.simulation.demo.broker import free_port
from tests.support.processes import RECOORD, http_get, need_tool, run, until
from tests.support.studies import ROOT

PROMETHEUS = ROOT / "deploy" / "prometheus"
RULES = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((ROOT / "deploy" / "grafana" / "dashboards" / "recoord.json").read_text())["panels"]


def test_the_rules_are_valid_and_each_has_a_unit_test_and_an_action():
    for arguments in (("check", "config", "prometheus.yml"), ("test", "rules", "alerts.test.yml")):
        result = run(*arguments, command=[need_tool("promtool")], cwd=PROMETHEUS)
        assert result.returncode == 0, result.stdout + result.stderr
    tested = set(re.findall(r"alertname: (\w+)", (PROMETHEUS / "alerts.test.yml").read_text()))
    assert {rule["alert"] for rule in RULES if rule["annotations"]["action"]} == tested


async def test_every_dashboard_query_has_data_from_a_real_prometheus_that_scrapes_the_demo(tmp_path):
    demo_port, port = free_port(), free_port()
    config = (PROMETHEUS / "prometheus.yml").read_text().replace("9851", str(demo_port)).replace("5s", "500ms")
    (tmp_path / "prometheus.yml").write_text(config.replace("alerts.yml", str(PROMETHEUS / "alerts.yml")))
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address=127.0.0.1:{port}"]
    prometheus = subprocess.Popen([need_tool("prometheus"), *flags], cwd=tmp_path, stderr=subprocess.DEVNULL)
    demo = subprocess.Popen(
        [*RECOORD, "demo", "--seconds", "300", "--http-port", str(demo_port)], stdout=subprocess.DEVNULL
    )

    def query(expr):
        expr = expr.replace("$instance", ".*").replace("$__rate_interval", "1m").replace("$__range", "5m")
        status, body = http_get(port, f"/api/v1/query?{urllib.parse.urlencode({'query': expr})}")
        return [float(series["value"][1]) for series in json.loads(body)["data"]["result"]] if status == 200 else []

    try:
        await until(lambda: query("increase(recoord_recoordination_seconds_count[1m]) > 0"), "a scraped rollout", 120)
        for expr in (target["expr"] for panel in PANELS for target in panel.get("targets", ())):
            await until(lambda: (values := query(expr)) and all(map(math.isfinite, values)), expr)  # noqa: B023
        for selector in {s for rule in RULES for s in re.findall(r"recoord_(?!gateway)\w+(?:{[^}]*})?", rule["expr"])}:
            assert query(selector), f"no series for {selector}"
        metrics = http_get(demo_port, "/metrics")[1]
        lint = run("check", "metrics", command=[need_tool("promtool")], input=metrics)
        assert lint.returncode == 0, lint.stderr
        documented = (ROOT / "docs" / "monitoring.md").read_text()
        assert [name for name in re.findall(r"# TYPE (recoord_\w+)", metrics) if f"`{name}`" not in documented] == []
    finally:
        for process in (demo, prometheus):
            process.terminate()
            await asyncio.to_thread(process.wait)
    assert demo.returncode == 0
