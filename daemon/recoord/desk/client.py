"""Reads the daemon's status and plan from the broker, and gives it an operator's orders."""

import asyncio
import getpass
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import aiomqtt

from recoord.control.events import BadMessageError
from recoord.formats.configs.daemon import ServiceConfig
from recoord.formats.messages.contract import (
    Message,
    PlanMessage,
    PreparationFields,
    ReplyMessage,
    ReviewFields,
    StatusMessage,
    Topics,
)
from recoord.formats.messages.payloads import parse
from recoord.mqtt.connection import connect

_Answer = TypeVar("_Answer", bound=Message)


class NoAnswerError(Exception):
    """The broker cannot be used, or the daemon did not give the answer in time."""


async def read_status(config: ServiceConfig, timeout_s: float) -> StatusMessage:
    silence = f"no status is retained for the area {config.area!r}: check its name, the daemon, and the broker's ACL"
    return await _ask(config, "status", StatusMessage, lambda _: True, None, timeout_s, silence)


async def read_plan(config: ServiceConfig, timeout_s: float) -> PlanMessage:
    return await _ask(config, "plan", PlanMessage, lambda _: True, None, timeout_s, "no plan is retained on the broker")


async def give_order(config: ServiceConfig, action: str, timeout_s: float, **about: object) -> ReplyMessage:
    by = config.mqtt.username or ""
    with suppress(OSError, KeyError):
        by = getpass.getuser()
    order = {"id": secrets.token_hex(8), "ts": time.time(), "action": action, "by": by[:128], **about}
    silence = "the daemon did not answer: it is not running, or the broker's ACL denies you operator/order"
    return await _ask(config, "reply", ReplyMessage, lambda reply: reply.id == order["id"], order, timeout_s, silence)


async def read_review(config: ServiceConfig, timeout_s: float) -> ReviewFields:
    """Ask the daemon what waits for approval.

    No id approves anything while a withdrawn proposal is being replaced, so in that case it asks again until the time
    is up.
    """
    until = time.monotonic() + timeout_s
    while True:
        reply = await give_order(config, "review", timeout_s)
        if reply.review is None:
            raise NoAnswerError(f"refused: {reply.reason}")
        if reply.review.plan is not None or not reply.review.feeders or time.monotonic() > until:
            return reply.review
        await asyncio.sleep(0.2)


async def await_preparation(
    config: ServiceConfig, order: str, timeout_s: float, waiting: Callable[[str], None]
) -> PreparationFields:
    """Wait until the preparation that this order began has an outcome, and return it.

    Meanwhile `waiting` is called with each new reason why the relays are not ready yet.
    """
    reasons: list[str] = []

    def own(status: StatusMessage) -> list[PreparationFields]:
        return [preparation for preparation in status.prepared or () if preparation.id == order]

    def is_settled(status: StatusMessage) -> bool:
        for preparation in own(status):
            if preparation.state != "waiting":
                return True
            if preparation.reason not in reasons:
                reasons.append(preparation.reason)
                waiting(preparation.reason)
        return False

    silence = f"the relays are not ready after {timeout_s:g} s. The preparation stands; `recoord status` follows it"
    return own(await _ask(config, "status", StatusMessage, is_settled, None, timeout_s, silence))[0]


async def _ask(
    config: ServiceConfig,
    channel: str,
    model: type[_Answer],
    wanted: Callable[[_Answer], bool],
    order: object,
    timeout_s: float,
    silence: str,
) -> _Answer:
    """Send the order if there is one, and return the first message on `channel` that is `wanted`.

    If none comes in time, raise `NoAnswerError` with the text `silence`.
    """
    topics = Topics(config.area)
    answer: asyncio.Future[_Answer] = asyncio.get_running_loop().create_future()

    def receive(topic: str, payload: bytes, _retained: bool) -> None:
        with suppress(BadMessageError):
            if topic == topics.of(channel) and not answer.done() and wanted(message := parse(model, payload)):
                answer.set_result(message)

    try:
        async with connect(config.mqtt, "operator", receive) as connection:
            await connection.subscribe(topics.of(channel))
            if order is not None:
                await connection.publish(topics.of("order"), order)
            return await asyncio.wait_for(answer, timeout_s)
    except aiomqtt.MqttError as error:
        raise NoAnswerError(f"the broker at {config.mqtt.host}:{config.mqtt.port} cannot be used: {error}") from None
    except TimeoutError:
        raise NoAnswerError(silence) from None
