"""Time and memory of `beatwire report` on a day of ECG: `python -m benchmarks.report_cost`."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from beatwire.devices.files import open_demo
from beatwire.stream.source import Samples

ROOT = Path(__file__).resolve().parent.parent
COUNTS_PER_MV = 200

# The command reads its own peak, since Linux's rusage would count this process's memory at the fork.
COMMAND = """
import atexit, pathlib, re, resource, sys
from beatwire.cli.app import main

@atexit.register
def print_peak_bytes():
    if sys.platform == "linux":
        print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]))
    else:
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)

main()
"""


def write_record(folder: Path, signal: Samples, fs: float, repeats: int) -> Path:
    block = np.rint(signal * COUNTS_PER_MV).astype("<i2").tobytes()
    with (folder / "day.dat").open("wb") as file:
        file.writelines([block] * repeats)
    header = f"day 1 {fs:g} {repeats * len(signal)}\nday.dat 16 {COUNTS_PER_MV}/mV 16 0 0 0 0 MLII\n"
    (folder / "day.hea").write_text(header)
    return folder / "day.hea"


def run_report(*arguments: object) -> dict[str, float]:
    before, began = os.times(), time.perf_counter()
    command = [sys.executable, "-c", COMMAND, "report", *map(str, arguments)]
    peak = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    seconds, after = time.perf_counter() - began, os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return {"seconds": seconds, "cpu_seconds": cpu, "peak_mb": int(peak) / 1e6}


def peer_cpu_seconds(signal: Samples, fs: float, repeats: int) -> float:
    """Detection alone, on the same samples, already in memory."""
    from sleepecg import detect_heartbeats

    detect_heartbeats(signal, fs)
    began = time.process_time()
    for _ in range(repeats):
        detect_heartbeats(signal, fs)
    return time.process_time() - began


def measure(hours: float = 24) -> dict[str, float]:
    """The whole command, from start-up to page and CSV, on the demo ECG repeated. It is rich in episodes."""
    demo = open_demo()
    signal = np.concatenate(list(demo.pieces()))
    repeats = max(1, round(hours * 3600 * demo.fs / len(signal)))
    with tempfile.TemporaryDirectory() as name:
        page, table = Path(name, "day.html"), Path(name, "day.csv")
        record = write_record(Path(name), signal, demo.fs, repeats)
        run_report(record, "--output", page, "--stop", 10)  # fills the compiler's cache
        cost = run_report(record, "--output", page, "--csv", table)
        return {
            "hours": repeats * len(signal) / demo.fs / 3600,
            **cost,
            "cpu_over_sleepecg": cost["cpu_seconds"] / peer_cpu_seconds(signal, demo.fs, repeats),
            "beats": table.read_bytes().count(b"\n") - 1,
            "page_mb": page.stat().st_size / 1e6,
        }


if __name__ == "__main__":
    print(json.dumps({name: round(value, 2) for name, value in measure().items()}, indent=2))
