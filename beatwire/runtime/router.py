"""Joins a source, one monitor for each of its devices, and the outputs."""

import asyncio
import contextlib
import gc
import logging
import signal
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Sequence
from typing import TYPE_CHECKING, Any

from beatwire.devices.deliveries import Delivered, Delivery, Duplicate, Late, LateEnd, Note, Resume, Stamp
from beatwire.outputs.base import Output, Stream
from beatwire.outputs.wording import alert_title, ending_words
from beatwire.runtime.clock import WallClock
from beatwire.runtime.late import LateAnalysis
from beatwire.runtime.resume import end_now, resume_stream, warm_up
from beatwire.stream.events import Alert, Event, Mark
from beatwire.stream.source import Battery, Chunk, End, Gap, Item, Stall

if TYPE_CHECKING:
    from beatwire.monitor import Monitor
    from beatwire.runtime.checkpoint import Checkpoint

log = logging.getLogger(__name__)

DUPLICATE = "duplicate_device"
YOUNG_OBJECTS = 20_000  # between collections; at Python's 700, joining devices are walked through many times


class Router:
    """Routes each item to its device's monitor, and the events to every output."""

    def __init__(
        self, make_monitor: Callable[..., "Monitor"], outputs: Sequence[Output], *, live: bool
    ) -> None:
        self.make_monitor = make_monitor
        self.outputs = outputs
        self.live = live
        self.streams: dict[str, Stream] = {}
        self.checkpoints: dict[str, Checkpoint] = {}  # of earlier processes; each serves its device once
        self.history: dict[str, list[dict[str, Any]]] = {}  # told to the outputs once they are open
        self._clocks: dict[str, WallClock] = {}
        self._backlogs: dict[str, LateAnalysis] = {}
        self._has_hinted = False

    def handle(self, item: Delivered, arrived: float | None = None, again: bool = False) -> None:
        """`arrived` is in Unix time, and now by default. What is analysed `again` gives alerts alone."""
        if type(item) is Chunk or type(item) is Gap:
            self._analyse(item, arrived or time.time(), again)
        elif isinstance(item, End):
            self.retire(item.device)
        elif isinstance(item, Stall):
            stream = self._stream_for(item, time.time())
            self._deliver(stream, stream.monitor.stall())
        elif isinstance(item, Resume):
            self._open(item.device, item.fs, None, item.run_up)
        elif isinstance(item, Stamp):
            self._clocks.setdefault(item.device, WallClock()).stamp = item.time
        elif item.device in self.streams:
            self._handle_aside(self.streams[item.device], item)

    def adopt(self, stream: Stream) -> None:
        """Take on a stream."""
        self.retire(stream.device)
        self.streams[stream.device] = stream
        self._clocks.setdefault(stream.device, WallClock())
        stream.mark = lambda note: self._mark(stream, note)
        for output in self.outputs:
            output.begin(stream)

    def retire(self, device: str) -> None:
        stream = self.streams.pop(device, None)
        if stream is None:
            return
        del self._clocks[device]
        self._handle_aside(stream, LateEnd(device))
        events = stream.monitor.flush()
        if DUPLICATE in stream.alerts:
            events.append(end_now(stream, stream.alerts[DUPLICATE], "stopped"))
        self._deliver(stream, events)
        for output in self.outputs:
            output.end(stream)

    async def run(self, source: AsyncGenerator[Item | list[Delivery], None]) -> None:
        """Drain `source`. However that ends, pending events are delivered and the outputs closed."""
        async with contextlib.AsyncExitStack() as stack:
            for output in self.outputs:
                await output.open()
                stack.push_async_callback(output.close)
            self._tell_history()
            stack.callback(self._retire_all)
            async for each in await stack.enter_async_context(contextlib.aclosing(source)):
                if isinstance(each, list):
                    for items, arrived, again in each:
                        for item in items:
                            self.handle(item, arrived, again)
                else:
                    self.handle(each)
                if not self.live:
                    for output in self.outputs:
                        await output.catch_up()

    def _tell_history(self) -> None:
        history, self.history = self.history, {}
        for device, episodes in history.items():
            for output in self.outputs:
                output.history(device, episodes)

    def _retire_all(self) -> None:
        for output in self.outputs:
            output.suspend()
        for device in list(self.streams):
            self.retire(device)

    def _analyse(self, item: Chunk | Gap, arrived: float, again: bool) -> None:
        length = len(item.samples) if isinstance(item, Chunk) else item.length
        stream = self._stream_for(item, arrived - length / item.fs)
        if stream.started is not None:
            start_s, end_s = stream.position / item.fs, (stream.position + length) / item.fs
            started = stream.started if stream.position else arrived - end_s  # a stall may have opened it
            stream.started = self._clocks[item.device].follow(started, start_s, end_s, arrived)
        for output in self.outputs:
            output.signal(stream, item)
        if isinstance(item, Chunk):
            events = stream.monitor.push(item.samples)
        else:
            events = stream.monitor.skip(item.length, lead_off=item.lead_off)
        stream.position += length
        self._deliver(stream, [event for event in events if type(event) is Alert] if again else events)

    def _handle_aside(self, stream: Stream, item: Delivered) -> None:
        """What leaves the live signal as it is."""
        if isinstance(item, Battery):
            stream.battery = item.percent
        elif isinstance(item, Note):
            self._mark(stream, item.text)
        elif isinstance(item, Duplicate) and item.present:
            now = round(stream.position / stream.fs, 6)
            self._deliver(stream, [Alert(DUPLICATE, "start", "warning", now, now)])
        elif isinstance(item, Duplicate) and DUPLICATE in stream.alerts:
            self._deliver(stream, [end_now(stream, stream.alerts[DUPLICATE], "recovered")])
        elif isinstance(item, Late):
            if stream.device not in self._backlogs:
                self._backlogs[stream.device] = LateAnalysis(stream, self.make_monitor)
            self._deliver_late(stream, self._backlogs[stream.device].push(item))
        elif isinstance(item, LateEnd) and stream.device in self._backlogs:
            self._deliver_late(stream, self._backlogs.pop(stream.device).finish())

    def _mark(self, stream: Stream, note: str) -> None:
        if self.streams.get(stream.device) is stream:
            seconds = stream.position / stream.fs
            if stream.started is not None and "no_data" in stream.alerts:  # the samples stand still
                seconds = max(seconds, round(time.time() - stream.started, 3))
            self._deliver(stream, [Mark(seconds, note)])

    def _stream_for(self, item: Chunk | Gap | Stall, moment: float) -> Stream:
        stream = self.streams.get(item.device)
        return self._open(item.device, item.fs, moment) if stream is None or stream.fs != item.fs else stream

    def _open(
        self, device: str, fs: float, moment: float | None, run_up: Sequence[Chunk | Gap] = ()
    ) -> Stream:
        """`moment` is the Unix time of the next sample. None goes straight on from the checkpoint."""
        started = (moment or time.time()) if self.live else None
        stream = Stream(device, fs, self.make_monitor(fs, device=device), started)
        checkpoint = self.checkpoints.pop(device, None)
        alerts = [] if checkpoint is None else resume_stream(stream, checkpoint, moment)
        if checkpoint is not None and checkpoint.run_up is not None:
            monitor = self.make_monitor(fs, device=device)
            if stream.position == checkpoint.position and warm_up(monitor, checkpoint, run_up, alerts):
                stream.monitor = monitor
        self.adopt(stream)
        self._deliver(stream, [*alerts])
        return stream

    def _deliver(self, stream: Stream, events: list[Event]) -> None:
        if not events:
            return
        for event in events:
            if type(event) is Alert:
                if event.state == "start":
                    stream.alerts[event.kind] = event
                    self._hint_at_exercise(stream, event)
                else:
                    stream.alerts.pop(event.kind, None)
        for output in self.outputs:
            output.events(stream, events)

    def _deliver_late(self, stream: Stream, alerts: list[Alert]) -> None:
        if not alerts:
            return
        for alert in alerts:
            if alert.state == "end" and alert.severity == "critical":
                ago_s = stream.position / stream.fs - alert.onset
                title, ending = alert_title(alert.kind), ending_words(alert)
                log.warning("%s: in a backlog, %s began %.0f s ago (%s)", stream.device, title, ago_s, ending)
        for output in self.outputs:
            output.late(stream, alerts)

    def _hint_at_exercise(self, stream: Stream, alert: Alert) -> None:
        if alert.kind != "tachycardia" or not alert.gradual or self._has_hinted:
            return
        if stream.monitor.settings.profile == "resting":
            self._has_hinted = True
            log.info("%s's heart sped up gradually; if this is exercise, use --profile active", stream.device)


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Run `work` to its end, or cancel it cleanly on Ctrl-C, SIGTERM, or the closing of its terminal."""

    async def supervise() -> None:
        task = asyncio.ensure_future(work)
        for number in (signal.SIGINT, signal.SIGTERM):
            with contextlib.suppress(NotImplementedError):  # Windows: Ctrl-C still cancels
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # by nohup
            # A closing terminal may send two, and the second must not cut short the last deliveries.
            asyncio.get_running_loop().add_signal_handler(
                signal.SIGHUP, lambda: task.cancelling() or task.cancel()
            )
        with contextlib.suppress(asyncio.CancelledError):
            await task

    gc.freeze()  # what is loaded by now stays, and walking through it would pause the stream
    gc.set_threshold(YOUNG_OBJECTS)
    # aiomqtt needs a selector loop, which is not the default on Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(supervise())
