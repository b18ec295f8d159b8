"""Running the command line as a user does."""

import json
import os
import subprocess
import sys
from pathlib import Path

BEATWIRE = [sys.executable, "-m", "beatwire"]
ROOT = Path(__file__).parent.parent


def environment(**extra):
    return {**os.environ, "PYTHONPATH": str(ROOT), **{name: str(value) for name, value in extra.items()}}


def run_beatwire(*arguments, env=None, **options):
    command = [*BEATWIRE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment(**env or {}), **options)


def start_beatwire(*arguments, env=None, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.Popen([*BEATWIRE, *map(str, arguments)], env=environment(**env or {}), **options)


def parse_events(text, type=None):
    events = [json.loads(line) for line in text.splitlines()]
    return [event for event in events if type in (None, event["type"])]
