"""The demo ECG, written out in the layouts of devices' text exports."""

import functools
import json
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from beatwire.devices.files import open_demo, open_recording

WEARER, BORN = "Zebedee Quux", "1961"  # a placeholder that must never be repeated


@functools.cache
def _demo():
    return samples_of(open_demo())


def samples_of(recording, *span):
    return np.concatenate(list(recording.pieces(*span)))


def ecg(fs=360, seconds=12):
    """In millivolts, to three decimals."""
    times = np.arange(round(fs * seconds)) / fs
    return np.interp(times * 360, np.arange(len(_demo())), _demo()).round(3)


def counts(fs, seconds=12):
    return np.rint(ecg(fs, seconds) * 140 + 512).astype(int)


def open_text(folder, content, **options):
    path = folder / "export.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return open_recording(str(path), **options)


def lines(*parts):
    return "".join(f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part))


class Export(NamedTuple):
    text: str
    fs: float
    samples: np.ndarray
    lead: str
    unit: str = ""


def apple():
    values = (ecg(513.625) * 1000.37).round(3)
    head = [f"Name,{WEARER}", f'Date of Birth,"Mar 4, {BORN}"', "Recorded Date,2024-05-06 07:08:09 +0200"]
    head += ["Classification,Sinus Rhythm", "Symptoms,", "Software Version,1.90", 'Device,"Watch6,2"']
    head += ["Sample Rate,513.625 hertz", "", "", "Lead,Lead I", "Unit,µV", ""]
    return Export(lines(head, map(str, values)), 513.625, values, "Lead I", "µV")


def apple_german(quote=""):
    values = apple().samples
    head = [f"Name,{WEARER}", f"Geburtsdatum,04.03.{BORN}", "Softwareversion,2", 'Messrate,"513,625 Hertz"']
    head += ["", "Ableitung,Ableitung I", "Einheit,µV", ""]
    rows = (f"{quote}{value}{quote}".replace(".", ",") for value in values)
    return Export(lines(head, rows), 513.625, values, "column 1", "µV")


def apple_french():
    values = apple().samples
    head = [f"Nom,{WEARER}", "Fréquence d’échantillonnage,513,625 hertz", "Unité,µV", ""]
    rows = (f'"{value}"'.replace(".", ",") for value in values)
    return Export(lines(head, rows), 513.625, values, "column 1", "µV")


def opensignals(sensors=("EDA", "ECG"), lead="A2 ECG"):
    values = counts(1000, 8)
    device = {"sensor": sensors, "label": ["A1", "A2"], "sync interval": 2, "sampling rate": 1000}
    device["column"] = ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"]
    head = [
        "# OpenSignals Text File Format",
        f"# {json.dumps({'20:16:02:26:60:88': device})}",
        "# EndOfHeader",
    ]
    other = np.random.default_rng(1).integers(300, 320, len(values))
    rows = (f"{row % 16}\t1\t1\t0\t0\t{other[row]}\t{value}\t" for row, value in enumerate(values))
    return Export(lines(head, rows), 1000, values, lead)


def opensignals_raw():
    return opensignals(("RAW", "RAW"), "A2 RAW")


def biosppy():
    values = counts(1000)
    head = ["# Simple Text Format", "# Sampling Rate (Hz):= 1000.00", "# Resolution:= 12", "# Labels:= ECG"]
    return Export(lines(head, (f"{value}.0" for value in values)), 1000, values, "ECG")


def polar():
    values = ecg(130, 30)
    rows = (
        f"{1_650_000_000_123_456_789 + round(row * 1e9 / 130)},{value}"
        + (",71,845" if row % 130 == 9 else ",,")
        for row, value in enumerate(values)
    )
    return Export(lines("time,ecg,hr,rr", rows), 130, values, "ecg")


def polar_logger():
    values = np.rint(ecg(130, 30) * 1000)
    start = datetime(2024, 5, 6, 7, 8, 9)
    rows = (
        f"{start + timedelta(seconds=row // 73 * 73 / 130):%Y-%m-%dT%H:%M:%S.%f};"
        f"{599_616_000_000_000_000 + round(row * 1e9 / 130)};{row / 0.13:.4f};{value:.0f}"
        for row, value in enumerate(values)
    )
    head = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"
    return Export(lines(head, rows), 130, values, "ecg [uV]", "µV")


def movesense():
    values = counts(200, 200).astype(float)
    values[100] = 2_000_000
    values[2000:38000] = np.nan
    rows = (
        f"{1_700_000_000 + row / 200:.3f},{value:.0f}" for row, value in enumerate(values) if value == value
    )
    return Export(
        lines(f"     Movesense ECG of {WEARER}      ", "Timestamp,Sample", rows), 200, values, "Sample"
    )


def openbci(named=True):
    random = np.random.default_rng(2)
    values = (ecg(250) * 1000 + 45_000).round(2)
    values[700:705] = np.nan  # lost on the radio link
    head = ["%OpenBCI Raw EEG Data", "%Number of channels = 8", "%Sample Rate = 250.0 Hz"]
    if named:
        channels = ", ".join(f"EXG Channel {number}" for number in range(8))
        head.append(f"Sample Index, {channels}, Accel Channel 0, Timestamp, Timestamp (Formatted)")
    rows = []
    for row, value in enumerate(values):
        arrived = datetime(2024, 5, 6, 7, 8, 9) + timedelta(
            seconds=(row // 120 + 1) * 0.48 + row % 120 * 1e-5
        )
        noise = f"{random.normal(0, 30):.2f}, {5000 * np.sin(row * 1.256):.2f}"
        tail = f"{0.5 * (row % 10 == 0)}, {arrived.timestamp() * 1000:.0f}, {arrived:%H:%M:%S.%f}"[:-3]
        if value == value:
            rows.append(f"{row % 256}, {noise}, {value}, -187500.02, 0.00, 0.00, 0.00, 0.00, {tail}")
    return Export(lines(head, rows), 250, values, "EXG Channel 2" if named else "column 4")


def openbci_unnamed():
    return openbci(named=False)


def shimmer():
    values = ecg(512)
    names = ["TimestampSync_Unix_CAL", "ECG_EMG_Status1_CAL", "ECG_LA-RA_24BIT_CAL", "ECG_LL-RA_24BIT_CAL"]
    head = ['"sep=\t"', "".join(f"Shimmer_5A1B_{name}\t" for name in names), "ms\tno_units\tmV\tmV\t"]
    rows = (
        f"{(1.58e12 + row * 1000 / 512) / 1e12:.15f}E12\t128.0\t{value / 2}\t{value}\t"
        for row, value in enumerate(values)
    )
    return Export(lines(head, rows), 512, values, "Shimmer_5A1B_ECG_LL-RA_24BIT_CAL", "mV")


def rdsamp_elapsed():
    values = ecg(360, 65)
    values[50] = np.nan
    rows = (
        f"'{row // 21600}:{row % 21600 / 360:06.3f}',0.010,{'-' if value != value else value}"
        for row, value in enumerate(values)
    )
    return Export(
        lines("'Elapsed time','V5','MLII'", "'hh:mm:ss.mmm','mV','mV'", rows), 360, values, "MLII", "mV"
    )


def rdsamp_over_midnight():
    values = ecg(250)
    stamps = (datetime(2001, 2, 3, 23, 59, 55) + timedelta(seconds=row / 250) for row in range(len(values)))
    rows = (
        f"'[{stamp:%H:%M:%S}.{stamp.microsecond // 1000:03} {stamp:%d/%m/%Y}]';{value}"
        for stamp, value in zip(stamps, values, strict=True)
    )
    head = ["'Time and date';'II'", "'hh:mm:ss.mmm dd/mm/yyyy';'mV'"]
    return Export(lines(head, rows), 250, values, "II", "mV")


def rdsamp_padded():
    values = ecg(128, 30)
    rows = (f"{row / 128:15.3f}\t{value:7.3f}" for row, value in enumerate(values))
    return Export(
        lines("   Elapsed time\t   ECG1", "      (seconds)\t   (mV)", rows), 128, values, "ECG1", "mV"
    )


def rdsamp_interval():
    values = ecg()
    rows = (f"{row},{value}" for row, value in enumerate(values))
    return Export(lines("'sample interval','MLII'", "'0.002778 sec','mV'", rows), 360, values, "MLII", "mV")


def pandas_over_a_change_of_clocks():
    values = ecg()
    rows = []
    for row, value in enumerate(values):
        second, nanos = divmod(55_000_000_000 + round(row * 1e9 / 360), 10**9)
        clock, zone = (f"01:59:{second}", "+01:00") if second < 60 else (f"03:00:{second - 60:02}", "+02:00")
        rows.append(f"2024-03-31 {clock}{f'.{nanos:09}' if nanos else ''}{zone},{value}")
    return Export(lines(",ecg", rows), 360, values, "ecg")


def arduino():
    values = counts(250)
    rows = (f"{10234 + 4 * row},{value}" for row, value in enumerate(values))
    return Export(lines("Zeit,Messwert", rows), 250, values, "Messwert")


def arduino_unnamed():
    return arduino()._replace(text=arduino().text.partition("\n")[2], lead="column 2")


def arduino_monitor():
    values = counts(250).astype(float)
    values[300:350] = np.nan
    rows = (
        f"12:00:{(row // 8 + 1) * 0.032:06.3f} -> " + ("!" if value != value else f"Min:0,ECG:{value:.0f}")
        for row, value in enumerate(values)
    )
    return Export(lines("ets Jun  8 2016 00:22:57", "load:0x3fff0030,len:1184", rows), 250, values, "ECG")


def one_line():
    values = counts(250)
    return Export(lines("fs = 250", " ".join(map(str, values))), 250, values, "column 1")


def plain():
    values = ecg()
    rows = (f"{row / 360:.6f},{value}" for row, value in enumerate(values))
    return Export(lines("time (s),ECG (µV)", rows), 360, values, "ECG (µV)", "µV")


EXPORTS = (
    *(apple, apple_german, apple_french, opensignals, opensignals_raw, biosppy, polar, polar_logger),
    *(movesense, openbci, openbci_unnamed, shimmer, rdsamp_elapsed, rdsamp_over_midnight, rdsamp_padded),
    *(
        rdsamp_interval,
        pandas_over_a_change_of_clocks,
        arduino,
        arduino_unnamed,
        arduino_monitor,
        one_line,
        plain,
    ),
)


def save(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def assert_opens(path, samples, rate, tolerance=0, **options):
    recording = open_recording(path, **options)
    assert (recording.fs, recording.length) == (rate, len(samples))
    np.testing.assert_allclose(samples_of(recording), samples, atol=tolerance, rtol=0)
    return recording
