"""`beatwire.analyze`, and the `Study` that it returns."""

import dataclasses
import functools
import itertools
import logging
import math
import os
from collections.abc import Callable
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from beatwire.analysis import export, variability
from beatwire.analysis.annotations import encode_annotations
from beatwire.analysis.clock import Clock, Time
from beatwire.analysis.ecg import Ecg, read
from beatwire.analysis.figures import WAVES, Figures
from beatwire.analysis.report import write_report
from beatwire.analysis.report.page import Page
from beatwire.analysis.report.wording import counted
from beatwire.analysis.scan import Scan, scan_recording
from beatwire.analysis.summary import Summary, summarise
from beatwire.analysis.variability import Measures
from beatwire.devices.files import Recording, check_signal
from beatwire.devices.files.recording import PIECE, format_duration
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples, check_rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from beatwire.config import Config
    from beatwire.monitor import Model

log = logging.getLogger(__name__)

PLOT_S = 10.0


class Study:
    """All that the monitor found in a recording. Times are seconds from the start of the file.

    pandas and matplotlib are imported when a table or a plot is first asked for.
    """

    def __init__(self, scan: Scan, method: str = "") -> None:
        self._scan, self._method = scan, method
        self.name, self.fs, self.duration = scan.name, scan.fs, scan.duration

    @functools.cached_property
    def _figures(self) -> Figures:
        return Figures(self._scan)

    @functools.cached_property
    def beats(self) -> "DataFrame":
        """A row for each beat, with the fields of `Beat`. The waves of ventricular fibrillation are none."""
        return _tables().tabulate_events(self._scan, self._scan.beats)

    @functools.cached_property
    def vitals(self) -> "DataFrame":
        """A row for each second, with the fields of `Vitals`."""
        return _tables().tabulate_events(self._scan, self._scan.vitals)

    @functools.cached_property
    def episodes(self) -> "DataFrame":
        """A row for each episode, from the onset of its rhythm or fault to the offset."""
        return _tables().tabulate_episodes(self._scan)

    @functools.cached_property
    def marks(self) -> "DataFrame":
        """A row for each moment at which the wearer felt something."""
        return _tables().tabulate_marks(self._scan)

    def summary(self) -> Summary:
        """The figures of the report's first page, by name. None means unknown."""
        return summarise(self._figures)

    @overload
    def hrv(
        self, window: None = None, *, start: Time | None = None, stop: Time | None = None
    ) -> Measures: ...
    @overload
    def hrv(self, window: float, *, start: Time | None = None, stop: Time | None = None) -> "DataFrame": ...
    def hrv(
        self, window: float | None = None, *, start: Time | None = None, stop: Time | None = None
    ) -> "Measures | DataFrame":
        """Heart-rate variability by name, or with `window`, a table with a row for every so many seconds."""
        first, last = self._span(start, stop)
        if window is None:
            return self._hrv_between(first, last)
        edges = _windows(first, last, window)
        rows = [self._hrv_between(*span) for span in itertools.pairwise(edges)]
        return _tables().tabulate_windows(self._scan, edges, rows).astype({"nn_count": int})

    def _hrv_between(self, first: float, last: float) -> Measures:
        figures = self._figures
        chosen = slice(*np.searchsorted(figures.times, [first, last]))
        return variability.measure_all(figures.times[chosen], figures.nn[chosen]) | figures.nn_shares(chosen)

    def wave_intervals(self, window: float = 60) -> "DataFrame":
        """The median PR, QRS, QT and QTc in milliseconds, with a row for every `window` seconds."""
        edges = _windows(0, self.duration, window)
        trends = {name: self._figures.wave_trend(name, edges) for name in WAVES}
        return _tables().tabulate_windows(self._scan, edges, trends)

    def plot(
        self, start: Time | None = None, stop: Time | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """The trace with its labels and episodes, on `ax` or a new figure. Without `stop`, ten seconds."""
        from beatwire.analysis.plot import plot_scan

        first, last = self._span(start, stop)
        return plot_scan(self._scan, first, min(first + PLOT_S, last) if stop is None else last, ax)

    def report(self, path: str | os.PathLike[str] | None = None, *, strips: int | None = None) -> Path:
        """Write the report, as a PDF if `path` ends in .pdf and else as HTML. Return its path."""
        if strips is not None and not (isinstance(strips, Integral) and strips >= 0):
            raise BeatwireError(f"strips must be a whole number from 0 up, not {strips!r}")
        return write_report(path or export.default_path(self.name), self._page(strips).render())

    def cautions(self) -> list[str]:
        """What a reader must not miss: critical alerts, and signal that could not be analysed."""
        return self._page().cautions()

    def write_beats(self, path: str | os.PathLike[str]) -> Path:
        """Write every beat as CSV, as `beatwire report --csv` does."""
        destination = export.check_destination(path, export.BEAT_TABLE)
        export.write_beats(destination, self._scan)
        return destination

    def write_annotations(self, path: str | os.PathLike[str]) -> Path:
        """Write beats, rhythms and marks in WFDB's format. The suffix names the annotator, as in 208.bw."""
        destination = export.check_destination(path, export.ANNOTATIONS)
        if not destination.suffix:
            raise BeatwireError(f"WFDB annotations need a suffix to name their annotator, as in {path}.bw")
        destination.write_bytes(encode_annotations(self._scan))
        return destination

    def _page(self, strips: int | None = None) -> Page:
        return Page(self._figures, self._method, strips)

    def _span(self, start: Time | None, stop: Time | None) -> tuple[float, float]:
        """From the file's time to the scan's."""
        scan = self._scan
        begin, end = scan.clock.span(scan.offset if start is None else start, stop)
        first = max(begin - scan.offset, 0.0)
        last = scan.duration if end is None else min(end - scan.offset, scan.duration)
        if not first < last:
            raise BeatwireError(
                f"nothing was analysed from {start} to {stop}; choose a start before the stop, "
                f"between {scan.offset:g} and {scan.offset + scan.duration:g} s"
            )
        return first, last

    def __repr__(self) -> str:
        counts = f"{counted(len(self._scan.beats), 'beat')}, {counted(len(self._scan.episodes), 'episode')}"
        return f"<Study of {self.name!r}: {format_duration(self.duration)}, {counts}>".replace("\u00a0", " ")

    def _repr_html_(self) -> str:
        return self._page().preview()


def _tables() -> Any:
    from beatwire.analysis import tables

    return tables


def _windows(first: float, last: float, seconds: float) -> Samples:
    if not isinstance(seconds, Real) or not 1 <= seconds < math.inf:
        raise BeatwireError(f"a window must be a number of seconds from 1 up, not {seconds!r}")
    return np.append(np.arange(first, last - 1e-9, seconds, dtype=np.float64), last)


def analyze(
    path_or_samples: str | os.PathLike[str] | Recording | ArrayLike,
    fs: float | None = None,
    *,
    lead: str | int | None = None,
    unit: str | None = None,
    start: Time | None = None,
    stop: Time | None = None,
    config: "Config" = None,
    profile: str | None = None,
    device: str | None = None,
    detector: str = "angle",
    model: "Model" = "forest",
    baseline: str = "iir",
    progress: Callable[[int], None] | None = None,
) -> Study:
    """Run a whole recording through a `Monitor`, whose options this takes. Not a medical device.

    Give whatever `read` opens or returns, or one lead's samples with their rate `fs` and perhaps their
    `unit`. `start` and `stop` are seconds into the file, or times as the report prints them. Without
    `config`, a recording that beatwire made keeps its own thresholds. `progress` is called with the
    number of samples just done.
    """
    from beatwire.config import load_config
    from beatwire.monitor import Monitor

    recording = _open(path_or_samples, fs, lead, unit)
    span = Clock.of(recording).span(start, stop)
    config, origin = _choose_thresholds(recording, config)
    options: dict[str, Any] = {"detector": detector, "model": model, "baseline": baseline}
    settings = load_config(config, profile).settings_for(device or recording.name)
    monitor = Monitor(recording.fs, config={**dataclasses.asdict(settings), "muted": []}, **options)
    method = f"Detector {Path(detector).name}, model {Path(model).name}. Alert thresholds: {origin}"
    return Study(scan_recording(recording, monitor, *span, progress, settings), method)


def _open(source: Any, fs: float | None, lead: str | int | None, unit: str | None) -> Recording:
    if isinstance(source, str | os.PathLike):
        recording: Recording = read(source, lead=lead, fs=fs)
    elif lead is not None:
        raise BeatwireError("lead chooses among the channels of a file; give it with the file's path")
    elif isinstance(source, Recording):
        if fs not in (None, source.fs):
            raise BeatwireError(f"{source.name} was read at {source.fs:g} Hz; give fs to `read` instead")
        recording = source
    else:
        recording = _wrap(source, fs)
    if unit is None:
        return recording
    named = dataclasses.replace(recording, unit=unit)
    if isinstance(recording, Ecg) and "samples" in vars(recording):  # the user may have edited them
        vars(named)["samples"] = recording.samples
    return named


def _wrap(values: ArrayLike, fs: float | None) -> Recording:
    from beatwire.stream.engine import as_samples

    if fs is None:
        raise BeatwireError("samples need their sampling rate, as in analyze(samples, fs=360)")
    samples = as_samples(values)
    if not len(samples):
        raise BeatwireError("there are no samples to analyse")

    def pieces(start: int, stop: int | None) -> Any:
        wanted = samples[start:stop]
        return (wanted[at : at + PIECE] for at in range(0, len(wanted), PIECE))

    recording = Recording("ECG", check_rate(fs), "", "", len(samples), pieces)
    check_signal(dataclasses.replace(recording, lead="the signal"), "the array")
    return recording


def _choose_thresholds(recording: Recording, config: "Config") -> tuple["Config", str]:
    """The thresholds, and where they came from."""
    from beatwire.config import KEYS

    if config is not None:
        return config, f"from {Path(config).name}" if isinstance(config, str | os.PathLike) else "as given"
    stored = recording.settings
    if not stored:
        return None, "the defaults"
    if unknown := sorted(set(stored) - set(KEYS)):
        log.warning(
            "%s was recorded with settings that this beatwire lacks: %s", recording.name, ", ".join(unknown)
        )
    return {key: value for key, value in stored.items() if key in KEYS}, "as recorded"
