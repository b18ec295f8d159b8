"""Standard output and error for a live source: a thread writes them, so that nothing waits for a reader."""

import asyncio
import atexit
import io
import logging
import os
import select
import sys
import threading
import time
from collections import deque
from typing import Any, TextIO

from beatwire.errors import BeatwireError
from beatwire.health import Health
from beatwire.outputs.base import Output

log = logging.getLogger(__name__)

MAX_WAITING_BYTES = 64 << 20
MAX_TERMINAL_BYTES = 2 << 20  # most of it is old frames, which a terminal would play through when it resumes
BLOCKED_S = 2.0
PATIENCE_S = 3.0  # at the end, for a reader that takes nothing
WRITE_BYTES = 1 << 16
GATHER_S = 0.005


class QueuedWriter(io.BufferedIOBase):
    """Each write is kept or dropped whole."""

    def __init__(self, stream: TextIO, title: str) -> None:
        self.title = title
        self.failure: OSError | None = None  # of the latest write
        self.raises_failure = False
        self.dropped = 0  # writes
        self._original = stream  # which closes the file if it is collected
        self._raw: Any = getattr(stream.buffer, "raw", stream.buffer)  # it has no lock to be held at exit
        self._limit = MAX_TERMINAL_BYTES if stream.isatty() else MAX_WAITING_BYTES
        self._queue: deque[bytes] = deque()
        self._taken = self._given = 0  # bytes; each is counted by one side alone
        self._taking = threading.RLock()
        self._moved = time.monotonic()
        self._bell = threading.Event()
        threading.Thread(target=self._keep_writing, name=title, daemon=True).start()
        atexit.register(self.drain)

    @property
    def waiting_bytes(self) -> int:
        return self._taken - self._given

    @property
    def blocked_s(self) -> float:
        return time.monotonic() - self._moved if self.waiting_bytes else 0.0

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._original.fileno()

    def isatty(self) -> bool:
        return self._original.isatty()

    def write(self, data: Any) -> int:
        if self.failure is not None and self.raises_failure:
            raise self.failure
        with self._taking:
            if self.waiting_bytes > self._limit:
                self.dropped += 1
            elif data:
                if not self.waiting_bytes:
                    self._moved = time.monotonic()
                self._taken += len(data)
                self._queue.append(bytes(data))
        if not self._bell.is_set():
            self._bell.set()
        return len(data)

    def drain(self) -> None:
        while self.waiting_bytes and self.blocked_s < PATIENCE_S:
            time.sleep(GATHER_S)

    def _keep_writing(self) -> None:
        while self._bell.wait():
            self._bell.clear()
            while self._queue:
                batch = bytearray()
                while self._queue and len(batch) < WRITE_BYTES:
                    batch += self._queue.popleft()
                self._write_all(batch)
            time.sleep(GATHER_S)

    def _write_all(self, batch: bytearray) -> None:
        size = len(batch)
        try:
            while batch:
                written = self._raw.write(batch)
                if written is None:  # another program has made the file non-blocking
                    select.select([], [self._raw], [])
                del batch[: written or 0]
            self.failure = None
        except OSError as error:
            self.failure = error
        self._moved = time.monotonic()
        self._given += size


def queued_writer(stream: TextIO | None) -> QueuedWriter | None:
    writer = getattr(stream, "buffer", None)
    return writer if isinstance(writer, QueuedWriter) else None


def _replace(name: str, title: str, shared: QueuedWriter | None = None) -> QueuedWriter | None:
    stream = getattr(sys, name)
    if stream is None or stream is not getattr(sys, f"__{name}__"):  # absent, or someone has taken it over
        return queued_writer(stream)
    stream.flush()
    # Two threads on one file would cut into each other's lines.
    same_file = shared is not None and os.path.sameopenfile(shared.fileno(), stream.fileno())
    writer: Any = shared if same_file else QueuedWriter(stream, title)
    setattr(sys, name, io.TextIOWrapper(writer, stream.encoding, stream.errors, write_through=True))
    return writer


class StandardStreams(Output):
    """Takes over `sys.stdout` and `sys.stderr` for the rest of the process, and tells how they are doing.

    If standard output is the `only_output`, its failure ends the command. Otherwise monitoring goes on.
    """

    def __init__(self, health: Health, *, only_output: bool) -> None:
        self._health, self._only_output = health, only_output
        self._out = _replace("stdout", "standard output")
        self._writers = list(
            dict.fromkeys(filter(None, [self._out, _replace("stderr", "standard error", self._out)]))
        )
        self._counted = 0
        if self._out is not None:
            self._out.raises_failure = only_output

    async def open(self) -> None:
        self._watching = asyncio.create_task(self._watch())

    def problems(self) -> list[str]:
        failed = [
            f"cannot write to {each.title} ({each.failure.strerror})"
            for each in self._writers
            if each.failure
        ]
        return failed + [f"{each.title} is blocked" for each in self._writers if each.blocked_s > BLOCKED_S]

    async def close(self) -> None:
        self._watching.cancel()
        out = self._out
        if out is None:
            return
        await asyncio.to_thread(out.drain)
        out.raises_failure = False  # standard error may share it, and has the last word
        if not out.waiting_bytes and (out.failure is None or isinstance(out.failure, BrokenPipeError)):
            return
        loss = f"events were not printed, since {self.problems()[0]}"
        if self._only_output and isinstance(sys.exception(), asyncio.CancelledError | None):
            raise BeatwireError(loss)
        log.warning("%s", loss)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            for problem in self.problems():
                self._health.mention(problem, f"{problem}; monitoring goes on")
            dropped = sum(each.dropped for each in self._writers)
            if dropped > self._counted:
                detail = "too much text waits to be read, so some is not printed"
                self._health.report("shed", "printed_text", detail, dropped - self._counted)
            self._counted = dropped
