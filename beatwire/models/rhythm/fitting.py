"""What each network is shown, and how often."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from beatwire.evaluation.rhythm import within
from beatwire.models.rhythm.descent import Batch, Weights, descend, forward, quantise
from beatwire.models.rhythm.lessons import Lesson
from beatwire.stream.findings import RATE, Trace
from beatwire.stream.rhythm.atrial import ATRIAL_LAYERS, TIMING_LAYERS
from beatwire.stream.rhythm.fibrillation import THINNING, WAVE_LAYERS, WINDOW, is_restless, normalise_wave
from beatwire.stream.rhythm.networks import Layers, Network

# The share of each source in what is drawn: by database, and by whether the rhythm is present.
WAVE_SHARES = {"cudb": 0.32, "vfdb": 0.14, "mitdb": 0.05, "svdb": 0.04, "nsrdb": 0.005, "nstdb": 0.02,
               "noise": 0.03, "cinc2015": 0.16, "cinc2017": 0.04, "present": 0.27}  # fmt: skip
AF_SHARES = {"afdb": 0.2, "mitdb": 0.12, "svdb": 0.2, "nsrdb": 0.02, "nstdb": 0.02, "cinc2017": 0.25,
             "present": 0.3}  # fmt: skip
WAVE_STEPS, AF_STEPS = 5000, 3000
SLOWEST_VF_HZ = 2.5  # slower waves inside a marked episode are chest compressions or an agonal rhythm
TAPS = np.arange(-WINDOW // 2, WINDOW // 2) * THINNING


def chances(groups: Sequence[tuple[str, NDArray[Any]]], shares: dict[str, float]) -> NDArray[np.float64]:
    """Each group is one lead's weights. A long recording counts for more, but not in proportion."""
    damped = [weights / max(weights.sum(), 1e-9) ** 0.6 for _, weights in groups]
    totals: Any = Counter()
    for (source, _), weights in zip(groups, damped, strict=True):
        totals[source] += weights.sum()
    scaled = [
        w * shares[source] / max(totals[source], 1e-9) for (source, _), w in zip(groups, damped, strict=True)
    ]
    cumulative = np.cumsum(np.concatenate(scaled))
    return cumulative / cumulative[-1]  # type: ignore[no-any-return]


@numba.njit
def _restless_at(trace: Trace, ends: NDArray[np.int64]) -> NDArray[np.bool_]:
    restless = np.zeros(len(ends), dtype=np.bool_)
    for at, end in enumerate(ends):
        restless[at] = is_restless(trace[end - 4 * RATE : end], 4 * RATE)
    return restless


@numba.njit
def _normalise_waves(waves: Trace) -> Trace:
    for wave in waves:
        normalise_wave(wave)
    return waves


def _mean_frequency(waves: Trace) -> Trace:
    turn = np.diff(waves).std(axis=1) / (waves.std(axis=1) + 1e-12)
    return turn * RATE / THINNING / (2 * np.pi)  # type: ignore[no-any-return]


def fit_wave(lessons: Sequence[Lesson], noises: Sequence[Lesson], random: np.random.Generator) -> Network:
    """Four-second windows, played faster and slower, and half of them with recorded noise added."""
    lessons = [lesson for lesson in lessons if len(lesson.trace)]
    joined = np.concatenate([lesson.trace for lesson in (*lessons, *noises)])
    joined = np.convolve(joined, np.full(THINNING, 1 / THINNING, dtype=np.float32), "same")
    groups, centres, truths = [], [], []
    offset = 0
    for lesson in lessons:
        ends = np.arange(5, len(lesson.trace) // RATE - 1)
        edges = [(edge - 1, edge + 4) for span in lesson.vf for edge in span]
        clear = ~within(ends, edges + [(start, stop + 4) for start, stop in lesson.unclear])
        vf, restless = within(ends, lesson.vf), _restless_at(lesson.trace, ends * RATE)
        middles = offset + (ends - 2) * RATE
        clear[vf] &= _mean_frequency(joined[middles[vf, None] + TAPS]) > SLOWEST_VF_HZ
        # The network also judges when an episode is over, so it must know quiet rhythms too.
        for source, chosen, when_quiet in ((lesson.database, clear & ~vf, 0.1), ("present", clear & vf, 0.5)):
            groups.append((source, np.where(restless[chosen], 1.0, when_quiet)))
            centres.append(middles[chosen])
            truths.append(vf[chosen])
        offset += len(lesson.trace)
    cumulative, centre, truth = chances(groups, WAVE_SHARES), np.concatenate(centres), np.concatenate(truths)

    def draw(size: int = 64) -> Batch:
        picks = np.searchsorted(cumulative, random.random(size))
        speed = np.exp(random.uniform(np.where(truth[picks], -0.15, -0.3), 0.22))
        places = (centre[picks] + random.uniform(-RATE / 2, RATE / 2, size))[:, None] + speed[:, None] * TAPS
        waves = joined[places.astype(np.int64)]
        noise = joined[random.integers(offset + 3 * RATE, len(joined) - 3 * RATE, (size, 1)) + TAPS]
        level = waves.std(axis=1) / noise.std(axis=1) * random.uniform(-0.7, 0.7, size).clip(0)
        return _normalise_waves(waves + noise * level[:, None].astype(np.float32)), truth[picks]

    return quantise(WAVE_LAYERS, descend(WAVE_LAYERS, draw, WAVE_STEPS, 0.05, random))


def _fit_rows(
    layers: Layers, lessons: Sequence[Lesson], tables: Sequence[Trace], random: np.random.Generator
) -> Weights:
    groups, rows, truths = [], [], []
    for lesson, table in zip(lessons, tables, strict=True):
        for source, chosen in ((lesson.database, ~lesson.af), ("present", lesson.af)):
            groups.append((source, np.ones(chosen.sum())))
            rows.append(table[chosen])
            truths.append(lesson.af[chosen])
    cumulative, inputs, truth = chances(groups, AF_SHARES), np.concatenate(rows), np.concatenate(truths)
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0) + np.float32(0.05)

    def draw(size: int = 256) -> Batch:
        picks = np.searchsorted(cumulative, random.random(size))
        jitter = 0.15 * random.standard_normal((size, len(centre)), dtype=np.float32)
        return (inputs[picks] - centre) / spread + jitter, truth[picks]

    weights = descend(layers, draw, AF_STEPS, 0.1, random)
    weights[0] /= spread[:, None]
    weights[1] -= centre @ weights[0]
    return weights


def fit_atrial(lessons: Sequence[Lesson], random: np.random.Generator) -> dict[str, Network]:
    """Timing comes first, since afdb adds many patients to it. Its verdict then joins the P wave's."""
    timed = [lesson for lesson in lessons if len(lesson.timing)]
    timing = _fit_rows(TIMING_LAYERS, timed, [lesson.timing for lesson in timed], random)
    heard = [lesson for lesson in lessons if len(lesson.atrial)]
    tables = [lesson.atrial.copy() for lesson in heard]
    for lesson, table in zip(heard, tables, strict=True):
        table[:, -1] = np.maximum(forward(TIMING_LAYERS, timing, lesson.timing)[0] / 8, -1)
    atrial = _fit_rows(ATRIAL_LAYERS, heard, tables, random)
    return {"timing": quantise(TIMING_LAYERS, timing), "atrial": quantise(ATRIAL_LAYERS, atrial)}


def fit_networks(lessons: Sequence[Lesson], noises: Sequence[Lesson], seed: int) -> dict[str, Network]:
    wave = fit_wave(lessons, noises, np.random.default_rng(seed))
    return {"wave": wave, **fit_atrial(lessons, np.random.default_rng(seed))}
