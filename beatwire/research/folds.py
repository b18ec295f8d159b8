"""Folds: the groups of patients that cross-validation holds out, one group at a time."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from beatwire.research.databases import patient_of

FOLDS_IN_ORDER, FOLDS_BY_NAME = 4, 5


def fold_of(name: str) -> int:
    """One patient lies in one fold."""
    return zlib.crc32(patient_of(name).encode()) % FOLDS_BY_NAME


@dataclass(frozen=True)
class ListedFold:
    patients: frozenset[str]

    def __contains__(self, record: object) -> bool:
        return patient_of(str(record)) in self.patients


@dataclass(frozen=True)
class NumberedFold:
    number: int

    def __contains__(self, record: object) -> bool:
        return fold_of(str(record)) == self.number


Fold = ListedFold | NumberedFold


def deal_in_order(records: Sequence[str]) -> list[Fold]:
    """Only these records' patients are held out, so a model keeps all the others."""
    patients = list(dict.fromkeys(map(patient_of, records)))
    count = min(FOLDS_IN_ORDER, len(patients))
    return [ListedFold(frozenset(patients[fold::count])) for fold in range(count)]


def deal_by_name(records: Sequence[str]) -> list[Fold]:
    """A patient's fold follows from the name alone, so one set of fits serves every database."""
    return [NumberedFold(number) for number in sorted(set(map(fold_of, records)))]
