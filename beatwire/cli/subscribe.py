"""`beatwire subscribe`."""

import asyncio
import logging
from typing import TYPE_CHECKING, Annotated

import typer

from beatwire.cli.mqtt_options import BrokerUrl, LoginOptions
from beatwire.health import Health
from beatwire.mqtt.topics import MONITORS, match_filter, topic_level
from beatwire.runtime.router import run_until_stopped

if TYPE_CHECKING:
    from beatwire.mqtt.address import Broker
    from beatwire.mqtt.packets import Message

log = logging.getLogger(__name__)

USUAL_QUEUE = 1000  # Mosquitto drops, in silence, what one subscription brings beyond this and the window
MAY_BE_CUT = (
    "%s has sent %d retained statuses and may have dropped others, so some active alerts may not be shown; "
    "raise its max_queued_messages"
)


def subscribe(
    url: BrokerUrl,
    *,
    device: Annotated[str | None, typer.Option(metavar="ID", help="Show this device alone.")] = None,
    alerts: Annotated[bool, typer.Option("--alerts", help="Leave out the beats.")] = False,
    vitals: Annotated[bool, typer.Option("--vitals", help="Add heart rate and quality.")] = False,
    jsonl: Annotated[bool, typer.Option("--jsonl", help="Print one JSON object a line.")] = False,
    login: LoginOptions,
) -> None:
    """Print the beats and alerts that monitors publish to a broker."""
    level = "+" if device is None else topic_level(device)
    leaves = ["status", "alert", "marked"] + ["beat"] * (not alerts) + ["vitals"] * vitals
    # Monitors come first: whether a retained status still holds depends on theirs.
    filters = [f"{MONITORS}/+/status", *(f"beatwire/{level}/{leaf}" for leaf in leaves)]
    run_until_stopped(_print_events(login.broker(url), filters, jsonl=jsonl))


async def _print_events(broker: "Broker", filters: list[str], *, jsonl: bool) -> None:
    from beatwire.mqtt.connection import LARGEST_WINDOW
    from beatwire.mqtt.receiver import Receiver
    from beatwire.outputs.mqtt.reader import EventReader
    from beatwire.outputs.streams import StandardStreams
    from beatwire.outputs.terminal.text import write_lines

    health = Health()
    streams = StandardStreams(health, only_output=True)
    reader = EventReader(health, jsonl=jsonl)
    batches: asyncio.Queue[list[Message]] = asyncio.Queue()
    greeting = f"subscribed to {broker}"
    receiver = Receiver(
        broker, health, filters, batches.put_nowait, qos=1, persistent=True, greeting=greeting
    )
    retained_count = 0
    await streams.open()
    receiver.start(lambda: batches.put_nowait([]))
    try:
        while True:
            lines = []
            for raw_topic, payload, retained in await batches.get():
                retained_count += retained
                if retained and retained_count == (LARGEST_WINDOW if receiver.mqtt5 else USUAL_QUEUE):
                    log.warning(MAY_BE_CUT, broker, retained_count)
                topic = raw_topic.decode(errors="replace")
                if any(match_filter(name, topic) is not None for name in filters):  # amqtt sends others too
                    lines.append(reader.read(topic, payload, retained))
            write_lines([line for line in lines if line])
            receiver.check()
    finally:
        await receiver.stop()
        health.report_totals()
        await streams.close()
