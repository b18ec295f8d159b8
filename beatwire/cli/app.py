"""The `beatwire` command."""

import importlib
import logging
import os
import re
import sys
from typing import Annotated

import typer

from beatwire import __version__
from beatwire.cli.compile_bar import draw_compile_bar
from beatwire.cli.help import Command, Program
from beatwire.cli.options import expand_groups
from beatwire.errors import BeatwireError
from beatwire.printable import printable

# Each is the function of that name in the module of that name.
COMMANDS = (
    "demo",
    "replay",
    "serial",
    "ble",
    "listen",
    "subscribe",
    "simulate",
    "broker",
    "report",
    "train",
    "evaluate",
    "reproduce",
    "fleet",
)


class _StandardError(logging.Handler):
    """Looks up standard error at each message, because the live view swaps it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING and not hasattr(record, "harmless") else ""
        if hasattr(record, "percent") and sys.stderr.isatty():
            sys.stderr.write(draw_compile_bar(record.percent))
        else:
            sys.stderr.write(f"beatwire: {prefix}{printable(hide_logins(record.getMessage(), sys.argv))}\n")
        sys.stderr.flush()


def hide_logins(text: str, arguments: list[str]) -> str:
    """An error may quote any argument, and a broker's URL may have been given in the wrong place."""
    for argument in arguments:
        if login := re.search(r"(?:://|^)[^/:]*:(?!/)(.+)@", argument, re.DOTALL):
            for quoted in (login[1], repr(login[1])[1:-1]):
                text = text.replace(f":{quoted}@", ":***@")
    return re.sub(r"(?i)(mqtts?:/+[^\s/:]*:)\S*@", r"\1***@", text)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"beatwire {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A real-time ECG monitor for wearable-style devices. Not a medical device."""


def build_app(arguments: list[str]) -> typer.Typer:
    """Only the command being run is imported, which keeps start-up short."""
    app = typer.Typer(cls=Program, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        command = getattr(importlib.import_module(f"beatwire.cli.{name}"), name)
        app.command(name, cls=Command)(expand_groups(command))
    return app


def _run(arguments: list[str]) -> int:
    log = logging.getLogger("beatwire")
    try:
        return build_app(arguments)(arguments, prog_name="beatwire", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BeatwireError as error:
        message, status = str(error), 1
    except OSError as error:
        message, status = f"{error.filename or 'system'}: {error.strerror or error}", 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer does not export its usage errors' base
            raise
        command = f"beatwire {arguments[0]}" if arguments[0] in COMMANDS else "beatwire"
        message, status = f"{error.format_message()} (see `{command} --help`)", 2
    log.info("error: %s", message)
    return status


def main() -> None:
    log = logging.getLogger("beatwire")
    log.addHandler(_StandardError())
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        status = _run(sys.argv[1:] or ["--help"])
    except SystemExit as stop:
        # typer turns a closed pipe into a failure, but a reader such as `head` has simply had enough.
        if not isinstance(stop.__context__, BrokenPipeError):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    sys.exit(status)
