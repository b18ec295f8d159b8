"""CPU time of the pipeline against its peers, on the same samples in the same run."""

import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from beatwire import Monitor
from beatwire.devices.files import open_demo
from beatwire.errors import BeatwireError
from beatwire.research.databases import DS2, load_record, mitdb_records
from beatwire.stream.source import Samples

FS = 360
ROUNDS = 5


def demo_signal() -> Samples:
    return np.concatenate(list(open_demo().pieces()))


def load_signals() -> tuple[str, list[Samples]]:
    try:
        return "DS2", [load_record(path, annotator=None).signal for path in mitdb_records(DS2)]
    except BeatwireError:
        return "the demo ECG, repeated", [np.tile(demo_signal(), 6)] * 4


def least_cpu(jobs: dict[str, Callable[[], object]], rounds: int = ROUNDS) -> dict[str, float]:
    """The jobs take turns, so that a busy spell on the machine falls on all of them."""
    least = dict.fromkeys(jobs, np.inf)
    for _, (name, job) in itertools.product(range(rounds), jobs.items()):
        began = time.process_time()
        job()
        least[name] = min(least[name], time.process_time() - began)
    return least


def run_whole(signal: Samples) -> None:
    monitor = Monitor(FS)
    monitor.push(signal)
    monitor.flush()


def run_chunked(chunks: list[Samples]) -> None:
    monitor = Monitor(FS)
    for chunk in chunks:
        monitor.push(chunk)
    monitor.flush()


def measure() -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        import neurokit2
        from sleepecg import detect_heartbeats

    def run_neurokit(signal: Samples) -> None:
        neurokit2.ecg_findpeaks(neurokit2.ecg_clean(signal, FS), FS)

    source, signals = load_signals()
    rng = np.random.default_rng(0)
    run_whole(signals[0][:FS])
    total: dict[str, float] = {}
    for signal in signals:
        chunks, noise = np.split(signal, range(FS // 10, len(signal), FS // 10)), rng.normal(size=len(signal))
        jobs = {
            "sleepecg": lambda signal=signal: detect_heartbeats(signal, FS),
            "neurokit2": lambda signal=signal: run_neurokit(signal),
            "whole": lambda signal=signal: run_whole(signal),
            "chunks": lambda chunks=chunks: run_chunked(chunks),
            "noise": lambda noise=noise: run_whole(noise),
        }
        for name, seconds in least_cpu(jobs).items():
            total[name] = total.get(name, 0.0) + seconds
    samples = sum(map(len, signals))
    return {
        "signal": source,
        **{f"{name}_ns_per_sample": 1e9 * seconds / samples for name, seconds in total.items()},
        "whole_over_sleepecg": total["whole"] / total["sleepecg"],
        "whole_over_neurokit2": total["whole"] / total["neurokit2"],
        "chunks_over_whole": total["chunks"] / total["whole"],
        "chunks_over_sleepecg": total["chunks"] / total["sleepecg"],
        "noise_over_ecg": total["noise"] / total["whole"],
    }
