"""Writing the report's files, without ever replacing anything but their own earlier versions."""

import csv
import math
import os
import re
from pathlib import Path

from beatwire.analysis.study import Study
from beatwire.errors import BeatwireError

COLUMNS = ("time", "sample", "label", "confidence", "rr", "subtype")
CSV_OPENING = ",".join(COLUMNS)


def default_path(name: str) -> Path:
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "ecg"
    return Path(f"{stem}-report.html")


def check_destination(path: Path, opening: str) -> None:
    """Done before the analysis, so that nobody waits for a file that cannot be written."""
    if path.is_dir():
        raise BeatwireError(f"{path} is a folder; name a file")
    if not path.parent.is_dir():
        raise BeatwireError(f"there is no folder {path.parent}; make it, or name another")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise BeatwireError(f"{path} cannot be written; name a place that can")
    if path.is_file():
        with path.open("rb") as existing:
            if existing.read(len(opening)) not in (b"", opening.encode()):
                raise BeatwireError(f"{path} exists and is not an earlier report; name another file")


def write_page(path: Path, page: str) -> None:
    path.write_bytes(page.encode(errors="replace"))  # a file's name may hold bytes that are not text


def write_beats(path: Path, study: Study) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for beat in study.beats:
            time, sample, label, confidence, rr, subtype = beat.item()
            interval = "" if math.isnan(rr) else f"{rr:.4f}"
            # A model file names its own subtypes, and a spreadsheet would run one that looks like a formula.
            finer = f"'{subtype}" if subtype and not subtype[0].isalnum() else subtype
            place = f"{study.offset + time:.4f}", study.first + sample
            writer.writerow((*place, label, f"{confidence:.3f}", interval, finer))
