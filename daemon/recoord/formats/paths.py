"""Resolves a path in a config. It is relative to that file, or names a file in systemd's folder of credentials."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, ValidationInfo

_CREDENTIAL = "credential:"


def _resolve(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError("should be a path in quotes")
    if value.startswith(_CREDENTIAL):
        # Outside the service there is no such folder; commands that need no secret must still read the config.
        folder = os.environ.get("CREDENTIALS_DIRECTORY", "$CREDENTIALS_DIRECTORY")
        return Path(folder) / value.removeprefix(_CREDENTIAL)
    return Path((info.context or {}).get("folder", ".")) / Path(value.replace("\\", "/")).expanduser()


File = Annotated[Path, BeforeValidator(_resolve)]
