"""A monitor's whole state, byte for byte. Only the very same code and settings can go on from it.

A snapshot serves any release, but a monitor that resumes one may judge a borderline episode differently.
"""

import functools
import hashlib
import struct
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import beatwire.stream

if TYPE_CHECKING:
    from beatwire.monitor import Monitor

_HEADER = struct.Struct("=32sII")  # the code's digest, the monitor's `setup`, and the state's checksum


@functools.cache
def _code_digest() -> bytes:
    """Of the layout, and of the source too, since a field can change its meaning and keep its place."""
    from beatwire.stream.pipeline import STATE

    sources = sorted(Path(beatwire.stream.__file__).parent.rglob("*.py"))
    return hashlib.sha256(repr(STATE).encode() + b"".join(map(Path.read_bytes, sources))).digest()


def read_code() -> None:
    """Call at the start, since an upgrade can replace the files under a running process."""
    _code_digest()


def copy_state(monitor: "Monitor") -> bytes | None:
    if not monitor.is_self_contained:
        return None
    state = monitor.states.tobytes()
    return _HEADER.pack(_code_digest(), monitor.setup, zlib.crc32(state)) + state


def is_usable(copy: bytes) -> bool:
    """It is undamaged, and from this code. That matters, since the compiled code checks no bounds."""
    if len(copy) < _HEADER.size:
        return False
    digest, _, checksum = _HEADER.unpack_from(copy)
    return bool(digest == _code_digest() and checksum == zlib.crc32(copy[_HEADER.size :]))


def restore_state(monitor: "Monitor", copy: bytes) -> bool:
    """False, with `monitor` left as it was, if the copy is unusable or was made under other settings."""
    fits = monitor.is_self_contained and len(copy) == _HEADER.size + monitor.states.nbytes
    if not (fits and is_usable(copy) and _HEADER.unpack_from(copy)[1] == monitor.setup):
        return False
    monitor.states.view(np.uint8)[:] = np.frombuffer(copy, np.uint8, offset=_HEADER.size)
    return True
