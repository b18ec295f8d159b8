"""Runs many command lines in one process, since starting Python for each would take minutes."""

import contextlib
import io
import json
import logging
import os
import re
import runpy
import subprocess
import sys
from types import SimpleNamespace

from tests.helpers import environment


def run_many(lines, module="beatwire", envs=None):
    """`envs` holds extra environment variables for each line."""
    jobs = [
        (module, list(map(str, line)), env)
        for line, env in zip(lines, envs or [{}] * len(lines), strict=True)
    ]
    done = subprocess.run(
        [sys.executable, "-m", "tests.promises.command_lines"],
        input=json.dumps(jobs, default=str),
        capture_output=True,
        text=True,
        env=environment(COLUMNS=300, TYPER_USE_RICH=0, NO_COLOR=1),
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return [SimpleNamespace(**result) for result in json.loads(done.stdout)]


def positional_arguments(help_text):
    """Whether each argument of the usage line is required, and whether it may be repeated."""
    words = re.search(r"\[OPTIONS\](.*)", help_text)[1].split()
    return [{"required": not word.startswith("["), "repeats": "..." in word} for word in words]


def _run(module, arguments, env):
    output, errors = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    saved, status = dict(os.environ), 0
    os.environ.update(env)
    sys.argv = [module, *arguments]
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        try:
            runpy.run_module(module, run_name="__main__")
        except SystemExit as stop:
            status = stop.code or 0
            if isinstance(status, str):
                print(status, file=sys.stderr)
                status = 1
    os.environ.clear()
    os.environ.update(saved)
    logging.getLogger("beatwire").handlers.clear()
    stdout, stderr = (stream.buffer.getvalue().decode() for stream in (output, errors))
    return {"status": status, "stdout": stdout, "stderr": stderr, "arguments": sys.argv[1:]}


if __name__ == "__main__":
    print(json.dumps([_run(*job) for job in json.load(sys.stdin)]))
