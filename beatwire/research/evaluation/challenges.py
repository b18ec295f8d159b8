"""Made-up tests of what no database holds enough of: standstill, slow VT, and shaking over a live heart.

They share no code with the made-up training signals, and differ from them in waves, rates and wearers.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from beatwire.research.databases import (
    DS1,
    DS2,
    PACED,
    AnnotatedRecord,
    list_records,
    load_record,
    mitdb_records,
)
from beatwire.stream.source import Samples

LEAD_IN_S = 60.0  # of the wearer's own ECG
STANDSTILL_S, SLOW_VT_S, OPENING_VT_S, BOUT_S = 40.0, 1200.0, 120.0, 30.0
P_SIZES = (0.06, 0.10, 0.15, 0.20)  # of the QRS
VT_RATES = (110, 122, 135)
BOUT_HERTZ, BOUT_SIZES = (2.0, 2.8, 3.6, 4.4, 5.2, 6.0), (0.5, 1.0, 2.0)
HEALTHY_IN_DS2 = (100, 103, 117, 121, 123, 212)
FEWEST_PVCS = 15
NOISE = 0.004  # of the QRS


def _excerpt(record: AnnotatedRecord, start: float, stop: float) -> AnnotatedRecord:
    inside = (record.times >= start) & (record.times < stop)
    signal = record.signal[round(start * record.fs) : round(stop * record.fs)]
    return AnnotatedRecord(
        record.name, record.fs, signal, record.times[inside] - start, record.symbols[inside], [], [], []
    )


def _beats(record: AnnotatedRecord, times: Samples, before: float, after: float) -> Samples:
    """One row for each beat that lies wholly inside the record."""
    times = times[(times > before) & (times < record.duration - after - 0.1)]
    offsets = np.arange(-round(before * record.fs), round(after * record.fs))
    return record.signal[np.rint(times * record.fs).astype(int)[:, None] + offsets]


def qrs_height(record: AnnotatedRecord) -> float:
    return float(np.median(np.ptp(_beats(record, record.times, 0.06, 0.06), axis=1)))


def _lead_in(record: AnnotatedRecord) -> AnnotatedRecord:
    """A minute from the fifth on, which ends after a T wave and before the next P."""
    gaps = np.diff(record.times)
    near = np.flatnonzero(np.abs(record.times[:-1] - 300 - LEAD_IN_S) < 10)
    last = near[np.argmax(np.minimum(gaps[near], 0.9))]
    stop = record.times[last] + min(0.55, 0.75 * gaps[last])
    return _excerpt(record, stop - LEAD_IN_S, stop)


def _name(challenge: str, source: str, detail: str) -> str:
    """Such as shaking/mitdb-100_2Hz, from which `patient_of` can tell the wearer."""
    return f"{challenge}/{source.replace('/', '-')}_{detail}"


def _followed_by(
    lead_in: AnnotatedRecord, wave: Samples, name: str, rng: np.random.Generator
) -> AnnotatedRecord:
    clock = np.arange(len(wave)) / lead_in.fs
    height = qrs_height(lead_in)
    breathing = 0.03 * height * np.sin(2 * np.pi * 0.23 * clock)
    tail = lead_in.signal[-1] + wave + breathing + rng.normal(0, NOISE * height, len(wave))
    return replace(lead_in, name=name, signal=np.concatenate([lead_in.signal, tail]))


def standstills() -> Iterator[AnnotatedRecord]:
    """Each mitdb wearer's beats stop, and P waves go on: rounded, peaked, biphasic or notched."""
    for number, path in enumerate(mitdb_records(tuple(sorted(DS1 + DS2 + PACED)))):
        lead_in, rng = _lead_in(load_record(path)), np.random.default_rng(number)
        clock = np.arange(round(STANDSTILL_S * lead_in.fs)) / lead_in.fs
        for turn, size in enumerate(P_SIZES):
            pp = np.clip(np.median(np.diff(lead_in.times)), 0.6, 1.2) * rng.uniform(0.9, 1.1)
            phase = np.clip((clock - 0.15) % pp / rng.uniform(0.08, 0.12), 0, 1) * np.pi
            shapes = (np.sin(phase), np.sin(phase) ** 2, np.sin(2 * phase) * np.sin(phase),
                      np.sin(phase) + 0.3 * np.sin(3 * phase))  # fmt: skip
            shape = shapes[(number + turn) % len(shapes)]
            wave = size * qrs_height(lead_in) * shape / np.ptp(shape)
            yield _followed_by(lead_in, wave, _name("standstill", lead_in.name, f"{size:.0%}"), rng)


def _own_vt(record: AnnotatedRecord, rate: float, seconds: float, rng: np.random.Generator) -> Samples:
    """The wearer's commonest ventricular beat, over and over."""
    before, after = 0.12, 0.44
    pvcs = _beats(record, record.times[record.labels == "V"], before, after)[:300]
    pvcs = pvcs - pvcs[:, :1]
    likeness = np.atleast_2d(np.corrcoef(pvcs[:, : round(0.3 * record.fs)]))
    beat = np.median(pvcs[likeness[np.argmax((likeness > 0.9).sum(axis=1))] > 0.9], axis=0)
    beat *= np.interp(
        np.arange(len(beat)) / record.fs, [0, 0.03, before + after - 0.1, before + after], [0, 1, 1, 0]
    )
    wave = np.zeros(round(seconds * record.fs) + len(beat))
    times = np.cumsum(60 / rate * rng.normal(1, 0.01, round(1.1 * seconds * rate / 60))) - 60 / rate
    for time in times[(times >= 0) & (times < seconds)]:
        wave[int(time * record.fs) :][: len(beat)] += beat * rng.normal(1, 0.03)
    return wave[: -len(beat)]


def slow_tachycardias(opening: bool = False) -> Iterator[AnnotatedRecord]:
    """Each mitdb wearer's own PVCs at 110 to 135: after their own rhythm, or from the first sample."""
    for number, path in enumerate(mitdb_records(tuple(sorted(DS1 + DS2)))):
        record, rng = load_record(path), np.random.default_rng(number)
        if (record.labels == "V").sum() < FEWEST_PVCS:
            continue
        for rate in VT_RATES:
            wave = _own_vt(record, rate, OPENING_VT_S if opening else SLOW_VT_S, rng)
            name = _name("opening-vt" if opening else "slow-vt", record.name, str(rate))
            whole = _followed_by(_lead_in(record), wave, name, rng)
            yield _excerpt(whole, LEAD_IN_S + 1, whole.duration) if opening else whole


def _shaking(fs: float, hertz: float, kind: int, rng: np.random.Generator) -> Samples:
    """A steady tremor, one that wanders, or footfalls, from -1/2 to 1/2."""
    clock = np.arange(round(BOUT_S * fs)) / fs
    drift = np.sin(2 * np.pi * rng.uniform(0.1, 0.4, (2, 1)) * clock + rng.uniform(0, 6, (2, 1)))
    phase = 2 * np.pi * hertz * np.cumsum(1 + (kind > 0) * 0.06 * drift[0]) / fs
    wave = np.sin(phase) * (1 + (kind == 1) * 0.3 * drift[1])
    if kind == 2:
        wave += 0.45 * np.sin(2 * phase + rng.uniform(0, 6)) + 0.15 * np.sin(3 * phase + rng.uniform(0, 6))
    return wave / np.ptp(wave) * np.clip(np.minimum(clock, BOUT_S - clock) / 0.3, 0, 1)  # type: ignore[no-any-return]


def shaken_hearts() -> Iterator[AnnotatedRecord]:
    """Healthy ECG with one bout of artefact. A size is the whole swing in half, and to each side in half."""
    for number, path in enumerate([*list_records("nsrdb"), *mitdb_records(HEALTHY_IN_DS2)]):
        record, rng = load_record(path), np.random.default_rng(number)
        for turn, (hertz, size) in enumerate((hz, size) for hz in BOUT_HERTZ for size in BOUT_SIZES):
            start = 120 + turn * 90
            excerpt = _excerpt(record, start, start + LEAD_IN_S + BOUT_S + 15)
            wave = _shaking(record.fs, hertz, rng.integers(3), rng) * (1 + (number + turn) % 2)  # type: ignore[arg-type]
            signal = excerpt.signal.copy()
            signal[round(LEAD_IN_S * record.fs) :][: len(wave)] += size * qrs_height(excerpt) * wave
            yield replace(excerpt, name=_name("shaking", record.name, f"{hertz:g}Hz_{size:g}"), signal=signal)
