"""Puts rows at their places in time, so that what a file lacks becomes a gap."""

import logging
from collections.abc import Iterator

import numpy as np

from beatwire.devices.files.columns.clock import DAY_S, Clock, Counter, mend, to_seconds
from beatwire.devices.files.recording import RATE_TOLERANCE
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)

BREAK_S = 1.0  # stands in for a gap of unknown length
MAX_GAP_S = 7 * DAY_S  # beyond this the clock was set, not left running
RATE_CHECK_S = 30.0


class Timeline:
    """Takes rows of value, time stamp and count; gives runs of samples, and the gaps' lengths between."""

    def __init__(self, name: str, fs: float, clock: Clock | None, counter: Counter | None) -> None:
        self.name, self.fs, self.clock, self.counter = name, fs, clock, counter
        self.breaks = 0
        self._lately = clock  # as the last long stretch of stamps behaved
        self._held = np.empty((0, 3))  # rows whose fate depends on the ones to come
        self._started = False
        self._checked_rows = self._checked_s = 0.0
        self._drift_reported = False

    def add(self, rows: Samples, *, last: bool = False) -> Iterator[Samples | int]:
        rows = np.concatenate((self._held, rows))
        if len(rows) > 1:
            lost, ready = self._losses(rows, last)
        else:
            lost, ready = np.zeros(0), len(rows) if last else 0
        if not self._started:
            lost[:1] = 0  # a log often begins in the middle of a line, with half a time stamp
        lost = lost[:ready]
        unknown = (lost < 0) | (lost > MAX_GAP_S * self.fs)
        self.breaks += int(unknown.sum())
        lost[unknown] = round(BREAK_S * self.fs)
        done = 0
        for row in np.flatnonzero(lost).tolist():
            yield rows[done : row + 1, 0].copy()
            yield int(lost[row])
            done = row + 1
        if done < ready:
            yield rows[done:ready, 0].copy()
        self._started |= ready > 0
        self._held = rows[ready:]

    def _losses(self, rows: Samples, last: bool) -> tuple[Samples, int]:
        """The samples lost after each row (negative if unknown), and how many rows are settled."""
        advances = self.counter.advances(rows[:, 2]) if self.counter else np.ones(len(rows) - 1)
        lost = np.where(advances > 0, advances - 1, -1.0)
        ready = len(rows) if last else len(rows) - 2
        clock = self.clock
        if clock is None or not np.isfinite(rows[:, 1]).any():
            return lost, ready
        stamps = to_seconds(rows[:, 1], clock.unit, clock.daily)
        times = mend(stamps - stamps[np.isfinite(stamps)][0], clock.period)
        slots = np.concatenate(([0], np.cumsum(np.maximum(advances, 1))))
        backwards = np.diff(times) < -max(clock.tolerance, BREAK_S)
        # Closing up the steps backwards keeps them from hiding a gap just before.
        times[1:] -= np.cumsum(np.where(backwards, np.diff(times), 0))
        lost[backwards] = -1
        if len(times) > clock.window:
            self._lately = clock.for_stretch(times)
        clock = self._lately or clock
        late, lasting = clock.lateness(times, slots)
        gaps = lasting > clock.tolerance
        if last and not clock.steady:  # a short final burst is not a late one
            gaps &= (times[late + 1] < times[-1] - clock.period) | (lasting > 2 * BREAK_S)
        lost[late[gaps]] = np.maximum(lost[late[gaps]], 0) + np.rint(lasting[gaps] / clock.period)
        if last:
            lost[-1] = max(lost[-1], 0)  # and a log may end with half a time stamp too
        else:
            undecided = late[gaps & (late + clock.window >= len(rows))]
            ready = min([ready, *undecided[:1]])
            while ready > 0 and (backwards[ready - 1] or np.isnan(stamps[ready])) and len(rows) - ready < 1e4:
                ready -= 1  # the next call must start from a stamp that can be trusted
        whole = lost[:ready] == 0
        self._check_rate(clock, int(whole.sum()), float(np.diff(times)[:ready][whole].sum()), lost[:ready])
        return lost, ready

    def _check_rate(self, clock: Clock, rows: int, seconds: float, lost: Samples) -> None:
        if lost.any() and not clock.steady:
            return
        self._checked_rows += rows
        self._checked_s += seconds
        if self._checked_s < RATE_CHECK_S:
            return
        rate = self._checked_rows / self._checked_s
        self._checked_rows = self._checked_s = 0
        tolerance = RATE_TOLERANCE if clock.steady else 3 * RATE_TOLERANCE
        if abs(rate * clock.period - 1) > tolerance and not self._drift_reported:
            self._drift_reported = True
            log.warning(
                "the rate of %s changes from %g Hz to %.4g Hz, where heart rates will be wrong; "
                "split the file there",
                *(self.name, clock.fs, rate),
            )
