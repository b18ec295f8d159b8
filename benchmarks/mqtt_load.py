"""Many devices on one `listen --publish`: python -m benchmarks.mqtt_load [DEVICES [SECONDS]]

Each sends a second of 360 Hz ECG once a second. A beat is lost if a lone monitor finds it in the same samples
and the subscriber never gets it. Delays count from when a message was due, so a late sender cannot hide any.
"""

import asyncio
import json
import sys
from typing import Any

from benchmarks.mqtt_rig import beatwire, mosquitto, play, time_beats, write_script

STRETCHES = 20  # different parts of the demo ECG, so that the devices' beats and alerts do not coincide


def measure(devices: int = 1000, seconds: int = 40) -> dict[str, Any]:
    stretches = [
        write_script(number * (300 - seconds) // STRETCHES, seconds, 1) for number in range(STRETCHES)
    ]
    scripts = [stretches[device % STRETCHES] for device in range(devices)]
    with mosquitto() as url, beatwire("listen", url, "--publish", url, ready="listening") as (listener, _):
        cpu, memory = sum(listener.cpu_times()[:2]), listener.memory_info().rss
        traffic = asyncio.run(play(url, scripts, interval_s=1))
        cpu, full = sum(listener.cpu_times()[:2]) - cpu, listener.memory_info().rss
    return {
        "devices": devices,
        **time_beats(traffic, scripts, traffic.due),
        "cpu_share": round(cpu / seconds, 3),
        "cpu_us_per_message": round(1e6 * cpu / (devices * seconds)),
        "memory_mb": round(full / 1e6),
        "memory_kb_per_device": round((full - memory) / devices / 1e3),
    }


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
