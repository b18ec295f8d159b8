"""The Python face of the compiled pipeline."""

import functools
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from beatwire.errors import BeatwireError
from beatwire.stream.compiled.cpython import OBJECTS
from beatwire.stream.events import Alert, Event
from beatwire.stream.pipeline import FINISH, PAD, PUSH, STALL, STATE, load_advance
from beatwire.stream.plugin_runner import PluginRunner
from beatwire.stream.plugins import Classifier, Detector
from beatwire.stream.qrs.candidates import start_history
from beatwire.stream.qrs.peaks import start_peaks
from beatwire.stream.qrs.templates import BEFORE
from beatwire.stream.records import RATE
from beatwire.stream.rhythm import AlertSettings, start_rhythm
from beatwire.stream.signal.baseline import check_baseline
from beatwire.stream.signal.intake import leap, start_intake
from beatwire.stream.signal.slope import design_filter
from beatwire.stream.snapshot import apply_snapshot, take_snapshot
from beatwire.stream.source import Samples, check_rate
from beatwire.stream.weights import Weights

PADDING_S = 0.5  # enough to decide a beat in the last sample
CUT_OFF_S = 0.015  # a wave this near the end cannot be told from the end itself
SETTLING_S = 30.0  # of a long gap, after which nothing changes but the time
NO_SAMPLES = np.empty(0)
FLOAT64 = NO_SAMPLES.dtype


class Template(NamedTuple):
    """The wearer's usual beat, filtered, in the input's unit. `peak` is the index of R."""

    samples: Samples
    fs: float
    peak: int


def as_samples(samples: ArrayLike) -> Samples:
    try:
        if np.iscomplexobj(samples):
            raise TypeError("they are complex")
        if isinstance(samples, np.ma.MaskedArray):
            samples = np.ma.filled(samples.astype(np.float64), np.nan)
        array = np.ascontiguousarray(samples, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise BeatwireError(f"samples must be real numbers ({error})") from None
    if array.ndim > 1 and array.size != max(array.shape) and array.size > 0:
        raise BeatwireError(f"samples must be one lead, not an array of shape {array.shape}; pick a column")
    return array.reshape(-1)


@functools.lru_cache(maxsize=16)
def _first_state(fs: float, settings: AlertSettings, baseline: str, trees: int) -> tuple[bytes, int]:
    """A new stream's state and its checksum. They are kept, since thousands of devices may join at once."""
    states = np.zeros(1, STATE)
    state = states[0]
    start_intake(state["intake"], fs)
    start_history(state["detector"]["history"])
    start_rhythm(state["rhythm"], settings)
    start_peaks(state["peaks"])
    state["baseline"]["use_median"] = baseline == "median"
    state["signal"]["last_peak"] = state["signal"]["qrs_height"] = np.nan
    state["classifier"]["trees"] = trees
    return states.tobytes(), zlib.crc32(states.tobytes())


class Engine:
    """One stream's state, and the calls that advance it."""

    def __init__(
        self,
        fs: float,
        weights: Weights,
        settings: AlertSettings,
        baseline: str,
        detector: Detector | None = None,
        classifier: Classifier | None = None,
    ) -> None:
        check_baseline(baseline)
        self.fs = check_rate(fs)
        # `setup` is alike where the rate and every setting are.
        state, self.setup = _first_state(self.fs, settings, baseline, weights.trees)
        self.states = np.frombuffer(bytearray(state), STATE)
        self.settings = settings
        self.ended = False
        self._attach(weights)
        self._plugins = PluginRunner(self.states[0], detector, classifier) if detector or classifier else None

    def _attach(self, weights: Weights) -> None:
        fixed = (
            self.states,
            design_filter(self.fs),
            weights.verifier,
            weights.nodes,
            weights.leaves,
            weights.networks,
            weights.waves,
            id(OBJECTS),
        )
        self._advance = functools.partial(load_advance(), *fixed)

    def push(self, samples: ArrayLike) -> list[Event]:
        """Analyse the next samples, in any unit. NaN means missing. Return the events they complete."""
        if not (type(samples) is ndarray and samples.dtype is FLOAT64 and samples.ndim == 1):
            samples = as_samples(samples)
        if self.ended:
            raise BeatwireError("this stream has been flushed; make a new Monitor for the next one")
        if self._plugins:
            return self._run(PUSH, samples)
        events: list[Event] = []
        self._advance(PUSH, samples, id(events))
        return events

    def skip(self, length: int, lead_off: bool = False) -> list[Event]:
        """Pass over `length` lost samples, as pushing NaN would. A long gap costs next to nothing."""
        if length < 0:
            raise BeatwireError(f"a gap cannot be {length} samples long")
        state = self.states[0]
        state["signal"]["lead_off"] = lead_off
        settling = min(int(length), round(SETTLING_S * self.fs))
        events = self.push(np.full(settling, np.nan))
        rest = int(length) - settling
        if rest > settling:
            passed = leap(state["intake"], rest - settling)
            rest -= passed
            if self._plugins:
                self._plugins.leap(passed)
        return events + self.push(np.full(rest, np.nan))

    def stall(self) -> list[Event]:
        """Say that the source has gone silent. That raises `no_data`, and stream time stands still."""
        return [] if self.ended else self._run(STALL, NO_SAMPLES)

    def flush(self) -> list[Event]:
        """End the stream. Return the last beats, and the end of every open alert."""
        if self.ended:
            return []
        self.ended = True
        state = self.states[0]
        state["peaks"]["end"] = state["intake"]["received"] - round(CUT_OFF_S * self.fs)
        padding = np.full(round(PADDING_S * self.fs), state["intake"]["last"])
        return self._run(PAD, padding) + self._run(FINISH, NO_SAMPLES)

    def template(self) -> Template | None:
        """The wearer's usual beat, once one has been seen."""
        templates = self.states[0]["templates"]
        dominant = templates["clusters"][templates["dominant"]]
        if dominant["weight"] == 0:
            return None
        wave = dominant["wave"].astype(np.float64)
        qrs = wave[BEFORE - 11 : BEFORE + 12] - np.median(wave)
        upward = (
            qrs.max()
            + qrs.min()
            + 0.25 * np.ptp(qrs) * np.sign(self.states[0]["detector"]["history"]["lean"])
            > 0
        )
        return Template(wave, float(RATE), BEFORE - 11 + int(qrs.argmax() if upward else qrs.argmin()))

    def snapshot(self) -> dict[str, Any]:
        """The stream time, the wearer's usual beat and the open episodes, as plain JSON values."""
        return take_snapshot(self.states[0])

    def resume(self, snapshot: Mapping[str, Any], lost: int = 0) -> list[Alert]:
        """Go on from a `snapshot()` of any release, `lost` samples later. Return the open alerts' starts.

        Call it on a new monitor, before any sample.
        """
        if self.states[0]["intake"]["received"] or self.ended:
            raise BeatwireError("only a new Monitor can resume a snapshot")
        states = self.states.copy()
        alerts = apply_snapshot(states[0], snapshot, lost)
        self.states[:] = states
        if self._plugins:
            self._plugins.leap(int(states[0]["intake"]["received"]))
        return alerts

    @property
    def is_self_contained(self) -> bool:
        """`states` holds all that it has learnt, which is not so with a paper's detector or classifier."""
        return self._plugins is None

    def _run(self, command: int, samples: Samples) -> list[Event]:
        if self._plugins:
            return self._plugins.run(self.states[0], self._advance, command, samples)
        events: list[Event] = []
        self._advance(command, samples, id(events))
        return events

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_advance": None, "states": self.states.tobytes()}

    def _restore(self, saved: dict[str, Any], weights: Weights) -> None:
        if len(saved["states"]) != STATE.itemsize:
            raise BeatwireError("this monitor was saved by another version of beatwire")
        self.__dict__.update(saved, states=np.frombuffer(saved["states"], STATE).copy())
        self.states[0]["classifier"]["trees"] = weights.trees
        self._attach(weights)
