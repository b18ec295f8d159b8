"""An open port: reading it, and the conversation that gets a board streaming. Everything here blocks."""

import contextlib
import math
import re
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import serial

from beatwire.devices.clock import now
from beatwire.devices.serial.boards import FREE_RUNNING, Board, Commands, identify
from beatwire.devices.serial.intake import Arrival
from beatwire.devices.serial.recognise import Recogniser
from beatwire.devices.serial.wire import Format

GATHER_S = 0.01  # between reads, so that samples travel in small bursts rather than one by one
COMMAND_PAUSE_S = 0.1  # a BITalino misses commands that come faster
QUIET_MARGIN = 1.3  # times the silence that ends a command, where a board needs one
REPLY_S = 0.8
ASKS = 3  # opening the port resets an Arduino, which is then deaf for about 2 s
LISTEN_S = 1.0  # at one baud, from its first byte
SILENT_S = 3.0  # at one baud, with no byte at all

_TEXT = re.compile(rb"[\t\r\n -~]+")


class Stopped(Exception):
    """The session is over."""


class Found(NamedTuple):
    board: Board
    format: Format
    arrivals: Sequence[Arrival]  # all that was heard on the way, so that no sample is lost


class Link:
    """Every method raises `OSError` once the board is unplugged."""

    def __init__(self, port: serial.Serial, stopping: threading.Event) -> None:
        self.port = port
        self.last_heard = b""  # during the latest `listen`
        self._stopping = stopping
        self._stop_command: bytes | None = None
        self._drained = False
        self._pause = 0.0  # between commands
        self._sent = -math.inf

    def read(self) -> Arrival:
        if self._stopping.wait(GATHER_S if self._drained else 0):
            raise Stopped
        data = self.port.read(self.port.in_waiting or 1)
        self._drained = len(data) < 512
        return now(), data

    def set_baud(self, baud: int) -> bool:
        """Without reopening the port, which would reset the board. False if the adapter cannot."""
        try:
            if self.port.baudrate != baud:
                self.port.baudrate = baud
        except (ValueError, NotImplementedError):
            return False
        except Exception as error:  # pyserial lets termios' own errors through
            raise OSError(error) from error
        return True

    def listen(self, boards: Sequence[Board], channel: int, fs: float | None) -> Found | None:
        """Start the board if it needs that, and see whether any known format comes at this baud."""
        early: list[Arrival] = []
        if commands := boards[0].commands:
            self._pause = QUIET_MARGIN * commands.quiet_s
            reply, early = self._ask(commands)
            boards = [identify(boards[0], reply)]
            self._stop_command = commands.stop
            for command in commands.start(channel, fs):
                self._send(command)
        recogniser = Recogniser([*boards, *(board for board in FREE_RUNNING if board not in boards)])
        arrivals: deque[Arrival] = deque(maxlen=2000)
        self.last_heard = b""
        for arrival in self._arrivals(early):
            arrivals.append(arrival)
            if match := recogniser.feed(arrival[1]):
                return Found(*match, arrivals)
        return None

    def close(self) -> None:
        with contextlib.suppress(OSError), self.port:
            if self._stop_command:
                self._send(self._stop_command)

    def _arrivals(self, early: list[Arrival]) -> Iterator[Arrival]:
        yield from early
        deadline = now() + SILENT_S
        while now() < deadline:
            moment, data = self.read()
            if data:
                # A wrong baud gives noise. Legible text means the right one, however slowly it comes.
                if len(data) > 1 and _TEXT.fullmatch(data) and len(self.last_heard) < 2000:
                    deadline = moment + SILENT_S
                elif not self.last_heard:
                    deadline = moment + LISTEN_S
                self.last_heard += data
                yield moment, data

    def _ask(self, commands: Commands) -> tuple[bytes, list[Arrival]]:
        """The board's reply, or else whatever it sent instead."""
        arrivals: list[Arrival] = []
        heard = b""
        for _ in range(ASKS):
            self._send(commands.stop)  # an earlier program may have left it streaming
            self._send(commands.ask)
            deadline = now() + commands.quiet_s + REPLY_S
            while now() < deadline:
                arrivals.append(self.read())
                heard = heard[-512:] + arrivals[-1][1]
                if reply := re.search(commands.answer, heard):
                    return reply[0], []
        return b"", arrivals

    def _send(self, command: bytes) -> None:
        time.sleep(max(COMMAND_PAUSE_S, self._sent + self._pause - now()))
        with contextlib.suppress(serial.SerialTimeoutException):  # a board that never reads
            self.port.write(command)
        self._sent = now()
