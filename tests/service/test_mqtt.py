import asyncio
from contextlib import suppress

from recoord.mqtt.tasks import first_to_end


async def test_a_task_that_swallows_its_cancellation_does_not_keep_the_service_from_stopping():
    ended = []

    async def stubborn():
        try:
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()
            await asyncio.Event().wait()
        finally:
            ended.append(True)

    async with asyncio.timeout(60):
        await first_to_end(asyncio.sleep(0.01), first_to_end(stubborn()))
    assert ended == [True]
