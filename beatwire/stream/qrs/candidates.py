"""What is measured of a possible QRS, and what is remembered of the accepted ones."""

import numpy as np

from beatwire.stream.compiled.intrinsics import dot
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import TINY, cosine, find_extremes, replace_sorted, vertex
from beatwire.stream.qrs.templates import SHAPE
from beatwire.stream.records import RATE, WRAP, Trace

REACH = 11  # R lies within 60 ms of the centre
SURROUND = 20
RECENT = 8
TYPICAL = 0.85  # likeness to the template
OTHER_FLANK = 8  # samples

CANDIDATE = np.dtype(
    [
        ("centre", "f8"),  # in internal samples
        ("apex", "f8"),  # R
        ("steepness", "f8"),
        ("height", "f8"),
        ("lean", "f8"),  # from -1 for a QRS that only falls to 1 for one that only rises
        ("sign", "f8"),  # of R
        ("step", "f8"),  # how far it leaves the baseline shifted, over its height
        ("swell", "f8"),  # how far the baseline moves around it, from 0 to 1
        ("likeness", "f8"),  # to the dominant template
        ("edge_likeness", "f8"),  # of its sharp edges alone
        ("edge_gain", "f8"),  # their size over the template's
        ("echo", "f8"),  # likeness to the beat before
        ("certainty", "f8"),  # that it is a QRS
        ("noise", "f8"),  # the chance that noise hides its shape
        ("breaks_before", "i8"),  # the count of gaps just before and just after it
        ("breaks_after", "i8"),
    ],
    align=True,
)

HISTORY = np.dtype(
    [
        ("beats", "i8"),
        ("last", CANDIDATE),
        ("last_slope", "f4", SHAPE),
        ("last_energy", "f8"),
        ("earlier_steepness", "f8"),  # of the beat before the last
        ("gains", "i8"),  # beats that have set the gain
        ("steepnesses", "f4", RECENT),
        ("ordered_steepnesses", "f4", RECENT),
        ("steepness", "f8"),  # their median: the automatic gain
        ("height", "f8"),
        ("lean", "f8"),
        ("swell", "f8"),
        ("likeness", "f8"),
        ("certainty", "f8"),
        ("intervals", "i8"),
        ("rrs", "f4", RECENT),
        ("ordered_rrs", "f4", RECENT),
        ("last_typical", "f8"),  # the same for beats that look like the template
        ("typical_intervals", "i8"),
        ("typical_rrs", "f4", RECENT),
        ("ordered_typical_rrs", "f4", RECENT),
    ],
    align=True,
)


def start_history(history: Record) -> None:
    history["rrs"] = history["ordered_rrs"] = history["typical_rrs"] = history["ordered_typical_rrs"] = 0.8
    history["last"]["centre"] = history["last_typical"] = -1e9


@kernel
def measure_candidate(candidate: Record, trace: Trace, usual_lean: float) -> None:
    centre = int(candidate.centre + 0.5)
    at = (centre - SURROUND) & WRAP
    left = (trace[at] + trace[at + 2] + trace[at + 4]) / 3
    right = (trace[at + 2 * SURROUND] + trace[at + 2 * SURROUND - 2] + trace[at + 2 * SURROUND - 4]) / 3
    rest = 0.7 * left + 0.3 * right  # the ST segment is a poorer guide than the PR segment
    top, bottom = find_extremes(trace, at + SURROUND, REACH)
    rise, fall = max(trace[top] - rest, 0.0), max(rest - trace[bottom], 0.0)
    candidate.height = trace[top] - trace[bottom]
    candidate.lean = (rise - fall) / (rise + fall + TINY)
    candidate.step = min(max((right - left) / (candidate.height + TINY), -2.0), 2.0)
    highest, lowest = max(left, right), min(left, right)
    for k in range(centre - 160, centre - SURROUND, 9):
        a, b, c = trace[k & WRAP], trace[(k - 14) & WRAP], trace[(k - 28) & WRAP]
        middle = min(max(a, b), max(min(a, b), c))  # the median passes over an earlier QRS
        highest, lowest = max(highest, middle), min(lowest, middle)
    candidate.swell = (highest - lowest) / (highest - lowest + candidate.height + TINY)
    # When R and S are alike in size, keeping to the usual one keeps the intervals steady.
    upward = candidate.lean + 0.25 * np.sign(usual_lean) > 0
    apex = top if upward else bottom
    candidate.sign = 1.0 if upward else -1.0
    candidate.apex = centre - SURROUND + apex - at + vertex(trace[apex - 1], trace[apex], trace[apex + 1])


@kernel
def align_with_last(beat: Record, history: Record, slope: Trace) -> None:
    """A wide QRS with two like flanks is centred on either. Keep to one, or it would pass for two shapes."""
    offset, usual = beat.centre - beat.apex, history.last.centre - history.last.apex
    if history.beats > 0 and offset * usual < 0 and OTHER_FLANK < abs(offset - usual) <= SHAPE // 2:
        at = (int(beat.apex + usual + 0.5) - SHAPE // 2) & WRAP
        product, energy = dot(slope, at, history.last_slope, 0, SHAPE), dot(slope, at, slope, at, SHAPE)
        if cosine(product, energy, history.last_energy) > TYPICAL:
            beat.centre, beat.likeness = beat.apex + usual, history.last.likeness


@kernel
def remember_beat(history: Record, beat: Record, slope: Trace) -> None:
    if history.beats > 0 and beat.breaks_after == history.last.breaks_before:
        rr = np.float32(min((beat.centre - history.last.centre) / RATE, 3.0))
        for _ in range(1 if history.intervals > 0 else RECENT // 2 + 1):
            replace_sorted(history.ordered_rrs[:], history.rrs[history.intervals % RECENT], rr)
            history.rrs[history.intervals % RECENT] = rr
            history.intervals += 1
    if beat.likeness > TYPICAL or (beat.edge_likeness > TYPICAL and beat.edge_gain > 0.5):
        rr = np.float32((beat.centre - history.last_typical) / RATE)
        if rr < 3:
            slot = history.typical_intervals % RECENT
            replace_sorted(history.ordered_typical_rrs[:], history.typical_rrs[slot], rr)
            history.typical_rrs[slot] = rr
            history.typical_intervals += 1
        history.last_typical = beat.centre
    if history.beats == 0 or beat.certainty > 0.7:
        steepness = np.float32(beat.steepness)
        for _ in range(1 if history.beats > 0 else RECENT):
            replace_sorted(
                history.ordered_steepnesses[:], history.steepnesses[history.gains % RECENT], steepness
            )
            history.steepnesses[history.gains % RECENT] = steepness
            history.gains += 1
        history.steepness = history.ordered_steepnesses[RECENT // 2 - 1]
        step = max(1 / (history.beats + 1), 0.15 * (1 - beat.noise))
        height = min(beat.height, 2 * history.height) if history.beats > 0 else beat.height
        history.height += step * (height - history.height)
        history.lean += max(1 / (history.beats + 1), 0.02) * (beat.lean - history.lean)
    history.swell += 0.15 * (beat.swell - history.swell)
    history.likeness += 0.15 * (beat.likeness - history.likeness)
    history.certainty += 0.15 * (beat.certainty - history.certainty)
    history.earlier_steepness = history.last.steepness
    at = (int(beat.centre + 0.5) - SHAPE // 2) & WRAP
    for k in range(SHAPE):
        history.last_slope[k] = slope[at + k]
    history.last_energy = dot(slope, at, slope, at, SHAPE)
    history.last = beat
    history.beats += 1
