"""The internal time base, and the records that the stages hand to the rhythm stage."""

import numpy as np
from numpy.typing import NDArray

RATE = 180  # the internal rate, in hertz
TICK = 18  # samples between two looks at the rhythm
RING = 1024  # samples of history
WRAP = RING - 1  # sample n lies at ring[n & WRAP]

N, S, V, F, Q = range(5)  # positions in LABELS

Trace = NDArray[np.float32]

# One labelled beat. NaN means unknown.
BEAT_FACTS = np.dtype(
    [
        ("index", "i8"),  # of R, in internal samples
        ("time", "f8"),
        ("label", "i8"),
        ("confidence", "f8"),  # in the label
        ("certainty", "f8"),  # that this is a QRS at all
        ("rr", "f8"),  # NaN for the first beat, and after a gap
        ("next_rr", "f8"),
        ("prematurity", "f8"),  # rr over the usual interval
        ("width", "f8"),  # seconds, at half height
        ("height", "f8"),  # QRS peak to peak, in the trace's unit
        ("similarity", "f8"),  # correlation with the dominant template
        ("noise", "f8"),  # the chance that noise hides its shape
        ("nn", "f8"),  # `rr`, if it counts in variability
        ("odds", "f8", 5),  # the forest's probabilities, before any rule
    ],
    align=True,
)

# The signal, as it stands at a tick.
SIGNAL_FACTS = np.dtype(
    [
        ("count", "i8"),  # internal samples so far
        ("time", "f8"),
        ("settled", "f8"),  # every peak before this time has been reported
        ("last_peak", "f8"),  # NaN before the first
        ("unbroken_since", "f8"),  # the end of the last gap, or 0
        ("missing_for", "f8"),  # length of the gap now open, or 0
        ("lead_off", "?"),  # the device gave a lead off as the cause of that gap
        ("flat_for", "f8"),  # how long the input has held one exact value
        ("level", "f8"),  # the last input sample, unfiltered
        ("swing", "f8"),  # of the unfiltered input, within the last tick
        ("pinned", "?"),  # that value lies far from the baseline: an amplifier at its rail
        ("clipped", "f8"),  # share of the last seconds spent on such plateaus
        ("quality", "f8"),  # 0 to 1; under 0.5 beats cannot be trusted
        ("qrs_height", "f8"),  # usual peak to peak, in the trace's unit; NaN before the first beat
    ],
    align=True,
)

# What the rhythm stage tells the others.
RHYTHM_FACTS = np.dtype(
    [
        ("readable", "?"),  # beats can be seen: no technical alert, noise, VF or asystole
        ("in_af", "?"),  # from the first good evidence, some beats before the alert
        ("in_alarm", "?"),  # VT, VF or asystole, during which the usual beat must not be relearnt
        ("heart_rate", "f8"),  # NaN when unknown
    ],
    align=True,
)


def named_vector(names: tuple[str, ...], skipped: int = 0, spare: int = 0) -> np.dtype[np.void]:
    """Floats that are written by name, and read as the one array `values`. Unnamed ones may surround them."""
    return np.dtype(
        {
            "names": [*names, "values"],
            "formats": ["f4"] * len(names) + [("f4", skipped + len(names) + spare)],
            "offsets": [4 * (skipped + k) for k in range(len(names))] + [0],
        },
        align=True,
    )
