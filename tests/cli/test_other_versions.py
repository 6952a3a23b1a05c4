"""The network, the solver and the daemon, at both ends of what pyproject.toml allows."""

import os
import re
import shutil
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.support.processes import run
from tests.support.studies import ROOT

UV = [sys.executable, "-m", "uv"]
TEST_TOOLS = ("pytest", "pytest-asyncio", "hypothesis", "highspy", "xlsxwriter")
AGAINST_PANDAPOWER = (
    "tests/network/test_fault_currents.py",
    "tests/network/test_earth_faults.py",
    "tests/network/test_import_elements.py::test_three_winding_transformers_alone_and_in_parallel",
)
TESTS = (
    "tests/network",
    "tests/solver",
    "tests/service/test_daemon.py::test_advisory_mode_and_the_operators_commands",
    "tests/service/test_daemon.py::test_a_network_study_runs_on_switch_positions",
    "tests/service/test_beneath.py",
    "tests/service/test_interpreted.py",
    "tests/service/test_blind_spots.py::test_a_connection_that_the_broker_accepts_too_late_is_ended_without_its_will",
)


def newest_python():
    folders = [*os.get_exec_path(), *Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser().glob("versions/*/bin")]
    found = [path for folder in folders for path in Path(folder).glob("python3.*")]
    minors = {path: int(match[1]) for path in found if (match := re.fullmatch(r"python3\.(\d+)", path.name))}
    newer = sorted((path for path in minors if minors[path] > sys.version_info.minor), key=minors.get, reverse=True)
    return next((path for path in newer if run("--version", command=[path]).returncode == 0), sys.executable)


@pytest.mark.slow
@pytest.mark.parametrize("end", ["the newest Python", "the lowest versions"])
def test_they_work_on(end, tmp_path):
    source, python = tmp_path / "source", tmp_path / "venv" / "bin" / "python"
    for folder in ("daemon", "tests", "examples"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    lowest, locked = end == "the lowest versions", ("-c", ROOT / "constraints.txt")
    versions = ("--resolution", "lowest-direct") if lowest else locked
    install, test = [*UV, "pip", "install", "--python", python], [python, "-m", "pytest", "-q", "--basetemp", "../temp"]
    for command in (
        [*UV, "venv", "--python", sys.executable if lowest else newest_python(), python.parents[1]],
        [*install, *versions, "-r", "pyproject.toml", "--extra", "all", "-e", "."],
        [*install, *TEST_TOOLS],
        [*test, *TESTS, *(f"--deselect={name}" for name in AGAINST_PANDAPOWER)],
        # As the yardstick it is the locked one. Older ones give minimum currents 0.4% higher behind a transformer,
        # and leave the neutral's impedance out of earth faults.
        [*install, f"pandapower=={version('pandapower')}"],
        [*test, *AGAINST_PANDAPOWER],
    ):
        done = run(command=command, cwd=source, timeout=1800)
        assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
