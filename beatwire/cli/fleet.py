"""`beatwire fleet`."""

import contextlib
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beatwire.cli.analysis_options import AnalysisOptions
from beatwire.cli.listen import IntakeOptions, name_monitor
from beatwire.cli.mqtt_options import BrokerUrl, PublishOptions, StateOption
from beatwire.cli.options import within
from beatwire.errors import BeatwireError
from beatwire.outputs.base import Output, name_problems
from beatwire.runtime.router import run_until_stopped

if TYPE_CHECKING:
    from beatwire.fleet.shares import Shares
    from beatwire.fleet.worker import Job
    from beatwire.runtime.store import Store


def fleet(
    url: BrokerUrl,
    *,
    workers: Annotated[
        int,
        typer.Option(
            metavar="N", callback=within(1, 1000), help="How many listeners to run. Each takes one core."
        ),
    ] = 2,
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="A Ray cluster to join. Without it, a local one.")
    ] = None,
    devices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The devices' names, one a line, if they are known.")
    ] = None,
    checkpoint: Annotated[
        float,
        typer.Option(
            metavar="S", help="Seconds between saves of each wearer's state. Each alert saves it too."
        ),
    ] = 5,
    state: StateOption = None,
    reading: IntakeOptions,
    analysis: AnalysisOptions,
    publishing: PublishOptions,
) -> None:
    """Share MQTT devices between several cores. Events go to the same broker, or to --publish."""
    from beatwire.fleet.cluster import ray_cluster
    from beatwire.fleet.shares import known_topics, open_shares
    from beatwire.fleet.worker import Job
    from beatwire.outputs.metrics import parse_address
    from beatwire.runtime.store import StateFolder

    if not checkpoint > 0:
        raise BeatwireError(f"--checkpoint must be a number of seconds above 0, not {checkpoint:g}")
    if publishing.metrics is not None:
        parse_address(publishing.metrics)
    intake = reading.intake(url, publishing.login)
    target = publishing.login.broker(publishing.publish or url)
    name, on_disk = name_monitor("fleet", intake), state is not None
    job = Job(name, intake, asdict(analysis), target, publishing.home_assistant, checkpoint, on_disk)
    known = known_topics(intake.filters, workers, devices)
    with contextlib.closing(StateFolder(state)) as folder:
        shares, stores = open_shares(folder, workers, intake.filters)
        shares.assign(known)
        analysis.monitor_factory()  # checks the options, and compiles once for all the local workers
        with ray_cluster(address, workers):
            run_until_stopped(_run(job, shares, stores, publishing, search=not known))


async def _run(
    job: "Job", shares: "Shares", stores: list["Store"], publishing: PublishOptions, *, search: bool
) -> None:
    from beatwire.fleet.driver import run_fleet
    from beatwire.outputs.metrics import MetricsServer
    from beatwire.outputs.streams import StandardStreams

    health = publishing.health
    outputs: list[Output] = [StandardStreams(health, only_output=False)]
    if publishing.metrics is not None:
        outputs.append(MetricsServer(publishing.metrics, health))
    health.outputs = name_problems(outputs)
    async with contextlib.AsyncExitStack() as stack:
        for output in outputs:
            await output.open()
            stack.push_async_callback(output.close)
        stack.callback(health.report_totals)
        await run_fleet(job, shares, stores, health, search=search)
