import contextlib
import shutil
from datetime import datetime

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from beatwire import BeatwireError
from beatwire.devices.files import open_demo, open_recording, wfdb_samples
from beatwire.devices.files.recording import PIECE
from tests.devices.files.exports import ecg, samples_of

LEVELS = np.rint(ecg(seconds=5) * 30).astype(int)[:1799]
PAIR = np.column_stack((-LEVELS[::-1], LEVELS))


def write(folder, name="rec", names=("V5", "MLII"), levels=PAIR, fmt="16", unit="mV", gain=30):
    each = len(names)
    wfdb.wrsamp(
        *(name, 360, [unit] * each, list(names)),
        **{"d_signal": levels, "fmt": [fmt] * each, "adc_gain": [gain] * each, "baseline": [3] * each},
        write_dir=str(folder),
    )
    return str(folder / name)


def pack_by_hand(fmt, levels):
    """The formats that wfdb reads but cannot write."""
    flat = levels.ravel()
    if fmt == "8":
        return np.diff(levels, axis=0, prepend=0).astype("i1").tobytes()
    if fmt in ("61", "160"):
        return (flat.astype(">i2") if fmt == "61" else (flat + 32768).astype("<u2")).tobytes()
    a, b, c = (np.pad(flat, (0, -len(flat) % 3)) & 0x3FF).reshape(-1, 3).T
    word = a | b << 10 | c << 20 if fmt == "311" else a << 1 | (c & 31) << 11 | b << 17 | c >> 5 << 27
    return word.astype("<u4").tobytes()


@pytest.mark.parametrize(
    "fmt", ["8", "16", "24", "32", "61", "80", "160", "212", "310", "311", "508", "516", "524"]
)
def test_every_signal_format_reads_as_wfdb_reads_it(tmp_path, monkeypatch, fmt):
    monkeypatch.setattr(wfdb_samples, "PIECE", 251)
    levels = PAIR.copy()
    if fmt != "8":
        levels[40, 1] = wfdb.io._signal.INVALID_SAMPLE_VALUE[fmt]
    if fmt in ("8", "61", "160", "310", "311"):
        (tmp_path / "rec.dat").write_bytes(pack_by_hand(fmt, levels))
        signals = "".join(f"rec.dat {fmt} 30(3)/mV 10 0 0 0 0 {name}\n" for name in ("V5", "MLII"))
        (tmp_path / "rec.hea").write_text(f"rec 2 360 {len(levels)}\n{signals}")
    else:
        write(tmp_path, levels=levels, fmt=fmt)
    expected = wfdb.rdrecord(tmp_path / "rec").p_signal[:, 1]
    recording = open_recording(tmp_path / "rec")
    assert (recording.lead, recording.unit, recording.length) == ("MLII", "mV", len(levels))
    assert_array_equal(expected[41:], (LEVELS[41:] - 3) / 30)
    assert_array_equal(samples_of(recording), expected)
    assert_array_equal(samples_of(recording, 361 / 360, 1000 / 360), expected[361:1000])


def test_a_faster_signal_keeps_its_own_rate_and_its_skew(tmp_path):
    frames = np.column_stack((np.zeros(449), LEVELS[:1796].reshape(-1, 4)))
    (tmp_path / "rec.dat").write_bytes(b"skip" + frames.astype("<i2").tobytes())
    signals = "rec.dat 16+4 1 16 0 0 0 0 Resp\nrec.dat 16x4:2+4 1 16 0 0 0 0 ECG\n"
    (tmp_path / "rec.hea").write_text(f"rec 2 90 449\n{signals}")
    recording = open_recording(tmp_path / "rec")
    assert recording.fs == 360
    assert_array_equal(samples_of(recording), [*LEVELS[8:1796], *[np.nan] * 8])
    assert_array_equal(samples_of(recording, 3 / 360, 10 / 360), LEVELS[11:18])


def test_segments_join_with_gaps_where_the_lead_is_absent(tmp_path):
    write(tmp_path, "rec_0001")
    write(tmp_path, "rec_0002", ["V5"], PAIR[:, :1])
    write(tmp_path, "rec_0003", ["MLII"], PAIR[:, 1:], "212", "uV", 0.03)
    layout = "".join(f"~ 0 30/mV 16 0 0 0 0 {name}\n" for name in ("V5", "MLII"))
    (tmp_path / "rec_layout.hea").write_text(f"rec_layout 2 360 0\n{layout}")
    parts = "rec_layout 0\nrec_0001 1799\n~ 100\nrec_0002 1799\nrec_0003 1799\n"
    (tmp_path / "rec.hea").write_text(f"rec/5 2 360 5497\n{parts}")
    values = (LEVELS - 3) / 30
    expected = np.concatenate((values, np.full(1899, np.nan), values))
    assert_allclose(samples_of(open_recording(tmp_path)), expected)
    assert_allclose(samples_of(open_recording(tmp_path), 4, 12), expected[1440:4320])
    (tmp_path / "fixed.hea").write_text("fixed/2 2 360 3598\nrec_0001 1799\nrec_0001 1799\n")
    assert_array_equal(samples_of(open_recording(tmp_path / "fixed")), np.tile(values, 2))


@pytest.mark.parametrize("source", ["db/rec", "db/rec.hea", "db/rec.dat", "db"])
@pytest.mark.parametrize("place", ["here", "data"])
def test_a_record_is_found_by_any_of_its_names(tmp_path, monkeypatch, source, place):
    (tmp_path / "db").mkdir()
    write(tmp_path / "db")
    monkeypatch.chdir(tmp_path if place == "here" else tmp_path / "db")
    monkeypatch.setenv("BEATWIRE_DATA", str(tmp_path) if place == "data" else "")
    assert open_recording(source).name == "rec"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_header_saved_on_windows_reads_the_same(tmp_path, encoding):
    clean = samples_of(open_recording(write(tmp_path)))
    text = "# Müller\n\n" + (tmp_path / "rec.hea").read_text().upper()
    (tmp_path / "rec.hea").write_text(text, encoding, newline="\r\n")
    assert_array_equal(samples_of(open_recording(tmp_path / "rec")), clean)


def test_unnamed_signals_are_told_apart_by_shape(tmp_path):
    wave = np.rint(100 * np.sin(np.arange(len(LEVELS)) / 50)).astype(int)
    record = write(tmp_path, names=["a", "b"], levels=np.column_stack((wave, LEVELS)))
    assert open_recording(record).lead == "b"
    with pytest.raises(BeatwireError, match=r"--lead one of 1 \(ABP\), 2 \(Pleth\)"):
        open_recording(write(tmp_path, names=["ABP", "Pleth"]))


def test_a_truncated_file_gives_what_it_holds_and_a_warning(tmp_path, caplog):
    record = write(tmp_path, fmt="212")
    with open(f"{record}.dat", "r+b") as file:
        file.truncate(3 * 720 + 2)
    assert_array_equal(samples_of(open_recording(record)), (LEVELS[:720] - 3) / 30)
    assert "truncated: it holds 2 s of 5 s" in caplog.text


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("rec.dat", None, "rec.dat is missing"),
        ("rec.dat", "", "holds no samples"),
        ("rec.hea", None, "found no file or record"),
        ("rec.hea", "", "is empty"),
        ("rec.hea", "rec 0 360\n", "holds no signal"),
        ("rec.hea", "rec 2 360\nrec.dat 16\n", "announces 2 signals but describes 1"),
        ("rec.hea", "rec 1 360\n\nrec.dat sixteen\n", "line 3 of"),
        ("rec.hea", "rec 1 360\nrec.dat 16 1e-320\n", "line 2 of"),
        ("rec.hea", "rec 1 360\nrec.dat 17\n", "format 17"),
        ("rec.hea", "rec 1 360\nrec.dat 516\n", "FLAC signal file .* damaged"),
        ("rec.hea", "rec 1 360\n../rec.dat 16\n", "outside its folder"),
        ("rec.hea", "rec 1 25\nrec.dat 16\n", "25 Hz is too slow to hold a QRS"),
        ("rec.hea", "rec 1 8000\nrec.dat 16\n", "out of range"),
    ],
)
def test_a_damaged_record_names_the_cause(tmp_path, file, content, message):
    record = write(tmp_path)
    (tmp_path / file).unlink()
    if content is not None:
        (tmp_path / file).write_text(content)
    with pytest.raises(BeatwireError, match=message):
        open_recording(record)


@pytest.mark.filterwarnings("error")
@given(
    place=st.integers(0, 21),
    word=st.sampled_from(
        ["", "0", "-1", "~", "nan", "1e999", "1e-320", "9" * 30, "8x3", "310:9", "a/2", "\n"]
    ),
)
def test_any_header_is_read_or_refused(tmp_path_factory, place, word):
    folder = tmp_path_factory.getbasetemp()
    (folder / "any.dat").write_bytes(PAIR.astype("<i2").tobytes())
    text = "any 2 360 1799 \nany.dat 16 30 16 0 0 0 0 V5 \nany.dat 16 30 16 0 0 0 0 II"
    fields = text.split(" ")
    fields[place] = word
    (folder / "any.hea").write_text(" ".join(fields))
    with contextlib.suppress(BeatwireError):
        recording = open_recording(folder / "any")
        assert len(samples_of(recording)) == recording.length


def test_the_demo_is_five_minutes_in_bounded_pieces():
    demo = open_demo()
    assert (demo.name, demo.fs, demo.lead, demo.unit, demo.length) == ("demo", 360, "MLII", "mV", 108_000)
    assert [len(piece) for piece in demo.pieces()] == [PIECE, 108_000 - PIECE]


def test_the_demo_is_the_excerpt_that_it_credits(data):
    assert_array_equal(
        samples_of(open_demo()), samples_of(open_recording(data / "mitdb/208"), 1174.5, 1474.5)
    )


@pytest.mark.parametrize(
    ("name", "lead"),
    [("mitdb/114", "MLII"), ("mitdb/102", "V5"), ("cudb/cu02", "ECG"), ("cinc2017/A00001", "ECG")],
)
def test_database_records_read_as_wfdb_reads_them(data, name, lead):
    expected = wfdb.rdrecord(data / name, channel_names=[lead]).p_signal[:, 0]
    assert_array_equal(samples_of(open_recording(data / name)), expected)


def test_a_folder_of_several_records_lists_them(tmp_path):
    shutil.copy(f"{write(tmp_path)}.hea", tmp_path / "rec_2.hea")
    with pytest.raises(BeatwireError, match=r"holds 2 records; name one: .*rec_2"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("written", "start"),
    [
        ("", None),
        ("0:0:0 0/0/0", None),
        ("25:61:00 01/02/2003", None),
        ("8:04:00", datetime(1900, 1, 1, 8, 4)),
        ("04:10.5", datetime(1900, 1, 1, 0, 4, 10, 500_000)),
        ("00:00:00 1/2/2003", datetime(2003, 2, 1)),
        ("22:13:20.250 14/11/2023", datetime(2023, 11, 14, 22, 13, 20, 250_000)),
    ],
)
def test_the_base_time_and_date_are_the_start(tmp_path, written, start):
    (tmp_path / "rec.dat").write_bytes(LEVELS.astype("<i2").tobytes())
    (tmp_path / "rec.hea").write_text(f"rec 1 360 {len(LEVELS)} {written}\nrec.dat 16\n")
    assert open_recording(tmp_path / "rec").start == start
