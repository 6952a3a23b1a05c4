"""Writes a command's output files, each whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from recoord.cli.terminal import note
from recoord.formats.errors import InputError


def write_file(path: Path, text: str | bytes, encoding: str = "utf-8") -> None:
    try:
        content = text.encode(encoding) if isinstance(text, str) else text
        if path.exists() and not path.is_file():  # Such as /dev/stdout or a pipe, which must not be replaced.
            path.write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except (OSError, UnicodeError) as error:
        raise InputError(path, f"cannot be written: {getattr(error, 'strerror', error)}") from None
    note(f"Wrote {path}")


def write_copy(path: Path, copy: Path) -> None:
    """Keep a copy of a file that is about to be replaced. The copy never takes the place of another file."""
    try:
        path.open("ab").close()  # No copy is left behind of a file that cannot be replaced.
    except OSError as error:
        raise InputError(path, f"cannot be written: {error.strerror}") from None
    try:
        copy.touch(exist_ok=False)
        shutil.copymode(path, copy)
        _replace(copy, path.read_bytes())
    except OSError as error:
        raise InputError(copy, f"cannot be written: {error.strerror}") from None
    note(f"Kept the old {path.name} as {copy}")


def _replace(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    old = path.stat() if path.exists() else None
    if old is not None:
        path.open("ab").close()  # A file that is write-protected stays so.
    draft = path.with_name(f".recoord-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            if old is not None:
                os.fchmod(file.fileno(), old.st_mode & 0o777)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
