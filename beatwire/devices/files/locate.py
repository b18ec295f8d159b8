"""From what the user typed to a file: here, under `BEATWIRE_DATA`, or from PhysioNet."""

import os
import re
from pathlib import Path

from beatwire.errors import BeatwireError

# A database, perhaps its version, perhaps folders, and a record: mitdb/208, ptb-xl/1.0.3/records500/...
_PHYSIONET_NAME = re.compile(r"[a-z][a-z0-9-]*(/\d+\.\d+(\.\d+)?)?(/\w[\w-]*)+", re.ASCII)
_RECORD_PARTS = (".dat", ".mat", ".atr", ".qrs", ".beats", ".rhythm", ".jsonl", ".leadoff", ".marks")


def locate(source: str) -> Path:
    """The file to read. For a WFDB record that is its header, whichever of its files was named."""
    if not source:
        raise BeatwireError("the source is empty; give a path, or a record such as mitdb/208")
    path = Path(os.path.expanduser(source))
    data = os.environ.get("BEATWIRE_DATA")
    for candidate in (path, Path(data, path)) if data else (path,):
        if found := _find(candidate):
            return found
    name = source.removesuffix(".hea").removesuffix(".dat")
    # A path into a folder that is here is a slip of the hand, and nothing to ask a server about.
    if _PHYSIONET_NAME.fullmatch(name) and not Path(path.parts[0]).exists():
        from beatwire.devices.files.physionet import fetch_record

        return fetch_record(name)
    where = f", here or under {data}" if data and not path.is_absolute() else ""
    raise BeatwireError(f"found no file or record {source}{where}; give a path, or a name such as mitdb/208")


def _find(path: Path) -> Path | None:
    stems = [path.name, path.stem] if path.suffix.lower() in _RECORD_PARTS else [path.name]
    if path.is_file() and path.suffix and len(stems) == 1:
        return path
    for header in (path.parent / f"{stem}{suffix}" for stem in stems for suffix in (".hea", ".HEA")):
        if header.is_file():
            return header
    if path.is_dir():
        return only_record(path)
    return path if path.exists() else None


def only_record(folder: Path) -> Path:
    headers = sorted(folder.glob("*.hea"))
    stems = {header.stem for header in headers}
    records = [header for header in headers if not _is_segment(header.stem, stems)]
    if len(records) == 1:
        return records[0]
    if not records:
        raise BeatwireError(f"{folder} is a folder with no WFDB record in it; name a file")
    shown = ", ".join(str(header.with_suffix("")) for header in records[:5])
    more = ", ..." if len(records) > 5 else ""
    raise BeatwireError(f"{folder} holds {len(records)} records; name one: {shown}{more}")


def _is_segment(name: str, records: set[str]) -> bool:
    """Segments are named after their record, as in 3000003_0001 and 3000003_layout."""
    match = re.fullmatch(r"(.+)_(\d{4,}|layout)", name)
    return match is not None and match[1] in records
