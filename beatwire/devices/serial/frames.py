"""Binary frames: their layouts as data, and the one decoder that finds them in a byte stream."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from beatwire.devices.serial.wire import Reading, channel_index

# A live signal passes through any one count in far fewer samples than this.
DEAD_RUN = 32


def _compile(template: str) -> re.Pattern[bytes]:
    parts = []
    for byte in template.split():
        if byte == "..":
            parts.append(".")
        elif byte[1] == ".":
            parts.append(rf"[\x{byte[0]}0-\x{byte[0]}f]")
        else:
            parts.append(rf"\x{byte}")
    return re.compile("".join(parts).encode(), re.DOTALL)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Templates are bytes in hex: a dot is any digit, and a byte with `?` may be absent."""

    template: str
    span: tuple[int, int]
    offset: int  # of the first ECG sample
    width: int  # bytes a sample
    order: Literal["big", "little"] = "big"
    channels: int = 1
    samples: int = 1  # of the one channel, in each frame
    shift: int = 0  # low bits to discard
    counter_at: int | None = None
    modulus: int = 256
    confirm: int = 1  # frames in a row that prove an alignment; more where the markers are weak
    odd_only: bool = False  # even frames carry other channels
    status_at: int | None = None  # any of this byte's low five bits means a lead is off
    dead: tuple[int, ...] = ()  # counts on which the board rests when it has no signal
    other: str | None = None  # a frame without ECG that shares the line

    @cached_property
    def pattern(self) -> re.Pattern[bytes]:
        return _compile(self.template)

    @cached_property
    def blank(self) -> bytes:
        return bytes.fromhex(self.template.replace(".", "0").replace("?", ""))

    @property
    def wrap(self) -> int | None:
        return None if self.counter_at is None else self.modulus // (1 + self.odd_only)

    def frame_at(self, data: bytes, start: int) -> bytes | None:
        found = self.pattern.match(data, start)
        return found[0] if found else None

    def counter(self, frame: bytes) -> int | None:
        return None if self.counter_at is None else frame[self.counter_at]

    def count(self, frame: bytes, slot: int) -> int:
        start = self.offset + slot * self.width
        field = frame[start : start + self.width]
        return int.from_bytes(field, self.order, signed=self.span[0] < 0) >> self.shift

    def pack(self, counts: Sequence[int | None], number: int) -> bytes:
        frame = bytearray(self.blank)
        for slot, count in enumerate(counts):
            if count is None and self.status_at is not None:
                frame[self.status_at] = 0x1F
            elif count is None and not self.dead:
                return b""
            start = self.offset + slot * self.width
            field = ((count or 0) << self.shift).to_bytes(self.width, self.order, signed=self.span[0] < 0)
            frame[start : start + self.width] = field
        if self.counter_at is not None:
            frame[self.counter_at] = number % self.modulus
        return bytes(frame)

    def decoder(self, lead: str | None = None) -> "FrameDecoder":
        return FrameDecoder(self, channel_index(lead, self.channels))

    def encode(self, counts: Sequence[int | None], first: int, fs: float) -> bytes:
        if self.odd_only:
            pairs = enumerate(counts, first)
            return b"".join(self.pack([0], 2 * at) + self.pack([count], 2 * at + 1) for at, count in pairs)
        starts = range(0, len(counts) - self.samples + 1, self.samples)
        return b"".join([self.pack(counts[at : at + self.samples], first + at) for at in starts])


def _crc_step(remainder: int, byte: int) -> int:
    """Carry the remainder modulo x^4 + x + 1 over one more byte."""
    value = remainder << 8 | byte
    for bit in range(11, 3, -1):
        if value >> bit & 1:
            value ^= 0b10011 << bit - 4
    return value


_CRC = [[_crc_step(remainder, byte) for byte in range(256)] for remainder in range(16)]


class BitalinoLayout(Layout):
    """One channel in three bytes with no marker. From the top bit: counter, CRC, four pins, ten bits."""

    def frame_at(self, data: bytes, start: int) -> bytes | None:
        frame = data[start : start + 3]
        return frame if len(frame) == 3 and _crc(*frame) == frame[2] & 0x0F else None

    def counter(self, frame: bytes) -> int:
        return frame[2] >> 4

    def count(self, frame: bytes, slot: int) -> int:
        return (frame[1] & 0x0F) << 6 | frame[0] >> 2  # the start command chose the channel

    def pack(self, counts: Sequence[int | None], number: int) -> bytes:
        if counts[0] is None:
            return b""
        low, high, last = counts[0] << 2 & 0xFF, counts[0] >> 6, number % 16 << 4
        return bytes((low, high, last | _crc(low, high, last)))


def _crc(low: int, high: int, last: int) -> int:
    return _CRC[_CRC[_CRC[0][low]][high]][last & 0xF0]


class FrameDecoder:
    """Takes frame after frame while each follows from the last, and else hunts for a proven alignment."""

    rate = None

    def __init__(self, layout: Layout, channel: int) -> None:
        self.choice = f"channel {channel + 1}" if layout.channels > 1 else None
        self._layout = layout
        self._slots = range(channel, channel + layout.samples)
        self._other = _compile(layout.other) if layout.other else None
        self._size = len(layout.blank)
        self._rest = b""
        self._started = False
        self._expected: int | None = None  # the next counter
        self._skipped = 0  # bytes since the last frame
        self._lost = 0
        self._dead_run = 0

    def feed(self, data: bytes) -> list[Reading]:
        layout, data, at = self._layout, self._rest + data, 0
        readings: list[Reading] = []
        while True:
            frame = layout.frame_at(data, at)
            if frame and (
                (self._started and not self._skipped and layout.counter(frame) == self._expected)
                or self._is_proven(data, at, frame)
            ):
                self._read(frame, readings)
                at += len(frame)
            elif self._other and (other := self._other.match(data, at)):
                at = other.end()
            elif len(data) - at < self._size * layout.confirm:
                break
            else:
                at += 1
                self._skipped += 1
        self._rest = data[at:]
        return readings

    def _is_proven(self, data: bytes, at: int, frame: bytes) -> bool:
        layout = self._layout
        first = layout.counter(frame) or 0
        for step in range(1, layout.confirm):
            later = layout.frame_at(data, at + step * len(frame))
            if later is None or layout.counter(later) != (first + step) % layout.modulus:
                return False
        return True

    def _read(self, frame: bytes, readings: list[Reading]) -> None:
        layout = self._layout
        counter = layout.counter(frame)
        if self._started and (self._skipped or counter != self._expected):
            self._lost += self._missing(counter)
        self._started, self._skipped = True, 0
        if counter is not None:
            self._expected = (counter + 1) % layout.modulus
            if layout.odd_only and counter % 2 == 0:
                return
        flagged = layout.status_at is not None and frame[layout.status_at] & 0x1F != 0
        for slot in self._slots:
            count = layout.count(frame, slot)
            self._dead_run = self._dead_run + 1 if count in layout.dead else 0
            readings.append(Reading(count, self._lost, flagged or self._dead_run >= DEAD_RUN))
            self._lost = 0

    def _missing(self, counter: int | None) -> int:
        layout, frames = self._layout, self._skipped / self._size
        if counter is None or self._expected is None:
            return max(1, round(frames)) * layout.samples
        missing = (counter - self._expected) % layout.modulus
        # Damage that lasts longer than the counter's cycle shows in the bytes that it spoiled.
        missing += layout.modulus * max(0, round((frames - missing) / layout.modulus))
        return (missing + self._expected % 2) // 2 if layout.odd_only else missing
