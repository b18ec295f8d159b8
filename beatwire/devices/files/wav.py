"""WAV files, such as a sound card records from an ECG amplifier."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from beatwire.devices.files.columns.reader import as_numbers
from beatwire.devices.files.leads import choose_lead
from beatwire.devices.files.libraries import reading
from beatwire.devices.files.recording import PIECE, Recording, settle_rate
from beatwire.errors import BeatwireError
from beatwire.stream.source import MAX_RATE, Samples

log = logging.getLogger(__name__)

REDUCED_RATE = 500  # at least; ample for a QRS complex
MAX_SOUND_RATE = 768_000
MAX_CHANNELS = 64
_MARGIN = 10  # reduced samples: half the length of resample_poly's filter


def open_wav(name: str, path: Path, lead: str | None, fs: float | None) -> Recording:
    with reading(name, "a WAV file"), path.open("rb") as file:
        info = soundfile.info(file)
    if info.samplerate > MAX_SOUND_RATE or info.channels > MAX_CHANNELS:
        raise BeatwireError(
            f"{name} has {info.channels} channels at {info.samplerate} Hz; save the ECG alone"
        )
    factor = _reduction(info.samplerate) if fs is None else 1
    rate = settle_rate(name, info.samplerate / factor, fs)
    if factor > 1:
        log.info("%s: reducing %g Hz to %g Hz", name, info.samplerate, rate)
    length = info.frames // factor
    step = min(PIECE, max((1 << 21) // (factor * info.channels), 2 * _MARGIN))

    def read_channel(channel: int, start: int, stop: int) -> Iterator[Samples]:
        margin = _MARGIN if factor > 1 else 0
        for first in range(start, stop, step):
            before, count = min(margin, first), min(step, stop - first)
            with reading(name, "a WAV file"), path.open("rb") as file:
                span = {"start": (first - before) * factor, "stop": (first + count + margin) * factor}
                samples = as_numbers(soundfile.read(file, always_2d=True, **span)[0][:, channel])
            if factor > 1:
                from scipy.signal import resample_poly

                samples = resample_poly(samples, 1, factor, padtype="edge")
            yield samples[before : before + count]

    def preview(channel: int) -> tuple[Samples, float]:
        return np.concatenate([np.empty(0), *read_channel(channel, 0, min(length, round(30 * rate)))]), rate

    names = [f"channel {number + 1}" for number in range(info.channels)]
    chosen = choose_lead(name, names, lead, preview)

    def read(start: int, stop: int | None) -> Iterator[Samples]:
        yield from read_channel(chosen, start, length if stop is None else min(stop, length))

    return Recording(name, rate, names[chosen], "", length, read)


def _reduction(rate: int) -> int:
    """A whole factor, and if possible one that leaves a whole rate."""
    if rate <= MAX_RATE:
        return 1
    most = rate // REDUCED_RATE
    return next((factor for factor in range(most, most // 2, -1) if rate % factor == 0), most)
