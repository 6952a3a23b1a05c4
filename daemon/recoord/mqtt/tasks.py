"""Runs coroutines side by side, ends them for certain, and lets them wait for signals."""

import asyncio
from collections.abc import Coroutine
from signal import Signals
from typing import Any

_CANCEL_AGAIN_S = 0.5


async def first_to_end(*work: Coroutine[Any, Any, Any]) -> None:
    """Run coroutines until one ends, cancel the others, and raise what it raised."""
    tasks = [asyncio.create_task(coroutine) for coroutine in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel_all(tasks)
    for task in done:
        task.result()


async def cancel_all(tasks: list[asyncio.Task[Any]]) -> None:
    """Cancel tasks until they have all ended.

    Once is not enough, because aiomqtt uses `wait_for`, which can swallow a cancellation on Python 3.11.
    """
    interrupted = None
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        try:
            await asyncio.wait(running, timeout=_CANCEL_AGAIN_S)
        except asyncio.CancelledError as error:
            interrupted = error
    await asyncio.gather(*tasks, return_exceptions=True)
    if interrupted is not None:
        raise interrupted


def signalled(*signals: Signals) -> asyncio.Event:
    """Return an event that is set whenever the process gets one of these signals."""
    event = asyncio.Event()
    for number in signals:
        asyncio.get_running_loop().add_signal_handler(number, event.set)
    return event
