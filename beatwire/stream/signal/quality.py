"""How well the heart can be seen."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import RATE, TICK
from beatwire.stream.signal.intake import TICK_S, in_gap

UNUSABLY_CLIPPED = 0.10  # share of samples on a rail at which quality is nil
PINNED = 0.75  # a flat line this many QRS heights from the resting level is an amplifier at its rail


@kernel
def judge_signal(signal: Record, intake: Record, detector: Record) -> None:
    history = detector.history
    signal.count = intake.ticks * TICK
    signal.time = signal.count / RATE
    missing = in_gap(intake)
    signal.missing_for = intake.missing / intake.fs if missing else 0.0
    signal.lead_off = signal.lead_off and intake.missing > 0
    signal.unbroken_since = intake.resumed / intake.fs
    signal.flat_for = intake.flat_ticks * TICK_S
    signal.qrs_height = history.height if history.beats > 0 else np.nan
    signal.pinned = intake.flat_ticks > 0 and abs(intake.last - intake.centre) > PINNED * signal.qrs_height
    signal.level, signal.swing = intake.last, intake.swing
    signal.clipped = intake.clipped
    quality = min(1 - detector.noise, 1 - intake.clipped / UNUSABLY_CLIPPED)
    # A quiet line shows a stopped heart only if the same line has shown a beating one.
    blind = missing or history.beats == 0 or (signal.pinned and signal.flat_for > 0.5)
    signal.quality = 0.0 if blind else max(quality, 0.0)
