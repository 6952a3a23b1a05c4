import threading

from prometheus_client import CollectorRegistry

from recoord.formats.configs.daemon import Http
from recoord.service import http
from recoord.simulation.demo.broker import free_port
from tests.support.processes import http_get, until


async def test_the_health_route_answers_while_the_loop_is_busy_and_tells_when_it_has_stalled(monkeypatch):
    port, asked_on = free_port(), []
    async with http.serve_http(
        Http(port=port), CollectorRegistry(), lambda: True, lambda: asked_on.append(threading.current_thread())
    ):
        assert http_get(port, "/-/healthy") == (200, "healthy\n")  # This call blocks the loop.
        monkeypatch.setattr(http, "STALLED_AFTER_S", 0.0)
        assert http_get(port, "/-/healthy") == (503, "not healthy\n")
        (asking := threading.Thread(target=http_get, args=(port, "/-/ready"))).start()
        await until(lambda: not asking.is_alive())
    assert asked_on == [threading.current_thread()] and http_get(port, "/-/healthy")[0] == 0
