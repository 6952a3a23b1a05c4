"""Runs the demo: a broker, the daemon in a process of its own, and the simulated network."""

import asyncio
import contextlib
import json
import signal
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from recoord.formats.configs.daemon import Mqtt
from recoord.mqtt.tasks import first_to_end, signalled
from recoord.protection.settings import Setting
from recoord.simulation.demo.broker import embedded_broker, free_port
from recoord.simulation.demo.narrator import AREA, DemoError, Narrator
from recoord.simulation.demo.scripts import Script
from recoord.simulation.simulator import RelayFleet

_SETTINGS = """\
mode = "automatic"
state_dir = "state"
telemetry.peak_window_s = 600
# A solve ends with its proof, mostly within milliseconds. On a busy machine the story is to be the same.
solver.budget_ms = 2000
# The script is a day in a few seconds, and repeats itself. Each scene is to be answered.
policy.flap_window_s = 0
policy.min_interval_s = 0
"""


async def run_demo(
    script: Script,
    first: Mapping[str, Setting],
    seconds: float | None,
    http_port: int | None,
    say: Callable[[str, str], None],
) -> None:
    """Play the script once, or over and over for `seconds`. `say` takes a line and its style."""
    stop = signalled(signal.SIGTERM, signal.SIGINT)
    mqtt, http_port = Mqtt(port=free_port()), http_port or free_port()
    files = {"study": script.study_file, "rules": script.rules_file}
    keys = {key: str(path.absolute()) for key, path in files.items() if path is not None}
    own = keys | {"area": AREA, "mqtt.port": mqtt.port, "http.port": http_port}
    with tempfile.TemporaryDirectory(prefix="recoord-demo-") as temporary:
        folder = Path(temporary)
        lines = "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in own.items())
        (folder / "config.toml").write_text(lines + _SETTINGS, "utf-8")
        fleet = RelayFleet(mqtt, AREA, first, script.study.devices)
        say(f"recoord on {script.title}, with {len(first)} simulated relays that carry its currents.", "bold")
        say(f"MQTT on 127.0.0.1:{mqtt.port}. Live page and /metrics on http://127.0.0.1:{http_port}/", "")
        async with embedded_broker(mqtt.port):
            with (folder / "daemon.log").open("wb") as log:
                arguments = ("-m", "recoord", "run", "--config", str(folder / "config.toml"))
                daemon = await asyncio.create_subprocess_exec(
                    sys.executable, "-P", *arguments, stderr=log, start_new_session=True
                )

            async def watch_daemon() -> None:
                await daemon.wait()
                raise DemoError(f"the daemon ended:\n{(folder / 'daemon.log').read_text()[-2000:]}")

            narrator = Narrator(script, fleet, say)
            try:
                await first_to_end(stop.wait(), fleet.run(), watch_daemon(), narrator.run(mqtt, seconds))
            finally:
                with contextlib.suppress(ProcessLookupError):
                    daemon.terminate()
                await daemon.wait()
            narrator.sum_up()
