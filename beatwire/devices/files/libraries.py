"""Calling the libraries that read other programs' formats."""

import contextlib
import importlib
import logging
import warnings
from collections.abc import Iterator
from types import ModuleType

from beatwire.errors import BeatwireError


def import_extra(module: str, name: str, kind: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise BeatwireError(
            f"{name} is {kind}, which needs the `files` extra; run: pip install 'beatwire[files]'"
        ) from None


@contextlib.contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Libraries report damage through whatever error they run into, which may quote the wearer's name."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (BeatwireError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise
        raise BeatwireError(f"{name} is damaged or cut short, or is not {kind}; save it again") from None


@contextlib.contextmanager
def collect_errors(library: str) -> Iterator[list[logging.LogRecord]]:
    """The errors that a library logs and then passes over, kept off standard error."""
    errors: list[logging.LogRecord] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            errors.append(record)

    logger = logging.getLogger(library)
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [Collector(logging.ERROR)], False
    try:
        yield errors
    finally:
        logger.handlers, logger.propagate = before
