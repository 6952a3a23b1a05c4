"""Carries out the commands that visit each relay once: the dry run, and the return to the fallback group."""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple

from recoord.desk.client import NoAnswerError, read_plan
from recoord.formats.configs.gateway import GatewayConfig, GatewayRelay
from recoord.formats.errors import InputError
from recoord.gateway.attributes import RefusedError
from recoord.gateway.device import LINK_ERRORS, Device, Reading
from recoord.gateway.selector import connect
from recoord.protection.settings import Setting


class Visit(NamedTuple):
    """Says whether the visit to one relay went well, and what to tell the user about it."""

    relay: str
    fine: bool
    text: str


def dry_run(config: GatewayConfig, note: Callable[[str], None]) -> list[Visit]:
    """Read each relay, and say what the broker's retained plan would write to it. Nothing is written or published."""
    planned: Mapping[str, Setting] = {}
    try:
        planned = {name: entry.setting for name, entry in asyncio.run(read_plan(config, 2.0)).settings.items()}
    except (NoAnswerError, InputError) as error:
        note(str(error))

    def visit(relay: GatewayRelay, device: Device) -> str:
        text = _described(reading := device.read())
        try:
            return f"{text}; {device.rehearse(reading, planned.get(relay.id))}"
        except RefusedError as error:
            raise RefusedError(f"{text}; would refuse: {error}") from None

    return _visit_all(config, visit)


def fall_back(config: GatewayConfig) -> list[Visit]:
    """Put every relay on its fallback group."""

    def visit(relay: GatewayRelay, device: Device) -> str:
        reading = before = device.read()
        if before.group != relay.fallback_group:
            device.fall_back()
            reading = device.settled(relay.fallback_group, before, config.settle_s, config.poll_s)
        return _described(reading)

    return _visit_all(config, visit)


def _described(reading: Reading) -> str:
    """Raises `RefusedError` if the relay is not protecting."""
    text = f"group {reading.group} is active with {reading.setting.in_group(None)}{', picked up' * reading.picked_up}"
    if reading.not_protecting:
        raise RefusedError(f"{text}; it is not protecting, as {reading.not_protecting}")
    return text


def _visit_all(config: GatewayConfig, visit: Callable[[GatewayRelay, Device], str]) -> list[Visit]:
    def one(relay: GatewayRelay) -> Visit:
        try:
            with closing(connect(config, relay)) as device:
                return Visit(relay.id, True, visit(relay, device))
        except (RefusedError, *LINK_ERRORS) as error:
            return Visit(relay.id, False, str(error))

    with ThreadPoolExecutor(len(config.relays)) as pool:
        return list(pool.map(one, config.relays))
