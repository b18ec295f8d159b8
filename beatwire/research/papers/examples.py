"""MIT-BIH beats at their reference positions, as the live classifiers would meet them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.errors import BeatwireError
from beatwire.models.modelfile import ModelFile
from beatwire.models.papers.beats import Describe, Heartbeat, Wearer
from beatwire.models.papers.cleaning import cut, samples_in
from beatwire.research.databases import AnnotatedRecord, load_record, mitdb_records
from beatwire.stream.plugins import HISTORY_S, METHOD_RATE, BeatWindow
from beatwire.stream.source import Samples

CREDIT = "MIT-BIH Arrhythmia Database (Moody and Mark 2001), from PhysioNet (Goldberger et al. 2000)"
LONGEST_WAIT = samples_in(2.4)
DETECTION_DELAY = samples_in(0.25)
SHIPPED_BEATS = 3000

Classes = NDArray[np.int64]  # positions in a method's string of classes


def load_mitdb(numbers: Iterable[int]) -> Iterator[AnnotatedRecord]:
    for path in mitdb_records(tuple(numbers)):
        record = load_record(path)
        if record.fs != METHOD_RATE:
            raise BeatwireError(
                f"{path} is at {record.fs:g} Hz; the published methods need MIT-BIH at 360 Hz"
            )
        yield record


def reference_peaks(record: AnnotatedRecord) -> NDArray[np.int64]:
    return np.rint(record.times * METHOD_RATE).astype(np.int64)


def reference_windows(record: AnnotatedRecord) -> Iterator[BeatWindow]:
    """What a monitor with a faultless detector would hand to a classifier."""
    peaks = reference_peaks(record).tolist()
    history = samples_in(HISTORY_S)
    for last, peak, following in zip([None, *peaks], peaks, [*peaks[1:], None], strict=False):
        wait = LONGEST_WAIT if following is None else min(following - peak + DETECTION_DELAY, LONGEST_WAIT)
        stop = min(peak + wait, len(record.signal))
        yield BeatWindow(
            cut(record.signal, stop - history, stop),
            peak - (stop - history),
            None if last is None else (peak - last) / METHOD_RATE,
            (following - peak) / METHOD_RATE if following and wait < LONGEST_WAIT else None,
        )


def reference_beats(record: AnnotatedRecord) -> list[Heartbeat]:
    wearer = Wearer()
    return [wearer.follow(window) for window in reference_windows(record)]


def ends_of_runs(record: AnnotatedRecord, code: str, run: int = 1) -> NDArray[np.int64]:
    """The beats of one class that follow `run - 1` more of it."""
    return np.flatnonzero(np.convolve(record.symbols == code, np.ones(run))[: len(record.symbols)] == run)


def sample_beats(
    numbers: Sequence[int], classes: str, describe: Describe, seed: int, run: int = 1
) -> tuple[Samples, Classes, Classes]:
    """Rows, classes and record numbers of a random sample, an equal share from each record.

    The classes keep their natural proportions: trained on a paper's equal numbers, a model calls
    much of a healthy stream abnormal.
    """
    random = np.random.default_rng(seed)
    rows, targets, patients = [], [], []
    for number, record in zip(numbers, load_mitdb(numbers), strict=True):
        beats = reference_beats(record)
        usable = np.concatenate([ends_of_runs(record, code, run) for code in classes])
        for index in random.permutation(usable)[: SHIPPED_BEATS // len(numbers)]:
            rows.append(describe(beats[index]))
            targets.append(classes.index(str(record.symbols[index])))
            patients.append(number)
    return np.array(rows), np.array(targets), np.array(patients)


def trained(
    kind: str,
    features: Sequence[str],
    numbers: Sequence[int],
    seed: int,
    arrays: dict[str, NDArray[Any]],
    **details: Any,
) -> ModelFile:
    records = [f"mitdb/{number}" for number in numbers]
    return ModelFile(kind, list(features), records, {"credit": CREDIT, "seed": seed, **details}, arrays)
