import re
import shlex

import pytest
import typer
from typer.testing import CliRunner

from beatwire.cli.app import COMMANDS, build_app
from beatwire.cli.help import HEADINGS

PAGES = [[], *([name] for name in COMMANDS)]


def shown(arguments):
    result = CliRunner().invoke(
        build_app(arguments), [*arguments, "--help"], prog_name="beatwire", env={"COLUMNS": "80"}
    )
    assert result.exit_code == 0, result.output
    return re.sub(r"\x1b\[[\d;]*m", "", result.output)


def parse(line):
    """Read a command line as a run would, values and all, and run nothing."""
    _, name, *arguments = shlex.split(line)
    command = typer.main.get_command(build_app([name])).commands[name]
    return command.make_context(name, arguments).params


@pytest.mark.parametrize("page", PAGES, ids=" ".join)
def test_help_ends_with_examples_that_the_command_line_accepts(page):
    text = shown(page)
    examples = re.findall(r"^  (beatwire .*)", text.split("\nExamples:\n")[1], re.MULTILINE)
    assert len(examples) >= 2
    for example in examples:
        assert example.startswith(" ".join(["beatwire", *page]))
        assert parse(example)
    assert "<bool>" not in text and "[[" not in text


@pytest.mark.parametrize("line", ["demo --wbe", "replay", "broker --port high", "serial one two"])
def test_a_wrong_example_would_be_refused(line):
    with pytest.raises(Exception, match=r"No such option|Missing|valid|unexpected extra"):
        parse(f"beatwire {line}")


def test_options_stand_under_headings():
    panels = dict(re.findall(r"╭─ ([\w ]+) ─+╮(.*?)╰", shown(["serial"]), re.DOTALL))
    flags = {heading: re.findall(r"^│ (--[\w-]+)", body, re.MULTILINE) for heading, body in panels.items()}
    assert "--baud" in flags["Input"] and "--record" in flags["Output"]
    assert "--state" in flags["Running unattended"] and "--publish" in flags["MQTT"]


def test_headings_name_only_options_that_exist():
    commands = typer.main.get_command(build_app([])).commands.values()
    known = {option.name for command in commands for option in command.params}
    assert set(" ".join(HEADINGS.values()).split()) <= known
