"""Reruns of kurtogram-knn, wavelet-mlp and hos-knn. Only here are those papers' record lists used."""

from collections.abc import Callable

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from beatwire.models.papers import hos_knn, kurtogram_knn, wavelet_mlp
from beatwire.research.papers.neighbours import fit_best_neighbours
from beatwire.research.papers.network import Algorithm, fit_network, gradient_descent, levenberg_marquardt
from beatwire.research.reproduce.draws import Quota, Split, Study
from beatwire.research.reproduce.mitdb import Mitdb
from beatwire.research.reproduce.results import Detail, Figure, Figures, Result
from beatwire.stream.source import Samples

Trial = Callable[[Split, int], float]  # trains with a seed, and returns the test accuracy

KURTOGRAM = Study(
    {
        "N": Quota(30, 30, (100, 101, 103, 105, 113, 115, 117, 123)),
        "A": Quota(30, 30, (209, 232)),
        "R": Quota(20, 20, (207, 209)),
        "L": Quota(30, 30, (109, 111)),
        "V": Quota(25, 25, (200, 201, 223, 228, 233)),
    },
    kurtogram_knn.describe,
)
WAVELET = Study(
    {
        "N": Quota(20, 100, (100, 101, 103, 112, 115, 117, 121, 122, 123, 202, 220, 222, 234)),
        "R": Quota(20, 80, (118, 212, 231)),
        "L": Quota(20, 80, (109, 111)),
        "/": Quota(20, 80, (107, 217)),
    },
    wavelet_mlp.describe,
    wavelet_mlp.SEGMENT_BEATS,
)
# The paper names no records: these hold the most beats of each class. Its accuracies move in steps
# of 0.8, so it made 125 decisions.
HOS = Study(
    {
        "N": Quota(20, 25, (215, 234, 213, 209, 205)),
        "L": Quota(20, 25, (109, 111, 214, 207)),
        "R": Quota(20, 25, (118, 212, 124, 231, 232)),
        "A": Quota(20, 25, (232, 209, 222, 207, 118)),
        "V": Quota(20, 25, (208, 233, 200, 106, 223)),
    },
    hos_knn.describe,
)


def _figure(trial: Trial, splits: list[Split]) -> Figure:
    return Figure.over_seeds([trial(split, seed) for seed, split in enumerate(splits)])


def _neighbours(*, standardise: bool) -> Trial:
    return lambda split, _: split.accuracy(
        fit_best_neighbours(split.train, split.train_classes, standardise=standardise)
    )


def _network(codes: Samples, algorithm: Algorithm) -> Trial:
    return lambda split, seed: split.accuracy(
        fit_network(split.train, split.train_classes, codes, algorithm, seed)
    )


def _estimator(make: Callable[[int], object]) -> Trial:
    def trial(split: Split, seed: int) -> float:
        model = make_pipeline(StandardScaler(), make(seed)).fit(split.train, split.train_classes)
        return 100 * float(model.score(split.test, split.test_classes))

    return trial


def _rerun(result: Result, study: Study, trials: dict[str, Trial], mitdb: Mitdb, seeds: int) -> Result:
    """How far the patients overlap decides these figures, so each trial runs at three degrees of it."""

    def run(splits: list[Split]) -> Figures:
        return {name: _figure(trial, splits) for name, trial in trials.items()}

    narrow = run(study.with_first_records().splits(mitdb, seeds, unseen=False))
    result.protocol = run(study.splits(mitdb, seeds, unseen=False))
    result.unseen = run(study.splits(mitdb, seeds, unseen=True))
    sources = {
        "one record a class": narrow,
        "the same records": result.protocol,
        "other patients": result.unseen,
    }
    rows = [[source, *map(str, figures.values())] for source, figures in sources.items()]
    result.details.append(Detail("where the test beats come from", ["", *trials], rows))
    return result


def rerun_kurtogram(mitdb: Mitdb, seeds: int) -> Result:
    note = "135 training and 135 test beats in five classes; the paper's protocol shares patients."
    result = Result("kurtogram-knn", note, {"Acc": Figure(98.51)})
    return _rerun(result, KURTOGRAM, {"Acc": _neighbours(standardise=False)}, mitdb, seeds)


def rerun_wavelet(mitdb: Mitdb, seeds: int) -> Result:
    trials = {
        "Acc GD": _network(wavelet_mlp.CODES, gradient_descent),
        "Acc LM": _network(wavelet_mlp.CODES, levenberg_marquardt),
    }
    note = (
        "80 training and 340 test segments in four classes; the paper's protocol shares patients. GD is "
        "gradient descent, LM Levenberg-Marquardt. It has no S or V class."
    )
    result = Result("wavelet-mlp", note, {"Acc GD": Figure(97.06), "Acc LM": Figure(93.82)})
    return _rerun(result, WAVELET, trials, mitdb, seeds)


# Each classifier with the paper's accuracies, in the order of HOS_COLUMNS.
HOS_TABLE: dict[str, tuple[Trial, tuple[float, ...]]] = {
    "network": (_network(2 * np.eye(len(HOS.quotas)) - 1, gradient_descent), (19.2, 21.6, 20.0, 20.8, 18.4)),
    "SVM": (_estimator(lambda _: SVC()), (53.6, 53.6, 47.2, 54.4, 77.6)),
    "forest": (
        _estimator(lambda seed: RandomForestClassifier(40, random_state=seed)),
        (77.6, 50.4, 63.2, 69.6, 92.8),
    ),
    "naive Bayes": (_estimator(lambda _: GaussianNB()), (75.2, 53.6, 65.6, 60.0, 92.8)),
    "kNN": (_neighbours(standardise=True), (74.4, 47.2, 56.8, 72.0, 98.4)),
}
HOS_COLUMNS = {**hos_knn.GROUPS, "Hybrid": hos_knn.FEATURES}


def _hos_table(mitdb: Mitdb, seeds: int) -> Detail:
    splits = HOS.splits(mitdb, seeds, unseen=False)
    rows = []
    for name, (trial, published) in HOS_TABLE.items():
        mitdb.report(name)
        ours = []
        for features in HOS_COLUMNS.values():
            columns = [hos_knn.FEATURES.index(feature) for feature in features]
            ours.append(str(_figure(trial, [split.select(columns) for split in splits])))
        rows += [[name, *ours], ["  paper", *map(str, published)]]
    return Detail("accuracy by classifier and feature group, patients shared", ["", *HOS_COLUMNS], rows)


def rerun_hos(mitdb: Mitdb, seeds: int) -> Result:
    note = "100 training and 125 test beats in five classes; the paper's protocol shares patients."
    result = Result("hos-knn", note, {"Acc": Figure(98.40)}, details=[_hos_table(mitdb, seeds)])
    return _rerun(result, HOS, {"Acc": HOS_TABLE["kNN"][0]}, mitdb, seeds)
