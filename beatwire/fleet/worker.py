"""One listener of a fleet. Ray runs it as an actor, and the driver keeps its state."""

import asyncio
import gc
import logging
import os
import queue
import socket
from dataclasses import dataclass, replace
from logging.handlers import QueueHandler
from typing import Any, NamedTuple

from beatwire.devices.mqtt.listener import Intake, Listener
from beatwire.errors import BeatwireError
from beatwire.health import Health
from beatwire.mqtt.address import Broker
from beatwire.outputs.meter import Meter
from beatwire.outputs.mqtt.publisher import Publisher
from beatwire.runtime.database import Changes, Saved
from beatwire.runtime.router import Router
from beatwire.runtime.saver import StateSaver

REPORT_S = 0.5  # at the longest; there is one whenever there are changes to save


@dataclass(frozen=True)
class Job:
    """What all the workers have in common."""

    name: str
    intake: Intake
    monitor_options: dict[str, Any]  # the keyword arguments of `monitor_factory`
    publish: Broker
    home_assistant: bool
    checkpoint_s: float
    on_disk: bool  # the state outlives the driver


class Report(NamedTuple):
    """What has happened since the last one."""

    changes: Changes
    health: Health  # its counts are the increases
    overloaded: bool
    problems: dict[str, list[str]]  # by output
    notices: list[tuple[int, str]]
    finished: bool
    failure: str | None  # something that the user must fix


class Worker:
    def __init__(self, job: Job, number: int, client_id: str) -> None:
        """A successor has the same `client_id`, so that it takes over the session and what waits there."""
        self._job, self._number, self._client_id = job, number, client_id
        self._health = Health()
        self._told = self._health.counts.copy()
        self._notices: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
        self._task: asyncio.Task[None] | None = None
        self._to_save: asyncio.Queue[Changes] = asyncio.Queue()
        self._outcomes: asyncio.Queue[str | None] = asyncio.Queue()
        self._awaits_outcome = False
        log = logging.getLogger("beatwire")
        log.addHandler(QueueHandler(self._notices))
        log.setLevel(logging.INFO)

    async def start(self, saved: Saved) -> str:
        """Returns where this worker is."""
        if self._task is None:
            intake = self._job.intake
            intake = replace(intake, broker=replace(intake.broker, client_id=self._client_id))
            self._listener = Listener(intake, self._health, topics=[])
            self._listener.receiver.leaves_session = self._job.on_disk or bool(
                self._job.intake.broker.client_id
            )
            self._task = asyncio.create_task(self._run(saved))
        return f"process {os.getpid()} on {socket.gethostname()}"

    async def report(self, topics: list[str], outcome: str | None) -> Report | None:
        """Also takes on `topics`, and learns what went wrong, if anything, in saving the last changes.

        None means that this is a new process, which has not been started.
        """
        if self._task is None:
            return None
        if topics:
            self._listener.receiver.subscribe(topics, 1)
        if self._awaits_outcome:
            self._outcomes.put_nowait(outcome)
        getting = asyncio.ensure_future(self._to_save.get())
        await asyncio.wait([self._task, getting], timeout=REPORT_S, return_when=asyncio.FIRST_COMPLETED)
        self._awaits_outcome = not getting.cancel()
        changes = getting.result() if self._awaits_outcome else Changes()
        if self._task.done() and not self._task.cancelled():
            try:
                self._task.result()
            except BeatwireError as error:
                return self._report(changes, str(error))
        return self._report(changes)

    async def stop(self) -> None:
        """Reports go on until one says that it has finished."""
        if self._task is not None:
            self._task.cancel()

    async def _run(self, saved: Saved) -> None:
        from beatwire.monitor import monitor_factory

        job, health = self._job, self._health
        saver = StateSaver(saved, self._save, health, period_s=job.checkpoint_s, on_disk=job.on_disk)
        publisher = Publisher(job.publish, health, home_assistant=job.home_assistant)
        publisher.serve_many(f"{job.name}-{self._number}")
        publisher.log_in_as(
            job.publish.for_link(f"{self._number}-publish").client_id or f"{self._client_id}p"
        )
        publisher.outbox = saver
        publisher.takes_marks = str(job.publish) != str(job.intake.broker)
        health.outputs = {"statesaver": saver.problems, "publisher": publisher.problems}
        router = Router(monitor_factory(**job.monitor_options), [saver, publisher, Meter(health)], live=True)
        saver.restore(router, self._listener)
        gc.freeze()
        await router.run(self._listener.items())

    async def _save(self, changes: Changes) -> str | None:
        self._to_save.put_nowait(changes)
        return await self._outcomes.get()

    def _report(self, changes: Changes, failure: str | None = None) -> Report:
        records = [self._notices.get() for _ in range(self._notices.qsize())]
        notices = [(record.levelno, record.getMessage()) for record in records]
        own = self._health
        increases, self._told = own.counts - self._told, own.counts.copy()
        health = Health(increases, dict(own.connected), own.devices, own.queued, own.lag)
        problems = {name: tell() for name, tell in own.outputs.items()}
        finished = self._task is not None and self._task.done()
        return Report(changes, health, own.overloaded, problems, notices, finished, failure)
