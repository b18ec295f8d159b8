"""How soon a killed fleet worker's devices are monitored again: python -m benchmarks.mqtt_recovery [DEVICES]

Two workers share the devices. The clock runs from `kill -9` until each of the first worker's devices has
given a beat again.
"""

import asyncio
import json
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

from benchmarks.mqtt_rig import Script, Traffic, beatwire, mosquitto, play, write_script

SECONDS, KILL_AT_S = 55, 30


def measure(devices: int = 1000) -> dict[str, Any]:
    scripts = [write_script(0, SECONDS, 1)] * devices
    with mosquitto() as url, tempfile.TemporaryDirectory() as folder:
        names = Path(folder, "devices")
        names.write_text("".join(f"{device}\n" for device in range(devices)))
        with beatwire("fleet", url, "--devices", str(names), ready="worker 1 is running") as (_, log):
            pid = re.findall(r"worker 1 is running \(process (\d+)", log.read_text())[0]
            traffic, killed = asyncio.run(_play_and_kill(url, scripts, psutil.Process(int(pid))))
    resumed: dict[str, float] = {}
    for arrived, beat in traffic.events(b"/beat"):
        if int(beat["device"]) % 2 == 0 and arrived > killed and beat["time"] > KILL_AT_S:
            resumed.setdefault(beat["device"], arrived - killed)
    return {
        "devices": devices,
        "not_resumed": (devices + 1) // 2 - len(resumed),
        "first_s": round(min(resumed.values()), 1) if resumed else None,
        "last_s": round(max(resumed.values()), 1) if resumed else None,
    }


async def _play_and_kill(url: str, scripts: list[Script], worker: psutil.Process) -> tuple[Traffic, float]:
    playing = asyncio.create_task(play(url, scripts, interval_s=1))
    await asyncio.sleep(KILL_AT_S)
    worker.kill()
    killed = time.perf_counter()
    return await playing, killed


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
