"""Fits the network behind the AF alert, on what the live pipeline measures."""

import csv
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.io import loadmat

from beatwire.models.default import shipped_weights
from beatwire.research.databases import DS2, database_folder, list_records, load_record, record_name
from beatwire.research.evaluation.episodes import rhythm_spans, within
from beatwire.research.training.af_signals import FS, MADE_RHYTHMS, draw_ecg, fibrillation, sinus
from beatwire.research.training.optimiser import Rows, fit_network, pack
from beatwire.stream.engine import Engine
from beatwire.stream.feature_log import HEAD, attach_log
from beatwire.stream.network import count_weights
from beatwire.stream.records import Trace
from beatwire.stream.rhythm import AlertSettings
from beatwire.stream.rhythm.evidence.atrial import AF_BEGINS, AF_GOES_ON, INPUTS, LAYERS, START
from beatwire.stream.source import Samples

HOLTER_DATABASES = ("mitdb", "svdb", "nsrdb", "nstdb")
UNMARKED_AF = "svdb/804"  # svdb marks no rhythms; this one is irregular throughout, with no P in either lead
HAND_HELD_FS, HAND_HELD_GAIN = 300.0, 1000.0  # of cinc2017
SETTLING_S = 12.0  # after a change of rhythm, the running means describe both
DISTURBED = 0.4  # the share of made-up signals with an artefact
STEPS = 2000
# The share of each source in what is drawn. A plus sign stands for its rows with AF.
SHARES = {
    "cinc2017": 1.2, "cinc2017+": 0.24, "mitdb": 0.12, "mitdb+": 0.02, "svdb": 0.2, "nsrdb": 0.01,
    "nstdb": 0.01, "sinus": 0.22, "sinus_arrhythmia": 0.04, "heart_block": 0.03, "atrial_ectopy": 0.05,
    "fibrillation+": 0.04,
}  # fmt: skip


def _capture(signal: Samples, fs: float) -> tuple[Samples, Trace]:
    """The time and the features of each look. The network to be replaced gets no say."""
    networks = shipped_weights().networks.copy()
    networks[START : START + count_weights(LAYERS)] = 0
    engine = Engine(fs, shipped_weights()._replace(networks=networks), AlertSettings(), "iir")
    log = engine.states[0]["rhythm"]["atrial"]["log"]
    table = np.empty((round(len(signal) / fs * 5) + 1, HEAD + INPUTS), np.float32)
    attach_log(log, table)
    engine.push(signal)
    engine.flush()
    rows = table[: log["used"]].copy()
    return rows[:, 0].astype(np.float64), rows[:, HEAD:]


def _label(name: str, source: str, features: Trace, af: bool, disturbed: bool = False) -> Rows:
    """Under an artefact AF need not be found, and nothing shows that it has ended."""
    answers = np.full((len(features), LAYERS[-1]), af, np.float32)
    if disturbed:
        answers[:, AF_BEGINS if af else AF_GOES_ON] = np.nan
    return Rows(name, source + "+" * af, features, answers)


def _holter_examples() -> Iterator[Rows]:
    left_out = {UNMARKED_AF, *(f"mitdb/{number}" for number in DS2)}
    for database in HOLTER_DATABASES:
        for path in list_records(database):
            if record_name(path) in left_out:
                continue
            record = load_record(path)
            times, features = _capture(record.signal, record.fs)
            spans = rhythm_spans(record, "(AFIB")
            af, earlier = within(times, spans), within(np.maximum(times - SETTLING_S, 1), spans)
            clear = (af == earlier) & ~within(times, rhythm_spans(record, "(AFL"))
            for answer in (False, True):
                chosen = features[clear & (af == answer)]
                yield _label(record.name, database, chosen, answer, database == "nstdb")


def _hand_held_examples() -> Iterator[Rows]:
    """Read as MATLAB files, since parsing 4,000 WFDB headers takes longer than all the rest."""
    folder = database_folder("cinc2017")
    for name, verdict in csv.reader((folder / "REFERENCE.csv").read_text(encoding="utf-8-sig").split()):
        if (path := folder / f"{name}.mat").exists():
            _, features = _capture(loadmat(path)["val"][0] / HAND_HELD_GAIN, HAND_HELD_FS)
            yield _label(record_name(folder / name), "cinc2017", features, verdict == "A", verdict == "~")


def _made_examples(rng: np.random.Generator) -> Iterator[Rows]:
    for make, count in MADE_RHYTHMS.items():
        for number in range(count):
            disturbed = rng.random() < DISTURBED * (
                2 if make is sinus else 1
            )  # a clean one is seldom looked at
            _, features = _capture(draw_ecg(make(rng), rng, disturbed), FS)
            yield _label(f"made/{number % 20}", make.__name__, features, make is fibrillation, disturbed)


def gather_af_examples(seed: int) -> Iterator[Rows]:
    """Everything but DS2, which nothing is ever fitted on."""
    for examples in (_holter_examples(), _hand_held_examples(), _made_examples(np.random.default_rng(seed))):
        yield from (rows for rows in examples if len(rows.features))


def fit_af_networks(examples: Sequence[Rows], seed: int) -> dict[str, Trace]:
    """The jitter is heavy, because AF comes from few patients and some of cinc2017's labels are doubtful."""
    rng = np.random.default_rng(seed)
    network = fit_network(LAYERS, examples, SHARES, rng, steps=STEPS, decay=0.2, jitter=0.45)
    return {"atrial": pack(LAYERS, network)}
