"""MATLAB files that come without a WFDB header."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from beatwire.devices.files.arrays import MAX_CHANNELS, MAX_DEPTH, Key, flatten, open_arrays
from beatwire.devices.files.libraries import import_extra, reading
from beatwire.devices.files.limits import MAX_LOADED, MB, check_size, check_unpacked
from beatwire.devices.files.recording import Recording

_COMPRESSED = 15  # the type of a data element
_KIND = "a MATLAB file"


def open_matlab(name: str, path: Path, lead: str | None, fs: float | None) -> Recording:
    from scipy.io import loadmat

    size = path.stat().st_size
    check_size(name, size, MAX_LOADED, "save it with -v7.3, which is read in pieces")
    with path.open("rb") as file, reading(name, _KIND):
        unpacked = 0
        for length in _unpacked_lengths(file):
            unpacked += length
            check_unpacked(name, unpacked, size, MAX_LOADED)
        file.seek(0)
        loaded = loadmat(file, simplify_cells=True)
    variables = flatten({key: value for key, value in loaded.items() if not key.startswith("__")})
    for key, value in list(variables.items()):  # cells, and arrays of structures
        if isinstance(value, list) or (
            isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
        ):
            for number, entry in enumerate(value[:MAX_CHANNELS], 1):
                variables |= flatten(entry, (*key[:-1], f"{key[-1]} {number}"))
    return open_arrays(name, variables, lead, fs)


def _unpacked_lengths(file: IO[bytes]) -> Iterator[int]:
    """Unpacks the file a step at a time, since scipy believes whatever sizes it claims."""
    order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
    while order and len(tag := file.read(8)) == 8:
        kind, length = struct.unpack(f"{order}II", tag)
        end = file.tell() + length
        stream = zlib.decompressobj()
        while kind == _COMPRESSED and (block := file.read(min(end - file.tell(), 1 << 14))):
            yield len(stream.decompress(block))
        file.seek(end)


def open_matlab_hdf5(name: str, path: Path, lead: str | None, fs: float | None) -> Recording:
    h5py = import_extra("h5py", name, "a MATLAB 7.3 file")
    variables: dict[Key, Any] = {}
    seen: set[Any] = set()

    def visit(node: Any, key: Key) -> None:
        if node.id in seen or len(key) > MAX_DEPTH or len(seen) > 10 * MAX_CHANNELS:
            return
        seen.add(node.id)
        if isinstance(node, h5py.Group):
            for field in node:  # links and external storage could name any file on this machine
                if not field.startswith("#") and isinstance(node.get(field, getlink=True), h5py.HardLink):
                    visit(node[field], (*key, field))
        elif isinstance(node, h5py.Dataset) and node.shape and not (node.external or node.is_virtual):
            check_unpacked(name, node.nbytes, path.stat().st_size)
            check_size(name, int(np.prod(node.chunks or 0)) * node.dtype.itemsize, 256 * MB)
            if h5py.check_dtype(ref=node.dtype):
                visit_cell(node, key)
            elif node.attrs.get("MATLAB_class") in (b"char", "char"):
                variables[key] = "".join(map(chr, node[()].ravel())) if node.size < 1000 else ""
            else:
                variables[key] = node[()] if node.size == 1 else node

    def visit_cell(node: Any, key: Key) -> None:
        keys = []
        for number, reference in enumerate(node[()].ravel() if node.size <= MAX_CHANNELS else (), 1):
            keys.append((*key[:-1], f"{key[-1]} {number}"))
            visit(node.file[reference], keys[-1])
        variables[key] = [variables.get(inner) for inner in keys]

    with reading(name, _KIND), h5py.File(path, "r") as file:
        visit(file, ())
        return open_arrays(name, variables, lead, fs)
