"""A Holter-style summary of a recording, as one HTML page."""

import os
from pathlib import Path

from beatwire.analysis import export


def check_report_path(path: str | os.PathLike[str]) -> Path:
    return export.check_destination(path, export.PAGE)


def write_report(path: str | os.PathLike[str], page: str) -> Path:
    destination = check_report_path(path)
    destination.write_bytes(page.encode(errors="replace"))  # a file's name may hold bytes that are not text
    return destination
