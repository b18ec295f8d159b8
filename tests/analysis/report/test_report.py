import csv
import re
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.analysis.report.episodes import pick_episodes
from beatwire.analysis.report.export import default_path, write_beats
from beatwire.analysis.report.figures import Figures
from beatwire.analysis.report.page import Page
from beatwire.analysis.report.shapes import find_shapes
from beatwire.analysis.report.strips import draw_strip
from beatwire.analysis.report.wording import share
from beatwire.analysis.study import study_recording
from beatwire.devices.files import Recording, open_demo
from beatwire.stream.events import ALERT_KINDS, Alert, Beat
from tests.browser import chromium  # noqa: F401
from tests.helpers import ROOT, parse_events, run_beatwire

FS = 100
DEMO = ROOT / "beatwire/devices/files/demo/mitdb208.hea"


class Scripted:
    """Stands in for a monitor where a test needs to know the right figures."""

    def __init__(self, events):
        self.events = events

    def push(self, samples):
        return []

    def skip(self, length, lead_off):
        return episode("lead_off" if lead_off else "no_data", 0, length / FS)

    def flush(self):
        return self.events


def beats(intervals, labels=None):
    times = accumulate(interval or 1 for interval in intervals)
    labels = labels or "N" * len(intervals)
    return [
        Beat(time, round(time * FS), label, 0.9, interval)
        for time, label, interval in zip(times, labels, intervals, strict=True)
    ]


def episode(kind, onset, end, severity="warning"):
    return [Alert(kind, "start", severity, onset, onset), Alert(kind, "end", severity, end, onset)]


def studied(events, signal=None, name="test", fs=FS):
    signal = np.zeros(100 * fs) if signal is None else signal
    recording = Recording(name, fs, name, "mV", len(signal), lambda start, stop: iter([signal[start:stop]]))
    return study_recording(recording, Scripted(events))


def test_rates_and_their_times():
    with studied(beats([1.0] * 20 + [0.5] * 8 + [1.5] * 8 + [1.0] * 20)) as study:
        figures = Figures(study)
    assert figures.mean_rate == pytest.approx(60)
    assert figures.extremes == ((40, 30), (120, 22))
    assert figures.longest_rr.value == 1.5
    assert figures.periods(50).beats.tolist() == [49, 7]
    brief = figures.periods(2)
    assert not (brief.mean < brief.slowest - 1e-9).any()
    assert not (brief.mean > brief.fastest + 1e-9).any()


def test_variability_leaves_out_ectopic_beats_and_fibrillation():
    steady = [0.8, 0.9] * 20
    intervals = [*steady, 0.4, 1.3, *steady, *[0.4, 1.4] * 10]
    events = beats(intervals, "N" * 40 + "V" + "N" * 61) + episode("atrial_fibrillation", 69.8, 100)
    with studied(events) as study:
        hrv = Figures(study).variability()
    assert (hrv.count, len(hrv.pairs), hrv.pnn50, hrv.sdann) == (80, 78, 100, None)
    assert (hrv.mean, hrv.sdnn, hrv.rmssd) == pytest.approx((850, 50.3, 100), abs=0.05)
    assert (hrv.sd1, hrv.sd2) == pytest.approx((71.1, 0), abs=0.1)


def test_unseen_time_is_counted_once_and_enters_no_rate():
    signal = np.zeros(100 * FS)
    signal[60 * FS : 70 * FS] = signal[9000:9050] = np.nan
    events = beats([1.0] * 20 + [0.25] * 20 + [3.0] + [1.0] * 20)
    events += episode("poor_signal", 20.1, 26) + episode("lead_off", 25, 27.6) + episode("no_data", 60, 70)
    with studied(events, signal) as study:
        figures = Figures(study)
    assert figures.analysable == pytest.approx(100 - 7.5 - 10 - 0.5)
    assert [moment.value for moment in (*figures.extremes, figures.longest_rr)] == [60, 60, 1]


def test_a_recorded_lead_off_keeps_its_name():
    recording = Recording("r", FS, "", "", 900, lambda *_: iter([np.zeros(900)]), lead_off=((0, 300),))
    with study_recording(recording, Scripted([])) as study:
        assert [(each.alert.kind, each.duration) for each in study.episodes] == [("lead_off", 3)]


def test_runs_end_at_a_gap():
    with studied(beats([None, *[1] * 12, None, 1], "VNVVNVVVVNSNVVN")) as study:
        assert (Figures(study).runs("V"), Figures(study).runs("S")) == ((3, 1, 1, 4), (1, 0, 0, 1))


def test_two_ventricular_forms_are_kept_apart():
    signal = np.zeros(100 * FS)
    for second in range(1, 81):
        signal[second * FS - 4 : second * FS + 5] = np.hanning(9) * (1 if second % 4 else -2)
    with studied(beats([1] * 80, "V" * 80), signal) as study:
        assert [(shape.share, shape.median[26]) for shape in find_shapes(study)] == [(0.75, 1), (0.25, -2)]


@pytest.mark.parametrize("fs", [100, 4000])
def test_a_strip_is_true_to_its_scale(fs):
    signal = np.full(20 * fs, 1e9)
    signal[12 * fs] += 1
    with studied([], signal, fs=fs) as study:
        drawing, scale = draw_strip(study, 10, usual_reach=1)
    x, y = np.array(re.search(r'"trace" d="M(.*?)h0', drawing)[1].split(), float).reshape(-1, 2).T
    assert (scale, x[y.argmin()], np.ptp(y)) == ("25 mm/s · 10 mm/mV", 50, 10)


def test_every_kind_gets_a_strip_and_then_the_critical_ones():
    events = [event for at in range(40) for event in episode("couplet", at, at + 0.5 + (at == 7) / 4, "info")]
    events += [event for at in range(50, 53) for event in episode("asystole", at, at + 0.5, "critical")]
    with studied(events) as study:
        assert [each.alert.onset for each in pick_episodes(study.episodes, 4)] == [7, 50, 51, 52]
        assert "4 of 43 episodes" in Page(study, "", 4).render()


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
    with studied(events, np.where(np.arange(length) % 300 < 200, 1.0, filler)) as study:
        page = Page(study, "", 2).render()
    assert not re.search(r"(?<![A-Za-z])(nan|inf|None)\b|Mnan", page)


def test_rounding_hides_neither_a_few_nor_a_lack():
    shares = [share(part, 100_000).replace("\u00a0", "") for part in (0, 1, 99_999, 100_000)]
    assert shares == ["0.0%", "<0.1%", "99.9%", "100.0%"]


def test_names_stay_text(tmp_path):
    name = "../<b>Jo & 'Al'"
    with studied([Beat(1, 100, "N", 1, None, subtype="=1+1")], name=name) as study:
        page = Page(study, name, 1).render()
        write_beats(tmp_path / "beats.csv", study)
    assert "<b>Jo" not in page
    assert "&lt;b&gt;Jo &amp;" in page
    assert str(default_path(name)) == "b-Jo-Al-report.html"
    assert (tmp_path / "beats.csv").read_text().splitlines()[1] == "1.0000,100,N,1.000,,'=1+1"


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
