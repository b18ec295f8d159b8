"""The model file: a zip of one JSON manifest and plain `.npy` arrays. It holds no pickle."""

import io
import json
import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.errors import BeatwireError

FORMAT = "beatwire-model"
VERSION = 1
SUFFIX = ".bwm"
SHIPPED = Path(__file__).parent / "shipped"
MAX_UNPACKED_BYTES = 64 << 20
MAX_MANIFEST_BYTES = 4 << 20
MANIFEST = "manifest.json"


@dataclass(frozen=True)
class ModelFile:
    kind: str  # which method reads it, such as "forest"
    features: list[str]
    records: list[str]  # what it was trained on
    details: dict[str, Any]  # credit, seed, and whatever else the method keeps
    arrays: dict[str, NDArray[Any]]


def write_model(path: Path, model: ModelFile) -> None:
    """Equal models give equal bytes, and a failed write leaves an earlier file as it was."""
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "kind": model.kind,
        "features": model.features,
        "records": model.records,
        "details": model.details,
    }
    members = {MANIFEST: json.dumps(manifest, indent=1).encode()}
    for name, array in model.arrays.items():
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        with zipfile.ZipFile(partial, "w") as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 9)
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise BeatwireError(f"cannot write the model to {path}: {error.strerror}") from None


def read_model(path: Path) -> ModelFile:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_UNPACKED_BYTES + 1)
    except OSError as error:
        raise BeatwireError(f"cannot read the model file {path}: {error.strerror}") from None
    if len(content) > MAX_UNPACKED_BYTES:
        raise damaged(path, f"it is over {MAX_UNPACKED_BYTES >> 20} MB")
    try:
        return _unpack(path, content)
    except BeatwireError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        MemoryError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise damaged(path, str(error)) from None


def damaged(path: Path, cause: str) -> BeatwireError:
    return BeatwireError(
        f"{path} is damaged or is not a beatwire model ({cause}); rebuild it with `beatwire train`"
    )


def _read_member(archive: zipfile.ZipFile, name: str, limit: int = MAX_UNPACKED_BYTES) -> bytes:
    """A member may lie about its size. zipfile bounds only a read of a given length, and only for deflate."""
    member = archive.getinfo(name)
    if member.file_size > limit or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("a part of it is too large, or packed by an unusual method")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _unpack(path: Path, content: bytes) -> ModelFile:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ValueError("it unpacks to more than any model")
        manifest = json.loads(_read_member(archive, MANIFEST, MAX_MANIFEST_BYTES))
        if manifest["format"] != FORMAT:
            raise ValueError("its manifest names another format")
        if manifest["version"] != VERSION:
            raise BeatwireError(
                f"{path} has model format version {manifest['version']}, and this beatwire reads "
                f"version {VERSION}; upgrade beatwire"
            )
        arrays = {
            name.removesuffix(".npy"): np.load(io.BytesIO(_read_member(archive, name)), allow_pickle=False)
            for name in archive.namelist()
            if name != MANIFEST
        }
    return ModelFile(
        str(manifest["kind"]),
        list(manifest["features"]),
        list(manifest["records"]),
        dict(manifest["details"]),
        arrays,
    )
