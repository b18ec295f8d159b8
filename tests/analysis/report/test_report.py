import csv
import html
import re
import shutil
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire import BeatwireError, Mark, analyze, read
from beatwire.analysis.episodes import AF, SVT, VF, VT
from beatwire.analysis.export import default_path, write_beats
from beatwire.analysis.figures import Figures
from beatwire.analysis.report import check_report_path
from beatwire.analysis.report.exhibits import Exhibit, Need
from beatwire.analysis.report.findings import list_findings
from beatwire.analysis.report.page import Page
from beatwire.analysis.report.shapes import find_shapes
from beatwire.analysis.report.strips import draw_strip
from beatwire.analysis.report.wording import share
from beatwire.devices.files import open_demo
from beatwire.stream.events import ALERT_KINDS, Beat, Vitals
from tests.analysis.scripts import DEMO, FS, beats, episode, recording_of, scanned, studied
from tests.browser import chromium  # noqa: F401
from tests.helpers import parse_events, run_beatwire


def findings(*arguments, **details):
    found = list_findings(Figures(scanned(*arguments, **details)))
    return {topic: text.replace("\u00a0", " ") for topic, text, _ in found}


def captions(scan, strips=None):
    page = Page(Figures(scan), "", strips).render()
    found = re.findall(r'class="strip"><figcaption><span>(.*?)</span>', page)
    return [" ".join(html.unescape(re.sub("<.*?>", "", caption)).split()) for caption in found]


def test_the_findings_are_told_gravest_first():
    events = beats([0.5] * 80 + [1] * 30 + [3] + [1] * 26, "N" * 90 + "VVNVNVVV" + "N" * 39)
    events += episode(AF, 0, 40) + episode("pause", 70, 73) + episode("couplet", 50, 60, "info")
    events += episode(VT, 80, 84, "critical", rate=120, run_length=9)
    events += episode(VT, 90, 92, "critical", rate=212, run_length=6)
    events += [Vitals(time, 60, 1, qrs=92, qt=380, qtc=380) for time in range(100)]
    assert list(findings(events).items()) == [
        (
            "Ventricular tachycardia",
            "2 episodes. Longest: 9 beats at 120 bpm, from 0:01:20. "
            "Fastest: 6 beats at 212 bpm, from 0:01:30.",
        ),
        ("Pauses", "1 pause of 2.5 s or more: 3 s, from 0:01:10."),
        (
            "Atrial fibrillation",
            "40.0 % of the analysed time, at a mean of 120 bpm (120 to 120). 1 episode: 40 s, from 0:00:00.",
        ),
        ("Not found", "No supraventricular tachycardia."),
        (
            "Heart rate",
            "Mean 83 bpm, slowest 48 at 0:01:08, fastest 120 at 0:00:02.\n"
            "Longest interval between beats 3.00 s, from 0:01:10.",
        ),
        (
            "Ventricular beats",
            "6 (4.4 % of all beats): 1 single, 1 couplet and 1 run of three or more. "
            "Longest run: 3 beats at 60 bpm, from 0:00:56.",
        ),
        ("Supraventricular beats", "None."),
        (
            "Wave intervals",
            "QRS 92 ms, QT 380 ms, QTc 380 ms: medians of the usual beat, in this one lead. "
            "PR could not be measured.",
        ),
        ("Signal", "100.0 % of 1 min 40 s could be analysed."),
    ]


def test_nothing_is_called_absent_that_was_not_looked_for():
    muted = findings(beats([1] * 50), settings={"muted": [AF]})
    assert "atrial" not in muted["Not found"] and muted["Not looked for"] == "Atrial fibrillation."
    assert "Not found" not in findings([])


@pytest.mark.parametrize(
    ("events", "known"),
    [(beats([0.8] * 12), False), (beats([1] * 90, "QQN" * 30), False), (beats([1] * 29), True)],
    ids=["ten seconds", "paced", "half a minute"],
)
def test_af_is_denied_only_where_it_could_have_been_found(events, known):
    found, study = findings(events), studied(events)
    assert ("atrial" in found["Not found"], "Not ruled out" not in found) == (known, known)
    assert ("paced" in found.get("Not ruled out", "")) == (events[0].label == "Q")
    assert study.summary()["af_percent"] == (0 if known else None)
    assert ("<b>None</b>" in study._page().tiles()) == known


@pytest.mark.parametrize(
    ("before", "qrs", "open_kinds"),
    [([], 80, [SVT]), ([], 150, [VT, SVT]), ([1] * 20 + [None], 80, [SVT]), ([1] * 20, 80, [])],
)
def test_a_tachycardia_whose_onset_was_not_seen_is_not_denied(before, qrs, open_kinds):
    found = findings(beats(before + [0.3] * 200) + [Vitals(time, 200, 1, qrs=qrs) for time in range(99)])
    for kind in VT, SVT:
        name = kind.replace("_", " ")
        assert (name.capitalize() in found.get("Not ruled out", "")) == (kind in open_kinds)
        assert (f" {name}" in found["Not found"]) == (kind not in open_kinds)


def test_a_muted_pause_is_not_denied():
    assert "pause" not in findings(beats([1] * 50), settings={"muted": ["pause"]})["Not found"]


def test_a_mark_long_after_the_last_sample_gets_no_rhythm():
    found = findings(beats([1] * 99), marks=[Mark(101), Mark(700)])["Symptoms"]
    assert found == "At 0:01:41: no rhythm alert, 60 bpm.\nAt 0:11:40: after the signal had ended."


def test_a_fast_run_too_short_for_an_alert_is_not_denied():
    found = findings(beats([1] * 20 + [0.4] * 4 + [1] * 20, "N" * 20 + "VVVV" + "N" * 20))
    assert " ventricular tachycardia" not in found["Not found"]
    assert "Longest run: 4 beats at 150 bpm" in found["Ventricular beats"]


def test_a_symptom_gets_its_strip_and_its_rhythm():
    events = beats([1] * 99) + episode(SVT, 20, 30) + episode("lead_off", 80, 100)
    marks = [Mark(25, "fluttering"), Mark(42), Mark(70, "tired"), Mark(95)]
    scan = scanned(events, marks=marks, start=datetime(2026, 3, 1, 23, 59))
    assert [caption for caption in captions(scan, 0) if caption.startswith("Symptom")] == [
        "Symptom: “fluttering” 23:59:25 · supraventricular tachycardia, 60 bpm",
        "Symptom 23:59:42 · supraventricular tachycardia until 12 s before, 60 bpm",
        "Symptom: “tired” 00:00:10 · no rhythm alert, 60 bpm",
        "Symptom 00:00:35 · the signal could not be analysed",
    ]


def test_the_page_names_the_thresholds_it_used(tmp_path):
    recording = recording_of(read(DEMO).samples[:3600], 360, settings={"pause_seconds": 2.0})
    page = analyze(recording).report(tmp_path / "page.html").read_text()
    assert "Alert thresholds: as recorded (pause_seconds 2.0)" in page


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
    (drawing,), scale, _ = draw_strip(scan, Exhibit(Need.ALWAYS, 0, VT, "", "", 12.6, 14.6), usual_reach=1)
    x, y = np.array(re.search(r'"trace" d="M(.*?)h0', drawing)[1].split(), float).reshape(-1, 2).T
    assert (scale, x[y.argmin()], np.ptp(y)) == ("25 mm/s · 10 mm/mV", 50, pytest.approx(10))


@pytest.mark.parametrize(("seconds", "rows", "labelled"), [(5, 1, 5), (19, 3, 19), (70, 3, 10)])
def test_a_strip_shows_the_whole_event(seconds, rows, labelled):
    """One too long for that shows its onset and its end, around an overview."""
    scan = scanned(beats([1] * 99, "N" * 10 + "V" * seconds + "N" * (89 - seconds)))
    strip = draw_strip(scan, Exhibit(Need.ALWAYS, 0, VT, "", "", 11, 10 + seconds), 1)
    assert len(strip.drawings) == rows
    assert "".join(strip.drawings).count(">V</text>") == labelled
    assert ("compressed" in strip.drawings[rows // 2]) == (seconds == 70)


def test_every_kind_gets_a_strip_before_any_gets_a_second():
    events = [event for at in range(40) for event in episode("pause", 2 * at, 2 * at + 1 + (at == 7) / 2)]
    events += episode(AF, 85, 90) + episode(VF, 92, 99, "critical")
    shown = [caption for caption in captions(scanned(events), 3) if "opening" not in caption]
    assert shown == [
        "Ventricular fibrillation 0:01:32 · 7 s",
        "Pause, the longest of 40 0:00:14 · 1.5 s",
        "Atrial fibrillation 0:01:25 · 5 s",
    ]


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
    scan = scanned(
        events, np.where(np.arange(length) % 300 < 200, 1.0, filler), marks=[Mark(length / FS / 2)]
    )
    page = Page(Figures(scan), "", 2).render()
    assert not re.search(r"(?<![A-Za-z])(nan|inf)\b|Mnan|[^>]None", page)


def test_rounding_hides_neither_a_few_nor_a_lack():
    shares = [share(part, 100_000).replace("\u00a0", "") for part in (0, 1, 99_999, 100_000)]
    assert shares == ["0.0%", "<0.1%", "99.9%", "100.0%"]


def test_names_stay_text(tmp_path):
    name = "../<b>Jo & 'Al'"
    scan = scanned([Beat(1, 100, "N", 1, None, subtype="=1+1")], name=name, marks=[Mark(2, name)])
    page = Page(Figures(scan), name, 1).render()
    write_beats(tmp_path / "beats.csv", scan)
    assert "<b>Jo" not in page
    assert "&lt;b&gt;Jo &amp;" in page
    assert str(default_path(name)) == "b-Jo-Al-report.html"
    assert (tmp_path / "beats.csv").read_text().splitlines()[1] == "1.0000,100,N,1.000,,'=1+1,"


@pytest.fixture(scope="module")
def demo_report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    result = run_beatwire(
        "report", DEMO, "--csv", "beats.csv", "--start", 20, "--stop", "0:04:20", cwd=folder
    )
    assert result.returncode == 0, result.stderr
    return folder / "mitdb208-report.html", list(
        csv.DictReader((folder / "beats.csv").read_text().splitlines())
    )


def test_the_csv_holds_the_beats_of_a_replay_at_the_files_own_times(demo_report):
    replay = run_beatwire("replay", DEMO, "--speed", "max", "--jsonl", "--start", "0:00:20", "--stop", 260)
    expected = [(beat["sample"] + 20 * 360, beat["label"]) for beat in parse_events(replay.stdout, "beat")]
    rows = demo_report[1]
    assert len(rows) > 300
    assert [(int(row["sample"]), row["label"]) for row in rows] == expected
    assert float(rows[0]["time"]) == pytest.approx(expected[0][0] / 360, abs=0.003)


def test_the_page_stands_alone_and_prints_to_scale(demo_report, chromium):  # noqa: F811
    path, rows = demo_report
    ventricular = sum(row["label"] == "V" for row in rows)
    page = chromium.new_page()
    fetched, complaints = [], []
    page.on("request", lambda request: fetched.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(path.as_uri())
    assert (fetched, complaints) == ([path.as_uri()], [])
    assert page.locator(".tiles dd").nth(0).inner_text().endswith(f"{len(rows)}\u00a0beats")
    assert page.locator(".tiles dd").nth(3).inner_text().endswith(f"{ventricular}\u00a0beats")
    assert page.get_by_role("img", name="Poincaré plot").is_visible()
    assert page.get_by_role("img", name="A typical V beat").first.is_visible()
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    page.emulate_media(media="print")
    assert page.locator(".strip svg").first.bounding_box()["width"] * 25.4 / 96 == pytest.approx(180, abs=0.1)


@pytest.mark.parametrize(("hours", "pages"), [(0.5, 4), (24, 8)])
def test_an_eventful_recording_fits_its_pages(hours, pages, tmp_path):
    if not shutil.which("chromium") and not shutil.which("chromium-browser"):
        pytest.skip("needs Chromium on PATH")
    seconds = round(3600 * hours)
    signal = np.tile(2 * np.hanning(50) ** 30, seconds)
    intervals = 1.5 + 0.05 * np.sin(np.arange(round(seconds / 1.5) - 1))
    events = beats(intervals.tolist(), ("N" * 30 + "VVVNSSSNVVNF") * seconds)
    events += [Vitals(time, 60, 1, pr=160, qrs=90, qt=400, qtc=410) for time in range(1, seconds, 8)]
    for at, kind in enumerate(ALERT_KINDS * 3):
        severity = "critical" if kind in (VF, VT, "asystole") else "warning"
        events += episode(
            kind, at * seconds / 50, at * seconds / 50 + 5 + at / 2, severity, rate=99, run_length=9
        )
    study = studied(
        events,
        signal,
        fs=50,
        name="Zoë",
        start=datetime(2026, 3, 1, 21, 45),
        marks=[Mark(seconds - 9, "Dizzy")],
    )
    path = study.report(tmp_path / "report.PDF")
    assert len(re.findall(rb"/Type /Page\b", path.read_bytes())) in (pages - 1, pages)
    assert check_report_path(path) == path  # and may be replaced


@pytest.mark.parametrize(
    ("browser", "words"), [("", "install one"), (shutil.which("false"), "printed no PDF")]
)
def test_without_a_working_browser_it_says_how_to_print(browser, words, tmp_path, monkeypatch):
    monkeypatch.setattr("beatwire.analysis.report.pdf.BROWSERS", ("no-such-browser",))
    monkeypatch.setenv("BEATWIRE_BROWSER", browser)
    with pytest.raises(BeatwireError, match=f"{words}.*print it to PDF"):
        studied([]).report(tmp_path / "report.pdf")
    assert list(tmp_path.iterdir()) == []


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
