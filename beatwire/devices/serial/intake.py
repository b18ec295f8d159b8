"""From a board's bytes to the items of its stream, at the right rate. No I/O, and no clock of its own."""

import logging
from collections.abc import Iterable

import numpy as np

from beatwire.devices.serial.boards import Board
from beatwire.devices.serial.meter import RateMeter
from beatwire.devices.serial.timeline import Timeline
from beatwire.devices.serial.wire import Decoder, Format, Reading
from beatwire.errors import BeatwireError
from beatwire.stream.source import MAX_RATE, MIN_RATE, Chunk, End, Item, Stall

log = logging.getLogger(__name__)

MEASURE_S = 5.0
SILENCE_S = 2.0
RATE_TOLERANCE = 0.02
STAND_IN_RATE = 250.0  # lets `lead_off` and `no_data` be raised before any rate is known

Arrival = tuple[float, bytes]


class Intake:
    def __init__(self, device: str, fs: float | None, lead: str | None) -> None:
        self.heard = 0.0  # when the last reading came
        self._device, self._fs, self._lead = device, fs, lead
        self._decoder: Decoder
        self._timeline: Timeline | None = None  # at the stand-in rate while `_fs` is None
        self._wrap: int | None = None
        self._counts_lead_off = False
        self._meter = RateMeter(MEASURE_S)
        self._waiting: list[tuple[float, list[Reading]]] = []
        self._waiting_count = 0
        self._stalled = self._stood_in = self._announced = False
        self._warned_of: float | None = None

    def connect(self, board: Board, format: Format, now: float) -> None:
        """A board has been recognised, for the first time or again."""
        self._decoder = format.decoder(self._lead)
        self._wrap, self._counts_lead_off = format.wrap, board.counts_lead_off
        self._fs = self._fs or board.fs
        self.heard = now

    def feed(self, arrivals: Iterable[Arrival]) -> list[Item]:
        items: list[Item] = []
        for time, data in arrivals:
            if readings := self._decoder.feed(data):
                self.heard, self._stalled = time, False
                items += self._push(time, readings) if self._fs else self._measure(time, readings)
            elif time - self.heard > SILENCE_S:
                items += self.stall()
        if self._decoder.choice and not self._announced:
            self._announced = True
            log.info("reading %s; --lead picks another", self._decoder.choice)
        return _join(items)

    def stall(self) -> list[Item]:
        if self._stalled:
            return []
        self._stalled = True
        self._stood_in |= self._fs is None
        held = self._timeline.flush() if self._timeline else []
        return [*held, Stall(self._device, self._fs or STAND_IN_RATE)]

    def disconnect(self) -> list[Item]:
        self._restart_measuring()
        return [*(self._timeline.interrupt() if self._timeline else []), *self.stall()]

    def _push(self, time: float, readings: list[Reading]) -> list[Item]:
        assert self._fs is not None
        items: list[Item] = []
        if self._stood_in:
            self._stood_in, self._timeline = False, None
            items.append(End(self._device))
        if self._timeline is None:
            self._timeline = Timeline(self._device, self._fs, self._wrap, self._counts_lead_off)
        items += self._timeline.push(time, readings)
        self._check_rate(self._fs, self._timeline.measured or self._decoder.rate)
        return items

    def _measure(self, time: float, readings: list[Reading]) -> list[Item]:
        """Keep the readings until their rate is known, and then analyse them all."""
        if marks := [reading for reading in readings if reading.lead_off]:
            self._restart_measuring()
            self._stood_in = True
            self._timeline = self._timeline or Timeline(self._device, STAND_IN_RATE, None, False)
            return [*self._timeline.push(time, marks)]
        self._waiting.append((time, readings))
        self._waiting_count += sum(1 + reading.lost for reading in readings)
        rate = self._decoder.rate or self._meter.add(time, self._waiting_count)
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
        self._fs = round(rate, 1)
        log.info("measured a sampling rate of %g Hz", self._fs)
        waiting, self._waiting = self._waiting, []
        return [item for arrival in waiting for item in self._push(*arrival)]

    def _restart_measuring(self) -> None:
        self._waiting, self._waiting_count = [], 0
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


def _join(items: list[Item]) -> list[Item]:
    """A backlog goes out as one chunk, from whose length the stream's starting time is worked out."""
    joined: list[Item] = []
    for item in items:
        if joined and isinstance(item, Chunk) and isinstance(joined[-1], Chunk):
            joined[-1] = item._replace(samples=np.concatenate([joined[-1].samples, item.samples]))
        else:
            joined.append(item)
    return joined
