"""What each network is shown, and how often."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from beatwire.models.modelfile import ModelFile
from beatwire.models.rhythm_networks import KIND, pack_networks
from beatwire.research.evaluation.episodes import within
from beatwire.research.training.optimiser import Batch, Weights, fit_weights, forward, quantise
from beatwire.research.training.rhythm_examples import LeadExamples, Rows
from beatwire.stream.records import RATE, Trace
from beatwire.stream.rhythm.atrial import ATRIAL_LAYERS, TIMING_LAYERS
from beatwire.stream.rhythm.departures import RUN_LAYERS
from beatwire.stream.rhythm.fibrillation import THINNING, WAVE_LAYERS, WINDOW, is_restless, normalise_wave
from beatwire.stream.rhythm.networks import Layers, Network

# The share of each source in what is drawn. A database stands for its rows without the rhythm;
# with a plus sign, for those with it.
WAVE_SHARES = {"cudb": 0.32, "vfdb": 0.14, "mitdb": 0.05, "svdb": 0.04, "nsrdb": 0.005, "nstdb": 0.02,
               "noise": 0.03, "cinc2015": 0.16, "cinc2017": 0.04, "cudb+": 0.25, "vfdb+": 0.08,
               "mitdb+": 0.005, "loose": 0.07}  # fmt: skip
AF_SHARES = {"afdb": 0.2, "mitdb": 0.12, "svdb": 0.2, "nsrdb": 0.02, "nstdb": 0.02, "cinc2017": 0.25,
             "afdb+": 0.13, "cinc2017+": 0.17, "mitdb+": 0.05, "made+": 0.07}  # fmt: skip
RUN_SHARES = {"cinc2015": 0.36, "cinc2017": 0.1, "mitdb": 0.14, "svdb": 0.12, "nstdb": 0.08, "nsrdb": 0.02,
              "loose": 0.3,
              "cinc2015+": 0.2, "cudb+": 0.05, "vfdb+": 0.04, "mitdb+": 0.05, "svdb+": 0.01}  # fmt: skip
CREDIT = (
    "Fitted on PhysioNet data, as labelled by their authors: cudb, vfdb, mitdb without DS2, svdb, nsrdb, "
    "nstdb, afdb, and the CinC Challenges of 2015 and 2017. See docs/alerts.md."
)
WAVE_STEPS, ROW_STEPS = 7000, 2000
NOISY = ("noise", "loose", "cinc2015")
SLOWEST_VF_HZ = 2.9  # 175 a minute
TAPS = np.arange(-WINDOW // 2, WINDOW // 2) * THINNING


def chances(groups: Sequence[tuple[str, NDArray[Any]]], shares: dict[str, float]) -> NDArray[np.float64]:
    """Each group is one lead's weights. A long recording counts for more, but not in proportion."""
    damped = [weights / max(weights.sum(), 1e-9) ** 0.6 for _, weights in groups]
    totals: Any = Counter()
    for (source, _), weights in zip(groups, damped, strict=True):
        totals[source] += weights.sum()
    scaled = [
        w * shares.get(source, 0) / max(totals[source], 1e-9)
        for (source, _), w in zip(groups, damped, strict=True)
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


def _wave_answers(
    lead: LeadExamples, ends: NDArray[np.int64], joined: Trace, middles: NDArray[np.int64]
) -> Trace:
    """For the window that ends at each of these seconds: has VF begun, and does it go on?"""
    vf = within(ends, [(start + 3, stop) for start, stop in lead.vf])
    vt = within(ends, [(start, stop + 4) for start, stop in lead.unclear]) & ~vf
    slow = np.zeros(len(ends), dtype=bool)
    power = np.abs(np.fft.rfft(np.diff(joined[middles[vf | vt, None] + TAPS]), WINDOW)) ** 2
    hertz = np.fft.rfftfreq(WINDOW, THINNING / RATE)
    slow[vf | vt] = hertz[np.argmax(power / (hertz**2 + 4), axis=1)] < SLOWEST_VF_HZ
    answers = np.column_stack([vf, vf]).astype(np.float32)
    # Slow waves inside a marked episode are chest compressions, or an agonal rhythm.
    answers[(vf & slow) | within(ends, [(stop, stop + 4) for _, stop in lead.vf]), 0] = np.nan
    answers[:, 1] = np.nan if lead.database in NOISY else answers[:, 1]
    edges = [edge for start, stop in lead.vf for edge in ((start - 1, start + 3), (stop, stop + 2))]
    answers[(vt & ~slow) | within(ends, edges)] = np.nan
    return answers


def fit_wave(
    leads: Sequence[LeadExamples], noises: Sequence[LeadExamples], random: np.random.Generator
) -> Network:
    """Four-second windows, played faster and slower, and half of them with recorded noise added."""
    leads = [lead for lead in leads if len(lead.trace)]
    joined = np.concatenate([lead.trace for lead in (*leads, *noises)])
    joined = np.convolve(joined, np.full(THINNING, 1 / THINNING, dtype=np.float32), "same")
    groups, centres, truths = [], [], []
    offset = 0
    for lead in leads:
        ends = np.arange(5, len(lead.trace) // RATE - 1)
        middles = offset + (ends - 2) * RATE
        answers = _wave_answers(lead, ends, joined, middles)
        # The network also judges when an episode is over, so it must know quiet rhythms too.
        weights = np.where(_restless_at(lead.trace, ends * RATE), 1.0, np.where(answers[:, 1] == 1, 0.7, 0.1))
        weights[within(ends, [(stop + 2, stop + 10) for _, stop in lead.vf])] = 3.0
        present = (answers == 1).any(axis=1)
        for source, chosen in (
            (lead.database, (answers == 0).any(axis=1)),
            (f"{lead.database}+", present),
        ):
            groups.append((source, weights[chosen]))
            centres.append(middles[chosen])
            truths.append(answers[chosen])
        offset += len(lead.trace)
    cumulative, centre, truth = chances(groups, WAVE_SHARES), np.concatenate(centres), np.concatenate(truths)

    def draw(size: int = 64) -> Batch:
        picks = np.searchsorted(cumulative, random.random(size))
        speed = np.exp(random.uniform(np.where(truth[picks, 1] == 1, -0.15, -0.3), 0.22))
        places = (centre[picks] + random.uniform(-RATE / 2, RATE / 2, size))[:, None] + speed[:, None] * TAPS
        waves = joined[places.astype(np.int64)]
        noise = joined[random.integers(offset + 3 * RATE, len(joined) - 3 * RATE, (size, 1)) + TAPS]
        level = waves.std(axis=1) / noise.std(axis=1) * random.uniform(-0.7, 0.7, size).clip(0)
        return _normalise_waves(waves + noise * level[:, None].astype(np.float32)), truth[picks]

    return quantise(WAVE_LAYERS, fit_weights(WAVE_LAYERS, draw, WAVE_STEPS, 0.05, random))


def _fit_rows(
    layers: Layers, tables: Sequence[tuple[str, Rows]], shares: dict[str, float], random: np.random.Generator
) -> Weights:
    groups, rows, truths = [], [], []
    for database, (table, present) in tables:
        for name, chosen in ((database, ~present), (f"{database}+", present)):
            groups.append((name, np.ones(chosen.sum())))
            rows.append(table[chosen])
            truths.append(present[chosen, None])
    cumulative, inputs, truth = chances(groups, shares), np.concatenate(rows), np.concatenate(truths)
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0) + np.float32(0.05)

    def draw(size: int = 256) -> Batch:
        picks = np.searchsorted(cumulative, random.random(size))
        jitter = 0.2 * random.standard_normal((size, len(centre)), dtype=np.float32)
        return (inputs[picks] - centre) / spread + jitter, truth[picks]

    weights = fit_weights(layers, draw, ROW_STEPS, 0.15, random)
    weights[0] /= spread[:, None]
    weights[1] -= centre @ weights[0]
    return weights


def fit_atrial(leads: Sequence[LeadExamples], random: np.random.Generator) -> dict[str, Network]:
    """Timing comes first, since afdb adds many patients to it. Its verdict then joins the P wave's."""
    timed = [(lead.database, lead.timing) for lead in leads if lead.timing]
    timing = _fit_rows(TIMING_LAYERS, timed, AF_SHARES, random)
    captured = []
    for lead in leads:
        if lead.timing and lead.atrial:
            table = lead.atrial.features.copy()
            table[:, -1] = np.maximum(forward(TIMING_LAYERS, timing, lead.timing.features)[0][:, 0] / 8, -1)
            captured.append((lead.database, Rows(table, lead.atrial.present)))
    atrial = _fit_rows(ATRIAL_LAYERS, captured, AF_SHARES, random)
    return {"timing": quantise(TIMING_LAYERS, timing), "atrial": quantise(ATRIAL_LAYERS, atrial)}


def fit_run(leads: Sequence[LeadExamples], random: np.random.Generator) -> Network:
    tables = [(lead.database, lead.runs) for lead in leads if lead.runs]
    return quantise(RUN_LAYERS, _fit_rows(RUN_LAYERS, tables, RUN_SHARES, random))


def fit_networks(
    leads: Sequence[LeadExamples], noises: Sequence[LeadExamples], seed: int
) -> dict[str, Network]:
    return {
        "wave": fit_wave(leads, noises, np.random.default_rng(seed)),
        "run": fit_run(leads, np.random.default_rng(seed)),
        **fit_atrial(leads, np.random.default_rng(seed)),
    }


def assemble_model(leads: Sequence[LeadExamples], noises: Sequence[LeadExamples], seed: int) -> ModelFile:
    names = list(dict.fromkeys(lead.name for lead in leads))
    arrays = pack_networks(fit_networks(leads, noises, seed))
    return ModelFile(KIND, [], names, {"credit": CREDIT, "seed": seed}, arrays)
