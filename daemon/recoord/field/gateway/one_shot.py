"""The gateway's commands that visit each relay once: the dry run, and the return to the fallback group."""

import asyncio
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple

from recoord.desk.client import NoAnswerError, read_plan
from recoord.field.gateway.attributes import RefusedError
from recoord.field.gateway.device import LINK_ERRORS, Device
from recoord.formats.configs.gateway import GatewayConfig, GatewayRelay
from recoord.formats.errors import InputError
from recoord.protection.settings import Setting


class Visit(NamedTuple):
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
        reading = device.read()
        text = f"group {reading.group} is active with {reading.setting}{', picked up' * reading.picked_up}"
        setting = planned.get(relay.id)
        if reading.not_protecting:
            raise RefusedError(f"{text}; it is not protecting, as {reading.not_protecting}")
        try:
            group, values = (
                device.group_to_edit(reading),
                device.attributes.values_for(setting or reading.setting, reading.values),
            )
        except RefusedError as error:
            raise RefusedError(f"{text}; would refuse: {error}") from None
        if setting is not None and setting.matches(reading.setting):
            return f"{text}; the plan is in force, so nothing would be written"
        writes = ", ".join(f"{device.attributes.named(x)} = {getattr(v, 'value', v):g}" for x, v in values.items())
        what = "with no plan for it, its own setting would be" if setting is None else "would write"
        return f"{text}; {what} {writes} in group {group}"

    return _visit_all(config, visit)


def fall_back(config: GatewayConfig) -> list[Visit]:
    """Put every relay on its fallback group."""

    def visit(relay: GatewayRelay, device: Device) -> str:
        if device.read().group != relay.fallback_group:
            device.fall_back()
        until = time.monotonic() + config.settle_s
        while (reading := device.read()).group != relay.fallback_group:
            if time.monotonic() > until:
                raise RefusedError(f"group {reading.group} is still active")
            time.sleep(config.poll_s)
        return f"group {reading.group} is active with {reading.setting}"

    return _visit_all(config, visit)


def _visit_all(config: GatewayConfig, visit: Callable[[GatewayRelay, Device], str]) -> list[Visit]:
    def one(relay: GatewayRelay) -> Visit:
        try:
            with closing(Device(relay, config.timeout_s, config.relays)) as device:
                return Visit(relay.id, True, visit(relay, device))
        except (RefusedError, *LINK_ERRORS) as error:
            return Visit(relay.id, False, str(error))

    with ThreadPoolExecutor(len(config.relays)) as pool:
        return list(pool.map(one, config.relays))
