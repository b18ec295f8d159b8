"""Output for a person: a live view in a terminal, plain lines anywhere else."""

import os
import sys

from beatwire.outputs.base import Output


def terminal_output() -> Output:
    can_draw = (
        sys.stdout.isatty()
        and os.environ.get("TERM") not in ("dumb", "unknown")
        and sys.stdout.encoding.lower().startswith("utf")
    )
    if can_draw:
        from beatwire.outputs.terminal.live import LiveView

        return LiveView()
    from beatwire.outputs.terminal.lines import PlainLines

    return PlainLines()
