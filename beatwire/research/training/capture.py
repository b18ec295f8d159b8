"""Plays a signal through the live pipeline, and captures the features that its stages judge."""

from typing import NamedTuple

import numpy as np

from beatwire.models.rhythm_networks import shipped_networks
from beatwire.stream.beats.features import FEATURES
from beatwire.stream.beats.forest import NODE
from beatwire.stream.engine import Engine
from beatwire.stream.events import LABELS
from beatwire.stream.feature_log import HEAD, attach_log
from beatwire.stream.qrs.verifier import INPUTS
from beatwire.stream.records import RATE, Trace
from beatwire.stream.rhythm import AlertSettings
from beatwire.stream.signal.slope import DELAY
from beatwire.stream.source import Samples
from beatwire.stream.weights import Weights

MOST_ROWS_A_SECOND = 24


class Captured(NamedTuple):
    times: Samples
    certainties: Trace
    values: Trace


def detector_only(verifier: Trace) -> Weights:
    """Weights whose forest is one leaf."""
    leaf = np.array([(np.inf, 0)], dtype=NODE), np.eye(1, len(LABELS), dtype=np.float32)
    return Weights(verifier, *leaf, 1, shipped_networks())


def capture_features(
    signal: Samples, fs: float, verifier: Trace, baseline: str = "iir"
) -> tuple[Captured, Captured]:
    """Return the verifier's inputs for each candidate, and the forest's for each beat."""
    engine = Engine(fs, detector_only(verifier), AlertSettings(), baseline)
    engine.states[0]["classifier"]["ignores_alarms"] = True
    rows = round((len(signal) / fs + 5) * MOST_ROWS_A_SECOND)
    logs = [engine.states[0][stage]["log"] for stage in ("detector", "classifier")]
    tables = [np.empty((rows, HEAD + width), dtype=np.float32) for width in (INPUTS, len(FEATURES))]
    for log, table in zip(logs, tables, strict=True):
        attach_log(log, table)
    engine.push(signal)
    engine.flush()
    used = (table[: log["used"]] for log, table in zip(logs, tables, strict=True))
    candidates, beats = (
        Captured((part[:, 0].astype(np.float64) - DELAY) / RATE, part[:, 1], part[:, HEAD:]) for part in used
    )
    return candidates, beats
