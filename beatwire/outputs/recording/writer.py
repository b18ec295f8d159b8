"""One stream's recording: its files, and what waits to go into them. Only the disk's thread uses it."""

import contextlib
import itertools
import re
import time
import unicodedata
from pathlib import Path
from typing import NamedTuple

from beatwire.outputs.base import Stream
from beatwire.outputs.recording.annotations import BEAT_CODES, AnnotationFile, RhythmFile
from beatwire.outputs.recording.disk import GrowingFile
from beatwire.outputs.recording.headers import Headers, wfdb_unit
from beatwire.outputs.recording.signal import SAMPLE_BYTES, SignalFiles
from beatwire.stream.events import Alert, Beat, Event, Mark
from beatwire.stream.source import Chunk, Gap

BACKLOG_BYTES = 256 << 10  # held in memory for each file while it cannot be written
# The WFDB C library takes names of 50 characters. The time, a number such as _999 and _layout need 27.
LONGEST_STEM = 23


class EventLines(NamedTuple):
    """Events, and the line of JSON for each."""

    events: list[Event]
    lines: list[bytes]
    late: bool = False  # found in a backlog, whose samples are not in the recording


class Shed(NamedTuple):
    """What found no room on its way to the disk."""

    length: int = 0  # samples, gaps included
    samples: int = 0
    events: int = 0


Entry = Chunk | Gap | EventLines | Shed


def record_name(device: str, moment: float) -> str:
    """WFDB allows only letters, digits and underscores, which also keeps every name inside the folder."""
    plain = unicodedata.normalize("NFKD", device).encode("ascii", "ignore").decode()
    stem = "_".join(re.findall(r"[A-Za-z0-9]+", plain)) or "device"
    if len(stem) > LONGEST_STEM:  # long names mostly differ at their ends
        half = LONGEST_STEM // 2
        stem = f"{stem[:half].rstrip('_')}_{stem[-half:].lstrip('_')}"
    return f"{stem}_{time.strftime('%Y%m%d_%H%M%S', time.gmtime(moment))}"


def is_never_shed(event: Event) -> bool:
    """These are few, and matter most."""
    return isinstance(event, Alert | Mark)


def _has_room(file: GrowingFile) -> bool:
    return not file.failing or len(file.pending) < BACKLOG_BYTES


class RecordingWriter:
    def __init__(self, folder: Path, stream: Stream) -> None:
        self.device = stream.device
        self.path: Path | None = None  # without extension; known once the files exist
        self.signal = SignalFiles(float(stream.fs))
        self._headers = Headers(stream)
        self._beats = AnnotationFile()
        self._rhythm = RhythmFile(stream.fs)
        self._events = GrowingFile()
        self._lead_off = GrowingFile()
        self._marks = GrowingFile()
        self._files = {
            "beats": self._beats,
            "rhythm": self._rhythm,
            "jsonl": self._events,
            "leadoff": self._lead_off,
            "marks": self._marks,
        }
        self._stem = folder / record_name(stream.device, time.time())
        self._position = stream.position
        self._lost_samples = self._lost_events = 0
        self._off_start = self._off_stop = 0
        self._has_unit = False
        if stream.position:  # taken over from another process; its earlier samples are elsewhere
            self.signal.skip(stream.position)
        self._rhythm.follow(list(stream.alerts.values()))

    @property
    def unsaved(self) -> tuple[int, int]:
        """The samples and the events that are not on disk."""
        samples = self._lost_samples + self.signal.backlog // SAMPLE_BYTES
        return samples, self._lost_events + self._events.pending.count(b"\n")

    def add(self, entry: Entry) -> None:
        if isinstance(entry, Chunk):
            self._add_chunk(entry)
        elif isinstance(entry, Gap):
            self._add_gap(entry)
        elif isinstance(entry, EventLines):
            self._add_events(entry)
        else:
            self._shed(entry)

    def save(self) -> None:
        """Write all that waits. Whatever an `OSError` stops is kept for the next attempt."""
        self.signal.encode()
        self._encode_lead_off()
        path = self.path = self.path or self._create_files()
        failure = None
        try:
            self.signal.save(path)
            self._headers.save(path, self.signal)  # after the samples: it never promises more than is there
        except OSError as error:
            failure = error
        for extension, file in self._files.items():
            try:
                if file.pending or not file.started:
                    file.save(path.with_name(f"{path.name}.{extension}"))
            except OSError as error:
                failure = failure or error
        if failure:
            raise failure

    def _add_chunk(self, chunk: Chunk) -> None:
        length = len(chunk.samples)
        if not self._has_unit:
            self._headers.unit, self._has_unit = wfdb_unit(chunk.unit), True
        if self.signal.failing and self.signal.backlog >= BACKLOG_BYTES:
            self._shed(Shed(length, length))
        else:
            self.signal.add(chunk.samples)
            self._position += length

    def _add_gap(self, gap: Gap) -> None:
        if gap.lead_off:
            if self._off_stop != self._position:
                self._encode_lead_off()
                self._off_start = self._position
            self._off_stop = self._position + gap.length
        self.signal.add_gap(gap.length)
        self._position += gap.length

    def _add_events(self, entry: EventLines) -> None:
        if not entry.late:
            self._rhythm.follow([event for event in entry.events if isinstance(event, Alert)])
        for event, line in zip(entry.events, entry.lines, strict=True):
            if isinstance(event, Beat) and _has_room(self._beats):
                self._beats.add(event.sample, BEAT_CODES[event.label])
            elif isinstance(event, Mark):
                self._marks.pending += line
            if _has_room(self._events) or is_never_shed(event):
                self._events.pending += line
            else:
                self._lost_events += 1

    def _shed(self, shed: Shed) -> None:
        if shed.length:
            self.signal.skip(shed.length)
        self._position += shed.length
        self._lost_samples += shed.samples
        self._lost_events += shed.events

    def _encode_lead_off(self) -> None:
        if self._off_stop > self._off_start and _has_room(self._lead_off):
            self._lead_off.pending += b"%d %d\n" % (self._off_start, self._off_stop)
        self._off_start = self._off_stop

    def _create_files(self) -> Path:
        """Claim a name that no file has. Exclusive creation settles races with other processes."""
        self.signal.failing = True
        for file in self._files.values():
            file.failing = True
        self._stem.parent.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(1):
            path = self._stem if attempt == 1 else self._stem.with_name(f"{self._stem.name}_{attempt}")
            if path.with_name(f"{path.name}.hea").exists():
                continue
            with contextlib.suppress(FileExistsError), contextlib.ExitStack() as undo:
                for extension in ("dat", *self._files):
                    created = path.with_name(f"{path.name}.{extension}")
                    created.touch(exist_ok=False)
                    undo.callback(created.unlink)
                undo.pop_all()
                break
        return path
