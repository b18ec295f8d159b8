"""One listener of a fleet. Ray runs it as an actor."""

import asyncio
import contextlib
import gc
import logging
import os
import queue
import socket
from dataclasses import dataclass
from logging.handlers import QueueHandler
from typing import Any, NamedTuple

from beatwire.devices.mqtt.listener import Intake, Listener
from beatwire.errors import BeatwireError
from beatwire.fleet.checkpoints import Checkpointer, Checkpoints, restore
from beatwire.health import Health
from beatwire.mqtt.address import Broker
from beatwire.outputs.meter import Meter
from beatwire.outputs.mqtt.publisher import Publisher
from beatwire.runtime.router import Router
from beatwire.stream.source import Source

REPORT_S = 0.2


@dataclass(frozen=True)
class Job:
    """What all the workers have in common."""

    name: str
    intake: Intake
    monitor_options: dict[str, Any]  # the keyword arguments of `Monitor`
    publish: Broker
    home_assistant: bool
    checkpoint_s: float


class Report(NamedTuple):
    """What has happened since the last one."""

    checkpoints: Checkpoints
    health: Health  # its counts are the increases
    overloaded: bool
    notices: list[tuple[int, str]]
    failure: str | None  # something that the user must fix


class Worker:
    def __init__(self, job: Job, number: int, identifier: str) -> None:
        self._job, self._health = job, Health()
        self._told = self._health.counts.copy()
        self._notices: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
        self._publisher = Publisher(job.publish, self._health, home_assistant=job.home_assistant)
        self._publisher.serve_many(f"{job.name}-{number}", identifier)
        self._checkpointer = Checkpointer(job.checkpoint_s)
        self._task: asyncio.Task[None] | None = None
        log = logging.getLogger("beatwire")
        log.addHandler(QueueHandler(self._notices))
        log.setLevel(logging.INFO)

    async def start(self, checkpoints: list[bytes]) -> str:
        """Returns where this worker is."""
        if self._task is None:
            self._listener = Listener(self._job.intake, self._health, topics=[])
            self._task = asyncio.create_task(self._run(checkpoints))
        return f"process {os.getpid()} on {socket.gethostname()}"

    async def report(self, topics: list[str]) -> Report | None:
        """Also takes on `topics`. None means that this is a new process, which has not been started."""
        if self._task is None:
            return None
        if topics:
            self._listener.receiver.add(topics)
        await asyncio.wait([self._task], timeout=REPORT_S)
        if not self._task.done():
            return self._report(await self._checkpointer.collect(self._router, self._listener))
        try:
            self._task.result()
        except BeatwireError as error:
            return self._report({}, str(error))
        return self._report({})

    async def stop(self) -> Report:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])
        return self._report({})

    async def _run(self, checkpoints: list[bytes]) -> None:
        from beatwire.monitor import monitor_factory

        outputs = [self._publisher, Meter(self._health), self._checkpointer]
        self._router = Router(monitor_factory(**self._job.monitor_options), outputs, live=True)
        gc.freeze()
        await self._router.run(self._resume_and_listen(checkpoints))

    async def _resume_and_listen(self, checkpoints: list[bytes]) -> Source:
        while checkpoints:
            restore(checkpoints.pop(), self._router, self._listener)
        async with contextlib.aclosing(self._listener.items()) as items:
            async for item in items:
                yield item

    def _report(self, checkpoints: Checkpoints, failure: str | None = None) -> Report:
        records = [self._notices.get() for _ in range(self._notices.qsize())]
        notices = [(record.levelno, record.getMessage()) for record in records]
        own = self._health
        increases, self._told = own.counts - self._told, own.counts.copy()
        health = Health(increases, dict(own.connected), own.devices, own.queued, own.lag)
        return Report(checkpoints, health, own.overloaded, notices, failure)
