"""Published events, read back as lines for a person."""

from datetime import datetime, timedelta
from typing import Any

import orjson

from beatwire.health import Health
from beatwire.outputs.terminal.text import clock, describe_alert
from beatwire.outputs.wording import alert_title
from beatwire.printable import printable
from beatwire.stream.events import Alert

REMEMBERED_ALERTS = 100_000
LABEL_NAMES = {"N": "normal", "S": "supraventricular", "V": "ventricular", "F": "fusion", "Q": "unclassified"}

Fields = dict[str, Any]


class EventReader:
    """Drops repeated alerts, and shows a status only when it says something new."""

    def __init__(self, health: Health, *, jsonl: bool) -> None:
        self._health, self._jsonl = health, jsonl
        self._alert_ids: dict[str, None] = {}
        self._shown: dict[str, tuple[bool, str]] = {}  # by topic: online, and what was cut short
        self._monitors: dict[str, tuple[str, bool]] = {}  # each one's run, and whether it is online

    def read(self, topic: str, payload: bytes | None, retained: bool) -> str | None:
        if payload == b"":  # a retained message being cleared
            return None
        try:
            event = orjson.loads(payload or b"")
            if event["type"] in ("alert", "mark") and self._is_repeat(event["id"]):
                return None
            line = self._describe(topic, event, retained)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
            self._health.report("refused", "malformed", f"{topic[:200]}: this is not a beatwire event")
            return None
        return orjson.dumps(event).decode() if self._jsonl else line and printable(line)

    def _is_repeat(self, alert_id: str) -> bool:
        if alert_id in self._alert_ids:
            return True
        self._alert_ids[alert_id] = None
        if len(self._alert_ids) > REMEMBERED_ALERTS:
            self._alert_ids = dict.fromkeys(list(self._alert_ids)[REMEMBERED_ALERTS // 2 :])
        return False

    def _describe(self, topic: str, event: Fields, retained: bool) -> str | None:
        if event["type"] == "monitor":
            return self._describe_monitor(event)
        if event["type"] == "status":
            return self._describe_status(topic, event, retained)
        text = DESCRIPTIONS[event["type"]](event)
        return f"{_when(event):>8}  {event['device']}  {text}"

    def _describe_monitor(self, event: Fields) -> str | None:
        before, self._monitors[event["monitor"]] = (
            self._monitors.get(event["monitor"]),
            (event["run"], event["online"]),
        )
        if before == self._monitors[event["monitor"]]:
            return None
        cause = {"stopped": " (it was stopped)", "lost": " (it died, or lost the broker)"}.get(
            event.get("reason", ""), ""
        )
        state = "online" if event["online"] else f"OFFLINE{cause}: nobody is watching its devices"
        return f"{'':8}  monitor {event['monitor']} is {state}"

    def _describe_status(self, topic: str, event: Fields, retained: bool) -> str | None:
        # A monitor that died could not mark its devices offline.
        stale = (
            retained and "monitor" in event and self._monitors.get(event["monitor"]) != (event["run"], True)
        )
        online = bool(event["online"]) and not stale
        active = _titles(event["alerts"]) if online else ""
        cut_short = _titles(event.get("interrupted", []) + ([] if online else event["alerts"]))
        before, self._shown[topic] = self._shown.get(topic), (online, "" if online else cut_short)
        if self._shown[topic] == before and not (retained and active):
            return None
        parts = ["online" if online else "offline"]
        parts += [f"active: {active}"] * bool(active) + [f"LAST SEEN WITH: {cut_short}"] * bool(cut_short)
        return f"{'':8}  {event['device']}  {'; '.join(parts)}"


def _titles(alerts: list[Fields]) -> str:
    return ", ".join(dict.fromkeys(alert_title(alert["kind"]) for alert in alerts))


def _when(event: Fields) -> str:
    if "timestamp" in event:
        return datetime.fromisoformat(event["timestamp"]).astimezone().strftime("%H:%M:%S")
    return clock(event["time"])


def _describe_beat(event: Fields) -> str:
    interval = "" if event["rr"] is None else f"  RR {event['rr'] * 1000:4.0f} ms"
    return f"{event['label']} {LABEL_NAMES[event['label']]:<16} {event['confidence']:4.0%}{interval}"


def _describe_vitals(event: Fields) -> str:
    rate = "--" if event["heart_rate"] is None else f"{event['heart_rate']:.0f}"
    return f"{rate} bpm, quality {event['quality']:.0%}"


def _describe_alert(event: Fields) -> str:
    alert = Alert(**{name: event[name] for name in Alert._fields if name in event})
    text = describe_alert(alert) + " [late: found in a backlog]" * bool(event.get("late"))
    if "timestamp" not in event:
        return text
    # The line starts with the time of day, so give the onset in the same terms.
    onset = datetime.fromisoformat(event["timestamp"]) - timedelta(seconds=alert.time - alert.onset)
    return text.replace(f"since {clock(alert.onset)}", f"since {onset.astimezone():%H:%M:%S}")


def _describe_mark(event: Fields) -> str:
    return f"symptom marked: {event['note']}" if event["note"] else "symptom marked"


DESCRIPTIONS = {
    "beat": _describe_beat,
    "vitals": _describe_vitals,
    "alert": _describe_alert,
    "mark": _describe_mark,
}
