"""Records from PhysioNet, kept in a cache."""

import http.client
import logging
import os
import re
import shutil
import tempfile
import urllib.error
import urllib.request
from pathlib import Path

from beatwire.devices.files.wfdb_header import NO_FILE, read_header
from beatwire.errors import BeatwireError

log = logging.getLogger(__name__)

DEFAULT_SERVER = "https://physionet.org/files"
TIMEOUT_S = 20
_PLAIN_NAME = re.compile(r"\w[\w.-]*", re.ASCII)


def cache_folder() -> Path:
    if folder := os.environ.get("BEATWIRE_CACHE"):
        return Path(folder)
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(root, "beatwire")


def fetch_record(name: str) -> Path:
    """The header of a record such as `mitdb/208`, downloaded with its signals unless they are cached."""
    database, *folders, record = name.split("/")
    if not folders or "." not in folders[0]:
        folders.insert(0, "1.0.0")
    folder = cache_folder().joinpath("physionet", database, *folders)
    header = folder / f"{record}.hea"
    if header.is_file():
        return header
    server = (os.environ.get("BEATWIRE_PHYSIONET") or DEFAULT_SERVER).rstrip("/")
    url = "/".join((server, database, *folders))
    log.info("downloading %s from %s into %s", name, url, folder)
    cache_folder().mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache_folder(), prefix="download-") as scratch:
        files = _download_record(name, url, record, Path(scratch))
        folder.mkdir(parents=True, exist_ok=True)
        # The header goes last: once it is in the cache, the whole record is.
        for file in reversed(files):
            file.replace(folder / file.name)
    return header


def _download_record(name: str, url: str, record: str, scratch: Path) -> list[Path]:
    wanted = [f"{record}.hea"]
    for file in wanted:  # grows as headers name more files
        _download(name, f"{url}/{file}", scratch / file)
        if not file.endswith(".hea"):
            continue
        try:
            header = read_header(scratch / file)
        except BeatwireError:
            raise BeatwireError(f"{url}/{file} is not a WFDB header; is a proxy answering instead?") from None
        named = [signal.file for signal in header.signals if signal.file != NO_FILE]
        if file == wanted[0]:
            named += [f"{segment}.hea" for segment, _ in header.segments if segment != NO_FILE]
        if not all(map(_PLAIN_NAME.fullmatch, named)):
            raise BeatwireError(f"{url}/{file} names a file outside its folder, so it was not downloaded")
        wanted += [other for other in dict.fromkeys(named) if other not in wanted]
    return [scratch / file for file in wanted]


def _download(name: str, url: str, path: Path) -> None:
    try:
        with urllib.request.urlopen(url, timeout=TIMEOUT_S) as response, path.open("wb") as file:
            shutil.copyfileobj(response, file)
            if getattr(response, "length", None):
                raise ConnectionError("the transfer broke off")
    except (OSError, ValueError, http.client.HTTPException) as error:
        if isinstance(error, urllib.error.HTTPError) and error.code == 404:
            raise BeatwireError(
                f"found no file or record {name}, and no {url}; check the name "
                "(a database's version other than 1.0.0 goes in it, as in ludb/1.0.1/data/1)"
            ) from None
        raise BeatwireError(
            f"found no {name} here, and cannot download {url} ({getattr(error, 'reason', error)}); "
            f"connect and try again, or copy the record to FOLDER/{name}.* and set BEATWIRE_DATA=FOLDER; "
            "`beatwire demo` works offline"
        ) from None
