"""A Holter-style summary of a recording, as one HTML page or a PDF."""

import logging
import os
from pathlib import Path

from beatwire.analysis import export
from beatwire.analysis.report import pdf

log = logging.getLogger(__name__)


def _is_pdf(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".pdf"


def check_report_path(path: str | os.PathLike[str]) -> Path:
    if _is_pdf(path):
        pdf.find_browser()
    return export.check_destination(path, export.PDF if _is_pdf(path) else export.PAGE)


def write_report(path: str | os.PathLike[str], page: str) -> Path:
    destination = check_report_path(path)
    content = page.encode(errors="replace")  # a file's name may hold bytes that are not text
    destination.write_bytes(pdf.print_page(content) if _is_pdf(path) else content)
    if destination.suffix.lower() not in ("", ".html", ".htm", ".pdf"):
        log.warning("%s holds HTML despite its name; a report is .html or .pdf", destination)
    return destination
