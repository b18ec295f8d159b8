"""What every wire format offers: a pure decoder, and the encoder that its emulator uses."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from beatwire.errors import BeatwireError


class Reading(NamedTuple):
    value: float
    lost: int = 0  # samples missing just before this one, as far as the bytes can tell
    lead_off: bool = False


class Decoder(Protocol):
    """Bytes in, readings out. The result never depends on how the bytes were split."""

    @property
    def choice(self) -> str | None:
        """Which of several signals is being read."""

    @property
    def rate(self) -> float | None:
        """The sampling rate, once times in the stream itself have shown it."""

    def feed(self, data: bytes) -> list[Reading]: ...


class Format(Protocol):
    @property
    def span(self) -> tuple[int, int]:
        """The lowest and the highest count."""

    @property
    def wrap(self) -> int | None:
        """How many samples the counter covers before it repeats."""

    def decoder(self, lead: str | None = None) -> Decoder: ...

    def encode(self, counts: Sequence[int | None], first: int, fs: float) -> bytes:
        """The bytes for samples `first` onward. None is a lead off, or where that has no mark, a loss."""


def channel_index(lead: str | None, channels: int) -> int:
    """Users count channels from 1."""
    if lead is None:
        return 0
    if lead not in [str(number + 1) for number in range(channels)]:
        offer = f"channels 1 to {channels}" if channels > 1 else "only channel 1"
        raise BeatwireError(f"--lead {lead} names no channel; this board has {offer}")
    return int(lead) - 1
