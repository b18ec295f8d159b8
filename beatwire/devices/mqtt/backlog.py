"""Messages that come after their place was given up as a gap. Pure: the caller brings the clock."""

from collections.abc import Iterable
from typing import NamedTuple

from beatwire.devices.deliveries import Delivered, Late, LateEnd
from beatwire.devices.mqtt.payloads import Packet

MOST_HOLES = 32
GATHER_S, MOST_GATHERED_S = 2.0, 600.0  # messages are sorted within this much waiting, or this much signal
QUIET_S = 10.0  # after which a backlog is over


class Hole(NamedTuple):
    """Indexes that never came. Adding `shift` to one gives its position in the stream."""

    start: int
    stop: int
    shift: int


class Backlog:
    def __init__(self, device: str, fs: float, holes: Iterable[Hole] = ()) -> None:
        self._device, self._fs = device, fs
        self.holes = list(holes)  # as of the last finished backlog, so that a restart takes this one again
        self._open = list(self.holes)
        self._gathered: list[tuple[int, Packet]] = []  # by position
        self._gathered_s = self._gathered_since = self._heard = 0.0
        self.began: float | None = None  # while one is coming
        self.seconds = 0.0  # of signal since then

    def expect(self, hole: Hole) -> None:
        self.holes = [*self.holes[1 - MOST_HOLES :], hole]
        self._open = [*self._open[1 - 4 * MOST_HOLES :], hole]

    def forget(self) -> None:
        self.holes, self._open = [], []

    def take(self, index: int, packet: Packet, now: float) -> bool:
        """False if none of its samples is missing."""
        stop = index + len(packet.samples)
        hole = next((hole for hole in self._open if hole.start < stop and index < hole.stop), None)
        if hole is None:
            return False
        first, last = max(index, hole.start), min(stop, hole.stop)
        self._open.remove(hole)
        rest = (hole._replace(stop=first), hole._replace(start=last))
        self._open = [*self._open, *(part for part in rest if part.start < part.stop)][-4 * MOST_HOLES :]
        if self.began is None:
            self.began, self.seconds = now, 0.0
        if not self._gathered:
            self._gathered_since = now
        self._gathered.append(
            (first + hole.shift, packet._replace(samples=packet.samples[first - index : last - index]))
        )
        self._gathered_s += (last - first) / self._fs
        self.seconds += (last - first) / self._fs
        self._heard = now
        return True

    def release(self, now: float, position: int, *, finish: bool = False) -> list[Delivered]:
        """What is ready for analysis. `position` is the present end of the stream."""
        if self.began is None:
            return []
        finish = finish or not self._open or now - self._heard > QUIET_S
        if not finish and now - self._gathered_since < GATHER_S and self._gathered_s < MOST_GATHERED_S:
            return []
        items: list[Delivered] = [
            Late(self._device, position - at, packet.samples, packet.lead_off)
            for at, packet in sorted(self._gathered, key=lambda each: each[0])
        ]
        self._gathered, self._gathered_s = [], 0.0
        if finish:
            self.began, self.holes = None, self._open[-MOST_HOLES:]
            items.append(LateEnd(self._device))
        return items
