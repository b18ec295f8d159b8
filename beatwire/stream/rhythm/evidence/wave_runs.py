"""Ventricular tachycardia from the waves, where its beats are not all found or there is no usual beat yet."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.rhythm.evidence.cusum import CUSUM, weigh
from beatwire.stream.rhythm.evidence.history import CLEAN, past
from beatwire.stream.rhythm.rhythms import IN_VT
from beatwire.stream.rhythm.signs import CLEAR_BEAT, OTHER_BEATS, VT, show

CONVINCING, CONVINCING_IN_NOISE = -1.0, 2.0  # log odds
OPENING_LIMITS = (0.0, 6.0, 0.0, 0.0)  # with no usual beat to compare, one look is not enough
REPEATS, REPEATS_IF_LONE = 0.1, 0.3  # waves that repeat less have no rate
BUSY = 0.45  # waves spend less than this share of their time near the baseline; lone beats spend more
END_WAVES = 0.8  # the first and the last wave lie partly outside the span between them
NARROW = 4.0  # breadth of a QRS that no ventricle makes on its own
OPENING_BEATS = 30  # a fast, wide rhythm that is not taken for VT by then is the wearer's own
FEWEST_BEATS = 3
SAME_ONSET_S = 0.25
HALF_FOUND = 0.2  # how near to two the waves per beat must be, for every second beat to have been missed

WAVE_RUN = np.dtype(
    [
        ("onset", "f8"),
        ("last_wave", "f8"),
        ("seen_until", "f8"),  # the end of the last look that found it
        ("rate", "f8"),
        ("conducted_until", "f8"),  # no run reaches back past a clean, slower beat from above the ventricles
        ("opening", CUSUM),
    ],
    align=True,
)


@kernel
def _rate_and_end(state: Record) -> tuple[float, float]:
    """Clean beats of one shape and pace are exact. The waves' period may be that from a QRS to its T wave."""
    look, labels, beat = state.waves.look, state.ventricular_run, past(state.history, np.int64(0))
    if min(labels.alike, labels.length) >= FEWEST_BEATS and beat.time > look.start:
        rate = 60 / np.float64(beat.rr)
        if rate > state.settings.ventricular_tachycardia_rate or abs(look.rate / rate - 2) > HALF_FOUND:
            return rate, min(beat.time, look.last_wave - 60 / rate)
    return look.rate, look.last_wave - 60 / look.rate


@kernel
def judge_wave_run(state: Record, noisy: bool) -> None:
    """Weigh the last look at the waves."""
    run, look, settings = state.wave_run, state.waves.look, state.settings
    running = look.run > (CONVINCING_IN_NOISE if noisy and state.rhythm != IN_VT else CONVINCING)
    if not state.wearer.trusted and state.rhythm != IN_VT:
        weigh(run.opening, look.run, look.start, OPENING_LIMITS)
        running, run.opening.convinced = run.opening.convinced, False
    if not running:
        return
    repeats = REPEATS if state.waves.x.near_baseline < BUSY else REPEATS_IF_LONE
    rate, until = _rate_and_end(state)
    if not (rate > settings.ventricular_tachycardia_rate and look.repetition > repeats):
        return
    # Once the run is longer than one look, its waves are counted on.
    run.onset = max(look.first_wave if run.seen_until < look.start else run.onset, run.conducted_until)
    run.seen_until, run.last_wave, run.rate = look.stop, look.last_wave, rate
    labels = state.ventricular_run
    if labels.length >= FEWEST_BEATS and abs(labels.onset - run.onset) < SAME_ONSET_S:  # beats are exact
        run.onset = labels.onset
    count = np.floor((run.last_wave - run.onset) * run.rate / 60 + END_WAVES)
    if count >= settings.ventricular_tachycardia_beats:
        show(state.signs, VT, run.onset, until, run.rate, count)
        state.ventricular_run.others = 0
        state.signs.bits = state.signs.bits & ~(1 << OTHER_BEATS) | 1 << CLEAR_BEAT


@kernel
def judge_usual_beat(state: Record, beat: Record, breadth: float) -> None:
    """A stream may open in VT, so a usual beat is trusted only once it is slow, narrow or judged."""
    wearer = state.wearer
    if wearer.trusted or wearer.own_beats < FEWEST_BEATS or beat.noise >= CLEAN:
        return
    slow = wearer.rr * state.settings.ventricular_tachycardia_rate > 60
    wearer.trusted = slow or wearer.own_beats > OPENING_BEATS or breadth < NARROW
