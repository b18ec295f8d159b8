"""The algorithm's own delay, in signal time: from R until its `peak`, and until its `beat`."""

import numpy as np

from beatwire import Monitor
from benchmarks.pipeline_speed import FS, load_signals

STEP = 4  # samples a push


def measure() -> dict[str, float]:
    to_peak, past_next_r = [], []
    for signal in load_signals()[1]:
        monitor, heard = Monitor(FS), {"peak": [], "beat": [], "vitals": [], "alert": []}
        for stop in range(STEP, 600 * FS, STEP):
            for event in monitor.push(signal[stop - STEP : stop]):
                heard[event.type].append((event.time, stop / FS))
        peaks, beats = np.array(heard["peak"]), np.array(heard["beat"])
        to_peak.extend(peaks[:, 1] - peaks[:, 0])
        past_next_r.extend(beats[: len(peaks) - 1, 1] - peaks[1:, 0])
    return {
        "peak_median_ms": 1e3 * float(np.median(to_peak)),
        "peak_p99_ms": 1e3 * float(np.percentile(to_peak, 99)),
        "peak_longest_ms": 1e3 * float(np.max(to_peak)),
        "beat_past_next_r_median_ms": 1e3 * float(np.median(past_next_r)),
    }
