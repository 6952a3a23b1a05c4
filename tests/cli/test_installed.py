"""recoord as users get it: installed outside the checkout, with only the dependencies that it declares."""

import os
import shutil
import sys

import pytest

from tests.support.processes import need_tool, run
from tests.support.studies import ROOT


def from_wheel(source):
    run("-m", "build", "--wheel", source, command=[sys.executable], check=True)
    return f"{next(source.glob('dist/*.whl'))}[demo]"


def from_git(source):
    git = [
        need_tool("git"),
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for arguments in (("init",), ("add", "."), ("commit", "-m", "source")):
        run(*arguments, command=git, cwd=source, check=True)
    return f"recoord[demo] @ git+file://localhost{source}"


def lend_compiled_kernels(package):
    """The same sources were compiled for the other tests; doing it twice more would add minutes."""
    checkout = ROOT / "daemon" / "recoord"
    for cached in checkout.glob("**/__pycache__/*.nb[ic]"):
        source = cached.parents[1] / f"{cached.name.partition('.')[0]}.py"
        if not source.exists():  # The cache outlives a module that has been moved.
            continue
        installed = package / source.relative_to(checkout)
        os.utime(installed, ns=(source.stat().st_atime_ns, source.stat().st_mtime_ns))
        (installed.parent / "__pycache__").mkdir(exist_ok=True)
        shutil.copy(cached, installed.parent / "__pycache__")


@pytest.mark.slow
async def test_the_demo_and_the_daemon_run_from_a_wheel_and_from_a_git_url(rig, tmp_path):
    source, venv = tmp_path / "source", tmp_path / "venv"
    shutil.copytree(ROOT / "daemon", source / "daemon", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    run("-m", "venv", "--without-pip", venv, command=[sys.executable], check=True)
    pip, recoord = [sys.executable, "-m", "pip", "--python", venv / "bin" / "python"], [venv / "bin" / "recoord"]
    for route in (from_wheel, from_git):
        arguments = ("install", "-c", ROOT / "constraints.txt", route(source))
        if route is from_wheel:  # Only to save the minute that pip would take over the dependencies.
            run(*arguments, "--python", venv / "bin" / "python", command=[sys.executable, "-m", "uv", "pip"])
        installed = run(*arguments, command=pip)
        assert installed.returncode == 0, installed.stderr
        (package,) = venv.glob("lib/*/site-packages/recoord")
        lend_compiled_kernels(package)
        demo = run("demo", "--seconds", "6", command=recoord, cwd=tmp_path)
        assert demo.returncode == 0 and "The daemon has read the relays" in demo.stdout, demo.stderr
        assert "command    R13-14: " in demo.stdout
        daemon = await rig.launch("run", *rig.write_config(), command=recoord).ready(300)
        assert await daemon.terminate() == 0
        assert (package / "report" / "templates" / "live.html").exists()
        run("uninstall", "--yes", "recoord", command=pip, check=True)
        shutil.rmtree(package, ignore_errors=True)
