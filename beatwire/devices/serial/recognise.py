"""Tells a board's format from its bytes."""

from collections.abc import Sequence

from beatwire.devices.serial.boards import Board
from beatwire.devices.serial.wire import Format

PROOF = 24  # readings in a row, with nothing lost between them
STEP = 512  # bytes at a time, so that the wrong decoders never chew through a long backlog


class Recogniser:
    """Runs every candidate's decoder side by side, until one of them makes sense of the stream."""

    def __init__(self, boards: Sequence[Board]) -> None:
        self._candidates = [(board, format) for board in boards for format in board.formats]
        self._decoders = [format.decoder() for _, format in self._candidates]
        self._runs = [0] * len(self._candidates)

    def feed(self, data: bytes) -> tuple[Board, Format] | None:
        for start in range(0, len(data), STEP):
            for at, decoder in enumerate(self._decoders):
                for reading in decoder.feed(data[start : start + STEP]):
                    self._runs[at] = 1 if reading.lost else self._runs[at] + 1
                    if self._runs[at] >= PROOF:
                        return self._candidates[at]
        return None
