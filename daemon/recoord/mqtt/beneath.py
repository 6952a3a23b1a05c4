"""Holds all the code that reaches beneath aiomqtt's public API, to the paho client that it wraps.

tests/service/test_beneath.py fails if the library changes under the reader, and test_blind_spots.py under `let_go`.
"""

import asyncio
import itertools
import ssl
from collections.abc import Callable
from typing import Any

import aiomqtt

_LOOK_AGAIN_S = 0.002


def replace_reader(
    client: aiomqtt.Client, received: Callable[[], int], most: int, give_way: Callable[[], bool]
) -> None:
    """Make the client read up to `most` messages in each turn of the event loop, and none while `give_way` is true.
    aiomqtt itself reads one in each turn, and cannot be made to pause.

    Under a flood that holds up a switching: see `flood` in docs/benchmarks.md. `received` counts the messages so far.
    """
    loop, paho = asyncio.get_running_loop(), client._client
    sock: Any = paho.socket()

    def listen() -> None:
        if (current := paho.socket()) is not None and current is sock:
            loop.add_reader(current.fileno(), read)

    def read() -> None:
        if give_way():
            loop.remove_reader(sock)
            loop.call_later(_LOOK_AGAIN_S, listen)
            return
        for count in itertools.count(1):
            before = received()
            paho.loop_read()
            decrypted = paho.socket() is sock and isinstance(sock, ssl.SSLSocket) and sock.pending()
            if not decrypted and (received() == before or count >= most):
                return

    # aiomqtt registers its writer a turn later, by when a batch may have found the socket closed.
    paho.on_socket_register_write = lambda *_: loop.add_writer(sock, paho.loop_write)
    listen()


def let_go(client: aiomqtt.Client) -> None:
    """End a connection that aiomqtt has left open, as it does when the broker is slow to answer.

    It would otherwise live on unseen, and its will would one day overwrite a later status. A DISCONNECT behind the
    CONNECT cancels that will.
    """
    paho: Any = client._client
    paho.on_connect = paho.on_message = None
    paho.will_clear()
    if (sock := paho.socket()) is not None:
        loop = asyncio.get_running_loop()
        loop.remove_writer(sock)
        paho.on_socket_register_write = None
        paho.disconnect()
        paho.loop_write()
