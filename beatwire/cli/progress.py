"""Progress on standard error: a bar in a terminal, a line a step elsewhere."""

import contextlib
import logging
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import Progress

log = logging.getLogger(__name__)


@contextlib.contextmanager
def show_progress() -> Iterator[Callable[[str, int], Callable[[], None]]]:
    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bars:

        def start(step: str, parts: int) -> Callable[[], None]:
            if not console.is_terminal:
                log.info("%s", step[0].lower() + step[1:])
            task = bars.add_task(step.replace("[", r"\["), total=parts)
            return lambda: bars.advance(task)

        yield start
