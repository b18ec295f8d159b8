"""Runs the workers on Ray, keeps their checkpoints, and adds up their health."""

import asyncio
import contextlib
import logging
import secrets
from typing import Any

import ray
from ray.exceptions import ActorDiedError, RayActorError, RayError

from beatwire.errors import BeatwireError
from beatwire.fleet.ray_internals import failed_in_constructor
from beatwire.fleet.shares import Shares, TopicFinder
from beatwire.fleet.worker import Job, Report, Worker
from beatwire.health import Health

log = logging.getLogger(__name__)

RETRY_S = 0.1
SLOW_START_S = 30.0
STOP_S = 20.0


class Supervisor:
    """Keeps one worker going. Ray chooses its machine, and starts it again when it dies."""

    def __init__(self, job: Job, number: int, topics: list[str], health: Health) -> None:
        self.name = f"worker {number}"
        self.last = Health()
        self._topics, self._health = topics, health
        self._checkpoints: dict[str, bytes] = {}
        # A successor logs in under the same name, so that the broker drops a dead connection at once.
        identifier = f"beatwire{secrets.token_hex(7)}"
        actor_class: Any = ray.remote(num_cpus=1, max_restarts=-1, scheduling_strategy="SPREAD")(Worker)
        self._actor = actor_class.remote(job, number, identifier)
        health.connected[self.name] = False

    async def supervise(self) -> None:
        while True:
            try:
                await self._start()
                await self._follow()
            except ActorDiedError as error:
                if failed_in_constructor(error):
                    raise BeatwireError(
                        f"{self.name} could not start ({str(error).splitlines()[-1]}); "
                        "install the same beatwire on every node"
                    ) from None
            except RayActorError:
                pass
            except RayError as error:  # out of memory, or a fault in the listener
                log.warning("%s failed: %s", self.name, str(error).strip().splitlines()[-1])
                ray.kill(self._actor, no_restart=False)
            if self._health.connected[self.name]:
                log.warning(
                    "%s has died; %d devices wait for its successor", self.name, len(self._checkpoints)
                )
                self._health.count("worker_restarts")
            self._health.connected[self.name], self.last = False, Health()
            await asyncio.sleep(RETRY_S)

    async def stop(self) -> None:
        with contextlib.suppress(RayError, TimeoutError):
            if self._health.connected[self.name]:
                self._take(await asyncio.wait_for(self._actor.stop.remote(), STOP_S))

    async def _start(self) -> None:
        started = asyncio.ensure_future(self._actor.start.remote(list(self._checkpoints.values())))
        try:
            while not (await asyncio.wait([started], timeout=SLOW_START_S))[0]:
                log.warning("%s has not started yet: does the cluster have a free CPU for it?", self.name)
        finally:
            started.cancel()
        log.info("%s is running (%s), with %d devices", self.name, started.result(), len(self._checkpoints))
        self._health.connected[self.name] = True

    async def _follow(self) -> None:
        told = 0
        while True:
            fresh = self._topics[told:]
            report = await self._actor.report.remote(fresh)
            if report is None:
                return
            told += len(fresh)
            self._take(report)

    def _take(self, report: Report) -> None:
        for device, checkpoint in report.checkpoints.items():
            if checkpoint is None:
                self._checkpoints.pop(device, None)
            else:
                self._checkpoints[device] = checkpoint
        for level, notice in report.notices:
            log.log(level, "%s: %s", self.name, notice)
        self.last = report.health
        self._health.counts.update(report.health.counts)
        if report.overloaded:
            self._health.note_overload()
        if report.failure is not None:
            raise BeatwireError(report.failure)


async def run_fleet(job: Job, shares: Shares, health: Health) -> None:
    """Until cancelled. If `shares` is empty, devices are looked for."""
    supervisors = [Supervisor(job, number + 1, topics, health) for number, topics in enumerate(shares.topics)]
    work = [_add_up(supervisors, health), *(supervisor.supervise() for supervisor in supervisors)]
    if not shares:
        work.append(TopicFinder(job.intake, shares, health).run())
    tasks = [asyncio.create_task(each) for each in work]
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(
            *tasks, *(supervisor.stop() for supervisor in supervisors), return_exceptions=True
        )


async def _add_up(supervisors: list[Supervisor], health: Health) -> None:
    while True:
        latest = [supervisor.last for supervisor in supervisors]
        health.devices = sum(each.devices for each in latest)
        health.queued = sum(each.queued for each in latest)
        health.lag = max(each.lag for each in latest)
        for link in ("subscribe", "publish"):
            health.connected[link] = all(each.connected.get(link) for each in latest)
        await asyncio.sleep(0.25)
