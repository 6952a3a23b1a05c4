"""Serves the read-only HTTP routes that the daemon and the gateway share.

The server has a thread of its own, so that the health route answers while the main loop is busy. Every other handler
runs on the main loop, which owns the state.
"""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import Future
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, generate_latest

from recoord.formats.configs.daemon import Http
from recoord.formats.errors import BusyError, InputError
from recoord.mqtt.tasks import cancel_all
from recoord.service.logs import log

STALLED_AFTER_S = 10.0
_HEALTH = "/-/healthy"
_METRICS_TYPE = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}


@asynccontextmanager
async def serve_http(
    config: Http,
    registry: CollectorRegistry,
    healthy: Callable[[], bool],
    ready: Callable[[], bool],
    more: Iterable[web.RouteDef] = (),
) -> AsyncIterator[None]:
    """Serve the metrics, the two probes and `more` while the context lasts.

    `healthy` is called on the server's thread, and must change nothing.
    """
    main, beat_at = asyncio.get_running_loop(), time.monotonic()

    async def beat() -> None:
        nonlocal beat_at
        while True:
            beat_at = time.monotonic()
            await asyncio.sleep(1.0)

    async def metrics(_request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers=_METRICS_TYPE)

    def probe(test: Callable[[], bool], word: str) -> Handler:
        async def handler(_request: web.Request) -> web.Response:
            return web.Response(text=f"{word}\n") if test() else web.Response(status=503, text=f"not {word}\n")

        return handler

    @web.middleware
    async def on_main_loop(request: web.Request, handler: Handler) -> web.StreamResponse:
        async def answer() -> web.StreamResponse:
            return await handler(request)

        if request.path == _HEALTH:
            return await answer()
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(answer(), main))

    app = web.Application(client_max_size=1024, middlewares=[on_main_loop])
    alive = probe(lambda: time.monotonic() - beat_at < STALLED_AFTER_S and healthy(), "healthy")
    app.add_routes(
        [web.get("/metrics", metrics), web.get(_HEALTH, alive), web.get("/-/ready", probe(ready, "ready")), *more]
    )
    listening, stop, ended = Future[None](), Future[None](), Future[None]()

    def serve() -> None:
        try:
            asyncio.run(_listen(app, config, listening, stop))
        except Exception as error:
            listening.set_exception(error)
        finally:
            ended.set_result(None)

    for future in (listening, ended):
        future.set_running_or_notify_cancel()  # So that a wait for it that is cancelled leaves it alone.
    threading.Thread(target=serve, name="http", daemon=True).start()
    beating = asyncio.create_task(beat())
    try:
        await asyncio.wrap_future(listening)
        yield
    finally:
        stop.set_result(None)
        await cancel_all([beating])
        await asyncio.wrap_future(ended)


async def _listen(app: web.Application, config: Http, listening: Future[None], stop: Future[None]) -> None:
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, config.host, config.port).start()
        except OSError as error:
            kind = InputError if isinstance(error, PermissionError) else BusyError
            raise kind(None, f"http: cannot listen on {config.host}:{config.port}: {error.strerror}") from None
        log.info("serving HTTP", host=config.host, port=runner.addresses[0][1])
        listening.set_result(None)
        await asyncio.wrap_future(stop)
    finally:
        await runner.cleanup()
