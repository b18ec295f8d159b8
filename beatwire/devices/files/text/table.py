"""Finds the table in a text file, and turns its rows into numbers."""

import itertools
import math
import re
import warnings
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
from beatwire.errors import BeatwireError
from beatwire.stream.feed import Samples

DELIMITERS = ("\t", ";", "|", ",", "", " ")  # in order of preference
MAX_COLUMNS = 180
_FILLER = PADDING + ",;|"
_COMMENT = re.compile(r"\W*?(#(?!N/?[AV])|%|//)")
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

    def is_row(self, line: str, least: int = 1) -> bool:
        cells = split_cells(line, self.delimiter)
        if all(map(is_missing, cells)):
            return True
        try:
            values = [
                spelling.read(cell)
                for spelling, cell in zip(self.spellings, cells, strict=False)
                if spelling.kind != "text"
            ]
        except ValueError:
            return False
        return len(values) >= least and not all(map(math.isnan, values))

    def read(self, lines: Sequence[str], columns: Sequence[int]) -> Samples:
        """A row of the result for each row among `lines`, with NaN for what is missing."""
        plain = Spelling("number")
        if all(self.spellings[column] == plain for column in columns):
            try:
                return self._read_plain(lines, columns)
            except (ValueError, UserWarning):
                pass
        readers = [(column, self.spellings[column].read) for column in columns]
        padding = [""] * len(self.spellings)
        values: list[float] = []
        for line in lines:
            if is_blank(line):
                continue
            cells = split_cells(line, self.delimiter) + padding
            try:
                row = [read(cells[column]) for column, read in readers]
                values += row if not math.isnan(row[0]) else self._salvage(line, cells, columns)
            except ValueError:
                values += self._salvage(line, cells, columns)
        return np.array(values, dtype=np.float64).reshape(-1, len(columns))

    def _read_plain(self, lines: Sequence[str], columns: Sequence[int]) -> Samples:
        """numpy's reader is ten times faster, but takes only tidy numbers."""
        if self.delimiter != "," and any("," in line for line in lines[:50]):
            lines = [line.replace(",", ".") for line in lines]
        delimiter = None if self.delimiter == " " else self.delimiter or "\0"
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return np.loadtxt(
                lines, delimiter=delimiter, usecols=columns, comments=None, ndmin=2, quotechar='"'
            )

    def _salvage(self, line: str, cells: list[str], columns: Sequence[int]) -> list[float]:
        """A damaged row keeps its place in time. A remark between the rows has none."""
        values, junk = {}, []
        for column, spelling in enumerate(self.spellings):
            try:
                values[column] = math.nan if spelling.kind == "text" else spelling.read(cells[column])
            except ValueError:
                values[column] = math.nan
                junk.append(column)
        if _COMMENT.match(line) and not re.fullmatch(r"#[A-Z/0]+[!?]", cells[0]):  # #DIV/0! is a cell
            return []
        first = next(column for column, spelling in enumerate(self.spellings) if spelling.kind != "text")
        wordy = first in junk and re.search(r"[^\W\d_]{3}", cells[first]) and not cells[first].startswith("#")
        only_the_sample = junk == [columns[0]] and not all(map(math.isnan, values.values()))
        if (wordy and not only_the_sample) or (first and cells[0] and not any(cells[1:]) and cells[0] != "!"):
            self.skipped += 1
            return []
        self.unreadable += columns[0] in junk
        return [values[column] for column in columns]


def find_table(name: str, lines: list[str]) -> tuple[Table, int]:
    """The table's form, and the index of its first row."""
    filled = [line for line in lines if not is_blank(line) and not _COMMENT.match(line)]
    rows = [line for line in filled[min(len(filled) // 2, 100) :] if any(map(str.isdecimal, line))]
    sample = rows[:: max(len(rows) // 300, 1) | 1]
    delimiter = _find_delimiter(sample[:: max(len(sample) // 40, 1)])
    if delimiter == "," and _has_decimal_commas(sample, filled):
        delimiter = ""
    cells = [split_cells(line, delimiter) for line in sample]
    widths = Counter(map(len, cells))
    usual = widths.most_common(1)[0][0] if cells else 0
    refuse_wide_rows(name, usual)
    width = max((size for size, count in widths.items() if count > len(cells) / 10), default=usual)
    columns = list(itertools.islice(itertools.zip_longest(*cells, fillvalue=""), width))
    while columns and not any(columns[-1]) and delimiter and len(columns) > 2:
        columns.pop()
    table = Table(delimiter, [learn_spelling(column) for column in columns])
    if len(columns) == 2 and not any(columns[1]) and not _has_header_of_two(filled, table):
        table.spellings.pop()
    least = min(sum(spelling.kind != "text" for spelling in table.spellings[:usual]), 2)
    candidates = (
        (index, table.is_row(line, least))
        for index, line in enumerate(lines)
        if not is_blank(line) and (not _COMMENT.match(line) or line.startswith("#N"))
    )
    # A lone number may be part of a title; three rows on end are the table.
    run: list[int] = []
    for index, is_row in candidates if least else ():
        run = [*run, index] if is_row else []
        if len(run) == 3:
            return table, run[1] if _numbers_the_columns(lines[run[0]], delimiter) else run[0]
    if not filled or len(filled) < 5 or run:
        raise BeatwireError(f"{name} holds no samples, or too few to analyse")
    raise BeatwireError(f"found no column of numbers in {name}; give a WFDB, EDF, MATLAB or CSV file")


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


def _has_header_of_two(lines: list[str], table: Table) -> bool:
    """Whether an empty second column is a real one, and not only the trace of a trailing delimiter."""
    cells = split_cells(lines[0], table.delimiter)
    return (
        len(cells) > 1
        and all(cells[:2])
        and not is_number(cells[0])
        and not re.search("name", cells[0], re.I)
    )


def _numbers_the_columns(line: str, delimiter: str) -> bool:
    """pandas heads unnamed columns `,0,1`."""
    cells = split_cells(line, delimiter)
    return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]


def _find_delimiter(sample: list[str]) -> str:
    def merit(delimiter: str) -> float:
        if delimiter and sum(delimiter in line for line in sample) <= len(sample) / 2:
            return -1
        cells = [
            cell for line in sample for cell in split_cells(line, delimiter)[:50] if not is_missing(cell)
        ]
        share = sum(map(is_value, cells)) / max(len(cells), 1)
        # Tabs and semicolons are never inside a value, whereas commas and spaces may be.
        return round(share, 1) + (delimiter in ("\t", ";", "|") and share > 0)

    best = max(DELIMITERS, key=merit)
    # `512 498` reads as one grouped number, but only `1 023` beside `998` is meant as one.
    return " " if best == "" and all(" " in line.strip() for line in sample) and merit(" ") == 1 else best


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
