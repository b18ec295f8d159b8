"""Text from a Nordic UART, read as that of a serial board. Pure: no I/O, and no clock."""

from beatwire.devices.serial.boards import BOARDS
from beatwire.devices.serial.intake import Intake
from beatwire.devices.serial.text import parse_row, reports_lead_off
from beatwire.stream.source import Item

UNENDED = 32  # readings in a row with no line ending, after which each notification is taken for a line


class UartTimeline:
    off_skin = False  # a sketch says so in its text

    def __init__(self, device: str, fs: float | None, lead: str | None) -> None:
        self._intake = Intake(device, fs, lead)
        self._unended = 0

    @property
    def heard(self) -> float:
        return self._intake.heard

    def connect(self, now: float) -> None:
        self._unended = 0
        board = BOARDS["text"]
        self._intake.connect(board, board.formats[0], now)

    def feed(self, time: float, data: bytes) -> list[Item]:
        if self._unended >= UNENDED:
            data += b"\n"
        elif b"\n" in data or b"\r" in data:
            self._unended = 0
        else:
            line = data.decode(errors="replace").strip()
            self._unended += parse_row(line) is not None or reports_lead_off(line, None)
        return self._intake.feed([(time, data)])

    def stall(self) -> list[Item]:
        return self._intake.stall()

    def disconnect(self) -> list[Item]:
        return self._intake.disconnect()
