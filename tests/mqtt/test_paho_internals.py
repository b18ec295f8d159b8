import asyncio
import socket

import aiomqtt
import paho.mqtt.client as paho

from beatwire.mqtt.paho_internals import paho_client, wrap_sockets

MOVED = "a private name has moved: mend beatwire/mqtt/paho_internals.py"


def test_aiomqtt_still_keeps_its_paho_client_where_we_look():
    async def make():
        return aiomqtt.Client("127.0.0.1")

    client = asyncio.run(make())
    assert hasattr(client, "_client"), MOVED
    assert isinstance(paho_client(client), paho.Client), MOVED


def test_paho_writes_through_the_socket_that_we_give_it():
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    assert hasattr(client, "_create_socket"), MOVED
    ours, far_end = socket.socketpair()

    def swap(raw):
        raw.close()
        return ours

    wrap_sockets(client, swap)
    with socket.create_server(("127.0.0.1", 0)) as server, ours, far_end:
        client.connect(*server.getsockname())
        assert client.socket() is ours, MOVED
        far_end.settimeout(30)
        assert b"MQTT" in far_end.recv(100), MOVED
