"""From a board's bytes to the items of its stream, at the right rate. No I/O, and no clock of its own."""

import logging
import math
from collections.abc import Iterable

import numpy as np

from beatwire.devices.serial.boards import Board
from beatwire.devices.serial.meter import Point, RateMeter, envelope_rate, rate_between_pauses
from beatwire.devices.serial.timeline import JITTER_S, Timeline
from beatwire.devices.serial.wire import Decoder, Format, Reading
from beatwire.errors import BeatwireError
from beatwire.stream.source import MAX_RATE, MIN_RATE, Chunk, End, Item, Stall

log = logging.getLogger(__name__)

MEASURE_S = 5.0
CONFIRM_S = 1.5  # is enough to see that a board keeps its nominal rate
SILENCE_S = 2.0
RATE_TOLERANCE = 0.02
RATE_CHANGE = 0.05  # a new rate restarts the analysis, which a smaller drift is not worth
TEXT_RATE_CHANGE = 0.25  # where the baud paces a sketch, its rate varies with the digits that it prints
BITS_PER_BYTE = 10  # on a serial line
STAND_IN_RATE = 250.0  # lets `lead_off` and `no_data` be raised before any rate is known

Arrival = tuple[float, bytes]


class Intake:
    def __init__(self, device: str, fs: float | None, lead: str | None) -> None:
        self.heard = 0.0  # when the last reading came
        self._device, self._fs, self._lead = device, fs, lead
        self._given = fs is not None
        self._nominal = False  # the board has a rate of its own, and --fs does not fix it
        self._unconfirmed = False  # `_fs` is only what the board should send
        self._baud = math.inf
        self._bytes = self._readings = 0  # in this connection
        self._decoder: Decoder
        self._timeline: Timeline | None = None  # at the stand-in rate while `_fs` is None
        self._wrap: int | None = None
        self._counts_lead_off = False
        self._meter = RateMeter(MEASURE_S)
        self._waiting: list[tuple[float, list[Reading]]] = []
        self._waiting_count = 0
        self._points: list[Point] = []
        self._stalled = self._stood_in = self._announced = False
        self._warned_of: float | None = None

    def connect(self, board: Board, format: Format, now: float, baud: float = math.inf) -> None:
        """A board has been recognised, for the first time or again."""
        self._decoder = format.decoder(self._lead)
        self._wrap, self._counts_lead_off = format.wrap, board.counts_lead_off
        self._fs = self._fs or board.fs
        self._nominal = self._unconfirmed = not self._given and board.fs is not None
        self._baud, self._bytes, self._readings = baud, 0, 0
        self.heard = now

    def feed(self, arrivals: Iterable[Arrival]) -> list[Item]:
        items: list[Item] = []
        for time, data in arrivals:
            self._bytes += len(data)
            if readings := self._decoder.feed(data):
                self.heard, self._stalled = time, False
                self._readings += len(readings)
                known = self._fs and not self._unconfirmed
                items += self._push(time, readings) if known else self._measure(time, readings)
            elif time - self.heard > SILENCE_S:
                items += self.stall()
        if self._decoder.choice and not self._announced:
            self._announced = True
            log.info("reading %s; --lead picks another", self._decoder.choice)
        return join_chunks(items)

    def stall(self) -> list[Item]:
        if self._stalled:
            return []
        self._stalled = True
        self._stood_in |= self._fs is None
        held = self._give_up_confirming()
        held += self._timeline.flush() if self._timeline else []
        return [*held, Stall(self._device, self._fs or STAND_IN_RATE)]

    def disconnect(self) -> list[Item]:
        held = self._give_up_confirming()
        self._restart_measuring()
        return [*held, *(self._timeline.interrupt() if self._timeline else []), *self.stall()]

    def _push(self, time: float, readings: list[Reading]) -> list[Item]:
        assert self._fs is not None
        items: list[Item] = []
        if self._stood_in:
            self._stood_in, self._timeline = False, None
            items.append(End(self._device))
        if self._timeline is None or self._timeline.fs != self._fs:
            self._timeline = Timeline(self._device, self._fs, self._wrap, self._counts_lead_off)
        items += self._timeline.push(time, readings, stamped=self._decoder.rate is not None)
        measured = self._timeline.measured or self._decoder.rate
        truest = self._decoder.rate or measured  # stamps are right at any speed of playing
        change = RATE_CHANGE if self._nominal else TEXT_RATE_CHANGE
        if truest and self._overrules(truest, change) and MIN_RATE <= truest <= MAX_RATE:
            self._adopt(truest)
            return [*items, *self._timeline.flush()]
        self._check_rate(self._fs, measured)
        return items

    def _measure(self, time: float, readings: list[Reading]) -> list[Item]:
        """Keep the readings until their rate is known, and then analyse them all."""
        if self._fs is None and (marks := [reading for reading in readings if reading.lead_off]):
            self._restart_measuring()
            self._stood_in = True
            self._timeline = self._timeline or Timeline(self._device, STAND_IN_RATE, None, False)
            return [*self._timeline.push(time, marks)]
        self._waiting.append((time, readings))
        self._waiting_count += sum(1 + reading.lost for reading in readings)
        rate = self._decoder.rate or self._meter.add(time, self._waiting_count)
        if self._unconfirmed and self._keeps_its_rate(time, rate):
            return self._release()
        if (rate or 0) > MAX_RATE or self._waiting_count > MAX_RATE * MEASURE_S * 10:
            raise BeatwireError(
                f"the board sends over {MAX_RATE:g} samples a second; slow its sketch down, "
                "or, for a recording played fast, give the true rate with --fs"
            )
        if rate is None:
            return []
        if rate < MIN_RATE:
            raise BeatwireError(
                f"the board sends {rate:.3g} samples a second, too slow to hold a QRS complex; "
                f"shorten its sketch's delay or raise its baud (at least {MIN_RATE:g} Hz, better 250)"
            )
        self._adopt(rate)
        return self._release()

    def _keeps_its_rate(self, time: float, measured: float | None) -> bool:
        """Whether the rate that the board should send may stand."""
        assert self._fs is not None
        if measured is not None:
            return not self._overrules(measured, RATE_TOLERANCE) or self._only_drops_out(measured)
        self._points.append((time, self._waiting_count))
        elapsed = time - self._points[0][0]
        if self._waiting_count > min(self._fastest_rate, MAX_RATE) * (elapsed + CONFIRM_S):
            return True
        rough = envelope_rate(self._points) if CONFIRM_S <= elapsed < 2 * CONFIRM_S else None
        return rough is not None and abs(rough / self._fs - 1) < RATE_TOLERANCE / 2

    def _only_drops_out(self, measured: float) -> bool:
        """Whether the board keeps its rate between pauses, and what was measured is lower by their losses."""
        assert self._fs is not None
        flowing = rate_between_pauses(self._points, JITTER_S)
        return flowing is not None and flowing - measured > abs(flowing - self._fs) and measured < self._fs

    @property
    def _fastest_rate(self) -> float:
        """What the line can carry. Anything faster is a recording played fast."""
        return self._baud / BITS_PER_BYTE * self._readings / self._bytes

    def _overrules(self, measured: float, tolerance: float) -> bool:
        assert self._fs is not None
        possible = measured < self._fs or measured <= (1 + RATE_CHANGE) * self._fastest_rate
        return not self._given and possible and abs(measured / self._fs - 1) > tolerance

    def _adopt(self, measured: float) -> None:
        former, self._fs = self._fs, round(measured, 1)
        instead = f", which is used in place of {former:g}" if former else ""
        log.info("measured a sampling rate of %g Hz%s", self._fs, instead)

    def _give_up_confirming(self) -> list[Item]:
        """The samples have stopped, so those that are kept go out at the best rate that they show."""
        if not self._unconfirmed or not self._waiting:
            return []
        long_enough = self._waiting[-1][0] - self._waiting[0][0] >= CONFIRM_S
        rough = envelope_rate(self._points) if long_enough else None
        if (
            rough
            and MIN_RATE <= rough <= MAX_RATE
            and self._overrules(rough, RATE_CHANGE)
            and not self._only_drops_out(rough)
        ):
            self._adopt(rough)
        items = self._release()
        self._unconfirmed = True
        return items

    def _release(self) -> list[Item]:
        waiting, self._unconfirmed = self._waiting, False
        self._restart_measuring()
        return [item for arrival in waiting for item in self._push(*arrival)]

    def _restart_measuring(self) -> None:
        self._waiting, self._waiting_count, self._points = [], 0, []
        self._meter.restart()

    def _check_rate(self, fs: float, measured: float | None) -> None:
        if measured is None or abs(measured / fs - 1) <= RATE_TOLERANCE:
            return
        if self._warned_of is None or (
            abs(measured / self._warned_of - 1) > 2 * RATE_TOLERANCE and measured < MAX_RATE
        ):
            self._warned_of = measured
            log.warning(
                "the board sends %.1f samples a second, not %g, so heart rates read %.1f %% too %s; "
                "restart with --fs %.1f, unless this is a recording played at another speed",
                *(measured, fs, 100 * abs(fs / measured - 1), "high" if fs > measured else "low", measured),
            )


def join_chunks(items: list[Item]) -> list[Item]:
    """A backlog goes out as one chunk, from whose length the stream's starting time is worked out."""
    joined: list[Item] = []
    for item in items:
        if joined and isinstance(item, Chunk) and isinstance(joined[-1], Chunk):
            joined[-1] = item._replace(samples=np.concatenate([joined[-1].samples, item.samples]))
        else:
            joined.append(item)
    return joined
