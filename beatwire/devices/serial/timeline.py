"""Turns readings into chunks and gaps.

Beat times come from sample counts. Arrival times only settle what the bytes cannot: how often a counter
wrapped, whether a board without one lost anything, and how long a sketch printed its lead-off mark.
After a pause, a backlog catches up with the clock, whereas a loss stays behind it for good.
"""

from collections import deque
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from beatwire.devices.serial.meter import Point, RateMeter
from beatwire.devices.serial.wire import Reading
from beatwire.stream.source import Chunk, Gap

JITTER_S = 0.1  # arrivals may pause, or run late, by this much and mean nothing
PRECISION_S = 0.025  # of the clock, in sizing a loss that the bytes have already shown
SETTLE_S = 0.4  # how long late samples are held, to see whether a backlog follows
LONGEST_HOLD_S = 3.0
MEMORY_S = 1.5  # arrivals that define "on time"; short, so that the clocks' drift does not matter
CHECK_RATE_S = 10.0

Piece = Chunk | Gap


class Burst(NamedTuple):
    time: float
    pieces: list[Piece]
    length: int
    stamped: bool  # times printed by the board would have shown any loss before it


def _length(piece: Piece) -> int:
    return piece.length if isinstance(piece, Gap) else len(piece.samples)


class Timeline:
    def __init__(self, device: str, fs: float, wrap: int | None, counts_lead_off: bool) -> None:
        self.device, self.fs = device, fs
        self.measured: float | None = None
        self._wrap = wrap
        self._counts_lead_off = counts_lead_off
        self._meter = RateMeter(CHECK_RATE_S)
        self._position = 0
        self._recent: deque[Point] = deque()
        self._held: deque[Burst] = deque()
        self._broken = False
        self._marks = self._marked = 0  # in this spell of leads off: lines, and samples accounted for
        self._marks_since: float | None = None

    def push(self, time: float, readings: list[Reading], *, stamped: bool = False) -> list[Piece]:
        pieces = self._split(readings)
        if self._counts_lead_off or not any(isinstance(piece, Gap) and piece.lead_off for piece in pieces):
            stamped &= self._marks_since is None  # a lead-off mark has no stamp
            self._marks_since = None
            self._held.append(Burst(time, pieces, sum(map(_length, pieces)), stamped))
            return self._release(wait=True)
        earlier = self.flush()
        pieces = self._time_lead_off(time, pieces)
        self._meter.restart()
        self._advance(time, sum(map(_length, pieces)))
        return earlier + pieces

    def flush(self) -> list[Piece]:
        """Nothing more is coming for now: decide about whatever is held."""
        return self._release(wait=False)

    def interrupt(self) -> list[Piece]:
        """The connection broke, so a gap follows, and the counter starts anew."""
        pieces = self.flush()
        self._broken = True
        return pieces

    def _split(self, readings: list[Reading]) -> list[Piece]:
        values, lost, off = (np.array(column) for column in zip(*readings, strict=True))
        starts = [0, *(np.flatnonzero((lost[1:] > 0) | (off[1:] != off[:-1])) + 1).tolist()]
        pieces: list[Piece] = []
        for start, stop in zip(starts, [*starts[1:], len(values)], strict=True):
            if off[start]:
                pieces.append(Gap(self.device, self.fs, int(lost[start]) + stop - start, lead_off=True))
                continue
            if lost[start]:
                pieces.append(Gap(self.device, self.fs, int(lost[start])))
            pieces.append(Chunk(self.device, self.fs, values[start:stop].astype(np.float64)))
        return pieces

    def _time_lead_off(self, time: float, pieces: list[Piece]) -> list[Piece]:
        """`!` is shorter than a number, so a sketch that its baud paces prints more of them a second."""
        if self._marks_since is None:
            self._marks_since = self._recent[-1][0] if self._recent else time
            self._marks = self._marked = 0
        total = sum(map(_length, pieces))
        marks = sum(piece.length for piece in pieces if isinstance(piece, Gap) and piece.lead_off)
        self._marks += total
        elapsed = time - self._marks_since
        played_fast = self._marks > 3 * self.fs * (elapsed + JITTER_S)
        due = (self._marks if played_fast else elapsed * self.fs) - self._marked - (total - marks)
        timed: list[Piece] = []
        for piece in pieces:
            if isinstance(piece, Gap) and piece.lead_off:
                least = 0 if self._marked and len(pieces) == 1 else 1
                piece = piece._replace(length=max(least, round(due * piece.length / marks)))
            if _length(piece):
                timed.append(piece)
        self._marked += sum(map(_length, timed))
        return timed

    def _release(self, wait: bool) -> list[Piece]:
        pieces: list[Piece] = []
        while self._held:
            burst = self._held[0]
            missing = self._missing_before(burst, wait)
            if missing is None:
                break
            if missing:
                self._meter.restart()
            self._held.popleft()
            pieces += self._with_gap(burst, missing) if missing else burst.pieces
            self._advance(burst.time, burst.length + missing)
            self.measured = self._meter.add(burst.time, self._position) or self.measured
        return pieces

    @property
    def _pace(self) -> float:
        # Far above the declared rate, it is a recording played fast, whose pauses lose nothing.
        return self.measured if self.measured and self.measured < 1.5 * self.fs else self.fs

    def _lags(self) -> list[float]:
        """How far behind the clock the stream is, after each held burst."""
        on_time = min(time - (count - self._position) / self._pace for time, count in self._recent)
        counts = accumulate(burst.length for burst in self._held)
        return [
            burst.time - count / self._pace - on_time for burst, count in zip(self._held, counts, strict=True)
        ]

    def _has_settled(self, lags: list[float]) -> bool:
        waited = self._held[-1].time - self._held[0].time
        if waited < SETTLE_S or len(lags) < 3:
            return waited > LONGEST_HOLD_S
        catching_up = min(lags) < min(lags[: len(lags) * 2 // 3]) - JITTER_S / 4
        return not catching_up or waited > LONGEST_HOLD_S

    def _missing_before(self, burst: Burst, wait: bool) -> int | None:
        """The samples lost beyond those that the bytes show, or None while it is too soon to tell."""
        if not self._recent:
            return 0
        if self._broken:
            return max(1, round(self._lags()[0] * self._pace))  # no backlog outlives a connection
        damaged = any(isinstance(piece, Gap) and not piece.lead_off for piece in burst.pieces)
        if not damaged and (burst.stamped or burst.time - self._recent[-1][0] <= JITTER_S):
            return 0
        lags = self._lags()
        if min(lags) <= (PRECISION_S if damaged else JITTER_S):
            return 0
        missing = round(min(lags) * self._pace)
        if self._wrap:
            cycles = round(missing / self._wrap) * self._wrap
            missing = cycles if cycles or damaged else missing
        return None if missing and wait and not self._has_settled(lags) else missing

    def _with_gap(self, burst: Burst, missing: int) -> list[Piece]:
        pieces = burst.pieces
        for at, piece in enumerate(pieces):
            if isinstance(piece, Gap) and (at == 0 or not self._broken):
                return [*pieces[:at], piece._replace(length=piece.length + missing), *pieces[at + 1 :]]
        if burst.length > 2 * JITTER_S * self.fs and missing > 1 and not self._broken:
            # A buffer that overflowed keeps its oldest samples, so the loss may lie at either end.
            before, after = (Gap(self.device, self.fs, half) for half in (missing // 2, (missing + 1) // 2))
            return [before, *pieces, after]
        return [Gap(self.device, self.fs, missing), *pieces]

    def _advance(self, time: float, length: int) -> None:
        self._broken = False
        self._position += length
        self._recent.append((time, self._position))
        while time - self._recent[0][0] > MEMORY_S:
            self._recent.popleft()
