"""Takes the detector's peaks one at a time, reports each, and holds it until the next gives its pause."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.event_queue import PEAK, queue_event
from beatwire.stream.qrs.angle import QUEUE, REACH, TICKS_KEPT, find_centre
from beatwire.stream.qrs.candidates import CANDIDATE, measure_candidate
from beatwire.stream.qrs.detector import settled_until
from beatwire.stream.qrs.verifier import AHEAD
from beatwire.stream.records import RATE, TICK, Trace
from beatwire.stream.signal.slope import DELAY

PLUGIN_DELAY = 2.0 * RATE  # the longest that a plug-in detector may hold a peak

PEAKS = np.dtype(
    [
        ("end", "i8"),  # the stream's length, once it is known
        ("taken", "i8"),  # peaks that have been reported
        ("waiting", "?"),  # `last` has no label yet
        ("last", CANDIDATE),
        ("last_sample", "i8"),
        ("rr", "f8"),  # before `last`
        ("next", CANDIDATE),
        ("next_sample", "i8"),
        ("next_rr", "f8"),  # NaN until `next` has come, and across a gap
        ("from_plugin", "?"),  # another detector supplies the peaks, through `offers`
        ("offered", "i8"),
        ("offers", "f8", QUEUE),
    ],
    align=True,
)


def start_peaks(peaks: Record) -> None:
    peaks["end"], peaks["last_sample"] = np.iinfo(np.int64).max, -1


@kernel
def _measure_plugin_peak(peak: Record, apex: float, detector: Record, slope: Trace, trace: Trace) -> None:
    """Describe another detector's peak as the own detector would have."""
    peak.centre = find_centre(slope, int(apex + 0.5), REACH)
    measure_candidate(peak, trace, detector.history.lean)
    peak.apex, peak.certainty, peak.noise, peak.likeness = apex, 1.0, detector.noise, 1.0
    peak.edge_likeness = peak.edge_gain = peak.echo = 1.0
    tick = int(apex) // TICK
    peak.breaks_before = detector.breaks[(tick - 2) % TICKS_KEPT]
    peak.breaks_after = detector.breaks[tick % TICKS_KEPT]


@kernel
def take_next_peak(peaks: Record, detector: Record, intake: Record, slope: Trace, trace: Trace) -> bool:
    """Fill `peaks.next`, if another peak has been found."""
    peaks.next_rr = np.nan
    while peaks.taken < (peaks.offered if peaks.from_plugin else detector.accepted):
        if peaks.from_plugin:
            apex = peaks.offers[peaks.taken % QUEUE]
            if apex + AHEAD >= intake.ticks * TICK:
                break
            _measure_plugin_peak(peaks.next, apex, detector, slope, trace)
        else:
            peaks.next = detector.beats[peaks.taken % QUEUE]
        peaks.taken += 1
        peaks.next_sample = max(int((peaks.next.apex - DELAY) / RATE * intake.fs + 0.5), 0)
        if peaks.last_sample < peaks.next_sample < peaks.end:
            if peaks.last_sample >= 0 and peaks.next.breaks_after == peaks.last.breaks_before:
                peaks.next_rr = (peaks.next.apex - peaks.last.apex) / RATE
            return True
    return False


@kernel
def report_peak(peaks: Record, fs: float, signal: Record, queue: Record) -> None:
    peaks.rr = peaks.next_rr
    peaks.last, peaks.last_sample, peaks.waiting = peaks.next, peaks.next_sample, True
    event = queue_event(queue, PEAK).peak
    event.time = signal.last_peak = peaks.last_sample / fs
    event.sample = peaks.last_sample


@kernel
def settled_time(peaks: Record, detector: Record, count: int) -> float:
    """The time before which every peak has been reported."""
    settled = count - PLUGIN_DELAY if peaks.from_plugin else settled_until(detector, count)
    return (settled - DELAY) / RATE
