"""One row of the comparison for each method."""

from beatwire.research.databases import DS1, DS2, PACED
from beatwire.research.evaluation.scoring import BeatScore, percent
from beatwire.research.reproduce.drawn_methods import rerun_hos, rerun_kurtogram, rerun_wavelet
from beatwire.research.reproduce.forest import rerun_forest
from beatwire.research.reproduce.mitdb import Mitdb
from beatwire.research.reproduce.results import Figure, Figures, Result

CLASSIFIER_RERUNS = {
    "forest-paper": rerun_forest,
    "kurtogram-knn": rerun_kurtogram,
    "wavelet-mlp": rerun_wavelet,
    "hos-knn": rerun_hos,
}
DETECTOR_PAPERS: dict[str, tuple[Figures, str]] = {
    "angle-paper": (
        {"Error": Figure(0.185)},
        "all 48 records; the error is missed and false beats over reference beats.",
    ),
    "pan-tompkins": ({}, "all 48 records. The hos-knn paper gives no figure for its detector."),
    "mw-knn": (
        {"Se": Figure(99.93), "PPV": Figure(99.88)},
        "the paper's data is private, so ours is all 48 records, 22 of which gave training windows.",
    ),
}


def _detection(score: BeatScore) -> Figures:
    return {"Se": Figure(score.qrs.se), "PPV": Figure(score.qrs.ppv)}


def _labelling(score: BeatScore) -> Figures:
    return {"Acc": Figure(score.accuracy), **{f"{label} F1": Figure(score.of(label).f1) for label in "SV"}}


def _rerun_detector(name: str, mitdb: Mitdb) -> Result:
    paper, note = DETECTOR_PAPERS[name]
    unseen, cpu = mitdb.run_live(DS2, detector=name)
    whole = unseen + mitdb.run_live(DS1 + PACED, detector=name)[0]
    hits, misses, false = whole.qrs.hits, whole.qrs.misses, whole.qrs.false
    protocol = {"Error": Figure(percent(misses + false, hits + misses))} if "Error" in paper else {}
    return Result(
        name, note, paper, protocol | _detection(whole), live=_detection(unseen), cpu_s_per_hour=cpu
    )


def rerun(name: str, mitdb: Mitdb, seeds: int) -> Result:
    """`name` is a published detector or classifier, or "default"."""
    if name in DETECTOR_PAPERS:
        return _rerun_detector(name, mitdb)
    if name in CLASSIFIER_RERUNS:
        result = CLASSIFIER_RERUNS[name](mitdb, seeds)
        score, result.cpu_s_per_hour = mitdb.run_live(DS2, model=name)
        result.live = _labelling(score)
        return result
    score, cpu = mitdb.run_live(DS2)
    note = "beatwire's own detector and forest."
    return Result(name, note, live=_detection(score) | _labelling(score), cpu_s_per_hour=cpu)
