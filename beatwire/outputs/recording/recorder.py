"""The output that records every stream, and says so when it cannot."""

import asyncio
import logging
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from beatwire.errors import BeatwireError
from beatwire.outputs.base import Output, Stream
from beatwire.outputs.recording.disk_thread import DISK_FULL, NAMED_RECORDINGS, DiskThread, Inbox
from beatwire.outputs.recording.signal import LONG_GAP_S
from beatwire.outputs.recording.writer import Entry, EventLines, RecordingWriter, Shed, is_never_shed
from beatwire.stream.events import Alert, Event, Vitals
from beatwire.stream.source import Chunk, Gap

log = logging.getLogger(__name__)

SAVE_EVERY_S = 0.5  # of signal: the most that a crash can take, while the disk keeps up
QUEUE_BYTES = 64 << 20  # of all streams together, on their way to the disk
REPLAY_BYTES = 1 << 20  # a replay waits for the disk from here on
OVERHEAD_BYTES = 300  # about what Python needs to hold one chunk or event
STUCK_S = 5.0  # one save that takes longer is a problem
GIVE_UP_S = 20.0  # and at the end, it is no longer waited for
POLL_S = 0.005


@dataclass(slots=True)
class _Feed:
    inbox: Inbox
    waiting: int = 0  # samples since a save was last asked for
    shed: Shed = field(default_factory=Shed)  # since the last entry that was queued


def _line(fields: dict[str, Any]) -> bytes:
    return orjson.dumps(fields, option=orjson.OPT_APPEND_NEWLINE)


def _without_long_gaps(stream: Stream, events: list[Event]) -> list[Event]:
    """Empty vitals, one a second, would cost a long gap more disk than its samples."""
    gap = stream.alerts.get("no_data") or stream.alerts.get("lead_off")
    if gap is None:
        return events
    return [
        event for event in events if not isinstance(event, Vitals) or event.time <= gap.onset + LONG_GAP_S
    ]


class Recorder(Output):
    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder).expanduser()
        self._disk = DiskThread(self.folder)
        self._feeds: dict[Stream, _Feed] = {}
        self._shedding = False

    async def open(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            if error.errno not in DISK_FULL:
                reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
                raise BeatwireError(
                    f"cannot record into {self.folder}: {reason}; give --record a folder you may write to"
                ) from None
            self._disk.fail(error)

    def problems(self) -> list[str]:
        """What keeps the recording from the disk just now. It is empty while all is well."""
        found = [f"cannot write the recording: {cause}"] if (cause := self._disk.failure) else []
        if self._shedding and self._disk.queued_bytes >= QUEUE_BYTES // 2:
            found.append("the recording is losing signal: the disk cannot keep up")
        elif (seconds := self._disk.stuck_for) > STUCK_S:
            found.append(f"the recording has waited {seconds:.0f} s for the disk")
        return found

    def begin(self, stream: Stream) -> None:
        self._feeds[stream] = _Feed(Inbox(RecordingWriter(self.folder, stream)))

    def signal(self, stream: Stream, item: Chunk | Gap) -> None:
        feed = self._feeds[stream]
        count = len(item.samples) if isinstance(item, Chunk) else 0
        length = item.length if isinstance(item, Gap) else count
        if length <= 0:
            return
        if not self._has_room():
            feed.shed = Shed(feed.shed.length + length, feed.shed.samples + count, feed.shed.events)
        elif isinstance(item, Chunk):  # a copy, since the source may use its array again
            self._put(feed, item._replace(samples=np.array(item.samples, float)), 8 * count)
        else:
            self._put(feed, item, 0)
        feed.waiting += length
        if feed.waiting >= SAVE_EVERY_S * stream.fs:
            self._save(feed)

    def events(self, stream: Stream, events: list[Event]) -> None:
        feed = self._feeds[stream]
        events = _without_long_gaps(stream, events)
        kept = list(events) if self._has_room() else list(filter(is_never_shed, events))
        if len(kept) < len(events):
            feed.shed = feed.shed._replace(events=feed.shed.events + len(events) - len(kept))
        if kept:
            lines = [_line(stream.describe(event)) for event in kept]
            self._put(feed, EventLines(kept, lines), sum(map(len, lines)) + OVERHEAD_BYTES * len(kept))
        # Events keep step with the saved signal. An alert waits for nothing: no sample may follow it.
        if kept and (not feed.waiting or any(map(is_never_shed, kept))):
            self._save(feed)

    def late(self, stream: Stream, alerts: list[Alert]) -> None:
        feed = self._feeds[stream]
        lines = [_line(stream.describe_late(alert)) for alert in alerts]
        self._put(feed, EventLines(list(alerts), lines, late=True), sum(map(len, lines)))
        self._save(feed)

    def end(self, stream: Stream) -> None:
        feed = self._feeds.pop(stream)
        self._put_shed(feed)
        feed.inbox.ended = True
        self._save(feed)

    async def catch_up(self) -> None:
        while self._disk.queued_bytes > REPLAY_BYTES and not self._disk.idle:
            await asyncio.sleep(POLL_S)

    async def drain(self) -> bool:
        """Wait for the saves that are due. False if the disk has stopped answering."""
        while not self._disk.idle and self._disk.stuck_for < GIVE_UP_S:
            await asyncio.sleep(POLL_S)
        return self._disk.idle

    async def close(self) -> None:
        for stream in list(self._feeds):
            self.end(stream)
        if not await self.drain():
            log.warning("the recording in %s is incomplete: the disk has stopped answering", self.folder)
        self._disk.stop()
        if self._disk.made > NAMED_RECORDINGS:
            log.info("made %d recordings in %s", self._disk.made, self.folder)

    def _has_room(self) -> bool:
        """A full queue must half empty first, so that a slow disk leaves few gaps and not thousands."""
        shedding = self._disk.queued_bytes >= (QUEUE_BYTES // 2 if self._shedding else QUEUE_BYTES)
        if shedding and not self._shedding:
            log.warning(
                "the disk cannot keep up with the recording in %s; monitoring goes on, and the recording "
                "will have a gap",
                self.folder,
            )
        self._shedding = shedding
        return not shedding

    def _put(self, feed: _Feed, entry: Entry, size: int) -> None:
        self._put_shed(feed)
        self._disk.put(feed.inbox, entry, size + OVERHEAD_BYTES)

    def _put_shed(self, feed: _Feed) -> None:
        if any(feed.shed):
            self._disk.put(feed.inbox, feed.shed, OVERHEAD_BYTES)
            feed.shed = Shed()

    def _save(self, feed: _Feed) -> None:
        feed.waiting = 0
        self._disk.request_save(feed.inbox)
