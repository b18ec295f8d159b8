"""What `demo`, `replay`, `serial` and `listen` share: their options, and running a source."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from beatwire.cli.analysis_options import AnalysisOptions
from beatwire.cli.mqtt_options import PublishOptions
from beatwire.cli.web_options import WebOptions
from beatwire.outputs.base import Output
from beatwire.runtime.router import Router, run_until_stopped
from beatwire.stream.source import Source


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

        outputs.append(JsonLines())
    else:
        from beatwire.outputs.terminal import terminal_output

        outputs.append(terminal_output())
    return outputs


def run_session(
    source: Source, options: SessionOptions, *, live: bool, default_profile: str = "resting"
) -> None:
    """Monitor `source` until it ends or the user stops it. Live sources get UTC timestamps."""
    outputs = build_outputs(options)
    run_until_stopped(
        Router(options.analysis.monitor_factory(default_profile), outputs, live=live).run(source)
    )
