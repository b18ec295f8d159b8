"""Ventricular tachycardia from the waveform, for runs whose wide beats are not all found or not all V.

A departure is a stretch without the wearer's usual beat. It is a run if it is filled with large waves
that repeat fast enough and often enough, and a small network agrees that they are not motion.
"""

from typing import Any

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import RATE, RING, N, Q, S, Trace, V
from beatwire.stream.rhythm.episodes import POOR_SIGNAL, VT, observe
from beatwire.stream.rhythm.fibrillation import THINNING, thin_trace
from beatwire.stream.rhythm.networks import FIRST, log_odds, network_dtype
from beatwire.stream.rhythm.silence import TRUSTED_QUALITY

USUAL = 0.85  # similarity to the template
AFTER_R_S, BEFORE_R_S = 0.3, 0.08  # left out around the usual beats; the trace lags by 40 ms
SHORTEST_S, LONGEST_S = 1.3, 3.5
THIN_RATE = RATE // THINNING
SHORTEST_LAG, LONGEST_LAG = 8, 50  # from 450 down to 72 a minute
SMALLEST = 0.04  # root mean square, in QRS heights
LONG_RUN = 8
CONVINCING, CONVINCING_IN_NOISE = -1.25, 1.5  # log odds

RUN_FEATURES = (
    "size", "steepness", "above_wander", "roughness", "repetition", "period", "trough", "slope_repetition",
    "fill", "slope_fill", "length", "swings", "swings_per_period", "waves", "peaks_per_wave", "v_share",
    "similarity", "noise", "usual_similarity",
)  # fmt: skip
RUN_LAYERS = ((len(RUN_FEATURES), 8), (1, 4))
RUN_NETWORK = network_dtype(RUN_LAYERS)

DEPARTURE = np.dtype(
    [
        ("start", "f8"),
        ("last_beat", "f8"),
        ("looked_until", "f8"),
        ("judged", "f8", 2),  # the stretch that `features` describe
        ("height", "f8"),  # of the usual beats; 0 before the first
        ("waves", "f4"),  # in the run so far; 0 unless the last look found one
        ("running", "?"),  # the last look found tachycardia
        ("usual_similarity", "f4"),
        ("beats", "f4"),  # this and the next three are sums over the departure
        ("v_odds", "f4"),
        ("similarity", "f4"),
        ("noise", "f4"),
        ("features", "f4", len(RUN_FEATURES)),
    ],
    align=True,
)


@kernel
def find_period(wave: Trace, length: int, energy: float) -> tuple[int, float, float]:
    """The lag at which the wave repeats best, how well it does, and its deepest anticorrelation."""
    period, best, trough = LONGEST_LAG, -1.0, 1.0
    for lag in range(SHORTEST_LAG // 2, min(LONGEST_LAG, length // 2)):
        product = np.float32(0)
        for at in range(length - lag):
            product += wave[np.uint64(at)] * wave[np.uint64(at + lag)]
        likeness: Any = product / energy * length / (length - 0.5 * lag)
        trough = min(trough, likeness)
        if trough < 0 and lag >= SHORTEST_LAG and likeness > best:
            period, best = lag, likeness
    return period, best, trough


@kernel
def look_for_run(state: Record, signal: Record, trace: Trace, stop: float) -> None:
    departure, wave, settings = state.departure, state.fibrillation.wave[:], state.settings
    start = max(departure.start, stop - LONGEST_S, signal.time - (RING - 1) / RATE, signal.unbroken_since)
    length = int((stop - start) * THIN_RATE)
    advance, departure.looked_until = stop - departure.looked_until, stop
    earlier, departure.waves, departure.running = departure.waves, 0, False
    thin_trace(trace, int(start * RATE), wave, length)
    level = raw = energy = slopes = bends = top = before = slope_before = 0.0
    for at in range(length):
        value = wave[at] / departure.height
        raw += value * value
        level += 0.12 * (value - level)
        wave[at] = value = value - level
        slope = value - before
        energy += value * value
        slopes += slope * slope
        bends += (slope - slope_before) * (slope - slope_before)
        top, before, slope_before = max(top, abs(value)), value, slope
    if length < SHORTEST_S * THIN_RATE or not (energy > SMALLEST * SMALLEST * length and slopes < energy):
        return

    period, repetition, trough = find_period(wave, length, energy)
    size = np.sqrt(energy / length)
    first, last, swings, side = length, 0, 0, 1.0
    area = travel = echo = 0.0
    for at in range(1, length):
        value, slope = wave[at], wave[at] - wave[at - 1]
        area += abs(value)
        travel += abs(slope)
        if at > period:
            echo += slope * (wave[at - period] - wave[at - period - 1])
        if side * value > 0.7 * size:
            swings, side = swings + 1, -side
        if abs(value) > min(0.4 * top, size):
            first, last = min(first, at), at
    waves, rate = (last - first) / period + 0.3, 60 * THIN_RATE / period
    if repetition < 0.1 or waves < 3.5:
        return
    elapsed = stop - departure.start
    beats = np.float64(departure.beats) + 0.5
    values = (
        np.log(size),
        np.log(slopes / length) / 2,
        np.log(energy / raw),
        bends / slopes,
        repetition,
        np.log(period / 20),
        trough,
        echo / slopes,
        area / (size * length),
        travel / np.sqrt(slopes * length),
        np.log(length / THIN_RATE),
        np.log(swings / 10 + 0.1),
        abs(np.log((swings / 2 + 0.5) * period / length)),
        min(waves, 8.0) / 4,
        min(beats * 60 / (elapsed * rate), 2.0),
        departure.v_odds / beats,
        departure.similarity / beats,
        departure.noise / beats,
        np.float64(departure.usual_similarity),
    )
    for at in range(len(RUN_FEATURES)):
        departure.features[at] = values[at]
    departure.judged[0], departure.judged[1] = start, stop
    network = state.run_network
    noisy = signal.quality < TRUSTED_QUALITY or state.alerts.open >> POOR_SIGNAL & 1
    needed = CONVINCING_IN_NOISE if noisy else CONVINCING
    if log_odds(network.shape, network.codes[:], departure.features[:], FIRST) <= needed:
        return
    # Once the run is longer than one look, its waves are counted on.
    departure.waves = (
        max(waves, earlier + advance * rate / 60) if earlier and start > departure.start else waves
    )
    labelled = state.ectopy.ventricular.length
    # Labels count better than waves, where they cover the run. Otherwise part of a wave counts as one.
    covered = labelled == departure.beats and labelled + 0.6 > departure.waves
    count = labelled if covered or labelled > LONG_RUN else np.ceil(departure.waves)
    if count >= settings.ventricular_tachycardia_beats and rate > settings.ventricular_tachycardia_rate:
        departure.running = True
        observe(state.alerts, VT, start + first / THIN_RATE, rate, count)


@kernel
def is_usual(beat: Record) -> bool:
    paced = beat.label == Q and beat.noise < 0.5
    return bool(beat.similarity > USUAL and (beat.label == N or beat.label == S or paced))


@kernel
def is_worth_a_look(departure: Record, stop: float) -> bool:
    fresh = stop - departure.start >= SHORTEST_S and stop - departure.looked_until > 0.2
    return bool(fresh and departure.height > 0)


@kernel
def note_beat(departure: Record, beat: Record) -> None:
    similarity = beat.similarity if beat.similarity > 0 else 0.0
    departure.last_beat = beat.time
    if is_usual(beat):
        departure.start = beat.time + AFTER_R_S
        departure.height += (beat.height - departure.height) * (0.2 if departure.height else 1.0)
        departure.usual_similarity += 0.2 * (similarity - departure.usual_similarity)
        departure.beats = departure.v_odds = departure.similarity = departure.noise = departure.waves = 0
        departure.running = False
    else:
        departure.beats += 1
        departure.v_odds += beat.odds[V]
        departure.similarity += similarity
        departure.noise += beat.noise if beat.noise > 0 else 0.0
