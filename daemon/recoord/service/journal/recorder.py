"""Feeds the journal from the event loop, in batches and on a thread of its own."""

import asyncio
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import IO, Any, TypeVar

from recoord.control.controller import Controller
from recoord.control.events import RelayReport
from recoord.control.persistence.kinds import Key
from recoord.control.persistence.state import Unsaved, all_keys, export_state
from recoord.formats.configs.daemon import Config
from recoord.formats.errors import InputError
from recoord.service.journal.database import FILE_NAME, Entry, Journal
from recoord.service.systemd import lock_state

_Result = TypeVar("_Result")
_MOST_WAITING = 5000
_PEAKS_PER_WRITE = 100
_PRUNE_EVERY_S = 60.0


class JournalError(Exception):
    """The journal cannot be opened or written just now."""


class Recorder:
    """Collects decisions, read-backs and changed state, and has them written without blocking the event loop.

    What cannot be written waits, up to a limit, for the journal to come back.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.journal_id: str | None = None
        """This is None until the journal has been opened and read for the first time."""
        self.entries: deque[Entry] = deque(maxlen=_MOST_WAITING)
        self.readbacks: deque[RelayReport] = deque(maxlen=_MOST_WAITING)
        self._journal: Journal | None = None
        self._lock_file: IO[bytes] | None = None
        self._unsaved = Unsaved()
        self._peaks: dict[Key, None] = {}
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="journal")
        self._turn = asyncio.Lock()
        self._prune_at = 0.0

    async def load(self) -> dict[Key, Any]:
        """Open the journal and return its saved state.

        Raise `InputError` if this daemon must not use the folder at all, and `JournalError` for trouble that may pass.
        """
        state = await self._run(lambda journal: journal.load_state(), reraise=InputError)
        self.journal_id = self._journal.id if self._journal else None
        return state

    def has_work(self, controller: Controller) -> bool:
        return bool(self.entries or self.readbacks or self._unsaved.keys(controller))

    async def flush(self, controller: Controller, now: float, *, everything: bool = False) -> None:
        """Write all that has been added so far, or raise `JournalError`."""
        async with self._turn:
            if self.journal_id is None:
                raise JournalError("it has not been opened yet")
            area, entries, readbacks = controller.area, list(self.entries), list(self.readbacks)
            changed = self._unsaved.keys(controller)
            keys = {key for key in changed if key[0] != "peak"}
            self._peaks |= dict.fromkeys(key for key in changed if key[0] == "peak")
            # Peaks change with every reading. They take turns, but those behind a plan go with it.
            behind_plans = (name for _, decision in entries if decision.inputs for name in decision.inputs.by_id)
            keys |= {
                *islice(self._peaks, _PEAKS_PER_WRITE),
                *(self._peaks.keys() & {("peak", n) for n in behind_plans}),
            }
            if everything or self._journal is None:
                keys = all_keys(controller)
            for key in keys:
                self._peaks.pop(key, None)
            state = export_state(controller, (key for key in keys if key[0] != "peak" or key[1] in area.views), now)
            self._unsaved.mark_saved(keys)
            self.entries.clear()
            self.readbacks.clear()
            try:
                await self._run(lambda journal: journal.write(entries, readbacks, state))
            except JournalError:
                self.entries.extendleft(entry for entry in reversed(entries) if not entry.decision.commands)
                self.readbacks.extendleft(reversed(readbacks))
                raise
            self.journal_id = self._journal.id if self._journal else self.journal_id

    async def prune(self) -> None:
        if self._journal is not None and time.monotonic() >= self._prune_at:
            limits = self.config.journal
            before = time.time() - limits.keep_days * 86_400
            more = await self._run(lambda journal: journal.prune(before, limits.max_mb * 2**20))
            self._prune_at = time.monotonic() + (0.0 if more else _PRUNE_EVERY_S)

    def close(self) -> None:
        self._thread.shutdown()
        for resource in (self._journal, self._lock_file):
            if resource is not None:
                resource.close()

    async def _run(self, work: Callable[[Journal], _Result], reraise: type[Exception] = JournalError) -> _Result:
        def attempt() -> _Result:
            folder = self.config.state_dir
            try:
                if self._journal is None:
                    if self._lock_file is not None:
                        self._lock_file.close()
                    self._lock_file = lock_state(folder, "daemon")
                    self._journal = Journal(folder / FILE_NAME, self.config.area)
                return work(self._journal)
            except (sqlite3.Error, OSError, ValueError) as error:
                if self._journal is not None:
                    self._journal.close()
                self._journal = None
                if isinstance(error, reraise):
                    raise
                raise JournalError(f"{folder / FILE_NAME}: {error}") from None

        return await asyncio.get_running_loop().run_in_executor(self._thread, attempt)
