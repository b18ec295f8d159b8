"""The protocol of the three papers that train and test on a few drawn beats."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from beatwire.errors import BeatwireError
from beatwire.models.papers.beats import Describe, Predictor
from beatwire.research.databases import DS1, DS2
from beatwire.research.papers.examples import Classes, ends_of_runs
from beatwire.research.reproduce.mitdb import Mitdb
from beatwire.stream.source import Samples

# The split holds no paced beats, so each side gets one of the two paced records that have lead MLII.
SEEN, UNSEEN = (*DS1, 107), (*DS2, 217)


class Quota(NamedTuple):
    """What a paper takes of one class."""

    train: int
    test: int
    records: Sequence[int]


class Split(NamedTuple):
    train: Samples
    train_classes: Classes
    test: Samples
    test_classes: Classes

    def accuracy(self, predictor: Predictor) -> float:
        return 100 * float(np.mean(predictor.predict_proba(self.test).argmax(axis=1) == self.test_classes))

    def select(self, columns: list[int]) -> "Split":
        return self._replace(train=self.train[:, columns], test=self.test[:, columns])


def draw_beats(
    mitdb: Mitdb, numbers: Sequence[int], code: str, count: int, random: np.random.Generator, run: int = 1
) -> list[tuple[int, int]]:
    """Record number and beat index of `count` different beats, spread evenly over the records."""
    piles = [
        [
            (number, index)
            for index in random.permutation(ends_of_runs(mitdb.record(number), code, run))[:count]
        ]
        for number in random.permutation(numbers).tolist()
    ]
    dealt = [beat for turn in itertools.zip_longest(*piles) for beat in turn if beat]
    if len(dealt) < count:
        raise BeatwireError(f"records {list(numbers)} hold too few {code!r} beats; download MIT-BIH again")
    return [dealt[index] for index in random.permutation(count)]


@dataclass(frozen=True)
class Study:
    quotas: Mapping[str, Quota]  # by WFDB code
    describe: Describe
    run: int = 1  # beats of one class in a row that make an example

    def with_first_records(self) -> "Study":
        """Each class from one patient, so that telling the patients apart is enough."""
        quotas = {code: quota._replace(records=quota.records[:1]) for code, quota in self.quotas.items()}
        return replace(self, quotas=quotas)

    def splits(self, mitdb: Mitdb, seeds: int, *, unseen: bool) -> list[Split]:
        """From the paper's records, or the same numbers of beats with the patients kept apart."""
        return [self._split(mitdb, seed, unseen) for seed in range(seeds)]

    def _split(self, mitdb: Mitdb, seed: int, unseen: bool) -> Split:
        mitdb.report(f"drawing beats, seed {seed}")
        random = np.random.default_rng(seed)
        train, test = [], []
        for code, quota in self.quotas.items():
            if unseen:
                beats = draw_beats(mitdb, SEEN, code, quota.train, random, self.run)
                beats += draw_beats(mitdb, UNSEEN, code, quota.test, random, self.run)
            else:
                beats = draw_beats(mitdb, quota.records, code, quota.train + quota.test, random, self.run)
            rows = np.array([self.describe(mitdb.beats(number)[index]) for number, index in beats])
            train.append(rows[: quota.train])
            test.append(rows[quota.train :])
        return Split(*_stack(train), *_stack(test))


def _stack(by_class: list[Samples]) -> tuple[Samples, Classes]:
    return np.vstack(by_class), np.repeat(np.arange(len(by_class)), [len(rows) for rows in by_class])
