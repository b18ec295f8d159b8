"""Puts one device's messages in order, and says what is missing. Pure: the caller brings the clock."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beatwire.devices.mqtt.payloads import Packet
from beatwire.stream.source import Chunk, Gap, Item, Stall

STALL_S, STALL_MESSAGES = 3.0, 2.5  # silence raises no_data after the longer of these
MEND_S, MEND_MESSAGES, LONGEST_MEND_S = 0.5, 1.5, 2.5  # how long a missing message is waited for
MOST_HELD = 32
REMEMBERED = 64  # messages, by which to know a repeat
DOUBTED_JUMP_S = 60.0  # further ahead than the silence explains, an index needs a second message to back it
LONGEST_JUMP_S = 3600.0  # and beyond this it is a new count, not a loss
RECENT_START_S = 5.0  # later than this, index 0 may be a restart even with the same samples
RATE_CHECK_S, RATE_TOLERANCE = 30.0, 0.02

Report = Callable[[str, str, str], None]  # as Health.report


class Bookmark(NamedTuple):
    """Enough to carry on in another process."""

    next_index: int | None
    span: float
    silent_for: float


class Timeline:
    def __init__(self, device: str, fs: float, now: float, report: Report) -> None:
        self.device, self.fs = device, fs
        self.heard = now  # when samples last moved the stream on
        self.broken = False  # messages may have been lost, which matters where no index will tell
        self._report = report
        self._next: int | None = None
        self._last = np.empty(0)
        self._span = 0.0  # seconds of signal in the last message
        self._stalled = False
        self._seen: list[int] = []
        self._lost: list[range] = []
        self._held: dict[int, Packet] = {}
        self._held_since = 0.0
        self._doubted: tuple[int, Packet, float] | None = None  # its index, itself, and when it came
        self._counted, self._counted_since = 0, now
        self._rate_checked = False

    def accept(self, packet: Packet, now: float) -> list[Item]:
        index = packet.first
        if index is None:
            return self._accept_unnumbered(packet, now)
        if self._next is None:
            self._next = index
        if self._doubted is not None and index == self._doubted[0] + len(self._doubted[1].samples):
            return self._believe_doubted() + self.accept(packet, now)
        mark = _fingerprint(index, packet)
        ahead = index - self._next
        if ahead:
            if index == 0 and -ahead > RECENT_START_S * self.fs:
                return self._doubt(index, packet, now)
            if mark in self._seen or index in self._held:
                return self._refuse("repeat", "a message came twice")
            if any(index in lost for lost in self._lost):
                return self._refuse("late", "a message came after its place had been given up as a gap")
            too_far = ahead / self.fs > now - self.heard + DOUBTED_JUMP_S
            if too_far or (ahead < 0 and not self._overlaps(packet, -ahead)):
                return self._doubt(index, packet, now)
        self._dismiss_doubted()
        self._seen.append(mark)
        del self._seen[:-REMEMBERED]
        if ahead > 0:
            return self._hold(index, packet, now)
        items = [self._emit(packet, now, skip=-ahead)]
        return items + self._release(now, give_up=False) if self._held else items

    def expire(self, now: float) -> list[Item]:
        """What the passing of time decides: a loss, or silence."""
        if self._held:
            patience = min(max(MEND_S, MEND_MESSAGES * self._span), LONGEST_MEND_S)
            return self._release(now, give_up=True) if now - self._held_since > patience else []
        if (
            not self._stalled
            and now - self.heard > STALL_S
            and now - self.heard > STALL_MESSAGES * self._span
        ):
            self._stalled = self.broken = True
            return [Stall(self.device, self.fs)]
        if not self._rate_checked and self.heard - self._counted_since > RATE_CHECK_S:
            self._check_rate()
        return []

    def finish(self) -> list[Item]:
        self._dismiss_doubted()
        return self._release(self.heard, give_up=True)

    def bookmark(self, now: float) -> Bookmark:
        return Bookmark(self._next, self._span, now - self.heard)

    def resume(self, bookmark: Bookmark, now: float) -> None:
        self._next, self._span = bookmark.next_index, bookmark.span
        self.heard, self.broken = now - bookmark.silent_for, True

    def _accept_unnumbered(self, packet: Packet, now: float) -> list[Item]:
        items = self._release(now, give_up=True) if self._held else []
        if self.broken:
            items.append(self._gap_by_clock(packet, now))
        return [*items, self._emit(packet, now)]

    def _emit(self, packet: Packet, now: float, skip: int = 0) -> Item:
        samples = packet.samples[skip:] if skip else packet.samples
        count = len(samples)
        if self._next is not None:
            self._next += count
        if self.broken or not self._span:
            self._counted, self._counted_since = 0, now
        else:
            self._counted += count
        self._last, self._span, self.heard = packet.samples, count / self.fs, now
        self._stalled = self.broken = False
        return (
            Gap(self.device, self.fs, count, True)
            if packet.lead_off
            else Chunk(self.device, self.fs, samples)
        )

    def _overlaps(self, packet: Packet, count: int) -> bool:
        """It starts with the samples that the last message ended on, and goes further."""
        samples = packet.samples
        return count < len(samples) and np.array_equal(samples[:count], self._last[-count:], equal_nan=True)

    def _hold(self, index: int, packet: Packet, now: float) -> list[Item]:
        if not self._held:
            self._held_since = now
        self._held[index] = packet
        hopeless = self.broken or len(self._held) > MOST_HELD
        return self._release(now, give_up=True) if hopeless else []

    def _release(self, now: float, *, give_up: bool) -> list[Item]:
        """The held messages that now follow on; or all of them, with gaps between."""
        items: list[Item] = []
        for index in sorted(self._held):
            assert self._next is not None
            if index > self._next:
                if not give_up:
                    self._held_since = now
                    break
                items.append(self._gap_up_to(self._next, index))
            packet, skip = self._held.pop(index), self._next - index
            if skip < len(packet.samples):
                items.append(self._emit(packet, now, skip))
            else:
                self._refuse("repeat", "samples came twice")
        return items

    def _gap_up_to(self, start: int, index: int) -> Gap:
        self._lost = [*self._lost[-7:], range(start, index)]
        self._next, self.broken = index, True
        self._report(
            "irregular", "loss", f"{self.device}: {(index - start) / self.fs:.3g} s of signal was lost"
        )
        return Gap(self.device, self.fs, index - start)

    def _gap_by_clock(self, packet: Packet, now: float) -> Gap:
        """Only the clock can say how much is missing. Even one sample stops an RR interval spanning it."""
        self.broken = True
        return Gap(self.device, self.fs, max(1, round((now - self.heard) * self.fs) - len(packet.samples)))

    def _doubt(self, index: int, packet: Packet, now: float) -> list[Item]:
        """A stray message and the first of a new count look alike, until the next one comes."""
        self._dismiss_doubted()
        self._doubted = (index, packet, now)
        return []

    def _dismiss_doubted(self) -> None:
        if self._doubted is not None:
            index, self._doubted = self._doubted[0], None
            self._refuse("out_of_place", f"index {index} fits nowhere; it must count samples, not messages")

    def _believe_doubted(self) -> list[Item]:
        assert self._doubted is not None
        (index, packet, arrived), self._doubted = self._doubted, None
        items = self._release(self.heard, give_up=True)
        assert self._next is not None
        if 0 < (index - self._next) / self.fs < arrived - self.heard + LONGEST_JUMP_S:
            items.append(self._gap_up_to(self._next, index))
        else:
            self._report("irregular", "restart", f"{self.device} has restarted, at index {index}")
            items.append(self._gap_by_clock(packet, arrived))
            self._next, self._seen, self._lost = index, [], []
        self._seen.append(_fingerprint(index, packet))
        return [*items, self._emit(packet, arrived)]

    def _check_rate(self) -> None:
        """A wrong rate is a wrong heart rate. Arrival times are rough, so allow for a second of jitter."""
        elapsed = self.heard - self._counted_since
        measured = self._counted / elapsed
        if abs(measured / self.fs - 1) > RATE_TOLERANCE + (1 + self._span) / elapsed:
            self._rate_checked = True
            self._report(
                "irregular",
                "rate",
                f"{self.device} sends {measured:.4g} samples a second, not {self.fs:g}; "
                "unless it is playing back a recording, its heart rate is wrong",
            )

    def _refuse(self, reason: str, detail: str) -> list[Item]:
        self._report("refused", reason, f"{self.device}: {detail}")
        return []


def _fingerprint(index: int, packet: Packet) -> int:
    return zlib.crc32(packet.samples.data, index & 0xFFFFFFFF)
