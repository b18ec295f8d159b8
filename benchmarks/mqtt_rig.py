"""What the MQTT benchmarks share: Mosquitto, a real `beatwire` process, devices and a subscriber."""

import asyncio
import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson
import psutil

from beatwire import Beat, Monitor
from beatwire.devices.files import open_demo
from beatwire.health import Health
from beatwire.mqtt.address import parse_broker
from beatwire.mqtt.packets import Message, encode_topic
from beatwire.mqtt.receiver import Receiver
from beatwire.mqtt.sender import Sender

FS = 360
START_S = 300  # allows for a first compilation
QUIET_S = 3.0


class Script(NamedTuple):
    payloads: list[bytes]
    causes: dict[int, int]  # a beat's sample: the number of the message that lets a monitor report it


def write_script(start_s: float, seconds: float, message_s: float) -> Script:
    """A stretch of the demo ECG as native messages in ADC counts, and the beats that a lone monitor finds."""
    signal = np.round(np.concatenate(list(open_demo().pieces(start_s, start_s + seconds))) * 200 + 1024)
    script, monitor, size = Script([], {}), Monitor(fs=FS), round(message_s * FS)
    for number, index in enumerate(range(0, len(signal), size)):
        samples = signal[index : index + size]
        script.payloads.append(
            orjson.dumps({"fs": FS, "index": index, "samples": samples.astype(int).tolist()})
        )
        script.causes.update(
            {beat.sample: number for beat in monitor.push(samples) if isinstance(beat, Beat)}
        )
    return script


@contextlib.contextmanager
def running(command: list[str], ready: str) -> Iterator[tuple[psutil.Popen, Path]]:
    """The process and its log, once that holds `ready`."""
    with tempfile.TemporaryDirectory() as folder, open(log := Path(folder, "log"), "w") as errors:
        process = psutil.Popen(
            command, stdout=subprocess.DEVNULL, stderr=errors, cwd=Path(__file__).parents[1]
        )
        try:
            deadline = time.monotonic() + START_S
            while ready not in log.read_text():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{command} did not start: {log.read_text()}")
                time.sleep(0.05)
            yield process, log
        finally:
            if process.poll() is None:
                process.terminate()
            process.wait()


def beatwire(*arguments: str, ready: str) -> contextlib.AbstractContextManager[tuple[psutil.Popen, Path]]:
    return running([sys.executable, "-m", "beatwire", *arguments], ready)


@contextlib.contextmanager
def mosquitto() -> Iterator[str]:
    """Its URL. The settings are the defaults, but for TCP_NODELAY."""
    program = shutil.which("mosquitto") or shutil.which(
        "mosquitto", path=f"/usr/sbin{os.pathsep}/usr/local/sbin"
    )
    if program is None:
        raise RuntimeError("the MQTT benchmarks need Mosquitto")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.NamedTemporaryFile("w", suffix=".conf") as config:
        print(
            f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true", file=config, flush=True
        )
        with running([program, "-c", config.name], " running"):
            yield f"mqtt://127.0.0.1:{port}"


class Traffic(NamedTuple):
    due: np.ndarray  # when each message was to be sent, by its number and its device
    sent: np.ndarray  # and when it was
    arrivals: list[tuple[float, list[Message]]]

    def events(self, leaf: bytes) -> Iterator[tuple[float, dict[str, Any]]]:
        for arrived, messages in self.arrivals:
            for topic, payload, _ in messages:
                if topic.endswith(leaf) and payload:
                    yield arrived, orjson.loads(payload)


async def play(url: str, scripts: list[Script], interval_s: float, qos: int = 0) -> Traffic:
    """Device N plays script N, the devices evenly spread over each interval, on one connection."""
    clock, broker, arrivals = time.perf_counter, parse_broker(url), []
    filters = [f"beatwire/+/{leaf}" for leaf in ("beat", "vitals", "alert")]
    receiver = Receiver(broker, Health(), filters, lambda messages: arrivals.append((clock(), messages)))
    sender = Sender(broker, Health())
    for link in (receiver, sender):
        link.start()
        await link.tried.wait()
    send = sender.send_surely if qos else sender.send
    topics = [encode_topic(f"beatwire/{device}/ecg") for device in range(len(scripts))]
    shape = (len(scripts[0].payloads), len(scripts))
    due = clock() + 0.1 + np.arange(shape[0] * shape[1]).reshape(shape) * interval_s / len(scripts)
    sent = np.empty(shape)
    for number, moments in enumerate(due):
        for device, moment in enumerate(moments.tolist()):
            if (wait := moment - clock()) > 0:
                await asyncio.sleep(wait)
            sent[number, device] = clock()
            send(topics[device], scripts[device].payloads[number])
    await sender.drain(QUIET_S)
    while True:
        heard = len(arrivals)
        await asyncio.sleep(QUIET_S / 3)
        if len(arrivals) == heard:
            break
    await sender.stop()
    await receiver.stop()
    return Traffic(due, sent, arrivals)


def time_beats(traffic: Traffic, scripts: list[Script], began: np.ndarray, skip: int = 0) -> dict[str, Any]:
    """From the message that completes a beat to that beat at the subscriber, from message `skip` on."""
    delays = {}
    for arrived, beat in traffic.events(b"/beat"):
        device = int(beat["device"])
        if (cause := scripts[device].causes.get(beat["sample"], -1)) >= skip:
            delays[device, beat["sample"]] = 1000 * (arrived - began[cause, device])
    expected = sum(cause >= skip for script in scripts for cause in script.causes.values())
    p50, p99, worst = (
        np.percentile(list(delays.values()), [50, 99, 100]).round(2).tolist() if delays else [None] * 3
    )
    return {
        "beats": expected,
        "beats_lost": expected - len(delays),
        "p50_ms": p50,
        "p99_ms": p99,
        "max_ms": worst,
    }
