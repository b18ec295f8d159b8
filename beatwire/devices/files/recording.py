"""One lead of a saved ECG, whatever the file's format."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar

import numpy as np

from beatwire.errors import BeatwireError
from beatwire.stream.events import Mark
from beatwire.stream.source import Samples, check_rate

log = logging.getLogger(__name__)

PIECE = 1 << 16  # samples read at a time
RATE_TOLERANCE = 0.02

Span = TypeVar("Span", bound=tuple[Any, ...])


@dataclass(frozen=True)
class Recording:
    name: str
    fs: float
    lead: str
    unit: str  # "" where the file names none
    length: int | None  # samples, gaps included; None for a pipe
    # Yields the samples from one index up to another, or to the end.
    read: Callable[[int, int | None], Iterator[Samples]] = field(repr=False)
    lead_off: tuple[tuple[int, int], ...] = ()  # spans of samples known to have had a lead off
    start: datetime | None = None  # of the first sample; it has a zone only where the file gives one
    settings: dict[str, Any] | None = None  # of the monitor that recorded it
    marks: list[Mark] = field(default_factory=list)  # in seconds from the first sample

    def span(self, start_s: float = 0, stop_s: float | None = None) -> tuple[int, int | None]:
        """The indexes of the first sample wanted, and of the one after the last."""
        if not 0 <= start_s < 1e12:
            raise BeatwireError(f"--start must be a number of seconds from 0 up, not {start_s:g}")
        if stop_s is not None and not stop_s > start_s:
            raise BeatwireError(f"--stop ({stop_s:g} s) must come after --start ({start_s:g} s)")
        start = round(start_s * self.fs)
        stop = None if stop_s is None or stop_s > 1e12 else round(stop_s * self.fs)
        if self.length is None:
            return start, stop
        if start >= self.length:
            raise BeatwireError(
                f"--start {start_s:g} is past the end of {self.name}, which lasts {self.length / self.fs:g} s"
            )
        return start, self.length if stop is None else min(stop, self.length)

    def pieces(self, start_s: float = 0, stop_s: float | None = None) -> Iterator[Samples]:
        """The signal in arrays of bounded size, with NaN for missing samples and gaps."""
        return self.read(*self.span(start_s, stop_s))


def missing(count: int) -> Iterator[Samples]:
    for start in range(0, count, PIECE):
        yield np.full(min(PIECE, count - start), np.nan)


def cut(pieces: Iterator[Samples], start: int, stop: int | None) -> Iterator[Samples]:
    """Samples `start` to `stop` of a signal that can only be read from its beginning."""
    end = math.inf if stop is None else stop
    position = 0
    for piece in pieces:
        wanted = piece[max(start - position, 0) : int(min(end - position, len(piece)))]
        if len(wanted):
            yield wanted
        position += len(piece)
        if position >= end:
            return


def overlaps(spans: Iterable[Span], start: int, stop: int | None) -> Iterator[tuple[Span, int, int]]:
    """Of spans laid end to end, each a tuple that begins with its length, the parts that are wanted."""
    position = 0
    for span in spans:
        first, last = max(start - position, 0), span[0] if stop is None else min(stop - position, span[0])
        position += span[0]
        if first < last:
            yield span, first, last


def settle_rate(name: str, stated: float, given: float | None) -> float:
    """The file's own rate, unless the user gave one."""
    if given is None:
        try:
            return check_rate(stated)
        except BeatwireError as error:
            raise BeatwireError(f"{name}: {error}; if that is not its true rate, give --fs") from None
    if abs(given - stated) > RATE_TOLERANCE * given:
        log.warning("%s has a rate of %g Hz; using --fs %g instead", name, stated, given)
    return given


def format_duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.3g} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
