"""Run every benchmark, or the ones named: `python -m benchmarks [NAME...]`."""

import importlib
import os
import shutil
import subprocess
import sys
from typing import Any

NAMES = (
    "pipeline_speed",
    "against_release",
    "forest_speed",
    "delays",
    "footprint",
    "endurance",
    "analysis_speed",
    "report_cost",
    "file_cost",
    "mqtt_latency",
    "mqtt_load",
    "mqtt_recovery",
)
# glibc hands large arrays back to the system, and the page faults of taking them again swing sleepecg's
# time by a third. These settings make it keep them, for beatwire and its peers alike.
STEADY_ALLOCATOR = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(1 << 30)}
TIMES_CPU = ("pipeline_speed", "against_release")


def run(name: str) -> None:
    figures: dict[str, Any] = importlib.import_module(f"benchmarks.{name}").measure()
    for figure, value in figures.items():
        print(f"  {figure:32}{round(value, 2) if isinstance(value, float) else value}", flush=True)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark is called {min(unknown)}; choose from {', '.join(NAMES)}")
    for name in names or NAMES:
        print(name, flush=True)
        if name.startswith("mqtt") and not (shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")):
            print("  not measured: install Mosquitto")
            continue
        # A process each, so that no benchmark inherits another's memory.
        subprocess.run(
            [sys.executable, "-c", f"from benchmarks.__main__ import run; run({name!r})"],
            check=True,
            env=os.environ | (STEADY_ALLOCATOR if name in TIMES_CPU else {}),
        )


if __name__ == "__main__":
    main(sys.argv[1:])
