"""What `demo`, `replay`, `serial`, `ble` and `listen` share: their options, and running a source."""

import contextlib
from collections.abc import AsyncGenerator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beatwire.cli.analysis_options import AnalysisOptions
from beatwire.cli.mqtt_options import PublishOptions, StateOption
from beatwire.cli.web_options import WebOptions
from beatwire.devices.deliveries import Delivery
from beatwire.errors import BeatwireError
from beatwire.outputs.base import Output, name_problems
from beatwire.runtime.router import Router, run_until_stopped
from beatwire.stream.source import Item, Source

if TYPE_CHECKING:
    from beatwire.devices.mqtt.listener import Listener
    from beatwire.runtime.store import Store


@dataclass(frozen=True, kw_only=True)
class SessionOptions:
    jsonl: Annotated[bool, typer.Option("--jsonl", help="Print events alone, one JSON object a line.")] = (
        False
    )
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the signal and the events in this folder.")
    ] = None
    device: Annotated[
        str | None, typer.Option(metavar="ID", help="The device's name in events and topics.")
    ] = None
    state: StateOption = None
    analysis: AnalysisOptions
    publishing: PublishOptions
    page: WebOptions


def build_outputs(options: SessionOptions) -> list[Output]:
    """Outputs are imported on demand, so that start-up pays only for those in use."""
    outputs: list[Output] = []
    if options.record is not None:
        from beatwire.outputs.recording import Recorder

        outputs.append(Recorder(options.record))
    outputs += options.publishing.outputs()
    outputs += options.page.outputs()
    # Last, so that a closed pipe cannot keep events from the other outputs.
    if options.jsonl:
        from beatwire.outputs.jsonl import JsonLines

        outputs.append(JsonLines(options.publishing.health))
    else:
        from beatwire.outputs.terminal import terminal_output

        outputs.append(terminal_output())
    return outputs


def run_session(
    source: Source, options: SessionOptions, *, live: bool, default_profile: str = "resting"
) -> None:
    """Monitor `source` until it ends or the user stops it. Live sources get UTC timestamps."""
    if options.state is not None and not live:
        raise BeatwireError("--state is for live sources, such as `serial` and `listen`; a replay needs none")
    if live and options.publishing.publisher is not None:
        options.publishing.publisher.takes_marks = True
    with open_state(options) as store:
        run_source(source, options, store, live=live, default_profile=default_profile)


@contextlib.contextmanager
def open_state(options: SessionOptions) -> Iterator["Store | None"]:
    if options.state is None:
        yield None
        return
    from beatwire.runtime.store import StateFolder

    with contextlib.closing(StateFolder(options.state)) as folder:
        yield folder.open()


def run_source(
    source: AsyncGenerator[Item | list[Delivery], None],
    options: SessionOptions,
    store: "Store | None",
    *,
    live: bool,
    default_profile: str = "resting",
    listener: "Listener | None" = None,
) -> None:
    """`listener` is the one behind `source`, if any is."""
    health, publisher = options.publishing.health, options.publishing.publisher
    outputs: list[Output] = []
    router = Router(options.analysis.monitor_factory(default_profile), outputs, live=live)
    if store is not None:
        from beatwire.runtime.saver import StateSaver

        saver = StateSaver(store.hand_over(), store.save, health)
        saver.restore(router, listener)
        outputs.append(saver)
        if publisher is not None:
            publisher.outbox = saver
    if live:
        from beatwire.outputs.streams import StandardStreams

        only_output = publisher is None and options.record is None and not options.page.wanted
        outputs.append(StandardStreams(health, only_output=only_output))
    outputs += build_outputs(options)
    health.outputs = name_problems(outputs)
    run_until_stopped(router.run(source))
