"""Ten days of signal through one monitor: do its cost, its memory and its clock hold?"""

import time

import psutil

from beatwire import Monitor
from benchmarks.pipeline_speed import FS, demo_signal

DAYS = 10


def measure() -> dict[str, float]:
    signal = demo_signal()
    repeats = 86_400 * FS // len(signal)
    monitor = Monitor(FS)
    cpu, memory, places = [], [], []
    for day in range(DAYS):
        times = []
        for _ in range(repeats):
            began = time.process_time()
            events = monitor.push(signal)
            times.append(time.process_time() - began)
        cpu.append(min(times))
        memory.append(psutil.Process().memory_info().rss)
        start = ((day + 1) * repeats - 1) * len(signal)
        places.append({event.sample - start for event in events if event.type == "beat"})
    return {
        "cpu_day_10_over_day_1": cpu[-1] / cpu[0],
        "memory_growth_kb": (memory[-1] - memory[0]) / 1e3,
        "beats_compared": len(places[0]),
        "beats_on_another_sample": len(places[0] ^ places[-1]),
    }
