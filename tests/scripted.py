"""Drives outputs through the real router with scripted events, and serves the page from a thread."""

import asyncio
import contextlib
import threading
from types import SimpleNamespace

import numpy as np

from beatwire.outputs.web.server import LivePage
from beatwire.runtime.router import Router
from beatwire.stream.events import Alert, Beat, Vitals
from beatwire.stream.rhythm.settings import AlertSettings
from beatwire.stream.source import Chunk

FS = 250


def pulse(width_s):
    """One second with a QRS in its middle."""
    return np.exp(-(((np.arange(FS) - FS // 2) / (width_s * FS)) ** 2))


class ScriptedMonitor:
    def __init__(self, fs, device=None):
        self.due = []
        self.settings = AlertSettings()

    def push(self, *arguments, **options):
        events, self.due = self.due, []
        return events

    flush = skip = stall = push

    def template(self):
        return SimpleNamespace(samples=pulse(0.015), fs=FS, peak=FS // 2)


class Script:
    def __init__(self, output):
        self.router = Router(ScriptedMonitor, [output], live=False)

    def send(self, device, samples=(), events=()):
        if device not in self.router.streams:
            self.router.handle(Chunk(device, FS, np.empty(0)))
        self.router.streams[device].monitor.due = list(events)
        self.router.handle(Chunk(device, FS, np.array(samples, float)))

    def now(self, device):
        return self.router.streams[device].position / FS if device in self.router.streams else 0.0

    def beats(self, device, labels, heart_rate=60.0):
        """One second for each label."""
        for label in labels:
            now = self.now(device)
            facts = (0.9, 1.0, 0.03, 1.0, 0.99) if label == "N" else (0.8, 0.6, 0.09, 0.6, 0.25)
            beat = Beat(now + 0.5, round((now + 0.5) * FS), label, *facts)
            self.send(
                device, pulse(0.015 if label == "N" else 0.05), [beat, Vitals(now + 1, heart_rate, 0.9)]
            )

    def alert(self, device, kind, severity, state="start", lead_s=2.0, reason="recovered"):
        """A condition begins `lead_s` before its `start`, and is over a second before its `end`."""
        now = self.now(device)
        alert = Alert(kind, state, severity, now, max(now - lead_s, 0.0))
        if state == "end":
            onset = self.router.streams[device].alerts.get(kind, alert).onset
            alert = alert._replace(onset=onset, reason=reason, offset=max(now - 1, onset))
        self.send(device, events=[alert])


class Station:
    """A served page. Its script's methods, called on the station, run in the server's thread."""

    def __init__(self, port=0, token=None):
        self.page = LivePage("127.0.0.1", port, token)
        self.script = Script(self.page)
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()
        self.run(self.page.open())
        self.url = self.page.url

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result(60)

    def call(self, function, *arguments, **options):
        async def work():
            return function(*arguments, **options)

        return self.run(work())

    def __getattr__(self, name):
        return lambda *arguments, **options: self.call(getattr(self.script, name), *arguments, **options)

    def keep_alive(self):
        """Every device goes on being heard from, though its time stands still."""

        def touch():
            for device in self.script.router.streams:
                self.script.send(device)
            self.loop.call_later(0.2, touch)

        self.call(touch)

    @contextlib.contextmanager
    def hung(self):
        release = threading.Event()
        self.loop.call_soon_threadsafe(release.wait)
        try:
            yield
        finally:
            release.set()

    def stop(self):
        if not self.loop.is_closed():
            self.run(self.page.close())
            self.loop.call_soon_threadsafe(self.loop.stop)
            self.thread.join()
            self.loop.close()
