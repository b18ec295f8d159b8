"""A serial board as a source. One thread owns the port, so the event loop never waits for it."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path

from beatwire.devices.clock import now
from beatwire.devices.serial.boards import COMMON_BAUDS, find_boards
from beatwire.devices.serial.intake import Intake
from beatwire.devices.serial.link import Found, Link, Stopped
from beatwire.devices.serial.ports import Socket, choose_port, open_port
from beatwire.devices.serial.wire import channel_index
from beatwire.errors import BeatwireError
from beatwire.stream.source import Item, Source, check_rate

log = logging.getLogger(__name__)

REPLUG_POLL_S = 0.25
RESTART_S = 5.0  # of silence, after which a board that takes commands is started again
BACKLOG = 60_000  # items, ten minutes' worth; past that the port overflows, and the loss becomes a gap


class Acquisition:
    """Follows one board through recognition, silence and replugging."""

    def __init__(
        self,
        port: str | None = None,
        *,
        board: str | None = None,
        baud: int | None = None,
        fs: float | None = None,
        lead: str | None = None,
        device: str | None = None,
    ) -> None:
        self._boards, self._named = find_boards(board), board
        self._fs = None if fs is None else check_rate(fs)
        if baud is not None and not 300 <= baud <= 12_000_000:
            raise BeatwireError(f"--baud {baud} is not a serial speed; boards mostly use 9600 to 230400")
        usual = COMMON_BAUDS if board is None else [rate for each in self._boards for rate in each.bauds]
        self._bauds = [baud] if baud else list(dict.fromkeys(usual))
        self._channel = 0
        if self._boards[0].commands:
            channels = max(getattr(format, "channels", 1) for format in self._boards[0].formats)
            self._channel = channel_index(lead, channels)
        self._socket = Socket(port or choose_port())
        self._intake = Intake(device or Path(self._socket.path).name, self._fs, lead)
        self._known = False
        self._stopping = threading.Event()
        self._link: Link

    def stop(self) -> None:
        self._stopping.set()

    def run(self, emit: Callable[[Item], None]) -> None:
        """Block until `stop`, and then stop the board."""
        self._link = self._open(self._socket.path)
        with contextlib.suppress(Stopped):
            while True:
                with contextlib.closing(self._link):
                    for item in self._until_unplugged():
                        emit(item)
                self._link = self._wait_for_replug()

    def _open(self, path: str) -> Link:
        return Link(open_port(path, self._bauds[0]), self._stopping)

    def _until_unplugged(self) -> Iterator[Item]:
        try:
            while True:
                yield from self._connect()
                while not self._boards[0].commands or now() - self._intake.heard < RESTART_S:
                    yield from self._intake.feed([self._link.read()])
                log.warning("the board has gone silent; starting it again")
                yield from self._intake.disconnect()
        except OSError:
            log.warning("%s was unplugged; waiting for it to come back", self._socket.path)
            yield from self._intake.disconnect()

    def _connect(self) -> Iterator[Item]:
        link, bauds, turn, noisy = self._link, self._bauds, 0, 0
        warned = self._known
        for attempt in count(1):
            usable = link.set_baud(bauds[turn % len(bauds)])
            if usable and (found := link.listen(self._boards, self._channel, self._fs)):
                yield from self._accept(found)
                return
            silent = usable and not link.last_heard
            noisy += not silent
            # A free-running board is heard at any baud, if only as noise; others must be understood first.
            turn += not silent or self._boards[0].commands is not None
            if noisy >= max(2 * len(bauds), 5) and not (self._named or self._known):
                raise BeatwireError(self._trouble(silent=False))
            if turn == 0 or attempt >= len(bauds):
                if not warned:
                    log.warning("%s", self._trouble(silent=not noisy))
                warned = True
                yield from self._intake.stall()

    def _accept(self, found: Found) -> Iterator[Item]:
        board, port = found.board, self._link.port
        if board not in self._boards and board.commands is None:
            raise BeatwireError(
                f"{port.port} sends {board.title}, not {self._boards[0].title}; use --board {board.name}"
            )
        rate = self._fs or board.fs
        pace = (
            f", {'' if self._fs else 'nominally '}{rate:g} Hz"
            if rate
            else ""
            if self._known
            else "; measuring the sampling rate"
        )
        log.info("%s: %s at %d baud%s", port.port, board.title, port.baudrate, pace)
        self._boards, self._bauds, self._known = (board,), [port.baudrate], True
        self._intake.connect(board, found.format, found.arrivals[0][0], port.baudrate)
        yield from self._intake.feed(found.arrivals)

    def _trouble(self, silent: bool) -> str:
        path, bauds = self._socket.path, ", ".join(map(str, self._bauds))
        if not silent:
            return f"{path} sends nothing recognisable at {bauds} baud; check --board and --baud"
        hint = "check its power and sketch" if self._named else "cyton, chords and bitalino need --board"
        return f"nothing has come from {path} yet ({hint}); still listening"

    def _wait_for_replug(self) -> Link:
        told = None
        while not self._stopping.wait(REPLUG_POLL_S):
            path = self._socket.find()
            try:
                if path:
                    return self._open(path)
            except BeatwireError as error:  # a port that has just appeared is often busy or locked at first
                if path and Path(path).exists() and str(error) != told:
                    log.warning("%s", error)
                    told = str(error)
        raise Stopped


async def serial_source(board: Acquisition) -> Source:
    """The port opens only when the source is first read, so that no samples pile up before then."""
    loop = asyncio.get_running_loop()
    queue: asyncio.Queue[Item | Exception] = asyncio.Queue()
    room = threading.Semaphore(BACKLOG)

    def emit(item: Item | Exception) -> None:
        room.acquire()
        loop.call_soon_threadsafe(queue.put_nowait, item)

    def work() -> None:
        try:
            board.run(emit)
        except Exception as error:
            emit(error)

    thread = threading.Thread(target=work, name="serial", daemon=True)
    thread.start()
    try:
        while True:
            item = await queue.get()
            room.release()
            if isinstance(item, Exception):
                raise item
            yield item
            await asyncio.sleep(0)  # a backlog must not starve the outputs
    finally:
        board.stop()
        room.release(BACKLOG)
        await asyncio.to_thread(thread.join, 5)
