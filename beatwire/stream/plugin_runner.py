"""Runs a published detector or classifier in place of the default one, a tick at a time."""

from collections.abc import Callable

import numpy as np

from beatwire.stream.compiled.jit import Record
from beatwire.stream.events import LABELS, Beat, Event
from beatwire.stream.pipeline import PAD, PUSH
from beatwire.stream.plugins import BLOCK, HISTORY_S, METHOD_RATE, BeatWindow, Classifier, Detector, Verdict
from beatwire.stream.qrs.angle import QUEUE
from beatwire.stream.records import RATE
from beatwire.stream.signal.intake import LARGEST
from beatwire.stream.signal.resample import Resampler
from beatwire.stream.signal.slope import DELAY
from beatwire.stream.source import Samples

KEPT = round(HISTORY_S * METHOD_RATE)
DRAINING_S = 2.0

Advance = Callable[[int, Samples, int], None]


class PluginRunner:
    def __init__(self, state: Record, detector: Detector | None, classifier: Classifier | None) -> None:
        self._detector, self._classifier = detector, classifier
        self._fs = float(state["intake"]["fs"])
        self._resampler = Resampler(self._fs, METHOD_RATE)
        self._tick: list[Samples] = []
        self._last = np.nan
        self._history = np.empty(0)
        self._count = 0  # samples at the methods' rate, leaps aside
        self._detected = 0
        self._unseen = 0  # input samples that the methods never saw
        state["peaks"]["from_plugin"] = detector is not None

    def leap(self, length: int) -> None:
        self._unseen += length

    def run(self, state: Record, advance: Advance, command: int, samples: Samples) -> list[Event]:
        if command not in (PUSH, PAD):
            return self._advance(state, advance, command, samples)
        events = []
        if command == PAD:  # a slow detector is still holding its last peaks
            self._tick.append(np.full(round(DRAINING_S * self._fs), np.nan))
            self._resample_and_detect(state["peaks"])
        intake = state["intake"]
        while len(samples):
            wanted = intake["tick_stop"] - intake["received"]
            piece, samples = samples[:wanted], samples[wanted:]
            if command == PUSH:
                self._tick.append(piece.copy())
                if len(piece) == wanted:
                    self._resample_and_detect(state["peaks"])
            events += self._advance(state, advance, command, piece)
        return events

    def _resample_and_detect(self, peaks: Record) -> None:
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
        while self._detector is not None and self._detected + BLOCK <= self._count:
            start = KEPT - (self._count - self._detected)
            self._detected += BLOCK
            for peak in self._detector.push(self._history[start : start + BLOCK]):
                time = peak / METHOD_RATE + self._unseen / self._fs
                if peaks["offered"] - peaks["taken"] < QUEUE:
                    peaks["offers"][peaks["offered"] % QUEUE] = time * RATE + DELAY
                    peaks["offered"] += 1

    def _advance(self, state: Record, advance: Advance, command: int, samples: Samples) -> list[Event]:
        events: list[Event] = []
        classifier = self._classifier
        if classifier is None:
            advance(command, samples, id(events))
            return events
        verdicts: list[Verdict] = []
        errors: list[BaseException] = []

        def label() -> None:
            state["beat"]["label"], state["beat"]["confidence"] = LABELS.index("Q"), 0.0  # should it fail
            try:
                verdicts.append(self._classify(classifier, state))
            except BaseException as error:  # it cannot pass through compiled code
                errors.append(error)

        state["classifier"]["plugin"] = id(label)
        try:
            advance(command, samples, id(events))
        finally:
            state["classifier"]["plugin"] = 0
        if errors:
            raise errors[0]
        return [_add_subtype(e, verdicts.pop(0)) if isinstance(e, Beat) else e for e in events]

    def _classify(self, classifier: Classifier, state: Record) -> Verdict:
        beat = state["beat"]
        position = round((state["peaks"]["last_sample"] - self._unseen) / self._fs * METHOD_RATE)
        rr, next_rr = (None if np.isnan(x) else float(x) for x in (beat["rr"], beat["next_rr"]))
        peak = min(max(KEPT - (self._count - position), 0), KEPT - 1)
        verdict = classifier.classify(BeatWindow(self._history, peak, rr, next_rr))
        beat["label"], beat["confidence"] = LABELS.index(verdict.label), verdict.confidence
        beat["odds"] = np.arange(len(LABELS)) == beat["label"]
        return verdict


def _add_subtype(beat: Beat, verdict: Verdict) -> Beat:
    """Unless the rhythm has overruled the label."""
    return beat._replace(subtype=verdict.subtype) if beat.label == verdict.label else beat
