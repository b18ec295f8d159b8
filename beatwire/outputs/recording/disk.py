"""Writes that leave a file whole, whether the process is killed or the disk fills.

No file stays open between writes, so a thousand devices need no thousands of descriptors.
"""

import contextlib
import io
from pathlib import Path

_PAGE = 4096  # a write within one page is never cut short by a signal


def _write_all(file: io.FileIO, content: bytes | bytearray) -> None:
    done = 0
    while done < len(content):
        done += file.write(content[done:])


class GrowingFile:
    """Bytes wait in `pending` until `save` has put all of them on disk, followed by `trailer`."""

    def __init__(self, trailer: bytes = b"") -> None:
        self.trailer = trailer
        self.pending = bytearray()
        self.saved = 0
        self.started = False
        self.failing = False

    @property
    def size(self) -> int:
        return self.saved + len(self.pending)

    def save(self, path: Path) -> None:
        if self.started and not self.pending:
            return
        self.failing = True
        with io.FileIO(path, "r+") as file:
            file.seek(self.saved)
            try:
                _write_all(file, self.pending + self.trailer)
            except OSError:
                with contextlib.suppress(OSError):  # take back the part that fitted
                    file.truncate(self.saved + len(self.trailer))
                    file.seek(self.saved)
                    file.write(self.trailer)
                raise
        self.saved = self.size
        self.pending.clear()
        self.started, self.failing = True, False


def replace_text(path: Path, text: str, previous: str | None) -> None:
    """Change a small file from `previous` to `text` in one step."""
    if previous is not None and len(previous) <= len(text) <= _PAGE:
        # In place: far cheaper than a rename, and it needs no free space.
        with io.FileIO(path, "r+") as file:
            _write_all(file, text.encode("ascii"))
        return
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.write_bytes(text.encode("ascii"))
        draft.replace(path)
    except OSError:
        draft.unlink(missing_ok=True)
        raise
