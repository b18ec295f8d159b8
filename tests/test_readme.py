"""The README's examples, run as they are written, and the links and commands of the whole manual."""

import re
import shlex
import urllib.request

import edfio
import pytest
import typer
import wfdb

from beatwire.cli.app import build_app
from tests.devices.bluetooth.conftest import bluez, bus  # noqa: F401
from tests.devices.bluetooth.straps import Polar
from tests.helpers import ROOT, run_beatwire

README = (ROOT / "README.md").read_text(encoding="utf-8")
DOCS = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", *DOCS]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def blocks(text, language):
    return [body for named, body in FENCED.findall(text) if named == language]


def commands(text):
    """The arguments of each `beatwire` command, in a shell block or between backticks."""
    lines = "".join(blocks(text, "sh")).splitlines() + re.findall(r"`([^`]+)`", FENCED.sub("", text))
    found = (re.search(r"(?:^|\| |^\w+=\S+ )beatwire ([a-z]+(?: [^|#]*|$))", line) for line in lines)
    return [shlex.split(match[1]) for match in found if match]


def example(name):
    (arguments,) = [arguments for arguments in commands(README) if arguments[0] == name]
    return arguments


def anchors(page):
    headings = re.findall(r"^#+ (.+)", FENCED.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    text = FENCED.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r'(?:\]\(|src=")([^)"]+)', text)
    return [target for target in targets if "://" not in target]


def serves_its_page(running):
    address = re.search(r"http://127\S+", running.says("http://127").err)[0]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
        return b"<canvas" in page.read()


def shows_a_heart_rate(running):
    return re.search(r"\d bpm", running.out)


def test_every_example_has_a_test():
    tested = {"demo", "ble", "serial", "report", "listen"}
    assert {arguments[0] for arguments in commands(README)} == tested


def test_the_demo(start):
    demo = start(*example("demo"))
    assert serves_its_page(demo)
    demo.stop()


def test_a_strap(start, bluez, ecg):  # noqa: F811
    bluez(Polar("1A2B3C4D", 5 * ecg[::3], 120))
    monitor = start(*example("ble"))
    assert serves_its_page(monitor)
    monitor.until(lambda: shows_a_heart_rate(monitor)).stop()


def test_a_board(start, tmp_path):
    """A pseudo-terminal is no USB port, so it has to be named."""
    port = tmp_path / "ecg"
    start("simulate", "--link", port, "--speed", 10).until(port.exists)
    monitor = start(*example("serial"), port, "--fs", 250)
    assert serves_its_page(monitor)
    monitor.until(lambda: shows_a_heart_rate(monitor)).stop()


def test_many_wearers(start):
    """The broker takes a free port, since the usual one may be another's."""
    broker = start("broker", "--port", 0).says("mqtt://")
    url = re.search(r"mqtt://[\d.:]+", broker.err)[0]
    monitor = start(*(url if word == "mqtt://127.0.0.1" else word for word in example("listen")))
    start("simulate", "--mqtt", url, "--devices", 2, "--speed", 10)
    assert serves_its_page(monitor)
    monitor.until(lambda: "sim-1" in monitor.out and "sim-2" in monitor.out).stop()


def test_a_file(tmp_path, ecg):
    signal = edfio.EdfSignal(ecg[: 60 * 360], 360, label="ECG", physical_dimension="mV")
    edfio.Edf([signal]).write(tmp_path / "night.edf")
    done = run_beatwire(*example("report"), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "<svg" in (tmp_path / "night-report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_examples(page, tmp_path, ecg, monkeypatch, capsys):
    """The demo is an excerpt of the record that they name, and stands in for it."""
    (tmp_path / "mitdb").mkdir()
    wfdb.wrsamp("208", 360, ["mV"], ["MLII"], ecg[:, None] / 200, fmt=["16"], write_dir=tmp_path / "mitdb")
    monkeypatch.chdir(tmp_path)
    snippets = blocks((ROOT / page).read_text(encoding="utf-8"), "python")
    assert snippets
    for snippet in snippets:
        exec(snippet, {})
        assert re.search(r"\d", capsys.readouterr().out)


def test_the_test_command_is_the_one_that_ci_runs():
    last_line = (ROOT / ".ci" / "run").read_text().splitlines()[-1]
    assert f"{last_line}\n" in blocks(README, "sh")


def test_the_readme_lists_every_page():
    listed = re.findall(
        r"^\| \[.+?\]\(docs/([\w-]+\.md)\) \|", README.split("## The manual")[1], re.MULTILINE
    )
    assert sorted(listed) == sorted(page.name for page in DOCS)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_resolves(page):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [link for link in links(page) if not resolves(link)] == []


def test_every_command_and_option_in_the_manual_exists():
    known = typer.main.get_command(build_app([])).commands
    for page in PAGES:
        for name, *words in commands(page.read_text(encoding="utf-8")):
            assert name in known, page.name
            options = {"--help", *(option for each in known[name].params for option in each.opts)}
            assert {word for word in words if word.startswith("--")} <= options, (page.name, name)
