"""Plays a recording as if a device were sending it."""

import asyncio
import bisect
import contextlib
import logging
import math
import threading
from collections.abc import AsyncGenerator, Iterator

import numpy as np

from beatwire.devices.files import Recording
from beatwire.errors import BeatwireError
from beatwire.stream.source import Chunk, Gap, Item, Samples, Source, Stall

log = logging.getLogger(__name__)

TICK_S = 0.04  # of real time between chunks
MAX_CHUNK_S = 30.0  # of signal; short enough that outputs and Ctrl-C get their turn
STALL_S = 3.0  # of silence on a pipe


def parse_speed(text: str) -> float:
    """A multiple of real time, such as `2` or `2x`. `max` is infinity."""
    word = text.strip().lower()
    with contextlib.suppress(ValueError):
        speed = math.inf if word == "max" else float(word.removesuffix("x"))
        if speed > 0:
            return speed
    raise BeatwireError(f"--speed must be a number above 0, or max, not {text!r}")


def replay_recording(
    recording: Recording,
    *,
    device: str | None = None,
    speed: float = 1.0,
    start_s: float = 0,
    stop_s: float | None = None,
) -> Source:
    """A source whose time zero is `start_s`. A bad span is refused now, before any output opens."""
    return _play(recording, *recording.span(start_s, stop_s), device or recording.name, speed)


async def _play(recording: Recording, start: int, stop: int | None, device: str, speed: float) -> Source:
    fs = recording.fs
    pieces = recording.read(start, stop)
    size = max(1, round(min(TICK_S * speed, MAX_CHUNK_S) * fs))
    clock = asyncio.get_running_loop().time
    began = clock()
    sent = 0
    low, high = math.inf, -math.inf
    async with contextlib.aclosing(_arrivals(pieces, piped=recording.length is None)) as arrivals:
        async for piece in arrivals:
            if piece is None:
                yield Stall(device, fs)
                continue
            if not low < high:
                finite = piece[np.isfinite(piece)]
                low, high = finite.min(initial=low), finite.max(initial=high)
            for offset in range(0, len(piece), size):
                samples = piece[offset : offset + size]
                sent += len(samples)
                # Each chunk is due at a time counted from the start, so that delays never add up.
                await asyncio.sleep(max(began + sent / fs / speed - clock(), 0))
                for item in split_lead_off(recording, device, start + sent - len(samples), samples):
                    yield item
    if not sent:
        raise BeatwireError(f"{recording.name} holds no samples in the span asked for")
    if not low < high:
        state = "flat" if low == high else "missing"
        log.warning("%s is %s throughout, so it shows no beats; try another --lead", recording.lead, state)


def split_lead_off(recording: Recording, device: str, start: int, samples: Samples) -> Iterator[Item]:
    """The samples from index `start`, with the spans that had a lead off given as the device gave them."""
    done = 0
    spans = recording.lead_off
    for index in range(bisect.bisect_right(spans, start, key=lambda span: span[1]), len(spans)):
        first, last = max(spans[index][0] - start, 0), min(spans[index][1] - start, len(samples))
        if first >= last:
            break
        if first > done:
            yield Chunk(device, recording.fs, samples[done:first], recording.unit or None)
        yield Gap(device, recording.fs, last - first, lead_off=True)
        done = last
    if done < len(samples):
        yield Chunk(device, recording.fs, samples[done:], recording.unit or None)


async def _arrivals(pieces: Iterator[Samples], *, piped: bool) -> AsyncGenerator[Samples | None, None]:
    """The pieces. A pipe is read off the event loop, and gives None when it falls silent."""
    if not piped:
        for piece in pieces:
            yield piece
        return
    loop = asyncio.get_running_loop()
    queue: asyncio.Queue[Samples | Exception | None] = asyncio.Queue()
    room = threading.Semaphore(2)

    def pump() -> None:
        outcome = None
        try:
            for piece in pieces:
                room.acquire()
                loop.call_soon_threadsafe(queue.put_nowait, piece)
        except Exception as error:
            outcome = error
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(queue.put_nowait, outcome)

    # A daemon, since nothing can interrupt a read from a silent pipe.
    threading.Thread(target=pump, daemon=True).start()
    while True:
        try:
            async with asyncio.timeout(STALL_S):
                arrived = await queue.get()
        except TimeoutError:
            yield None
            arrived = await queue.get()
        if arrived is None:
            return
        if isinstance(arrived, Exception):
            raise arrived
        room.release()
        yield arrived
