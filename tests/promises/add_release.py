"""Saves what the checked-out release offers and stores: `python -m tests.promises.add_release FOLDER`.

Only this script may use internal names, since it runs once, on the release itself.
"""

import inspect
import json
import re
import shutil
import sys
import tempfile
import typing
from pathlib import Path

import numpy as np
import typer

import beatwire
from beatwire.cli.app import build_app
from tests.helpers import ROOT, run_beatwire
from tests.promises.command_lines import positional_arguments, run_many
from tests.promises.live import metric_types, run_live_session, topic_fields
from tests.promises.release import FS, interrupted_signal

TRAINING_RECORDS = [f"mitdb/{number}" for number in (106, 119, 209, 223)]
METHODS = ("__init__", "push", "flush", "skip", "stall", "template")


def describe_commands():
    commands = typer.main.get_command(build_app([])).commands
    described = {}
    for (name, command), shown in zip(
        commands.items(), run_many([[name, "--help"] for name in commands]), strict=True
    ):
        options = [option for option in command.params if option.param_type_name == "option"]
        described[name] = {
            "arguments": positional_arguments(shown.stdout),
            "switches": [
                flag for option in options if option.is_flag for flag in option.opts + option.secondary_opts
            ],
            "options": [flag for option in options if not option.is_flag for flag in option.opts],
        }
    return described


def describe_fields(event):
    hints = typing.get_type_hints(event)
    return {
        name: [kind.__name__ for kind in typing.get_args(hints[name]) or [hints[name]]]
        for name in event._fields
    }


def describe_parameters(method):
    return [
        {"name": name, "kind": parameter.kind.name}
        | ({} if parameter.default is parameter.empty else {"default": parameter.default})
        for name, parameter in list(inspect.signature(method).parameters.items())[1:]
    ]


def documented(page, pattern):
    return re.findall(pattern, (ROOT / "docs" / page).read_text(), re.MULTILINE)


def describe_release(session):
    events = (beatwire.Peak, beatwire.Beat, beatwire.Vitals, beatwire.Alert)
    settings = documented("alerts.md", r"^\| `(\w+)` \| ([\d.]+) \| ([\d.]+) to ([\d.]+) \|")
    boards = documented("serial.md", r"^\| (`[a-z].*?`) \|.*\|.*\|.*\|.*\|.*\|.*\|$")
    return {
        "commands": describe_commands(),
        "boards": [*re.findall(r"`(.*?)`", " ".join(boards)), "protocentral"],
        "names": beatwire.__all__,
        "methods": {name: describe_parameters(getattr(beatwire.Monitor, name)) for name in METHODS},
        "choices": {
            "detector": ["angle", *documented("methods.md", r"^\| `--detector ([\w-]+)`")],
            "model": ["forest", *documented("methods.md", r"^\| `--model ([\w-]+)`")],
            "baseline": ["iir", "median"],
        },
        "events": {event.__name__: describe_fields(event) for event in events},
        "rhythm_kinds": documented("alerts.md", r"^\| `(\w+)` \| (?:info|warning|critical) \|"),
        "settings": {name: [json.loads(number) for number in numbers] for name, *numbers in settings},
        "topics": topic_fields(session.messages),
        "health": sorted(json.loads(session.pages["/health"][1])),
        "metrics": metric_types(session.pages["/metrics"][1]),
    }


def main(folder):
    folder.mkdir()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        interface = describe_release(run_live_session(scratch))
        shutil.copytree(scratch / "recording", folder / "wearer")
        signal, table = interrupted_signal(), scratch / "interrupted.csv"
        seen = np.flatnonzero(np.isfinite(signal))
        np.savetxt(table, np.c_[seen / FS, signal[seen]], "%.3f", ",", header="time,ecg", comments="")
        run_beatwire("replay", table, "--speed", "max", "--record", folder / "interrupted", check=True)
    run_beatwire("train", *TRAINING_RECORDS, "--output", folder / "model.bwm", check=True)
    # Innermost lists and objects stay on one line each, so that the file can be read.
    text = re.sub(
        r"[\[{][^\[\]{}]*[\]}]", lambda inner: " ".join(inner[0].split()), json.dumps(interface, indent=1)
    )
    (folder / "interface.json").write_text(text + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
