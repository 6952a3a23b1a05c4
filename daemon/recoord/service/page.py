"""Serves the daemon's live page, its plots and its diagram.

Plots and the diagram are laid out and drawn in another process, where they cannot take the control loop's GIL.
"""

import asyncio
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Coroutine, Hashable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import wait
from typing import Any, TypeVar

from aiohttp import web

from recoord.control.controller import Controller
from recoord.network.model import Network
from recoord.report.diagram.availability import why_no_diagram
from recoord.report.pages.live import LIVE_POLICY, path_of, render_live, scene_now, version_of
from recoord.report.pages.live_diagram import View, draw_view, parcels, take_network
from recoord.report.plots.drawing import draw_path
from recoord.service.journal.database import Entry

_Given = TypeVar("_Given")
_Made = TypeVar("_Made")

_FRESH_S = 1.0
_MOST_CACHED = 64
_MOST_DRAWING = 16


class Page:
    """Answers the requests for the live page, and caches what it has made so that viewers cannot slow the daemon."""

    def __init__(
        self, area: str, controller: Callable[[], Controller], now: Callable[[], float], recent: Sequence[Entry]
    ) -> None:
        self._area, self._controller, self._now, self._recent = area, controller, now, recent
        self._pages: dict[tuple[str, str, int], tuple[float, str]] = {}
        self._drawings: dict[Hashable, asyncio.Future[str]] = {}
        self._artist: ProcessPoolExecutor | None = None
        self._network: Network | None = None
        """The cached drawings are of this network."""
        self._sent: Network | None = None
        """This is the network that the drawing process has been sent."""
        self._next_render_at = 0.0
        self._turn, self._sending = asyncio.Lock(), asyncio.Lock()
        self.routes = [web.get("/", self._index), web.get("/plot.svg", self._plot), web.get("/diagram", self._diagram)]

    def close(self) -> None:
        if self._artist is not None:
            self._artist.shutdown(wait=False, cancel_futures=True)
            for child in multiprocessing.active_children():
                child.kill()

    async def _index(self, request: web.Request) -> web.Response:
        feeder, relay = (request.query.get(name, "")[:128] for name in ("feeder", "relay"))
        key = (feeder, relay, _sheet_in(request))
        async with self._turn:
            if time.monotonic() - self._pages.get(key, (-_FRESH_S, ""))[0] >= _FRESH_S:
                # However many are watching, pages get a tenth of the loop's time at most.
                await asyncio.sleep(max(0.0, self._next_render_at - time.monotonic()))
                began = time.monotonic()
                html = render_live(
                    self._area, self._controller(), list(self._recent), feeder, relay, self._now(), key[2]
                )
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
        return await self._answer(path, lambda: self._in_artist(draw_path, path), "image/svg+xml")

    async def _diagram(self, request: web.Request) -> web.Response:
        controller = self._controller()
        if (network := controller.area.conditions.study.network) is None:
            raise web.HTTPNotFound(text="a table study has no diagram\n")
        if (why := why_no_diagram()) is not None:
            raise web.HTTPNotFound(text=f"{why}\n")
        if network is not self._network:
            self._network, self._drawings = network, {}
        view = View(scene_now(controller, self._now()), request.query.get("relay", "")[:128], _sheet_in(request))
        response = await self._answer(view, lambda: self._draw_view(network, view), "text/html")
        response.headers["Diagram-Version"] = version_of(network, view.scene)
        return response

    async def _draw_view(self, network: Network, view: View) -> str:
        async with self._sending:
            if network is not self._sent:
                sent, self._sent = [], None
                for parcel in parcels(network):
                    sent.append(parcel)
                    await asyncio.sleep(0)
                await self._in_artist(take_network, sent)
                self._sent = network
            return await self._in_artist(draw_view, view)

    async def _answer(self, key: Hashable, draw: Callable[[], Coroutine[Any, Any, str]], kind: str) -> web.Response:
        """Answer with a drawing. Each is made only once, however many ask for it."""
        if key not in self._drawings:
            if sum(not drawing.done() for drawing in self._drawings.values()) >= _MOST_DRAWING:
                raise web.HTTPServiceUnavailable(text="busy drawing\n")
            if len(self._drawings) >= _MOST_CACHED:
                del self._drawings[next(iter(self._drawings))]
            self._drawings[key] = asyncio.ensure_future(draw())
        try:
            text = await asyncio.shield(self._drawings[key])
        except BrokenProcessPool:
            raise web.HTTPServiceUnavailable(text="the plotting process died\n") from None
        headers = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}
        return web.Response(text=text, content_type=kind, headers=headers | {"Cache-Control": "no-store"})

    async def _in_artist(self, work: Callable[[_Given], _Made], given: _Given) -> _Made:
        if self._artist is None:
            self._artist = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _become_artist)
        artist = self._artist
        try:
            return await asyncio.get_running_loop().run_in_executor(artist, work, given)
        except BrokenProcessPool:
            if self._artist is artist:
                self._artist, self._sent, self._drawings = None, None, {}
            raise


def _sheet_in(request: web.Request) -> int:
    text = request.query.get("sheet", "")[:6]
    return int(text) if text.isdecimal() else 0


def _become_artist() -> None:
    """Set up the drawing process, so that it gives way to the daemon, and ends however the daemon ends."""

    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            wait([parent.sentinel])
            os._exit(0)

    os.nice(5)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
