"""The episodes of earlier runs, as `Output.history` is given them."""

import math
from datetime import datetime
from typing import Any, NamedTuple

from beatwire.outputs.wording import alert_offset, is_unresolved
from beatwire.stream.events import ALERT_KINDS, TECHNICAL_KINDS, Alert


class PastEnd(NamedTuple):
    alert: Alert
    started: float | None  # Unix time of its stream's first sample
    late: bool  # found in a backlog


def read_history(episodes: list[dict[str, Any]]) -> list[PastEnd]:
    """Oldest first. An episode that went on through a restart has an end in each run, and the last stands."""
    ends: list[PastEnd] = []
    cut_short: dict[tuple[str, float], PastEnd] = {}
    for end in (_read_end(fields) for fields in episodes if fields["kind"] in ALERT_KINDS):
        key = end.alert.kind, end.alert.onset
        if earlier := cut_short.pop(key, None):
            ends.remove(earlier)
        if end.alert.reason == "stopped":
            cut_short[key] = end
        ends.append(end)
    return ends


def last_seen_in(ends: list[PastEnd]) -> list[PastEnd]:
    """The rhythms whose end nobody saw, if the heart has not been seen since."""
    found, hidden_since = [], math.inf
    for end in reversed([end for end in ends if not end.late]):
        alert, started = end.alert, end.started or 0.0
        if alert.reason == "recovered":
            if started + alert_offset(alert) < hidden_since:  # data can return while a lead is still off
                break
        elif alert.kind in TECHNICAL_KINDS:
            hidden_since = min(hidden_since, started + alert.onset)
        elif is_unresolved(alert):
            found.append(end)
    return found


def _read_end(fields: dict[str, Any]) -> PastEnd:
    alert = Alert(**{name: fields[name] for name in Alert._fields if name in fields})
    stamp = fields.get("timestamp")
    started = datetime.fromisoformat(stamp).timestamp() - alert.time if stamp else None
    return PastEnd(alert, started, fields.get("late", False))
