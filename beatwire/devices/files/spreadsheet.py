"""Excel workbooks. A sheet is written out as text, and read as any other table is."""

import io
import logging
import tempfile
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from beatwire.devices.files.leads import ecg_rank
from beatwire.devices.files.libraries import import_extra, reading
from beatwire.devices.files.limits import MB, check_members, check_size
from beatwire.devices.files.recording import Recording
from beatwire.devices.files.text import open_text, read_opening
from beatwire.errors import BeatwireError

log = logging.getLogger(__name__)

MAX_UNPACKED = 512 * MB
MAX_SHARED = 32 * MB  # of styles and text, which openpyxl loads whole
MAX_CELLS = 20_000_000
LEAST_ROWS = 50
_KIND = "an Excel workbook"


def open_xlsx(name: str, path: Path, lead: str | None, fs: float | None) -> Recording:
    openpyxl = import_extra("openpyxl", name, _KIND)
    with tempfile.TemporaryDirectory(prefix="beatwire-") as folder:
        with reading(name, _KIND), path.open("rb") as file:
            with zipfile.ZipFile(file) as archive:
                members = archive.infolist()
            check_members(name, members, path.stat().st_size, MAX_UNPACKED)
            shared = [
                one
                for one in members
                if not one.filename.startswith(("xl/worksheets/", "xl/media/", "xl/charts/"))
            ]
            check_size(name, sum(member.file_size for member in shared), MAX_SHARED, "save the sheet as CSV")
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
            texts = [Path(folder, str(number)) for number in range(len(sheets))]
            rows = [_write_sheet(name, sheet, text) for sheet, text in zip(sheets, texts, strict=True)]
            best = max(
                range(len(sheets)),
                key=lambda place: (rows[place] >= LEAST_ROWS and ecg_rank(sheets[place].title), rows[place]),
            )
        if sum(count >= LEAST_ROWS for count in rows) > 1:
            log.warning("%s: reading the sheet %s; to read another, save it alone", name, sheets[best].title)
        with io.FileIO(texts[best]) as table:
            return open_text(name, "text", read_opening(table), table, lead, fs)


def _write_sheet(name: str, sheet: Any, path: Path) -> int:
    """Returns the count of rows that hold a number."""
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = cells = 0
    with path.open("w", encoding="utf-8", errors="replace") as file:
        for row in sheet.iter_rows(values_only=True):
            cells += len(row) or 1
            if cells > MAX_CELLS:
                raise BeatwireError(f"{name} has a sheet of over {MAX_CELLS:,} cells; save it as CSV")
            line = "\t".join(map(_as_text, row))
            rows += any(map(str.isdecimal, line))
            file.write((line or ('""' if rows > LEAST_ROWS else "")) + "\n")
    return rows


def _as_text(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    return "" if value is None else " ".join(str(value)[:1000].split())
