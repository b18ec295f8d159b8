"""One signal out of a WFDB signal file, in any of the formats of the WFDB specification."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.devices.files.recording import PIECE, cut
from beatwire.devices.files.wfdb_header import Header
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

Bytes = NDArray[np.uint8]
Levels = NDArray[np.int32]


def _signed(values: Levels, bits: int) -> Levels:
    return (values << (32 - bits)) >> (32 - bits)


def _plain(dtype: str, zero: int = 0) -> Callable[[Bytes], Levels]:
    return lambda raw: raw.view(dtype).astype(np.int32) - zero


def _unpack_24(raw: Bytes) -> Levels:
    low, middle, high = raw.reshape(-1, 3).T.astype(np.int32)
    return _signed(low | middle << 8 | high << 16, 24)


def _unpack_212(raw: Bytes) -> Levels:
    first, shared, second = raw.reshape(-1, 3).T.astype(np.int32)
    return _signed(np.column_stack((first | shared << 8, second | shared >> 4 << 8)).ravel(), 12)


def _unpack_310(raw: Bytes) -> Levels:
    first, second = raw.view("<u2").reshape(-1, 2).T.astype(np.int32)
    return _signed(np.column_stack((first >> 1, second >> 1, first >> 11 | second >> 11 << 5)).ravel(), 10)


def _unpack_311(raw: Bytes) -> Levels:
    word = raw.view("<i4")
    return _signed(np.column_stack((word, word >> 10, word >> 20)).ravel(), 10)


class Packing(NamedTuple):
    bits: int  # the lowest value of this many bits marks a missing sample
    size: int  # the bytes of one group ...
    samples: int  # ... and the samples in it
    unpack: Callable[[Bytes], Levels]


DIFFERENCES = 8
PACKINGS = {
    DIFFERENCES: Packing(8, 1, 1, _plain("i1")),
    16: Packing(16, 2, 1, _plain("<i2")),
    24: Packing(24, 3, 1, _unpack_24),
    32: Packing(32, 4, 1, _plain("<i4")),
    61: Packing(16, 2, 1, _plain(">i2")),
    80: Packing(8, 1, 1, _plain("u1", 1 << 7)),
    160: Packing(16, 2, 1, _plain("<u2", 1 << 15)),
    212: Packing(12, 3, 2, _unpack_212),
    310: Packing(10, 4, 3, _unpack_310),
    311: Packing(10, 4, 3, _unpack_311),
}
FLAC_BITS = {508: 8, 516: 16, 524: 24}


class SignalReader:
    """Signal number `position` of a single-segment record."""

    def __init__(self, header: Header, position: int) -> None:
        self.signal = signal = header.signals[position]
        if signal.format not in PACKINGS and signal.format not in FLAC_BITS:
            raise BeatwireError(f"{header.path} names the signal format {signal.format}, which WFDB lacks")
        self.path = beside(header.path, signal.file)
        before = [other for other in header.signals[:position] if other.file == signal.file]
        sharing = [other for other in header.signals if other.file == signal.file]
        self.offset = sharing[0].offset
        self.channel = len(before)
        self.column = sum(other.per_frame for other in before)
        self.width = sum(other.per_frame for other in sharing)
        self.stored = self._count_frames()

    def read(self, start: int, stop: int) -> Iterator[Samples]:
        """Samples `start` to `stop`, in physical units. Those past the file's end are left out."""
        signal = self.signal
        shift = signal.skew * signal.per_frame
        start, stop = start + shift, min(stop + shift, self.stored * signal.per_frame)
        if start >= stop:
            return
        first = 0 if signal.format == DIFFERENCES else start // signal.per_frame
        skipped = first * signal.per_frame
        yield from cut(self._physical(first, -(-stop // signal.per_frame)), start - skipped, stop - skipped)

    def _physical(self, first: int, last: int) -> Iterator[Samples]:
        signal = self.signal
        bits = FLAC_BITS.get(signal.format) or PACKINGS[signal.format].bits
        level = float(signal.initial)
        step = max(1, min(PIECE // signal.per_frame, 16 * PIECE // self.width))
        read = self._read_flac if signal.format in FLAC_BITS else self._read_packed
        for frame in range(first, last, step):
            values = read(frame, min(step, last - frame)).astype(np.float64)
            if signal.format == DIFFERENCES:
                values = level + np.cumsum(values)
                level = values[-1]
            else:
                values[values == -(1 << bits - 1)] = np.nan
            yield (values - signal.baseline) / signal.gain

    def _read_packed(self, frame: int, frames: int) -> Levels:
        packing = PACKINGS[self.signal.format]
        group, skip = divmod(frame * self.width, packing.samples)
        wanted = frames * self.width
        raw = np.zeros(-(-(skip + wanted) // packing.samples) * packing.size, np.uint8)
        with self.path.open("rb") as file:
            file.seek(self.offset + group * packing.size)
            # Only a file's last group may be incomplete.
            if file.readinto(raw.data) <= len(raw) - packing.size:
                raise BeatwireError(f"{self.path} became shorter while it was being read")
        table = packing.unpack(raw)[skip : skip + wanted].reshape(frames, self.width)
        return table[:, self.column : self.column + self.signal.per_frame].ravel()

    def _read_flac(self, frame: int, frames: int) -> Levels:
        import soundfile

        per_frame = self.signal.per_frame
        try:
            with soundfile.SoundFile(self.path) as file:
                file.seek(self.offset + frame * per_frame)
                table = file.read(frames * per_frame, dtype="int32", always_2d=True)
                bits = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}[file.subtype]
            return table[:, self.channel] >> (32 - bits)
        except (soundfile.SoundFileError, LookupError):
            raise self._damaged() from None

    def _count_frames(self) -> int:
        if self.signal.format in FLAC_BITS:
            import soundfile

            try:
                return max(soundfile.info(self.path).frames - self.offset, 0) // self.signal.per_frame
            except soundfile.SoundFileError:
                raise self._damaged() from None
        packing = PACKINGS[self.signal.format]
        groups, spare = divmod(max(self.path.stat().st_size - self.offset, 0), packing.size)
        whole = min(spare // 2, 1) if self.signal.format == 310 else spare * 8 // packing.bits
        return (groups * packing.samples + whole) // self.width

    def _damaged(self) -> BeatwireError:
        return BeatwireError(f"the FLAC signal file {self.path} is damaged or truncated; copy it again")


def beside(header: Path, name: str) -> Path:
    """The file that `header` names. Old records were often copied with another letter case."""
    if name != Path(name).name or "\0" in name:
        raise BeatwireError(f"{header} names a file outside its folder; put the record's files together")
    path = header.parent / name
    if path.is_file():
        return path
    for other in header.parent.iterdir():
        if other.name.casefold() == name.casefold() and other.is_file():
            return other
    raise BeatwireError(f"{path} is missing; copy it beside {header.name}, which needs it")
