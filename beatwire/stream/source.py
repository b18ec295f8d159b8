"""What a source yields. A device's first item opens its stream, and `End` closes it."""

from collections.abc import AsyncGenerator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.errors import BeatwireError

Samples = NDArray[np.float64]

MIN_RATE = 50.0
MAX_RATE = 4000.0


def check_rate(fs: float) -> float:
    """Return `fs` as a float, or say why no monitor can run at it."""
    try:
        rate = float(fs)
    except (TypeError, ValueError):
        raise BeatwireError(f"the sampling rate must be a number of hertz, not {fs!r}") from None
    if not MIN_RATE <= rate <= MAX_RATE:
        reason = "too slow to hold a QRS complex" if rate < MIN_RATE else "out of range"
        raise BeatwireError(
            f"a sampling rate of {rate:g} Hz is {reason}; use {MIN_RATE:g} to {MAX_RATE:g} Hz"
        )
    return rate


class Chunk(NamedTuple):
    """Consecutive samples, in any unit. NaN means missing."""

    device: str
    fs: float
    samples: Samples
    unit: str | None = None  # such as "mV", where the source knows it


class Gap(NamedTuple):
    """`length` samples that were lost, or that were taken with a lead off."""

    device: str
    fs: float
    length: int
    lead_off: bool = False


class Stall(NamedTuple):
    """The device has gone silent. Stream time stands still, since the samples may yet come."""

    device: str
    fs: float


class End(NamedTuple):
    """The stream is over. A later item from this device opens a new one, at time zero."""

    device: str


class Battery(NamedTuple):
    """The device's charge, in percent."""

    device: str
    percent: int


Item = Chunk | Gap | Stall | End | Battery
Source = AsyncGenerator[Item, None]
