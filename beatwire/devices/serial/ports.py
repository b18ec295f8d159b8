"""Finding and opening serial ports, and saying what to do when that fails."""

import contextlib
import errno
import os
from collections.abc import Sequence
from pathlib import Path

import serial
from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo

from beatwire.errors import BeatwireError

READ_TIMEOUT_S = 0.05


def _is_likely(port: ListPortInfo) -> bool:
    """Boards come over USB or a bound Bluetooth link; a computer's built-in ports are rarely wired."""
    return port.vid is not None or any(word in port.device.lower() for word in ("rfcomm", "bitalino"))


def _describe(ports: Sequence[ListPortInfo]) -> str:
    return ", ".join(
        port.device if port.description == "n/a" else f"{port.device} ({port.description})"
        for port in sorted(ports)
    )


def choose_port() -> str:
    ports = comports()
    likely = [port for port in ports if _is_likely(port)]
    if len(likely) == 1:
        return str(likely[0].device)
    if likely:
        raise BeatwireError(f"several ports could be the board; name one of {_describe(likely)}")
    others = f", or name one of {_describe(ports)}" if ports else ""
    raise BeatwireError(
        f"found no USB serial port; plug the board in with a data cable{others}; "
        "`beatwire simulate` stands in for a board"
    )


class Socket:
    """Where a board is plugged in. It may come back under another name, such as ttyUSB1 for ttyUSB0."""

    def __init__(self, path: str) -> None:
        if os.name == "posix" and not os.path.exists(path):
            raise BeatwireError(_explain(path, FileNotFoundError(errno.ENOENT, path)))
        self.path = path
        real = os.path.realpath(path)
        self._usb = next((_identity(port) for port in comports() if port.device in (path, real)), None)

    def find(self) -> str | None:
        if self._usb is None:
            return self.path
        # Never another board, even under the old name: it may be on another person.
        same = [str(port.device) for port in comports() if _identity(port) == self._usb]
        if self.path in same or os.path.realpath(self.path) in same:
            return self.path
        return same[0] if len(same) == 1 else None


def _identity(port: ListPortInfo) -> tuple[object, ...] | None:
    return None if port.vid is None else (port.vid, port.pid, port.serial_number or port.location)


def open_port(path: str, baud: int) -> serial.Serial:
    if _is_login_terminal(path):
        raise BeatwireError(f"{path} is a terminal that someone types in, not a board; name another port")
    try:
        return serial.Serial(path, baud, timeout=READ_TIMEOUT_S, write_timeout=1, exclusive=True)
    except Exception as error:  # pyserial lets termios' own errors through
        raise BeatwireError(_explain(path, error)) from None


def _is_login_terminal(path: str) -> bool:
    """An emulator's pseudo-terminal, once closed, gives its name to the next window that opens."""
    if not os.path.realpath(path).startswith("/dev/pts/"):
        return False
    for status in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            if int(status.read_bytes().rpartition(b")")[2].split()[4]) == os.stat(path).st_rdev:
                return True
    return False


def _explain(path: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    # On Windows pyserial gives only text, and a port in use is "denied".
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return f"{path} is busy; close the program that has it open, such as the Arduino serial monitor"
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"permission to open {path} was denied; run `sudo usermod -aG {_group(path)} $USER`, "
            "then log out and in again"
        )
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        ports = _describe(comports())
        return f"there is no port {path}; plug the board in" + (f", or name one of {ports}" if ports else "")
    if os.path.isfile(path) or os.path.isdir(path):
        return f"{path} is not a serial port; to play a saved file, use `beatwire replay`"
    return f"cannot open {path} as a serial port ({error}); check its name and --baud"


def _group(path: str) -> str:
    try:
        return Path(path).group()
    except (OSError, KeyError):
        return "dialout"
