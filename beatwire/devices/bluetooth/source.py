"""Straps as a source, each as its own device."""

import asyncio
import logging
from collections.abc import Sequence

from beatwire.devices.bluetooth.follower import Follower
from beatwire.devices.bluetooth.radio import Radio
from beatwire.errors import BeatwireError
from beatwire.stream.source import Item, Source, check_rate

log = logging.getLogger(__name__)


def strap_source(
    names: Sequence[str] = (), *, device: str | None = None, fs: float | None = None, lead: str | None = None
) -> Source:
    """The straps with these names or addresses, or else the only one in range."""
    names = [name.strip() for name in names]
    if not all(names):
        raise BeatwireError("a strap's name is empty; leave it out to take the only strap in range")
    if device is not None and len(names) > 1:
        raise BeatwireError("--device names one device, but several straps are named; drop it")
    return _follow(names, device, None if fs is None else check_rate(fs), lead)


async def _follow(names: Sequence[str], device: str | None, fs: float | None, lead: str | None) -> Source:
    radio = Radio()
    log.info("scanning for %s", ", ".join(names) or "straps")
    chosen = await radio.survey(names)
    taken = {strap.address for strap in chosen.values() if strap}
    queue: asyncio.Queue[Item | asyncio.Task[None]] = asyncio.Queue()
    tasks = []
    for name, strap in chosen.items():
        follower = Follower(
            name, strap, queue.put_nowait, device=device or name, fs=fs, lead=lead, taken=taken
        )
        tasks.append(asyncio.create_task(follower.run(radio, alone=len(chosen) == 1)))
        tasks[-1].add_done_callback(queue.put_nowait)
    try:
        while not isinstance(item := await queue.get(), asyncio.Task):
            yield item
            await asyncio.sleep(0)  # a backlog must not starve the outputs
        item.result()  # a follower ends only by raising
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)  # each stops its strap
