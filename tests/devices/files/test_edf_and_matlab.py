import contextlib
import datetime
import logging

import edfio
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from beatwire import BeatwireError
from beatwire.devices.files import edf, open_recording
from tests.devices.files.exports import BORN, ecg, samples_of

VALUES = ecg(250)


def write_edf(path, label="ECG", kinds=(edfio.Edf, edfio.EdfSignal)):
    file, signal = kinds
    noise = np.random.default_rng(0).normal(size=300)
    signals = [
        signal(noise, 25, label="Accelerometer_X"),
        signal(VALUES, 250, label=label, physical_dimension="mV"),
    ]
    patient = edfio.Patient(name="Zebedee_Quux", birthdate=datetime.date(int(BORN), 3, 4))
    file(signals, patient=patient, annotations=[edfio.EdfAnnotation(1, None, "mark")]).write(path)
    return path


@pytest.mark.parametrize("label", ["ECG", "EKG II", "Chan 2"])
@pytest.mark.parametrize("name", ["night.edf", "NIGHT.EDF", "night.rec"])
def test_the_ecg_is_found_beside_slower_channels(tmp_path, caplog, monkeypatch, label, name):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(edf, "PIECE", 777)
    recording = open_recording(write_edf(tmp_path / name, label))
    assert (recording.fs, recording.lead, recording.unit) == (250, label, "mV")
    assert_allclose(samples_of(recording), VALUES, atol=1e-4)
    assert_allclose(samples_of(recording, 1.1, 7.5), VALUES[275:1875], atol=1e-4)
    assert "Quux" not in f"{caplog.text}{recording}"


def test_bdf(tmp_path):
    path = write_edf(tmp_path / "night.bdf", kinds=(edfio.Bdf, edfio.BdfSignal))
    assert_allclose(samples_of(open_recording(path)), VALUES, atol=1e-6)


def test_an_interrupted_recording_keeps_its_gap(tmp_path):
    path = write_edf(tmp_path / "night.edf")
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    size = (len(content) - 1024) // 12
    path.write_bytes(
        content[:236] + b"9".ljust(8) + content[244 : 1024 + 4 * size] + content[1024 + 7 * size :]
    )
    expected = VALUES.copy()
    expected[1000:1750] = np.nan
    assert_allclose(samples_of(open_recording(path)), expected, atol=1e-4)


def test_a_truncated_edf_gives_what_it_holds(tmp_path, caplog):
    path = write_edf(tmp_path / "night.edf")
    path.write_bytes(path.read_bytes()[:-10])
    assert open_recording(path).length == 2750
    assert "truncated: it holds 11 s of 12 s" in caplog.text
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(BeatwireError, match="damaged or cut short"):
        open_recording(path)


@pytest.mark.parametrize(
    ("place", "word"),
    [(568, b"none"), (592, b"nan"), (616, b""), (244, b"1,0"), (576, None), (600, None)],
)
def test_decimal_commas_and_quirks_in_an_unused_channel_are_no_damage(tmp_path, place, word):
    path = write_edf(tmp_path / "night.edf")
    content = path.read_bytes()
    word = content[place : place + 8].replace(b".", b",") if word is None else word.ljust(8)
    assert word != content[place : place + 8]
    path.write_bytes(content[:place] + word + content[place + 8 :])
    assert_allclose(samples_of(open_recording(path)), VALUES, atol=1e-4)


def test_the_start_is_read_unless_it_is_hidden(tmp_path):
    start = datetime.datetime(2024, 5, 6, 7, 8, 9)
    described = {"recording": edfio.Recording(startdate=start.date()), "starttime": start.time()}
    edfio.Edf([edfio.EdfSignal(VALUES, 250)], **described).write(tmp_path / "dated.edf")
    assert open_recording(tmp_path / "dated.edf").start == start
    assert open_recording(write_edf(tmp_path / "hidden.edf")).start is None


def test_a_slow_channel_is_refused(tmp_path):
    with pytest.raises(BeatwireError, match="25 Hz is too slow"):
        open_recording(write_edf(tmp_path / "night.edf"), lead="accelerometer x")


@pytest.mark.filterwarnings("error")
@given(
    place=st.sampled_from([184, 192, 236, 244, 248, 256, 272, *range(544, 664, 8), 904, 912, 920]),
    word=st.sampled_from([b"", b"0", b"-1", b"nan", b"1e308", b"99999999", b"EDF+D", b"\xb5V", b"0,5"]),
)
@example(place=920, word=b"-1")
def test_any_edf_header_is_read_or_refused(tmp_path_factory, place, word):
    path = write_edf(tmp_path_factory.getbasetemp() / "any.edf")
    content = path.read_bytes()
    path.write_bytes(content[:place] + word.ljust(8) + content[place + 8 :])
    with contextlib.suppress(BeatwireError):
        recording = open_recording(path)
        assert len(samples_of(recording)) == recording.length


@pytest.mark.parametrize(
    ("variables", "fs"),
    [
        ({"t": np.arange(3000) / 250, "x": VALUES, "Fs": 250, "name": "Quux"}, None),
        ({"record": {"ecg": VALUES[:, None], "resp": VALUES / 2, "sample_rate": 250.0}}, None),
        ({"val": np.vstack((np.sin(np.arange(3000) / 40), VALUES))}, 250),
    ],
)
def test_a_matlab_file_needs_no_header(tmp_path, variables, fs):
    savemat(tmp_path / "saved.mat", variables)
    recording = open_recording(tmp_path / "saved.mat", fs=fs)
    assert recording.fs == 250
    assert_array_equal(samples_of(recording), VALUES)


def test_a_matlab_file_that_cannot_be_used_says_why(tmp_path):
    path = tmp_path / "saved.mat"
    for variables, message in [({"val": VALUES}, "give the rate with --fs"), ({"fs": 250}, "no array")]:
        savemat(path, variables)
        with pytest.raises(BeatwireError, match=message):
            open_recording(path)
    path.write_bytes(b"not MATLAB" * 20)
    with pytest.raises(BeatwireError, match="not a MATLAB file"):
        open_recording(path)
