"""Many devices on one `listen --publish`: python -m benchmarks.mqtt_load [DEVICES [SECONDS]]

`--state` has the listener keep its state. `--qos 1` has the devices send at QoS 1, which it then journals.

Each sends a second of 360 Hz ECG once a second. A beat is lost if a lone monitor finds it in the same samples
and the subscriber never gets it. Delays count from when a message was due, so a late sender cannot hide any.
All devices join in the first second, which costs more than any other. `settled_p99_ms` omits the first 10.
"""

import argparse
import asyncio
import json
import tempfile
from typing import Any

from benchmarks.mqtt_rig import beatwire, mosquitto, play, time_beats, write_script

SETTLED_S = 10
STRETCHES = 20  # different parts of the demo ECG, so that the devices' beats and alerts do not coincide


def measure(devices: int = 1000, seconds: int = 40, *, state: bool = False, qos: int = 0) -> dict[str, Any]:
    stretches = [
        write_script(number * (300 - seconds) // STRETCHES, seconds, 1) for number in range(STRETCHES)
    ]
    scripts = [stretches[device % STRETCHES] for device in range(devices)]
    with (
        mosquitto() as url,
        tempfile.TemporaryDirectory() as folder,
        beatwire("listen", url, "--publish", url, *["--state", folder] * state, ready="listening") as (
            listener,
            _,
        ),
    ):
        cpu, memory = sum(listener.cpu_times()[:2]), listener.memory_info().rss
        traffic = asyncio.run(play(url, scripts, interval_s=1, qos=qos))
        cpu, full = sum(listener.cpu_times()[:2]) - cpu, listener.memory_info().rss
    return {
        "devices": devices,
        **time_beats(traffic, scripts, traffic.due),
        "settled_p99_ms": time_beats(traffic, scripts, traffic.due, SETTLED_S)["p99_ms"],
        "cpu_share": round(cpu / seconds, 3),
        "cpu_us_per_message": round(1e6 * cpu / (devices * seconds)),
        "memory_mb": round(full / 1e6),
        "memory_kb_per_device": round((full - memory) / devices / 1e3),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devices", type=int, nargs="?", default=1000)
    parser.add_argument("seconds", type=int, nargs="?", default=40)
    parser.add_argument("--state", action="store_true")
    parser.add_argument("--qos", type=int, choices=(0, 1), default=0)
    print(json.dumps(measure(**vars(parser.parse_args()))))
