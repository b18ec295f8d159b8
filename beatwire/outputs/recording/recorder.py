"""The output that records every stream, and says so when it cannot."""

import errno
import logging
import math
import tempfile
import time
from pathlib import Path

from beatwire.errors import BeatwireError
from beatwire.outputs.base import Output, Stream
from beatwire.outputs.recording.writer import RecordingWriter
from beatwire.stream.events import Alert, Event
from beatwire.stream.source import Chunk, Gap

log = logging.getLogger(__name__)

SAVE_EVERY_S = 0.5  # of signal: the most that a crash can take
REMIND_EVERY_S = 60.0
NAMED_RECORDINGS = 10  # a fleet's recordings are counted, not each announced


class Recorder(Output):
    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder).expanduser()
        self._writers: dict[Stream, RecordingWriter] = {}
        self._failing: set[RecordingWriter] = set()
        self._warned_at = -math.inf
        self._made = 0

    async def open(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
                raise BeatwireError(
                    f"cannot record into {self.folder}: {reason}; give --record a folder you may write to"
                ) from None
            self._warn(error)

    def begin(self, stream: Stream) -> None:
        self._writers[stream] = RecordingWriter(self.folder, stream)

    def signal(self, stream: Stream, item: Chunk | Gap) -> None:
        writer = self._writers[stream]
        writer.add_signal(item)
        if writer.waiting >= SAVE_EVERY_S * stream.fs:
            self._save(writer)

    def events(self, stream: Stream, events: list[Event]) -> None:
        writer = self._writers[stream]
        writer.add_events(events)
        # Events keep step with the saved signal. An alert waits for nothing: no sample may follow it.
        if not writer.waiting or any(isinstance(event, Alert) for event in events):
            self._save(writer)

    def end(self, stream: Stream) -> None:
        writer = self._writers.pop(stream)
        self._save(writer)
        self._failing.discard(writer)
        samples, events = writer.unsaved
        if samples or events:
            log.warning(
                "the recording of %s is incomplete: %.1f s of signal and %d events could not be written",
                *(stream.device, samples / stream.fs, events),
            )
        if writer.signal.unfit:
            log.warning(
                "the recording of %s lacks %d samples: their scale changed too often",
                *(stream.device, writer.signal.unfit),
            )

    async def close(self) -> None:
        for stream in list(self._writers):
            self.end(stream)
        if self._made > NAMED_RECORDINGS:
            log.info("made %d recordings in %s", self._made, self.folder)

    def _save(self, writer: RecordingWriter) -> None:
        new = writer.path is None
        try:
            writer.save()
        except OSError as error:
            self._failing.add(writer)
            self._warn(error)
        else:
            if writer in self._failing:
                self._failing.remove(writer)
                if not self._failing:
                    log.info("recording into %s works again", self.folder)
                    self._warned_at = -math.inf
        if new and writer.path is not None:
            self._made += 1
            if self._made <= NAMED_RECORDINGS:
                log.info("recording %s as %s", writer.stream.device, writer.path)

    def _warn(self, error: OSError) -> None:
        if time.monotonic() - self._warned_at < REMIND_EVERY_S:
            return
        self._warned_at = time.monotonic()
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        log.warning(
            "cannot write the recording in %s: %s; monitoring goes on, and recording resumes once %s",
            self.folder,
            f"the disk is full ({error.strerror})" if full else error.strerror or error,
            "you free some space" if full else "its files can be written",
        )
