"""One stream's recording: its files, and what waits to go into them."""

import contextlib
import itertools
import re
import time
import unicodedata
from pathlib import Path

import numpy as np
import orjson

from beatwire.outputs.base import Stream
from beatwire.outputs.recording.annotations import BEAT_CODES, AnnotationFile, RhythmFile
from beatwire.outputs.recording.disk import GrowingFile, replace_text
from beatwire.outputs.recording.signal import LONG_GAP_S, SAMPLE_BYTES, SignalFile
from beatwire.stream.events import Alert, Beat, Event
from beatwire.stream.source import Chunk, Gap, Samples

BACKLOG_BYTES = 256 << 10  # held in memory for each file while it cannot be written


def record_name(device: str, moment: float) -> str:
    """WFDB allows only letters, digits and underscores, which also keeps every name inside the folder."""
    plain = unicodedata.normalize("NFKD", device).encode("ascii", "ignore").decode()
    stem = "_".join(re.findall(r"[A-Za-z0-9]+", plain))[:32] or "device"
    return f"{stem}_{time.strftime('%Y%m%d_%H%M%S', time.gmtime(moment))}"


def _has_room(file: GrowingFile) -> bool:
    return not file.failing or len(file.pending) < BACKLOG_BYTES


class RecordingWriter:
    def __init__(self, folder: Path, stream: Stream) -> None:
        self.stream = stream
        self.path: Path | None = None  # without extension; known once the files exist
        self.signal = SignalFile(stream)
        self.beats = AnnotationFile()
        self.rhythm = RhythmFile(stream.fs)
        self.events = GrowingFile()
        self.lead_off = GrowingFile()
        self.waiting = 0  # samples since the last attempt to save
        self.lost_samples = self.lost_events = 0
        self._files = {
            "dat": self.signal,
            "beats": self.beats,
            "rhythm": self.rhythm,
            "jsonl": self.events,
            "leadoff": self.lead_off,
        }
        self._stem = folder / record_name(stream.device, time.time())
        self._chunks: list[Samples] = []
        self._off_start = self._off_stop = 0
        self._headers: dict[str, str] = {}
        self._settled_segments = 0
        if stream.position:  # taken over from another process; its earlier samples are elsewhere
            self.signal.skip(stream.position)

    @property
    def unsaved(self) -> tuple[int, int]:
        """The samples and the events that are not on disk."""
        samples = self.lost_samples + len(self.signal.pending) // SAMPLE_BYTES
        return samples, self.lost_events + self.events.pending.count(b"\n")

    def add_signal(self, item: Chunk | Gap) -> None:
        length = len(item.samples) if isinstance(item, Chunk) else item.length
        if length <= 0:
            return
        self.waiting += length
        if isinstance(item, Gap) and item.lead_off:
            if self._off_stop != self.stream.position:
                self._encode_lead_off()
                self._off_start = self.stream.position
            self._off_stop = self.stream.position + length
        if _has_room(self.signal) and (isinstance(item, Chunk) or length <= LONG_GAP_S * item.fs):
            samples = np.array(item.samples, float) if isinstance(item, Chunk) else np.full(length, np.nan)
            self._chunks.append(samples)
            return
        self._encode_chunks()
        self.signal.skip(length)
        if isinstance(item, Chunk):
            self.lost_samples += length

    def add_events(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Beat) and _has_room(self.beats):
                self.beats.add(event.sample, BEAT_CODES[event.label])
            elif isinstance(event, Alert):
                self.rhythm.follow(event)
            # Alerts are few, and matter most: they are always held.
            if _has_room(self.events) or isinstance(event, Alert):
                fields = self.stream.describe(event)
                self.events.pending += orjson.dumps(fields, option=orjson.OPT_APPEND_NEWLINE)
            else:
                self.lost_events += 1

    def save(self) -> None:
        """Write all that waits. Whatever an `OSError` stops is kept for the next attempt."""
        self.waiting = 0
        self._encode_chunks()
        self._encode_lead_off()
        path = self.path = self.path or self._create_files()
        failure = None
        for extension, file in self._files.items():
            try:
                file.save(path.with_name(f"{path.name}.{extension}"))
                if file is self.signal:  # after the samples, so that it never promises more than is there
                    self._save_headers(path)
            except OSError as error:
                failure = failure or error
        if failure:
            raise failure

    def _encode_chunks(self) -> None:
        if self._chunks:
            self.signal.add(np.concatenate(self._chunks))
            self._chunks.clear()

    def _encode_lead_off(self) -> None:
        if self._off_stop > self._off_start and _has_room(self.lead_off):
            self.lead_off.pending += b"%d %d\n" % (self._off_start, self._off_stop)
        self._off_start = self._off_stop

    def _save_headers(self, path: Path) -> None:
        if not self.signal.length:
            return
        texts = self.signal.headers(path.name, self._settled_segments)
        for name, text in texts.items():
            if text != self._headers.get(name):
                replace_text(path.with_name(f"{name}.hea"), text, self._headers.get(name))
                self._headers[name] = text
        self._headers = texts
        self._settled_segments = len(self.signal.segments) - 1

    def _create_files(self) -> Path:
        """Claim a name that no file has. Exclusive creation settles races with other processes."""
        for file in self._files.values():
            file.failing = True
        self._stem.parent.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(1):
            path = self._stem if attempt == 1 else self._stem.with_name(f"{self._stem.name}_{attempt}")
            if path.with_name(f"{path.name}.hea").exists():
                continue
            with contextlib.suppress(FileExistsError), contextlib.ExitStack() as undo:
                for extension in self._files:
                    created = path.with_name(f"{path.name}.{extension}")
                    created.touch(exist_ok=False)
                    undo.callback(created.unlink)
                undo.pop_all()
                break
        return path
