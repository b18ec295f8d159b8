"""The retained messages that say how a device and its monitor are, and were last."""

from typing import Any

import orjson

from beatwire.mqtt.topics import device_topic
from beatwire.outputs.base import Stream
from beatwire.outputs.wording import is_unresolved
from beatwire.stream.events import RHYTHM_KINDS, TECHNICAL_KINDS, Alert

Fields = dict[str, Any]


class DeviceStatus:
    """`interrupted` lists the episodes that lost sight of the wearer, until the wearer is seen again."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self.topic = stream, device_topic(stream.device, "status")
        self.battery = stream.battery  # as last published
        self.awaited = stream.position > 0  # it goes on from an earlier process, and may never send again
        self._starts: dict[str, Fields] = {}  # as they were published, before any correction of the clock
        self._interrupted: dict[str, Fields] = {}

    def note(self, alerts: list[Alert]) -> None:
        """Call once `stream.alerts` reflects them."""
        for alert in alerts:
            if alert.state == "start":
                self._starts[alert.kind] = self.stream.describe(alert)
            if alert.kind in RHYTHM_KINDS and is_unresolved(alert):
                self._interrupted[alert.kind] = self.stream.describe(alert)
            elif alert.kind in RHYTHM_KINDS:
                self._interrupted.pop(alert.kind, None)
        in_sight = self.stream.alerts.keys().isdisjoint(TECHNICAL_KINDS)
        if in_sight and not any(map(is_unresolved, alerts)):
            self._interrupted.clear()

    def current(self) -> Fields:
        self.battery = self.stream.battery
        if self.awaited:
            return self.offline()
        return self._fields(True, self._active(), list(self._interrupted.values()))

    def offline(self) -> Fields:
        active = [alert for alert in self._active() if alert["kind"] in RHYTHM_KINDS]
        return self._fields(False, [], [*self._interrupted.values(), *active])

    def will(self) -> Fields:
        """Each change to a will costs a connection, so it holds only the bare facts of critical alerts."""
        critical = {
            alert["kind"]: {name: alert[name] for name in ("kind", "severity", "onset")}
            for alert in self.offline()["interrupted"]
            if alert["severity"] == "critical"
        }
        return {**self._fields(False, [], list(critical.values())), "battery": None}

    def _active(self) -> list[Fields]:
        return [
            self._starts.get(kind) or self.stream.describe(alert)
            for kind, alert in self.stream.alerts.items()
        ]

    def _fields(self, online: bool, alerts: list[Fields], interrupted: list[Fields]) -> Fields:
        stream = self.stream
        return {
            "type": "status",
            "device": stream.device,
            "online": online,
            "alerts": alerts,
            "interrupted": interrupted,
            "battery": stream.battery,
            "profile": stream.monitor and stream.monitor.settings.profile,
        }


def monitor_status(monitor: str, run: str, *, online: bool, reason: str | None = None) -> bytes:
    return orjson.dumps(
        {"type": "monitor", "monitor": monitor, "run": run, "online": online, "reason": reason}
    )


def correct_stale(payload: bytes | None, monitor: str, run: str) -> bytes | None:
    """An offline status to replace `payload`, if a dead run of `monitor` left that saying online."""
    try:
        status = orjson.loads(payload or b"")
        if not status["online"] or status["monitor"] != monitor or status["run"] == run:
            return None
        cut = [alert for alert in status["alerts"] if alert["kind"] in RHYTHM_KINDS]
        interrupted = status.get("interrupted", []) + cut
        return orjson.dumps({**status, "online": False, "alerts": [], "interrupted": interrupted})
    except (ValueError, TypeError, LookupError):
        return None
