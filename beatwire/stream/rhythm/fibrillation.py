"""Ventricular fibrillation and flutter, from the last four seconds of the waveform alone.

The network answers two questions. Has it begun? Noise must not say yes. Does it go on? Then noise and
chest compressions must not say no.
"""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel, python_kernel
from beatwire.stream.records import RATE, WRAP, Trace
from beatwire.stream.rhythm.episodes import FIBRILLATING, VF, observe
from beatwire.stream.rhythm.networks import log_odds, network_dtype
from beatwire.stream.rhythm.suspicion import SUSPICION, weigh

THINNING = 3
WINDOW = 4 * RATE // THINNING
WAVE_LAYERS = ((8, 8), (6, 16), (6, 16), (5, 16), (1, 4))
TO_START, TO_END = (0.0, 4.0), (-1.5, 5.0)
LAG_S = 3.0  # from the onset to the first look that shows it

RESTLESS = 0.35
HUMMING = 0.5  # one sample's step over three samples'; a smooth wave gives a third
RELAPSE_S = 45.0  # this soon after an episode, the question is still whether it goes on
FAINTEST = 0.02  # mean deflection, in QRS heights: anything finer is asystole
ORDERLY = 6
NO = -10.0

FIBRILLATION = np.dtype([("suspicion", SUSPICION), ("wary_until", "f8"), ("wave", "f4", WINDOW)], align=True)
WAVE_NETWORK = network_dtype(WAVE_LAYERS)


@python_kernel
def is_restless(trace: Trace, count: int) -> bool:
    """The cheap test. Beats keep their slope in a few samples, and hiss and hum turn at every one."""
    points = WINDOW // 2
    total = squares = bends = ripple = before = np.float32(0)
    for at in range(count - points * THINNING, count, THINNING):
        slope = trace[at & WRAP] - trace[(at - THINNING) & WRAP]
        total += abs(slope)
        squares += slope * slope
        bends += abs(slope - before)
        ripple += abs(trace[at & WRAP] - trace[(at - 1) & WRAP])
        before = slope
    return bool(total * total > RESTLESS * points * squares and bends < total and ripple < HUMMING * total)


@kernel
def thin_trace(trace: Trace, start: int, wave: Trace, length: int) -> None:
    for at in range(length):
        first = start + at * THINNING
        wave[at] = (trace[first & WRAP] + trace[(first + 1) & WRAP] + trace[(first + 2) & WRAP]) / THINNING


@python_kernel
def normalise_wave(wave: Trace) -> float:
    """Take out level, gain and sign, and tame spikes. Return the mean deflection."""
    level = size = skew = 0.0
    for at in range(WINDOW):
        level += wave[at] / WINDOW
    for at in range(WINDOW):
        size += abs(wave[at] - level) / WINDOW
    for at in range(WINDOW):
        value = (wave[at] - level) / (size + 0.25 * abs(wave[at] - level) + 1e-300)
        wave[at] = value
        skew += value * value * value
    if skew < 0:
        for at in range(WINDOW):
            wave[at] = -wave[at]
    return size


@kernel
def watch_fibrillation(state: Record, signal: Record, trace: Trace) -> None:
    """One look a second."""
    suspicion, wave, network = state.fibrillation.suspicion, state.fibrillation.wave[:], state.wave_network
    calm = not suspicion.convinced and suspicion.evidence == 0
    if signal.count < WINDOW * THINNING or (calm and not is_restless(trace, signal.count)):
        return
    if not suspicion.convinced and state.ectopy.orderly >= ORDERLY and signal.time - signal.last_peak < 1.0:
        suspicion.evidence = 0.0  # clear beats, all alike, are tachycardia
        return
    if calm and suspicion.odds < -3:  # wide beats or motion, a second ago: spare every other look
        suspicion.odds = 0.0
        return
    thin_trace(trace, signal.count - WINDOW * THINNING, wave, len(wave))
    visible = normalise_wave(wave) > FAINTEST * min(state.silence.qrs_height, state.departure.height)
    question = int(suspicion.convinced or signal.time < state.fibrillation.wary_until)
    weigh(
        suspicion, log_odds(network.shape, network.codes[:], wave, question) if visible else NO, signal.time
    )
    onset = suspicion.since - LAG_S
    if not suspicion.convinced:
        state.alerts.present &= ~FIBRILLATING
    elif signal.time - onset >= state.settings.ventricular_fibrillation_seconds:
        observe(state.alerts, VF, onset, np.nan, np.nan)
        state.fibrillation.wary_until = signal.time + RELAPSE_S
