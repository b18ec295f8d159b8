import csv
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.analysis.export import default_path, write_beats
from beatwire.analysis.figures import Figures
from beatwire.analysis.report.episodes import pick_episodes
from beatwire.analysis.report.page import Page
from beatwire.analysis.report.shapes import find_shapes
from beatwire.analysis.report.strips import draw_strip
from beatwire.analysis.report.wording import share
from beatwire.devices.files import open_demo
from beatwire.stream.events import ALERT_KINDS, Beat
from tests.analysis.scripts import DEMO, FS, beats, episode, scanned
from tests.browser import chromium  # noqa: F401
from tests.helpers import parse_events, run_beatwire


def test_two_ventricular_forms_are_kept_apart():
    signal = np.zeros(100 * FS)
    for second in range(1, 81):
        signal[second * FS - 4 : second * FS + 5] = np.hanning(9) * (1 if second % 4 else -2)
    scan = scanned(beats([1] * 80, "V" * 80), signal)
    assert [(shape.share, shape.median[26]) for shape in find_shapes(scan)] == [(0.75, 1), (0.25, -2)]


@pytest.mark.parametrize("fs", [100, 4000])
def test_a_strip_is_true_to_its_scale(fs):
    signal = np.full(20 * fs, 1e9)
    signal[12 * fs] += 1
    scan = scanned([], signal, fs=fs)
    drawing, scale = draw_strip(scan, 10, usual_reach=1)
    x, y = np.array(re.search(r'"trace" d="M(.*?)h0', drawing)[1].split(), float).reshape(-1, 2).T
    assert (scale, x[y.argmin()], np.ptp(y)) == ("25 mm/s · 10 mm/mV", 50, 10)


def test_every_kind_gets_a_strip_and_then_the_critical_ones():
    events = [event for at in range(40) for event in episode("couplet", at, at + 0.5 + (at == 7) / 4, "info")]
    events += [event for at in range(50, 53) for event in episode("asystole", at, at + 0.5, "critical")]
    scan = scanned(events)
    assert [each.onset for each in pick_episodes(scan.episodes, 4)] == [7, 50, 51, 52]
    assert "4 of 43 episodes" in Page(Figures(scan), "", 4).render()


@given(
    st.lists(st.tuples(st.none() | st.floats(0.2, 3), st.sampled_from("NNNSVFQ")), max_size=30),
    st.dictionaries(st.sampled_from(ALERT_KINDS), st.floats(0, 1), max_size=3),
    st.sampled_from([0.0, 1e300, np.nan, np.inf]),
)
def test_any_findings_make_a_page_without_nan(found, alerts, filler):
    events = beats([interval for interval, _ in found], [label for _, label in found])
    length = events[-1].sample + 1 if events else 1
    for kind, place in alerts.items():
        events += episode(kind, place * length / FS, length / FS)
    scan = scanned(events, np.where(np.arange(length) % 300 < 200, 1.0, filler))
    page = Page(Figures(scan), "", 2).render()
    assert not re.search(r"(?<![A-Za-z])(nan|inf|None)\b|Mnan", page)


def test_rounding_hides_neither_a_few_nor_a_lack():
    shares = [share(part, 100_000).replace("\u00a0", "") for part in (0, 1, 99_999, 100_000)]
    assert shares == ["0.0%", "<0.1%", "99.9%", "100.0%"]


def test_names_stay_text(tmp_path):
    name = "../<b>Jo & 'Al'"
    scan = scanned([Beat(1, 100, "N", 1, None, subtype="=1+1")], name=name)
    page = Page(Figures(scan), name, 1).render()
    write_beats(tmp_path / "beats.csv", scan)
    assert "<b>Jo" not in page
    assert "&lt;b&gt;Jo &amp;" in page
    assert str(default_path(name)) == "b-Jo-Al-report.html"
    assert (tmp_path / "beats.csv").read_text().splitlines()[1] == "1.0000,100,N,1.000,,'=1+1,"


@pytest.fixture(scope="module")
def demo_report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    result = run_beatwire("report", DEMO, "--csv", "beats.csv", "--start", 20, "--stop", 260, cwd=folder)
    assert result.returncode == 0, result.stderr
    return folder / "mitdb208-report.html", list(
        csv.DictReader((folder / "beats.csv").read_text().splitlines())
    )


def test_the_csv_holds_the_beats_of_a_replay_at_the_files_own_times(demo_report):
    replay = run_beatwire("replay", DEMO, "--speed", "max", "--jsonl", "--start", 20, "--stop", 260)
    expected = [(beat["sample"] + 20 * 360, beat["label"]) for beat in parse_events(replay.stdout, "beat")]
    rows = demo_report[1]
    assert len(rows) > 300
    assert [(int(row["sample"]), row["label"]) for row in rows] == expected
    assert float(rows[0]["time"]) == pytest.approx(expected[0][0] / 360, abs=0.003)


def test_the_page_stands_alone_and_prints_to_scale(demo_report, chromium):  # noqa: F811
    path, rows = demo_report
    page = chromium.new_page()
    fetched, complaints = [], []
    page.on("request", lambda request: fetched.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(path.as_uri())
    assert (fetched, complaints) == ([path.as_uri()], [])
    assert page.locator(".tiles b").nth(1).inner_text() == str(len(rows))
    assert page.locator(".tiles b").nth(3).inner_text() == str(sum(row["label"] == "V" for row in rows))
    assert page.get_by_role("img", name="Poincaré plot").is_visible()
    assert page.get_by_role("img", name="A typical V beat").first.is_visible()
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    page.emulate_media(media="print")
    assert page.locator(".strip svg").first.bounding_box()["width"] * 25.4 / 96 == pytest.approx(180, abs=0.1)


def test_text_on_standard_input(tmp_path):
    text = "\n".join(map(str, next(open_demo().pieces(0, 30))))
    result = run_beatwire("report", "-", "--fs", 360, "-o", "page.html", input=text, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "0:00:00 to 0:00:30" in (tmp_path / "page.html").read_text()


def test_a_flat_line_says_so(tmp_path):
    (tmp_path / "flat.txt").write_text("512\n" * 5000)
    result = run_beatwire("report", "flat.txt", "--fs", 250, cwd=tmp_path)
    assert "No beat was found" in result.stderr
    assert "No beat was found" in (tmp_path / "flat-report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--csv ecg.csv", "not an earlier report"),
        ("-o ecg.csv", "not an earlier report"),
        ("-o absent/page.html", "no folder absent"),
        ("-o same --csv same", "two files"),
        ("--start 900", "past the end"),
    ],
)
def test_a_bad_request_writes_nothing(arguments, words, tmp_path):
    (tmp_path / "ecg.csv").write_text("time,ecg\n")
    result = run_beatwire("report", DEMO, *arguments.split(), cwd=tmp_path)
    assert result.returncode == 1
    assert words in result.stderr.splitlines()[-1]
    assert [path.read_text() for path in tmp_path.iterdir()] == ["time,ecg\n"]
