"""Rows that come from several devices or leads, which must not be played as one signal."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from beatwire.devices.files.leads import names_ecg_lead, rises, words
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

Row = TypeVar("Row")

_IDENTITY = re.compile(
    r"(dev|device|patient|subject|participant|wearer|user|client|topic|mac|recording)( ?(id|name|address))?"
    r"|(sensor|node|board) ?id"
)
# These often name something else, so their values must also look like those of several signals.
_PERHAPS_IDENTITY = re.compile(
    r"id|type|(lead|channel|ch|serial|sensor|node|board|source|stream)( ?(id|name|no|number|type))?"
)
_SWITCH = re.compile(r"on|off|true|false|yes|no|high|low|ok", re.I)
_MEASUREMENT = re.compile(r"([^:=]+[:=])?\W*[\d.,]+([eE][-+]?\d+)? ?[mµμu]?V?")  # 7, ECG:512 or 0.5 mV
ANY = "any"  # as a value, it keeps every row
STUDIED_ROWS = 4000  # in which to look for the rows of several devices
LEAST_ROWS = 20  # of a second device
MOST_NUMBERED = 64  # devices; a column of more numbers is a signal, whatever its name
MOST_UNNAMED = 6  # a column of more numbers, each in its turn, is a row counter


class Selection:
    """Keeps the rows that `--lead FIELD=VALUE` asks for. Without that, it refuses a second value."""

    def __init__(self, name: str, field: str, wanted: str | None, least: int) -> None:
        self.name, self.field, self.wanted, self.least = name, field, wanted, least
        self._seen: Counter[str] = Counter()

    def keep(self, rows: Sequence[Row], values: Sequence[str]) -> list[Row]:
        self._seen.update(filter(None, values))
        if len(self._seen) > 10_000:  # damaged rows must not fill memory
            self._seen = Counter(dict(self._seen.most_common(1000)))
        if self.wanted is not None:
            return [row for row, value in zip(rows, values, strict=True) if value == self.wanted]
        if len(self._common()) > 1:
            raise self.refusal(f"mixes the rows of several signals, told apart by {self.field}")
        return list(rows)

    def refusal(self, problem: str) -> BeatwireError:
        common = self._common() or list(self._seen) or ["VALUE"]
        shown = ", ".join(value[:40] for value in common[:8]) + (", ..." if common[8:] else "")
        choice = f"{self.field}={common[0][:80]}"
        choice = f'"{choice}"' if " " in choice else choice
        return BeatwireError(f"{self.name} {problem} (it has {shown}); choose one, as in --lead {choice}")

    def absence(self) -> BeatwireError:
        return self.refusal(f"has no rows whose {self.field} is {self.wanted!r}")

    def _common(self) -> list[str]:
        return [value for value, count in self._seen.items() if count >= self.least]


def select_stream(
    name: str, fields: Mapping[str, Sequence[str]], times: Iterable[Samples], lead: str | None, least: int
) -> tuple[Selection | None, str | None]:
    """The rows to read, and what is left of `lead` to choose a column.

    `fields` holds the first rows of each column, as text, and `times` those of the columns that may keep
    time. A value in fewer than `least` rows is taken for damage.
    """
    choice, _, rest = (lead or "").partition(",")
    field, equals, value = (part.strip() for part in choice.partition("="))
    asked = next((other for other in fields if words(other) == words(field)), None)
    if equals and asked is not None:
        return None if value == ANY else Selection(name, asked, value, least), rest.strip() or None
    times = list(times)
    mixed = {field: cells for field, cells in fields.items() if len(_common(cells, least)) > 1}
    named = [field for field, cells in fields.items() if _is_identity(_last_words(field), set(cells), least)]
    found = [
        field for field, cells in mixed.items() if field in named or _separates(field, cells, times, least)
    ]
    if not found:  # a second device may yet come
        return (Selection(name, named[0], None, least) if named else None), lead
    if lead is not None and not lead.isdecimal() and lead in fields[found[0]]:
        return Selection(name, found[0], lead, least), None
    return Selection(name, found[0], None, least), lead


def _is_identity(name: str, values: set[str], least: int) -> bool:
    """Whether a second value in this column, however late it comes, is a second signal."""
    if _PERHAPS_IDENTITY.fullmatch(name):
        return len(values) <= MOST_NUMBERED and any(map(names_ecg_lead, values))
    if name == "recording" and least > 1 and values <= {"0", "1"}:
        return False  # a switch
    few = name.endswith("id") or len(values) <= MOST_NUMBERED
    return bool(_IDENTITY.fullmatch(name)) and (few or _are_words(values))


def _last_words(field: str) -> str:
    return " ".join(words(field.rpartition(".")[2]))


def _common(cells: Sequence[str], least: int) -> Collection[str]:
    """The values of a column that has a few, each in many rows; else none."""
    counts = Counter(cells)
    common = {cell: count for cell, count in counts.items() if cell and count >= least}
    return common if sum(common.values()) > 0.9 * len(cells) else ()


def _are_words(values: Collection[str]) -> bool:
    return all(
        re.search(r"[^\W\d_]", value) and not (_MEASUREMENT.fullmatch(value) or _SWITCH.fullmatch(value))
        for value in values
        if value
    )


def _separates(field: str, cells: Sequence[str], times: list[Samples], least: int) -> bool:
    """Whether the values name signals, or take turns, or time runs once for each of them."""
    changes = np.array([before != after for before, after in pairwise(cells)])
    common = _common(cells, least)
    named = bool(_PERHAPS_IDENTITY.fullmatch(_last_words(field)))
    untimed = not any(map(rises, times))
    if _are_words(common) and (changes.mean() > 0.45 or (named and untimed and _last_words(field) != "type")):
        return True
    if named and len(common) <= MOST_UNNAMED and changes.mean() > 0.8:
        return True
    if not _are_words(common) and len(common) > MOST_UNNAMED:
        return False
    column = np.array(cells, dtype=object)
    for stamps in times:
        if (np.diff(stamps)[changes] <= 0).mean() >= 0.45:
            own = np.concatenate([np.diff(stamps[column == value]) for value in common])
            if (own > 0).mean() > 0.95:
                return True
    return False
