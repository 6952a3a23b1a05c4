"""Opens and decodes the files that users give, and puts the faults that pydantic finds in them into words."""

import codecs
import json
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from hashlib import sha256
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from recoord.formats.errors import InputError, shown, suggestion

MAX_FILE_BYTES = 16 * 2**20

_Model = TypeVar("_Model", bound=BaseModel)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SECRET_KEYS = ("password", "key_password")
_WITHOUT_INPUT = ("extra_forbidden", "missing", "model_type", "dict_type", "value_error", "json_invalid", "too_long")
_Path = tuple[int | str, ...]
_CHECKSUMS = ContextVar[dict[Path, str] | None]("checksums", default=None)


class Text(NamedTuple):
    """Holds the decoded text of a file, and whether its encoding had to be guessed."""

    text: str
    guessed: bool
    """This is true if the file is not Unicode, and was read as Windows-1252."""


@contextmanager
def noting_checksums() -> Iterator[dict[Path, str]]:
    """Collect the SHA-256 of each file that is read meanwhile.

    It is of the very bytes that were used, even from a pipe.
    """
    checksums: dict[Path, str] = {}
    token = _CHECKSUMS.set(checksums)
    try:
        yield checksums
    finally:
        _CHECKSUMS.reset(token)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(path, f"cannot be read: {error}") from None
    if len(content) > limit:
        raise InputError(path, f"is larger than the limit of {limit // 2**20} MiB")
    if (checksums := _CHECKSUMS.get()) is not None:
        checksums[path] = sha256(content).hexdigest()
    return content


def decode(path: Path, content: bytes, encoding: str | None = None) -> Text:
    """Decode a file's content, and give it plain line ends.

    A byte-order mark decides the encoding, or else `encoding` does. Without either it is UTF-16 or UTF-8 if the bytes
    fit, and otherwise Windows-1252.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    head = content[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(path, f"encoding: {encoding!r} is not known") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(path, f"is not valid {encoding}: {error}") from None
        text, guessed = content.decode("cp1252", errors="replace"), True
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(path, "is not a text file")
    return Text(text, guessed)


def check_guess(path: Path, names: Sequence[str]) -> list[str]:
    """Check the names in a file that was read as Windows-1252.

    Raise `InputError` if one cannot be Western, and return a note if some are not plain ASCII.
    """
    foreign = [name for name in names if not name.isascii()]
    for name in foreign:
        if "\ufffd" in name or re.search(r"[^\x00-\x7f]{3}|[^\W\d][\x80-\xa9\xab-\xaf\xb3-\xb9\xbb-\xbf][^\W\d]", name):
            raise InputError(
                path,
                f"the file is not Unicode, and as Windows-1252 a name reads {name!r}. Save it as UTF-8, or for a "
                "relay table name its code page, as in --encoding cp1251",
            )
    return [f"{path.name} is not Unicode and was read as Windows-1252, which gives {foreign[0]!r}."] if foreign else []


def read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """Return the content of a TOML file, and notes on what was assumed in reading it."""
    text, guessed = decode(path, read_bytes(path))
    if any(line.partition("=")[0].count(".") > 200 for line in text.splitlines() if len(line) > 400):
        raise InputError(path, "is nested too deeply")
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError(path, "is nested too deeply") from None
    except ValueError as error:
        raise InputError(path, f"is not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    return data, check_guess(path, re.findall(r'\bid\s*=\s*["\']([^"\'\n]*)', text)) if guessed else []


def _toml_hint(text: str, error: str) -> str:
    place = re.search(r"line (\d+)", error)
    line = "".join(text.split("\n")[int(place[1]) - 1 : int(place[1])]) if place else ""
    if re.search("[\u201c\u201d\u2018\u2019\u201e]", line):
        return "; the line has curly quotes, and needs straight ones"
    if re.search("[\u00a0\u200b\u202f]", line):
        return "; the line has a no-break or zero-width space"
    if "\\" in line and not line.isascii():
        return "; if the file is in an Asian code page, save it as UTF-8"
    if "\\" in line:
        return "; write a Windows path with / or in 'single quotes'"
    return "; write decimals with a point, and no thousands separator" if re.search(r"\d,\d", line) else ""


def read_json(path: Path, limit: int = MAX_FILE_BYTES) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise ValueError(f"the key {key!r} appears twice")
            found[key] = value
        return found

    text = decode(path, read_bytes(path, limit)).text
    try:
        return json.loads(text, object_pairs_hook=unique)
    except RecursionError:
        raise InputError(path, "is nested too deeply") from None
    except ValueError as error:
        raise InputError(path, f"is not valid JSON: {error}") from None


def validate(model: type[_Model], data: object, problems: list[str]) -> _Model | None:
    """Return the model of `data`. If it has faults, add them to `problems` and return None."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems += describe(error, model, data)
        return None


def validated(model: type[_Model], data: object, path: Path) -> _Model:
    """Return the model of what the file at `path` holds, or raise `InputError` with all its faults.

    Relative paths in it are taken to start at the file's folder.
    """
    try:
        return model.model_validate(data, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise InputError(path, describe(error, model, data)) from None


def describe(error: ValidationError, model: type[BaseModel], data: object = None) -> list[str]:
    """Return a line for each fault, with its place and its cause.

    Where a value may have several forms, pydantic reports a fault for each form. If the value has one of them, only the
    faults within that form are kept. If it has none, one line lists the forms.
    """
    faults = [(fault, *_without_forms(model, fault["loc"])) for fault in error.errors(include_url=False)]
    forms: dict[_Path, list[str]] = {}
    entered: set[_Path] = set()
    for fault, path, at_union in faults:
        if at_union and _is_wrong_form(fault):
            forms.setdefault(path, []).append(_cause(fault, model, path).removeprefix("should be "))
        else:
            entered.update(path[:length] for length in range(len(path) + 1))
    lines = []
    for fault, path, at_union in faults:
        cause, shows_input = _cause(fault, model, path), fault["type"] not in _WITHOUT_INPUT
        if at_union and _is_wrong_form(fault):
            if path in entered or path not in forms:
                continue
            cause, shows_input = f"should be {' or '.join(dict.fromkeys(forms.pop(path)))}", True
        if shows_input and not set(path) & set(_SECRET_KEYS):
            cause += f", not {shown(fault['input'])}"
        lines.append(f"{_place(list(path), data)}: {cause}" if path else cause)
    return lines


def _cause(fault: ErrorDetails, model: type[BaseModel], path: _Path) -> str:
    if fault["type"] == "extra_forbidden":
        return f"unknown key{suggestion(str(path[-1]), _keys_at(model, list(path[:-1])))}"
    if fault["type"] == "missing":
        return "is missing"
    if fault["type"] in ("model_type", "dict_type"):
        return "should be a table of keys and values"
    return fault["msg"].removeprefix("Value error, ").removeprefix("Input ")


def _is_wrong_form(fault: ErrorDetails) -> bool:
    return fault["type"] == "literal_error" or fault["type"].endswith(("_type", "_parsing"))


def _without_forms(model: type[BaseModel], location: _Path) -> tuple[_Path, bool]:
    """Return a location without pydantic's names for the forms of a union, and whether it ended in such a name."""
    path: list[int | str] = []
    annotation: object = model
    at_union = False
    for part in location:
        forms = _forms(annotation)
        at_union = len(forms) > 1
        if at_union:
            named = (x for x in forms if getattr(x, "__name__", None) in re.findall(r"\w+", str(part)))
            annotation = next(named, None)
        elif part != "[key]" and not str(part).startswith("<"):
            path.append(part)
            annotation = _annotation_at(forms[0], part) if forms else None
    return tuple(path), at_union and not str(location[-1]).startswith("<")


def _forms(annotation: object) -> list[object]:
    """Return the types that a value with this annotation may have, other than None."""
    if get_origin(annotation) is Annotated:
        return _forms(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [form for inner in get_args(annotation) for form in _forms(inner)]
    return [] if annotation in (None, NoneType) else [annotation]


def _annotation_at(annotation: object, part: int | str) -> object:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return next((x.annotation for name, x in annotation.model_fields.items() if (x.alias or name) == part), None)
    inner = [x for x in get_args(annotation) if x is not Ellipsis]
    if get_origin(annotation) is tuple and isinstance(part, int) and part < len(inner):
        return inner[part]
    return inner[-1] if inner else None


def _place(path: list[int | str], data: object) -> str:
    """Write a path as in `relays[R3].ct_a`. An entry of a list goes by its id, or else by its number."""
    text = ""
    for part in path:
        if isinstance(part, int):
            data = data[part] if isinstance(data, list) and part < len(data) else None
            name = data.get("id") if isinstance(data, Mapping) else None
            text += f"[{str(name)[:64]}]" if isinstance(name, str | int) and name != "" else f"[#{part + 1}]"
        else:
            data = data.get(part) if isinstance(data, Mapping) else None
            text += f".{part[:64]}" if text else part[:64]
    return text


def _keys_at(model: type[BaseModel], path: list[int | str]) -> list[str]:
    for part in path:
        model = _model_in(_annotation_at(model, part)) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next((found for inner in get_args(annotation) if (found := _model_in(inner))), None)
