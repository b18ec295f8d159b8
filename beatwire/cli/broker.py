"""`beatwire broker`."""

import asyncio
import contextlib
import logging
import socket
from typing import Annotated

import typer

from beatwire.cli.options import within
from beatwire.errors import BeatwireError
from beatwire.runtime.router import run_until_stopped

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"


def broker(
    port: Annotated[
        int, typer.Option(metavar="N", callback=within(0, 65535), help="0 takes any free port.")
    ] = 1883,
) -> None:
    """Run a small MQTT broker on this machine alone, for trying things out."""
    run_until_stopped(_serve(port))


async def _serve(port: int) -> None:
    from beatwire.mqtt.embedded_broker import EmbeddedBroker

    for name in ("amqtt", "transitions", "asyncio"):  # they log a traceback for any client that vanishes
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        with socket.create_server((LOOPBACK, port)) as probe:  # amqtt would share a busy port in silence
            port = probe.getsockname()[1]
    except OSError as error:
        raise BeatwireError(
            f"cannot use port {port} ({error.strerror.split(' (')[0] if error.strerror else error}); "
            "if a broker is already there, use that one, or else choose another with --port"
        ) from None
    server = EmbeddedBroker(LOOPBACK, port)
    await server.start()
    log.info("broker at mqtt://%s:%d, with no login; Ctrl-C stops it", LOOPBACK, port)
    try:
        await asyncio.Event().wait()
    finally:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(server.shutdown(), 2)
