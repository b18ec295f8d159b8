"""One wearer's state as JSON, by name, for later releases to read."""

import time
from typing import Any, NamedTuple

import orjson

from beatwire.devices.mqtt.listener import Place
from beatwire.devices.mqtt.timeline import Bookmark
from beatwire.outputs.base import Stream
from beatwire.stream.events import ALERT_KINDS, SEVERITIES, Alert
from beatwire.stream.source import check_rate


class RunUp(NamedTuple):
    """An earlier point, from which the journal leads to the checkpoint."""

    snapshot: dict[str, Any] | None  # None at the start of the stream
    place: Place
    exact: bytes | None = None  # the monitor's whole state there


class Checkpoint(NamedTuple):
    taken: float  # Unix time
    fs: float
    position: int
    started: float
    snapshot: dict[str, Any]  # the monitor's, which has a version of its own
    alerts: list[Alert]  # the starts that have been published with no end
    place: Place | None  # of an MQTT device
    run_up: RunUp | None


def encode_run_up(snapshot: bytes, place: Place) -> bytes:
    return orjson.dumps({"snapshot": orjson.Fragment(snapshot), "place": _write_place(place)})


def encode_checkpoint(
    stream: Stream, snapshot: bytes, place: Place | None, run_up: bytes | None, *, closing: bool
) -> bytes:
    """`snapshot` and `run_up` are JSON already. If `closing`, the open alerts are about to get their ends."""
    return orjson.dumps(
        {
            "taken": time.time(),
            "fs": stream.fs,
            "position": stream.position,
            "started": stream.started,
            "snapshot": orjson.Fragment(snapshot),
            "alerts": [] if closing else [alert.to_dict() for alert in stream.alerts.values()],
            "place": place and _write_place(place),
            "run_up": run_up and orjson.Fragment(run_up),
        }
    )


def decode_checkpoint(text: bytes) -> Checkpoint:
    """Raises ValueError if it is damaged."""
    try:
        saved = orjson.loads(text)
        return Checkpoint(
            float(saved["taken"]),
            check_rate(saved["fs"]),
            int(saved["position"]),
            float(saved["started"]),
            dict(saved["snapshot"]),
            [_read_alert(fields) for fields in saved["alerts"] if fields["kind"] in ALERT_KINDS],
            saved["place"] and _read_place(saved["place"]),
            saved["run_up"] and _read_run_up(saved["run_up"]),
        )
    except (TypeError, LookupError, AttributeError) as error:
        raise ValueError(repr(error)) from None


def decode_run_up(text: bytes) -> RunUp:
    """Raises ValueError if it is damaged."""
    try:
        return _read_run_up(orjson.loads(text))
    except (TypeError, LookupError, AttributeError) as error:
        raise ValueError(repr(error)) from None


def _read_run_up(fields: dict[str, Any]) -> RunUp:
    return RunUp(fields["snapshot"], _read_place(fields["place"]))


def _read_alert(fields: dict[str, Any]) -> Alert:
    alert = Alert(**{name: fields[name] for name in Alert._fields if name in fields})
    severity = SEVERITIES[SEVERITIES.index(alert.severity)]
    return alert._replace(state="start", severity=severity, time=float(alert.time), onset=float(alert.onset))


def _write_place(place: Place) -> dict[str, Any]:
    return {**place._asdict(), "bookmark": place.bookmark._asdict()}


def _read_place(fields: dict[str, Any]) -> Place:
    mark = fields["bookmark"]
    bookmark = Bookmark(
        None if mark["next_index"] is None else int(mark["next_index"]),
        int(mark["position"]),
        float(mark["span"]),
        float(mark["silent_for"]),
        [int(each) for each in mark["seen"]],
        [(int(start), int(stop), int(shift)) for start, stop, shift in mark["holes"]],
    )
    return Place(str(fields["topic"]), int(fields["done"]), int(fields["needed"]), bookmark)
