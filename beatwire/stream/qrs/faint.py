"""Tells a heart whose beats have become small from the P waves that go on when the ventricles stop.

A P wave stands alone. A beat, however small, brings its T wave and often a P wave: the usual ones after a
drop in gain, and new ones that repeat after an electrode has moved. Until those are seen, faint waves are
not counted, whatever the verifier makes of them.
"""

import numpy as np

from beatwire.stream.compiled.intrinsics import dot
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import TINY, cosine
from beatwire.stream.qrs.angle import find_centre
from beatwire.stream.qrs.candidates import RECENT
from beatwire.stream.qrs.templates import BEFORE, match_shape
from beatwire.stream.records import RATE, WRAP, Trace

FAINT = 0.34  # of the usual beat's height; P waves reach a fifth, and the filter shortens a narrow QRS
GRACE = 2.5  # usual intervals after a full-sized beat, in which the verifier alone decides
LONGEST_GRACE_S = 2.6
P_SIZED, ESCAPE_S = 0.22, 1.2  # between beats this slow, waves this small are those of a heart block
OWN_WAVES_S = 0.5  # after a full-sized beat, faint waves are its own T and U
NEIGHBOURHOOD = 0.36 * RATE  # of two waves this close, the steeper is the QRS
FORGOTTEN = 2.5 * RATE

# Where a P and a T wave would be, in samples from the QRS, and the half-width at which humps are measured.
PLACES = np.array([*range(-44, -28, 2), *range(29, 61, 2)])
HUMP = 12
BOTH_FLANKS = 24  # the longest P wave
FARTHEST_OFF = 12
CLEARANCE = 28  # a place this near another faint wave shows only that wave
LEAST_HUMPS = len(PLACES) * 0.02**2  # their energy, in QRS heights
SAME_QRS, EXACT_QRS = 0.8, 0.95
BY_CHANCE = 0.5  # the correlation that noise often reaches over so few places
PROOF, MOST_EVIDENCE = 0.8, 2.0  # each wave adds from -1/2 to 1/2

FAINT_WAVES = np.dtype(
    [
        ("evidence", "f8"),  # that they are beats
        ("last_full", "f8"),  # the centre of the last full-sized beat
        ("previous", "f8"),  # the centre of the wave that was weighed last
        ("centre", "f8"),  # this and the next three are of the wave that waits for its T wave
        ("steepness", "f8"),  # 0 if none waits
        ("height", "f8"),
        ("likeness", "f8"),
        ("humps", "f4", len(PLACES)),
        ("usual_humps", "f4", len(PLACES)),
        ("mean_humps", "f4", len(PLACES)),
    ],
    align=True,
)


@kernel
def _measure_humps(humps: Trace, wave: Trace, at: int, height: float, before: float, after: float) -> None:
    """`before` and `after` are the distances to the neighbouring waves."""
    for k in range(len(PLACES)):
        place = at + PLACES[k]
        clear = CLEARANCE - before < PLACES[k] < after - CLEARANCE
        clear &= 0 <= place - HUMP < len(wave) - 2 * HUMP
        place = place if clear else at
        humps[k] = clear * (wave[place] - (wave[place - HUMP] + wave[place + HUMP]) / 2) / (height + TINY)


@kernel
def _off_centre(usual: Record) -> int:
    """How far the middle of the usual QRS lies from its centre, which for a wide one is on a flank."""
    total = moment = 0.0
    for k in range(-BOTH_FLANKS, BOTH_FLANKS + 1):
        energy = np.float64(usual.wave[BEFORE + k] - usual.wave[BEFORE + k - 1]) ** 2
        total, moment = total + energy, moment + energy * k
    return min(max(int(np.rint(moment / (total + TINY))), -FARTHEST_OFF), FARTHEST_OFF)


@kernel
def _weigh_wave(state: Record, usual: Record, trace: Trace, following: float) -> None:
    humps, expected, mean, count = state.humps[:], state.usual_humps[:], state.mean_humps[:], len(PLACES)
    before, after = state.centre - state.previous, following - state.centre
    _measure_humps(
        humps, trace, ((int(state.centre + 0.5) - BEFORE) & WRAP) + BEFORE, state.height, before, after
    )
    _measure_humps(expected, usual.wave[:], BEFORE + _off_centre(usual), usual.height, before, after)
    energy, usual_energy = dot(humps, 0, humps, 0, count), dot(expected, 0, expected, 0, count)
    mean_energy, shared = dot(mean, 0, mean, 0, count), dot(humps, 0, expected, 0, count)
    kept = repeated = 0.0
    if usual_energy < LEAST_HUMPS:  # this wearer has no T wave to miss
        kept = 1.0 * (state.likeness > EXACT_QRS)
    elif state.likeness > SAME_QRS and cosine(shared, energy, usual_energy) > BY_CHANCE:
        kept = min(shared / usual_energy, 1.0)
    if min(energy, mean_energy) > LEAST_HUMPS:
        repeated = (cosine(dot(humps, 0, mean, 0, count), energy, mean_energy) - BY_CHANCE) / (1 - BY_CHANCE)
    state.evidence = min(max(state.evidence + max(kept, repeated) - 0.5, 0.0), MOST_EVIDENCE)
    for k in range(count):
        mean[k] += np.float32(0.4) * (humps[k] - mean[k])
    state.previous = state.centre


@kernel
def is_faint(candidate: Record, templates: Record) -> bool:
    return templates.earned and candidate.height < FAINT * templates.clusters[templates.dominant].height  # type: ignore[no-any-return]


@kernel
def note_faint_wave(state: Record, candidate: Record, usual: Record, slope: Trace, trace: Trace) -> None:
    """Weigh the wave that waits, now that the next has come, and let this one wait in its turn."""
    if candidate.centre - state.last_full < OWN_WAVES_S * RATE:
        return
    since = candidate.centre - state.centre
    if state.steepness > 0 and since < FORGOTTEN:
        if candidate.steepness < state.steepness * (1.0 if since < NEIGHBOURHOOD else 0.55):
            return
        if since >= NEIGHBOURHOOD:
            _weigh_wave(state, usual, trace, candidate.centre)
    # A broad wave's candidate may lie on one flank, and its other flank must not pass for a T wave.
    state.centre = find_centre(slope, int(candidate.centre + 0.5), np.int64(BOTH_FLANKS))
    state.steepness = candidate.steepness
    aligned = match_shape(usual, slope, int(state.centre + 0.5) - _off_centre(usual))[0]
    state.height, state.likeness = candidate.height, max(candidate.likeness, aligned)


@kernel
def note_full_beat(state: Record, beat: Record) -> None:
    state.last_full, state.steepness = beat.centre, 0.0
    if beat.likeness > SAME_QRS:
        state.evidence = 0.0


@kernel
def may_be_a_beat(state: Record, candidate: Record, history: Record, usual: Record) -> bool:
    """Of a faint wave."""
    rr = history.ordered_rrs[RECENT // 2]
    blocked = rr > ESCAPE_S and candidate.height < P_SIZED * usual.height
    grace = 0.0 if blocked else min(GRACE * rr, LONGEST_GRACE_S) * RATE
    return state.evidence >= PROOF or 0 < state.last_full > candidate.centre - grace  # type: ignore[no-any-return]
