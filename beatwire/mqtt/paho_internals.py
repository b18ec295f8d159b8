"""Every use of aiomqtt's and paho's private names.

Neither has a public way to be given a socket, and a `BulkSocket` has to stand in for theirs.
"""

import socket
from collections.abc import Callable
from typing import Any

import aiomqtt


def paho_client(client: aiomqtt.Client) -> Any:
    """The paho client that aiomqtt drives."""
    return client._client


def wrap_sockets(paho: Any, wrap: Callable[[socket.socket], object]) -> None:
    """Have paho use `wrap(raw)` in place of each socket that it has connected."""
    create_socket = paho._create_socket
    paho._create_socket = lambda: wrap(create_socket())
