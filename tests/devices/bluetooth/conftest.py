import shutil
import tempfile
from pathlib import Path

import pytest

from tests.devices.bluetooth.bluez import BlueZ, start_daemon


@pytest.fixture
def bus(monkeypatch):
    """A private bus, which this process and its children take for the system's."""
    if not shutil.which("dbus-daemon"):
        pytest.skip("needs dbus-daemon")
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folders are too long for a socket
        daemon, address = start_daemon(Path(folder))
        with daemon:
            monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
            yield address
            daemon.terminate()


@pytest.fixture
def bluez(bus):
    started = []

    def start(*straps, **options):
        started.append(BlueZ(bus, straps, **options))
        return started[-1]

    yield start
    for each in started:
        each.close()
