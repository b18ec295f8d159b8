"""From stamped frames to chunks and gaps, at the rate that the stamps show. Pure: no I/O, and no clock.

Radio delays say nothing about the signal, so the strap's stamps size every loss. The host's clock steps in
only where the strap's clock has been set, or has started again.
"""

import logging
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from beatwire.devices.bluetooth.frames import Layout
from beatwire.stream.source import Chunk, Gap, Item, Samples, Stall

log = logging.getLogger(__name__)

MEASURE_S = 2.0  # of stamps, before the first sample goes out
LONGEST_MEASURE_S = 6.0  # of samples; after that the stamps are of no use, and the nominal rate stands
FOLLOW_S = 30.0  # of stamps, over which a drifting rate is followed
RATE_RANGE = 0.1  # about the nominal rate; a Polar H10 is within 5 % even in frost
RATE_TOLERANCE = 0.02
LONGEST_DELAY_S = 60.0  # stamps that differ from the host's clock by more belong to a clock that was set


class Received(NamedTuple):
    time: float  # on the host's clock
    stamp: float
    samples: Samples
    resumed: bool  # it is the first of a connection
    off_skin: bool


class Step(NamedTuple):
    """From one frame's stamp to the next, if nothing was lost."""

    samples: int
    seconds: float


class Timeline:
    def __init__(self, device: str, layout: Layout, nominal: float) -> None:
        self.heard = 0.0  # when the last frame came
        self.off_skin = False
        self._device, self._layout, self._nominal = device, layout, nominal
        self._fs: float | None = None  # of the stream
        self._rate = nominal  # of late
        self._steps: list[Step] = []
        self._held: deque[Received] = deque()
        self._newest: Received | None = None
        self._released: Received | None = None
        self._stepped_back = 0.0  # samples by which the stamps fell behind, and may leap forward again
        self._resumed = self._stalled = False

    def connect(self, now: float) -> None:
        self.heard, self.off_skin, self._resumed = now, False, True

    def feed(self, time: float, data: bytes) -> list[Item]:
        frame, newest = self._layout.decode(data), self._newest
        if frame is None:
            return []
        if newest and frame.stamp == newest.stamp and np.array_equal(frame.samples, newest.samples):
            return []
        self._newest = Received(time, *frame, self._resumed, self.off_skin)
        self.heard, self._resumed, self._stalled = time, False, False
        self._held.append(self._newest)
        if newest and not self._newest.resumed:
            self._follow_rate(self._step(newest, self._newest))
        if self._fs is None:
            if sum(len(each.samples) for each in self._held) < LONGEST_MEASURE_S * self._nominal:
                return []
            log.warning(
                "%s: its stamps do not fit %g Hz, so heart rates may be wrong", self._device, self._nominal
            )
        return self._release(wait=True)

    def stall(self) -> list[Item]:
        if self._stalled:
            return []
        self._stalled = True
        return [*self._release(wait=False), Stall(self._device, self._fs or self._nominal)]

    disconnect = stall

    def _step(self, before: Received, after: Received) -> Step:
        between = after if self._layout.stamps_last else before
        return Step(len(between.samples), after.stamp - before.stamp)

    def _follow_rate(self, step: Step) -> None:
        if abs(step.seconds * self._nominal / step.samples - 1) > RATE_RANGE:
            return
        self._steps.append(step)
        if len(self._steps) * step.seconds < (MEASURE_S if self._fs is None else FOLLOW_S):
            return
        self._rate, self._steps = self._measure(self._steps), []
        if self._fs is None or abs(self._rate / self._fs - 1) > RATE_TOLERANCE:
            self._fs = round(self._rate, 3)
            log.info("%s: its stamps give a sampling rate of %.2f Hz", self._device, self._fs)

    def _measure(self, steps: list[Step]) -> float:
        """Leaves out the steps in which the clock was nudged."""
        tick, usual = self._layout.tick, median(step.seconds / step.samples for step in steps)
        even = [s for s in steps if abs(s.seconds - usual * s.samples) <= 0.01 * s.seconds + 2 * tick]
        samples, seconds = map(sum, zip(*even or steps, strict=True))
        return self._nominal if abs(seconds - samples / self._nominal) <= tick else samples / seconds

    def _release(self, wait: bool) -> list[Item]:
        items: list[Item] = []
        while self._held:
            fs = self._fs = self._fs or self._nominal
            lost = self._lost_before_held(wait)
            if lost is None:
                break
            frame = self._released = self._held.popleft()
            if lost:
                items.append(Gap(self._device, fs, lost))
            if frame.off_skin:
                items.append(Gap(self._device, fs, len(frame.samples), lead_off=True))
            else:
                items.append(Chunk(self._device, fs, frame.samples, "µV"))
        return items

    def _leap(self, before: Received, after: Received) -> float:
        """How many samples the stamps put between two frames."""
        step = self._step(before, after)
        return step.seconds * self._rate - step.samples

    def _lost_before_held(self, wait: bool) -> int | None:
        """None while the next frame is needed to tell."""
        last, frame = self._released, self._held[0]
        if last is None:
            return 0
        size, leap = len(frame.samples), self._leap(last, frame)
        late = (frame.time - last.time) * self._rate - size  # the host's view of the same
        longest_delay = LONGEST_DELAY_S * self._rate
        if frame.resumed:
            self._stepped_back = 0
            absence = leap if leap > -0.5 and abs(leap - late) < longest_delay else max(1, late)
            # At the stream's rate, or a long absence would shift every later time by the rate's drift.
            return round(absence * (self._fs or self._rate) / self._rate)
        if leap < size / 2:  # a link loses only whole frames
            self._stepped_back = -leap if leap < -size / 2 else self._stepped_back
            return 0
        if abs(leap - self._stepped_back) < size / 2 and late < leap / 2:
            self._stepped_back = 0
            return 0
        if leap > late + longest_delay:
            return round(late) if late > self._rate else 0
        if len(self._held) < 2 and wait:
            return None
        if len(self._held) > 1 and abs(leap + self._leap(frame, self._held[1])) < size / 2:
            self._held[0] = frame._replace(stamp=frame.stamp - leap / self._rate)  # one stray stamp
            return 0
        frames = round(leap / size)
        return frames * size if abs(leap - frames * size) < 2 else round(leap)
