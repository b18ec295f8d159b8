"""Start-up time and memory of one stream's process, beside a process that does the same with sleepecg."""

import statistics
import subprocess
import sys
import time
from typing import Any

import psutil

from beatwire import Monitor
from benchmarks.pipeline_speed import FS, demo_signal

RUNS = 7
STREAMS = 2000
BEATWIRE = [sys.executable, "-m", "beatwire", "demo", "--speed", "max", "--jsonl"]
PEER = [
    sys.executable,
    "-uc",
    "import sleepecg as s\nbeats = s.detect_heartbeats(*s.get_toy_ecg())\nwhile True: print(beats[0])",
]


def first_line(command: list[str], **options: Any) -> tuple[float, float]:
    """Seconds until the command prints, and its memory in MB once the pipe is full."""
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, **options) as process:
        if process.stdout is None or not process.stdout.readline():
            raise RuntimeError(f"{command} printed nothing")
        seconds = time.perf_counter() - began
        time.sleep(0.3)
        megabytes = psutil.Process(process.pid).memory_info().rss / 1e6
        process.kill()
    return seconds, megabytes


def measure() -> dict[str, float]:
    minute = demo_signal()[: 60 * FS]
    Monitor(FS).push(minute)
    before = psutil.Process().memory_info().rss
    monitors = [Monitor(FS) for _ in range(STREAMS)]
    for monitor in monitors:
        monitor.push(minute)
    per_stream = (psutil.Process().memory_info().rss - before) / STREAMS

    runs = [(*first_line(BEATWIRE), *first_line(PEER)) for _ in range(RUNS)]
    seconds, megabytes, peer_seconds, peer_megabytes = map(statistics.median, zip(*runs, strict=True))
    return {
        "first_event_s": seconds,
        "first_event_over_sleepecg": seconds / peer_seconds,
        "process_mb": megabytes,
        "process_over_sleepecg": megabytes / peer_megabytes,
        "further_stream_kb": per_stream / 1e3,
    }
