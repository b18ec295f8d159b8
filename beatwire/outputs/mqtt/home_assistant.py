"""The messages by which Home Assistant discovers a wearer's sensors."""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

import orjson

from beatwire import __version__
from beatwire.mqtt.topics import device_topic, monitor_topic
from beatwire.outputs.wording import alert_title
from beatwire.stream.events import ALERT_KINDS, RHYTHM_KINDS

EXPIRE_S = 30
BLIND = ("lead_off", "no_data", "duplicate_device")
SENSORS = (  # the field of `vitals`, its name, its unit, and the template that reads it
    ("heart_rate", "Heart rate", "bpm", "{{ value_json.heart_rate }}"),
    ("quality", "Signal quality", "%", "{{ (value_json.quality * 100) | round }}"),
    ("rmssd", "RMSSD", "ms", "{{ value_json.rmssd }}"),
    ("ectopic_burden", "Ectopic burden", "%", "{{ value_json.ectopic_burden }}"),
)
ONLINE = "{{ 'online' if value_json.online else 'offline' }}"


def discovery_messages(device: str, monitor: str | None, run: str) -> Iterator[tuple[str, bytes]]:
    """A sensor for each main vital, and a problem flag for each kind of alert."""
    # Ids allow few characters; the digest keeps apart names that differ only in the others.
    digest = hashlib.sha256(device.encode()).hexdigest()[:8]
    node = f"beatwire_{re.sub(r'[^A-Za-z0-9_-]', '_', device)[:40]}_{digest}"
    status = device_topic(device, "status")
    availability = [{"topic": status, "value_template": ONLINE}]
    if monitor is not None:  # a later run of the monitor says nothing of a wearer who has not come back to it
        same_run = f"{{{{ 'online' if value_json.online and value_json.run == '{run}' else 'offline' }}}}"
        availability.append({"topic": monitor_topic(monitor), "value_template": same_run})
    shared = {
        "device": {"identifiers": [node], "name": device, "model": "beatwire", "sw_version": __version__},
        "availability": availability,
        "availability_mode": "all",
    }

    def entity(component: str, key: str, **fields: Any) -> tuple[str, bytes]:
        config = {**fields, "unique_id": f"{node}_{key}", **shared}
        return f"homeassistant/{component}/{node}/{key}/config", orjson.dumps(config)

    for key, name, unit, template in SENSORS:
        yield entity(
            "sensor",
            key,
            name=name,
            state_topic=device_topic(device, "vitals"),
            value_template=template,
            unit_of_measurement=unit,
            state_class="measurement",
            suggested_display_precision=0,
            expire_after=EXPIRE_S,
        )
    for kind in ALERT_KINDS:
        yield entity(
            "binary_sensor",
            kind,
            name=alert_title(kind),
            state_topic=status,
            value_template=_flag_template(kind),
            device_class="problem",
        )


def _flag_template(kind: str) -> str:
    """Off reads as "OK", so a heart that is out of sight gets `None`, which shows as unknown."""
    unknown = ["not value_json.online"]
    if kind in RHYTHM_KINDS:
        unknown += [_lists("alerts", blind) for blind in BLIND] + [_lists("interrupted", kind)]
    return f"{{{{ 'ON' if {_lists('alerts', kind)} else 'None' if {' or '.join(unknown)} else 'OFF' }}}}"


def _lists(field: str, kind: str) -> str:
    return f"'{kind}' in value_json.{field} | map(attribute='kind') | list"
