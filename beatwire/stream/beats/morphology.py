"""The shape features of a beat: its QRS, T and P waves against the wearer's usual ones."""

import numpy as np

from beatwire.stream.beats.waves import compare_waves
from beatwire.stream.compiled.intrinsics import dot
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import TINY, balance, cosine
from beatwire.stream.qrs.templates import BEFORE, SHAPE, SPAN
from beatwire.stream.records import WRAP, Trace

QRS_FEATURES = (
    "half_width", "quarter_width", "breadth", "dominant_breadth", "onset_sharpness",
    "half_width_ratio", "quarter_width_ratio", "breadth_ratio", "height_ratio", "slope_ratio",
    "qrs_likeness", "qrs_residual", "qrs_residual_over_usual", "previous_qrs_residual", "onset_likeness",
    "broad_likeness", "broad_residual",
    "t_likeness", "t_residual", "t_residual_over_usual", "t_discordance", "t_discordance_change",
    "cluster_to_dominant", "cluster_breadth_ratio", "cluster_qrs_residual", "cluster_t_residual",
    "cluster_height_ratio",
)  # fmt: skip
P_FEATURES = (
    "p_likeness", "p_residual", "p_residual_over_usual", "p_size", "p_gain", "p_likeness_drop", "pr_likeness",
    "p_echo", "p_preference", "previous_p_likeness", "cluster_p_likeness",
    "usual_p_likeness", "usual_pr_likeness", "early_p_likeness", "p_prominence", "shifted_p_match", "p_shift",
)  # fmt: skip

# Stretches of a beat's wave, as (start, length).
P_WAVE, PR_SEGMENT = (BEFORE - 50, 40), (BEFORE - 34, 24)
QRS, BROAD, T_WAVE = (BEFORE - 16, 32), (BEFORE - 20, 64), (BEFORE + 20, 40)
ONSET = 16  # samples of the slope
LONGEST_P_SHIFT = 36  # 200 ms

# Running means over beats of the dominant shape. Those that come early have another P wave.
USUAL = np.dtype(
    [
        ("sinus_beats", "i8"),
        ("early_beats", "i8"),
        ("qrs_residual", "f8"),
        ("t_residual", "f8"),
        ("p_residual", "f8"),
        ("p_likeness", "f8"),
        ("pr_likeness", "f8"),
        ("sinus_wave", "f4", SPAN),
        ("early_wave", "f4", SPAN),
        ("previous_wave", "f4", SPAN),
        ("p_slope", "f4", PR_SEGMENT[1] + 8),  # scratch
    ],
    align=True,
)


@kernel
def _size(energy: float, reference: float) -> float:
    return min(np.sqrt(energy / (reference + TINY)), 10.0)  # type: ignore[no-any-return]


@kernel
def _discordance(wave: Trace) -> float:
    """Positive when the ST segment and T wave point against the QRS, as a ventricular beat's do."""
    rest = (wave[BEFORE - 20] + wave[BEFORE - 18] + wave[BEFORE - 16]) / 3
    qrs = energy = later = 0.0
    for k in range(QRS[0], QRS[0] + QRS[1]):
        qrs += wave[k] - rest
        energy += (wave[k] - rest) ** 2
        later += wave[k + 36] - rest
    return -qrs * later / (QRS[1] * energy + TINY)


@kernel
def describe_qrs(x: Record, usual: Record, beat: Record, cluster: Record, dominant: Record) -> float:
    """Return the energy of the dominant QRS. `x` comes in holding the previous beat's features."""
    wave, template = beat.wave[:], dominant.wave[:]
    x.half_width, x.quarter_width = beat.half_width, beat.quarter_width
    x.breadth, x.dominant_breadth = beat.breadth, dominant.breadth
    x.half_width_ratio = balance(beat.half_width, dominant.half_width)
    x.quarter_width_ratio = balance(beat.quarter_width, dominant.quarter_width)
    x.breadth_ratio = balance(beat.breadth, dominant.breadth)
    x.height_ratio = balance(beat.height, dominant.height)
    x.slope_ratio = balance(np.sqrt(beat.energy), np.sqrt(dominant.energy))

    x.qrs_likeness, difference, _, qrs_energy = compare_waves(wave, template, QRS)
    x.previous_qrs_residual, x.qrs_residual = x.qrs_residual, _size(difference, qrs_energy)
    x.qrs_residual_over_usual = balance(np.float64(x.qrs_residual), usual.qrs_residual + 0.02)
    x.broad_likeness, difference, _, broad_energy = compare_waves(wave, template, BROAD)
    x.broad_residual = _size(difference, broad_energy)
    onset, usual_onset = (
        dot(beat.slope, 2, beat.slope, 2, ONSET),
        dot(dominant.slope, 2, dominant.slope, 2, ONSET),
    )
    x.onset_sharpness = onset / (beat.energy + TINY)
    x.onset_likeness = cosine(dot(beat.slope, 2, dominant.slope, 2, ONSET), onset, usual_onset)

    x.t_likeness, difference, _, _ = compare_waves(wave, template, T_WAVE)
    x.t_residual = _size(difference, qrs_energy)
    x.t_residual_over_usual = balance(np.float64(x.t_residual), usual.t_residual + 0.01)
    x.t_discordance = _discordance(wave)
    x.t_discordance_change = x.t_discordance - _discordance(template)

    # The beat's cluster shows the same shape with less noise.
    x.cluster_to_dominant = cosine(
        dot(cluster.slope, 0, dominant.slope, 0, SHAPE), cluster.energy, dominant.energy
    )
    x.cluster_breadth_ratio = balance(cluster.breadth, dominant.breadth)
    x.cluster_qrs_residual = _size(compare_waves(cluster.wave[:], template, QRS)[1], qrs_energy)
    x.cluster_t_residual = _size(compare_waves(cluster.wave[:], template, T_WAVE)[1], qrs_energy)
    x.cluster_height_ratio = balance(cluster.height, dominant.height)
    return qrs_energy


@kernel
def describe_p_wave(
    x: Record, usual: Record, beat: Record, cluster: Record, dominant: Record, qrs_energy: float
) -> None:
    wave = beat.wave[:]
    sinus = usual.sinus_wave[:] if usual.sinus_beats > 0 else dominant.wave[:]
    early = usual.early_wave[:] if usual.early_beats > 0 else sinus
    x.previous_p_likeness = x.p_likeness
    x.p_likeness, difference, energy, sinus_energy = compare_waves(wave, sinus, P_WAVE)
    x.p_residual = _size(difference, energy + sinus_energy)
    x.p_residual_over_usual = balance(np.float64(x.p_residual), usual.p_residual + 0.02)
    x.p_size = balance(np.sqrt(energy), np.sqrt(sinus_energy))
    x.p_gain = x.p_likeness * _size(energy, sinus_energy)
    x.p_likeness_drop = usual.p_likeness - x.p_likeness
    x.pr_likeness = compare_waves(wave, sinus, PR_SEGMENT)[0]
    x.p_echo = compare_waves(wave, usual.previous_wave[:], P_WAVE)[0]
    x.p_preference = balance(difference, compare_waves(wave, early, P_WAVE)[1])
    x.cluster_p_likeness = compare_waves(cluster.wave[:], sinus, P_WAVE)[0]
    x.usual_p_likeness, x.usual_pr_likeness = usual.p_likeness, usual.pr_likeness
    x.early_p_likeness = compare_waves(early, sinus, PR_SEGMENT)[0]
    x.p_prominence = _size(sinus_energy, qrs_energy)
    for k in range(SPAN):
        usual.previous_wave[k] = wave[k]


@kernel
def find_shifted_p_wave(x: Record, usual: Record, slope: Trace, centre: float) -> None:
    """Look further back for the sinus P wave: in Wenckebach block it keeps its shape as the PR grows."""
    template, length = usual.p_slope, len(usual.p_slope)
    first = BEFORE - 14 - length
    for k in range(length):
        template[k] = (usual.sinus_wave[first + k + 1] - usual.sinus_wave[first + k - 2]) / np.float32(3)
    energy = dot(template, 0, template, 0, length)
    at = (int(centre + 0.5) - BEFORE + first - LONGEST_P_SHIFT) & WRAP
    best, best_shift = -1.0, 0
    for shift in range(0, LONGEST_P_SHIFT + 1, 2):
        start = at + LONGEST_P_SHIFT - shift
        own = dot(slope, start, slope, start, length)
        match = 2 * dot(slope, start, template, 0, length) / (own + energy + TINY)
        if match > best:
            best, best_shift = match, shift
    x.shifted_p_match, x.p_shift = best, best_shift


@kernel
def learn_usual(usual: Record, x: Record, beat: Record, on_time: bool, trust: float) -> None:
    if on_time:
        step = max(0.1, 1 / max(usual.sinus_beats, 1))
        usual.p_likeness += step * (x.p_likeness - usual.p_likeness)
        usual.pr_likeness += 0.5 * step * (x.pr_likeness - usual.pr_likeness)
        usual.p_residual += step * (x.p_residual - usual.p_residual)
        usual.qrs_residual += step * (min(x.qrs_residual, 1.0) - usual.qrs_residual)
        usual.t_residual += step * (min(x.t_residual, 1.0) - usual.t_residual)
        usual.sinus_beats += 1
        wave, share = usual.sinus_wave[:], np.float32(max(0.1 * trust, 1 / usual.sinus_beats))
    else:
        usual.early_beats += 1
        wave, share = usual.early_wave[:], np.float32(max(0.15 * trust, 1 / usual.early_beats))
    for k in range(SPAN):
        wave[k] += share * (beat.wave[k] - wave[k])
