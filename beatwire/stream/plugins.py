"""The two interfaces behind `--detector` and `--model`.

Both see the lead resampled to `METHOD_RATE`, otherwise unfiltered, in the input's unit and offset.
Missing samples arrive as the last good value. One instance serves one stream, and must be copyable.
"""

from typing import NamedTuple, Protocol

from beatwire.stream.source import Samples

METHOD_RATE = 360.0
BLOCK = 36  # samples in each call to `Detector.push`, so that chunking cannot matter
HISTORY_S = 10.0


class Detector(Protocol):
    def push(self, samples: Samples) -> list[int]:
        """Return new R peaks, rising and at most 2 s old, counted from the stream's first sample."""


class BeatWindow(NamedTuple):
    """A beat at the time it must be labelled: on the next peak, or 2.4 s after its own."""

    signal: Samples  # the last `HISTORY_S` seconds; padded with the first value early in a stream
    peak: int  # index of R in `signal`
    rr: float | None  # None for the first beat, and after a gap
    next_rr: float | None  # None when no peak came in time


class Verdict(NamedTuple):
    label: str
    confidence: float
    subtype: str | None = None


class Classifier(Protocol):
    def classify(self, beat: BeatWindow) -> Verdict:
        """Label one beat. Called once for each beat, in order."""
