"""Unpacks a compressed file, or the one recording in a zip, into a temporary folder."""

import bz2
import gzip
import logging
import lzma
import re
import shutil
import zipfile
import zlib
from pathlib import Path
from typing import Any

from beatwire.devices.files.limits import MAX_MEMBERS, MB, check_members, check_unpacked
from beatwire.errors import BeatwireError

log = logging.getLogger(__name__)

COMPRESSORS: dict[str, Any] = {"gzip": gzip, "bzip2": bz2, "xz": lzma}
_DAMAGE = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    lzma.LZMAError,
    zlib.error,
    EOFError,
    RuntimeError,
    ValueError,
)
_NO_RECORDING = re.compile(
    r"(.*/)?(\.[^./]|__MACOSX/|readme|licen[cs]e|thumbs\.db|sha\d+sums).*|.*(/|\.(md|pdf|png|jpe?g|html?))",
    re.I,
)
_PLAIN_NAME = re.compile(r"\w[\w .+-]{0,200}")


def decompress(name: str, path: Path, kind: str, folder: Path, packed: int) -> Path:
    """`packed` is the size of the user's file, of which `path` may be an inner layer."""
    target, size = folder / "unpacked", 0
    with path.open("rb") as raw, COMPRESSORS[kind].open(raw) as source, target.open("wb") as file:
        while True:
            try:
                block = source.read1(MB)
            except EOFError:
                log.warning("%s is truncated; reading what is there", name)
                break
            except (*_DAMAGE, OSError):
                raise _damaged(name) from None
            if not block:
                break
            size += file.write(block)
            check_unpacked(name, size, min(raw.tell(), packed))
    return target


def list_zip(name: str, path: Path) -> list[zipfile.ZipInfo]:
    """The members that may be a recording, or part of one."""
    with path.open("rb") as file:  # counted first, since zipfile holds the whole directory in memory
        file.seek(max(path.stat().st_size - 16 * MB, 0))
        if file.read().count(b"PK\x01\x02") > MAX_MEMBERS:
            raise BeatwireError(f"{name} holds over {MAX_MEMBERS:,} files; unpack it, and name one")
    try:
        with zipfile.ZipFile(path) as archive:
            return [member for member in archive.infolist() if not _NO_RECORDING.fullmatch(member.filename)]
    except (*_DAMAGE, OSError):
        raise _damaged(name) from None


def base_name(member: zipfile.ZipInfo) -> str:
    return re.split(r"[/\\]", member.filename)[-1]


def extract(name: str, path: Path, members: list[zipfile.ZipInfo], folder: Path, packed: int) -> list[Path]:
    """Members lie side by side in `folder`, whatever paths they claim. Only a plain name is kept."""
    check_members(name, members, packed)
    targets = []
    try:
        with zipfile.ZipFile(path) as archive:
            for number, member in enumerate(members):
                own = base_name(member)  # a WFDB header finds its files by name
                target = folder / (own if _PLAIN_NAME.fullmatch(own) else f"member {number}")
                if target.exists():
                    raise refuse_several(name, members)
                with archive.open(member) as source, target.open("wb") as file:
                    shutil.copyfileobj(source, file, MB)
                targets.append(target)
    except _DAMAGE:
        raise _damaged(name) from None
    return targets


def refuse_several(name: str, members: list[zipfile.ZipInfo]) -> BeatwireError:
    if not members:
        return BeatwireError(f"{name} is a zip that holds no recording")
    shown = ", ".join(member.filename[-60:] for member in members[:5]) + (", ..." if members[5:] else "")
    return BeatwireError(f"{name} is a zip of {len(members)} files ({shown}); unpack it, and name one")


def _damaged(name: str) -> BeatwireError:
    return BeatwireError(f"{name} is a damaged archive; copy or download it again")
