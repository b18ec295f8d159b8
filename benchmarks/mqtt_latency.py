"""Sample in to MQTT subscriber, beyond the algorithm's own delay: python -m benchmarks.mqtt_latency

One device sends the demo ECG in 100 ms messages, ten times as fast as life. The clock runs from the sending
of the message that completes a beat to that beat's arrival, so it covers both trips through Mosquitto.
"""

import asyncio
import json
from typing import Any

from benchmarks.mqtt_rig import beatwire, mosquitto, play, time_beats, write_script


def measure(seconds: float = 300) -> dict[str, Any]:
    scripts = [write_script(0, seconds, message_s=0.1)]
    with mosquitto() as url, beatwire("listen", url, "--publish", url, ready="listening"):
        traffic = asyncio.run(play(url, scripts, interval_s=0.01))
    return time_beats(traffic, scripts, traffic.sent)


if __name__ == "__main__":
    print(json.dumps(measure()))
