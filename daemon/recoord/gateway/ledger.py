"""Stores what the gateway remembers across restarts: each relay's revision, and whether the fallback is in force."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

from pydantic import BaseModel, PlainSerializer, PlainValidator

from recoord.control.stored_settings import setting_from_row, setting_json, setting_row
from recoord.formats.errors import InputError
from recoord.formats.fields import OneOrTwo
from recoord.formats.messages.contract import SettingFields
from recoord.formats.reading import read_json, validated
from recoord.protection.settings import Setting


def _setting(row: Any) -> Setting:
    try:
        return SettingFields.model_validate(setting_json(setting_from_row(row))).setting
    except (TypeError, KeyError) as error:
        raise ValueError("should be [pickup_a, tds, curve], and then any further elements") from error


_Stored = Annotated[Setting, PlainValidator(_setting), PlainSerializer(setting_row)]


class Record(BaseModel):
    """Holds what is stored about one relay: the last command that was begun, and the last that took effect."""

    format: OneOrTwo = 1
    """The format is 2 once a setting has further elements or a group."""
    revision: int = 0
    """This is the revision of the last command that was seen to be active."""
    taken: int = 0
    """This is the revision of the last command that was begun. None at or below it is ever begun again."""
    intent: _Stored | None = None
    """This is that command's setting, kept while the relay may yet turn out to hold it."""
    applied: _Stored | None = None


class Ledger:
    """Reads and writes the records. Each relay has its own small file, so that none waits for another's write."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._marker = folder / "fallback"

    def load(self, relay: str) -> Record:
        path = self._path(relay)
        return validated(Record, read_json(path), path) if path.exists() else Record()

    def save(self, relay: str, record: Record) -> None:
        """Write a record whole or not at all, and return once it is on disk."""
        path = self._path(relay)
        if any(setting and (setting.further or setting.group) for setting in (record.intent, record.applied)):
            record = record.model_copy(update={"format": 2})
        with path.with_suffix(".new").open("w") as file:
            file.write(record.model_dump_json())
            file.flush()
            os.fsync(file.fileno())
        path.with_suffix(".new").replace(path)
        with self._folder_handle() as folder:
            os.fsync(folder)

    @property
    def fallen_back(self) -> bool:
        return self._marker.exists()

    def set_fallen_back(self, fallen_back: bool) -> None:
        """Waits for any group switch under way in a running gateway, and none follows it."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with self._folder_handle() as folder:
                fcntl.flock(folder, fcntl.LOCK_EX)
                if fallen_back:
                    self._marker.touch()
                else:
                    self._marker.unlink(missing_ok=True)
                os.fsync(folder)
        except OSError as error:
            raise InputError(self._folder, f"state_dir: cannot be used: {error.strerror}") from None

    @contextmanager
    def steady(self) -> Iterator[None]:
        """`fallen_back` does not change while this is held."""
        with self._folder_handle() as folder:
            fcntl.flock(folder, fcntl.LOCK_SH)
            yield

    def _path(self, relay: str) -> Path:
        return self._folder / f"relay-{quote(relay, safe='')}.json"

    @contextmanager
    def _folder_handle(self) -> Iterator[int]:
        handle = os.open(self._folder, os.O_RDONLY)
        try:
            yield handle
        finally:
            os.close(handle)
