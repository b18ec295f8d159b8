"""MATLAB files that come without a WFDB header."""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from beatwire.devices.files.arrays import MAX_CHANNELS, MAX_DEPTH, flatten, open_arrays
from beatwire.devices.files.columns.rates import Key
from beatwire.devices.files.libraries import import_extra, reading
from beatwire.devices.files.limits import MAX_LOADED, MB, check_size, check_unpacked
from beatwire.devices.files.recording import Recording
from beatwire.errors import BeatwireError

MAX_CELLS = 500_000
_COMPRESSED = 15  # the type of a data element
# The head of an array of cells, structures or objects: its flags, and then its dimensions.
_CELLS = {
    "<": re.compile(rb"\x06\0\0\0\x08\0\0\0[\x01-\x03].{7}[\x05\x06]\0\0\0(.{4})(?=(.{8,128}))", re.S),
    ">": re.compile(rb"\0\0\0\x06\0\0\0\x08.{3}[\x01-\x03].{4}\0\0\0[\x05\x06](.{4})(?=(.{8,128}))", re.S),
}
_KIND = "a MATLAB file"


def open_matlab(name: str, path: Path, lead: str | None, fs: float | None) -> Recording:
    from scipy.io import loadmat

    size = path.stat().st_size
    check_size(name, size, MAX_LOADED, "save it with -v7.3, which is read in pieces")
    with path.open("rb") as file, reading(name, _KIND):
        _check_claims(name, file, size)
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


def _check_claims(name: str, file: IO[bytes], size: int) -> None:
    """scipy makes room for whatever sizes a file claims, so they are measured first."""
    order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
    if order is None:  # version 4, which has neither compression nor cells
        return
    unpacked, cells, rest = 0, 0, b""
    for block in _unpack(file, order):
        unpacked += len(block)
        check_unpacked(name, unpacked, size, MAX_LOADED)
        for match in _CELLS[order].finditer(text := rest + block):
            if match.end() + 8 > len(rest):
                count = min(struct.unpack(f"{order}I", match[1])[0], len(match[2])) // 4
                cells += abs(math.prod(struct.unpack_from(f"{order}{count}i", match[2])))
        if cells > MAX_CELLS:
            raise BeatwireError(
                f"{name} has over {MAX_CELLS:,} cells or structures; save the ECG as an array"
            )
        rest = text[-200:]


def _unpack(file: IO[bytes], order: str) -> Iterator[bytes]:
    while len(tag := file.read(8)) == 8:
        kind, length = struct.unpack(f"{order}II", tag)
        end = file.tell() + length
        stream = zlib.decompressobj()
        while block := file.read(min(end - file.tell(), 1 << 14)):
            yield stream.decompress(block) if kind == _COMPRESSED else block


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
