"""Writing files without ever replacing anything but their own earlier versions."""

import csv
import math
import os
import re
from pathlib import Path
from typing import NamedTuple

from beatwire.analysis.scan import Scan
from beatwire.errors import BeatwireError

COLUMNS = ("time", "sample", "label", "confidence", "rr", "subtype", "nn")
_TITLE = "ECG report"


class Product(NamedTuple):
    """A kind of file that beatwire writes, and how one begins."""

    name: str
    opening: bytes  # a regular expression

    def wrote(self, path: Path) -> bool:
        with path.open("rb") as file:
            return re.match(self.opening, file.read(1024), re.DOTALL) is not None


PAGE = Product("report", rb'<!doctype html>\n<html lang="en" data-generator="beatwire">')
PDF = Product(
    "report", rf"%PDF-.*/Title (\({_TITLE}|<FEFF{_TITLE.encode('utf-16-be').hex().upper()})".encode()
)
BEAT_TABLE = Product("report's beat table", ",".join(COLUMNS[:6]).encode())
SUMMARY_TABLE = Product("report's summary table", rb"(\xef\xbb\xbf)?file,error,")
ANNOTATIONS = Product("export of annotations", rb".{0,100}\x08\xfcbeatwire")


def default_path(name: str) -> Path:
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "ecg"
    return Path(f"{stem}-report.html")


def check_destination(place: str | os.PathLike[str], product: Product) -> Path:
    """Can be done before the analysis, so that nobody waits for a file that cannot be written."""
    path = Path(os.path.expanduser(place))
    if path.is_dir():
        raise BeatwireError(f"{path} is a folder; name a file")
    if not path.parent.is_dir():
        raise BeatwireError(f"there is no folder {path.parent}; make it, or name another")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise BeatwireError(f"{path} cannot be written; name a place that can")
    if path.is_file() and path.stat().st_size and not product.wrote(path):
        raise BeatwireError(f"{path} exists and is not an earlier {product.name}; name another file")
    return path


def as_cell(text: str | None) -> str | None:
    """Users' text, which a spreadsheet would run if it looked like a formula."""
    return f"'{text}" if text and text[0] in "=+-@\t\r\n " else text


def write_beats(path: Path, scan: Scan) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for beat in scan.beats[list(COLUMNS)]:
            time, sample, label, confidence, rr, subtype, nn = beat.item()
            rr, nn = ("" if math.isnan(interval) else f"{interval:.4f}" for interval in (rr, nn))
            place = f"{scan.offset + time:.4f}", scan.first + sample
            writer.writerow((*place, label, f"{confidence:.3f}", rr, as_cell(subtype), nn))
