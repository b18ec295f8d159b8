"""What a source that receives messages yields, beyond the items that any source does."""

from typing import NamedTuple

from beatwire.stream.source import Chunk, Gap, Item, Samples


class Stamp(NamedTuple):
    """By the device's own clock, its next sample was taken at this Unix time."""

    device: str
    time: float


class Late(NamedTuple):
    """Samples from a backlog. The first lies `before` samples before the present end of the stream."""

    device: str
    before: int
    samples: Samples
    lead_off: bool = False


class LateEnd(NamedTuple):
    """The backlog has stopped coming."""

    device: str


class Duplicate(NamedTuple):
    """A second device has begun, or ceased, to send under this name."""

    device: str
    present: bool


class Note(NamedTuple):
    """The wearer has marked a symptom."""

    device: str
    text: str


class Resume(NamedTuple):
    """Reopen this stream where an earlier process saved it. What was lost since will come as a gap."""

    device: str
    fs: float
    run_up: list[Chunk | Gap]  # the signal from its checkpoint's run-up to the checkpoint, if that was kept


Delivered = Item | Stamp | Late | LateEnd | Duplicate | Note | Resume


class Delivery(NamedTuple):
    """All that one message gave. A source yields lists of these, so that it is resumed once for many."""

    items: list[Delivered]
    arrived: float  # Unix time
    again: bool = False  # an earlier process analysed it, and has told of its beats and vitals
