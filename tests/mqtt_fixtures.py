import contextlib
import signal
import subprocess
import threading
import urllib.error
import urllib.request

import numpy as np
import pytest

from beatwire.devices.files import open_demo
from tests.helpers import parse_events, start_beatwire
from tests.mosquitto import PATIENCE_S, mosquitto, wait_until  # noqa: F401


class Running:
    """A command in the background, whose output can be read while it runs."""

    def __init__(self, *arguments, **options):
        self.process = start_beatwire(*arguments, **options)
        self._out, self._err = [], []
        self._readers = [
            threading.Thread(target=self._collect, args=pair)
            for pair in ((self.process.stdout, self._out), (self.process.stderr, self._err))
        ]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _collect(pipe, lines):
        with pipe:
            for line in pipe:
                lines.append(line)

    @property
    def out(self):
        return "".join(self._out)

    @property
    def err(self):
        return "".join(self._err)

    def events(self, type=None, **fields):
        return [event for event in parse_events(self.out, type) if fields.items() <= event.items()]

    def until(self, condition):
        with contextlib.suppress(AssertionError):
            wait_until(lambda: condition() or self.process.poll() is not None)
        assert condition(), self.err
        return self

    def says(self, text, count=1):
        return self.until(lambda: self.err.count(text) >= count)

    def get(self, path):
        """The status and the body of a page served by --metrics."""
        address = self.says("metrics at ").err.split("metrics at ")[1].split("/metrics")[0]
        try:
            response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address + path)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.read().decode()

    def metric(self, name):
        rows = (line.rsplit(" ", 1) for line in self.get("/metrics")[1].splitlines() if line[0] != "#")
        return float(dict(rows).get(f"beatwire_{name}", 0))

    def wait(self):
        status = self.process.wait(PATIENCE_S)
        for reader in self._readers:
            reader.join()
        assert "Traceback" not in self.err, self.err
        return status

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        assert self.wait() == 0, self.err
        return self


@pytest.fixture
def start():
    started = []

    def start(*arguments, **options):
        started.append(Running(*arguments, **options))
        return started[-1]

    yield start
    for each in started:
        each.process.terminate()  # a fleet has processes of its own to end
    for each in started:
        with contextlib.suppress(subprocess.TimeoutExpired):
            each.process.wait(30)
        each.process.kill()


@pytest.fixture(scope="session")
def ecg():
    """The demo's five minutes at 360 Hz, in whole counts so that every payload format carries it exactly."""
    return np.round(np.concatenate(list(open_demo().pieces())) * 200)
