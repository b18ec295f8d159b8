"""Studies whose events are scripted, where a test needs to know the right figures."""

from itertools import accumulate

import numpy as np

from beatwire import Study
from beatwire.analysis.scan import scan_recording
from beatwire.devices.files import Recording
from beatwire.stream.events import Alert, Beat
from beatwire.stream.rhythm.settings import AlertSettings
from tests.helpers import ROOT

FS = 100
DEMO = ROOT / "beatwire/devices/files/demo/mitdb208.hea"


class Scripted:
    """Stands in for a monitor."""

    def __init__(self, events, **settings):
        self.events, self.settings = events, AlertSettings(**settings)

    def push(self, samples):
        return []

    def skip(self, length, lead_off):
        return episode("lead_off" if lead_off else "no_data", 0, length / FS)

    def flush(self):
        return self.events


def beats(intervals, labels=None):
    times = accumulate(interval or 1 for interval in intervals)
    labels = labels or "N" * len(intervals)
    return [
        Beat(time, round(time * FS), label, 0.9, rr, nn=rr if label == before == "N" else None)
        for time, label, before, rr in zip(times, labels, ["N", *labels], intervals, strict=False)
    ]


def episode(kind, onset, offset, severity="warning", reason="recovered", **evidence):
    """Its alert starts and ends late, as a real one does."""
    return [
        Alert(kind, "start", severity, onset + 1, onset),
        Alert(kind, "end", severity, offset + 3, onset, reason=reason, offset=offset, **evidence),
    ]


def recording_of(signal, fs=FS, name="test", **details):
    return Recording(
        name, fs, name, "mV", len(signal), lambda start, stop: iter([signal[start:stop]]), **details
    )


def scanned(events, signal=None, settings=None, **details):
    signal = np.zeros(100 * FS) if signal is None else signal
    return scan_recording(recording_of(signal, **details), Scripted(events, **settings or {}))


def studied(*arguments, **details):
    return Study(scanned(*arguments, **details))
