"""Moments in a recording, as they are printed and as they may be typed back."""

import contextlib
import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta

from beatwire.devices.files import Recording
from beatwire.devices.files.wfdb_header import UNDATED
from beatwire.errors import BeatwireError

DAY_S = 86400
Time = float | str  # seconds into the file, or a time as it is printed

_PRINTED = re.compile(r"(?:day\s*(\d{1,4}),?\s+)?(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", re.I | re.A)


@dataclass(frozen=True)
class Clock:
    """The time of day where the file's start is known, and else the time since that start."""

    start: datetime | None = None
    duration: float = math.inf  # of the whole file

    @classmethod
    def of(cls, recording: Recording) -> "Clock":
        duration = math.inf if recording.length is None else recording.length / recording.fs
        start = recording.start
        if start is not None and start.tzname() == "UTC":  # how it was stored, not where the wearer slept
            with contextlib.suppress(OverflowError, OSError, ValueError):
                start = start.astimezone()
        return cls(start, duration)

    @property
    def is_dated(self) -> bool:
        """A WFDB header may give the time of day alone."""
        return self.start is not None and self.start.date() != UNDATED

    def iso_start(self) -> str | None:
        if self.start is None:
            return None
        return (self.start if self.is_dated else self.start.time()).isoformat(timespec="seconds")

    @property
    def origin(self) -> float:
        """What the clock reads at the file's first sample, in seconds."""
        if self.start is None:
            return 0.0
        midnight = self.start.replace(hour=0, minute=0, second=0, microsecond=0)
        return (self.start - midnight) / timedelta(seconds=1)

    def format(self, seconds: float, brief: bool = False) -> str:
        """`brief` leaves out the day and the seconds of a time of day."""
        minutes, second = divmod(max(0, int(self.origin + seconds + 1e-6)), 60)
        hours, minute = divmod(minutes, 60)
        if self.start is None:
            return f"{hours}:{minute:02}:{second:02}"
        if brief:
            return f"{hours % 24:02}:{minute:02}"
        day = f"day {hours // 24 + 1} " if self.duration > DAY_S else ""
        return f"{day}{hours % 24:02}:{minute:02}:{second:02}"

    def span(self, start: Time | None, stop: Time | None) -> tuple[float, float | None]:
        """Seconds into the file. A time of day means its first coming, which for `stop` is after `start`."""
        first = 0.0 if start is None else self._parse(start, -1.0)
        if isinstance(start, str) and first >= self.duration and self.start is not None:
            raise BeatwireError(
                f"{start} is not in the recording, which runs from {self.format(0)} to "
                f"{self.format(self.duration)}; give a time of day between them, or seconds from its start"
            )
        if stop is None:
            return first, None
        last = self._parse(stop, first)
        if last > self.duration + 1 and (earlier := self._parse(stop, -1.0)) < last:
            return first, earlier  # the two were swapped, which the recording will refuse
        return first, last

    def _parse(self, time: Time, after: float) -> float:
        with contextlib.suppress(TypeError, ValueError):
            return float(time)
        match = _PRINTED.fullmatch(str(time).strip())
        if match is None or (self.start is None and (match[1] or not match[4])):
            example = "hours:minutes:seconds from the start, such as 0:12:30"
            raise BeatwireError(
                f"cannot read the time {time!r}; give seconds, or "
                + (example if self.start is None else f"a time of day such as {self.format(0)!r}")
            )
        seconds = 3600 * int(match[2]) + 60 * int(match[3]) + float(match[4] or 0) - self.origin
        if self.start is None:
            return seconds
        days = int(match[1]) - 1 if match[1] else math.floor((after - seconds) / DAY_S) + 1
        seconds += days * DAY_S
        return 0.0 if -1 < seconds < 0 else seconds  # the start is printed without its fraction
