"""The routes of the live page. Plots are drawn in another process, where they cannot hold the control loop's GIL."""

import asyncio
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import wait

from aiohttp import web

from recoord.control.controller import Controller
from recoord.report.drawing import draw_path
from recoord.report.live import LIVE_POLICY, path_of, render_live
from recoord.report.paths import Path
from recoord.service.journal import Entry

_FRESH_S = 1.0
_MOST_CACHED = 64
_MOST_DRAWING = 16


class Page:
    def __init__(
        self, area: str, controller: Callable[[], Controller], now: Callable[[], float], recent: Sequence[Entry]
    ) -> None:
        self._area, self._controller, self._now, self._recent = area, controller, now, recent
        self._pages: dict[tuple[str, str], tuple[float, str]] = {}
        self._plots: dict[Path, asyncio.Future[str]] = {}
        self._artist: ProcessPoolExecutor | None = None
        self._next_render_at = 0.0
        self._turn = asyncio.Lock()
        self.routes = [web.get("/", self._index), web.get("/plot.svg", self._plot)]

    def close(self) -> None:
        if self._artist is not None:
            self._artist.shutdown(wait=False, cancel_futures=True)
            for child in multiprocessing.active_children():
                child.kill()

    async def _index(self, request: web.Request) -> web.Response:
        key = (request.query.get("feeder", "")[:128], request.query.get("relay", "")[:128])
        async with self._turn:
            if time.monotonic() - self._pages.get(key, (-_FRESH_S, ""))[0] >= _FRESH_S:
                # However many are watching, pages get a tenth of the loop's time at most.
                await asyncio.sleep(max(0.0, self._next_render_at - time.monotonic()))
                began = time.monotonic()
                html = render_live(self._area, self._controller(), list(self._recent), *key, self._now())
                self._next_render_at = began + 10 * (time.monotonic() - began)
                self._pages = {k: page for k, page in self._pages.items() if began - page[0] < _FRESH_S}
                self._pages[key] = (time.monotonic(), html)
            html = self._pages[key][1]
        headers = {"Content-Security-Policy": LIVE_POLICY, "Cache-Control": "no-store"}
        return web.Response(text=html, content_type="text/html", headers=headers)

    async def _plot(self, request: web.Request) -> web.Response:
        path = path_of(self._controller(), request.query.get("relay", ""), request.query.get("element", "phase"))
        if path is None:
            raise web.HTTPNotFound(text="no such energised relay\n")
        if path not in self._plots:
            if sum(not plot.done() for plot in self._plots.values()) >= _MOST_DRAWING:
                raise web.HTTPServiceUnavailable(text="busy drawing\n")
            if len(self._plots) >= _MOST_CACHED:
                del self._plots[next(iter(self._plots))]
            self._plots[path] = asyncio.ensure_future(self._draw(path))
        try:
            svg = await asyncio.shield(self._plots[path])
        except BrokenProcessPool:
            self._artist = None
            self._plots.clear()
            raise web.HTTPServiceUnavailable(text="the plotting process died\n") from None
        headers = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}
        return web.Response(text=svg, content_type="image/svg+xml", headers=headers)

    async def _draw(self, path: Path) -> str:
        if self._artist is None:
            self._artist = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _become_artist)
        return await asyncio.get_running_loop().run_in_executor(self._artist, draw_path, path)


def _become_artist() -> None:
    """Give way to the daemon, and end when it does, however it does."""

    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            wait([parent.sentinel])
            os._exit(0)

    os.nice(5)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
