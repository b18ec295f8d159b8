import bz2
import contextlib
import gc
import gzip
import io
import lzma
import os
import pickle
import struct
import sys
import tempfile
import threading
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from beatwire import BeatwireError
from beatwire.devices.files import limits, open_demo, open_recording
from tests.devices.files.exports import assert_opens, ecg, lines, samples_of, save
from tests.helpers import ROOT

VALUES = ecg(250)
TIMES = np.arange(len(VALUES)) / 250
CSV = lines("time,ecg", (f"{time:.3f},{value}" for time, value in zip(TIMES, VALUES, strict=True))).encode()


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def npy(array):
    return written(lambda file: np.save(file, array))


def wav(samples, rate, subtype="FLOAT"):
    return written(lambda file: soundfile.write(file, samples, rate, subtype, format="WAV"))


def xlsx():
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes", 2024])
    sheet = book.create_sheet("Data")
    sheet.append(["When", "ECG (mV)"])
    for time, value in zip(TIMES, VALUES, strict=True):
        sheet.append([datetime(2024, 5, 6, 7, 8, 9) + timedelta(seconds=time), value])
    return written(book.save)


def matlab_hdf5(fill=None):
    h5py = pytest.importorskip("h5py")
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=512) as file:
        file["ppg/wave"], file["ppg/fs"] = np.sin(TIMES)[None], [[125.0]]
        file["ecg/signal"], file["ecg/fs"] = VALUES[:, None], [[250.0]]
        file["ecg/unit"] = np.array([[109], [86]], "u2")
        file["ecg/unit"].attrs["MATLAB_class"] = np.bytes_("char")
        if fill:
            fill(file)
    return b"MATLAB 7.3 MAT-file".ljust(512) + buffer.getvalue()[512:]


def xdf(rows=None):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, kind, rate, times, values):
        header = (
            f"<info><name>amp</name><type>{kind}</type><channel_count>1</channel_count>"
            f"<nominal_srate>{rate}</nominal_srate><channel_format>double64</channel_format>"
            "<desc><channels><channel><unit>millivolts</unit></channel></channels></desc></info>"
        )
        samples = b"".join(
            struct.pack("<Bdd", 8, 5000 + time, value) for time, value in zip(times, values, strict=True)
        )
        return chunk(2, struct.pack("<I", number) + header.encode()) + chunk(
            3, struct.pack("<IBI", number, 4, len(times)) + samples
        )

    rows = slice(None) if rows is None else rows
    header = chunk(1, b"<info><version>1.0</version><datetime>2024-05-06T07:08:09</datetime></info>")
    other = stream(1, "EEG", 125, TIMES[::2], np.sin(40 * TIMES[::2]))
    return b"XDF:" + header + other + stream(2, "ECG", 250, TIMES[rows], VALUES[rows])


def acq():
    """Two channels in the layout of AcqKnowledge 2, with no markers."""
    content = struct.pack("<hiihhhd", 0, 30, 200, 2, 0, 0, 4.0).ljust(200, b"\0")
    for number, name in enumerate([b"Resp", b"ECG100C"]):
        fields = (120, number, name, 0, 0, 0.0, 1.0, b"mV", len(VALUES), 0.001, 0.0, number, 0)
        content += struct.pack("<ih40sihdd20siddhh", *fields).ljust(120, b"\0")
    counts = np.rint(1000 * np.column_stack([np.sin(TIMES), VALUES])).astype("<i2")
    return content + struct.pack("<6h", 4, 0, 2, 2, 2, 2) + counts.tobytes() + bytes(64)


MAKERS = {
    "csv.gz": lambda: gzip.compress(CSV),
    "csv.bz2": lambda: bz2.compress(CSV),
    "csv.xz": lambda: lzma.compress(CSV),
    "zip": lambda: zipped({"a/README.txt": "1", "__MACOSX/._b": "2", "a/b.csv.gz": gzip.compress(CSV)}),
    "mat.gz": lambda: gzip.compress(written(lambda file: savemat(file, {"ecg": VALUES, "fs": 250}))),
    "npy": lambda: npy(np.column_stack([TIMES, VALUES])),
    "npz": lambda: written(lambda file: np.savez_compressed(file, signal=VALUES, fs=250)),
    "wav": lambda: wav(VALUES, 250),
    "xlsx": xlsx,
    "mat": matlab_hdf5,
    "xdf": xdf,
    "acq": acq,
}
EXTRAS = {"xlsx": "openpyxl", "mat": "h5py", "xdf": "pyxdf", "acq": "bioread"}
_made = {}


def content_of(kind):
    if kind in EXTRAS:
        pytest.importorskip(EXTRAS[kind])
    if kind not in _made:
        _made[kind] = MAKERS[kind]()
    return _made[kind]


@pytest.mark.parametrize("kind", MAKERS)
def test_each_container_is_known_by_its_content_and_needs_no_flag(tmp_path, caplog, kind):
    recording = assert_opens(save(tmp_path, "night.bin", content_of(kind)), VALUES, 250, 1e-6)
    assert recording.unit == ("mV" if kind in EXTRAS else "")
    assert recording.start == (datetime(2024, 5, 6, 7, 8, 9) if kind in ("xlsx", "xdf") else None)
    assert not caplog.text


@pytest.mark.parametrize("kind", EXTRAS)
def test_without_the_extra_the_error_says_how_to_install_it(tmp_path, monkeypatch, kind):
    path = save(tmp_path, f"night.{kind}", content_of(kind))
    monkeypatch.setitem(sys.modules, EXTRAS[kind], None)
    with pytest.raises(BeatwireError, match=rf"night\.{kind} is .* pip install 'beatwire\[files\]'"):
        open_recording(path)


@pytest.mark.parametrize("kind", MAKERS)
@settings(max_examples=12)
@given(place=st.integers(0, 700), byte=st.integers(0, 255), kept=st.sampled_from([0.02, 0.5, 1, 1]))
def test_a_damaged_container_is_read_or_refused(tmp_path_factory, kind, place, byte, kept):
    content = bytearray(content_of(kind))
    content[place] = byte
    path = save(tmp_path_factory.getbasetemp(), f"damaged.{kind}", content[: int(kept * len(content))])
    with contextlib.suppress(BeatwireError):
        recording = open_recording(path, fs=250)
        assert len(samples_of(recording, 0, 20)) == min(recording.length, 5000)


def test_a_zipped_wfdb_record_stays_in_its_temporary_folder_until_it_is_dropped(tmp_path, monkeypatch):
    scratch = tmp_path / "deep" / "scratch"
    scratch.mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    demo = ROOT / "beatwire" / "devices" / "files" / "demo"
    members = {f"../../{part.name}": part.read_bytes() for part in demo.glob("mitdb208.*")}
    recording = assert_opens(save(tmp_path, "night.zip", zipped(members)), samples_of(open_demo()), 360)
    assert recording.name == "night"
    del recording
    gc.collect()
    assert {path.name for path in tmp_path.rglob("*")} == {"deep", "scratch", "night.zip"}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_container_may_come_through_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(CSV)], daemon=True).start()
    assert_opens(pipe, VALUES, 250)


def test_a_truncated_gzip_gives_what_it_holds(tmp_path, caplog):
    recording = open_recording(save(tmp_path, "night.csv.gz", gzip.compress(CSV)[:-3000]))
    assert recording.name == "night"
    np.testing.assert_array_equal(samples_of(recording, 0, 6), VALUES[:1500])
    assert "night.csv.gz is truncated" in caplog.text


def test_a_loss_in_an_xdf_stream_stays_a_gap(tmp_path):
    pytest.importorskip("pyxdf")
    expected = VALUES.copy()
    expected[1000:1100] = np.nan
    assert_opens(save(tmp_path, "lab.xdf", xdf(np.isfinite(expected))), expected, 250)


@pytest.mark.parametrize(("rate", "reduced"), [(44_100, 525), (8000, 500)])
def test_a_sound_cards_rate_is_reduced_without_folding_a_tone_into_the_ecg(tmp_path, rate, reduced):
    times = np.arange(12 * rate) / rate
    tone = np.sin(2 * np.pi * (2 * reduced + 10) * times)
    path = save(tmp_path, "card.wav", wav(np.column_stack([tone, ecg(rate) + tone]) / 8, rate, "PCM_16"))
    recording = open_recording(path)
    assert (recording.fs, recording.length, recording.lead) == (reduced, 12 * reduced, "channel 2")
    np.testing.assert_allclose(8 * samples_of(recording, 1, 11), ecg(reduced)[reduced:-reduced], atol=0.03)


REFUSED = {
    "HL7 aECG": '<?xml version="1.0"?>\n<AnnotatedECG>\n' + "1 2 3\n" * 99,
    "XML or HTML": ("<ecg>\n" + "<v>12</v>\n" * 99).encode("utf-16"),
    "DICOM": bytes(128) + b"DICM",
    "PDF": b"%PDF-1.7",
    "HDF5 file that MATLAB did not write": b"\x89HDF\r\n\x1a\n",
    "Parquet": b"PAR1\x15\x04",
    "Kardia": b"ALIVE\0\0\0",
    "ISHNE": b"ISHNE1.0",
    "pickle": pickle.dumps([1.0] * 99),
    "Python objects": npy(np.array([{}])),
    r"zip of 2 files \(a.csv, b.csv\)": zipped({"a.csv": CSV, "b.csv": CSV}),
    "holds no recording": zipped({}),
    "unusual method": zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2),
    "more than 2 times over": gzip.compress(gzip.compress(gzip.compress(CSV))),
    "put its .hea file beside it": bytes(range(9)) * 99,
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_not_read_is_refused_by_name(tmp_path, message):
    with pytest.raises(BeatwireError, match=rf"^night\.v2\.dat .*{message}"):
        open_recording(save(tmp_path, "night.v2.dat", REFUSED[message]), fs=250)


ZEROS = b"0\n" * limits.MB
BOMBS = {
    "gzip": lambda: gzip.compress(ZEROS),
    "bzip2": lambda: bz2.compress(bytes(len(ZEROS))),
    "zip": lambda: zipped({"a.csv": ZEROS}),
    "xlsx": lambda: content_of("xlsx") and zipped({"xl/workbook.xml": ZEROS}),
    "mat": lambda: written(
        lambda file: savemat(file, {"a": np.zeros(len(ZEROS), "i1")}, do_compression=True)
    ),
    "mat 7.3": lambda: matlab_hdf5(lambda file: file.create_dataset("a", (1 << 40,), "f8", chunks=(99,))),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_file_that_unpacks_beyond_reason_is_refused(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(limits, "FREELY_UNPACKED", 1000)
    with pytest.raises(BeatwireError, match="unpacks to over 200 times its size"):
        open_recording(save(tmp_path, "small", BOMBS[kind]()), fs=250)


def test_a_matlab_file_that_claims_millions_of_cells_is_refused_before_room_is_made(tmp_path):
    content = written(lambda file: savemat(file, {"outer": {"cells": np.array([1.0, "a", 2.0], object)}}))
    content = content.replace(struct.pack("<4i", 5, 8, 1, 3), struct.pack("<4i", 5, 8, 3000, 3000))
    with pytest.raises(BeatwireError, match="over 500,000 cells"):
        open_recording(save(tmp_path, "small.mat", content))


def test_what_was_unpacked_outlasts_the_recording_while_it_is_read(tmp_path):
    pieces = open_recording(save(tmp_path, "card.wav.gz", gzip.compress(content_of("wav")))).pieces()
    assert sum(map(len, pieces)) == len(VALUES)


def test_a_matlab_file_cannot_make_the_reader_open_another(tmp_path):
    other = save(tmp_path, "other", (VALUES + 1).tobytes())

    def link(file):
        file.create_dataset("II", VALUES.shape, "f8", external=[(str(other), 0, VALUES.nbytes)])

    assert_opens(save(tmp_path, "night.mat", matlab_hdf5(link)), VALUES, 250)
