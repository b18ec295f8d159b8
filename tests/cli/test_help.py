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


@pytest.mark.parametrize("page", PAGES, ids=" ".join)
def test_help_shows_no_types_or_ranges(page):
    assert re.findall(r"<\S+>|\[\[|\{\w+\}|[<>]=|default: \(", shown(page)) == []


def test_only_live_sources_offer_state():
    offered = {name for name in COMMANDS if re.search(r"^│ --state", shown([name]), re.MULTILINE)}
    assert offered == {"serial", "ble", "listen", "fleet"}


@pytest.mark.parametrize(
    ("line", "allowed"),
    [
        ("broker --port 65536", "from 0 to 65535"),
        ("demo --web-port -1", "from 0 to 65535"),
        ("fleet mqtt://127.0.0.1 --workers 0", "from 1 to 1000"),
        ("listen mqtt://127.0.0.1 --max-devices 0", "1 or more"),
        ("report night.edf --strips -1", "0 or more"),
    ],
)
def test_a_number_out_of_range_is_refused_in_words(line, allowed):
    with pytest.raises(typer.BadParameter, match=f"must be {allowed}, not"):
        parse(f"beatwire {line}")


@pytest.mark.parametrize("port", [0, 65535])
def test_the_ends_of_a_range_are_allowed(port):
    assert parse(f"beatwire broker --port {port}") == {"port": port}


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
