import errno
import os
import subprocess
import sys

import pytest
from serial import SerialException
from serial.tools.list_ports_common import ListPortInfo

from beatwire.devices.serial import ports
from beatwire.errors import BeatwireError


def plug(monkeypatch, **serial_numbers):
    """Pretend that these ports exist. Those with no serial number are built in."""
    found = []
    for name, number in serial_numbers.items():
        found.append(ListPortInfo(f"/dev/{name}", skip_link_detection=True))
        if number:
            found[-1].vid, found[-1].pid, found[-1].serial_number = 0x2341, 0x43, number
    monkeypatch.setattr(ports, "comports", lambda: found)


def test_the_only_likely_port_is_taken(monkeypatch):
    plug(monkeypatch, ttyS0=None, ttyACM0="A")
    assert ports.choose_port() == "/dev/ttyACM0"


def test_otherwise_the_ports_are_listed(monkeypatch):
    plug(monkeypatch, ttyS0=None, ttyACM0="A", ttyUSB0="B")
    with pytest.raises(BeatwireError, match="one of /dev/ttyACM0, /dev/ttyUSB0"):
        ports.choose_port()
    plug(monkeypatch, ttyS0=None)
    with pytest.raises(BeatwireError, match=r"no USB serial port.*/dev/ttyS0"):
        ports.choose_port()


def test_a_board_is_followed_to_its_new_name_and_never_swapped_for_another(monkeypatch):
    plug(monkeypatch, ttyACM0="A")
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "exists", lambda path: True)
        socket = ports.Socket("/dev/ttyACM0")
    assert socket.find() == "/dev/ttyACM0"
    plug(monkeypatch, ttyACM0="B")
    assert socket.find() is None
    plug(monkeypatch, ttyACM0="B", ttyACM1="A")
    assert socket.find() == "/dev/ttyACM1"


@pytest.fixture
def terminal():
    master, slave = os.openpty()
    yield os.ttyname(slave)
    os.close(master)
    os.close(slave)


def test_a_busy_port(terminal):
    with ports.open_port(terminal, 9600), pytest.raises(BeatwireError, match="busy; close the program"):
        ports.open_port(terminal, 9600)


def test_denied_permission(terminal, monkeypatch):
    def deny(*_, **__):  # file modes would not stop root, who runs CI
        raise SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(ports.serial, "Serial", deny)
    with pytest.raises(BeatwireError, match="usermod -aG"):
        ports.open_port(terminal, 9600)


def test_paths_that_are_no_port(tmp_path):
    with pytest.raises(BeatwireError, match="there is no port"):
        ports.open_port(str(tmp_path / "ttyUSB0"), 9600)
    (tmp_path / "ecg.csv").write_text("512\n")
    with pytest.raises(BeatwireError, match="beatwire replay"):
        ports.open_port(str(tmp_path / "ecg.csv"), 9600)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc")
def test_a_terminal_window_is_not_opened_as_a_board(terminal):
    login = f"import os; os.open({terminal!r}, os.O_RDWR); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", login], start_new_session=True, **pipes) as shell:
        shell.stdout.readline()
        with pytest.raises(BeatwireError, match="a terminal that someone types in"):
            ports.open_port(terminal, 9600)
        shell.communicate(b"\n")
