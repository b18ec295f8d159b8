"""What every output is given, and what it must do."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from beatwire.stream.events import Alert, Event
from beatwire.stream.source import Chunk, Gap

if TYPE_CHECKING:
    from beatwire.monitor import Monitor

_ENDINGS = [f".{millisecond:03}+00:00" for millisecond in range(1000)]


@lru_cache(maxsize=64)
def _utc_second(second: int) -> str:
    """A thousand wearers' events share a few seconds, and formatting a date is slow."""
    return datetime.fromtimestamp(second, UTC).isoformat().removesuffix("+00:00")


@dataclass(eq=False, slots=True)
class Stream:
    """One device's unbroken timeline, and its monitor."""

    device: str
    fs: float
    monitor: "Monitor"
    started: float | None  # Unix time of sample 0, corrected as the device's clock drifts; None for a replay
    position: int = 0  # samples so far, gaps included
    alerts: dict[str, Alert] = field(default_factory=dict)  # those now active, by kind
    battery: int | None = None  # percent, where the device gives it
    mark: Callable[[str], None] | None = None  # gives every output a `Mark` with this note, timed now
    published: tuple[Alert, ...] = ()  # open alerts whose starts an earlier process has published

    def describe(self, event: Event) -> dict[str, Any]:
        """The JSON object that every output gives for `event`."""
        fields = event.to_dict()
        fields["device"] = self.device
        if self.started is not None:
            second, millisecond = divmod(round(1000 * (self.started + event.time)), 1000)
            fields["timestamp"] = _utc_second(second) + _ENDINGS[millisecond]
        return fields

    def describe_late(self, alert: Alert) -> dict[str, Any]:
        return {**self.describe(alert), "late": True}


class Output:
    """Only the coroutines may wait: the other calls sit between samples and their analysis."""

    async def open(self) -> None:
        """Get ready, or raise `BeatwireError`."""

    def history(self, device: str, episodes: list[dict[str, Any]]) -> None:
        """Episodes that ended in earlier runs, oldest first: the JSON object of each one's `end`."""

    def begin(self, stream: Stream) -> None:
        """A stream has opened."""

    def signal(self, stream: Stream, item: Chunk | Gap) -> None:
        """Raw input that starts at `stream.position`, ahead of the events it causes."""

    def events(self, stream: Stream, events: list[Event]) -> None:
        """New events. `stream.alerts` already reflects them."""

    def late(self, stream: Stream, alerts: list[Alert]) -> None:
        """Alerts found in a backlog. They tell of the past, so `stream.alerts` does not reflect them."""

    def suspend(self) -> None:
        """The process is stopping. The streams that end from now on end for that reason alone."""

    def end(self, stream: Stream) -> None:
        """The stream's last events have been given."""

    def problems(self) -> list[str]:
        """What is wrong just now, for `/health`. The page is public, so no text may name a device."""
        return []

    async def catch_up(self) -> None:
        """Hold back a replay that runs ahead of this output. A live source is never held back."""

    async def close(self) -> None:
        """Deliver what is still held, and let go."""


def name_problems(outputs: Iterable[Output]) -> dict[str, Callable[[], list[str]]]:
    """For `Health.outputs`: each output that can have problems, under its class's name."""
    troubled = (output for output in outputs if type(output).problems is not Output.problems)
    return {type(output).__name__.lower(): output.problems for output in troubled}
