"""Joins a source, one monitor for each of its devices, and the outputs."""

import asyncio
import contextlib
import gc
import signal
import time
from collections.abc import Callable, Coroutine, Sequence
from typing import TYPE_CHECKING, Any

from beatwire.outputs.base import Output, Stream
from beatwire.stream.events import Alert, Event, Mark
from beatwire.stream.source import Battery, Chunk, End, Gap, Item, Source, Stall

if TYPE_CHECKING:
    from beatwire.monitor import Monitor


class Router:
    """Routes each item to its device's monitor, and the events to every output."""

    def __init__(
        self, make_monitor: Callable[..., "Monitor"], outputs: Sequence[Output], *, live: bool
    ) -> None:
        self.make_monitor = make_monitor
        self.outputs = outputs
        self.live = live
        self.streams: dict[str, Stream] = {}

    def handle(self, item: Item) -> None:
        if isinstance(item, End):
            self.retire(item.device)
            return
        stream = self.streams.get(item.device)
        if isinstance(item, Battery):
            if stream is not None:
                stream.battery = item.percent
            return
        if stream is None or stream.fs != item.fs:
            stream = self._open(item)
        if isinstance(item, Stall):
            self._deliver(stream, stream.monitor.stall())
            return
        for output in self.outputs:
            output.signal(stream, item)
        if isinstance(item, Chunk):
            events = stream.monitor.push(item.samples)
        else:
            events = stream.monitor.skip(item.length, lead_off=item.lead_off)
        stream.position += _length(item)
        self._deliver(stream, events)

    def adopt(self, stream: Stream) -> None:
        """Take on a stream, new or restored from another process."""
        self.retire(stream.device)
        self.streams[stream.device] = stream
        stream.mark = lambda note: self._deliver(stream, [Mark(stream.position / stream.fs, note)])
        for output in self.outputs:
            output.begin(stream)

    def retire(self, device: str) -> None:
        stream = self.streams.pop(device, None)
        if stream is None:
            return
        self._deliver(stream, stream.monitor.flush())
        for output in self.outputs:
            output.end(stream)

    async def run(self, source: Source) -> None:
        """Drain `source`. However that ends, pending events are delivered and the outputs closed."""
        async with contextlib.AsyncExitStack() as stack:
            for output in self.outputs:
                await output.open()
                stack.push_async_callback(output.close)
            stack.callback(self._retire_all)
            async for item in await stack.enter_async_context(contextlib.aclosing(source)):
                self.handle(item)
                if not self.live:
                    for output in self.outputs:
                        await output.catch_up()

    def _retire_all(self) -> None:
        for device in list(self.streams):
            self.retire(device)

    def _open(self, item: Chunk | Gap | Stall) -> Stream:
        started = time.time() - _length(item) / item.fs if self.live else None
        stream = Stream(item.device, item.fs, self.make_monitor(item.fs, device=item.device), started)
        self.adopt(stream)
        return stream

    def _deliver(self, stream: Stream, events: list[Event]) -> None:
        if not events:
            return
        for event in events:
            if isinstance(event, Alert):
                if event.state == "start":
                    stream.alerts[event.kind] = event
                else:
                    stream.alerts.pop(event.kind, None)
        for output in self.outputs:
            output.events(stream, events)


def _length(item: Chunk | Gap | Stall) -> int:
    if isinstance(item, Chunk):
        return len(item.samples)
    return item.length if isinstance(item, Gap) else 0


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Run `work` to its end, or cancel it cleanly on Ctrl-C or SIGTERM."""

    async def supervise() -> None:
        task = asyncio.ensure_future(work)
        for number in (signal.SIGINT, signal.SIGTERM):
            with contextlib.suppress(NotImplementedError):  # Windows: Ctrl-C still cancels
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    gc.freeze()  # what is loaded by now stays, and walking through it would pause the stream
    # aiomqtt needs a selector loop, which is not the default on Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(supervise())
