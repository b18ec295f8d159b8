"""The cost of reading 24 hours of gzip or JSON Lines, and its growth from 2.4 hours."""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from beatwire.devices.files import open_demo

ROOT = Path(__file__).resolve().parent.parent
FS = 250
BLOCK_S = 288  # a thirtieth of 2.4 hours

# The reader takes its own peak, since Linux's rusage would count this process's memory at the fork.
READER = """
import json, pathlib, re, resource, sys, time
from beatwire.devices.files import open_recording

began = time.process_time()
samples = sum(map(len, open_recording(sys.argv[1], fs=float(sys.argv[2])).pieces()))
seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
if sys.platform == "linux":
    peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
print(json.dumps({"samples": samples, "cpu_seconds": seconds, "peak_mb": peak / 1e6}))
"""


def write_gzip(path: Path, counts: list[int], repeats: int) -> None:
    block = gzip.compress("".join(f"{count}\n" for count in counts).encode())
    with path.open("wb") as file:
        file.writelines([block] * repeats)


def write_json_lines(path: Path, counts: list[int], repeats: int) -> None:
    seconds = [json.dumps(counts[start : start + FS]) for start in range(0, len(counts), FS)]
    with path.open("w") as file:
        for second, samples in enumerate(seconds * repeats):
            file.write(f'{{"fs": {FS}, "index": {second * FS}, "samples": {samples}}}\n')


def measure() -> dict[str, float]:
    demo = open_demo()
    signal = np.concatenate(list(demo.pieces()))
    places = np.arange(BLOCK_S * FS) * demo.fs / FS
    counts = np.rint(200 * np.interp(places, np.arange(len(signal)), signal) + 1024).astype(int).tolist()
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, write in (("day.csv.gz", write_gzip), ("day.jsonl", write_json_lines)):
            runs = []
            for repeats in (30, 300):
                write(path := Path(folder, name), counts, repeats)
                command = [sys.executable, "-c", READER, str(path), str(FS)]
                runs.append(
                    json.loads(subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout)
                )
            short, long = runs
            for figure, value in long.items():
                results[f"{name} {figure}"] = value
                results[f"{name} {figure} growth"] = value / short[figure]
    return results
