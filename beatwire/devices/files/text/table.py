"""Finds the table in a text file, and turns its rows into numbers."""

import contextlib
import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beatwire.devices.files.text.cells import (
    PADDING,
    Spelling,
    is_missing,
    is_number,
    is_value,
    learn_spelling,
    split_cells,
)
from beatwire.devices.files.text.tidy import read_tidy
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

DELIMITERS = ("\t", ";", "|", ",", "", " ")  # in order of preference
MAX_COLUMNS = 180
_SLOW_LINES = 700
_FILLER = PADDING + ",;|"
_COMMENT = re.compile(r"\W*?(#(?!N/?[AV]|[A-Z/0]+[!?])|%|//)")  # #N/A and #DIV/0! are cells
_COMMA_DECIMAL = re.compile(r"[-+\u2212]?\d+(,\d+([eE][-+]?\d+)?)?")


def is_blank(line: str) -> bool:
    """A row with nothing in it. `""` is not: that is how a single column writes an empty cell."""
    return not line.strip(_FILLER) and line.strip() != '""'


@dataclass
class Table:
    delimiter: str
    spellings: list[Spelling]
    skipped: int = 0  # lines among the rows that were not rows
    unreadable: int = 0  # cells that held no number

    def is_row(self, line: str, least: int) -> bool:
        """Whether `line` can open the table. Only a number in front tells a damaged row from a title."""
        cells = split_cells(line, self.delimiter)
        if all(map(is_missing, cells)):
            return len(cells) == 1 or "!" in cells
        values, junk = self._read_cells(cells)
        if junk:
            begins_well = not math.isnan(values[self._first])
            return begins_well and len(junk) == 1 and len(cells) >= len(self.spellings)
        return len(values) >= least and not all(map(math.isnan, values.values()))

    def read(self, lines: Sequence[str], columns: Sequence[int]) -> Samples:
        """A row of the result for each row among `lines`, with NaN for what is missing."""
        footer = self._first == 0 and any(line[:1].isalpha() for line in lines[-3:])
        if not footer:
            with contextlib.suppress(ValueError):
                return read_tidy(
                    lines, self.delimiter, {column: self.spellings[column] for column in columns}
                )
        if len(lines) <= _SLOW_LINES:
            return self._read_slowly(lines, columns)
        size = max(len(lines) // 12 + 1, _SLOW_LINES)  # most parts of an untidy block are tidy
        parts = [self.read(lines[start : start + size], columns) for start in range(0, len(lines), size)]
        return np.concatenate(parts)

    def _read_slowly(self, lines: Sequence[str], columns: Sequence[int]) -> Samples:
        readers = [(column, self.spellings[column].read) for column in columns]
        padding = [""] * len(self.spellings)
        values: list[float] = []
        for line in lines:
            if is_blank(line):
                continue
            cells = split_cells(line, self.delimiter) + padding
            try:
                row = [read(cells[column]) for column, read in readers]
                doubtful = math.isnan(row[0]) or (0 not in columns and line[0].isalpha())
                values += self._salvage(line, cells, columns) if doubtful else row
            except ValueError:
                values += self._salvage(line, cells, columns)
        return np.array(values, dtype=np.float64).reshape(-1, len(columns))

    @property
    def _first(self) -> int:
        return next(column for column, spelling in enumerate(self.spellings) if spelling.kind != "text")

    def _read_cells(self, cells: list[str]) -> tuple[dict[int, float], list[int]]:
        """The value in each column that has values, and the columns that hold junk instead."""
        values, junk = {}, []
        for column, (spelling, cell) in enumerate(zip(self.spellings, cells, strict=False)):
            if spelling.kind != "text":
                try:
                    values[column] = spelling.read(cell)
                except ValueError:
                    values[column] = math.nan
                    junk.append(column)
        return values, junk

    def _salvage(self, line: str, cells: list[str], columns: Sequence[int]) -> list[float]:
        """A damaged row keeps its place in time. A remark between the rows has none."""
        if _COMMENT.match(line):
            return []
        values, junk = self._read_cells(cells)
        first = self._first
        remark = first in junk and re.search(r"[^\W\d_]{3}|^\D+$", cells[first])
        only_the_sample = junk == [columns[0]] and not all(map(math.isnan, values.values()))
        if (remark and not only_the_sample) or (first and not is_missing(cells[0]) and not any(cells[1:])):
            self.skipped += 1
            return []
        self.unreadable += columns[0] in junk
        return [values[column] for column in columns]


def find_table(name: str, lines: list[str]) -> tuple[Table, int]:
    """The table's form, and the index of its first row."""
    # Rows from all over the opening, but none from the titles at its top.
    spread = lines[min(len(lines) // 2, 200) :: max(len(lines) // 300, 1) | 1]
    sample = [line for line in spread if any(map(str.isdecimal, line)) and not _COMMENT.match(line)]
    filled = [line for line in lines[:1000] if not is_blank(line) and not _COMMENT.match(line)]
    delimiter = _find_delimiter(sample[:: max(len(sample) // 40, 1)])
    if delimiter == "," and _has_decimal_commas(sample, filled):
        delimiter = ""
    cells = [split_cells(line, delimiter) for line in sample]
    widths = Counter(map(len, cells))
    usual = widths.most_common(1)[0][0] if cells else 0
    refuse_wide_rows(name, usual)
    width = max((size for size, count in widths.items() if count > len(cells) / 10), default=usual)
    columns = list(itertools.islice(itertools.zip_longest(*cells, fillvalue=""), width))
    while len(columns) > 1 and not any(columns[-1]):  # a delimiter at the end of each row
        columns.pop()
    table = Table(delimiter, [learn_spelling(column) for column in columns])
    least = min(sum(spelling.kind != "text" for spelling in table.spellings[:usual]), 2)
    candidates = (
        (index, table.is_row(line, least))
        for index, line in enumerate(lines)
        if not is_blank(line) and not _COMMENT.match(line)
    )
    # A lone number may be part of a title; three rows on end are the table.
    run: list[int] = []
    for index, is_row in candidates if least else ():
        run = [*run, index] if is_row else []
        if len(run) == 3:
            return table, run[1] if _numbers_the_columns(lines[run[0]], delimiter) else run[0]
    if len(filled) < 5 or run:
        raise BeatwireError(f"{name} holds no samples, or too few to analyse")
    raise BeatwireError(f"found no column of numbers in {name}; save the ECG as a column of CSV, or as EDF")


def refuse_wide_rows(name: str, width: int) -> None:
    if width in (187, 188):
        raise BeatwireError(
            f"{name} holds one cut-out beat a row, like Kaggle's MIT-BIH files, so it is not a recording; "
            "replay the original instead, such as mitdb/208"
        )
    if width > MAX_COLUMNS:
        raise BeatwireError(
            f"{name} has several rows of {width} values, which may be leads, beats or pieces of one signal; "
            "save the ECG as one column, or as a single row"
        )


def _numbers_the_columns(line: str, delimiter: str) -> bool:
    """pandas heads unnamed columns `,0,1`."""
    cells = split_cells(line, delimiter)
    return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]


def _find_delimiter(sample: list[str]) -> str:
    def merit(delimiter: str) -> float:
        if delimiter and sum(delimiter in line for line in sample) <= len(sample) / 2:
            return -1
        cells = [cell for line in sample for cell in split_cells(line, delimiter)[:50]]
        digits = [sum(map(str.isdecimal, cell)) for cell in cells]
        share = sum(itertools.compress(digits, map(is_value, cells))) / max(sum(digits), 1)
        # Tabs and semicolons are never inside a value, whereas commas and spaces may be.
        return round(share, 1) + (delimiter in ("\t", ";", "|") and share > 0)

    best = max(DELIMITERS, key=merit)
    # `512 498` reads as one grouped number, but only `1 023` beside `998` is meant as one.
    spaced = all(" " in line.strip() and is_number(line.strip()) for line in sample)
    return " " if best == "" and spaced else best


def _has_decimal_commas(sample: list[str], lines: list[str]) -> bool:
    """Whether rows such as `-12,345` are one number each, not two."""
    cells = [line.strip() for line in sample]
    pairs = [cell.split(",") for cell in cells if _COMMA_DECIMAL.fullmatch(cell) and "," in cell]
    if sum(map(bool, map(_COMMA_DECIMAL.fullmatch, cells))) < 0.95 * len(cells) or not pairs:
        return False
    if any(whole in ("-0", "\u22120") or (len(part) > 1 and part[0] == "0") for whole, part in pairs):
        return True
    wholes = np.array([float(whole.replace("\u2212", "-")) for whole, _ in pairs])
    if len(pairs) > 1 and (np.diff(wholes) >= 0).mean() > 0.9:
        return False  # times, then values
    above = list(itertools.takewhile(lambda line: not _COMMA_DECIMAL.fullmatch(line.strip()), lines))
    if len(above) == 1:
        return "," not in above[0]
    return any(re.search(r"hertz|[µμ]V", line, re.I) for line in above)
