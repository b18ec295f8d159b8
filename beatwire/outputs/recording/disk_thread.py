"""The thread that writes every recording, so that a slow or full disk never holds up the analysis."""

import errno
import logging
import math
import queue
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

from beatwire.outputs.recording.writer import Entry, RecordingWriter

log = logging.getLogger(__name__)

SAVE_BYTES = 64 << 10  # a save is all or nothing, so a large one would leave a filling disk's room unused
REMIND_EVERY_S = 60.0
NAMED_RECORDINGS = 10  # a fleet's recordings are counted, not each announced
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(eq=False, slots=True)
class Inbox:
    """What waits for one recording. The event loop appends to it, and the thread takes from it."""

    writer: RecordingWriter
    entries: deque[tuple[Entry, int]] = field(default_factory=deque)  # each with its size in bytes
    requested: bool = False
    ended: bool = False
    finished: bool = False


class DiskThread:
    """Each counter is changed by one thread only, so there is no lock to wait for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.failure: str | None = None  # why a recording cannot be written just now
        self.made = 0
        self._bytes_in = self._bytes_out = 0
        self._requests_in = self._requests_out = 0
        self._busy_since: float | None = None
        self._requests: queue.SimpleQueue[Inbox | None] = queue.SimpleQueue()
        self._failing: set[Inbox] = set()
        self._warned_at = -math.inf
        # A daemon, since nothing can interrupt a write to a disk that hangs.
        self._thread = threading.Thread(target=self._run, name="recording", daemon=True)

    @property
    def queued_bytes(self) -> int:
        return self._bytes_in - self._bytes_out

    @property
    def idle(self) -> bool:
        return self._requests_in == self._requests_out

    @property
    def stuck_for(self) -> float:
        """The seconds that the present save has taken."""
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    def put(self, inbox: Inbox, entry: Entry, size: int) -> None:
        self._bytes_in += size
        inbox.entries.append((entry, size))

    def request_save(self, inbox: Inbox) -> None:
        """Requests merge while they wait, so a thread that falls behind saves more at a time."""
        if self._thread.ident is None:
            self._thread.start()
        if not inbox.requested:
            inbox.requested = True
            self._requests_in += 1
            self._requests.put(inbox)

    def stop(self) -> None:
        self._requests.put(None)

    def fail(self, error: Exception) -> None:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else repr(error)
        full = isinstance(error, OSError) and error.errno in DISK_FULL
        cause = f"the disk is full ({cause})" if full else cause
        self.failure = cause
        if time.monotonic() - self._warned_at >= REMIND_EVERY_S:
            self._warned_at = time.monotonic()
            remedy = "you free some space" if full else "its files can be written"
            log.warning(
                "cannot write the recording in %s: %s; monitoring goes on, and recording resumes once %s",
                *(self.folder, cause, remedy),
            )

    def _run(self) -> None:
        while inbox := self._requests.get():
            self._busy_since = time.monotonic()
            inbox.requested = False
            ended = inbox.ended  # read first: once it is set, every entry is in
            if not inbox.finished:
                due = len(inbox.entries)
                while due := self._save(inbox, due, ended):
                    self._busy_since = time.monotonic()
                if ended:
                    self._finish(inbox)
            self._busy_since = None
            self._requests_out += 1

    def _save(self, inbox: Inbox, due: int, ended: bool) -> int:
        """Save some of the next `due` entries, and return how many are left."""
        writer = inbox.writer
        new = writer.path is None
        try:
            enough = self._bytes_out + SAVE_BYTES
            while due and self._bytes_out < enough:
                entry, size = inbox.entries.popleft()
                due -= 1
                self._bytes_out += size
                writer.add(entry)
            if ended and not due:
                writer.signal.end_gap()
            writer.save()
        except Exception as error:  # whatever it is, the other recordings go on
            self._failing.add(inbox)
            self.fail(error)
        else:
            self._failing.discard(inbox)
            if self.failure and not self._failing:
                log.info("recording into %s works again", self.folder)
                self.failure, self._warned_at = None, -math.inf
        if new and writer.path is not None:
            self.made += 1
            if self.made <= NAMED_RECORDINGS:
                log.info("recording %s as %s", writer.device, writer.path)
        return due

    def _finish(self, inbox: Inbox) -> None:
        inbox.finished = True
        self._failing.discard(inbox)
        writer = inbox.writer
        samples, events = writer.unsaved
        if samples or events:
            log.warning(
                "the recording of %s is incomplete: %.1f s of signal and %d events could not be written",
                *(writer.device, samples / writer.signal.fs, events),
            )
        if writer.signal.unfit:
            log.warning(
                "the recording of %s lacks %d samples: their scale changed too often",
                *(writer.device, writer.signal.unfit),
            )
