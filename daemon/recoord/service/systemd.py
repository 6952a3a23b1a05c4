"""Tells systemd how a service is doing, and makes sure that only one process of a kind uses a state folder."""

import contextlib
import fcntl
import os
import socket
import time
from pathlib import Path
from typing import IO

from recoord.formats.errors import InputError, printable


def notify(*assignments: str) -> None:
    """Send lines such as READY=1 to the socket in $NOTIFY_SOCKET, if there is one."""
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            message = "\n".join(map(printable, assignments)).encode()
            sock.sendto(message, "\0" + address[1:] if address.startswith("@") else address)


def notify_reloading() -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")


class Watchdog:
    """Tells systemd that the service is alive. Only a loop that has done its work feeds it, and never a timer."""

    def __init__(self) -> None:
        usec = os.environ.get("WATCHDOG_USEC", "")
        self._every_s = min(1.0, int(usec) / 4e6) if usec.isdigit() else 1.0
        self._fed_at = 0.0

    def feed(self) -> None:
        if time.monotonic() - self._fed_at >= self._every_s:
            self._fed_at = time.monotonic()
            notify("WATCHDOG=1")


def lock_state(folder: Path, name: str) -> IO[bytes]:
    """Lock a state folder until the returned file is closed.

    Raise `InputError` if another process has the lock, and `OSError` if the folder cannot be used.
    """
    folder.mkdir(parents=True, exist_ok=True)
    file = (folder / f"{name}.lock").open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise InputError(folder, f"state_dir: another {name} is running with this folder") from None
    return file
