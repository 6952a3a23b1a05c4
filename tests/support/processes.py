"""Real processes on loopback: a broker, and recoord's own commands."""

import asyncio
import contextlib
import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from recoord.simulation.demo.broker import free_port

RECOORD = (sys.executable, "-m", "recoord")
PATIENCE_S = 60.0
BROWSER_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
_NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_EMBEDDED = """
import asyncio, sys
from recoord.simulation.demo.broker import embedded_broker
async def main():
    async with embedded_broker(int(sys.argv[1])):
        await asyncio.Event().wait()
asyncio.run(main())
"""


def find_tool(name):
    return shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")


def need_tool(name):
    return find_tool(name) or pytest.skip(f"{name} is not installed")


def run(*arguments, command=RECOORD, timeout=400, **options):
    return subprocess.run([*command, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)


def wait_for_the_compiler(cache_folder):
    """A first `solve` leaves one at work. It is known by the folder in its environment."""
    for process in psutil.process_iter(["environ"]):
        if (process.info["environ"] or {}).get("NUMBA_CACHE_DIR") == str(cache_folder):
            with contextlib.suppress(psutil.NoSuchProcess):
                while process.status() != psutil.STATUS_ZOMBIE:
                    time.sleep(0.2)


async def until(condition, what="the condition", timeout_s=PATIENCE_S):
    """Wait for something that must happen. The limit is for a hang, and is no test of speed."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.01)
    return result


def http_get(port, path):
    try:
        with _NO_PROXY.open(f"http://127.0.0.1:{port}{path}", timeout=PATIENCE_S) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def wait_for_port(port, process):
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline and process.poll() is None:
        try:
            socket.create_connection(("127.0.0.1", port), timeout=1).close()
            return
        except OSError:
            time.sleep(0.02)
    raise AssertionError(f"{process.args} did not come to listen on {port}")


class Broker:
    """Mosquitto, or the embedded broker where that is missing and no Mosquitto setting is asked for."""

    def __init__(self, folder, settings=None):
        self.port, self._folder, self._settings, self._process = free_port(), folder, settings, None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        if self._settings is None and not find_tool("mosquitto"):
            command = [sys.executable, "-c", _EMBEDDED, str(self.port)]
        else:
            own = (
                self._settings
                or "listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nmax_queued_messages 200000\n"
            )
            config = self._folder / "mosquitto.conf"
            config.write_text(f"user {getpass.getuser()}\n{own.replace('{port}', str(self.port))}")
            command = [need_tool("mosquitto"), "-c", config]
        with (self._folder / "broker.log").open("ab") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_for_port(self.port, self._process)

    def stop(self):
        self._process.kill()
        self._process.wait()


class Service:
    """`recoord run` or `recoord gateway`, with its log and its HTTP routes."""

    def __init__(self, verb, config, http_port, environment=None, command=RECOORD):
        self.config, self.http_port, self.log_path = config, http_port, config.with_suffix(f".{time.time_ns()}.log")
        with self.log_path.open("wb") as log:
            arguments = [*command, verb, "--config", config]
            self.process = subprocess.Popen(
                arguments, stderr=log, env=os.environ | (environment or {}), cwd=config.parent
            )

    @property
    def log(self):
        lines = self.log_path.read_text().split("\n")[:-1]
        return [json.loads(line) if line.startswith("{") else {"event": line} for line in lines]

    def logged(self, text):
        return [entry for entry in self.log if text in json.dumps(entry)]

    def metric(self, name, **labels):
        families = text_string_to_metric_families(http_get(self.http_port, "/metrics")[1])
        samples = [s for family in families for s in family.samples if s.name == name]
        assert samples, f"there is no metric {name}"
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    async def ready(self, timeout_s=PATIENCE_S):
        def is_ready():
            assert self.process.poll() is None, self.log_path.read_text()
            return http_get(self.http_port, "/-/ready")[0] == 200

        await until(is_ready, "readiness", timeout_s)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    async def terminate(self):
        self.process.terminate()
        return await asyncio.to_thread(self.process.wait, PATIENCE_S)
