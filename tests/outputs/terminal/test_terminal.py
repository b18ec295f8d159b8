import asyncio
import contextlib
import os
import re
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire import BeatwireError
from beatwire.outputs.base import Stream
from beatwire.outputs.sample_buffer import SampleBuffer
from beatwire.outputs.terminal import terminal_output
from beatwire.outputs.terminal.braille import draw_trace
from beatwire.outputs.terminal.lines import PlainLines
from beatwire.outputs.terminal.live import LiveView
from beatwire.stream.events import Alert, Vitals
from beatwire.stream.source import End, Gap
from tests.helpers import run_beatwire, start_beatwire
from tests.scripted import FS, Script, ScriptedMonitor


@pytest.fixture
def play(capsys):
    """Runs `act(script)` as a whole session, and gives what was printed."""

    def play(act, output=None):
        script = Script(output or terminal_output())

        async def source():
            if (work := act(script)) is not None:
                await work
            yield End("nobody")

        asyncio.run(script.router.run(source()))
        return capsys.readouterr().out

    return play


@pytest.fixture
def watch(play, capsys, monkeypatch):
    """Gives the live view's first screen that holds `wanted`."""
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "80", "LINES": "24"}.items():
        monkeypatch.setenv(name, value)

    def watch(act, wanted):
        screens = [""]

        async def act_and_wait(script):
            act(script)
            async with asyncio.timeout(60):
                while not (found := re.search(f"╭[^╯]*{wanted}[^╯]*╯", screens[0])):
                    await asyncio.sleep(0.02)
                    screens[0] += re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", capsys.readouterr().out)
            screens[0] = found[0]

        play(act_and_wait, LiveView())
        return screens[0]

    return watch


def test_plain_lines_give_state_alerts_and_a_summary(play):
    def act(script):
        script.beats("ann", "NNVNNNNNSN", heart_rate=60.0)
        script.send("ann", events=[Alert("frequent_pvcs", "start", "warning", 10.0, 8.0, 12.0, 12)])
        script.beats("ann", "NN", heart_rate=120.0)
        script.alert("ann", "frequent_pvcs", "warning", "end")
        script.router.handle(Gap("ann", FS, 3 * FS))

    assert play(act).splitlines() == [
        "   0:10  ann   60 bpm  quality  90%  NNVNNNNNSN",
        "   0:10  ann  !! Frequent PVCs (warning, since 0:08, 12 a minute)",
        "   0:12  ann  Frequent PVCs ended (3.0 s)",
        "",
        "Summary of ann (0:15)",
        "  Beats       12:  N 10  S 1  V 1  F 0  Q 0",
        "  Heart rate  mean 70 bpm, from 60 to 120",
        "  Missing     3.00 s of signal",
        "  Alerts      Frequent PVCs (1)",
        "Not a medical device.",
    ]


@pytest.mark.parametrize(
    ("chunks", "reason"),
    [
        ([], "empty"),
        ([[]], "empty"),
        ([[np.nan, np.inf]], "empty (every sample was missing)"),
        ([[np.nan, 512], [512, 512]], "flat (always 512)"),
        ([[512, 512], [513, 513]], "check that the signal is an ECG"),
    ],
)
def test_the_summary_says_why_no_beat_was_found(play, chunks, reason):
    def act(script):
        for chunk in chunks:
            script.send("ann", chunk)

    [line] = [line for line in play(act).splitlines() if "no beat was found" in line]
    assert reason in line


def test_the_summary_tells_an_alert_cut_short_from_one_that_ended(play):
    def act(script):
        for kind, reason in [("pause", "recovered"), ("asystole", "stopped")]:
            script.alert("ann", kind, "critical")
            script.beats("ann", "NNN")
            script.alert("ann", kind, "critical", "end", reason=reason)

    lines = play(act).splitlines()
    assert "   0:06  ann  Asystole still present when monitoring stopped (4.0 s or more)" in lines
    assert "  At the end  still active: Asystole" in lines


@pytest.mark.parametrize("returns", [False, True])
def test_a_lost_signal_does_not_read_as_a_recovery(play, returns):
    def act(script):
        script.alert("ann", "ventricular_fibrillation", "critical")
        script.alert("ann", "lead_off", "warning")
        script.alert("ann", "ventricular_fibrillation", "critical", "end", reason="unseen")
        script.alert("ann", "lead_off", "warning", "end", reason="recovered" if returns else "stopped")

    text = play(act)
    assert "Ventricular fibrillation still present when the signal was lost" in text
    assert ("At the end  active when the signal was lost: Ventricular fibrillation" in text) != returns


def test_the_summary_puts_the_gravest_of_many_devices_first(play):
    def act(script):
        for number in range(1, 31):
            script.beats(f"bed-{number}", "N")
        script.alert("bed-3", "duplicate_device", "warning")
        script.alert("bed-4", "tachycardia", "critical")
        script.alert("bed-27", "asystole", "critical")
        script.alert("bed-29", "couplet", "info")
        script.alert("bed-29", "ventricular_fibrillation", "critical")

    text = play(act)
    assert re.findall(r"Summary of bed-(\d+)", text)[:7] == ["29", "27", "4", "3", "1", "2", "5"]
    assert "Alerts      Ventricular fibrillation (1), Couplet (1)" in text
    assert "10 more streams" in text
    assert text.splitlines()[-4:-1] == [
        "!!! Ventricular fibrillation: bed-29",
        "!!! Asystole: bed-27",
        "!!! Tachycardia: bed-4",
    ]


def test_a_restored_stream_says_what_is_open_and_counts_its_own_time(play):
    def act(script):
        active = {"asystole": Alert("asystole", "start", "critical", 104.0, 100.0)}
        script.router.adopt(Stream("ann", FS, ScriptedMonitor(FS), None, 500 * FS, active))
        script.beats("ann", "NN")

    lines = play(act).splitlines()
    assert lines[:3] == ["   8:20  ann  !!! Asystole (critical, since 1:40)", "", "Summary of ann (0:02)"]
    assert "  Alerts      Asystole (1)" in lines


def test_an_alert_in_a_backlog_is_printed_as_late_and_counted(play):
    output = PlainLines()

    def act(script):
        script.beats("ann", "N" * 9)
        output.late(script.router.streams["ann"], [Alert("asystole", "start", "critical", 5, 1)])

    text = play(act, output)
    assert "   0:05  ann  Reported late: !!! Asystole (critical, since 0:01)" in text
    assert "Alerts      Asystole (1)" in text
    assert "At the end" not in text


def test_the_last_screen_does_not_call_a_stopped_emergency_calm(watch):
    def act(script):
        script.beats("ann", "NN")
        script.alert("ann", "asystole", "critical")
        script.alert("ann", "asystole", "critical", "end", reason="stopped")

    assert "Stopped during: Asystole" in watch(act, "Beats 2")


def test_a_symptom_is_shown_with_its_note_as_text(play, watch):
    def act(script):
        script.beats("ann", "NN")
        script.router.streams["ann"].mark("[red]dizzy\x1b[2J")

    shown = r"Symptom marked: [red]dizzy\x1b[2J"
    text = play(act, PlainLines())
    assert f"   0:02  ann  {shown}" in text
    assert "Symptoms    1 marked" in text
    assert shown in watch(act, "Symptom")


def test_an_error_before_any_signal_is_not_called_an_empty_stream(play, capsys):
    def fail(script):
        raise BeatwireError("the port is busy")

    with pytest.raises(BeatwireError):
        play(fail)
    assert capsys.readouterr().out == ""


def test_a_thousand_devices_make_few_lines_but_every_alert(play):
    def act(script):
        for labels in ("N", "N" * 10):
            for number in range(1000):
                script.beats(f"bed-{number}", labels)
        script.alert("bed-999", "asystole", "critical")
        script.send("mute", [0.0])

    text = play(act)
    assert "1,000 devices, 0 with an active alert" in text
    assert "bed-999  !!! Asystole" in text
    assert "981 more streams, 1 with no beat" in text
    assert len(text.splitlines()) < 120


def test_a_name_cannot_steer_the_terminal(play, watch):
    def act(script):
        script.beats("[red]a\x1b[2J\n\udce9", "N" * 10)

    shown = r"[red]a\x1b[2J\n\udce9"
    assert play(act, PlainLines()).count(shown) == 2
    assert shown in watch(act, "Beats 10")


def test_the_live_view_shows_one_device_in_full(watch):
    def act(script):
        script.beats("ann", "NNNNVN", heart_rate=72.0)
        script.alert("ann", "bigeminy", "warning")
        script.send("ann", events=[Vitals(6, 72.0, 0.9, pr=160.2, qrs=91.6)])
        script.router.streams["ann"].battery = 64

    lines = watch(act, "Beats 6").splitlines()
    assert len(lines) < 24
    assert "battery 64%" in lines[0]
    assert "♥ 72 bpm 40-140 resting   quality 90%   PR 160   QRS 92   QTc -- ms" in lines[1]
    assert "!! Bigeminy" in lines[2]
    assert lines[3].strip("│ ").split() == list("NNNVN")
    label_column = lines[3].index("V")
    assert lines[4][label_column] != " ", "the label stands over its R peak"
    assert lines[4][label_column + 4] == " "
    assert "Not a medical device" in lines[-1]


def test_the_live_view_hides_the_rate_of_a_silent_device(watch):
    def act(script):
        script.beats("ann", "NN")
        script.alert("ann", "no_data", "warning")

    assert "♥ -- bpm" in watch(act, "No data")


def test_the_live_view_draws_a_still_heart_flat(watch):
    def act(script):
        script.beats("ann", "NN")
        script.send("ann", np.random.default_rng(0).normal(0, 0.005, 20 * FS))

    drawn = [line for line in watch(act, "0:22").splitlines() if re.search("[\u2801-\u28ff]", line)]
    assert 1 <= len(drawn) <= 2


def test_the_live_table_puts_the_most_urgent_first(watch):
    def act(script):
        for number in range(1000):
            script.beats(f"bed-{number:03}", "N")
        script.alert("bed-500", "lead_off", "warning")
        script.alert("bed-700", "pause", "warning")
        script.alert("bed-900", "asystole", "critical")

    screen = watch(act, "1,000 devices, 3 with")
    assert re.findall(r"bed-(\d+)", screen)[:4] == ["900", "700", "500", "000"]
    assert "and 984 more" in screen
    assert len(screen.splitlines()) < 24


def test_the_demo_draws_in_a_terminal_and_gives_the_cursor_back():
    pty = pytest.importorskip("pty")
    reader, writer = pty.openpty()
    terminal = {"TERM": "xterm", "PYTHONUTF8": 1}
    with start_beatwire(
        "demo", "--speed", "max", stdout=writer, stderr=subprocess.STDOUT, env=terminal
    ) as process:
        os.close(writer)
        output = b""
        with contextlib.suppress(OSError):  # how Linux reports the end of a terminal
            while piece := os.read(reader, 65536):
                output += piece
    os.close(reader)
    text = output.decode()
    assert process.returncode == 0
    assert re.search("♥ \\d+ bpm.*[\u2801-\u28ff].*\x1b\\[\\?25h.*Summary of", text, re.DOTALL)


def test_the_demo_prints_plain_ascii_into_a_pipe():
    result = run_beatwire("demo", "--device", "zoë", env={"PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0
    assert "\x1b" not in result.stdout
    assert len(re.findall(r"zo\\xeb +[\d-]+ bpm", result.stdout)) >= 29
    assert r"Summary of zo\xeb (5:00)" in result.stdout


def test_a_one_sample_spike_is_drawn_and_a_gap_is_not():
    samples = np.zeros(161, np.float32)
    samples[25], samples[80:121] = 1, np.nan
    top, bottom = draw_trace(samples, np.arange(0, 161, 10), rows=2)
    assert top == " ⡇      "
    assert bottom == "⣀⣇⣀⣀  ⣀⣀"


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 60)), max_size=20))
def test_a_sample_buffer_holds_the_last_chunk_and_what_came_just_before(steps):
    buffer, whole = SampleBuffer(keep=20), np.full(20, np.nan)
    for gap, length in steps:
        position = len(whole) - 20 + gap
        chunk = np.arange(position, position + length, dtype=float)
        whole = np.concatenate([whole, np.full(gap, np.nan), chunk])
        buffer.write(position, chunk)
        np.testing.assert_array_equal(
            buffer.read(position - 20, position + length + 5), [*whole[position:], *[np.nan] * 5]
        )


def test_an_emergency_lost_from_sight_leads_the_table_until_the_signal_is_back(watch):
    def act(script):
        [view] = script.router.outputs
        view.history("dee", [Alert("asystole", "end", "critical", 60, 20, reason="unseen").to_dict()])
        script.alert("ann", "pause", "warning")
        for name in ("bob", "cy"):
            script.alert(name, "ventricular_fibrillation", "critical")
            script.alert(name, "lead_off", "warning")
            script.alert(name, "ventricular_fibrillation", "critical", "end", reason="unseen")
            script.alert(name, "no_data", "warning")
            script.alert(name, "no_data", "warning", "end")
        script.alert("bob", "lead_off", "warning", "end")
        script.alert("dee", "no_data", "warning")

    rows = re.findall(r"│ (\w+) .*? ((?:!|No active).*?) *│", watch(act, "4 devices"))
    assert [(name, re.split("  |…", alerts)[0].strip()) for name, alerts in rows] == [
        ("cy", "!!! Last seen: Ventricular fibrillation"),
        ("dee", "!!! Last seen: Asystole"),
        ("ann", "!! Pause"),
        ("bob", "No active alert"),
    ]


def test_couplets_do_not_read_as_one_long_rhythm(play):
    def act(script):
        start = Alert("couplet", "start", "info", 3.0, 2.0, 120.0, 2)
        single = start._replace(state="end", time=18.0, reason="stopped", offset=2.5)
        several = single._replace(time=32.0, reason="recovered", offset=17.0, run_length=3)
        script.send("ann", events=[start, single, several])

    assert play(act).splitlines()[:3] == [
        "   0:03  ann  ! Couplet (info, at 0:02, 120 bpm, 2 beats)",
        "   0:18  ann  Couplet ended (once)",
        "   0:32  ann  Couplet ended (on and off for 15 s)",
    ]
