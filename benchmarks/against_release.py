"""This checkout against an earlier commit, in the same run: python -m benchmarks.against_release [COMMIT]

Each runs in a process of its own, and they take turns, so that a busy spell on the machine falls on both.
"""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.footprint import BEATWIRE, RUNS, first_line
from benchmarks.pipeline_speed import FS, load_signals

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "f1af72f"
ROUNDS = 15
# It uses only what every release offers: a signal's path comes in, and its CPU time goes out.
TIMER = f"""
import sys, time, numpy, beatwire
for line in sys.stdin:
    signal = numpy.load(line.strip())
    began = time.process_time()
    monitor = beatwire.Monitor({FS})
    monitor.push(signal)
    monitor.flush()
    print(time.process_time() - began, flush=True)
"""


def export(commit: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit, "beatwire"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"cannot read commit {commit}; this needs a full clone ({archive.stderr.decode().strip()})")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def cpu_seconds(trees: list[dict], paths: list[Path]) -> np.ndarray:
    """For each tree, the sum over the signals of its quickest round."""
    least = np.full((len(paths), len(trees)), np.inf)
    with contextlib.ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        timers = [
            stack.enter_context(subprocess.Popen([sys.executable, "-c", TIMER], **pipes, **tree))
            for tree in trees
        ]
        for _, row, column in np.ndindex(ROUNDS, *least.shape):
            print(paths[row], file=timers[column].stdin)
            least[row, column] = min(least[row, column], float(timers[column].stdout.readline()))
    return least.sum(axis=0)


def measure(commit: str = FIRST_RELEASE) -> dict[str, float | str]:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        trees = [
            {"cwd": tree, "env": {**os.environ, "NUMBA_CACHE_DIR": str(scratch / f"cache-{number}")}}
            for number, tree in enumerate([ROOT, export(commit, scratch / "release")])
        ]
        first_run = [first_line(BEATWIRE, **tree)[0] for tree in trees]
        runs = [[first_line(BEATWIRE, **tree)[0] for tree in trees] for _ in range(RUNS)]
        later_runs = list(map(statistics.median, zip(*runs, strict=True)))
        source, signals = load_signals()
        paths = [scratch / f"{number}.npy" for number in range(len(signals))]
        for path, signal in zip(paths, signals, strict=True):
            np.save(path, signal)
        cpu = cpu_seconds(trees, paths)
    return {
        "release": commit,
        "signal": source,
        "cpu_over_release": float(cpu[0] / cpu[1]),
        "first_run_s": first_run[0],
        "first_run_over_release": first_run[0] / first_run[1],
        "later_runs_s": later_runs[0],
        "later_runs_over_release": later_runs[0] / later_runs[1],
    }


if __name__ == "__main__":
    print(measure(*sys.argv[1:2]))
