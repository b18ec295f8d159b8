"""Whether the same P wave comes before each conducted beat, and how clearly the lead would show one."""

import numpy as np

from beatwire.stream.compiled.intrinsics import dot
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import WRAP, Trace

# The slopes from 320 to 65 ms before R. The two thirds nearer to R hold most P waves.
POINTS, FAR, FIRST, STRIDE = 24, 8, -58, 2
MEMORY = 20  # beats in the template, and in each running mean
FAINT = 5e-4  # a wave with this little energy is like nothing

P_MEANS = ("near_likeness", "far_likeness", "last_likeness", "likeness_late", "residue", "quiet")
P_SHAPE = ("near_size", "far_size", "size", "peak", "peak_place", "trough")
MEANS = len(P_MEANS)

P_WAVES = np.dtype(
    [
        ("count", "i8"),
        ("weight", "f8"),  # of the beats in the template
        ("template", "f4", POINTS),
        ("wave", "f4", POINTS),
        ("means", "f4", MEANS),
    ],
    align=True,
)


@kernel
def seek_p_wave(p: Record, beat: Record, trace: Trace, late: bool) -> float:
    """Return the wave's likeness to the last one. Before a `late` beat, no T wave can pass for P."""
    template, wave, gain = p.template[:], p.wave[:], np.float32(1 / (beat.height + 1e-30))
    last_energy, with_last = dot(wave, 0, wave, 0, POINTS), 0.0
    start = (beat.index + FIRST - 2) & WRAP
    for at in range(POINTS):
        slope = gain * (trace[start + STRIDE * at + 4] - trace[start + STRIDE * at])
        slope /= np.float32(1) + np.float32(8) * abs(slope)  # so that one artefact cannot become the template
        with_last += slope * wave[at]
        wave[at] = slope
    far_product, product = dot(wave, 0, template, 0, FAR), dot(wave, 0, template, 0, POINTS)
    energy = dot(wave, 0, wave, 0, POINTS)
    both = energy + dot(template, 0, template, 0, POINTS)
    far_both = dot(wave, 0, wave, 0, FAR) + dot(template, 0, template, 0, FAR)

    trust = 1 / (energy + 0.01)
    p.count += 1
    p.weight += trust - p.weight / MEMORY
    for at in range(POINTS):
        template[at] += np.float32(trust / p.weight) * (wave[at] - template[at])

    repeats = 2 * with_last / (energy + last_energy + FAINT)
    if p.count > 2:
        near, residue = 2 * (product - far_product) / (both - far_both + FAINT), max(both - 2 * product, 0.0)
        values = (
            near,
            2 * far_product / (far_both + FAINT),
            repeats,
            2 * near * late,
            residue / (residue + 0.005),
            0.001 / (residue + 0.001),
        )
        for at in range(MEANS):
            p.means[at] += (values[at] - p.means[at]) / min(p.count - 2, MEMORY)
    return repeats


@kernel
def describe_p_wave(p: Record) -> tuple[float, float, float, float, float, float]:
    """The template's `P_SHAPE`. A peak is a rise that a fall follows 45 ms later."""
    template = p.template[:]
    far, whole = dot(template, 0, template, 0, FAR), dot(template, 0, template, 0, POINTS)
    near = dot(template, POINTS - FAR - 3, template, POINTS - FAR - 3, FAR)
    peak, trough, place = 0.0, 0.0, 0
    for at in range(4, POINTS - 7):
        turn = np.float64(template[at] + template[at + 1] - template[at + 4] - template[at + 5])
        if turn > peak:
            peak, place = turn, at
        trough = min(trough, turn)
    return (
        np.log(near + 1e-4) / 3,
        np.log(far + 1e-4) / 3,
        whole / (whole + 0.01),
        np.log(peak + 0.01) / 2,
        place / POINTS,
        np.log(0.01 - trough) / 2,
    )
