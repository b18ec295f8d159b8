"""Runs a published detector or classifier in place of the default one, a tick at a time."""

from typing import TYPE_CHECKING

import numpy as np

from beatwire.stream.angle import QUEUE
from beatwire.stream.events import LABELS, Beat, Event
from beatwire.stream.feed import Samples
from beatwire.stream.findings import RATE
from beatwire.stream.intake import LARGEST
from beatwire.stream.pipeline import ASKING, PAD, PUSH
from beatwire.stream.plugins import BLOCK, HISTORY_S, METHOD_RATE, BeatWindow, Classifier, Detector
from beatwire.stream.resample import Resampler
from beatwire.stream.slope import DELAY

if TYPE_CHECKING:
    from beatwire.stream.engine import Engine

KEPT = round(HISTORY_S * METHOD_RATE)
DRAINING_S = 2.0


class ForeignMethods:
    def __init__(self, engine: "Engine", detector: Detector | None, classifier: Classifier | None) -> None:
        self._detector, self._classifier = detector, classifier
        self._resampler = Resampler(engine.fs, METHOD_RATE)
        self._tick: list[Samples] = []
        self._last = np.nan
        self._history = np.empty(0)
        self._count = 0  # samples at the methods' rate, leaps aside
        self._detected = 0
        self._unseen = 0  # input samples that the methods never saw
        self._subtypes: list[str | None] = []
        state = engine.states[0]
        state["foreign_peaks"], state["foreign_labels"] = detector is not None, classifier is not None

    def leap(self, length: int) -> None:
        self._unseen += length

    def run(self, engine: "Engine", command: int, samples: Samples) -> list[Event]:
        if command not in (PUSH, PAD):
            return self._converse(engine, command, samples)
        events = []
        if command == PAD:  # a slow detector is still holding its last peaks
            self._tick.append(np.full(round(DRAINING_S * engine.fs), np.nan))
            self._absorb(engine)
        intake = engine.states[0]["intake"]
        while len(samples):
            wanted = intake["tick_stop"] - intake["received"]
            piece, samples = samples[:wanted], samples[wanted:]
            if command == PUSH:
                self._tick.append(piece.copy())
                if len(piece) == wanted:
                    self._absorb(engine)
            events += self._converse(engine, command, piece)
        return events

    def _absorb(self, engine: "Engine") -> None:
        raw, self._tick = np.concatenate(self._tick), []
        good = np.abs(raw) < LARGEST
        if not good.all():
            if np.isnan(self._last) and not good.any():
                self._unseen += len(raw)
                return
            earlier = raw[good][0] if np.isnan(self._last) else self._last
            raw = np.append(raw, earlier)[np.maximum.accumulate(np.where(good, np.arange(len(raw)), -1))]
        self._last = raw[-1]
        fresh = self._resampler.push(raw)
        if len(fresh) == 0:
            return
        earlier_samples = self._history if len(self._history) else np.full(KEPT, fresh[0])
        self._history = np.concatenate([earlier_samples, fresh])[-KEPT:]
        self._count += len(fresh)
        state = engine.states[0]
        while self._detector is not None and self._detected + BLOCK <= self._count:
            start = KEPT - (self._count - self._detected)
            self._detected += BLOCK
            for peak in self._detector.push(self._history[start : start + BLOCK]):
                time = peak / METHOD_RATE + self._unseen / engine.fs
                if state["offered"] - state["taken"] < QUEUE:
                    state["offers"][state["offered"] % QUEUE] = time * RATE + DELAY
                    state["offered"] += 1

    def _converse(self, engine: "Engine", command: int, piece: Samples) -> list[Event]:
        """Advance, answering the pipeline whenever it stops to ask for a label."""
        state = engine.states[0]
        events = engine._run_compiled(command, piece)
        while self._classifier is not None and state["verdict"] == ASKING:
            position = round((state["peak_sample"] - self._unseen) / engine.fs * METHOD_RATE)
            rr, next_rr = (
                None if np.isnan(x) else float(x) for x in (state["rr"], state["facts"]["next_rr"])
            )
            peak = min(max(KEPT - (self._count - position), 0), KEPT - 1)
            verdict = self._classifier.classify(BeatWindow(self._history, peak, rr, next_rr))
            state["verdict"], state["verdict_confidence"] = LABELS.index(verdict.label), verdict.confidence
            self._subtypes.append(verdict.subtype)
            events += engine._run_compiled(command, piece[:0])
        if self._classifier is None:
            return events
        return [e._replace(subtype=self._subtypes.pop(0)) if isinstance(e, Beat) else e for e in events]
