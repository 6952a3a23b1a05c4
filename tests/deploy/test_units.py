import re

import pytest
import yaml

from recoord.formats.configs.daemon import Config, read_config
from tests.support.processes import need_tool, run
from tests.support.studies import ROOT

UNITS = sorted((ROOT / "systemd").glob("*.service"))


@pytest.mark.parametrize("unit", UNITS, ids=lambda path: path.name)
def test_a_unit_is_valid_and_hardened(unit):
    analyze = [need_tool("systemd-analyze")]
    verified = run("verify", "--recursive-errors=no", unit, command=analyze)
    assert verified.returncode == 0 and unit.name not in verified.stderr, verified.stderr
    report = run("security", "--offline=true", unit, command=analyze).stdout
    assert float(re.search(r"Overall exposure level.*: ([\d.]+)", report)[1]) <= 2.0


def test_the_compose_file_mounts_files_that_exist_and_publishes_on_loopback_only():
    services = yaml.safe_load((ROOT / "deploy" / "compose.yml").read_text())["services"]
    assert services.keys() == {"mosquitto", "recoord", "prometheus", "grafana"}
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        assert all(
            (ROOT / "deploy" / mount.partition(":")[0]).exists() for mount in service["volumes"] if mount[0] == "."
        )
    assert read_config(ROOT / "deploy" / "compose" / "config.toml", Config).mqtt.host == "mosquitto"
