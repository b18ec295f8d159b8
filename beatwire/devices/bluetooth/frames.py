"""A strap's notifications: their layouts as data, and their decoders. Pure, and safe on any bytes."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from beatwire.stream.source import Samples

MOVESENSE_REFERENCE = 0x63  # ours to choose; the strap quotes it in all that answers our subscription


class Frame(NamedTuple):
    stamp: float  # seconds on the strap's own clock
    samples: Samples  # microvolts


class Sample(NamedTuple):
    """A signed little-endian integer."""

    width: int
    microvolts: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Layout:
    marks: Mapping[int, tuple[int, int]]  # by offset: a mask, and what the masked byte must be
    stamp: slice
    tick: float  # the stamp's unit, in seconds
    stamps_last: bool  # whether the stamp is that of the frame's last sample, or of its first
    header: int
    sample: Sample
    sample_by_length: Mapping[int, Sample]  # frames of these lengths hold another kind

    def decode(self, data: bytes) -> Frame | None:
        """None for anything but a whole frame of ECG."""
        width, microvolts = self.sample_by_length.get(len(data), self.sample)
        body = data[self.header :]
        if not body or len(body) % width:
            return None
        if any(data[at] & mask != value for at, (mask, value) in self.marks.items()):
            return None
        counts = [
            int.from_bytes(body[at : at + width], "little", signed=True) for at in range(0, len(body), width)
        ]
        stamp = int.from_bytes(data[self.stamp], "little") * self.tick
        return Frame(stamp, np.array(counts, np.float64) * microvolts)


POLAR_FRAME = Layout(
    marks={0: (0x3F, 0), 9: (0xFF, 0)},  # the ECG stream, uncompressed
    stamp=slice(1, 9),
    tick=1e-9,
    stamps_last=True,
    header=10,
    sample=Sample(3),
    sample_by_length={},
)
MOVESENSE_FRAME = Layout(
    marks={0: (0xFF, 2), 1: (0xFF, MOVESENSE_REFERENCE)},
    stamp=slice(2, 6),
    tick=1e-3,
    stamps_last=False,
    header=6,
    sample=Sample(4, 0.381469726563),
    sample_by_length={38: Sample(2)},
)


class Reply(Enum):
    """What a strap says about its ECG stream."""

    STARTED = auto()
    ALREADY_RUNNING = auto()
    STOPPED = auto()  # as we asked
    ENDED = auto()  # of its own accord
    NO_ECG = auto()
    SMALL_PACKETS = auto()
    CHARGING = auto()
    REFUSED = auto()


_POLAR_STATUS = {
    0x00: Reply.STARTED,
    0x02: Reply.NO_ECG,
    0x03: Reply.NO_ECG,
    0x06: Reply.ALREADY_RUNNING,
    0x0A: Reply.SMALL_PACKETS,
    0x0D: Reply.CHARGING,
}
_MOVESENSE_STATUS = {200: Reply.STARTED, 202: Reply.STARTED, 404: Reply.NO_ECG, 409: Reply.ALREADY_RUNNING}


def read_polar_reply(data: bytes) -> Reply | None:
    match tuple(data):
        case (0x01, *streams) if 0 in streams:
            return Reply.ENDED
        case (0xF0, 0x03, _, _, *_):
            return Reply.STOPPED
        case (0xF0, _, _, status, *_):
            return _POLAR_STATUS.get(status, Reply.REFUSED)
    return None


def read_movesense_reply(data: bytes) -> Reply | None:
    if len(data) < 4 or data[:2] != bytes([1, MOVESENSE_REFERENCE]):
        return None
    return _MOVESENSE_STATUS.get(int.from_bytes(data[2:4], "little"), Reply.REFUSED)


def is_off_skin(heart_rate_measurement: bytes) -> bool:
    """True only if the strap both senses contact and has none. Many never say."""
    return bool(heart_rate_measurement) and heart_rate_measurement[0] & 0b110 == 0b100


def read_battery(data: bytes) -> int | None:
    return data[0] if data and data[0] <= 100 else None
