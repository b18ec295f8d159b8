"""A board on a pseudo-terminal: it boots, obeys its commands, and plays a signal. POSIX only."""

import contextlib
import fcntl
import math
import os
import select
import struct
import termios
import threading
import time
import tty
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from beatwire.devices.serial.boards import Board, identify
from beatwire.devices.serial.wire import Format
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

DEFAULT_RATE = 250.0
BOOT_TEXT = b"beatwire emulator\r\n"
BURST_S = 0.016  # a USB adapter's usual latency
BLOCK = 8  # samples; whole frames on every board
PATIENCE_S = 2.0  # with a reader that has stopped reading


def native_rate(board: Board) -> float:
    described = identify(board, board.commands.example.strip()) if board.commands else board
    return described.fs or DEFAULT_RATE


def to_counts(signal: Samples, span: tuple[int, int]) -> list[int | None]:
    """Fit a signal in any unit into an ADC's range, with room for beats taller than most."""
    known = np.isfinite(signal)
    if not known.any():
        raise BeatwireError("the recording holds no samples to play")
    centred = np.where(known, signal - np.median(signal[known]), 0)
    reach = np.percentile(np.abs(centred), 99.9) or 1.0
    low, high = span
    counts = np.clip(np.rint((low + high + 1) / 2 + centred / reach * 0.35 * (high - low)), low, high)
    return np.where(known, counts.astype(np.int64).astype(object), np.array(None)).tolist()


class Emulator:
    """`link` is a symbolic link to the port: a name that stays the same from one run to the next."""

    def __init__(self, board: Board, *, link: Path | None = None, baud: int | None = None) -> None:
        self.board = board
        self.received = b""  # the latest commands
        self.streaming = board.commands is None
        self.stopping = threading.Event()
        self._speed_code = None if baud is None else getattr(termios, f"B{baud}", None)
        if baud is not None and self._speed_code is None:
            raise BeatwireError(f"a pseudo-terminal has no speed of {baud} baud; try 9600 or 115200")
        self._link = link
        self._command = b""  # as yet unfinished, on a board that waits for silence
        self._command_at = 0.0
        self._master, self._slave = os.openpty()
        self._name = os.ttyname(self._slave)
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        os.write(self._master, BOOT_TEXT)
        select.select([self._slave], [], [], PATIENCE_S)
        if link is not None:
            self._make_link(link)

    @property
    def path(self) -> str:
        return str(self._link or self._name)

    def play(self, signal: Samples, fs: float, speed: float = 1.0, format: Format | None = None) -> None:
        """Send `signal`, sampled at `fs`, once a reader has come. `speed` may be infinite."""
        format = format or self.board.formats[0]
        counts = to_counts(signal, format.span)
        step = BLOCK * max(1, round(min(speed, 200) * fs * BURST_S / BLOCK))
        bursts = (format.encode(counts[at : at + step], at, fs) for at in range(0, len(counts), step))
        self.send(bursts, step / fs / speed)

    def send(self, bursts: Iterable[bytes], interval: float) -> None:
        """Write one burst every `interval` seconds without drift, and wait until all have been read."""
        while self._unread() and self._serve(0.01):  # opening a port flushes the boot text away
            pass
        for burst, _ in zip(bursts, self._ticks(interval), strict=False):
            self._write(burst if self._in_tune() else bytes(byte & 0x78 | 0x80 for byte in burst), interval)
        deadline = time.monotonic() + 5 * PATIENCE_S
        while self._serve(0.2) and self._unread() and time.monotonic() < deadline:
            pass

    def close(self) -> None:
        """Unplug."""
        if self._link is not None and os.path.realpath(self._link) == self._name:
            self._link.unlink()
        os.close(self._master)
        os.close(self._slave)

    def _make_link(self, link: Path) -> None:
        try:
            if link.is_symlink() and (not link.exists() or os.readlink(link) == self._name):
                link.unlink()  # left by an emulator that was killed
            link.symlink_to(self._name)
        except OSError as error:
            self.close()
            raise BeatwireError(f"cannot make the link {link} ({error.strerror}); choose another") from None

    def _ticks(self, interval: float) -> Iterator[None]:
        due = time.monotonic()
        while self._serve(due - time.monotonic()):
            if not self.streaming:
                due = time.monotonic() + 0.01
            elif time.monotonic() >= due:
                yield
                due += interval

    def _write(self, data: bytes, interval: float) -> None:
        # A real board does not wait for a reader that has gone. At full speed, waiting is the only pace.
        deadline = time.monotonic() + PATIENCE_S if interval else math.inf
        while data and not self.stopping.is_set() and time.monotonic() < deadline:
            if select.select([], [self._master], [], 0.05)[1]:
                with contextlib.suppress(BlockingIOError):
                    data = data[os.write(self._master, data) :]

    def _serve(self, timeout: float) -> bool:
        """Obey commands for up to `timeout` seconds. False once it is time to stop."""
        quiet_s = self.board.commands.quiet_s if self.board.commands else 0
        longest = 0.02 if self._command else 0.2
        if select.select([self._master], [], [], min(max(timeout, 0), longest))[0]:
            data = os.read(self._master, 1024)
            for byte in data if self._in_tune() else b"":
                self.received = self.received[-255:] + bytes([byte])
                if quiet_s:
                    self._command, self._command_at = self._command[-255:] + bytes([byte]), time.monotonic()
                else:
                    self._obey(self.received.endswith)
        elif self._command and time.monotonic() - self._command_at >= quiet_s:
            whole, self._command = self._command.strip(), b""
            self._obey(lambda command: command.strip() == whole)
        return not self.stopping.is_set()

    def _obey(self, was_sent: Callable[[bytes], bool]) -> None:
        commands = self.board.commands
        if commands is None:
            return
        if was_sent(commands.stop):
            self.streaming = False
        elif was_sent(commands.ask):
            self._write(commands.example, BURST_S)
        elif any(was_sent(commands.start(channel, None)[-1]) for channel in range(6)):
            self.streaming = True

    def _in_tune(self) -> bool:
        return self._speed_code is None or termios.tcgetattr(self._slave)[4] == self._speed_code

    def _unread(self) -> int:
        return int(struct.unpack("i", fcntl.ioctl(self._slave, termios.FIONREAD, b"\0" * 4))[0])
