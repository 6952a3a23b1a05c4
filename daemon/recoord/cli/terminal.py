"""Writes a command's results to stdout, and all else to stderr. Users' text is never taken for markup."""

import importlib.util
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import TypeVar

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.progress import track
from rich.table import Table
from rich.text import Text

from recoord.formats.errors import InputError, printable
from recoord.service.workers.kernels import prepare_kernels

_Item = TypeVar("_Item")
_PIPED_WIDTH = 120
_MANY_ROWS = 50
_out = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else _PIPED_WIDTH)
_err = Console(markup=False, highlight=False, emoji=False, stderr=True)


def say(text: str = "", style: str = "") -> None:
    _out.print("\n".join(map(printable, text.split("\n"))), style=style, soft_wrap=True)


def say_quickly(text: str, style: str = "") -> None:
    """Print one line of many. rich takes a hundred times as long over a line, so it is used only for colour."""
    if style and _out.is_terminal:
        _out.print(printable(text), style=style, soft_wrap=True)
    else:
        print(printable(text), flush=True)


def note(text: str) -> None:
    _err.print(printable(text), soft_wrap=True)


def note_each(label: str, texts: Iterable[str]) -> None:
    for text in texts:
        note(f"{label}: {text}")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    cells = [list(map(printable, row)) for row in rows]
    if len(cells) < _MANY_ROWS or not _print_unfolded(columns, cells, left):
        _print_folded(columns, cells, left)


def _print_unfolded(columns: Sequence[str], rows: list[list[str]], left: Sequence[int]) -> bool:
    """Print the table as rich would, but fifty times as fast.

    If the table is too wide, or the output is not Unicode, print nothing and return False.
    """
    widths = [max(map(cell_len, column)) for column in zip(columns, *rows, strict=True)]
    if (whole := sum(widths) + 2 * (len(widths) - 1)) > _out.width or not _out.encoding.startswith("utf"):
        return False

    def line(row: Sequence[str]) -> str:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (cell + gap if n in left else gap + cell for n, (cell, gap) in enumerate(zip(row, gaps, strict=True)))
        return "  ".join(padded).rstrip()

    say_quickly(line(columns), "bold")
    print("\u2500" * whole, *map(line, rows), sep="\n", flush=True)
    return True


def _print_folded(columns: Sequence[str], rows: list[list[str]], left: Sequence[int]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, column in enumerate(columns):
        table.add_column(column, justify="left" if index in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    if _out.is_terminal:
        _out.print(table)
        return
    with _out.capture() as captured:
        _out.print(table)
    print("".join(f"{line.rstrip()}\n" for line in captured.get().splitlines()), end="", flush=True)


def progress(items: Sequence[_Item], what: str) -> Iterator[_Item]:
    if _err.is_terminal:
        yield from track(items, what, console=_err, transient=True)
        return
    for number, item in enumerate(items):
        if len(items) > 10 and number % -(-len(items) // 5) == 0:
            note(f"{what}: {number} of {len(items)}")
        yield item


def get_kernels(*, solvers: bool = True) -> None:
    """Load the compiled kernels, or compile them and tell the user why that takes a while."""
    with ExitStack() as stack:

        def compiling() -> None:
            note(f"Compiling for this machine, once. This takes {'up to a minute' if solvers else 'a few seconds'}.")
            stack.enter_context(waiting("compiling"))

        prepare_kernels(compiling, solvers=solvers)


def waiting(what: str) -> AbstractContextManager[object]:
    return _err.status(what) if _err.is_terminal else nullcontext()


def require_extra(module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(
            None, f"this command needs {module}: install recoord with its extra, as in pip install '.[{extra}]'"
        )
