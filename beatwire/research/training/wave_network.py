"""Fits the wave network on what the live pipeline measures, in the databases and in made-up signals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from beatwire.models.default import shipped_weights
from beatwire.research.databases import DS2, AnnotatedRecord, Span, database_folder, load_record
from beatwire.research.evaluation.episodes import fibrillation_spans, rhythm_spans
from beatwire.research.evaluation.rhythm import Case, load_cases
from beatwire.research.training import disturbances, wave_signals
from beatwire.research.training.excerpts import Excerpt, Patient
from beatwire.research.training.optimiser import Rows, fit_network, pack
from beatwire.stream.engine import Engine
from beatwire.stream.feature_log import HEAD, attach_log
from beatwire.stream.network import count_weights
from beatwire.stream.records import RATE, Trace
from beatwire.stream.rhythm import AlertSettings
from beatwire.stream.rhythm.evidence.wave_features import THIN_RATE, WAVE_FEATURES
from beatwire.stream.rhythm.evidence.waves import LAYERS, RUN, START, VF_BEGINS, VF_GOES_ON
from beatwire.stream.rhythm.networks import WEIGHTS
from beatwire.stream.source import Samples

DATABASES = ("cudb", "vfdb", "mitdb", "svdb", "nstdb", "cinc2015", "cinc2017")
TWO_LEADS = ("vfdb", "mitdb", "svdb")
VARIATIONS = {"cudb": 6, "vfdb": 1, "cinc2015": 1}
ALERT_LAG_S = 4.0
SLOWEST_VF, FASTEST_VT = 175, 230  # waves a minute
STEPS = 3000
# The share of each source in what is drawn. A plus sign stands for its rows with VF or VT.
SHARES = {
    "cudb": 0.2, "cudb+": 0.2, "vfdb": 0.07, "vfdb+": 0.08, "mitdb": 0.05, "mitdb+": 0.015, "svdb": 0.05,
    "svdb+": 0.003, "nstdb": 0.01, "cinc2015": 0.16, "cinc2015+": 0.04, "cinc2017": 0.06,
    "ventricular_beats+": 0.06, "conducted_beats": 0.07, "ventricular_waves+": 0.03, "fibrillation+": 0.02,
    "motion": 0.12, "noisy_heart": 0.06, "loose_electrode": 0.06, "slow_waves": 0.01,
}  # fmt: skip
NOISE_ALONE = ("loose_electrode", "cinc2015", "cinc2017")  # says nothing of whether VF goes on beneath it


def _capture(
    signal: Samples, fs: float, alarms: Sequence[tuple[float, float, int]] = (), always: bool = False
) -> tuple[Samples, Samples, Trace]:
    """The start, the end and the features of each look.

    The network to be replaced gets no say. In its place one answers yes during `alarms`, so that the other
    stages behave as they will live.
    """
    networks = np.zeros(WEIGHTS, np.float32)
    answers = networks[START + count_weights(LAYERS) - LAYERS[-1] :][: LAYERS[-1]]
    networks[START + count_weights(LAYERS) :] = -1.0
    engine = Engine(fs, shipped_weights()._replace(networks=networks), AlertSettings(), "iir")
    waves = engine.states[0]["rhythm"]["waves"]
    waves["always_look"] = always
    table = np.empty((round(len(signal) / fs * 5) + 8, HEAD + len(WAVE_FEATURES)), np.float32)
    attach_log(waves["log"], table)
    done = 0
    for start, stop, answer in [*sorted(alarms), (np.inf, np.inf, RUN)]:
        for until, odds in ((start + ALERT_LAG_S, -5.0), (stop, 5.0)):
            answers[:] = -5.0
            answers[[RUN] if answer == RUN else [VF_BEGINS, VF_GOES_ON]] = odds
            sample = max(int(min(until * fs, len(signal))), done)
            engine.push(signal[done:sample])
            done = sample
    rows = table[: waves["log"]["used"]].copy()
    stops = rows[:, 0].astype(np.float64) / RATE
    return stops - rows[:, 1], stops, rows[:, HEAD:]


def _share_in(starts: Samples, stops: Samples, spans: Sequence[Span]) -> Samples:
    shares = (np.clip(np.minimum(stops, b) - np.maximum(starts, a), 0, None) for a, b in spans)
    return sum(shares, np.zeros(len(starts))) / (stops - starts)


def _wave_rate(features: Trace) -> Samples:
    return 60 * THIN_RATE / 20 / np.exp(features[:, WAVE_FEATURES.index("period")])  # type: ignore[no-any-return]


def _either(yes: ArrayLike, no: ArrayLike) -> Samples:
    return np.where(yes, 1.0, np.where(no, 0.0, np.nan))


def _split(name: str, source: str, features: Trace, answers: Samples) -> Iterator[Rows]:
    if source in NOISE_ALONE:
        answers[:, VF_GOES_ON] = np.nan
    present = (answers == 1).any(axis=1)
    for sign, chosen in (("+", present), ("", ~present & (answers == 0).any(axis=1))):
        yield Rows(name, source + sign, features[chosen], answers[chosen].astype(np.float32))


def _run_answers(case: Case, starts: Samples, stops: Samples, features: Trace) -> Samples:
    """Whether each stretch holds a ventricular run, where the reference can say."""
    record = case.record
    if case.verdict.startswith("Ventricular") and case.verdict.endswith("true"):
        # The run that set off the alarm ends the record.
        last = (stops > record.duration - 7) & (features[:, WAVE_FEATURES.index("own_share")] == 0)
        return _either(last & (_wave_rate(features) > 100), np.zeros(len(stops)))
    marked = _share_in(starts, stops, fibrillation_spans(record) + rhythm_spans(record, "(VT"))
    if record.name.startswith("cudb"):  # most of its tachycardias are not marked
        return _either(marked > 0.8, np.zeros(len(stops)))
    if record.name.startswith("vfdb"):
        unclear = _share_in(starts - 2, stops + 2, rhythm_spans(record, "(NOISE", "(VER", "(HGEA"))
        return _either(marked > 0.8, (marked == 0) & (unclear == 0))
    first, last = np.searchsorted(record.times, starts - 0.1), np.searchsorted(record.times, stops)
    total = np.cumsum([0, *np.isin(record.labels, ("V", "F"))])
    wide = total[last] - total[first]
    run = (wide >= 4) & (wide > 0.8 * (last - first)) & (wide / (stops - starts) > 1.7)
    return _either(run | (_share_in(starts, stops, record.flutter) > 0.8), ~((marked > 0) & (wide > 3)))


def _record_rows(case: Case, signal: Samples, speed: float = 1.0, skipped: float = 0.0) -> Iterator[Rows]:
    """`signal` is the record's, changed or not. Its first `skipped` seconds are left out."""
    record, database = case.record, case.record.name.split("/")[0]
    vf, vt = fibrillation_spans(record), rhythm_spans(record, "(VT")
    alarms = [((a - skipped) / speed, (b - skipped) / speed, VF_BEGINS) for a, b in vf]
    starts, stops, features = _capture(
        signal[round(skipped * record.fs) :], record.fs * speed, alarms, database in ("cudb", "vfdb")
    )
    starts, stops = starts * speed + skipped, stops * speed + skipped
    in_vf, in_vt, rate = _share_in(starts, stops, vf), _share_in(starts, stops, vt), _wave_rate(features)
    if case.verdict.startswith("Ventricular") and case.verdict.endswith("true"):
        in_vt[:] = 1
    unclear = (in_vt > 0) & (rate > FASTEST_VT)
    after_vf = _share_in(starts, stops, [(stop, stop + 4) for _, stop in vf]) > 0
    answers = np.empty((len(starts), 3))
    # Slow waves inside a marked episode are chest compressions, or an agonal rhythm.
    answers[:, VF_BEGINS] = _either((in_vf > 0.8) & (rate > SLOWEST_VF), (in_vf == 0) & ~unclear & ~after_vf)
    answers[:, VF_GOES_ON] = _either(in_vf > 0.8, (in_vf < 0.3) & ~unclear)
    answers[:, RUN] = _run_answers(case, starts, stops, features)
    answers[(in_vf > 0) & (rate < SLOWEST_VF), RUN] = np.nan
    yield from _split(record.name, database, features, answers)


def _vary(record: AnnotatedRecord, noises: list[Samples], rng: np.random.Generator) -> Samples:
    excerpt = Excerpt(record.fs, np.nan_to_num(record.signal), record.times, record.labels, [])
    if rng.random() < 0.3:
        excerpt = disturbances.narrow_band(excerpt, rng)
    noise = disturbances.make_noise(excerpt, noises, rng)
    return excerpt.signal + noise / noise.std() * excerpt.signal.std() * rng.uniform(-0.2, 0.3)  # type: ignore[no-any-return]


def _made_rows(patient: Patient, noises: list[Samples], rng: np.random.Generator) -> Iterator[Rows]:
    for make, count in wave_signals.MADE_SIGNALS.items():
        for made in filter(None, (make(patient, noises, rng) for _ in range(count))):
            vf, vt = make is wave_signals.fibrillation, made.rate > 0
            alarms = [(made.onset, np.inf, RUN if vt else VF_BEGINS)] if vf or vt else []
            starts, _, features = _capture(made.signal, made.fs, alarms)
            features = features[starts > made.onset - 0.3]
            answers = np.tile([vf, vf, vf or vt], (len(features), 1)).astype(np.float64)
            yield from _split(patient.record.name, make.__name__, features, answers)


def gather_wave_examples(seed: int) -> Iterator[Rows]:
    """Everything but DS2, which nothing is ever fitted on."""
    rng, noises = np.random.default_rng(seed), disturbances.load_noises()
    for database in DATABASES:
        for case in load_cases(database):
            record = case.record
            if record.name in {f"mitdb/{number}" for number in DS2}:
                continue
            leads = [record.signal]
            if database in TWO_LEADS:
                leads.append(
                    load_record(database_folder(database) / record.name.split("/")[1], 1, None).signal
                )
            for signal in leads:
                yield from _record_rows(case, signal)
                for _ in range(VARIATIONS.get(database, 0)):
                    varied = _vary(replace(record, signal=signal), noises, rng)
                    skipped = rng.uniform(0, 0.8 * record.duration) * (rng.random() < 0.35)
                    yield from _record_rows(case, varied, float(np.exp(rng.normal(0, 0.08))), skipped)
            if database in ("mitdb", "svdb") and not record.flutter:
                yield from _made_rows(Patient(record, leads[1], record.labels), noises, rng)


def fit_wave_network(examples: Sequence[Rows], seed: int) -> dict[str, Trace]:
    rng = np.random.default_rng(seed)
    return {
        "waves": pack(LAYERS, fit_network(LAYERS, examples, SHARES, rng, steps=STEPS, decay=0.1, jitter=0.4))
    }
