"""Run every benchmark, or the ones named: `python -m benchmarks [NAME...]`."""

import importlib
import shutil
import subprocess
import sys
from typing import Any

NAMES = (
    "pipeline_speed",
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
            [sys.executable, "-c", f"from benchmarks.__main__ import run; run({name!r})"], check=True
        )


if __name__ == "__main__":
    main(sys.argv[1:])
