"""The messages by which Home Assistant discovers a wearer's sensors."""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

import orjson

from beatwire import __version__
from beatwire.mqtt.topics import device_topic, monitor_topic
from beatwire.outputs.wording import alert_title
from beatwire.stream.events import ALERT_KINDS

EXPIRE_S = 30
SENSORS = (  # the field of `vitals`, its name, its unit, and the template that reads it
    ("heart_rate", "Heart rate", "bpm", "{{ value_json.heart_rate }}"),
    ("quality", "Signal quality", "%", "{{ (value_json.quality * 100) | round }}"),
    ("rmssd", "RMSSD", "ms", "{{ value_json.rmssd }}"),
    ("ectopic_burden", "Ectopic burden", "%", "{{ value_json.ectopic_burden }}"),
)
ONLINE = "{{ 'online' if value_json.online else 'offline' }}"


def discovery_messages(device: str, monitor: str | None) -> Iterator[tuple[str, bytes]]:
    """A sensor for each main vital, and a problem flag for each kind of alert."""
    # Ids allow few characters; the digest keeps apart names that differ only in the others.
    digest = hashlib.sha256(device.encode()).hexdigest()[:8]
    node = f"beatwire_{re.sub(r'[^A-Za-z0-9_-]', '_', device)[:40]}_{digest}"
    status = device_topic(device, "status")
    watched = [status] if monitor is None else [status, monitor_topic(monitor)]
    shared = {
        "device": {"identifiers": [node], "name": device, "model": "beatwire", "sw_version": __version__},
        "availability": [{"topic": topic, "value_template": ONLINE} for topic in watched],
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
        active = f"'{kind}' in value_json.alerts | map(attribute='kind') | list"
        yield entity(
            "binary_sensor",
            kind,
            name=alert_title(kind),
            state_topic=status,
            value_template=f"{{{{ 'ON' if {active} else 'OFF' }}}}",
            device_class="problem",
        )
