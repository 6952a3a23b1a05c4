"""Keeps the record of an import beside the study, and writes the stamp that ties a study to its record.

A user may put back an earlier study. Against the newest record, all that the exports have changed since would then look
like the user's edits. So the study's first line names its record, and each kept study has its own record beside it.
"""

import json
import re
from dataclasses import asdict
from hashlib import sha256
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from recoord.formats.errors import InputError
from recoord.formats.fields import Version
from recoord.formats.imports.updating.exports import Export, Flags, Tool
from recoord.formats.imports.updating.rows import with_plain_ids
from recoord.formats.reading import read_bytes, read_json, validate

_MAX_RECORD_BYTES = 64 * 2**20
_STAMP = re.compile(r"# Made by recoord import ([0-9a-f]{12})\. Keep this line for --update\.")


class Record(BaseModel):
    """What an import wrote and which flags it had, from which a later update can tell the user's edits."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Version
    stamp: str
    tool: Tool
    flags: Flags
    names: dict[str, str]
    study: dict[str, Any]

    def as_json(self) -> str:
        """Return the record with one key to a line, so that the flags can be read and edited."""
        content = vars(self) | {"flags": asdict(self.flags)}
        return "{\n" + ",\n".join(f'"{key}": {json.dumps(value)}' for key, value in content.items()) + "\n}\n"


def record_of(export: Export) -> Record:
    content = json.dumps([export.imported.toml, export.flags.as_typed(), export.names])
    stamp = sha256(content.encode()).hexdigest()[:12]
    return Record(format=1, stamp=stamp, tool=export.tool, flags=export.flags, names=export.names, study=export.data)


def record_path(study: Path) -> Path:
    return study.with_suffix(".import.json")


def kept_studies(study: Path) -> dict[int, Path]:
    """Return the earlier studies that updates have kept beside this one, by their numbers and the newest first."""
    pattern = re.compile(rf"{re.escape(study.stem)}\.([0-9]+)\.(?:toml|import\.json)")
    numbers = {int(found[1]) for path in study.parent.iterdir() if (found := pattern.fullmatch(path.name))}
    return {number: kept_path(study, number) for number in sorted(numbers, reverse=True)}


def kept_path(study: Path, number: int) -> Path:
    return study.with_suffix(f".{number}.toml")


def stamped(text: str, record: Record) -> str:
    line = f"# Made by recoord import {record.stamp}. Keep this line for --update."
    return _STAMP.sub(line, text, count=1) if is_stamped(text) else f"{line}\n{text}"


def is_stamped(text: str) -> bool:
    return _STAMP.search(text) is not None


def without_stamp(text: str) -> str:
    return re.sub(rf"{_STAMP.pattern}\n", "", text, count=1)


def find_record(study: Path, text: str) -> Record | None:
    """Return the record of the import that this text stems from, or None if there is none."""
    kept = kept_studies(study).values()
    if stamp := _STAMP.search(text):
        records = (_read(path) for path in map(record_path, (study, *kept)) if path.is_file())
        return next((record for record in records if record.stamp == stamp[1]), None)
    # It is from before there were records, or a program has dropped its comments.
    content = read_bytes(study)
    origin = next((path for path in kept if path.is_file() and read_bytes(path) == content), study)
    return _read(record_path(origin)) if record_path(origin).is_file() else None


def _read(path: Path) -> Record:
    advice = f"{path}: restore it, or delete it to update the study without a record of its import"
    try:
        problems: list[str] = []
        record = validate(Record, read_json(path, _MAX_RECORD_BYTES), problems)
        if record is not None:
            with_plain_ids(record.study, problems)
        if record is None or problems:
            raise InputError(path, problems)
    except InputError as error:
        raise InputError(None, [*error.problems, advice]) from None
    return record
