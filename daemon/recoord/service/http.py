"""The read-only HTTP routes that the daemon and the gateway share."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest

from recoord.formats.configs.daemon import Http
from recoord.formats.errors import BusyError, InputError
from recoord.service.logs import log

_METRICS_TYPE = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}


@asynccontextmanager
async def serve_http(
    config: Http,
    registry: CollectorRegistry,
    healthy: Callable[[], bool],
    ready: Callable[[], bool],
    more: Iterable[web.RouteDef] = (),
) -> AsyncIterator[None]:
    async def metrics(_request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers=_METRICS_TYPE)

    def probe(test: Callable[[], bool], word: str) -> Callable[[web.Request], Awaitable[web.Response]]:
        async def handler(_request: web.Request) -> web.Response:
            return web.Response(text=f"{word}\n") if test() else web.Response(status=503, text=f"not {word}\n")

        return handler

    app = web.Application(client_max_size=1024)
    probes = [web.get("/-/healthy", probe(healthy, "healthy")), web.get("/-/ready", probe(ready, "ready"))]
    app.add_routes([web.get("/metrics", metrics), *probes, *more])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, config.host, config.port).start()
        except OSError as error:
            kind = InputError if isinstance(error, PermissionError) else BusyError
            raise kind(None, f"http: cannot listen on {config.host}:{config.port}: {error.strerror}") from None
        log.info("serving HTTP", host=config.host, port=runner.addresses[0][1])
        yield
    finally:
        await runner.cleanup()
