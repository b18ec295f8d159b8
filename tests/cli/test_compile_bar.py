import os
import subprocess
import sys

import pytest

from tests.helpers import environment

# The real command's logging, around a compile that takes no time.
SCRIPT = """
from beatwire.cli import app
from beatwire.stream.compiled import jit

def first_run(arguments):
    progress = jit._Progress()
    progress.reach(50)
    progress.reach(100)

app._run = first_run
app.main()
"""


def run(stderr):
    return subprocess.run(
        [sys.executable, "-c", SCRIPT], stdout=subprocess.PIPE, stderr=stderr, env=environment(), check=True
    )


def test_a_log_gets_plain_lines():
    result = run(subprocess.PIPE)
    assert result.stderr.splitlines() == [b"beatwire: compiling: 50 %", b"beatwire: compiling: 100 %"]
    assert result.stdout == b""


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_one_line_that_is_redrawn():
    screen, terminal = os.openpty()
    with open(screen, "rb") as shown, open(terminal, "wb"):
        assert run(terminal).stdout == b""
        assert shown.readline() == (
            b"beatwire: compiling [##########----------]  50 %\r"
            b"beatwire: compiling [####################] 100 %\r\n"
        )
