"""What is measured of a stretch of waves. Each is a ratio or a time, so gain and sign cannot matter."""

import numpy as np

from beatwire.stream.compiled.intrinsics import dot
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import TINY
from beatwire.stream.records import RATE, WRAP, Trace
from beatwire.stream.rhythm.evidence.history import past

THINNING = 3
THIN_RATE = RATE // THINNING
LONGEST = 208  # thinned samples: 3.5 s
SHORTEST_LAG, LONGEST_LAG = 8, 64  # from 450 down to 56 a minute

SHAPE_FEATURES = (
    "size", "above_wander", "frequency", "roughness", "fill", "slope_fill", "near_baseline", "near_level",
    "skew", "slope_skew", "crest", "slope_crest", "swings", "weakest_quarter", "last_quarter", "length",
)  # fmt: skip
PERIOD_FEATURES = (
    "repetition", "period", "trough", "slope_repetition", "second_repetition", "swings_per_period",
    "waves", "lag_3", "lag_6", "ripple", "ripple_fill", "ripple_repetition",
)  # fmt: skip
BEAT_FEATURES = (
    "beat_rate", "beats_per_wave", "unevenness", "v_odds", "likeness", "echo", "noise", "own_share",
    "breadth", "quarter_width", "clipped",
)  # fmt: skip
WEARER_FEATURES = (
    "knows_wearer", "usual_breadth", "own_count", "own_likeness", "own_gap", "own_unevenness",
    "own_per_wave", "background", "speed_up",
)  # fmt: skip
WAVE_FEATURES = SHAPE_FEATURES + PERIOD_FEATURES + BEAT_FEATURES + WEARER_FEATURES

STRETCH = np.dtype(
    [
        ("length", "i8"),
        ("rms", "f8"),  # in the trace's unit
        ("first", "f8"),  # seconds into it at which the waves begin and end
        ("last", "f8"),
        ("rate", "f8"),  # waves a minute
        ("waves", "f8"),
        ("wave", "f4", LONGEST + LONGEST_LAG * 2),  # zeros follow it
        ("slope", "f4", LONGEST + LONGEST_LAG * 2),
        ("ripple", "f4", LONGEST + LONGEST_LAG * 2),  # the size of what lies over 15 Hz
    ],
    align=True,
)


@kernel
def _log(value: float) -> float:
    return np.log(min(max(value, 1e-3), 1e3))  # type: ignore[no-any-return]


@kernel
def cut_stretch(stretch: Record, x: Record, trace: Trace, start: int, length: int) -> None:
    """Thin the trace, take out its wander, and scale it to a root mean square of 1."""
    wave, slope, ripple = stretch.wave[:], stretch.slope[:], stretch.ripple[:]
    level = raw = energy = before = 0.0
    for at in range(-8, length):
        middle = start + at * THINNING + 1
        value = (trace[(middle - 1) & WRAP] + trace[middle & WRAP] + trace[(middle + 1) & WRAP]) / THINNING
        level = value if at == -8 else level + 0.12 * (value - level)
        if at >= 0:
            wave[at], slope[at] = value - level, value - level - before
            inner = trace[middle & WRAP] - trace[(middle - 2) & WRAP]
            ripple[at] = abs(trace[(middle + 2) & WRAP] - trace[(middle - 4) & WRAP] - 3 * inner)
            raw, energy = raw + value * value, energy + (value - level) ** 2
        before = value - level
    stretch.length, stretch.rms = length, np.sqrt(energy / length)
    scale = np.float32(1 / max(stretch.rms, 1e-30))
    for at in range(len(wave)):
        kept = scale if at < length else np.float32(0)
        wave[at], slope[at], ripple[at] = wave[at] * kept, slope[at] * kept, ripple[at] * kept
    x.above_wander = _log(energy / (raw + TINY))
    x.frequency = _log(dot(slope, 0, slope, 0, length) / length) / 2


@kernel
def describe_shape(x: Record, stretch: Record, height: float) -> None:
    wave, slope, length = stretch.wave[:], stretch.slope[:], stretch.length
    slopes = dot(slope, 0, slope, 0, length) + TINY
    top = steepest = area = travel = cubes = slope_cubes = 0.0
    for at in range(length):
        top, steepest = max(top, abs(wave[at])), max(steepest, abs(slope[at]))
        area, travel = area + abs(wave[at]), travel + abs(slope[at])
        cubes, slope_cubes = (
            cubes + wave[at] * wave[at] * wave[at],
            slope_cubes + slope[at] * slope[at] * slope[at],
        )
    first, last, swings, side, near_baseline, near_level = length, 0, 0, 1.0, 0, 0
    for at in range(length):
        near_baseline += abs(wave[at]) < 0.15 * top
        near_level += abs(slope[at]) < 0.1 * steepest
        if side * wave[at] > 0.7:
            swings, side = swings + 1, -side
        if abs(wave[at]) > min(0.4 * top, 1.0):
            first, last = min(first, at), at
    stretch.first, stretch.last = first / THIN_RATE, last / THIN_RATE
    quarter = length // 32 * 8
    weakest = newest = np.inf
    for part in range(4):
        at = part * (length - quarter) // 3
        newest = dot(wave, at, wave, at, quarter) / quarter
        weakest = min(weakest, newest)
    steepness = np.sqrt(slopes / length)
    x.size = _log(stretch.rms / height) + 1.5 if height > 0 else 0.0
    x.roughness = 2 - 2 * dot(slope, 0, slope, 1, length) / slopes
    x.fill, x.slope_fill = area / length, travel / length / steepness
    x.near_baseline, x.near_level = near_baseline / length, near_level / length
    x.skew = min(abs(cubes) / length, 3.0)
    x.slope_skew = min(abs(slope_cubes) / length / (steepness * steepness * steepness), 3.0)
    x.crest, x.slope_crest = _log(top), _log(steepest / steepness)
    x.swings = _log((swings + 1) * THIN_RATE / length / 8)
    x.weakest_quarter, x.last_quarter = np.sqrt(weakest), np.sqrt(newest)
    x.length = length / LONGEST


@kernel
def _repetition(wave: Trace, length: int, lag: int) -> float:
    """The autocorrelation. Making up for only half of the lost overlap favours the shortest period."""
    return dot(wave, 0, wave, lag, length) / (dot(wave, 0, wave, 0, length) + TINY) / (1 - 0.5 * lag / length)


@kernel
def describe_period(x: Record, stretch: Record) -> None:
    wave, ripple, length = stretch.wave[:], stretch.ripple[:], stretch.length
    period, best, trough, before, after, previous = LONGEST_LAG, -1.0, 1.0, 0.0, 0.0, 0.0
    for lag in range(SHORTEST_LAG // 2, min(LONGEST_LAG, length // 2)):
        likeness = dot(wave, 0, wave, lag, length) / (length - 0.5 * lag)
        trough = min(trough, likeness)
        if trough < 0 and lag >= SHORTEST_LAG and likeness > best:
            period, best, before, after = lag, likeness, previous, previous
        elif lag == period + 1:
            after = likeness
        previous = likeness
    exact = period + min(max(0.5 * (after - before) / (2 * best - before - after + TINY), -0.5), 0.5)
    stretch.rate = 60 * THIN_RATE / exact
    stretch.waves = (stretch.last - stretch.first) * stretch.rate / 60 + 0.3
    x.repetition, x.trough, x.period = best, trough, _log(exact / 20)
    x.slope_repetition = _repetition(stretch.slope[:], length, period)
    x.second_repetition = _repetition(wave, length, min(int(2 * exact + 0.5), length))
    x.swings_per_period = abs(x.swings + x.period + 0.29)
    x.waves = min(stretch.waves, 8.0) / 4
    x.lag_3, x.lag_6 = _repetition(wave, length, np.int64(3)), _repetition(wave, length, np.int64(6))
    mean = 0.0
    for at in range(length):
        mean += ripple[at] / length
    x.ripple, x.ripple_fill = _log(mean), mean / np.sqrt(dot(ripple, 0, ripple, 0, length) / length + TINY)
    for at in range(length):
        ripple[at] -= mean
    x.ripple_repetition = _repetition(ripple, length, period)


@kernel
def describe_beats(x: Record, history: Record, start: float, stretch: Record) -> None:
    """The beats that the detector found in the stretch."""
    count = 0
    v_odds = likeness = echo = noise = own = change = 0.0
    while count < min(history.count, 20) and past(history, count).time > start:
        beat = past(history, count)
        v_odds, likeness, echo = v_odds + beat.v_odds, likeness + beat.likeness, echo + beat.echo
        noise, own = noise + beat.noise, own + beat.own
        count += 1
        step = abs(beat.rr - past(history, count).rr) / beat.rr
        change += step if step < 0.5 else 0.5
    share, seconds = 1 / (count + 0.5), stretch.length / THIN_RATE
    x.beat_rate, x.beats_per_wave = count / seconds / 3, min(count / (seconds * stretch.rate / 60), 2.0)
    x.v_odds, x.likeness, x.echo = v_odds * share, likeness * share, echo * share
    x.noise, x.own_share, x.unevenness = noise * share, own * share, (change + 0.25) * share


@kernel
def describe_wearer(x: Record, found: Record, wearer: Record, stretch: Record) -> None:
    """`found` holds the wearer's own QRS complexes in the stretch."""
    seconds, rr = stretch.length / THIN_RATE, wearer.rr or 0.8
    x.own_count = min(found.count * rr / seconds, 2.0)
    x.own_likeness, x.own_unevenness = found.likeness, found.unevenness
    x.own_gap = min(found.longest_gap / rr, 3.0)
    x.own_per_wave = min(found.count / (seconds * stretch.rate / 60), 1.5)
    x.background = _log(found.background) / 2
    x.speed_up = _log(rr * stretch.rate / 60)
