"""Puts one device's messages in order, and says what is missing. Pure: the caller brings the clock."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beatwire.devices.deliveries import Delivered, Duplicate, Stamp
from beatwire.devices.mqtt.backlog import Backlog, Hole
from beatwire.devices.mqtt.payloads import Packet
from beatwire.devices.mqtt.rival import Rival
from beatwire.stream.source import Chunk, Gap, Stall

STALL_S, STALL_MESSAGES = 3.0, 2.5  # silence raises no_data after the longer of these
MEND_S, MEND_MESSAGES, LONGEST_MEND_S = 0.5, 1.5, 2.5  # how long a missing message is waited for
MOST_HELD = 32
REMEMBERED = 64  # messages, by which to know a repeat
DOUBTED_JUMP_S = 60.0  # further ahead than the silence explains, an index needs a second message to back it
LONGEST_JUMP_S = 3600.0  # and beyond this it is a new count, not a loss
RECENT_START_S = 5.0  # later than this, index 0 may be a restart even with the same samples
YOUNG_S = 60.0  # a stream this young may yet be sent a backlog from before its start
BLOCK_S = 5.0  # a message this long, from a device whose live ones are short, was stored
PACE_TOLERANCE = 0.25
PACE_CHECK_S = 8.0  # of a supposed backlog, before its pace shows whether it is a second device
RATE_CHECK_S, RATE_TOLERANCE = 30.0, 0.02

Report = Callable[[str, str, str], None]  # as Health.report


class Bookmark(NamedTuple):
    """Enough to carry on in another process."""

    next_index: int | None
    position: int
    span: float
    silent_for: float
    seen: list[int]
    holes: list[tuple[int, int, int]]


class Timeline:
    def __init__(self, device: str, fs: float, now: float, report: Report) -> None:
        self.device, self.fs = device, fs
        self.heard = now  # when samples last moved the stream on
        self.broken = False  # messages may have been lost, which matters where no index will tell
        self.queued = False  # the broker has kept messages through a break, so the clock cannot size it
        self._report = report
        self._next: int | None = None
        self._first = 0  # the index that the stream began with
        self._position = 0  # samples given so far, gaps included
        self._last = np.empty(0)
        self._span = 0.0  # seconds of signal in the last message
        self._stalled = False
        self._seen: list[int] = []
        self._held: dict[int, Packet] = {}
        self._held_since = 0.0
        self._doubted: tuple[int, Packet, float] | None = None  # its index, itself, and when it came
        self._backlog = Backlog(device, fs)
        self._jumped = False  # the last gap is longer than the silence that went with it
        self._rival = Rival()
        self._counted, self._counted_since = 0, now
        self._rate_checked = False

    @property
    def settled(self) -> bool:
        """No message that it has accepted still waits here."""
        return not self._held and self._doubted is None and self._backlog.began is None

    def is_alive(self, now: float) -> bool:
        return now - self.heard <= STALL_S or now - self.heard <= STALL_MESSAGES * self._span

    def accept(self, packet: Packet, now: float) -> list[Delivered]:
        index = packet.first
        if index is None:
            return self._accept_unnumbered(packet, now)
        if self._next is None:
            self._next = self._first = index
        ahead = index - self._next
        if ahead and (items := self._set_apart(index, ahead, packet, now)) is not None:
            return items
        if self._doubted is not None:
            self._dismiss_doubted()
        if ahead > 0:
            return self._hold(index, packet, now)
        items = self._emit(packet, now, skip=-ahead)
        return items + self._release(now, give_up=False) if self._held else items

    def reconsider(self, packet: Packet, now: float) -> list[Delivered]:
        """A message from before the bookmark. It counts only if it was still waiting here then."""
        if packet.first is None or self._next is None:
            return []
        if packet.first < self._next:
            self._backlog.take(packet.first, packet, now)
            return []
        return self.accept(packet, now)

    def refuse_rival(self, now: float) -> list[Delivered]:
        self._refuse("duplicate", "a second device seems to send under this name; give each its own")
        return [Duplicate(self.device, True)] if self._rival.hear(self._position, now) else []

    def expire(self, now: float) -> list[Delivered]:
        """What the passing of time decides: a loss, silence, or the end of a backlog or of a rival."""
        items = [] if self._backlog.began is None else self._backlog.release(now, self._position)
        if self._rival.present and self._rival.has_gone(now, self._span):
            items.append(Duplicate(self.device, False))
        if self._held:
            if now - self._held_since > min(max(MEND_S, MEND_MESSAGES * self._span), LONGEST_MEND_S):
                items += self._release(now, give_up=True)
        elif now - self.heard > STALL_S and not self._stalled and not self.is_alive(now):
            self._stalled = self.broken = True
            items.append(Stall(self.device, self.fs))
        elif not self._rate_checked and self.heard - self._counted_since > RATE_CHECK_S:
            self._check_rate()
        return items

    def finish(self) -> list[Delivered]:
        self._dismiss_doubted()
        items = self._release(self.heard, give_up=True)
        return items + self._backlog.release(self.heard, self._position, finish=True)

    def bookmark(self, now: float) -> Bookmark:
        holes = [(start, stop, shift) for start, stop, shift in self._backlog.holes]
        return Bookmark(self._next, self._position, self._span, now - self.heard, list(self._seen), holes)

    def resume(self, bookmark: Bookmark, now: float) -> None:
        self._next, self._position, self._span = bookmark.next_index, bookmark.position, bookmark.span
        self._seen = list(bookmark.seen)
        self._backlog = Backlog(self.device, self.fs, (Hole(*hole) for hole in bookmark.holes))
        self.heard = self._counted_since = now - bookmark.silent_for

    def _set_apart(self, index: int, ahead: int, packet: Packet, now: float) -> list[Delivered] | None:
        """Deals with a message that is no part of the live stream. None if it is only early, or overlaps."""
        if self._doubted is not None and index == self._doubted[0] + len(self._doubted[1].samples):
            return self._believe_doubted(now) + self.accept(packet, now)
        may_be_restart = index == 0 and -ahead > RECENT_START_S * self.fs
        if not may_be_restart and (_fingerprint(index, packet) in self._seen or index in self._held):
            return self._refuse("repeat", "a message came twice")
        is_block = len(packet.samples) / self.fs > max(BLOCK_S, 2 * self._span)
        if is_block and index + len(packet.samples) <= self._first:
            self._expect_earlier(now)
        if ahead < 0 and self._backlog.take(index, packet, now):
            return self._note_late(index + len(packet.samples), now)
        if index == self._rival.next_index and self.is_alive(now):
            self._rival.next_index = index + len(packet.samples)
            return self.refuse_rival(now)
        too_far = ahead / self.fs > now - self.heard + DOUBTED_JUMP_S
        if too_far or (ahead < 0 and not self._overlaps(packet, -ahead)):
            # A stray message and the first of a new count look alike, until the next one comes.
            self._dismiss_doubted()
            self._doubted = (index, packet, now)
            return []
        return None

    def _expect_earlier(self, now: float) -> bool:
        """Let in a backlog from before the first message, if the stream is young and goes on."""
        if self._position >= YOUNG_S * self.fs or not self.is_alive(now):
            return False
        self._backlog.expect(Hole(0, self._first, -self._first))
        self._first, self._jumped = 0, True
        return True

    def _note_late(self, next_index: int, now: float) -> list[Delivered]:
        self._report("irregular", "late", f"{self.device}: a backlog has come, and is analysed apart")
        backlog = self._backlog
        elapsed = now - (backlog.began or 0.0)
        # A device cannot have stored more than the time it was away, and does not upload at the pace of life.
        if self._jumped and elapsed > PACE_CHECK_S and abs(backlog.seconds / elapsed - 1) < PACE_TOLERANCE:
            backlog.forget()
            self._rival.next_index = next_index
        return backlog.release(now, self._position)

    def _accept_unnumbered(self, packet: Packet, now: float) -> list[Delivered]:
        items = self._release(now, give_up=True) if self._held else []
        if self.broken:
            items.append(self._gap_by_clock(packet, self.heard if self.queued else now))
        return items + self._emit(packet, now)

    def _emit(self, packet: Packet, now: float, skip: int = 0) -> list[Delivered]:
        samples = packet.samples[skip:] if skip else packet.samples
        count = len(samples)
        if self._next is not None:
            self._next += count
        if packet.first is not None:
            self._seen.append(_fingerprint(packet.first, packet))
            del self._seen[:-REMEMBERED]
        if self.broken or not self._span:
            self._counted, self._counted_since = 0, now
        else:
            self._counted += count
        self._position += count
        self._last, self._span, self.heard = packet.samples, count / self.fs, now
        self._stalled = self.broken = self.queued = False
        item = (
            Gap(self.device, self.fs, count, True)
            if packet.lead_off
            else Chunk(self.device, self.fs, samples)
        )
        return [item] if packet.time is None else [Stamp(self.device, packet.time + skip / self.fs), item]

    def _overlaps(self, packet: Packet, count: int) -> bool:
        """It starts with the samples that the last message ended on, and goes further."""
        samples = packet.samples
        return count < len(samples) and np.array_equal(samples[:count], self._last[-count:], equal_nan=True)

    def _hold(self, index: int, packet: Packet, now: float) -> list[Delivered]:
        if not self._held:
            self._held_since = now
        self._held[index] = packet
        # A device whose connection broke too may send its unacknowledged messages after newer ones.
        hopeless = (self.broken and not self.queued) or len(self._held) > MOST_HELD
        return self._release(now, give_up=True) if hopeless else []

    def _release(self, now: float, *, give_up: bool) -> list[Delivered]:
        """The held messages that now follow on; or all of them, with gaps between."""
        items: list[Delivered] = []
        for index in sorted(self._held):
            assert self._next is not None
            if index > self._next:
                if not give_up:
                    self._held_since = now
                    break
                items.append(self._gap_up_to(self._next, index, now))
            packet, skip = self._held.pop(index), self._next - index
            if skip < len(packet.samples):
                items += self._emit(packet, now, skip)
            else:
                self._refuse("repeat", "samples came twice")
        return items

    def _gap_up_to(self, start: int, index: int, now: float) -> Gap:
        seconds = (index - start) / self.fs
        self._backlog.expect(Hole(start, index, self._position - start))
        self._jumped = seconds > now - self.heard + STALL_S
        self._next, self.broken = index, True
        self._position += index - start
        self._report("irregular", "loss", f"{self.device}: {seconds:.3g} s of signal was lost")
        return Gap(self.device, self.fs, index - start)

    def _gap_by_clock(self, packet: Packet, now: float) -> Gap:
        """Only the clock can say how much is missing. Even one sample stops an RR interval spanning it."""
        length = max(1, round((now - self.heard) * self.fs) - len(packet.samples))
        self.broken = True
        self._position += length
        return Gap(self.device, self.fs, length)

    def _dismiss_doubted(self) -> None:
        if self._doubted is not None:
            (index, packet, _), self._doubted = self._doubted, None
            self._rival.next_index = index + len(packet.samples)
            self._refuse("out_of_place", f"index {index} fits nowhere; it must count samples, not messages")

    def _believe_doubted(self, now: float) -> list[Delivered]:
        assert self._doubted is not None
        (index, packet, arrived), self._doubted = self._doubted, None
        hurried = now - arrived < len(packet.samples) / self.fs / (1 + PACE_TOLERANCE)
        if index < self._first and hurried and self._expect_earlier(now):
            return self.accept(packet, arrived)
        items = self._release(self.heard, give_up=True)
        assert self._next is not None
        if 0 < (index - self._next) / self.fs < arrived - self.heard + LONGEST_JUMP_S:
            items.append(self._gap_up_to(self._next, index, arrived))
        else:
            self._report("irregular", "restart", f"{self.device} has restarted, at index {index}")
            items.append(self._gap_by_clock(packet, arrived))
            self._rival.next_index = self._next  # if the old count goes on, there are two devices
            self._next, self._first, self._seen = index, 0, []
            self._backlog.forget()
        return items + self._emit(packet, arrived)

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

    def _refuse(self, reason: str, detail: str) -> list[Delivered]:
        self._report("refused", reason, f"{self.device}: {detail}")
        return []


def _fingerprint(index: int, packet: Packet) -> int:
    return zlib.crc32(packet.samples.data, index & 0xFFFFFFFF)
