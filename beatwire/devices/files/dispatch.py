"""Hands a file to the reader of its format. Readers are imported on demand, to keep the start short."""

import contextlib
import dataclasses
import errno
import importlib
import io
import shutil
import tempfile
import weakref
from pathlib import Path, PurePath

from beatwire.devices.files.formats import detect_format
from beatwire.devices.files.limits import MB
from beatwire.devices.files.locate import only_record
from beatwire.devices.files.recording import Recording
from beatwire.devices.files.wfdb_record import open_wfdb
from beatwire.errors import BeatwireError

MAX_LAYERS = 2  # a .csv.gz in a zip

# Each takes the name for messages, the path, and the values of --lead and --fs.
_READERS = {
    "edf": "edf.open_edf",
    "matlab": "matlab.open_matlab",
    "matlab-hdf5": "matlab.open_matlab_hdf5",
    "npy": "arrays.open_npy",
    "json": "text.json_document.open_json",
    "wav": "wav.open_wav",
    "xdf": "xdf.open_xdf",
    "biopac": "biopac.open_biopac",
    "xlsx": "spreadsheet.open_xlsx",
}


class Opener:
    """Opens one source. What it unpacks lasts for as long as the recording can be read."""

    def __init__(self, lead: str | None, fs: float | None) -> None:
        self.lead, self.fs = lead, fs
        self._folders = contextlib.ExitStack()
        self._layers = 0
        self._packed = 0  # the size of the outermost archive

    def open(self, name: str, source: Path | io.FileIO) -> Recording:
        with self._folders:
            try:
                recording = self._open(name, source)
            except MemoryError:
                raise BeatwireError(f"{name} does not fit in memory; save the ECG as CSV or EDF") from None
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise
                raise BeatwireError(
                    f"{tempfile.gettempdir()} has no room to read {name}; set TMPDIR to a larger folder"
                ) from None
            weakref.finalize(recording.read, self._folders.pop_all().close)
        return recording

    def _open(self, name: str, source: Path | io.FileIO) -> Recording:
        if isinstance(source, Path) and source.suffix.lower() == ".hea":
            return open_wfdb(source, self.lead, self.fs)
        from beatwire.devices.files.text import open_text, read_opening

        with contextlib.ExitStack() as cleanup:
            file = cleanup.enter_context(io.FileIO(source) if isinstance(source, Path) else source)
            opening = read_opening(file)
            if not opening:
                raise BeatwireError(f"{name} is empty: it holds no samples")
            kind = detect_format(name, opening)
            if kind in ("text", "messages"):
                recording = open_text(name, kind, opening, file, self.lead, self.fs)
                if recording.length is None:  # a pipe is read as its samples are wanted
                    self._folders.push(cleanup.pop_all())
                return recording
            if not isinstance(source, Path) or not file.seekable():
                source = self._new_folder() / "piped"
                with source.open("wb") as copy:
                    copy.write(opening)
                    shutil.copyfileobj(file, copy, MB)
        return self._read(name, source, kind) if kind in _READERS else self._unpack(name, source, kind)

    def _read(self, name: str, path: Path, kind: str) -> Recording:
        module, _, function = _READERS[kind].rpartition(".")
        reader = getattr(importlib.import_module(f"{__package__}.{module}"), function)
        return reader(name, path, self.lead, self.fs)

    def _unpack(self, name: str, path: Path, kind: str) -> Recording:
        from beatwire.devices.files import archives

        members = archives.list_zip(name, path) if kind == "zip" else []
        if any(member.filename == "xl/workbook.xml" for member in members):
            return self._read(name, path, "xlsx")
        if {"mimetype", "[Content_Types].xml"} & {member.filename for member in members}:
            raise BeatwireError(f"{name} is an office document but no .xlsx; save it as .xlsx or CSV")
        self._layers += 1
        if self._layers > MAX_LAYERS:
            raise BeatwireError(f"{name} is packed more than {MAX_LAYERS} times over; unpack it first")
        self._packed = self._packed or path.stat().st_size
        folder = self._new_folder()
        if kind != "zip":
            return self._open(name, archives.decompress(name, path, kind, folder, self._packed))
        suffixes = {PurePath(member.filename).suffix.lower() for member in members}
        if len(members) != 1 and ".hea" not in suffixes and suffixes != {".npy"}:
            raise archives.refuse_several(name, members)
        paths = archives.extract(name, path, members, folder, self._packed)
        if suffixes == {".npy"}:
            from beatwire.devices.files.arrays import open_npz

            return open_npz(name, paths, self.lead, self.fs)
        if ".hea" not in suffixes:
            return self._open(f"{name}/{archives.base_name(members[0])}", paths[0])
        try:
            header = only_record(folder)
        except BeatwireError:
            raise archives.refuse_several(name, members) from None
        try:
            return dataclasses.replace(self._open(name, header), name=name)
        except BeatwireError as error:
            raise BeatwireError(str(error).replace(str(folder), name)) from None

    def _new_folder(self) -> Path:
        folder = tempfile.mkdtemp(prefix="beatwire-")
        self._folders.callback(shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)
