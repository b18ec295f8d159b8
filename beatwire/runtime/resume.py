"""Takes a new stream on from an earlier process's checkpoint."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

from beatwire.errors import BeatwireError
from beatwire.outputs.base import Stream
from beatwire.runtime.exact import restore_state
from beatwire.stream.events import Alert, Event
from beatwire.stream.source import Chunk, Gap

if TYPE_CHECKING:
    from beatwire.monitor import Monitor
    from beatwire.runtime.checkpoint import Checkpoint

log = logging.getLogger(__name__)


def resume_stream(stream: Stream, checkpoint: "Checkpoint", moment: float | None) -> list[Alert]:
    """Returns the starts of the episodes that go on, and the starts and ends of those that cannot.

    `moment` is the Unix time of the next sample. None goes straight on from the checkpoint.
    """
    saved_s = checkpoint.position / checkpoint.fs
    lost = 0 if moment is None else max(0, round((moment - checkpoint.started - saved_s) * stream.fs))
    try:
        starts = stream.monitor.resume(checkpoint.snapshot, lost=lost)
    except BeatwireError as error:
        log.warning("%s starts afresh: %s", stream.device, error)
        starts = []
    else:
        stream.position = round(saved_s * stream.fs) + lost
        stream.started = checkpoint.started if moment is None else moment - stream.position / stream.fs
    told = {alert.kind: alert for alert in checkpoint.alerts}
    stream.published = tuple(checkpoint.alerts)
    going_on = [told.pop(alert.kind, alert) for alert in starts]
    return going_on + [each for alert in told.values() for each in (alert, end_now(stream, alert, "stopped"))]


def warm_up(
    monitor: "Monitor", checkpoint: "Checkpoint", run_up: Sequence[Chunk | Gap], resumed: list[Alert]
) -> bool:
    """Lead a new `monitor` up to the checkpoint. True if it gets there with the same episodes open.

    A snapshot leaves out the evidence of the last seconds, so an episode that had begun, but was not yet
    decided, would be found late or not at all by a monitor that had only that.
    """
    if checkpoint.run_up is None:
        return False
    snapshot, position = checkpoint.run_up.snapshot, checkpoint.run_up.place.bookmark.position
    try:
        events: list[Event] = [] if snapshot is None else [*monitor.resume(snapshot)]
    except BeatwireError:
        return False
    is_exact = checkpoint.run_up.exact is not None and restore_state(monitor, checkpoint.run_up.exact)
    if not run_up and not is_exact:
        return False
    for item in run_up:
        if isinstance(item, Chunk):
            events += monitor.push(item.samples)
        else:
            events += monitor.skip(item.length, lead_off=item.lead_off)
        position += len(item.samples) if isinstance(item, Chunk) else item.length
    expected = _open_kinds(resumed)
    if "no_data" in expected:
        events += monitor.stall()
    return position == checkpoint.position and _open_kinds(events) == expected


def end_now(stream: Stream, start: Alert, reason: str) -> Alert:
    now = max(round(stream.position / stream.fs, 6), start.time)
    return start._replace(state="end", time=now, reason=reason, offset=now)


def _open_kinds(events: Sequence[Event]) -> set[str]:
    states = {event.kind: event.state for event in events if isinstance(event, Alert)}
    return {kind for kind, state in states.items() if state == "start"}
