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
from beatwire.devices.files.recording import PIECE
from beatwire.errors import BeatwireError
from beatwire.printable import encodable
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
    return _play(recording, *recording.span(start_s, stop_s), encodable(device or recording.name), speed)


async def _play(recording: Recording, start: int, stop: int | None, device: str, speed: float) -> Source:
    fs = recording.fs
    pieces = join_gaps(recording.read(start, stop))
    size = max(1, round(min(TICK_S * speed, MAX_CHUNK_S) * fs))
    clock = asyncio.get_running_loop().time
    began = clock()
    sent = 0
    async with contextlib.aclosing(_arrivals(pieces, piped=recording.length is None)) as arrivals:
        async for piece in arrivals:
            if piece is None:
                yield Stall(device, fs)
                continue
            length = piece if isinstance(piece, int) else len(piece)
            step = max(1, round(min(TICK_S * speed * fs, length))) if isinstance(piece, int) else size
            for offset in range(0, length, step):
                count = min(step, length - offset)
                sent += count
                # Each chunk is due at a time counted from the start, so that delays never add up.
                await asyncio.sleep(max(began + sent / fs / speed - clock(), 0))
                part = count if isinstance(piece, int) else piece[offset : offset + count]
                for item in split_lead_off(recording, device, start + sent - count, part):
                    yield item
    if not sent:
        raise BeatwireError(f"{recording.name} holds no samples in the span asked for")


def join_gaps(pieces: Iterator[Samples]) -> Iterator[Samples | int]:
    """The pieces, with each long run of missing samples given as its length, which costs next to nothing."""
    gap = 0
    for piece in pieces:
        empty = (gap > 0 or len(piece) >= PIECE) and bool(np.isnan(piece).all())
        gap += len(piece) if empty else 0
        if gap and not (empty and len(piece) >= PIECE):  # a short piece may be all that a live pipe has
            yield gap
            gap = 0
        if not empty:
            yield piece
    if gap:
        yield gap


def split_lead_off(recording: Recording, device: str, start: int, samples: Samples | int) -> Iterator[Item]:
    """The samples from index `start`, or a gap of that length, with the spans that had a lead off apart."""

    def plain(first: int, last: int) -> Item:
        if isinstance(samples, int):
            return Gap(device, recording.fs, last - first)
        return Chunk(device, recording.fs, samples[first:last], recording.unit or None)

    done, length = 0, samples if isinstance(samples, int) else len(samples)
    spans = recording.lead_off
    for index in range(bisect.bisect_right(spans, start, key=lambda span: span[1]), len(spans)):
        first, last = max(spans[index][0] - start, 0), min(spans[index][1] - start, length)
        if first >= last:
            break
        if first > done:
            yield plain(done, first)
        yield Gap(device, recording.fs, last - first, lead_off=True)
        done = last
    if done < length:
        yield plain(done, length)


async def _arrivals(
    pieces: Iterator[Samples | int], *, piped: bool
) -> AsyncGenerator[Samples | int | None, None]:
    """The pieces. A pipe is read off the event loop, and gives None when it falls silent."""
    if not piped:
        for piece in pieces:
            yield piece
        return
    loop = asyncio.get_running_loop()
    queue: asyncio.Queue[Samples | int | Exception | None] = asyncio.Queue()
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
