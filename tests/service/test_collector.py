import asyncio
import gc
import weakref

from recoord.mqtt.tasks import cancel_all
from recoord.service import collector
from tests.support.processes import until


class Knot:
    def __init__(self):
        self.itself = self


async def test_a_cycle_that_was_set_aside_is_freed_by_the_next_whole_collection(monkeypatch):
    monkeypatch.setattr(collector, "_WHOLE_COLLECTION_EVERY_S", 0.05)
    task = asyncio.create_task(collector.keep_pauses_short())
    await asyncio.sleep(0)
    try:
        seen = weakref.ref(knot := Knot())
        gc.collect()
        del knot
        gc.collect()
        assert seen() is not None
        await until(lambda: seen() is None, "the whole collection")
    finally:
        await cancel_all([task])
        gc.unfreeze()
