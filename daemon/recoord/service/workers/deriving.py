"""Derives zones for the controller off the event loop."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from recoord.control.actions import Derive
from recoord.network.state import NetworkState
from recoord.service.metrics import Metrics
from recoord.study.layout import Layout, all_held
from recoord.study.study import Study

_STUCK_AFTER_S = 60.0


class DeriverThread:
    """The thread that derives the layout after a switching."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="zones")
        self._running: dict[asyncio.Future[Layout], float] = {}
        """When each unfinished layout was asked for."""

    @property
    def stuck(self) -> bool:
        return any(time.monotonic() > since + _STUCK_AFTER_S for since in self._running.values())

    def start(self, study: Study, request: Derive, done: Callable[[Derive, Layout], None]) -> None:
        def finish(future: asyncio.Future[Layout]) -> None:
            del self._running[future]
            done(request, future.result())

        future = asyncio.get_running_loop().run_in_executor(
            self._thread, layout_of, study, request.state, self._metrics
        )
        self._running[future] = time.monotonic()
        future.add_done_callback(finish)

    def close(self) -> None:
        self._thread.shutdown()


def layout_of(study: Study, state: NetworkState, metrics: Metrics) -> Layout:
    try:
        return study.layout_in(state)
    except Exception:
        metrics.internal_error("the zones could not be derived")
        return replace(all_held(study.rules, study.devices, "the zones could not be derived; see the log"), failed=True)
