"""The live view. The clock redraws it, not the events, so a faster stream costs no more."""

import asyncio
import contextlib
import sys
import time

from rich.console import Console
from rich.live import Live
from rich.panel import Panel

from beatwire.outputs.base import Stream
from beatwire.outputs.status import StreamStatus
from beatwire.outputs.terminal.screens import DeviceScreen, draw_table, frame
from beatwire.outputs.terminal.summary import Summarised
from beatwire.stream.events import Alert, Beat, Event, Mark
from beatwire.stream.source import Chunk, Gap

DEVICE_PERIOD_S = 1 / 12
TABLE_PERIOD_S = 1.0


class LiveView(Summarised):
    def __init__(self) -> None:
        super().__init__()
        self._console = Console(highlight=False)
        # Warnings scroll above the view, unless the user has sent them elsewhere.
        self._live = Live(console=self._console, auto_refresh=False, redirect_stderr=sys.stderr.isatty())
        self._device_screen: DeviceScreen | None = None  # only while there is exactly one device
        self._last_screen: Panel | None = None
        self._was_table = False  # then the last device to end is no more worth showing than the others
        self._closing = asyncio.Event()

    async def open(self) -> None:
        self._live.start()
        self._redrawing = asyncio.create_task(self._redraw())

    def begin(self, stream: Stream) -> None:
        super().begin(stream)
        self._last_screen = None
        self._choose_screen()

    def signal(self, stream: Stream, item: Chunk | Gap) -> None:
        super().signal(stream, item)
        if self._device_screen and isinstance(item, Chunk):
            self._device_screen.buffer.write(stream.position, item.samples)

    def show(self, status: StreamStatus, event: Event) -> None:
        if self._device_screen is None:
            return
        if isinstance(event, Beat):
            self._device_screen.beats.append(event)
        elif isinstance(event, Alert | Mark):
            self._device_screen.past_events.appendleft(event)

    def end(self, stream: Stream) -> None:
        if self._device_screen and self._device_screen.beats and not self._was_table:
            self._last_screen = self._draw()
        super().end(stream)
        self._choose_screen()

    async def close(self) -> None:
        self._closing.set()
        try:
            await self._redrawing
        finally:
            self._live.transient = self._last_screen is None
            self._live.update(self._last_screen or "")
            self._live.stop()
        await super().close()

    def _choose_screen(self) -> None:
        self._was_table |= len(self.statuses) > 1
        self._device_screen = DeviceScreen(*self.statuses.values()) if len(self.statuses) == 1 else None

    def _draw(self) -> Panel:
        width, height = self._console.size
        if self._device_screen:
            return self._device_screen.draw(width, height)
        if self.statuses:
            return draw_table(self.statuses.values(), self.describe_devices(), height)
        return frame("Waiting for a signal…", "no device")

    async def _redraw(self) -> None:
        while not self._closing.is_set():
            began = time.monotonic()
            # In a thread, so that a slow or paused terminal cannot hold up the analysis.
            await asyncio.to_thread(self._live.update, self._draw(), refresh=True)
            period = TABLE_PERIOD_S if len(self.statuses) > 1 else DEVICE_PERIOD_S
            rest = min(max(period, 10 * (time.monotonic() - began)), TABLE_PERIOD_S)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), rest)
