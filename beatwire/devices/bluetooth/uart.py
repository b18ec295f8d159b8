"""Text from a Nordic UART, read as that of a serial board. Pure: no I/O, and no clock."""

from beatwire.devices.serial.boards import BOARDS
from beatwire.devices.serial.intake import Intake
from beatwire.stream.source import Item

UNENDED = 32  # notifications with no line ending, after which each is taken for a line


class UartTimeline:
    off_skin = False  # a sketch says so in its text

    def __init__(self, device: str, fs: float | None, lead: str | None) -> None:
        self._intake = Intake(device, fs, lead)
        self._ends_lines = False
        self._unended = 0

    @property
    def heard(self) -> float:
        return self._intake.heard

    def connect(self, now: float) -> None:
        board = BOARDS["text"]
        self._intake.connect(board, board.formats[0], now)

    def feed(self, time: float, data: bytes) -> list[Item]:
        self._ends_lines = self._ends_lines or b"\n" in data or b"\r" in data
        if not self._ends_lines:
            self._unended += 1
            data += b"\n" if self._unended > UNENDED else b""
        return self._intake.feed([(time, data)])

    def stall(self) -> list[Item]:
        return self._intake.stall()

    def disconnect(self) -> list[Item]:
        return self._intake.disconnect()
