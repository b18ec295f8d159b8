"""Training listens in on the live path: the stages copy what they were about to judge into notes."""

from beatwire.stream.findings import Trace
from beatwire.stream.jit import kernel

CANDIDATE_NOTE, BEAT_NOTE = 0.0, 1.0
HEAD = 3  # a note is its kind, the position of R in internal samples, a certainty, then the values
NOTE_WIDTH = HEAD + 104


@kernel
def take_note(notes: Trace, kind: float, apex: float, certainty: float, values: Trace) -> None:
    """Row 0 counts the notes. A live monitor passes no other rows, and nothing is noted."""
    row = int(notes[0, 0]) + 1
    if row < len(notes):
        notes[0, 0] = row
        notes[row, 0], notes[row, 1], notes[row, 2] = kind, apex, certainty
        for k in range(min(len(values), NOTE_WIDTH - HEAD)):
            notes[row, HEAD + k] = values[k]
