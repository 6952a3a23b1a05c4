"""Connects to the broker, and connects again when the connection is lost."""

import asyncio
import json
import random
import secrets
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import Any, NoReturn, TypeAlias

import aiomqtt

from recoord.control.events import RelayReport
from recoord.formats.configs.daemon import Mqtt
from recoord.formats.errors import InputError
from recoord.formats.messages.contract import Topics
from recoord.formats.messages.payloads import state_json
from recoord.mqtt.beneath import let_go, replace_reader
from recoord.mqtt.tasks import first_to_end

Handler: TypeAlias = Callable[[str, bytes, bool], None]
"""A handler takes a message's topic, its payload, and whether it was retained."""

RETAINED_AT_ONCE = 200
"""A wildcard brings no more retained messages than the broker will queue, so many are asked for by name."""

_FIRST_RETRY_S, _LONGEST_RETRY_S, _STABLE_S = 0.1, 5.0, 10.0
_TIMEOUT_S = 5.0
_QUIET_S, _QUIET_TRIES = 0.05, 200


class Connection:
    """Subscribes and publishes on one open connection. What arrives goes to the handler that `connect` was given."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client
        self.received = self.retained = 0

    async def subscribe(self, *topics: str, qos: int = 1) -> None:
        granted = await self._client.subscribe([(topic, qos) for topic in topics])
        if refused := [topic for topic, code in zip(topics, granted, strict=False) if code not in (0, 1, 2)]:
            raise aiomqtt.MqttError(f"the broker refused the subscription to {', '.join(refused)}")

    async def read_retained(self, topics: Sequence[str]) -> None:
        """Have the handler given the retained message of each topic, by subscribing to a few at a time."""
        # What a wildcard has queued goes first. At QoS 0 each batch then comes before the answer to the next request.
        for _ in range(_QUIET_TRIES):
            before = self.retained
            await asyncio.sleep(_QUIET_S)
            if self.retained == before:
                break
        for first in range(0, len(topics), RETAINED_AT_ONCE):
            batch = list(topics[first : first + RETAINED_AT_ONCE])
            await self.subscribe(*batch, qos=0)
            await self._client.unsubscribe(batch)

    async def publish(self, topic: str, payload: object, *, retain: bool = False) -> None:
        """Publish JSON at QoS 1, and return once the broker has it.

        A message that its ACL denies is dropped in silence.
        """
        await self._client.publish(topic, encode(payload), qos=1, retain=retain)

    async def publish_bytes(self, topic: str, payload: bytes) -> None:
        """Publish bytes at QoS 0, as Sparkplug asks of its commands."""
        await self._client.publish(topic, payload, qos=0)

    async def publish_states(self, topics: Topics, reports: Iterable[RelayReport]) -> None:
        await asyncio.gather(*(self.publish(topics.of("state", r.relay), state_json(r), retain=True) for r in reports))

    def read_in_batches(self, most: int, give_way: Callable[[], bool] = bool) -> None:
        """Read up to `most` messages in each turn of the event loop, and none while `give_way` says so."""
        replace_reader(self._client, lambda: self.received, most, give_way)

    async def run(self, *work: Coroutine[Any, Any, object]) -> None:
        """Run coroutines until one ends. Raises `MqttError` if the connection is lost first."""
        await first_to_end(self._lost(), *work)

    async def _lost(self) -> None:
        async for _ in self._client.messages:
            pass  # Messages go to the handler, so this only ever raises.


def encode(payload: object) -> bytes:
    return json.dumps(payload, separators=(",", ":"), allow_nan=False).encode()


@asynccontextmanager
async def connect(
    config: Mqtt, role: str, handler: Handler, will: tuple[str, object] | None = None
) -> AsyncIterator[Connection]:
    """Try once to connect. Each attempt has a new client, as a reused one sends its timed-out publishes again."""

    class Direct(asyncio.Queue[aiomqtt.Message]):
        """Takes the place of aiomqtt's queue, and hands each message to the handler at once."""

        # aiomqtt's queue either grows without bound or drops the newest. Handling each message as it is read
        # leaves any backlog in the broker, and saves a task for each.
        def put_nowait(self, item: aiomqtt.Message) -> None:
            connection.received += 1
            connection.retained += bool(item.retain)
            handler(item.topic.value, item.payload, bool(item.retain))

    client = aiomqtt.Client(
        config.host,
        config.port,
        identifier=f"recoord-{role}-{secrets.token_hex(4)}",
        username=config.username,
        password=config.read_password(),
        tls_context=config.tls_context(),
        will=None if will is None else aiomqtt.Will(will[0], encode(will[1]), qos=1, retain=True),
        keepalive=config.keepalive_s,
        timeout=_TIMEOUT_S,
        queue_type=Direct,
        max_inflight_messages=500,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],  # Nagle's algorithm adds 40 ms to each hop.
    )
    client.pending_calls_threshold = 1 << 30
    connection = Connection(client)
    try:
        async with client:
            yield connection
    finally:
        let_go(client)


async def keep_connected(session: Callable[[], Awaitable[None]], lost: Callable[[str], None]) -> NoReturn:
    """Run sessions one after another, with backoff after each that fails."""
    clock, delay_s = asyncio.get_running_loop().time, _FIRST_RETRY_S
    while True:
        began = clock()
        try:
            await session()
        except (aiomqtt.MqttError, InputError) as error:
            lost(str(error))
            delay_s = _FIRST_RETRY_S if clock() - began > _STABLE_S else min(2 * delay_s, _LONGEST_RETRY_S)
            await asyncio.sleep(delay_s * random.uniform(0.5, 1.0))
