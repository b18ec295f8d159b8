import contextlib
import logging
import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from beatwire import BeatwireError
from beatwire.devices.files.text import lines as line_reader
from beatwire.devices.files.text import table
from tests.devices.files import exports
from tests.devices.files.exports import counts, ecg, lines, open_text, samples_of


def assert_reads(folder, content, samples, rate, **options):
    recording = open_text(folder, content, **options)
    assert (recording.fs, recording.length) == (rate, len(samples))
    assert_array_equal(samples_of(recording), samples)
    return recording


def timed(times, values, header="time,ecg"):
    return lines(
        header, (f"{time},{value}" for time, value in zip(times, values, strict=True) if value == value)
    )


@pytest.mark.parametrize("make", exports.EXPORTS)
def test_each_export_is_read_with_no_flags_and_names_nobody(tmp_path, caplog, make):
    caplog.set_level(logging.INFO)
    export = make()
    recording = assert_reads(tmp_path, export.text, export.samples, export.fs)
    assert (recording.lead, recording.unit) == (export.lead, export.unit)
    assert f"reading {export.lead} at {export.fs:g} Hz" in caplog.text
    assert "WARNING" not in caplog.text
    assert exports.WEARER not in caplog.text
    assert exports.BORN not in caplog.text


SAVED_OTHERWISE = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "Mac Roman": lambda text: text.encode("mac-roman"),
    "CR": lambda text: text.replace("\n", "\r"),
    "CR LF": lambda text: text.replace("\n", "\r\n"),
    "no last line end": str.rstrip,
    "capitals": str.upper,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "titles": lambda text: f"Holter export,\n2024\n{exports.WEARER}, born 04.03.{exports.BORN}\n,\n{text}",
    "blank rows": lambda text: "\n\n" + text.replace("5\n", "5\n\n").replace("7\n", "7\n,\n") + "\n\n",
    "minus signs": lambda text: text.replace("-", "\u2212"),
    "rules": lambda text: f"```\n{text}-----\n```\n",
    "negatives in brackets": lambda text: re.sub(r"(?m)(^|,)-([\d.]+)$", r"\1(\2)", text),
    "a column of notes": lambda text: re.sub(r"(?m)^(.*[\dV)],[-\dE].*)$", r"\1,at rest", text),
    "footer": lambda text: text + "Total,12\nEnd of export\n",
}


@pytest.mark.parametrize("make", [exports.plain, exports.apple, exports.arduino_unnamed])
@pytest.mark.parametrize("way", SAVED_OTHERWISE)
def test_another_way_of_saving_gives_the_same_samples(tmp_path, make, way):
    export = make()
    recording = assert_reads(tmp_path, SAVED_OTHERWISE[way](export.text), export.samples, export.fs)
    assert exports.WEARER not in recording.lead


@pytest.mark.parametrize("mark", [",", ".", "\u00a0", "'"])
def test_thousands_marks_are_not_decimal_points(tmp_path, mark):
    values = counts(250) + 480
    rows = (f"{4 * row:,};{value:,}".replace(",", mark) for row, value in enumerate(values))
    assert_reads(tmp_path, lines("ms;ecg", rows), values, 250)


@pytest.mark.parametrize("mark", [",", "."])
def test_a_rare_thousands_mark_is_not_a_decimal_point(tmp_path, mark):
    values = counts(250)
    values[[1, 2]] = 1023, 2_000_000
    rows = (f"{value:,};7".replace(",", mark) for value in values)
    assert_reads(tmp_path, lines("ecg;x", rows), values, 250, fs=250)


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 478"])
def test_a_damaged_first_row_keeps_its_place(tmp_path, cell):
    values = counts(250)
    recording = assert_reads(
        tmp_path, timed(range(0, 12_000, 4), [cell, *values[1:]]), [np.nan, *values[1:]], 250
    )
    assert recording.lead == "ecg"


def test_a_row_of_totals_is_not_a_sample(tmp_path):
    export = exports.polar_logger()
    assert_reads(tmp_path, export.text + "Total;2e21;5e7;-81234\n", export.samples, 130)


@pytest.mark.parametrize("empty", ["", "NaN", "#N/A", "null", "-", "oops"])
def test_an_empty_cell_is_a_missing_sample(tmp_path, empty):
    values = ecg()
    values[[0, 7, 900, 901]] = np.nan
    cells = [empty if value != value else value for value in values]
    cells[0] = ""
    assert_reads(tmp_path, lines("ecg,hr", (f"{cell},70" for cell in cells)), values, 360, fs=360)


def test_a_single_column_tells_an_empty_cell_from_a_blank_row(tmp_path):
    values = ecg()
    rows = [*map(str, values[:100]), "", '""', "!", *map(str, values[100:])]
    assert_reads(tmp_path, lines(rows), np.insert(values, [100, 100], np.nan), 360, fs=360)


@pytest.mark.parametrize("block", [1 << 20, 20_000])
@pytest.mark.parametrize(
    ("fs", "scale", "digits"), [(250, 1e3, 0), (360, 1, 3), (130, 1e9, 0), (500, 1e6, 0), (512, 1, 6)]
)
def test_gaps_in_the_times_stay_gaps(tmp_path, monkeypatch, fs, scale, digits, block):
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", block)
    values = ecg(fs, 30)
    for start, length in [(800, 1), (1000, 2), (1010, 40), (2000, 1000), (len(values) - 20, 10)]:
        values[start : start + length] = np.nan
    times = (f"{(77 + row / fs) * scale:.{digits}f}" for row in range(len(values)))
    assert_reads(tmp_path, timed(times, values), values, fs)


@pytest.mark.parametrize("burst", [1, 8, 73, 250])
def test_stamps_made_on_arrival_give_the_rate_and_only_the_true_gap(tmp_path, burst):
    values = ecg(250, 90)
    values[146 * 125 : 146 * 125 + 1000] = np.nan
    rows = np.arange(len(values))
    delays = np.random.default_rng(0).exponential(0.015, len(values))[rows // burst]
    times = np.maximum.accumulate(1.7e9 + (rows // burst + 1) * burst / 250 + delays).round(4)
    recording = open_text(tmp_path, timed(times, values))
    samples = samples_of(recording)
    assert recording.fs == pytest.approx(250, abs=0.3)
    assert_array_equal(samples[np.isfinite(samples)], values[np.isfinite(values)])
    assert np.count_nonzero(np.diff(np.isnan(samples))) == 2
    assert np.isnan(samples).sum() == pytest.approx(1000, abs=10)


@pytest.mark.parametrize("make", exports.EXPORTS)
def test_reading_cell_by_cell_agrees_with_the_fast_way(tmp_path, monkeypatch, make):
    def refuse(*_):
        raise ValueError

    monkeypatch.setattr(table, "read_tidy", refuse)
    export = make()
    assert_reads(tmp_path, export.text, export.samples, export.fs)


@pytest.mark.parametrize(
    "form",
    [
        "%m/%d/%Y %I:%M:%S.%f %p,{}",
        "%d.%m.%Y %H:%M:%S,%f;{}",
        "%Y-%m-%d,%H:%M:%S.%f,{}",
        "%Y-%m-%dT%H:%M:%S.%fZ,{}",
        "%d %b %Y %H:%M:%S.%f\t{}",
        "%H:%M:%S.%f -> {}",
    ],
)
def test_ways_of_writing_a_time(tmp_path, form):
    values = counts(250)
    start = datetime(2024, 1, 2, 11, 59, 55)
    rows = (
        f"{start + timedelta(milliseconds=4 * row):{form}}".format(value) for row, value in enumerate(values)
    )
    assert_reads(tmp_path, lines(rows), values, 250)


def test_heavy_loss_leaves_the_rate_alone(tmp_path):
    values = ecg(250)
    values[5:-5][np.random.default_rng(0).random(len(values) - 10) < 0.2] = np.nan
    assert_reads(tmp_path, timed(1_700_000_000_000 + 4 * np.arange(len(values)), values, "a,b"), values, 250)


def test_stamps_in_whole_seconds_give_the_rate(tmp_path):
    values = ecg(200, 40.3)
    assert_reads(tmp_path, timed(1_700_000_000 + (np.arange(len(values)) + 77) // 200, values), values, 200)


def test_damaged_stamps_make_no_gaps(tmp_path):
    values = counts(250)
    times = 710_234 + 4 * np.arange(len(values))
    times[[0, 500, 900, -1]] = 34, 712, 71_383_400, 72
    assert_reads(tmp_path, timed(times, values, "millis,value"), values, 250)


@pytest.mark.parametrize("jump", [-6000, 1_700_000_000_000])
def test_a_reset_clock_is_a_gap_and_a_warning(tmp_path, caplog, jump):
    values = counts(250).astype(float)
    times = 4 * np.arange(len(values)) + np.where(np.arange(len(values)) >= 2000, jump, 0)
    assert_reads(tmp_path, timed(times, values, "millis,value"), np.insert(values, [2000] * 250, np.nan), 250)
    assert "was reset 1 time" in caplog.text


def test_lost_rows_show_in_a_wrapping_counter(tmp_path):
    export = exports.opensignals()
    rows, values = export.text.splitlines(), export.samples.astype(float)
    del rows[3 + 1005 : 3 + 1015]
    values[1005:1015] = np.nan
    assert_reads(tmp_path, lines(rows), values, 1000)


def test_the_times_overrule_a_wrong_header_and_fs_overrules_both(tmp_path, caplog):
    values = counts(976.5625)
    text = timed((5000 + np.arange(len(values)) * 1.024).astype(int), values, "Sample rate: 500 Hz\nms,value")
    recording = open_text(tmp_path, text)
    assert recording.fs == pytest.approx(976.56, abs=0.1)
    assert_array_equal(samples_of(recording), values)
    assert "says 500 Hz, but its times give 976." in caplog.text
    assert open_text(tmp_path, text, fs=800).fs == 800


def test_a_change_of_rate_is_reported(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", 20_000)
    times = np.cumsum(np.repeat([10, 8], 9000))
    assert open_text(tmp_path, timed(times, counts(100, 180), "ms,ecg")).fs == 100
    assert "changes from 100 Hz to" in caplog.text


def test_a_filter_setting_is_not_the_rate(tmp_path):
    values = ecg(1000, 4)
    text = lines("Notch: 50 Hz", "Band 0.5-100 Hz", "Taxa: 1,000 Hz", map(str, values))
    assert_reads(tmp_path, text, values, 1000)


@pytest.mark.parametrize("lead", ["V5", "v5", "2"])
def test_lead_overrides_the_choice(tmp_path, lead):
    assert set(samples_of(open_text(tmp_path, exports.rdsamp_elapsed().text, lead=lead))) == {0.01}


def test_a_span_of_a_file_with_a_long_gap(tmp_path):
    values = ecg(250, 300)
    values[1000:70_000] = np.nan
    recording = open_text(tmp_path, timed(4 * np.arange(len(values)), values))
    assert_array_equal(samples_of(recording, 2, 290), values[500:72_500])


def noise_table():
    return lines("a,b", (f"{a:.3f},{b:.3f}" for a, b in np.random.default_rng(0).normal(size=(2000, 2))))


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: lines(map(str, ecg())), {}, "no sampling rate and has no column of times.*--fs"),
        (lambda: timed(range(3000), counts(250), "n,ecg"), {}, "may count samples or milliseconds.*--fs"),
        (lambda: timed(["1.58E12"] * 3000, counts(250)), {}, "too coarse.*--fs"),
        (
            lambda: timed(range(0, 45 * 264, 45), counts(22), "millis,value"),
            {},
            "22.2.* too slow to hold a QRS",
        ),
        (lambda: timed(range(0, 500 * 600, 500), counts(50), "a,b"), {}, "2 Hz is too slow"),
        (lambda: timed(range(12_000, 0, -4), counts(250)), {}, "run backwards"),
        (lambda: timed(range(3000), [""] * 3000), {"fs": 250}, "times but no column of samples"),
        (lambda: timed(range(3000), ["0.2-"] * 3000), {"fs": 250}, "ecg of export.csv does not hold"),
        (noise_table, {"fs": 250}, r"--lead one of 1 \(a\), 2 \(b\)"),
        (lambda: exports.plain().text, {"lead": "V9"}, "no lead 'V9'"),
        (lambda: exports.plain().text, {"lead": "1"}, "holds no signal"),
        (lambda: lines([",".join(["9.5e-01"] * 188)] * 30), {"fs": 125}, "one cut-out beat a row"),
        (lambda: lines([",".join(["0.5"] * 900)] * 3), {"fs": 125}, "several rows of 900 values"),
        (lambda: "", {}, "is empty"),
        (lambda: "time,ecg\n", {}, "no samples"),
        (lambda: "Dear diary, the 1st line.\n" * 20, {}, "no column of numbers"),
        (lambda: b"PK\x03\x04" + bytes(99), {}, "export.csv is a damaged archive"),
        (
            lambda: counts(250).astype("<i2").tobytes(),
            {},
            "binary file of a kind that beatwire does not know",
        ),
    ],
)
def test_what_cannot_be_read_names_the_cause(tmp_path, make, options, message):
    with pytest.raises(BeatwireError, match=message):
        open_text(tmp_path, make(), **options)


CELLS = [
    "",
    "0",
    "1",
    "-4",
    "2.5",
    "1,5",
    "1e400",
    "1e-320",
    "nan",
    "ecg",
    "time",
    '"',
    "0:01.5",
    "a:1",
    "#",
    "9" * 30,
]


@pytest.mark.filterwarnings("error")
@given(
    rows=st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=12),
    delimiter=st.sampled_from(",;\t "),
    noise=st.binary(max_size=8),
    fs=st.sampled_from([None, 250]),
)
def test_any_table_is_read_or_refused(tmp_path_factory, rows, delimiter, noise, fs):
    content = noise + lines(map(delimiter.join, rows * 3)).encode()
    with contextlib.suppress(BeatwireError):
        recording = open_text(tmp_path_factory.getbasetemp(), content, fs=fs)
        assert len(samples_of(recording)) == recording.length
