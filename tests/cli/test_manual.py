"""The manual's `sh` and `python` blocks are run. Its `console` blocks need root or devices, and are only parsed."""

import asyncio
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from recoord.cli import app
from recoord.simulation.demo.broker import free_port
from tests.support.processes import run, until
from tests.support.studies import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def shell(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

    def run_script(script):
        result = run("-euo", "pipefail", "-c", script, command=["bash"], cwd=tmp_path, env=environment)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    return run_script


def test_a_first_study(shell, tmp_path):
    output = shell("".join(blocks(ROOT / "docs" / "first-study.md", "sh") + blocks(ROOT / "README.md", "sh")))
    assert output.count("optimal: objective") == 4 and "No rule is broken" in output
    assert all((tmp_path / name).stat().st_size for name in ("report.html", "settings.csv", "transfers.json"))


def test_replay(shell):
    assert re.search(r"trips on load +0 +0", shell("".join(blocks(ROOT / "docs" / "replay.md", "sh"))))


async def test_going_live(shell, rig, tmp_path):
    port, http_port = str(rig.broker.port), free_port()
    config = (ROOT / "config.example.toml").read_text().replace("1883", port).replace("9851", str(http_port))
    (tmp_path / "config.example.toml").write_text(config.replace("= 100\n", "= 2000\n"))
    await rig.launch("run", tmp_path / "config.example.toml", http_port).ready()
    with subprocess.Popen([sys.executable, ROOT / "examples" / "play_area.py", port], stdout=subprocess.PIPE) as player:
        try:
            await until(lambda: rig.plan and any(violation["rule"] == "load" for violation in rig.plan["violations"]))
            output = await asyncio.to_thread(shell, *blocks(ROOT / "docs" / "going-live.md", "sh"))
            await until(lambda: rig.status["alarms"] == [] and rig.status["feeders"]["coordinated"] == 1)
        finally:
            player.send_signal(signal.SIGINT)
        assert b"R5 now holds" in player.stdout.read() and player.wait() == 0
    assert "   do: Read `recoord review`" in output and "now, thin margin: R5: pickup 80 A" in output
    assert "is approved" in output and max(len(line) for line in output.splitlines() if "  " in line[4:]) <= 120


def test_the_python_examples(shell):
    example, as_json = blocks(page := ROOT / "docs" / "python.md", "python")
    assert f"\n    {shell(f'python -c {shlex.quote(as_json)}').strip()}\n" in page.read_text()
    assert re.match(r"optimal 2\.67.*\n(.*\n)*the margin from R3", shell(f"python -c {shlex.quote(example)}"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_files_and_links_exist(page):
    console, commands = "".join(blocks(page, "console")), typer.main.get_command(app).commands
    for verb, rest in re.findall(r"(?:^[$#] |bin/)recoord (\S+)(.*)", console, re.MULTILINE):
        assert set(re.findall(r"--[\w-]+", rest)) <= {flag for option in commands[verb].params for flag in option.opts}
    assert all(list(ROOT.glob(path)) for path in re.findall(r" ((?:deploy|systemd)/\S+)", console))
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
