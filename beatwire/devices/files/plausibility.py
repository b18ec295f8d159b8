"""Says at the start when a lead does not look like an ECG, or not like one at its supposed rate."""

import dataclasses
import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatwire.devices.files.leads import MIN_PROMINENCE, ecg_rank, names_something_else, qrs_prominence
from beatwire.devices.files.recording import Recording
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)

STRETCH_S = 20.0
STRETCHES = 7  # spread over the file, since electrodes are often put on late
SHORTEST_S = 4.0
LEAST_BEATS = 3
# Few hearts are both this slow and this wide, or both this fast and this narrow.
SLOW_RATE, WIDE_MS = 45.0, 66.0
FAST_RATE, NARROW_MS = 110.0, 26.0
MISJUDGED = 3  # by about this factor a wrong rate can hide the QRS complexes


class Beats(NamedTuple):
    rate: float  # a minute
    width_ms: float  # of the steep part of the QRS complex, which is about half of it


def check_signal(recording: Recording, name: str | None = None) -> Recording:
    """Log the warnings now. A pipe's come with its first seconds, through the recording that is returned."""
    name = name or recording.name
    if not ecg_rank(recording.lead) and names_something_else(recording.lead):
        log.warning(
            "%s of %s is named as something other than an ECG, so its beats may be false; see --lead",
            *(recording.lead, name),
        )
    size = round(STRETCH_S * recording.fs)
    if recording.length is not None:
        length = recording.length
        starts = (
            np.linspace(0, max(length - size, 0), min(STRETCHES, length // size + 1)).astype(int).tolist()
        )
        stretches = [_join(list(recording.read(start, min(start + size, length)))) for start in starts]
        _judge(
            recording, name, stretches, "throughout" if length <= STRETCHES * size else "where it was checked"
        )
        return recording

    def read(start: int, stop: int | None) -> Iterator[Samples]:
        pieces, opening, count = recording.read(start, stop), [], 0
        for piece in pieces:
            opening.append(piece)
            if (count := count + len(piece)) >= size:
                _judge(recording, name, [_join(opening)[:size]], "at its start")
                yield piece
                yield from pieces
                return
            yield piece
        _judge(recording, name, [_join(opening)], "throughout")

    return dataclasses.replace(recording, read=read)


def _join(pieces: list[Samples]) -> Samples:
    return np.concatenate([np.empty(0), *pieces])


def _judge(recording: Recording, name: str, stretches: list[Samples], where: str) -> None:
    fs, lead = recording.fs, recording.lead
    stretches = [samples[np.isfinite(samples)] for samples in stretches]
    if len(np.unique(known := _join(stretches))) < 2:
        state = "flat" if len(known) else "missing"
        log.warning("%s of %s is %s %s; if no beats come, try another --lead", lead, name, state, where)
        return
    if len(known) < SHORTEST_S * fs and where == "throughout":
        log.warning(
            "%s of %s holds only %.2g s of signal; check --lead and --fs", lead, name, len(known) / fs
        )
    stretches = [samples for samples in stretches if len(samples) >= SHORTEST_S * fs]
    if stretches and 2 * sum(_takes_turns(samples, fs) for samples in stretches) > len(stretches):
        log.warning(
            "the samples of %s in %s seem to come from several signals in turn, so its beats may be false; "
            "save one signal alone",
            *(lead, name),
        )
        return
    scores = [
        [qrs_prominence(one, fs * scale) for scale in (1, 1 / MISJUDGED, MISJUDGED)] for one in stretches
    ]
    clear = (one for one, score in zip(stretches, scores, strict=True) if max(score) >= MIN_PROMINENCE)
    measured = [beats for samples in clear if (beats := measure_beats(samples, fs))]
    slow = sum(beats.rate < SLOW_RATE and beats.width_ms > WIDE_MS for beats in measured)
    fast = sum(beats.rate > FAST_RATE and beats.width_ms < NARROW_MS for beats in measured)
    if max(slow, fast) > 0.8 * len(measured) and 2 * len(measured) >= len(stretches):
        log.warning(
            "at %g Hz nearly every beat of %s is unusually %s (%.0f a minute), so the sampling rate is "
            "probably wrong; if you know it to be %s, give it with --fs",
            *(fs, name, "slow and wide" if slow > fast else "fast and narrow"),
            *(np.median([beats.rate for beats in measured]), "higher" if slow > fast else "lower"),
        )
    elif scores and all(max(score[:2]) < MIN_PROMINENCE for score in scores):
        log.warning(
            "%s of %s shows no clear QRS complexes %s: it may be another signal, noise, or a fast, wide "
            "rhythm; check --lead and --fs",
            *(lead, name, where),
        )


def _takes_turns(samples: Samples, fs: float) -> bool:
    """Whether a sample is far nearer to one a few places on than to the next. Mains hum is slower."""
    steps = [
        np.abs(samples[lag:] - samples[:-lag]).mean() for lag in (1, 2, 3, 4) if lag == 1 or fs / lag > 62
    ]
    return bool(min(steps) < 0.4 * steps[0])


def measure_beats(samples: Samples, fs: float) -> Beats | None:
    """A rough measure that, unlike the monitor's detector, assumes little of how long a beat lasts."""
    lag, reach = max(round(0.02 * fs), 1), round(0.1 * fs)
    smooth = np.convolve(samples - samples.mean(), np.ones(lag), "valid")
    slopes = np.abs(smooth[lag:] - smooth[:-lag])
    if len(slopes) < 8 * reach:
        return None
    usual = np.median([part.max() for part in np.array_split(slopes, 4)])
    steep = np.flatnonzero(slopes > 0.5 * usual)
    groups = np.split(steep, np.flatnonzero(np.diff(steep) > reach) + 1)
    peaks = np.array([group[slopes[group].argmax()] + lag for group in groups if len(group)], int)
    peaks = peaks[(peaks >= reach) & (peaks < len(samples) - reach)]
    if len(peaks) < LEAST_BEATS:
        return None
    beats = sliding_window_view(samples, 2 * reach)[peaks - reach]
    beat = np.median(beats - beats.mean(axis=1, keepdims=True), axis=0)
    beat = np.convolve(beat, np.hanning(round(0.012 * fs) + 2), "valid")
    energy = np.cumsum(np.diff(beat) ** 2)  # the width is the time that holds nine tenths of it
    width = np.ptp(np.interp(np.array([0.05, 0.95]) * energy[-1], energy, np.arange(len(energy))))
    return Beats(60 * fs / float(np.median(np.diff(peaks))), 1000 * float(width) / fs)
