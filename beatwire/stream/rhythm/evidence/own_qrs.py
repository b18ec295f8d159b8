"""Looks for the wearer's own QRS under large waves. If it keeps its schedule there, the waves are artefact.

Motion is smooth or repeats itself, so the next sample can be predicted from the last few. The sharp edges of
a QRS cannot. What prediction leaves over is matched against the usual beat, put through the same filter.
"""

import numpy as np

from beatwire.stream.compiled.intrinsics import dot, stack_floats
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import TINY
from beatwire.stream.qrs.templates import BEFORE
from beatwire.stream.records import RATE, WRAP, Trace

ORDER, STEP = 6, 2  # of the prediction: the trace holds nothing over 45 Hz
REACH = ORDER * STEP
WIDTH, LEAD = 32, 12  # samples of the usual beat, and how many of them lie before its centre
FLOOR = 0.02  # what has less energy than this, in QRS complexes a second, is not worth removing
MATCH = 0.55  # 1 needs both the shape and the size
RIVAL = 0.78  # a match this far under the clearest is a wave that happens to look alike
REFRACTORY = round(0.27 * RATE)
LONGEST, TAPER = 640, 24  # samples of the window, and of the fade at each end

OWN_QRS = np.dtype(
    [
        ("count", "f8"),
        ("likeness", "f8"),  # their mean
        ("longest_gap", "f8"),  # seconds, the window's ends included
        ("unevenness", "f8"),  # the shortest interval's shortfall on the longest
        ("background", "f8"),  # energy left by prediction, in usual beats a second
        ("residue", "f4", LONGEST + REACH + WIDTH),
        ("template", "f4", WIDTH),
    ],
    align=True,
)


@kernel
def _fit_predictor(slope: Trace, length: int, floor: float, taps: Record) -> None:
    """Levinson's recursion. `taps` gets the filter that leaves the error, then serves as scratch."""
    lags, previous = ORDER + 1, 2 * (ORDER + 1)
    for k in range(ORDER + 1):
        taps[k] = k == 0
        # Every lag sums over the whole window, with zeros beyond it, which keeps the filter stable.
        taps[lags + k] = dot(slope, 0, slope, k * STEP, length)
    error = taps[lags] * 1.0005 + floor
    for order in range(1, ORDER + 1):
        total = 0.0
        for k in range(order):
            total += taps[k] * taps[lags + order - k]
        reflection = -total / error
        for k in range(order + 1):
            taps[previous + k] = taps[k]
        for k in range(1, order + 1):
            taps[k] += reflection * taps[previous + order - k]
        error *= 1 - reflection * reflection


@kernel
def find_own_qrs(found: Record, usual: Trace, slope: Trace, start: int, length: int) -> None:
    """`usual` is the usual beat's wave. `length` is a multiple of 8."""
    residue, template, taps = found.residue[:], found.template[:], stack_floats()
    energy = TINY
    for k in range(BEFORE - LEAD, BEFORE + LEAD):
        energy += np.float64(usual[k] - usual[k - 1]) ** 2
    scale = np.float32(1 / np.sqrt(energy))
    for k in range(length + REACH):
        fade = min(max(min(k + 1, length - k) / TAPER, 0.0), 1.0)
        residue[k] = slope[(start + k) & WRAP] * scale * np.float32(fade)
    _fit_predictor(residue, length, FLOOR * length / RATE, taps)
    for k in range(length):
        total = np.float32(0)
        for tap in range(ORDER + 1):
            total += taps[tap] * slope[(start + k - tap * STEP) & WRAP]
        residue[k] = total * scale
    for k in range(WIDTH):
        total = np.float32(0)
        for tap in range(ORDER + 1):
            at = BEFORE - LEAD + k - tap * STEP
            total += taps[tap] * (usual[at] - usual[at - 1])
        template[k] = total * scale
    energy = dot(template, 0, template, 0, WIDTH) + TINY
    found.background = dot(residue, 0, residue, 0, length) / energy * RATE / length
    _keep_matches(found, length - WIDTH, energy)


@kernel
def _keep_matches(found: Record, end: int, energy: float) -> None:
    """Find where the residue matches the template, and sum up the clearest places."""
    residue, template, places, matches = found.residue[:], found.template[:], stack_floats(), stack_floats()
    total, best, clearest = 0, 0.0, 0.0
    for at in range(end + REFRACTORY + 1):
        if best > 0 and at - places[total] >= REFRACTORY:
            matches[total], clearest = best, max(clearest, best)
            total, best = total + 1, 0.0
        product = dot(residue, at, template, 0, WIDTH) if at <= end else 0.0
        if product > 0.5 * MATCH * energy:
            match = 2 * product / (dot(residue, at, residue, at, WIDTH) + energy)
            if match > max(best, MATCH):
                best, places[total] = match, at
    count = likeness = longest = widest = last = 0.0
    narrowest = np.inf
    for k in range(total):
        if matches[k] > RIVAL * clearest:
            gap = places[k] - last
            longest = max(longest, gap)
            if count:
                widest, narrowest = max(widest, gap), min(narrowest, gap)
            count, likeness, last = count + 1, likeness + matches[k], np.float64(places[k])
    found.count, found.likeness = count, likeness / count if count else 0.0
    found.longest_gap = max(longest, end - last) / RATE
    found.unevenness = 1 - narrowest / widest if count > 2 else 0.5
