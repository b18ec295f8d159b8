"""The last beats, and what the wearer's own beats are like."""

import numpy as np

from beatwire.stream.compiled.intrinsics import dot
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import cosine
from beatwire.stream.qrs.templates import SHAPE
from beatwire.stream.records import N, Q, S, V

KEPT = 64
OWN = 0.85  # correlation with the usual beat
CLEAN = 0.3  # chance of noise
LARGER = 1.5  # early waves of this size only happen to look like the usual beat
SURE = 0.8  # chance that it is a QRS
REPEATS = 0.93  # likeness to the beat before, which noise seldom reaches
CROWDED_S = 0.3
LAG = 2  # samples by which two beats' centres may differ
LONGEST_RR_S = 30.0

# Running sums, so that any stretch's figures are a difference of two.
TOTALS = np.dtype([("seconds", "f8"), ("intervals", "u4"), ("ventricular", "u4")], align=True)
PAST_BEAT = np.dtype(
    [
        ("time", "f8"),
        ("totals", TOTALS),
        ("rr", "f4"),  # NaN for the first, and after a gap
        ("likeness", "f4"),  # to the usual beat
        ("echo", "f4"),  # likeness to the beat before
        ("noise", "f4"),
        ("v_odds", "f4"),
        ("label", "i1"),
        ("own", "?"),  # it has the wearer's usual shape
        ("credible", "?"),  # it is own, clean or like the one before: no artefact
        ("ventricular", "?"),
    ],
    align=True,
)
HISTORY = np.dtype([("count", "i8"), ("beats", PAST_BEAT, KEPT), ("shape", "f4", SHAPE)], align=True)
WEARER = np.dtype(
    [
        ("own_beats", "i8"),  # clean ones
        ("height", "f8"),  # of those; 0 before the first
        ("rr", "f8"),  # between two of them
        ("trusted", "?"),  # the usual beat is known not to be that of a VT
        ("shape", "f4", SHAPE),  # of the usual beat, as it was before any alarm
    ],
    align=True,
)


@kernel
def past(history: Record, age: int) -> Record:
    """The beat `age` beats before the newest."""
    return history.beats[(history.count - 1 - age) & (KEPT - 1)]


@kernel
def beat_at(history: Record, time: float) -> Record:
    """The last beat up to `time`, or the oldest that is kept."""
    age = 0
    while age < min(history.count, KEPT) - 1 and past(history, age).time > time:
        age += 1
    return past(history, age)


@kernel
def shape_likeness(a: Record, b: Record) -> float:
    length, best = SHAPE - 8, -np.inf
    for start in range(4 - LAG, 5 + LAG):
        best = max(best, dot(a, start, b, 4, length))
    return cosine(best, dot(a, 4, a, 4, length), dot(b, 4, b, 4, length))


@kernel
def is_clear(beat: Record) -> bool:
    """A beat of any shape that stands alone in a clean trace."""
    crowded = beat.rr < CROWDED_S or beat.next_rr < CROWDED_S
    return bool(beat.noise < CLEAN and beat.certainty > SURE and not crowded)


@kernel
def is_own(beat: Record, wearer: Record) -> bool:
    if beat.label == S and beat.height > LARGER * wearer.height > 0:
        return False
    paced = beat.label == Q and beat.noise < 0.5
    return bool(beat.similarity > OWN and (beat.label == N or beat.label == S or paced))


@kernel
def add_beat(history: Record, beat: Record, shape: Record, own: bool) -> None:
    before = past(history, np.int64(0))
    echo = 1.0 if own and before.own else shape_likeness(shape, history.shape[:])
    for k in range(SHAPE):
        history.shape[k] = shape[k]
    history.count += 1
    new = past(history, np.int64(0))
    new.time, new.rr, new.noise, new.v_odds = beat.time, beat.rr, beat.noise, beat.odds[V]
    new.likeness, new.echo = beat.similarity if beat.similarity > 0 else 0.0, echo
    new.label, new.own, new.ventricular = beat.label, own, beat.label == V
    new.credible = new.likeness > OWN or (beat.noise < CLEAN and beat.certainty > SURE) or echo > REPEATS
    new.totals = before.totals
    new.totals.ventricular += new.ventricular
    if beat.rr < LONGEST_RR_S:
        new.totals.intervals += 1
        new.totals.seconds += beat.rr


@kernel
def learn_wearer(wearer: Record, history: Record, beat: Record, usual: Record) -> None:
    if beat.noise >= CLEAN or (beat.label == S and wearer.trusted):
        return
    for k in range(SHAPE):
        wearer.shape[k] = usual.slope[k]
    wearer.own_beats += 1
    wearer.height += (beat.height - wearer.height) * max(0.2, 1 / wearer.own_beats)
    if past(history, np.int64(1)).own and beat.rr < 2.5:
        wearer.rr += (beat.rr - wearer.rr) * (0.2 if wearer.rr else 1.0)
