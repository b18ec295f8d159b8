"""Beats, rhythms and marks as one WFDB annotation file, which `wfdb.rdann` and PhysioNet's tools read."""

import tempfile
from pathlib import Path

import numpy as np

from beatwire.analysis.scan import Scan
from beatwire.outputs.recording.annotations import NO_RHYTHM_ALERT, RHYTHM_NAMES
from beatwire.stream.events import TECHNICAL_KINDS

OPENING = "beatwire"  # a comment at the start, by which an earlier export is known
LONGEST_NOTE = 255
UNREADABLE = -1

Annotation = tuple[int, str, int, str]  # sample, symbol, subtype, text


def encode_annotations(scan: Scan) -> bytes:
    """Samples count from the start of the file."""
    import wfdb

    found: list[Annotation] = [(0, '"', 0, OPENING), *_changes(scan)]
    found += [(sample, label, 0, "") for sample, label in scan.beats[["sample", "label"]].tolist()]
    for mark in scan.marks:
        note = " ".join(f"mark {mark.note}".split()).encode("ascii", "backslashreplace")[:LONGEST_NOTE]
        found.append((round(mark.time * scan.fs), '"', 0, note.decode()))
    samples, symbols, subtypes, notes = zip(*sorted(found, key=lambda each: each[0]), strict=True)
    with tempfile.TemporaryDirectory() as folder:  # wfdb is particular about names, and users are not
        wfdb.wrann(
            "scan",
            "ann",
            np.array(samples) + scan.first,
            symbol=list(symbols),
            subtype=np.array(subtypes),
            aux_note=list(notes),
            fs=scan.fs,
            write_dir=folder,
        )
        return Path(folder, "scan.ann").read_bytes()


def _changes(scan: Scan) -> list[Annotation]:
    """A `+` at each change of rhythm, and a `~` where the signal is lost or regained."""
    steps: dict[int, list[tuple[str, int]]] = {0: []}
    for episode in scan.episodes:
        for time, step in (episode.onset, 1), (episode.offset, -1):
            steps.setdefault(round(time * scan.fs), []).append((episode.kind, step))
    active: dict[str, int] = {}
    changes, last_rhythm, last_fault = [], "", ""
    for sample in sorted(sample for sample in steps if sample < scan.signal.length):
        for kind, step in steps[sample]:
            active[kind] = active.get(kind, 0) + step
        rhythm = next((name for kind, name in RHYTHM_NAMES.items() if active.get(kind)), NO_RHYTHM_ALERT)
        fault = next((kind for kind in TECHNICAL_KINDS if active.get(kind)), "")
        if rhythm != last_rhythm:
            changes.append((sample, "+", 0, rhythm))
        if fault != last_fault:
            changes.append((sample, "~", UNREADABLE if fault else 0, fault))
        last_rhythm, last_fault = rhythm, fault
    return changes
