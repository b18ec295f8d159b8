"""Plays a record through the live pipeline, and collects what its stages were about to judge."""

from typing import NamedTuple

import numpy as np

from beatwire.stream.engine import Brain, Engine
from beatwire.stream.events import LABELS
from beatwire.stream.feed import Samples
from beatwire.stream.findings import RATE, Trace
from beatwire.stream.forest import NODE
from beatwire.stream.notes import BEAT_NOTE, CANDIDATE_NOTE, HEAD, NOTE_WIDTH
from beatwire.stream.rhythm import AlertSettings
from beatwire.stream.slope import DELAY

PIECE_S = 600
MOST_NOTES_A_SECOND = 24


class Notes(NamedTuple):
    times: Samples
    certainties: Trace
    values: Trace


def detector_only(weights: Trace) -> Brain:
    """A brain whose forest is one leaf."""
    return Brain(weights, np.array([(np.inf, 0)], dtype=NODE), np.eye(1, len(LABELS), dtype=np.float32), 1)


def listen(signal: Samples, fs: float, weights: Trace, baseline: str = "iir") -> tuple[Notes, Notes]:
    """Return the notes on the candidates, and on the beats."""
    page = np.zeros(((PIECE_S + 5) * MOST_NOTES_A_SECOND, NOTE_WIDTH), dtype=np.float32)
    engine = Engine(fs, detector_only(weights), AlertSettings(), baseline, notes=page)
    pages = []
    for piece in [*np.split(signal, range(0, len(signal), int(PIECE_S * fs))), None]:
        engine.flush() if piece is None else engine.push(piece)
        pages.append(page[1 : int(page[0, 0]) + 1].copy())
        page[0, 0] = 0
    rows = np.concatenate(pages)
    candidates, beats = (
        Notes((part[:, 1].astype(np.float64) - DELAY) / RATE, part[:, 2], part[:, HEAD:])
        for part in (rows[rows[:, 0] == kind] for kind in (CANDIDATE_NOTE, BEAT_NOTE))
    )
    return candidates, beats
