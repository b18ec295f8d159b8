"""Many recordings at once, on every core, as one table."""

import concurrent.futures
import csv
import logging
import multiprocessing
import os
import re
import signal
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from beatwire.analysis import export
from beatwire.analysis.study import Study, analyze
from beatwire.analysis.summary import Summary
from beatwire.errors import BeatwireError

# What lies beside recordings and is none. Any other file gets a row, if only to say why it failed.
OTHER_SUFFIXES = {
    ".html",
    ".htm",
    ".pdf",
    ".md",
    ".png",
    ".jpg",
    ".jpeg",
    ".svg",
    ".toml",
    ".py",
    ".ipynb",
    ".bwm",
}
OTHER_NAMES = re.compile(
    r"(records|annotators|readme|licen[cs]e|sha\d+sums|md5sums|thumbs|desktop)(\.\w+)?", re.I
)
STANDALONE_SUFFIXES = {".hea", ".edf", ".bdf", ".csv", ".tsv", ".txt"}  # never part of a WFDB record


def find_recordings(folder: Path) -> list[Path]:
    """In the folder and those below it. A WFDB record is its header, whatever files it has."""
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        paths = [Path(parent, name) for name in names if not name.startswith(".")]
        headers = {path.stem: _files_named_in(path) for path in paths if path.suffix.lower() == ".hea"}
        parts = {name for stem, named in headers.items() for name in named - {stem}}
        for path in paths:
            suffix = path.suffix.lower()
            beside_header = path.name.split(".")[0] in headers or path.stem in headers
            if path.name in parts or (path.stem in parts and suffix == ".hea"):
                continue
            if (suffix in STANDALONE_SUFFIXES or not beside_header) and not _is_other(path):
                found.append(path)
    return sorted(found, key=_natural_order)


def _files_named_in(header: Path) -> set[str]:
    """Its signal files, or its segments."""
    try:
        lines = [line.split() for line in header.read_text("utf-8", "replace").splitlines()]
    except OSError:
        return set()
    return set([words[0] for words in lines if words and not words[0].startswith("#")][1:])


def _is_other(path: Path) -> bool:
    if path.suffix.lower() in OTHER_SUFFIXES or OTHER_NAMES.fullmatch(path.name):
        return True
    if not path.is_file():
        return path.exists()  # a pipe would never end, whereas a broken link deserves its row
    tables = export.BEAT_TABLE, export.SUMMARY_TABLE
    return os.access(path, os.R_OK) and any(table.wrote(path) for table in tables)


def _natural_order(path: Path) -> list[str | int]:
    return [int(part) if at % 2 else part.lower() for at, part in enumerate(re.split(r"([0-9]+)", str(path)))]


def summary_row(study: Study) -> Summary:
    return study.summary() | study.hrv()


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def _summarise_file(path: Path, options: Mapping[str, Any]) -> Summary:
    log, warnings = logging.getLogger("beatwire"), _Warnings()
    log.addHandler(warnings)
    try:
        study = analyze(path.absolute(), **options)
        return {**summary_row(study), "warnings": " ".join([*study.cautions(), *warnings.messages])}
    except (BeatwireError, OSError) as error:
        return {"error": str(error)}
    except Exception as error:  # one odd file must not cost the others their rows
        return {"error": f"{type(error).__name__}: {error}"}
    finally:
        log.removeHandler(warnings)


def summarise_files(
    paths: list[Path], options: Mapping[str, Any], done: Callable[[], None]
) -> Iterator[Summary]:
    """A row for each path, in order. `options` are those of `analyze`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    finished, alone = 0, False
    while finished < len(paths):
        # When a worker dies, the next file runs alone, which shows whether it was the cause.
        waiting = paths[finished : finished + 1 if alone else None]
        pool = concurrent.futures.ProcessPoolExecutor(
            min(cores, len(waiting), 61),  # Windows allows no more
            multiprocessing.get_context("spawn"),
            signal.signal,
            (signal.SIGINT, signal.SIG_DFL),  # Ctrl-C ends a worker at once, with no traceback
        )
        try:
            for future in [pool.submit(_summarise_file, path, options) for path in waiting]:
                yield future.result()
                finished += 1
                done()
            alone = False
        except BrokenProcessPool:
            if alone:
                yield {"error": "the process that read it was killed; it may have run out of memory"}
                finished += 1
                done()
            alone = not alone
        finally:
            pool.shutdown(cancel_futures=True)


def write_summary(path: Path, rows: Iterable[Summary]) -> None:
    rows = list(rows)
    columns = dict.fromkeys(["file", "error", *(name for row in rows for name in row)])
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _as_cell(value) for name, value in row.items()} for row in rows)


def _as_cell(value: object) -> object:
    if isinstance(value, str):
        return export.as_cell(value)
    return round(value, 3) if isinstance(value, float) else value
