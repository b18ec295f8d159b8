"""`beatwire.analyze` against NeuroKit2 on half an hour of ECG: `python -m benchmarks analysis_speed`."""

import time
import warnings
from collections.abc import Callable

import numpy as np

import beatwire
from beatwire.devices.files import open_demo

REPEATS = 6  # of the five-minute demo ECG


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def measure() -> dict[str, float]:
    """Both start warm, on samples in memory, and end with pandas tables. NeuroKit2 is slow, so runs once."""
    import neurokit2

    demo = open_demo()
    signal = np.tile(np.concatenate(list(demo.pieces())), REPEATS)

    def analyze() -> object:
        study = beatwire.analyze(signal, demo.fs)
        return study.beats, study.vitals, study.episodes, study.summary()

    ours = float(np.median([cpu_seconds(analyze) for _ in range(6)][1:]))
    with warnings.catch_warnings(action="ignore"):
        neurokit2.ecg_process(signal[: round(20 * demo.fs)], round(demo.fs))
        theirs = cpu_seconds(lambda: neurokit2.ecg_process(signal, round(demo.fs)))
    return {
        "minutes": len(signal) / demo.fs / 60,
        "analyze_cpu_ms": 1000 * ours,
        "neurokit2_cpu_ms": 1000 * theirs,
        "times_faster": theirs / ours,
    }
