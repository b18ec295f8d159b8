"""Runs the workers on Ray, keeps their state, and adds up their health."""

import asyncio
import contextlib
import logging
import time
from functools import partial
from typing import Any

import ray
from ray.exceptions import ActorDiedError, RayActorError, RayError

from beatwire.errors import BeatwireError
from beatwire.fleet.ray_internals import failed_in_constructor
from beatwire.fleet.shares import Shares, TopicFinder
from beatwire.fleet.worker import Job, Report, Worker
from beatwire.health import Health
from beatwire.runtime.database import Changes
from beatwire.runtime.store import Store

log = logging.getLogger(__name__)

RETRY_S = 0.1
SLOW_START_S = 30.0
STOP_S = 30.0
UNANSWERED_S = 10.0  # a worker reports twice a second


class Supervisor:
    """Keeps one worker going. Ray chooses its machine, and starts it again when it dies."""

    def __init__(self, job: Job, number: int, shares: Shares, store: Store, health: Health) -> None:
        self.name = f"worker {number}"
        self.last = Health()
        self.problems: dict[str, list[str]] = {}
        self._heard = time.monotonic()
        self._topics, self._store, self._health = shares.topics[number - 1], store, health
        self._setting, self._stopping = shares.setting, False
        broker = job.intake.broker
        client_id = broker.for_link(str(number)).client_id or store.client_id(
            f"{broker} {job.intake.filters}"
        )
        actor_class: Any = ray.remote(num_cpus=1, max_restarts=-1, scheduling_strategy="SPREAD")(Worker)
        self._actor = actor_class.remote(job, number, client_id)
        store.hand_over()  # each start reads it afresh
        health.connected[self.name] = False

    def silence(self) -> list[str]:
        """A worker that hangs is not dead to Ray, and its last report may have said that all was well."""
        is_silent = self._health.connected[self.name] and time.monotonic() - self._heard > UNANSWERED_S
        return [f"{self.name} does not answer"] * is_silent

    async def supervise(self) -> None:
        """Until the worker has been stopped."""
        while not self._stopping:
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
            if self._stopping:
                return
            if self._health.connected[self.name]:
                log.warning("%s has died; %d devices wait for its successor", self.name, self.last.devices)
                self._health.count("worker_restarts")
            self._health.connected[self.name], self.last, self.problems = False, Health(), {}
            await asyncio.sleep(RETRY_S)

    async def stop(self, supervising: asyncio.Task[None]) -> None:
        """Raises what the worker could not deliver."""
        self._stopping = True
        try:
            with contextlib.suppress(RayError, TimeoutError):
                if self._health.connected[self.name] and not supervising.done():
                    async with asyncio.timeout(STOP_S):
                        await self._actor.stop.remote()
                        await supervising
                elif (
                    not supervising.done()
                    and self._store.path is None
                    and (await self._store.load()).outgoing
                ):
                    raise BeatwireError(f"{self.name} was down, and its last alerts may be lost; use --state")
        finally:
            supervising.cancel()

    async def _start(self) -> None:
        saved = await self._store.load()
        started = asyncio.ensure_future(self._actor.start.remote(saved))
        try:
            while not (await asyncio.wait([started], timeout=SLOW_START_S))[0]:
                log.warning("%s has not started yet: does the cluster have a free CPU for it?", self.name)
        finally:
            started.cancel()
        log.info("%s is running (%s), with %d devices", self.name, started.result(), len(saved.wearers))
        self._health.connected[self.name], self._heard = True, time.monotonic()

    async def _follow(self) -> None:
        told, outcome = 0, None
        while True:
            fresh = self._topics[told:]
            if fresh:  # its session will keep them, so no later run may deal them to another worker
                await self._store.save(Changes(settings={self._setting: "\n".join(self._topics)}))
            report = await self._actor.report.remote(fresh, outcome)
            if report is None:
                return
            told += len(fresh)
            outcome = await self._store.save(report.changes)
            self._take(report)
            if report.finished:
                return

    def _take(self, report: Report) -> None:
        for level, notice in report.notices:
            log.log(level, "%s: %s", self.name, notice)
        self.last, self.problems, self._heard = report.health, report.problems, time.monotonic()
        self._health.counts.update(report.health.counts)
        if report.overloaded:
            self._health.note_overload()
        if report.failure is not None:
            raise BeatwireError(report.failure)


async def run_fleet(job: Job, shares: Shares, stores: list[Store], health: Health, *, search: bool) -> None:
    """Until cancelled. Each worker has one of `stores`. With `search`, devices are looked for."""
    supervisors = [Supervisor(job, number, shares, store, health) for number, store in enumerate(stores, 1)]
    for output in ("statesaver", "publisher"):
        health.outputs[output] = partial(_problems, supervisors, output)
    health.outputs["workers"] = lambda: [problem for each in supervisors for problem in each.silence()]
    supervising = [asyncio.create_task(supervisor.supervise()) for supervisor in supervisors]
    chores = [asyncio.create_task(_add_up(supervisors, health))]
    if search:
        chores.append(asyncio.create_task(TopicFinder(job.intake, shares, health).run()))
    ended: set[asyncio.Task[None]] = set()
    try:
        ended, _ = await asyncio.wait(supervising + chores, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for chore in chores:
            chore.cancel()
        stops = map(Supervisor.stop, supervisors, supervising)
        outcomes = await asyncio.gather(*ended, *stops, *supervising, *chores, return_exceptions=True)
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome


def _problems(supervisors: list[Supervisor], output: str) -> list[str]:
    return sorted({problem for each in supervisors for problem in each.problems.get(output, [])})


async def _add_up(supervisors: list[Supervisor], health: Health) -> None:
    while True:
        latest = [supervisor.last for supervisor in supervisors]
        health.devices = sum(each.devices for each in latest)
        health.queued = sum(each.queued for each in latest)
        health.lag = max(each.lag for each in latest)
        for link in ("subscribe", "publish"):
            health.connected[link] = all(each.connected.get(link) for each in latest)
        for problem in health.outputs["workers"]():
            health.mention(problem, f"{problem}, so its devices may be unwatched; killing it starts another")
        await asyncio.sleep(0.25)
